"""The regressions that an instrumental-variable estimate is compared with."""

from __future__ import annotations

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError, OptionError
from ..influence.fitted_values import FittedValues
from ..nuisance.models import NuisanceModels
from ..numerics.arrays import Array, is_binary
from ..regression.absorbed import fitted_mean
from ..regression.cox import Cox
from ..regression.glm import independent, least_squares, standardized, with_intercept
from ..regression.lin_ying import LinYing
from .base import Estimator


class Conventional(Estimator):
    """Cox's regression, or Lin and Ying's if `max_time` is given.

    `kind` is "crude", "adjusted", "itt" (on the instrument and covariates) or "ipw".
    """

    def __init__(
        self, sample: Sample, nuisance: NuisanceModels, *, kind: str, max_time: float | None
    ) -> None:
        super().__init__(sample, nuisance)
        wanted, weights = sample.effects, sample.weights
        if kind == "itt":
            wanted, self.names = sample.instruments, sample.names.instruments
        adjusted = kind in ("adjusted", "itt")
        others = sample.covariates if adjusted else sample.varying_modifiers
        self._logs: list[FittedValues] = []
        if kind == "ipw":
            weights = weights * self._stabilized_weights()
        design, scale = standardized(np.concatenate([wanted, others]))
        design, self._scale = design[independent(design @ design.T)], scale[: len(wanted)]
        self._model: Cox | LinYing
        if max_time is None:
            timeline = self.outcome.timeline(strata=sample.strata if adjusted else None)
            self._model = Cox(timeline, design, weights, name="The Cox model", efron=True)
            if self._model.unbounded()[: len(wanted)].any():
                raise EstimationError(
                    "The Cox model has no finite estimate: a group has no events."
                )
        else:
            self._model = LinYing(self.outcome, design, weights, until=max_time)
        self.coef = self._model.coef[: len(wanted)] / self._scale

    def _stabilized_weights(self) -> Array:
        """f(X) / f(X | L), by logistic regression for two values and a normal model otherwise."""
        sample = self.sample
        if len(sample.exposure) > 1:
            raise OptionError("Inverse-probability weights need a single exposure column.")
        x, log_weight = standardized(sample.exposure)[0][0], np.zeros(sample.n)
        ones = np.ones((1, sample.n))
        models = (1, ones, None), (-1, with_intercept(sample.covariates), sample.strata)
        for sign, design, strata in models:
            if is_binary(x):
                high = x == x.max()
                mean = fitted_mean(high * 1.0, design, sample.weights, strata, "the exposure")
                density = np.where(high, mean.value, 1 - mean.value)
                log_weight += sign * np.log(density)
                self._logs.append(mean.chained(density, sign * (2 * high - 1) / density))
                continue
            mean = fitted_mean(x, design, sample.weights, strata)
            residual = x - mean.value
            variance = least_squares(residual**2, ones, sample.weights).predict(ones)
            ratio = residual**2 / variance.value
            log_weight -= sign * (np.log(variance.value) + ratio) / 2
            self._logs.append(mean.chained(residual, sign * residual / variance.value))
            self._logs.append(variance.chained(ratio, sign * (ratio - 1) / (2 * variance.value)))
        weights = np.exp(log_weight)
        if weights.max() > 50:
            self.account.cautions.append(f"The largest stabilized weight is {weights.max():.3g}.")
        return weights

    def _influence(self) -> Array:
        direct = self._model.score.influence[: len(self._scale)] / self._scale[:, None]
        influence = direct.copy()
        for log_weight in self._logs:
            log_weight.add_influence(direct, influence)
        return influence
