"""Variances from influences, and the normal and chi-squared answers that follow."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtrc, ndtr, ndtri

from ..numerics.arrays import Array, sum_by

_SINGULAR = 1e-11  # an eigenvalue of a correlation matrix that is rounding error


def by_unit(influence: Array, cluster: Array | None) -> Array:
    """The influences of the independent units: clusters if there are any, or else subjects."""
    return influence if cluster is None else sum_by(cluster, influence, int(cluster.max()) + 1)


def covariance(influence: Array, cluster: Array | None) -> Array:
    """The sum of squared influences, with no small-sample factor."""
    units = by_unit(influence, cluster)
    return units @ units.T


def critical_value(level: float) -> float:
    return float(-ndtri((1 - level) / 2))


def normal_pvalue(statistic: Array) -> Array:
    return 2 * ndtr(-np.abs(statistic))


def chi_squared_pvalue(statistic: float, df: int) -> float:
    return float(chdtrc(df, statistic))


def quadratic_form(values: Array, variance: Array) -> float:
    """values' variance^-1 values, or NaN if the variance is singular."""
    scale = np.sqrt(np.diag(variance))
    if not (np.isfinite(variance).all() and (scale > 0).all()):
        return np.nan
    sizes, axes = np.linalg.eigh(variance / scale / scale[:, None])
    if sizes[0] < _SINGULAR:
        return np.nan
    return float((axes.T @ (values / scale)) ** 2 @ (1 / sizes))


def gaussian_draws(variance: Array, n: int, seed: int) -> Array:
    """Columns drawn from the law that Gaussian multipliers on the influences would give."""
    sizes, axes = np.linalg.eigh(variance)
    root = axes * np.sqrt(np.maximum(sizes, 0)) @ axes.T
    return root @ np.random.default_rng(seed).standard_normal((len(sizes), n))
