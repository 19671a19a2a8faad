"""The centred instrument G - E(G | L), and the best combination of several."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError
from ..influence.fitted_values import FittedValues, NuisanceCoefficients
from ..numerics.arrays import Array, is_binary
from ..regression.glm import independent, least_squares, logistic, standardized, with_intercept

_DETERMINED = 1e-7  # the largest residual of an instrument that the covariates determine


def instrument_means(sample: Sample) -> list[FittedValues]:
    """E(G | L) for each instrument, in the coding of `_coded`."""
    given = sample.nuisance_designs.get("instrument_model")
    design = with_intercept(sample.adjustment if given is None else given.values)
    means = []
    for name, values in zip(sample.names.instruments, sample.instruments, strict=True):
        if is_binary(values):
            model = logistic(_coded(values), design, sample.weights, f"the instrument {name}")
        else:
            model = least_squares(_coded(values), design, sample.weights)
        means.append(model.predict(design))
    return means


def _coded(values: Array) -> Array:
    """An instrument as 0/1 if it has two values, and standardized otherwise."""
    if is_binary(values):
        return (values == values.max()).astype(float)
    return standardized(values[None])[0][0]


def centre(sample: Sample, means: list[FittedValues]) -> list[FittedValues]:
    """Gc for each instrument, in units of the instrument's standard deviation."""
    centred = []
    for name, values, mean in zip(sample.names.instruments, sample.instruments, means, strict=True):
        values = _coded(values)
        residual, scale = values - mean.value, float(values.std())
        if np.abs(residual).max() < _DETERMINED:
            raise EstimationError(
                f"The instrument {name} does not vary once the covariates are known. "
                "Remove the covariates that determine it."
            )
        centred.append(mean.chained(residual / scale, -1 / scale))
    return centred


def combine(sample: Sample, centred: list[FittedValues]) -> list[FittedValues]:
    """For each exposure, the instruments weighted by their coefficients in its regression."""
    k = len(centred)
    values = np.array([instrument.value for instrument in centred])
    design = np.concatenate([values, with_intercept(sample.adjustment)])
    if len(independent(design @ design.T)) < len(design):
        raise EstimationError("The instruments are collinear. Remove the redundant ones.")
    ones, combined = np.ones(sample.n), []
    for exposure in standardized(sample.exposure)[0]:
        model = least_squares(exposure, design, sample.weights)
        coef, bread = model.coef[:k], model.bread[:k]
        leverage = bread @ design
        influence = leverage * model.residual
        parts: list[NuisanceCoefficients] = []
        linear: list[NuisanceCoefficients] = []
        for j, instrument in enumerate(centred):
            binary = is_binary(sample.instruments[j])
            # Linear centring on the covariates themselves cannot change these coefficients.
            if binary or "instrument_model" in sample.nuisance_designs:
                moved = np.outer(bread[:, j], model.residual)
                instrument.add_influence(moved - leverage * (sample.weights * coef[j]), influence)
            (part,) = instrument.times(coef[j]).coefficients
            (parts if binary else linear).append(part)
        if linear:
            # These share a design, so one set of coefficients stands for them all.
            residual = np.sum([part.residual * part.slope for part in linear], axis=0)
            parts.append(replace(linear[0], slope=ones, residual=residual))
        parts.append(NuisanceCoefficients(values, ones, influence, ones, np.eye(k)))
        combined.append(FittedValues(coef @ values, tuple(parts)))
    return combined
