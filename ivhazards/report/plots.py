"""Plots of finished numbers. Matplotlib is imported on the first plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..numerics.arrays import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_BLUE, _RED = COLOURS[:2]
_GREY = "#777777"
_DASHES = ("-", "--", "-.", ":")


def _plain(text: str) -> str:
    """Keep Matplotlib from reading a name as mathematics, or hiding it from the legend."""
    text = text.replace("$", r"\$")
    return " " + text if text.startswith("_") else text


def _frame(ax: Axes | None, x: str, y: str, height: float = 4.0) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(_plain(x))
    ax.set_ylabel(_plain(y))
    return ax


def _finish(ax: Axes) -> Axes:
    ax.margins(x=0.01)
    ax.legend(frameon=False, fontsize="small")
    return ax


def _ratio_axis(ax: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers."""
    from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

    low, high = getattr(ax, f"get_{which}lim")()
    axis, span = getattr(ax, f"{which}axis"), high / low
    subs = (1.0,) if span > 500 else (1.0, 2.0, 5.0)
    axis.set_major_locator(
        MaxNLocator(6, steps=[1, 2, 5, 10]) if span < 8 else LogLocator(subs=subs)
    )
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def cumulative(
    ax: Axes | None,
    times: Array,
    estimate: Array,
    pointwise: Array,
    band: Array | None,
    line: tuple[Array, Array, str],
    term: str,
    level: str,
) -> Axes:
    """A step function with the half-widths of its limits and band, and a fitted line."""
    ax = _frame(ax, "Time", f"Cumulative effect of {term}, B(t)")
    ax.axhline(0, color=_GREY, linewidth=0.7)
    ax.step(times, estimate, where="post", color=_BLUE, linewidth=1.5, label="Estimate")
    ax.plot(line[0], line[1], color=_RED, linestyle="--", linewidth=1.5, label=line[2])
    shades = (band, "#E3EFF7", "simultaneous band"), (pointwise, "#B3D5E8", "pointwise limits")
    for half, colour, label in shades:
        if half is not None:
            low, high, name = estimate - half, estimate + half, f"{level} {label}"
            ax.fill_between(times, low, high, step="post", color=colour, linewidth=0, label=name)
    return _finish(ax)


def ratio_over_time(
    ax: Axes | None,
    times: Array,
    limits: Array,
    chosen: tuple[float, Array] | None,
    labels: tuple[str, str, str],
) -> Axes:
    """Hazard ratios given as rows of estimate, lower and upper, with one time marked."""
    ax = _frame(ax, labels[0], f"Hazard ratio for {labels[1]}")
    ax.set_yscale("log")
    ax.axhline(1, color=_GREY, linewidth=0.7)
    ax.plot(times, limits[0], color=_BLUE, linewidth=1.5, label="Estimate")
    name = f"{labels[2]} pointwise limits"
    ax.fill_between(times, limits[1], limits[2], color=_BLUE, alpha=0.2, linewidth=0, label=name)
    if chosen is not None:
        time, (estimate, low, high) = chosen
        name = f"Reported, at time {time:.4g}"
        ax.errorbar(
            time, estimate, [[estimate - low], [high - estimate]], fmt="o", c=_RED, label=name
        )
        # The first times rest on a few events, and their limits would flatten the rest.
        typical = np.nanmedian(np.hstack([limits, chosen[1][:, None]]), axis=1)
        low, high = min(typical[1], low, 1.0), max(typical[2], high, 1.0)
        if 0 < low < high < 1e100:
            ax.set_ylim(low * (low / high) ** 0.5, high * (high / low) ** 0.7)
    _ratio_axis(ax, "y")
    return _finish(ax)


def process(ax: Axes | None, times: Array, observed: Array, drawn: Array, label: str) -> Axes:
    """Observed processes (rows) among resampled ones."""
    ax = _frame(ax, "Time", label)
    grey = ax.step(times, drawn.T, where="post", color="#BBBBBB", linewidth=0.6)
    grey[0].set_label("Resampled under the null")
    ax.axhline(0, color=_GREY, linewidth=0.7)
    ax.step(times, observed.T, where="post", color=_BLUE, linewidth=1.8)[0].set_label("Observed")
    return _finish(ax)


