"""Many symmetric systems of equations, each wide enough to be worth a call to LAPACK."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dposv

from .arrays import Array

_RIDGE = 1e-4  # a share of the least pivot, which carries a factorization past a singular column


def solve_each(matrices: Array, sides: Array, least: float) -> tuple[Array, Array]:
    """Solve systems (count, q, q) for sides (count, m, q), and say which have full rank.

    A variable whose pivot is below `least` depends on those before it, and gets the coefficient 0.
    """
    solutions, pivots = _by_cholesky(matrices, sides)
    complete = pivots.min(axis=1) > least
    if len(short := np.flatnonzero(~complete)):
        matrices, diagonal = matrices[short], np.arange(matrices.shape[1])
        kept = _independent(matrices, least)
        matrices *= kept[:, :, None] & kept[:, None]
        matrices[:, diagonal, diagonal] += ~kept
        solutions[short] = _by_cholesky(matrices, sides[short] * kept[:, None])[0]
    return solutions, complete


def _by_cholesky(matrices: Array, sides: Array) -> tuple[Array, Array]:
    """The solutions, and the pivots, which are 0 from the first that is not positive."""
    factors, solutions = np.array(matrices, order="C"), np.array(sides, order="C")
    # The transposes are in LAPACK's order, so it works in place.
    failed = [
        dposv(factor.T, side.T, lower=True, overwrite_a=True, overwrite_b=True)[2]
        for factor, side in zip(factors, solutions, strict=True)
    ]
    pivots = np.diagonal(factors, axis1=1, axis2=2) ** 2
    for k in np.flatnonzero(failed):
        pivots[k, failed[k] - 1 :] = 0.0
    return solutions, pivots


def _independent(matrices: Array, least: float) -> Array:
    """Which variables have a pivot above `least`, when those that haven't are passed over."""
    count, q, _ = matrices.shape
    ridged = matrices + _RIDGE * least * np.eye(q)
    pivots = _by_cholesky(ridged, np.zeros((count, 1, q)))[1]
    kept = pivots > least
    # Rounding error can exceed the ridge, and the ridge blurs a pivot that is close to the limit.
    for k in np.flatnonzero(((pivots == 0) | (kept & (pivots < least / _RIDGE))).any(axis=1)):
        left = matrices[k].copy()
        for j in range(q):
            kept[k, j] = left[j, j] > least
            if kept[k, j]:
                left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return kept
