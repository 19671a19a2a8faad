"""What every fitted model offers."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from .. import checks
from ..errors import (
    EstimationError,
    OptionError,
    UnstableEstimateWarning,
    WeakInstrumentWarning,
    warn,
)
from ..estimators.base import Estimator, NoRoot
from ..formula import Roles
from ..formula.messages import count
from ..inference.inversion import Scores, scan, smallest_statistic
from ..inference.variance import covariance
from ..numerics.arrays import centred, rms
from ..report.summary import Block, Facts, Remarks, Summary, Table
from ..specification import SYNTHETIC, Specification
from .base import Estimates, Result, wald_table
from .confidence_set import ConfidenceSet
from .description import describe, standing_cautions
from .first_stage import FirstStage
from .hypotheses import ChiSquaredTest, HypothesisTest
from .resampling import Bootstrap, Jackknife, Refit
from .sensitivity import Sensitivity
from .survival import SurvivalCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Result = TypeVar("_Result", bound=Result)
_CHOSEN_TIME = (
    "Choosing the time of least variance narrows intervals too much when the instrument is weak, "
    "the robust set a little and the Wald interval a lot. Fix at= in advance."
)


class Fit(Estimates):
    """A fitted instrumental-variable model.

    It is immutable, and holds a copy of its data. Pickle it to pass it between processes, not to
    store it: a pickle need not open in another release.
    """

    _ratio: bool
    _transient: tuple[str, ...] = ("_estimator",)

    def __init__(self, model: Specification) -> None:
        self._model = model
        self._first_stage = FirstStage(model.sample)
        self._data_cautions = [*model.design.warnings, *standing_cautions(model)]
        for caution in self._data_cautions:
            warn(caution)
        if weak := self._weak_instrument():
            warn(weak, WeakInstrumentWarning)
        try:
            estimator = self._estimator
        except NoRoot as failure:
            raise self._without_root(failure) from None
        self._index = pd.Index(estimator.names, name="term")
        self._coef, self._vcov = estimator.coef, covariance(estimator.influence, model.sample.units)
        if not (np.isfinite(self._coef).all() and np.isfinite(self._vcov).all()):
            raise EstimationError(
                "The estimate or its variance overflows. The instrument may be too weak, or a "
                "variable may have extreme values. End the analysis earlier, or transform it."
            )
        self._chosen, self._notes, self._cautions = (
            estimator.chosen,
            estimator.notes,
            estimator.cautions,
        )
        for caution in self._cautions:
            warn(caution, UnstableEstimateWarning)

    @cached_property
    def _estimator(self) -> Estimator:
        return self._model.estimate()

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._model.sample.n

    @property
    def n_events(self) -> int:
        """The number of events in those rows, within the window or not."""
        return int(self._model.sample.event.sum())

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._model.design.n_dropped

    @property
    def roles(self) -> Roles:
        """The names of the terms: `.exposure`, `.instruments` and `.covariates`."""
        return self._model.design.roles

    @property
    def first_stage(self) -> FirstStage:
        """The instruments' strength."""
        return self._first_stage

    @property
    def _effects(self) -> tuple[str, ...]:
        return self._model.sample.names.effects

    def _term(self, term: str | None) -> int:
        return (
            0 if term is None else self._effects.index(checks.one_of("term", term, self._effects))
        )

    def _labelled(self, result: _Result) -> _Result:
        """A result of this fit, which says so too if the data are synthetic."""
        if SYNTHETIC in self._model.design.notes:
            result._footnotes += (SYNTHETIC,)
        return result

    def _refit(self) -> Refit:
        model = self._model
        options = {**model.options, **self._chosen}
        return Refit(model.method.estimator, options, model.sample, tuple(self._index))

    def bootstrap(self, n: int = 1000, *, seed: int = 0, n_jobs: int = 1) -> Bootstrap:
        """Refit every stage on `n` resamples of the subjects, or of the clusters if there are any.

        `max_time` and `at` stay as they are in this fit. `n_jobs` is joblib's, and doesn't change
        the resamples.
        """
        return self._labelled(Bootstrap(self._refit(), self.coef, n, seed, n_jobs))

    def jackknife(self, *, max_groups: int = 1000, seed: int = 0, n_jobs: int = 1) -> Jackknife:
        """Refit every stage without each subject in turn, or each cluster if there are any.

        With more than `max_groups` of them, they are dealt into that many random groups and each
        group is left out in turn, which keeps the time linear in the rows.
        """
        return self._labelled(Jackknife(self._refit(), self.coef, max_groups, seed, n_jobs))

    def robust_confint(self, *, level: float = 0.95) -> ConfidenceSet:
        """The effects that a score test does not reject, which is valid for weak instruments.

        For `ivaalen` it is the set for a constant hazard difference, whichever method was fitted.
        """
        scores = self._estimator.scores()
        return self._invert(scores, checks.confidence(level), self._coef[0], self._se[0])

    def _invert(self, scores: Scores, level: float, estimate: float, se: float) -> ConfidenceSet:
        sample = self._model.sample
        if len(self._effects) > 1:
            raise OptionError(
                "robust_confint() is for a single effect. Fit one exposure at a time, or each "
                "level of a modifier on its own."
            )
        unit = 1 / float(rms(centred(sample.effects[0])) * self._time_unit())
        found = scan(scores, sample.units, estimate, se, unit)
        result = ConfidenceSet(found, level, self._effects[0], self._ratio)
        if self._time_was_chosen:
            result._footnotes = (_CHOSEN_TIME,)
        return self._labelled(result)

    def _without_root(self, failure: NoRoot) -> EstimationError:
        """The error, with what the score test can still say."""
        try:
            found = self._invert(failure.scores, 0.95, 0.0, 0.0)
        except (OptionError, EstimationError):
            return EstimationError(str(failure))
        error = EstimationError(
            f"{failure} The score test's 95% set for the hazard ratio is {found._text(True)}."
        )
        error.confidence_set = found
        return error

    def test_overidentification(self) -> ChiSquaredTest:
        """Test that several instruments agree on one effect: the score statistic's minimum."""
        sample, p = self._model.sample, len(self._effects)
        if len(sample.names.instruments) <= len(sample.names.exposure):
            raise OptionError(
                "The overidentification test needs more instruments than exposures. "
                "Name them all in iv(), as in x | iv(z1 + z2) + age."
            )
        scores = self._estimator.scores()
        statistic = smallest_statistic(scores, sample.units, self._coef[:p], self._se[:p])
        effect = "hazard ratio" if self._ratio else "constant hazard difference"
        null = f"Every instrument is valid, and all identify the same {effect}."
        return self._labelled(
            ChiSquaredTest("Overidentification", null, statistic, len(scores(np.zeros(p))[0]) - p)
        )

    def predict_survival(
        self, exposure: Any, times: Any = None, *, level: float = 0.95
    ) -> SurvivalCurves:
        """Survival had everyone's exposure been each given value.

        Parameters
        ----------
        exposure
            A value or a list of them, on the scale of the formula's term; levels for a factor.
            With several exposures, a dict of such lists by name, which gives every combination.
        times
            By default, 51 evenly spaced times.
        """
        return self._labelled(SurvivalCurves(self._model, self._estimator, exposure, times, level))

    def sensitivity(
        self,
        direct_effect: Any,
        *,
        instrument: str | None = None,
        term: str | None = None,
        level: float = 0.95,
    ) -> Sensitivity:
        """Refit a two-stage model under each assumed direct effect of the instrument.

        A direct effect a adds a times the instrument to the hazard, or for `ivcox` to its
        logarithm. With several instruments, name one. `term` is by default the first effect.
        """
        return self._labelled(
            Sensitivity(
                self._model, direct_effect, instrument, self._term(term), level, self._ratio
            )
        )

    @abstractmethod
    def plot(self, *, ax: Axes | None = None) -> Axes: ...

    @property
    def _time_was_chosen(self) -> bool:
        model = self._model
        return "at" in model.method.options and model.options.get("at", "optimal") == "optimal"

    def _time_unit(self) -> float:
        """A typical time, for effects that are rates."""
        return 1.0

    @abstractmethod
    def _window(self) -> list[tuple[str, str]]: ...

    @abstractmethod
    def _tests(self, n_resamples: int, seed: int) -> list[Callable[[], HypothesisTest]]: ...

    def _further_remarks(self) -> tuple[list[str], list[str]]:
        """Notes and cautions that only the full summary works out."""
        return [], []

    def _weak_instrument(self) -> str | None:
        weakness = self._first_stage._weakness()
        if weakness is None:
            return None
        remedy = "robust_confint() gives a set that stays valid"
        if not self._model.method.score_test:
            remedy = f'With method="g", {remedy}'
        elif len(self._effects) > 1:
            remedy = f"For one effect at a time, {remedy}"
        return (
            f"The instrument is weak ({weakness}, below 10), so the estimate may be biased and its "
            f"Wald interval misleading. {remedy}."
        ) + f" {_CHOSEN_TIME}" * self._time_was_chosen

    def _all_cautions(self) -> list[str]:
        cautions = [*filter(None, [self._weak_instrument()]), *self._cautions, *self._data_cautions]
        if self._model.method.rare_outcome:
            cautions.append(
                "Two-stage Cox estimates are approximations for a rare outcome. Here "
                f"{self.n_events / self.nobs:.1%} of the subjects had the event."
            )
        return cautions

    def _effect_table(self, level: float, rows: slice, heading: str) -> Table:
        labels = list(self._index[rows])
        return wald_table(heading, labels, self._coef[rows], self._se[rows], level, self._ratio)

    def _reported(self) -> slice:
        """The coefficients that are causal effects."""
        return slice(0, len(self._effects) if self._model.method.two_stage else len(self._coef))

    def _report(self) -> Summary:
        method = self._model.method
        facts = Facts([*describe(self._model), *self._window(), self._first_stage._fact()])
        table = self._effect_table(0.95, self._reported(), method.estimand)
        remarks = (
            Remarks("Cautions", self._all_cautions()),
            Remarks("Notes", self._model.design.notes),
        )
        return Summary(method.title, [facts, table, *remarks])

    def summary(self, *, level: float = 0.95, n_resamples: int = 1000, seed: int = 0) -> Summary:
        """The full report: roles, counts, the effect, instrument strength, tests and cautions."""
        model, names, reported = self._model, self._model.sample.names, self._reported()
        blocks: list[Block] = [Facts([*describe(model), *self._window()])]
        blocks.append(self._effect_table(level, reported, model.method.estimand))
        notes, cautions = [*self._notes, *model.design.notes], self._all_cautions()
        if self._weak_instrument():
            try:
                robust = self.robust_confint(level=level)
                blocks.append(Facts(robust._lines()[:1], robust._title()))
            except (OptionError, EstimationError) as error:
                notes.append(f"No weak-instrument set: {error}")
        if reported.stop < len(self._coef):
            heading = "Other second-stage terms, which are not causal effects"
            blocks.append(self._effect_table(level, slice(reported.stop, None), heading))
        blocks += self._first_stage._tables()
        tests, rows = self._tests(n_resamples, seed), []
        if len(names.instruments) > len(names.exposure) and model.method.score_test:
            tests.append(self.test_overidentification)
        for test in tests:
            try:
                rows.append(test()._row())
            except (OptionError, EstimationError) as error:
                notes.append(f"A test is left out: {error}")
        if rows:
            drawn = any("supremum" in row[0] for row in rows)
            heading = f"Tests ({count(n_resamples, 'resample')})" if drawn else "Tests"
            blocks.append(Table(heading, ["", "Statistic", "p"], rows))
        further = self._further_remarks()
        blocks.append(Remarks("Cautions", cautions + further[1]))
        blocks.append(Remarks("Notes", list(dict.fromkeys(notes + further[0]))))
        return Summary(model.method.title, blocks)

    def print(self) -> None:
        """Print the summary."""
        print(self.summary())
