"""The result of `ivcox`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .. import checks
from ..errors import OptionError
from ..estimators.cox.marginal import VaryingMarginal, WeightedCounts
from ..estimators.cox.structural import StructuralCox
from ..inference.variance import covariance, critical_value, gaussian_draws, quadratic_form
from ..numerics.arrays import thin
from ..report import numbers, plots
from .base import by_term, curve_frame, exponentiated, limits
from .fit import Fit
from .hypotheses import ChiSquaredTest, HypothesisTest, ProcessTest, resampling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CoxFit(Fit):
    """An estimated hazard ratio. `coef` is its logarithm."""

    _ratio = True

    @property
    def hazard_ratio(self) -> pd.Series:
        """The exponential of `coef`."""
        return self._series(exponentiated(self._coef), "hazard_ratio")

    @property
    def at(self) -> float | None:
        """The time at which g's equation is solved. It is None for the other methods."""
        return self._chosen.get("at")

    @property
    def _varying(self) -> bool:
        return "time_basis" in self._model.options

    def profile(self, *, level: float = 0.95) -> pd.DataFrame:
        """The log hazard ratio over time: `estimate, se, lower, upper`.

        For g, each row solves the equation at one candidate time, and is NaN if there is no root.
        With several effects the index is (term, time). With `time_basis`, it is the fitted curve.
        """
        estimator, z = self._estimator, critical_value(checks.confidence(level))
        if isinstance(estimator, StructuralCox):
            times, (estimate, se) = estimator.candidates, estimator.profile
        elif isinstance(estimator, VaryingMarginal):
            times = estimator.times[thin(len(estimator.times), 2000)]
            basis = np.column_stack([np.ones(len(times)), estimator.time_basis(times)])
            estimate, se = basis @ self._coef, np.sqrt((basis @ self._vcov * basis).sum(axis=1))
        else:
            raise OptionError('profile() needs method="g", or method="marginal" with a time_basis.')
        index = by_term(self._effects, pd.Index(times.copy(), name="time"))
        return curve_frame(index, estimate, se, z * se)

    def test_fit(
        self, max_time: float | None = None, *, n_resamples: int = 1000, seed: int = 0
    ) -> ProcessTest:
        """Test g's model: at the estimate, its equation should hold at every time.

        The process is eq. 5.2 of Martinussen et al. (2019), up to `max_time` or by default `at`.
        """
        estimator = self._estimator
        if not isinstance(estimator, StructuralCox):
            raise OptionError('test_fit() checks the structural Cox model. Use method="g".')
        until = estimator.at if max_time is None else checks.time_point("max_time", max_time)
        times, values, influence = estimator.fit_process(until)
        variance = covariance(influence.reshape(values.size, -1), self._model.sample.units)
        drawn = gaussian_draws(variance, *resampling(n_resamples, seed)).reshape(*values.shape, -1)
        null = (
            f"One hazard ratio holds at every time up to {min(until, estimator.candidates[-1]):g}."
        )
        return self._labelled(
            ProcessTest("Structural Cox model", null, "Estimating function", times, values, drawn)
        )

    def test_constant_effect(self) -> ChiSquaredTest:
        """The Wald test that the terms of `time_basis` are all 0."""
        if not self._varying:
            raise OptionError(
                'This test needs method="marginal" with a time_basis, such as "t". '
                'For method="g", use test_fit().'
            )
        statistic = quadratic_form(self._coef[1:], self._vcov[1:, 1:])
        null = "The marginal hazard ratio is constant over time."
        return self._labelled(
            ChiSquaredTest("Constant hazard ratio", null, statistic, len(self._coef) - 1)
        )

    def baseline_hazard(self) -> pd.Series:
        """The marginal model's cumulative hazard at exposure 0, indexed by the event times.

        Some weights are negative, so it can fall in places. It ends where a group's weighted risk
        set runs out. `predict_survival(0)` gives limits.
        """
        if not isinstance(self._estimator, WeightedCounts):
            raise OptionError('baseline_hazard() needs method="marginal". Try predict_survival(0).')
        times, hazard = self._estimator.baseline_hazard()
        return pd.Series(hazard, pd.Index(times, name="time"), name="cumulative_hazard")

    def plot(self, *, ax: Axes | None = None, term: str | None = None, level: float = 0.95) -> Axes:
        """Draw the hazard ratio: across times for g and with `time_basis`, or else as intervals."""
        j, percent = self._term(term), numbers.percent(checks.confidence(level))
        shown = exponentiated(limits(self._coef, self._se, level))
        if self.at is None and not self._varying:
            rows = list(range(len(self._effects))) if term is None else [j]
            labels, axis = [self._effects[row] for row in rows], f"Hazard ratio ({percent} CI)"
            return plots.forest(ax, labels, shown[:, rows], [True] * len(rows), axis, True)
        frame = self.profile(level=level)
        frame = frame.loc[self._effects[j]] if len(self._effects) > 1 else frame
        curve = exponentiated(frame[["estimate", "lower", "upper"]].to_numpy().T.clip(-50, 50))
        chosen = None if self.at is None else (self.at, shown[:, j])
        axis = "Time" if self._varying else "Time at which the equation is solved"
        times = frame.index.to_numpy()
        return plots.ratio_over_time(ax, times, curve, chosen, (axis, self._effects[j], percent))

    def _window(self) -> list[tuple[str, str]]:
        if self.at is None:
            return []
        at = self._model.options.get("at", "optimal")
        how = {"optimal": ", where the variance is least", "all": ", the end of eq. 5.1's integral"}
        return [("Solved at", f"time {self.at:g}{how.get(at, '')}")]

    def _tests(self, n_resamples: int, seed: int) -> list[Callable[[], HypothesisTest]]:
        return [self.test_constant_effect] if self._varying else []
