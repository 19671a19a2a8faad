"""Least squares and logistic regression, with the designs that they are fitted on."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from ..errors import EstimationError
from ..influence.fitted_values import FittedValues, NuisanceCoefficients
from ..numerics.arrays import Array, centred, is_binary, pick, rms
from ..numerics.newton import inverse, maximize

_COLLINEAR = 1e-11  # the share of a sum of squares that is left over by rounding alone
_PERFECT = 1e-6  # the largest residual of a logistic model that has separated


def standardized(variables: Array) -> tuple[Array, Array]:
    """Variables with mean 0 and spread 1, and their spreads. A constant becomes exactly 0."""
    values = centred(variables - variables[:, :1])
    scale = rms(values)
    values /= scale[:, None]
    return values, scale


def independent(gram: Array) -> list[int]:
    """The variables that are not combinations of earlier ones, from their cross-products."""
    left, kept = gram.copy(), []
    for j in range(len(gram)):
        if left[j, j] > _COLLINEAR * gram[j, j]:
            kept.append(j)
            left[j:, j:] -= np.outer(left[j:, j], left[j, j:] / left[j, j])
    return kept


def with_intercept(*blocks: Array) -> Array:
    """A well-scaled design of full rank that spans a constant, then the blocks in order."""
    values = standardized(np.concatenate(blocks))[0]
    kept = independent(values @ values.T)
    return np.concatenate([np.ones((1, values.shape[1])), values[kept]])


@dataclass(frozen=True)
class Mean:
    """A fitted mean. `limits` lists (variable, value, mean) for groups with one outcome."""

    coef: Array
    kept: list[int]
    scores: Array
    residual: Array
    bread: Array
    logistic: bool = False
    limits: tuple[tuple[int, float, float], ...] = ()

    @property
    def influence(self) -> Array:
        """The influences on `coef`."""
        return self.bread @ self.scores * self.residual

    def predict(self, design: Array, offset: int = 0) -> FittedValues:
        """The mean at each column of `design`."""
        used = design if len(self.kept) == len(design) else design[self.kept]
        value = self.coef @ used
        slope = np.broadcast_to(1.0, value.shape)
        if self.logistic:
            value = expit(value)
            for variable, level, mean in reversed(self.limits):
                value[design[variable] == level] = mean
            slope = value * (1 - value)
        return FittedValues(
            value,
            (NuisanceCoefficients(used, slope, self.scores, self.residual, self.bread, offset),),
        )


def least_squares(outcome: Array, design: Array, weights: Array) -> Mean:
    """Weighted least squares on a design of full rank."""
    weighted = design * weights
    bread = np.linalg.inv(weighted @ design.T)
    coef = bread @ (weighted @ outcome)
    # One refinement recovers the digits that the normal equations lose.
    coef += bread @ (weighted @ (outcome - coef @ design))
    residual = weights * (outcome - coef @ design)
    return Mean(coef, list(range(len(design))), design, residual, bread)


def logistic(outcome: Array, design: Array, weights: Array, name: str) -> Mean:
    """Logistic regression of a 0/1 outcome, taken to the limit where a group's outcome is constant.

    Such a group, like the controls of a trial with one-sided non-compliance, gets its own outcome
    as its probability, and the others are modelled alone.
    """
    limits, free = _constant_groups(outcome, design)
    used, y, w = design, outcome, weights
    if limits:
        rows = np.flatnonzero(free)
        used, y, w = pick(design, rows), outcome[rows], weights[rows]
    kept = independent(used @ used.T)
    used, share = used[kept], w / w.sum()

    def objective(coef: Array) -> tuple[float, Array, Array]:
        eta = coef @ used
        small = np.exp(-np.abs(eta))
        large = 1 / (1 + small)
        value = share @ (y * eta - np.maximum(eta, 0) + np.log(large))
        mean = np.where(eta > 0, large, small * large)
        return value, used @ (share * (y - mean)), (used * (share * small * large**2)) @ used.T

    failure = f"The logistic model predicts {name} perfectly. Remove the terms that determine it."
    coef = maximize(objective, np.zeros(len(kept)), failure)
    mean = expit(coef @ used)
    if len(y) and np.abs(y - mean).max() < _PERFECT:
        raise EstimationError(failure)
    residual = np.zeros(len(outcome))
    residual[free] = w * (y - mean)
    bread = inverse((used * (w * mean * (1 - mean))) @ used.T)
    scores = design if len(kept) == len(design) else design[kept]
    return Mean(coef, kept, scores, residual, bread, True, tuple(limits))


def _constant_groups(outcome: Array, design: Array) -> tuple[list[tuple[int, float, float]], Array]:
    """Levels of two-valued variables at which the outcome is constant, and who is in none."""
    limits, free = [], np.ones(len(outcome), dtype=bool)
    for j, variable in enumerate(design):
        if is_binary(variable):
            for level in variable.min(), variable.max():
                group = free & (variable == level)
                size, total = np.count_nonzero(group), outcome @ group
                if size and total in (0, size):
                    limits.append((j, level, total / size))
                    free &= ~group
    return limits, free
