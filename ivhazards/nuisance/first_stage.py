"""The regressors of the two-stage estimators (Tchetgen Tchetgen et al. 2015).

M is the fitted mean of the exposure X given the instruments and covariates L, and D = X - M.
Predictor substitution regresses on (M, L), and the control function on (X, D, L).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..data.sample import Sample, Subjects
from ..errors import EstimationError, OptionError
from ..influence.fitted_values import FittedValues
from ..influence.hazard_score import GeneratedRegressors, HazardScore
from ..numerics.arrays import Array, centred, is_binary, products
from ..regression.glm import independent, least_squares, logistic, standardized, with_intercept


@dataclass(frozen=True)
class _Regressor:
    """A second-stage variable, with its derivative in the fitted mean of exposure `source`."""

    name: str
    values: Array
    source: int | None = None
    slope: Array | float = 0.0


class SecondStage:
    """The standardized design, whose first rows are the effects, and how to undo its scaling."""

    def __init__(
        self,
        sample: Sample,
        *,
        control: bool,
        first_stage: str | None,
        interaction: bool | None,
        interact_by_default: bool,
    ) -> None:
        self._sample, self._control = sample, control
        fitted_on = sample.first_stage_sample or sample
        binary = all(is_binary(values) for values in fitted_on.exposure)
        if first_stage == "logistic" and not binary:
            raise OptionError(
                'first_stage="logistic" needs an exposure with two values. Use "linear".'
            )
        single = binary and len(fitted_on.exposure) == 1
        self.model = first_stage or ("logistic" if control and single else "linear")
        if interaction is None:
            interaction = control and interact_by_default and self.model == "logistic"
        means = self._first_stage(fitted_on)
        regressors = self._regressors(np.array([mean.value for mean in means]), interaction)
        p = len(sample.source)
        covariates = zip(sample.names.covariates, sample.covariates, strict=True)
        regressors += [_Regressor(name, values) for name, values in covariates]

        raw = np.array([regressor.values for regressor in regressors])
        design, scale = standardized(raw)
        gram = design @ design.T
        kept = independent(gram)
        # The residual terms must be told apart from the exposure, unless they vanish or repeat.
        last = [*range(p, len(gram)), *range(p)]
        if independent(gram[np.ix_(last, last)])[-p:] != list(range(len(gram) - p, len(gram))):
            raise EstimationError(
                "The exposure is collinear with the second stage's other terms: the instruments "
                "don't predict it apart from the covariates and any other exposure. "
                "Use stronger or more instruments."
            )
        self.design, self.scale = design[kept], scale[kept]
        self.centre = raw[kept].mean(axis=1)
        self.names = tuple(regressors[j].name for j in kept)
        self.dropped = [r.name for j, r in enumerate(regressors) if j not in kept]
        self.generated = []
        for source, mean in enumerate(means):
            rows = [row for row, j in enumerate(kept) if regressors[j].source == source]
            slopes = [
                np.broadcast_to(regressors[kept[r]].slope / self.scale[r], sample.n) for r in rows
            ]
            if rows:
                self.generated.append(GeneratedRegressors(mean, rows, np.array(slopes)))

    def _first_stage(self, fitted_on: Subjects) -> list[FittedValues]:
        sample = self._sample
        both = [sample] if sample.first_stage_sample is None else [sample, fitted_on]
        instruments = centred(np.hstack([s.instruments for s in both]))
        # Constant and repeated modifiers can differ between samples, and drop out as aliased.
        modifiers = np.hstack(
            [s.instruments[:0] if s.modifiers is None else s.modifiers for s in both]
        )
        design = with_intercept(
            instruments, products(instruments, modifiers), np.hstack([s.adjustment for s in both])
        )
        offset = sample.size - fitted_on.n
        own, means = design[:, offset:], []
        if offset and len(independent(own @ own.T)) < len(own):
            raise EstimationError(
                "A term that varies in the main data is constant or collinear in first_stage_data, "
                "so the exposure cannot be predicted. Remove the term, or merge its rare levels."
            )
        for name, values in zip(sample.names.exposure, fitted_on.exposure, strict=True):
            if self.model == "linear":
                model = least_squares(values, own, fitted_on.weights)
                means.append(model.predict(design[:, : sample.n], offset))
                continue
            low, gap = values.min(), np.ptp(values)
            model = logistic((values > low).astype(float), own, fitted_on.weights, name)
            chance = model.predict(design[:, : sample.n], offset)
            means.append(chance.chained(low + gap * chance.value, gap))
        return means

    def _regressors(self, mean: Array, interaction: bool) -> list[_Regressor]:
        sample, names = self._sample, self._sample.names
        factors = sample.modified(np.ones((len(mean), 1)))
        effects = list(zip(names.effects, sample.source, factors, strict=True))
        if not self._control:
            return [_Regressor(name, mean[j] * factor, j, factor) for name, j, factor in effects]
        residual = sample.exposure - mean
        # Under perfect compliance the residual is rounding error.
        residual[np.ptp(residual, axis=1) < 1e-9 * np.ptp(sample.exposure, axis=1)] = 0.0
        regressors = [_Regressor(name, sample.exposure[j] * factor) for name, j, factor in effects]
        for name, j, factor in effects:
            regressors.append(_Regressor(f"residual({name})", residual[j] * factor, j, -factor))
        for j, name in enumerate(names.exposure if interaction else ()):
            if len(names.instruments) == 1:
                partner, values = names.instruments[0], sample.instruments[0]
                slope = -values
            else:
                partner, values, slope = f"fitted({name})", mean[j], residual[j] - mean[j]
            regressors.append(
                _Regressor(f"residual({name}):{partner}", residual[j] * values, j, slope)
            )
        return regressors

    def influence(self, fitted: HazardScore) -> Array:
        """The influences, through both stages, on the unscaled coefficients of a fit."""
        influence = np.zeros((len(self.scale), self._sample.size))
        fitted.pull(np.diag(1 / self.scale), self.generated, influence)
        return influence

    def describe(self) -> list[str]:
        notes = [f"The first stage is {self.model}."]
        if self.dropped:
            notes.append(
                f"Left out, being zero or equal to other terms here: {', '.join(self.dropped)}."
            )
        return notes

    def at(self, exposure: Array) -> tuple[Array, list[GeneratedRegressors]]:
        """The design had everyone had this exposure, and its rows that still rest on M."""
        p = len(self._sample.source)
        design = self.design.copy()
        design[:p] = self._sample.modified(exposure[:, None]) - self.centre[:p, None]
        design[:p] /= self.scale[:p, None]
        return design, self.generated if self._control else []
