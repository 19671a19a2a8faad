"""Predictor substitution, or 2SPS (Tchetgen Tchetgen et al. 2015).

The outcome is regressed on (M, L), where M is the fitted mean of X given G and L. That estimates
the effect given the confounders, if it is the same for everyone and X - M is independent of G. A
hazard ratio also needs a rare outcome.

>>> from ivhazards import datasets, ivaalen
>>> formula = "Surv(time, status) ~ diabetes | risk_score + age"
>>> list(ivaalen(formula, datasets.load_hrs(), method="2sps").coef.index)  # synthetic data
['diabetes', 'age']
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...errors import EstimationError
from ...numerics.arrays import ROUNDING, Array
from ..base import Estimator
from ..capabilities import Curves
from ..diagnostics import MATTERS
from .additive import AdditiveTwoStage
from .control_function import AdditiveControlFunction, CoxControlFunction
from .cox import CoxTwoStage
from .second_stage import Regressor, SecondStage


class Substitution(SecondStage):
    curve_notes = (
        "Predictor substitution leaves the effect of the exposure's unexplained part in "
        'the baseline, which shifts the curves. method="2sri" avoids that.',
    )

    def regressors(self, mean: Array) -> list[Regressor]:
        return [Regressor(name, mean[j] * m, j, slope=m) for name, j, m in self.effects()]


class Shifted(Estimator, Curves):
    """Substitution's curves are shifted, by about their distance from the control function's."""

    control_function: ClassVar[type[Estimator]]
    shows: ClassVar[str] = "survival"  # the method that gives the curves
    _second: SecondStage

    def curve_cautions(self, exposures: Array, time: float, values: Array, se: Array) -> list[str]:
        shifted = f"Predictor substitution shifts the {self.shows} curves"
        if not len(self.sample.exposure):
            return [f"{shifted}, by an amount that is unknown without each subject's exposure."]
        options = {**self.account.chosen, "first_stage": self._second.first_stage}
        try:
            curve = getattr(
                self.control_function(self.sample, self.nuisance, **options), self.shows
            )
            gap = np.abs(values - [curve(x, np.array([time]))[0][0] for x in exposures])
        except EstimationError as error:
            return [f'{shifted}, and method="2sri" cannot show how far: {error}']
        if not (gap > MATTERS * se + ROUNDING).any():
            return []
        return [f'{shifted}, here by about {gap.max():.2g} at time {time:.4g}. Use method="2sri".']


class AdditiveSubstitution(Shifted, AdditiveTwoStage):
    second_stage, control_function = Substitution, AdditiveControlFunction


class CoxSubstitution(Shifted, CoxTwoStage):
    second_stage, control_function = Substitution, CoxControlFunction