def forest(
    ax: Axes | None,
    labels: Sequence[str],
    limits: Array,
    marked: Sequence[bool],
    axis: str,
    ratio: bool,
) -> Axes:
    """One interval a row, as rows of estimate, lower and upper. Marked rows are filled."""
    ax = _frame(ax, axis, "", height=1.1 + 0.38 * len(labels))
    if ratio:
        ax.set_xscale("log")
    ax.axvline(int(ratio), color=_GREY, linewidth=0.7)
    for row, ((estimate, low, high), filled) in enumerate(zip(limits.T, marked, strict=True)):
        if np.isnan(estimate):
            where = ax.get_yaxis_transform()
            ax.text(
                0.01, row, "no estimate", transform=where, color=_GREY, va="center", style="italic"
            )
            continue
        colour = _BLUE if filled else "#444444"
        ax.plot([low, high], [row, row], color=colour, linewidth=1.5)
        ax.plot(estimate, row, "o", color=colour, markerfacecolor=colour if filled else "white")
    ax.set_yticks(range(len(labels)), [_plain(label) for label in labels])
    ax.set_ylim(len(labels) - 0.4, -0.6)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if ratio:
        _ratio_axis(ax, "x")
    else:
        ax.locator_params(axis="x", nbins=6)
    return ax


def survival(
    ax: Axes | None, times: Array, curves: Sequence[tuple[str, Array]], level: str
) -> Axes:
    """Labelled curves, each as rows of estimate, lower and upper."""
    ax = _frame(ax, "Time", f"Survival, with {level} pointwise limits")
    for j, (label, (estimate, low, high)) in enumerate(curves):
        colour, dashes = COLOURS[j % len(COLOURS)], _DASHES[j % len(_DASHES)]
        marker = "o" if len(times) < 10 else ""
        ax.plot(times, estimate, color=colour, linestyle=dashes, marker=marker, label=_plain(label))
        ax.fill_between(times, low, high, color=colour, alpha=0.15, linewidth=0)
    return _finish(ax)


def sensitivity(
    ax: Axes | None, assumed: Array, limits: Array, tipping: float, labels: tuple[str, str, str]
) -> Axes:
    """An estimate and its limits against an assumed value, with the tipping point marked."""
    ax = _frame(ax, labels[0], labels[1])
    ax.axhline(0, color=_GREY, linewidth=0.7)
    ax.plot(assumed, limits[0], color=_BLUE, marker="o", markersize=3, label="Estimate")
    name = f"{labels[2]} limits"
    ax.fill_between(assumed, limits[1], limits[2], color=_BLUE, alpha=0.2, linewidth=0, label=name)
    if tipping != 0 and assumed.min() <= tipping <= assumed.max():
        ax.axvline(
            tipping,
            color=_RED,
            linestyle="--",
            label=f"The interval reaches the null at {tipping:.3g}",
        )
    ax.locator_params(axis="x", nbins=6)
    return _finish(ax)


def confidence_set(
    ax: Axes | None,
    values: Array,
    pvalues: Array,
    intervals: Sequence[tuple[float, float]],
    level: float,
    axis: str,
) -> Axes:
    """A p-value function, with the values that it doesn't reject shaded."""
    ax = _frame(ax, axis, "p-value of the score test")
    ax.plot(values, pvalues, color=_BLUE, linewidth=1.5)
    ax.axhline(1 - level, color=_RED, linestyle="--", linewidth=1, label=f"p = {1 - level:.3g}")
    for j, ends in enumerate(intervals):
        label = None if j else f"{100 * level:g}% confidence set"
        low, high = np.clip(ends, values[0], values[-1])
        ax.axvspan(low, high, color=_BLUE, alpha=0.12, linewidth=0, label=label)
    ax.set_ylim(0, 1.02)
    return _finish(ax)
