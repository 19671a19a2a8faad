"""What every fitted model offers."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import pandas as pd

from .. import checks
from ..caching import cached
from ..errors import (
    EstimationError,
    OptionError,
    UnstableEstimateWarning,
    WeakInstrumentWarning,
    warn,
)
from ..estimators.base import Estimator, NoRoot
from ..estimators.capabilities import (
    Capability,
    Curves,
    DirectEffect,
    Incidence,
    ScoreTest,
    Survival,
)
from ..formula import Roles
from ..inference.inversion import Scores, scan, smallest_statistic
from ..inference.resampling import MOST_REPLICATES, Resampler
from ..inference.sensitivity import tipping_point
from ..inference.uncertainty import uncertainty
from ..inference.variance import covariance, critical_value
from ..nuisance.models import NuisanceModels
from ..numerics.arrays import Array, centred, rms
from ..report import numbers, plots
from ..report.summary import Block, Facts, Remarks, Summary, Table
from ..specification import SYNTHETIC, Specification
from ..wording import count
from .base import Result, limits, wald_table
from .confidence_set import ConfidenceSet
from .description import check_groups, describe, standing_cautions
from .first_stage import FirstStage
from .hypotheses import ChiSquaredTest, HypothesisTest
from .resampling import Bootstrap, Jackknife
from .review import ReviewChecks
from .sensitivity import Sensitivity
from .survival import IncidenceCurves, SurvivalCurves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_Result = TypeVar("_Result", bound=Result)


class Fit(ReviewChecks):
    """A fitted instrumental-variable model.

    It is immutable, and holds a copy of its data. Pickle it to pass it between processes, not to
    store it: a pickle need not open in another release.
    """

    _transient: tuple[str, ...] = ("_estimator", "_nuisance")

    def __init__(
        self, specification: Specification, nuisance: NuisanceModels | None = None
    ) -> None:
        self._specification, self._sample = specification, specification.sample
        self._nuisance = nuisance or self._nuisance
        self._first_stage = FirstStage(self._sample, self._nuisance.strength)
        self._data_cautions = standing_cautions(specification) + check_groups(
            self._sample, self._scale
        )
        for caution in self._data_cautions:
            warn(caution)
        if weak := self._weak_instrument():
            warn(weak, WeakInstrumentWarning)
        estimator = self._solved()
        self._index, self._account = pd.Index(estimator.names, name="term"), estimator.account
        for caution in self._account.cautions:
            warn(caution, UnstableEstimateWarning)
        self._refit = specification.refit(estimator)
        self._uncertainty = uncertainty(specification.variance, self._sample, self._refit)
        self._coef, self._vcov, self._df = estimator.coef, self._covariance(), self._uncertainty.df
        for caution in self._uncertainty.cautions():
            warn(caution)
        for caution in estimator.diagnose(self._se):
            self._account.cautions.append(caution)
            warn(caution, UnstableEstimateWarning)

    def _solved(self) -> Estimator:
        try:
            return self._estimator
        except NoRoot as failure:
            error = self._without_root(failure)
        # Raised out here, it has no hold on the failed estimator, which Dask would try to pickle.
        raise error

    @cached
    def _nuisance(self) -> NuisanceModels:
        return NuisanceModels(self._sample)

    @cached
    def _estimator(self) -> Estimator:
        return self._specification.estimate(self._nuisance)

    def _can(self, capability: type[Capability]) -> bool:
        return issubclass(self._specification.method.estimator, capability)

    def _covariance(self) -> Array:
        deviations = self._uncertainty.deviations(
            lambda: self._estimator.influence, self._refit.coef
        )
        vcov = deviations @ deviations.T
        if not (np.isfinite(self._estimator.coef).all() and np.isfinite(vcov).all()):
            raise EstimationError(
                "The estimate or its variance overflows. The instrument may be too weak, or a "
                "variable may have extreme values. End the analysis earlier, or transform it."
            )
        if (unknown := self._account.without_se) is not None:
            vcov[unknown], vcov[:, unknown] = np.nan, np.nan
        return vcov

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return self._sample.n

    @property
    def n_events(self) -> int:
        """The number of events in those rows, within the window or not."""
        return int(self._sample.outcome.event.sum())

    @property
    def n_dropped(self) -> int:
        """The number of rows left out for missing values."""
        return self._specification.design.n_dropped

    @property
    def roles(self) -> Roles:
        """The names of the terms: `.exposure`, `.instruments` and `.covariates`."""
        return self._specification.design.roles

    @property
    def first_stage(self) -> FirstStage:
        """The instruments' strength."""
        return self._first_stage

    @property
    def _effects(self) -> tuple[str, ...]:
        return self._sample.names.effects

    def _term(self, term: str | None) -> int:
        return (
            0 if term is None else self._effects.index(checks.one_of("term", term, self._effects))
        )

    def _time(self, name: str, value: Any) -> float:
        """A time that the user gave, or the observed one that it ties with."""
        return float(self._sample.outcome.tied(checks.time_point(name, value)))

    def _labelled(self, result: _Result) -> _Result:
        """A result of this fit, which says so too if the data are synthetic."""
        if SYNTHETIC in self._specification.design.notes:
            result._footnotes += (SYNTHETIC,)
        return result

    def _resampler(self) -> Resampler:
        return Resampler(self._refit.replicate, self._sample)

    @property
    def _unit(self) -> str:
        return "subject" if self._sample.cluster is None else "cluster"

    def bootstrap(self, n: int = 1000, *, seed: int = 0, n_jobs: int = 1) -> Bootstrap:
        """Refit every stage on `n` resamples of the subjects, or of the clusters if there are any.

        `max_time` and `at` stay as they are in this fit. `n_jobs` is joblib's, and doesn't change
        the resamples.
        """
        n, seed = checks.whole("n", n, 2, MOST_REPLICATES), checks.whole("seed", seed, 0)
        found = self._resampler().bootstrap(n, seed, checks.workers(n_jobs))
        remark = f"{self._unit.title()}s are drawn; limits are percentiles."
        return self._labelled(Bootstrap(self.coef, found, remark))

    def jackknife(self, *, max_groups: int = 1000, seed: int = 0, n_jobs: int = 1) -> Jackknife:
        """Refit every stage without each subject in turn, or each cluster if there are any.

        With more than `max_groups` of them, they are dealt into that many random groups and each
        group is left out in turn, which keeps the time linear in the rows.
        """
        most, resampler = checks.whole("max_groups", max_groups, 2), self._resampler()
        found = resampler.jackknife(most, checks.whole("seed", seed, 0), checks.workers(n_jobs))
        left_out = self._unit if max(resampler.sizes) <= most else f"random group of {self._unit}s"
        remark = f"Each replicate leaves out one {left_out}."
        return self._labelled(Jackknife(self.coef, found, remark, self._df))

    def robust_confint(self, *, level: float = 0.95) -> ConfidenceSet:
        """The effects that a score test does not reject, which is valid for weak instruments.

        For `ivaalen` it is the set for a constant hazard difference, whichever method was fitted.
        """
        test = self._estimator.require(ScoreTest)
        found = self._invert(test.scores(), checks.confidence(level), self._coef[0], self._se[0])
        found._footnotes = (*test.score_notes, *found._footnotes)
        return found

    def _invert(self, scores: Scores, level: float, estimate: float, se: float) -> ConfidenceSet:
        sample = self._sample
        if len(self._effects) > 1:
            raise OptionError(
                "robust_confint() is for a single effect. Fit one exposure at a time, or each "
                "level of a modifier on its own."
            )
        unit = 1 / float(rms(centred(sample.effects[0])) * self._time_unit())
        reach = getattr(self._specification.method.estimator, "score_reach", np.inf)
        found = scan(scores, sample.units, estimate, se, unit, reach)
        return self._labelled(ConfidenceSet(found, level, self._effects[0], self._scale))

    def _without_root(self, failure: NoRoot) -> EstimationError:
        """The error, with what the score test can still say."""
        try:
            found = self._invert(failure.scores, 0.95, 0.0, 0.0)
        except (OptionError, EstimationError):
            return EstimationError(str(failure))
        name = self._scale.name.lower()
        error = EstimationError(
            f"{failure} The score test's 95% set for the {name} is {found._text()}."
        )
        error.confidence_set = found
        return error

    def test_overidentification(self) -> ChiSquaredTest:
        """Test that several instruments agree on one effect: the score statistic's minimum."""
        sample, p = self._sample, len(self._effects)
        if len(sample.names.instruments) <= len(sample.names.exposure):
            raise OptionError(
                "The overidentification test needs more instruments than exposures. "
                "Name them all in iv(), as in x | iv(z1 + z2) + age."
            )
        scores = self._estimator.require(ScoreTest).scores()
        statistic = smallest_statistic(scores, sample.units, self._coef[:p], self._se[:p])
        effect = self._scale.name.lower()
        null = f"Every instrument is valid, and all identify the same constant {effect}."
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
        return self._curves(SurvivalCurves, Survival, exposure, times, level)

    def predict_incidence(
        self, exposure: Any, times: Any = None, *, level: float = 0.95
    ) -> SurvivalCurves:
        """The event's cumulative incidence, given `competing=`. See `predict_survival`."""
        return self._curves(IncidenceCurves, Incidence, exposure, times, level)

    def _curves(
        self, result: type[SurvivalCurves], capability: type[Curves], *asked: Any
    ) -> SurvivalCurves:
        model = self._estimator.require(capability)
        curves = result._predicted(model, self._specification, self._uncertainty, *asked)
        return self._labelled(curves)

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
        self._estimator.require(DirectEffect)
        sample, names, j = self._sample, self._sample.names.instruments, self._term(term)
        if instrument is None and len(names) == 1:
            instrument = names[0]
        instrument, level = checks.one_of("instrument", instrument, names), checks.confidence(level)
        assumed = checks.numbers("direct_effect", direct_effect)
        values = centred(sample.instruments[names.index(instrument)])

        @cache
        def sandwich(direct: float) -> tuple[float, float]:
            fit = self._specification.estimate(self._nuisance, offset=direct * values)
            return fit.coef[j], np.sqrt(covariance(fit.influence[[j]], sample.units)[0, 0])

        def refit(direct: float) -> tuple[float, float]:
            # The fit's own standard error may be the jackknife's, which sets the scale.
            estimate, se = sandwich(direct)
            return estimate, se * self._se[j] / sandwich(0.0)[1]

        estimates = np.array([refit(direct) for direct in assumed]).T
        # A small part of a standard error's worth of effect, carried by the instrument.
        exposure = centred(sample.with_exposure.effects[j])
        step = 1e-3 * self._se[j] * float(rms(exposure) / rms(values))
        tipping = tipping_point(refit, critical_value(level, self._df), step)
        labels = instrument, self._effects[j]
        return self._labelled(
            Sensitivity(assumed, estimates, tipping, labels, level, self._scale, self._df)
        )

    def plot(self, *, ax: Axes | None = None, term: str | None = None, level: float = 0.95) -> Axes:
        """Draw the effects as intervals."""
        rows = list(range(len(self._effects))) if term is None else [self._term(term)]
        shown = self._scale.limits(limits(self._coef, self._se, level, self._df))[:, rows]
        axis = f"{self._scale.name} ({numbers.percent(level)} CI)"
        labels = [self._effects[row] for row in rows]
        return plots.forest(ax, labels, shown, [True] * len(rows), axis, self._scale.is_ratio)

    def _time_unit(self) -> float:
        """A typical time, for effects that are rates."""
        return 1.0

    def _tests(self, n_resamples: int, seed: int) -> list[Callable[[], HypothesisTest]]:
        """The tests that the summary shows."""
        return []

    def _further_remarks(self) -> tuple[list[str], list[str]]:
        """Notes and cautions that only the full summary works out."""
        return [], []

    def _weak_instrument(self) -> str | None:
        weakness = self._first_stage._weakness()
        if weakness is None:
            return None
        remedy = "robust_confint() gives a set that stays valid"
        if not self._can(ScoreTest):
            remedy = f'With method="g", {remedy}'
        elif len(self._effects) > 1:
            remedy = f"For one effect at a time, {remedy}"
        return (
            f"The instrument is weak ({weakness}, below 10), so the estimate may be biased and its "
            f"Wald interval misleading. {remedy}."
        )

    def _all_cautions(self) -> list[str]:
        weak, account = filter(None, [self._weak_instrument()]), self._account
        return [
            *weak,
            *account.cautions,
            *self._data_cautions,
            *self._uncertainty.cautions(),
            *account.caveats,
        ]

    def _standing_notes(self) -> list[str]:
        return [*self._uncertainty.notes(), *self._specification.design.notes]

    def _effect_table(self, level: float, rows: slice, heading: str) -> Table:
        labels = list(self._index[rows])
        return wald_table(
            heading, labels, self._coef[rows], self._se[rows], level, self._scale, self._df
        )

    def _reported(self) -> slice:
        """The coefficients that are causal effects."""
        return slice(0, len(self._effects if self._account.other_terms else self._coef))

    def _report(self) -> Summary:
        method = self._specification.method
        facts = Facts(
            [*describe(self._specification), *self._account.facts, self._first_stage._fact()]
        )
        table = self._effect_table(0.95, self._reported(), method.estimand)
        remarks = (
            Remarks("Cautions", self._all_cautions()),
            Remarks("Notes", self._standing_notes()),
        )
        return Summary(method.title, [facts, table, *remarks])

    def summary(self, *, level: float = 0.95, n_resamples: int = 1000, seed: int = 0) -> Summary:
        """The full report: roles, counts, the effect, instrument strength, tests and cautions."""
        specification, names, reported = self._specification, self._sample.names, self._reported()
        blocks: list[Block] = [Facts([*describe(specification), *self._account.facts])]
        blocks.append(self._effect_table(level, reported, specification.method.estimand))
        notes, cautions = [*self._account.notes, *self._standing_notes()], self._all_cautions()
        if self._weak_instrument():
            try:
                robust = self.robust_confint(level=level)
                blocks.append(Facts(robust._lines()[:1], robust._title()))
            except (OptionError, EstimationError) as error:
                notes.append(f"No weak-instrument set: {error}")
        if reported.stop < len(self._coef):
            heading = self._account.other_terms or ""
            blocks.append(self._effect_table(level, slice(reported.stop, None), heading))
        blocks += self._first_stage._tables()
        tests, rows = self._tests(n_resamples, seed), []
        if len(names.instruments) > len(names.exposure) and self._can(ScoreTest):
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
        return Summary(specification.method.title, blocks)

    def print(self) -> None:
        """Print the summary."""
        print(self.summary())
