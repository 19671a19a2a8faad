"""The levels of an effect modifier, within each of which a wide design has few distinct columns."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import qr, solve_triangular

from .arrays import Array, centred, distinct, rms

# The subjects in each level, in order.
Levels = tuple[Array, ...]

_MOST_LEVELS = 256
_DEPENDENT = 1e-12  # the share of a variable's length that is left by rounding alone


def members(codes: Array) -> Levels:
    """The positions at which each code occurs."""
    order = np.argsort(codes, kind="stable")
    return tuple(np.split(order, np.flatnonzero(np.diff(codes[order])) + 1))


def levels_of(modifiers: Array) -> Levels | None:
    """The combinations of those modifiers that have few values, or None if there are none."""
    codes, count = np.zeros(modifiers.shape[1], dtype=np.intp), 1
    for modifier in modifiers:
        values = distinct(modifier)
        if len(values) <= len(modifiers) + 1:
            crossed = codes * len(values) + np.searchsorted(values, modifier)
            seen = np.cumsum(np.bincount(crossed) > 0)
            if seen[-1] <= _MOST_LEVELS:
                codes, count = seen[crossed] - 1, seen[-1]
    return members(codes) if count > 1 else None


@dataclass(frozen=True)
class Span:
    """Some variables, as `basis @ values` for the fewest of them: those at `kept`."""

    kept: Array
    basis: Array
    values: Array


def span(variables: Array) -> Span:
    """At least one variable is kept, even if all are zero."""
    size = rms(variables)
    r, order = qr((variables / size[:, None]).T, mode="raw", pivoting=True)[1:]
    pivots = np.abs(np.diag(r))
    rank = int((pivots > _DEPENDENT * pivots[0]).sum())
    kept, basis = order[: rank or 1], np.zeros((len(variables), rank or 1))
    if rank:
        basis[order] = solve_triangular(r[:rank, :rank], r[:rank]).T
    return Span(kept, basis * size[:, None] / size[kept], variables[kept])


def centred_span(variables: Array) -> tuple[Array, Span]:
    """The variables' means, and the span of their distances from them."""
    distances = centred(variables - variables[:, :1])
    return variables[:, 0] - distances[:, 0], span(distances)
