"""Numbers as a reader wants them."""

from __future__ import annotations

import math


def number(value: float, digits: int = 3) -> str:
    """At least `digits` significant digits, with an exponent only for extreme sizes."""
    if math.isnan(value):
        return "NA"
    if value == 0 or math.isinf(value):
        return f"{value + 0:g}"
    size = math.floor(math.log10(abs(float(f"{value:.{digits - 1}e}"))))
    if not -6 <= size <= 6:
        return f"{value:.{digits - 1}e}"
    return f"{value:.{max(0, digits - 1 - size)}f}"


def pvalue(value: float) -> str:
    if math.isnan(value):
        return "NA"
    return "<0.0001" if value < 1e-4 else f"{value:.4f}" if value < 1e-3 else f"{value:.3f}"


def interval(lower: float, upper: float, digits: int = 3) -> str:
    return f"({number(lower, digits)}, {number(upper, digits)})"


def percent(level: float) -> str:
    return f"{100 * level:g}%"


def cells(estimate: float, lower: float, upper: float, p: float) -> list[str]:
    """An estimate, its interval and its p-value, for a table's row."""
    if math.isnan(estimate):
        return ["none", "", ""]
    return [number(estimate), interval(lower, upper), pvalue(p)]
