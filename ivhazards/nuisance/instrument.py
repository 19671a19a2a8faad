"""The centred instrument G - E(G | L), and the best combination of several."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError
from ..influence.fitted_values import FittedValues, NuisanceCoefficients
from ..numerics.arrays import Array, is_binary, rms
from ..regression.glm import independent, least_squares, logistic, standardized, with_intercept


def instrument_design(sample: Sample) -> Array:
    """The design of the model for E(G | L)."""
    side = sample.nuisance_designs.get("instrument_model")
    return with_intercept(sample.adjustment if side is None else side[0])


class Instruments:
    """`centred` has a stage per instrument, and `combined` one per effect, in standard units."""

    def __init__(self, sample: Sample) -> None:
        self._sample = sample
        design = instrument_design(sample)
        self.centred: list[FittedValues] = []
        self._linear: list[bool] = []
        for name, values in zip(sample.names.instruments, sample.instruments, strict=True):
            self._linear.append(not is_binary(values))
            if self._linear[-1]:
                values = standardized(values[None])[0][0]
                model = least_squares(values, design, sample.weights)
            else:
                values = (values == values.max()).astype(float)
                model = logistic(values, design, sample.weights, f"the instrument {name}")
            mean = model.predict(design)
            residual = values - mean.value
            if np.abs(residual).max() < 1e-7:
                raise EstimationError(
                    f"The instrument {name} does not vary once the covariates are known. "
                    "Remove the covariates that determine it."
                )
            scale = float(values.std())
            self.centred.append(mean.chained(residual / scale, -1 / scale))

    @cached_property
    def combined(self) -> list[FittedValues]:
        sample = self._sample
        stages = self.centred if len(self.centred) == 1 else self._combine()
        if sample.modifiers is None:
            return [stages[j] for j in sample.source]
        factors = sample.modifiers / rms(sample.modifiers)[:, None]
        return [_times(stages[j], factor) for j, factor in zip(sample.source, factors, strict=True)]

    @property
    def values(self) -> Array:
        return np.array([stage.value for stage in self.combined])

    def separately(self) -> list[FittedValues]:
        """Every instrument on its own, and times each modifier."""
        modifiers = self._sample.varying_modifiers
        return self.centred + [_times(stage, m) for m in modifiers for stage in self.centred]

    def _combine(self) -> list[FittedValues]:
        """Weight the instruments by their coefficients in the regression of each exposure."""
        sample, k = self._sample, len(self.centred)
        values = np.array([stage.value for stage in self.centred])
        design = np.concatenate([values, with_intercept(sample.adjustment)])
        if len(independent(design @ design.T)) < len(design):
            raise EstimationError("The instruments are collinear. Remove the redundant ones.")
        ones, stages = np.ones(sample.n), []
        for exposure in standardized(sample.exposure)[0]:
            model = least_squares(exposure, design, sample.weights)
            coef, bread = model.coef[:k], model.bread[:k]
            leverage = bread @ design
            influence = leverage * model.residual
            parts: list[NuisanceCoefficients] = []
            linear: list[NuisanceCoefficients] = []
            for j, stage in enumerate(self.centred):
                # Linear centring on the covariates themselves cannot change these coefficients.
                if not self._linear[j] or "instrument_model" in sample.nuisance_designs:
                    moved = np.outer(bread[:, j], model.residual)
                    stage.pull(moved - leverage * (sample.weights * coef[j]), influence)
                (part,) = stage.chained(stage.value, coef[j]).parameters
                (linear if self._linear[j] else parts).append(part)
            if linear:
                # These share a design, so one set of coefficients stands for them all.
                residual = np.sum([part.residual * part.slope for part in linear], axis=0)
                parts.append(replace(linear[0], slope=ones, residual=residual))
            parts.append(NuisanceCoefficients(values, ones, influence, ones, np.eye(k)))
            stages.append(FittedValues(coef @ values, tuple(parts)))
        return stages


def _times(stage: FittedValues, factor: Array) -> FittedValues:
    return stage.chained(stage.value * factor, factor)
