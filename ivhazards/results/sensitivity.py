"""How a two-stage estimate changes if the instrument has a direct effect on the outcome."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .. import checks
from ..errors import EstimationError, OptionError
from ..inference.variance import covariance, critical_value
from ..numerics.arrays import Array, centred, rms
from ..report import numbers, plots
from ..report.summary import Remarks, Summary
from ..specification import Specification
from .base import Result, limits, wald_frame, wald_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Sensitivity(Result):
    """The estimate under each assumed direct effect of the instrument, on the scale of `coef`."""

    def __init__(
        self,
        model: Specification,
        direct_effect: Any,
        instrument: str | None,
        term: int,
        level: float,
        ratio: bool,
    ) -> None:
        sample, names = model.sample, model.sample.names
        if not model.method.two_stage:
            raise OptionError(
                'sensitivity() is for the two-stage fits. Use method="2sps" or "2sri".'
            )
        if instrument is None and len(names.instruments) == 1:
            instrument = names.instruments[0]
        self._instrument = checks.one_of("instrument", instrument, names.instruments)
        self._term, self._level, self._ratio = names.effects[term], checks.confidence(level), ratio
        self._assumed = checks.numbers("direct_effect", direct_effect)
        values = centred(sample.instruments[names.instruments.index(self._instrument)])

        @cache
        def refit(direct: float) -> tuple[float, float]:
            fit = model.estimate(offset=direct * values)
            return fit.coef[term], np.sqrt(covariance(fit.influence[[term]], sample.units)[0, 0])

        self._estimate, self._se = np.array([refit(direct) for direct in self._assumed]).T
        # One standard error's worth of effect, carried by the instrument, sets the first step.
        exposure = (sample.first_stage_sample or sample).effects[term]
        step = 1e-3 * refit(0.0)[1] * float(rms(centred(exposure)) / rms(values))
        self._tipping = _tipping_point(refit, critical_value(self._level), step)

    @property
    def tipping_point(self) -> float:
        """The direct effect at which the interval reaches the null.

        It is 0 if the interval holds the null already, and NaN if no direct effect takes it there.
        """
        return self._tipping

    def tidy(self, *, exponentiate: bool = False) -> pd.DataFrame:
        """One row per `direct_effect`, with the columns of a fit's `tidy()`."""
        frame = wald_frame(self._estimate, self._se, self._level, exponentiate)
        frame.insert(0, "term", self._term)
        frame.insert(0, "direct_effect", self._assumed.copy())
        return frame

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the estimate and its limits against the direct effect."""
        order = np.argsort(self._assumed)
        shown: Array = limits(self._estimate, self._se, self._level)[:, order]
        scale = "Log hazard ratio" if self._ratio else "Hazard difference"
        x = f"Assumed direct effect of {self._instrument} ({scale.lower()})"
        labels = x, f"{scale} for {self._term}", numbers.percent(self._level)
        return plots.sensitivity(ax, self._assumed[order], shown, self._tipping, labels)

    def _report(self) -> Summary:
        hazard = "log hazard" if self._ratio else "hazard"
        heading = (
            f"Effect of {self._term}, if a unit of {self._instrument} adds this to the {hazard}"
        )
        # An evenly spaced grid misses 0 by a rounding error.
        size = np.abs(self._assumed)
        labels = [f"{a:.4g}" for a in np.where(size < 1e-12 * size.max(), 0, self._assumed)]
        table = wald_table(heading, labels, self._estimate, self._se, self._level, self._ratio)
        if self._tipping == 0:
            remark = "The interval holds the null even with no direct effect."
        elif np.isnan(self._tipping):
            remark = "No direct effect was found at which the interval reaches the null."
        else:
            tipping = numbers.number(self._tipping)
            remark = f"The interval reaches the null at a direct effect of {tipping}."
        return Summary(
            "Sensitivity to a direct effect of the instrument", [table, Remarks("", [remark])]
        )


def _tipping_point(refit: Callable[[float], tuple[float, float]], z: float, step: float) -> float:
    sign = np.sign(refit(0.0)[0])

    def margin(direct: float) -> float:
        estimate, se = refit(direct)
        return sign * estimate - z * se

    if margin(0.0) <= 0:
        return 0.0
    slope = sign * (refit(step)[0] - refit(0.0)[0]) / step
    try:
        for reach in -margin(0.0) / slope * 1.1 * 2.0 ** np.arange(8) if slope else ():
            if margin(reach) <= 0:
                return float(brentq(margin, 0.0, reach, xtol=1e-9 * abs(reach)))
    except EstimationError:
        return np.nan
    return np.nan
