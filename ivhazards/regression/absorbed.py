"""Least squares and logistic regression with an intercept for each stratum, but no column for it.

Centred within the strata, the other variables are orthogonal to those intercepts. The two sets of
coefficients then have separate influences, and each intercept's is that of a mean.
"""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from ..influence.fitted_values import FittedValues, NuisanceCoefficients, StratumIntercepts
from ..numerics.arrays import Array, gram, pick, sum_by
from ..numerics.newton import inverse, maximize
from .glm import (
    bernoulli,
    constant_groups,
    independent,
    least_squares,
    logistic,
    perfect_prediction,
    require_imperfect,
)

_SETTLED = 1e-10  # a step in an intercept whose square is rounding error
_MOST_STEPS = 100
_NO_WEIGHT = 1e-200


def within(values: Array, strata: Array, weights: Array) -> Array:
    """The values less their stratum's weighted mean."""
    mass = np.bincount(strata, weights).clip(_NO_WEIGHT)
    return values - pick(sum_by(strata, values * weights, len(mass)) / mass, strata)


def varying_within(design: Array, strata: Array) -> list[int]:
    """The variables that are not combinations of the strata and earlier ones."""
    centred = within(design, strata, np.ones(len(strata)))
    return independent(centred @ centred.T, np.einsum("qn,qn->q", design, design))


def fitted_mean(
    outcome: Array, design: Array, weights: Array, strata: Array | None, binary: str | None = None
) -> FittedValues:
    """The mean given the design and any strata. It is logistic for a 0/1 outcome named `binary`."""
    if binary is None:
        return LinearMean(design, weights, strata)(outcome)
    if strata is None:
        return logistic(outcome, design, weights, binary).predict(design)
    return _logistic(outcome, design, weights, strata, binary)


class LinearMean:
    """Least squares on one design and any strata, for as many outcomes as it is called with."""

    def __init__(self, design: Array, weights: Array, strata: Array | None) -> None:
        if strata is not None:
            design = within(design[varying_within(design, strata)], strata, weights)
        self._design, self._weights, self._strata = design, weights, strata
        self._bread = np.linalg.inv(gram(design, weights))

    def __call__(self, outcome: Array) -> FittedValues:
        design, weights, strata = self._design, self._weights, self._strata
        centred = outcome if strata is None else within(outcome, strata, weights)
        model = least_squares(centred, design, weights, self._bread)
        slopes = model.predict(design)
        if strata is None:
            return slopes
        (part,) = slopes.coefficients
        intercepts = StratumIntercepts.of(strata, part.slope, model.residual, weights)
        return FittedValues(outcome - centred + slopes.value, (part, intercepts))


def _logistic(
    outcome: Array, design: Array, weights: Array, strata: Array, name: str
) -> FittedValues:
    """As for `logistic`, a group or stratum with one outcome has that as its probability."""
    free = constant_groups(outcome, design)[1]
    share = np.bincount(strata, outcome * free) / np.bincount(strata, free).clip(1)
    rows = np.flatnonzero(free & ((share > 0) & (share < 1))[strata])
    mean = outcome.astype(float)
    if not len(rows):
        return FittedValues(mean)
    design = design[varying_within(pick(design, rows), strata[rows])]
    profile = _Profile(outcome[rows], pick(design, rows), weights[rows], strata[rows])
    maximize(profile, np.zeros(len(design)), perfect_prediction(name))
    mean[rows] = expit(profile.eta)
    require_imperfect(outcome[rows], mean[rows], name)
    slope, residual = mean * (1 - mean), weights * (outcome - mean)
    design = within(design, strata, weights * slope)
    bread = inverse(gram(design, weights * slope))
    part = NuisanceCoefficients(design, slope, design, residual, bread)
    return FittedValues(
        mean, (part, StratumIntercepts.of(strata, slope, residual, weights * slope))
    )


class _Profile:
    """The log likelihood of the slopes at the best intercepts. Each stratum has both outcomes."""

    def __init__(self, outcome: Array, design: Array, weights: Array, strata: Array) -> None:
        self._outcome, self._design, self._share = outcome, design, weights / weights.sum()
        self._strata = strata = np.unique(strata, return_inverse=True)[1]
        self._mass = np.bincount(strata, self._share)
        self._events = np.bincount(strata, self._share * outcome)

    def __call__(self, coef: Array) -> tuple[float, Array, Array]:
        self.eta = self._with_intercepts(coef @ self._design)
        value, mean, variance = bernoulli(self._outcome, self.eta)
        centred = within(self._design, self._strata, self._share * variance)
        score = centred @ (self._share * (self._outcome - mean))
        return self._share @ value, score, gram(centred, self._share * variance)

    def _with_intercepts(self, eta: Array) -> Array:
        """Newton's method in every stratum at once, with bisection wherever it overshoots."""
        strata, share = self._strata, self._share
        eta = within(eta, strata, share)
        intercepts, reach = logit(self._events / self._mass), np.abs(eta).max() + 1
        low, high = intercepts - reach, intercepts + reach
        for _ in range(_MOST_STEPS):
            mean = expit(eta + intercepts[strata])
            score = self._events - np.bincount(strata, share * mean)
            low, high = np.where(score > 0, intercepts, low), np.where(score < 0, intercepts, high)
            step = score / np.bincount(strata, share * mean * (1 - mean)).clip(_NO_WEIGHT)
            inside = (low <= intercepts + step) & (intercepts + step <= high)
            step = np.where(inside, step, (low + high) / 2 - intercepts)
            intercepts = intercepts + step
            if not np.abs(step).max() > _SETTLED:
                break
        return eta + intercepts[strata]
