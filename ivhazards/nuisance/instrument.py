"""The centred instrument G - E(G | L), and the best combination of several."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError
from ..influence.fitted_values import FittedValues, NuisanceCoefficients
from ..numerics.arrays import Array, gram, is_binary, stacked
from ..regression.absorbed import LinearMean, fitted_mean, varying_within, within
from ..regression.glm import independent, least_squares, standardized, with_intercept

_DETERMINED = 1e-7  # the largest residual of an instrument that the covariates determine


def instrument_means(sample: Sample) -> Iterator[FittedValues]:
    """E(G | L) for each instrument, in the coding of `_coded`."""
    given = sample.nuisance_designs.get("instrument_model")
    design = with_intercept(sample.covariates if given is None else given.values)
    strata = sample.strata if given is None else None
    linear = None
    for name, values in zip(sample.names.instruments, sample.instruments, strict=True):
        if is_binary(values):
            yield fitted_mean(
                _coded(values), design, sample.weights, strata, f"the instrument {name}"
            )
        else:
            linear = linear or LinearMean(design, sample.weights, strata)
            yield linear(_coded(values))


def _coded(values: Array) -> Array:
    """An instrument as 0/1 if it has two values, and standardized otherwise."""
    if is_binary(values):
        return (values == values.max()).astype(float)
    return standardized(values[None])[0][0]


def centre(sample: Sample, means: Iterable[FittedValues]) -> list[FittedValues]:
    """Gc for each instrument, in units of the instrument's standard deviation."""
    centred, matrix = [], np.empty(sample.instruments.shape)
    variables = zip(sample.names.instruments, sample.instruments, means, matrix, strict=True)
    for name, values, mean, gc in variables:
        binary, values = is_binary(values), _coded(values)
        residual, scale = values - mean.value, float(values.std()) if binary else 1.0
        if np.abs(residual).max() < _DETERMINED:
            raise EstimationError(
                f"The instrument {name} does not vary once the covariates are known. "
                "Remove the covariates that determine it."
            )
        np.divide(residual, scale, out=gc)
        # Without weights Gc is its own model's residual, which many variants need only once.
        parts = (
            replace(part, residual=gc) if np.array_equal(part.residual, gc) else part
            for part in mean.coefficients
        )
        centred.append(FittedValues(gc, tuple(parts)).chained(gc, -1 / scale))
    return centred


def combine(sample: Sample, centred: list[FittedValues]) -> list[FittedValues]:
    """For each exposure, the instruments weighted by their coefficients in its regression."""
    k, exposures = len(centred), standardized(sample.exposure)[0]
    covariates, strata = with_intercept(sample.covariates), sample.strata
    if strata is not None:
        covariates = covariates[varying_within(covariates, strata)]
    values = stacked([instrument.value for instrument in centred])
    design = np.vstack([values, covariates])
    if strata is not None:
        design, exposures = (within(v, strata, sample.weights) for v in (design, exposures))
    cross = gram(design, sample.weights)
    if len(independent(cross)) < len(design):
        raise EstimationError("The instruments are collinear. Remove the redundant ones.")
    ones, combined = np.broadcast_to(1.0, sample.n), []
    binary = [is_binary(instrument) for instrument in sample.instruments]
    # Linear centring on the covariates themselves cannot change the instruments' coefficients.
    moving = [j for j in range(k) if binary[j] or "instrument_model" in sample.nuisance_designs]
    for exposure in exposures:
        model = least_squares(exposure, design, sample.weights, np.linalg.inv(cross))
        coef, bread = model.coef[:k], model.bread[:k]
        # If none moves them, the instruments are orthogonal to the rest of the design.
        own = NuisanceCoefficients(values, ones, values, model.residual, bread[:, :k])
        if moving:
            leverage = bread @ design
            influence = leverage * model.residual
            for j in moving:
                moved = np.outer(bread[:, j], model.residual)
                centred[j].add_influence(moved - leverage * (sample.weights * coef[j]), influence)
            own = NuisanceCoefficients(values, ones, influence, ones, np.eye(k))
        weighted = [
            gc.chained(gc.value, c).coefficients for gc, c in zip(centred, coef, strict=True)
        ]
        parts = [part for j in range(k) if binary[j] for part in weighted[j]]
        # The linear models share a design, so one set of coefficients stands for them all.
        for same in zip(*(weighted[j] for j in range(k) if not binary[j]), strict=True):
            residual = sum((part.residual * part.slope for part in same), np.zeros(1))
            parts.append(replace(same[0], slope=ones, residual=residual))
        combined.append(FittedValues(coef @ values, (*parts, own)))
    return combined
