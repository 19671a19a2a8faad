"""The bootstrap and the jackknife, which refit every stage."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import checks
from ..data.sample import Sample, Subjects
from ..errors import EstimationError, IVHazardsError, OptionError, UnstableEstimateWarning, warn
from ..estimators.base import Estimator
from ..inference.parallel import run
from ..numerics.arrays import Array
from ..report import numbers
from ..report.summary import Remarks, Summary, Table
from .base import Result, limits

_Subjects = TypeVar("_Subjects", bound=Subjects)
# A replicate's estimates, why it failed if it did, and whether it was unstable.
_Outcome = tuple[Array, str | None, bool]


def _units(subjects: Subjects) -> tuple[Array, int]:
    units = np.arange(subjects.n) if subjects.cluster is None else subjects.cluster
    return units, int(units.max()) + 1


def _repeat(subjects: _Subjects, copies: Array) -> _Subjects:
    """Each unit as many times as given, still in order of time."""
    return subjects.take(np.repeat(np.arange(subjects.n), copies[_units(subjects)[0]]))


@dataclass(frozen=True)
class Refit:
    """Fits the model to a resample, with the times that were chosen from the data held fixed."""

    estimator: Callable[..., Estimator]
    options: Mapping[str, Any]
    sample: Sample
    names: tuple[str, ...]

    @property
    def sizes(self) -> list[int]:
        """The number of units in the main sample, and in a separate first-stage one."""
        return [
            _units(s)[1] for s in (self.sample, self.sample.first_stage_sample) if s is not None
        ]

    def _fit(self, copies: list[Array]) -> _Outcome:
        sample = _repeat(self.sample, copies[0])
        if sample.first_stage_sample is not None:
            sample = replace(
                sample, first_stage_sample=_repeat(sample.first_stage_sample, copies[1])
            )
        try:
            varying = sample.instruments, (sample.first_stage_sample or sample).effects
            if not sample.event.any() or not all(np.ptp(v, axis=1).all() for v in varying):
                raise EstimationError(
                    "The resample has no events, or a constant exposure or instrument."
                )
            fit = self.estimator(sample, **self.options)
        except (IVHazardsError, np.linalg.LinAlgError) as error:
            return np.full(len(self.names), np.nan), str(error), False
        found = dict(zip(fit.names, fit.coef, strict=True))
        return np.array([found.get(name, np.nan) for name in self.names]), None, bool(fit.cautions)

    def drawn(self, seed: np.random.SeedSequence) -> _Outcome:
        rng = np.random.default_rng(seed)
        return self._fit([np.bincount(rng.integers(n, size=n), minlength=n) for n in self.sizes])

    def without(self, task: tuple[int, Array]) -> _Outcome:
        copies = [np.ones(n, dtype=np.intp) for n in self.sizes]
        copies[task[0]][task[1]] = 0
        return self._fit(copies)


class Resampled(Result):
    """The estimates from each replicate. A failed one is a row of NaN, and is counted."""

    _kind: str
    _se: Array

    def __init__(self, coef: pd.Series, outcomes: list[_Outcome], remark: str) -> None:
        self._coef, self._remarks = coef, [remark]
        self._estimates = np.array([outcome[0] for outcome in outcomes])
        self._failures = Counter(outcome[1] for outcome in outcomes if outcome[1] is not None)
        self._n_unstable = sum(outcome[2] for outcome in outcomes)
        total = len(outcomes)
        if self._failures:
            reason = self._failures.most_common(1)[0][0]
            message = f"{self.n_failed:,} of {total:,} replicates failed"
            if total - self.n_failed < 2:
                raise EstimationError(f"{message}. The commonest reason: {reason}")
            self._remarks.append(
                f"{message} and are left out, which may understate the uncertainty. "
                f"The commonest reason: {reason}"
            )
            warn(self._remarks[-1], UnstableEstimateWarning)
        if self._n_unstable:
            self._remarks.append(
                f"{self._n_unstable:,} replicates came with a caution, and are kept."
            )
        for name, absent in (self.estimates.isna().sum() - self.n_failed).items():
            if absent:
                self._remarks.append(
                    f"{name} does not vary in {absent:,} replicates, and is NaN there."
                )

    @property
    def estimates(self) -> pd.DataFrame:
        """One row per replicate, on the scale of `coef`."""
        return pd.DataFrame(self._estimates, columns=self._coef.index.copy(), copy=True)

    @property
    def se(self) -> pd.Series:
        """The standard errors."""
        return pd.Series(self._se, self._coef.index.copy(), name="se", copy=True)

    @property
    def n_failed(self) -> int:
        """The number of replicates with no estimate."""
        return self._failures.total()

    @property
    def n_unstable(self) -> int:
        """The number of replicates whose estimate came with a caution."""
        return self._n_unstable

    def _limits(self, level: float) -> Array:
        return limits(self._coef.to_numpy(), self._se, level)[1:]

    def confint(self, *, level: float = 0.95) -> pd.DataFrame:
        """Limits `lower` and `upper`: percentiles for the bootstrap, Wald for the jackknife."""
        ends = self._limits(checks.confidence(level))
        return pd.DataFrame(ends.T, self._coef.index.copy(), ["lower", "upper"])

    def _report(self) -> Summary:
        values = zip(self._coef.items(), self._se, self._limits(0.95).T, strict=True)
        rows = [
            [str(name), numbers.number(coef), numbers.interval(*ends), numbers.number(se)]
            for (name, coef), se, ends in values
        ]
        title = f"{self._kind}: {len(self._estimates):,} replicates, {self.n_failed:,} failed"
        table = Table("", ["", "Estimate", "95% CI", "SE"], rows)
        return Summary(title, [table, Remarks("Notes", self._remarks)])


class Bootstrap(Resampled):
    """Replicates that draw subjects, or clusters, with replacement."""

    _kind = "Bootstrap"

    def __init__(self, refit: Refit, coef: pd.Series, n: int, seed: int, n_jobs: int) -> None:
        seeds = np.random.SeedSequence(checks.whole("seed", seed, 0)).spawn(checks.whole("n", n, 2))
        outcomes = run(refit.drawn, seeds, _jobs(n_jobs), self._kind)
        super().__init__(
            coef, outcomes, f"{_unit(refit).title()}s are drawn; limits are percentiles."
        )
        self._se = self.estimates.std().to_numpy()

    def _limits(self, level: float) -> Array:
        return self.estimates.quantile([(1 - level) / 2, (1 + level) / 2]).to_numpy()


class Jackknife(Resampled):
    """Replicates that each leave out one subject or cluster, or one random group of them."""

    _kind = "Jackknife"

    def __init__(self, refit: Refit, coef: pd.Series, most: int, seed: int, n_jobs: int) -> None:
        most = checks.whole("max_groups", most, 2)
        rng = np.random.default_rng(checks.whole("seed", seed, 0))
        tasks = [
            (which, group)
            for which, n in enumerate(refit.sizes)
            for group in np.array_split(
                rng.permutation(n) if n > most else np.arange(n), min(n, most)
            )
        ]
        outcomes = run(refit.without, tasks, _jobs(n_jobs), self._kind)
        left_out = _unit(refit) if max(refit.sizes) <= most else f"random group of {_unit(refit)}s"
        super().__init__(coef, outcomes, f"Each replicate leaves out one {left_out}.")
        samples = self.estimates.groupby(np.array([which for which, _ in tasks]))
        variances = samples.var(ddof=0).mul(samples.size() - 1, axis=0)
        self._se = np.sqrt(variances.sum(skipna=False).to_numpy())


def _unit(refit: Refit) -> str:
    return "subject" if refit.sample.cluster is None else "cluster"


def _jobs(n_jobs: int) -> int:
    if isinstance(n_jobs, Integral) and n_jobs != 0:
        return int(n_jobs)
    raise OptionError(f"n_jobs must be a number of workers, or -1 for all cores, not {n_jobs!r}.")
