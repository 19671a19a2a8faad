"""Models for delta(L) = P(X = 1 | G = 1, L) - P(X = 1 | G = 0, L)."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError
from ..influence.fitted_values import FittedValues, NuisanceCoefficients
from ..numerics.arrays import Array, pick
from ..numerics.newton import inverse, maximize
from ..regression.glm import independent, logistic, with_intercept

_FAILURE = (
    "The odds-product compliance model does not converge. "
    'Give it fewer covariates, or use compliance_model="logistic".'
)


def logistic_difference(x: Array, g: Array, covariates: Array, weights: Array) -> FittedValues:
    """The difference in the predictions of a logistic model of X on (1, G, L)."""
    design = with_intercept(g[None], covariates)
    model = logistic(x, design, weights, "the exposure")
    arms = []
    for level in design[1].max(), design[1].min():
        changed = design.copy()
        changed[1] = level
        arms.append(model.predict(changed))
    high, low = arms[0], arms[1].chained(-arms[1].value, -1.0)
    return FittedValues(high.value + low.value, high.coefficients + low.coefficients)


def odds_product(x: Array, g: Array, covariates: Array, weights: Array) -> FittedValues:
    """Maximum likelihood, with atanh(delta) and the log odds product both linear in L.

    The model is that of Richardson, Robins and Wang (2017).
    """
    design, share = with_intercept(covariates), weights / weights.sum()
    constant = [arm for arm in (0, 1) if np.ptp(x[g == arm]) == 0]
    if len(constant) == 2:
        return FittedValues(np.full(len(x), x[g == 1][0] - x[g == 0][0]))
    if constant:
        return _one_sided(x, g, design, share, constant[0])
    q, sign = len(design), 2 * g - 1

    def derivatives(coef: Array) -> tuple[float, Array, Array]:
        """The log likelihood, each subject's scores, and the curvature."""
        delta, odds = np.tanh(coef[:q] @ design), np.exp(coef[q:] @ design)
        gap = sign * delta
        # The subject's own arm has probability p, and the other has p - gap.
        root = np.sqrt((delta * (1 - odds)) ** 2 + 4 * odds)
        linear = 2 * odds + gap * (odds - 1)
        p = np.where(
            linear > 0, 2 * odds * (1 + gap) / (linear + root), (root - linear) / (2 * (1 - odds))
        )
        other = p - gap
        v, v_other = p * (1 - p), other * (1 - other)
        total, steep = v + v_other, 1 - delta**2
        # The derivatives of logit(p) in the two linear predictors, first and second.
        by_a, by_b = sign * steep / total, v_other / total
        own, cross = (1 - 2 * p) * v, (1 - 2 * other) * v_other
        total_a, total_b = (own - cross) * by_a, own * by_b + cross * (1 - by_b)
        by_aa = -by_a * (2 * delta + total_a / total)
        by_ab = -by_a * total_b / total
        by_bb = (cross * (1 - by_b) - by_b * total_b) / total
        residual, v = share * (x - p), share * v
        aa, ab, bb = (
            (design * (v * first - residual * second)) @ design.T
            for first, second in ((by_a**2, by_aa), (by_a * by_b, by_ab), (by_b**2, by_bb))
        )
        value = share @ np.log(np.where(x > 0, p, 1 - p))
        scores = np.concatenate([design * (residual * by_a), design * (residual * by_b)])
        return value, scores, np.block([[aa, ab], [ab, bb]])

    low, high = (np.average(x[g == arm], weights=weights[g == arm]) for arm in (0, 1))
    start = np.zeros(2 * q)
    start[[0, q]] = np.arctanh(high - low), np.log(low * high / (1 - low) / (1 - high))
    coef, scores, bread = _maximum(derivatives, start)
    delta = np.tanh(coef[:q] @ design)
    fitted = NuisanceCoefficients(design, 1 - delta**2, scores, np.ones(len(x)), bread[:q])
    return FittedValues(delta, (fitted,))


def _maximum(
    derivatives: Callable[[Array], tuple[float, Array, Array]], start: Array
) -> tuple[Array, Array, Array]:
    """The maximum likelihood estimate, each subject's scores there, and the inverse curvature."""

    def objective(coef: Array) -> tuple[float, Array, Array]:
        value, scores, curvature = derivatives(coef)
        return value, scores.sum(axis=1), curvature

    coef = maximize(objective, start, _FAILURE)
    with np.errstate(all="ignore"):
        _, scores, curvature = derivatives(coef)
    return coef, scores, inverse(curvature)


def _one_sided(x: Array, g: Array, design: Array, share: Array, arm: int) -> FittedValues:
    """The limit in which one arm has a single exposure: |delta| is the other's chance to differ."""
    fixed = x[g == arm][0]
    rows = np.flatnonzero(g != arm)
    used, differs, weight = pick(design, rows), x[rows] != fixed, share[rows]
    if len(independent(used @ used.T)) < len(used):
        raise EstimationError(
            "A covariate does not vary in the arm where the exposure does, so compliance cannot be "
            "predicted for everyone. Remove it, or merge its rare levels."
        )

    def derivatives(coef: Array) -> tuple[float, Array, Array]:
        p = np.tanh(coef @ used)
        residual = weight * np.where(differs, (1 - p**2) / p, -1 - p)
        bend = weight * (1 - p**2) * np.where(differs, 1 + 1 / p**2, 1.0)
        value = weight @ np.log(np.where(differs, p, 1 - p))
        return value, used * residual, (used * bend) @ used.T

    start = np.zeros(len(design))
    start[0] = np.arctanh(np.average(differs, weights=weight))
    coef, own_scores, bread = _maximum(derivatives, start)
    size = np.tanh(coef @ design)
    if size.min() <= 0:
        raise EstimationError(
            "The odds-product model gives some subjects a negative chance of complying. "
            'Use compliance_model="logistic".'
        )
    scores = np.zeros(design.shape)
    scores[:, rows] = own_scores
    sign = 1.0 if fixed == arm else -1.0
    return FittedValues(
        sign * size,
        (NuisanceCoefficients(design, sign * (1 - size**2), scores, np.ones(len(x)), bread),),
    )


def compliance(sample: Sample, model: str) -> FittedValues:
    """delta(L) for a binary exposure and instrument. Without covariates the two models agree."""
    x, g = ((v[0] == v.max()).astype(float) for v in (sample.exposure, sample.instruments))
    flexible = model == "odds-product" and len(sample.covariates)
    fit = odds_product if flexible else logistic_difference
    return fit(x, g, sample.covariates, sample.weights)
