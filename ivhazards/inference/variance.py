"""Variances from influences, and the normal and chi-squared answers that follow."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr, ndtri, stdtr, stdtrit

from ..numerics.arrays import Array, sum_by

_SINGULAR = 1e-11  # an eigenvalue of a correlation matrix that is rounding error


def by_unit(influence: Array, cluster: Array | None) -> Array:
    """The influences of the independent units: clusters if there are any, or else subjects."""
    return influence if cluster is None else sum_by(cluster, influence, int(cluster.max()) + 1)


def covariance(influence: Array, cluster: Array | None) -> Array:
    """The sum of squared influences, with no small-sample factor."""
    units = by_unit(influence, cluster)
    return units @ units.T


def critical_value(level: float, df: float = np.inf) -> float:
    """The two-sided quantile of t, or by default of the normal."""
    tail = (1 - level) / 2
    return float(-ndtri(tail) if np.isinf(df) else -stdtrit(df, tail))


def wald_pvalue(statistic: Array, df: float = np.inf) -> Array:
    return 2 * (ndtr(-np.abs(statistic)) if np.isinf(df) else stdtr(df, -np.abs(statistic)))


def chi_squared_pvalue(statistic: float, df: int, denominator_df: float = np.inf) -> float:
    """From the F distribution if the variance has finite degrees of freedom."""
    if np.isinf(denominator_df):
        return float(chdtrc(df, statistic))
    return float(fdtrc(df, denominator_df, statistic / df))


def quadratic_form(values: Array, variance: Array) -> float:
    """values' variance^-1 values, or NaN if the variance is singular."""
    scale = np.sqrt(np.diag(variance))
    if not (np.isfinite(variance).all() and (scale > 0).all()):
        return np.nan
    sizes, axes = np.linalg.eigh(variance / scale / scale[:, None])
    if sizes[0] < _SINGULAR:
        return np.nan
    return float((axes.T @ (values / scale)) ** 2 @ (1 / sizes))


def gaussian_draws(variance: Array, n: int, seed: int, df: float = np.inf) -> Array:
    """Columns drawn from the law that Gaussian multipliers on the influences would give.

    With finite `df` they are multivariate t, which allows for the noise in the variance.
    """
    sizes, axes = np.linalg.eigh(variance)
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    rng = np.random.default_rng(seed)
    draws = root @ rng.standard_normal((len(sizes), n))
    return draws if np.isinf(df) else draws * np.sqrt(df / rng.chisquare(df, n))
