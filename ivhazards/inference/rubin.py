"""Rubin's (1987) rules, with Barnard and Rubin's (1999) degrees of freedom."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array


@dataclass(frozen=True)
class Combined:
    """For each term: the estimate, degrees of freedom and fraction of missing information."""

    coef: Array
    vcov: Array
    df: Array
    fmi: Array


def combine(coef: Array, vcov: Array, complete_df: float) -> Combined:
    """From estimates (imputations, terms) and their covariance matrices."""
    m = len(coef)
    shifted = coef - coef[0]  # so that equal estimates have a variance of exactly 0
    between = (1 + 1 / m) * np.atleast_2d(np.cov(shifted, rowvar=False))
    total = vcov.mean(axis=0) + between
    share = np.diag(between) / np.diag(total)
    reciprocal = share**2 / (m - 1)
    if np.isfinite(complete_df):
        reciprocal += (complete_df + 3) / ((complete_df + 1) * complete_df * (1 - share))
    with np.errstate(divide="ignore"):
        df = 1 / reciprocal
    # Relative to the complete data's own information, which t's tails reduce too.
    kept = (1 - 2 / (df + 3)) / (1 - 2 / (complete_df + 3))
    return Combined(coef.mean(axis=0), total, df, 1 - kept * (1 - share))
