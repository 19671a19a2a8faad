"""The result of `ivaft`."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from .. import checks
from ..data.outcome import Outcome
from ..data.sample import Sample
from ..errors import EstimationError, OptionError, UnstableEstimateWarning, warn
from ..estimators.aft.rank_preserving import NoSignChange, RankPreserving
from ..inference.resampling import MOST_REPLICATES, Replicate
from ..inference.stratified import WithinArms
from ..inference.variance import critical_value
from ..numerics.arrays import Array
from ..options import true_or_false
from ..regression.kaplan_meier import KaplanMeier
from ..report import numbers
from ..report.curve_plots import Curve, draw_curves
from ..report.scales import TIME_RATIO
from ..report.summary import Block, Facts, Remarks, Summary
from ..specification import Refit, Specification
from . import aft_tables
from .aft_inference import (
    LOG_HAZARD_RATIO,
    RATIOS,
    AftBootstrap,
    ControlSensitivity,
    RankSet,
    hazard_ratios,
    psi_columns,
)
from .description import describe
from .fit import Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SMALL_CELLS = 0.1  # the share of the variance that drawing within cells may leave out unremarked


class AftFit(Fit):
    """An estimated time ratio. `coef` is psi, which is negative for a benefit.

    `confint()` is the hull of the values that the test accepts, `se` that interval's width over
    2 x 1.96, and `pvalue` the intention-to-treat test's.
    """

    _scale = TIME_RATIO
    _estimator: RankPreserving

    def __init__(self, specification: Specification) -> None:
        try:
            super().__init__(specification)
        except EstimationError as failure:
            raise self._with_set(failure) from None

    def _with_set(self, failure: EstimationError) -> EstimationError:
        """The error, with what the test can still say if it has no root."""
        try:
            self._specification.estimate(self._nuisance)
        except NoSignChange as no_root:
            search, names = no_root.search, (self._effects[0], "test")
            found = RankSet(search, search.within(critical_value(0.95)), np.zeros(0), 0.95, names)
            failure = EstimationError(
                f"{failure} The test's 95% set for psi is {found._text(False)}. This error's "
                "confidence_set has it, with the test's .curve and .plot()."
            )
            failure.confidence_set = self._labelled(found)
        return failure

    def _covariance(self) -> Array:
        return np.array([[self._estimator.se**2]])

    @property
    def time_ratio(self) -> pd.Series:
        """exp(-psi): how many times longer survival is with treatment than without."""
        return self._series(self._scale.reported(self._coef), "time_ratio")

    @property
    def roots(self) -> tuple[float, ...]:
        """Every psi at which the test statistic changes sign, in order."""
        return tuple(self._estimator.roots.tolist())

    @property
    def hazard_ratio(self) -> pd.Series:
        """Always treated against never treated, from a Cox model on the unswitched times."""
        return self._series(hazard_ratios(self._estimator, 0.95)[:1], "hazard_ratio")

    def _interval(self, ends: Array) -> pd.DataFrame:
        return pd.DataFrame([ends], self._index.copy(), ["lower", "upper"])

    def confint(self, *, level: float = 0.95) -> pd.DataFrame:
        """The least and greatest psi that the test accepts, in columns `lower` and `upper`."""
        return self._interval(self._estimator.limits(checks.confidence(level)))

    def hazard_ratio_confint(self, *, level: float = 0.95) -> pd.DataFrame:
        """Limits `lower` and `upper` for `hazard_ratio` that keep the intention-to-treat p-value.

        The bootstrap has a method of the same name.
        """
        return self._interval(hazard_ratios(self._estimator, checks.confidence(level))[1:])

    def tidy(self, *, level: float = 0.95, exponentiate: bool = False) -> pd.DataFrame:
        """One row, for psi. `exponentiate` gives exp(psi), which is 1 over the time ratio."""
        columns = psi_columns(self._estimator, checks.confidence(level), exponentiate)
        return pd.DataFrame(columns, self._index).reset_index()

    def robust_confint(self, *, level: float = 0.95) -> RankSet:
        """The values of psi that the test accepts, which may be in pieces or have no end."""
        fit, level = self._estimator, checks.confidence(level)
        names = self._effects[0], fit.arms.test_name
        return self._labelled(RankSet(fit.search, fit.accepted(level), fit.roots, level, names))

    def counterfactual(self) -> pd.DataFrame:
        """Each subject's time and status with no treatment, and had it never switched.

        The columns are `untreated_time`, `untreated_status`, `unswitched_time` and
        `unswitched_status`, recensored as in the fit. The index is the data's, or the ids. A model
        fitted to these takes psi as known, so its standard errors are too small.
        """
        trial, psi, order = self._estimator.trial, self._coef[0], np.argsort(self._sample.rows)
        found = {"untreated": trial.untreated(psi), "unswitched": trial.unswitched(psi)}
        columns: dict[str, Array] = {}
        for kind, (time, event) in found.items():
            columns |= {f"{kind}_time": time[order], f"{kind}_status": event[order].astype(int)}
        return pd.DataFrame(columns, self._specification.design.index.copy())

    def bootstrap(self, n: int = 1000, *, seed: int = 0, n_jobs: int = 1) -> AftBootstrap:
        """Estimate psi and the hazard ratio anew on `n` resamples within each arm and stratum.

        Clusters are drawn if there are any. Each root is found to about 2% of a standard error.
        `n_jobs` is joblib's, and doesn't change the resamples.
        """
        n, seed = checks.whole("n", n, 2, MOST_REPLICATES), checks.whole("seed", seed, 0)
        scope = self._estimator.search.for_resamples()
        refit = replace(self._refit, options={**self._refit.options, "scope": scope})
        resampler = WithinArms(partial(_replicate, refit), replace(self._sample, episodes=None))
        within = "arm" if self._sample.strata is None else "arm and stratum"
        remark = f"{self._unit.title()}s are drawn within each {within}; limits are percentiles."
        if (lost := (resampler.cells.max() + 1) / len(resampler.cells)) > _SMALL_CELLS:
            caution = (
                f"With so few {self._unit}s in each {within}, the bootstrap leaves out about "
                f"{lost:.0%} of the variance. Use the fit's own limits, or merge small strata."
            )
            warn(caution, UnstableEstimateWarning)
            remark = f"{remark} {caution}"
        found = resampler.bootstrap(n, seed, checks.workers(n_jobs))
        index = pd.Index([self._effects[0], LOG_HAZARD_RATIO], name="term")
        coef = pd.Series([self._coef[0], self._estimator.log_hazard_ratio], index)
        return self._labelled(AftBootstrap(coef, found, remark))

    def jackknife(self, **options: Any) -> NoReturn:
        """Refused, since leaving out one subject moves a step function's root erratically."""
        raise OptionError(
            "The jackknife fails for the root of a step function, as for a median. Use bootstrap()."
        )

    def test_overidentification(self) -> NoReturn:
        """Refused, since the arm is the only instrument."""
        raise OptionError(
            "ivaft() has one instrument, the arm, so there is nothing to test. Check the model "
            'with plot(kind="untreated") and sensitivity().'
        )

    def sensitivity(  # type: ignore[override]
        self, control_effect: Any, *, level: float = 0.95
    ) -> ControlSensitivity:
        """Refit with the effect in the control arm at each given multiple of psi.

        1 is this fit. 0 says that controls gain nothing from switching, and 0.5 that they gain half
        as much, on the scale of log time, as those who were randomized to the treatment.
        """
        level, rows = checks.confidence(level), []
        for multiple in checks.numbers("control_effect", control_effect):
            row = {"control_effect": multiple, "term": self._effects[0]}
            try:
                fit = self._refitted(control_effect=multiple)
            except EstimationError as error:
                row["note"] = str(error)
            else:
                row |= psi_columns(fit, level, False)
                row |= zip(RATIOS, hazard_ratios(fit, level), strict=True)
                row["note"] = " ".join(fit.diagnose(np.array([fit.se])))
            rows.append(row)
        if doubtful := [row for row in rows if row["note"]]:
            values = ", ".join(f"{row['control_effect']:g}" for row in doubtful)
            message = f"The fit is doubtful or fails for control_effect = {values}."
            warn(f"{message} For the first: {doubtful[0]['note']}", UnstableEstimateWarning)
        columns = ["control_effect", *self.tidy().columns, *RATIOS, "note"]
        return self._labelled(ControlSensitivity(pd.DataFrame(rows, columns=columns), level))

    def _refitted(self, **changes: Any) -> RankPreserving:
        return RankPreserving(self._sample, self._nuisance, **{**self._refit.options, **changes})

    def plot(  # type: ignore[override]
        self,
        kind: str = "test",
        *,
        ax: Axes | None = None,
        level: float = 0.95,
        at_risk: bool = False,
    ) -> Axes:
        """Draw the test's statistic against psi, or Kaplan-Meier curves by arm.

        The ``"untreated"`` curves should coincide if the model holds. The ``"adjusted"`` ones are
        those had nobody switched, over what was observed. `at_risk` counts them beneath the axis.
        """
        at_risk = true_or_false("at_risk", at_risk)
        if checks.one_of("kind", kind, ("test", "untreated", "adjusted")) == "test":
            if at_risk:
                raise OptionError('at_risk is for the curves: kind="untreated" or "adjusted".')
            return self.robust_confint(level=level).plot(ax=ax)
        trial, psi = self._estimator.trial, self._coef[0]
        arms = {"Experimental": trial.arm, "Control": ~trial.arm}

        def curves(outcome: Outcome, how: str) -> list[Curve]:
            found = []
            for name, rows in arms.items():
                own = outcome.take(np.flatnonzero(rows))
                curve = KaplanMeier(own.timeline(), self._sample.weights[rows])
                times = np.concatenate([[0], curve.timeline.times, [own.end]])
                found.append(Curve(f"{name} arm, {how}", times, curve.at(times)))
            return found

        if kind == "untreated":
            outcome, how, observed = Outcome(None, *trial.untreated(psi)), "untreated", []
        else:
            outcome, how = Outcome(None, *trial.unswitched(psi)), "had nobody switched"
            observed = curves(self._sample.outcome, "observed")
        groups = {name: outcome.take(np.flatnonzero(rows)) for name, rows in arms.items()}
        ax = draw_curves(
            ax,
            curves(outcome, how),
            "Survival",
            steps=True,
            comparisons=observed,
            at_risk=groups if at_risk else None,
        )
        ax.set_ylim(0, 1.02)
        return ax

    def _weak_instrument(self) -> str | None:
        if (weakness := self._first_stage._weakness()) is None:
            return None
        return (
            f"The arms differ little in their time on treatment ({weakness}, below 10), so the "
            "estimate and the hazard ratio may mislead. robust_confint() stays valid."
        )

    def _standing_notes(self) -> list[str]:
        notes = list(self._specification.design.notes)
        if np.isfinite(self._df):
            notes.insert(0, f"The test's variance is the one-step jackknife's, with t({self._df}).")
        return notes

    def _facts(self) -> list[tuple[str, str]]:
        return [*describe(self._specification), *self._account.facts, self._first_stage._fact()]

    def _report(self) -> Summary:
        method, fit = self._specification.method, self._estimator
        table = aft_tables.effect_table({_heading(fit): fit}, 0.95, method.estimand)
        remarks = (
            Remarks("Cautions", self._all_cautions()),
            Remarks("Notes", self._standing_notes()),
        )
        return Summary(method.title, [Facts(self._facts()), table, *remarks])

    def summary(self, *, level: float = 0.95) -> Summary:  # type: ignore[override]
        """The full report: the trial as randomized, its switches, and the adjusted effects."""
        method, fit, level = self._specification.method, self._estimator, checks.confidence(level)
        fits, notes = {_heading(fit): fit}, []
        if fit.trial.is_recensored:
            try:
                plain = self._refitted(recensor=False)
                fits[_heading(plain)] = plain
            except EstimationError:
                notes.append("Without recensoring there is no estimate.")
        untreated = np.exp(fit.arms.log_hazard_ratio(*fit.trial.untreated(self._coef[0])))
        checked = [
            ("Roots", ", ".join(numbers.number(root, 4) for root in fit.roots)),
            (
                f"{numbers.percent(level)} set for psi",
                self.robust_confint(level=level)._text(False),
            ),
            (
                "Untreated times",
                f"hazard ratio {numbers.number(untreated)}, which should be near 1",
            ),
        ]
        notes.append(
            "The limits of psi span all that the test accepts, and the hazard ratio's keep the "
            "intention-to-treat p-value. bootstrap() gives others for both."
        )
        notes.append(
            "The model takes the effect to be the same whenever treatment starts, which the data "
            "cannot confirm. sensitivity() relaxes that."
        )
        blocks: list[Block] = [
            Facts(self._facts()),
            aft_tables.arms_table(fit),
            aft_tables.itt_facts(fit, level, self._df),
            aft_tables.effect_table(fits, level, method.estimand),
            Facts(checked, "Checks"),
            Remarks("Cautions", self._all_cautions()),
            Remarks("Notes", [*notes, *self._standing_notes()]),
        ]
        return Summary(method.title, blocks)


def _heading(fit: RankPreserving) -> str:
    return "Recensored" if fit.trial.is_recensored else "Not recensored"


def _replicate(refit: Refit, sample: Sample) -> Replicate:
    fit = refit(sample)
    assert isinstance(fit, RankPreserving)
    if np.isnan(fit.log_hazard_ratio):
        raise EstimationError("Had nobody switched, an arm of the resample has no events.")
    return Replicate(np.append(fit.coef, fit.log_hazard_ratio))
