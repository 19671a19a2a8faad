"""The bootstrap and the jackknife, which refit every stage."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeVar

import numpy as np

from ..data.sample import Sample, Subjects
from ..errors import EstimationError, IVHazardsError
from ..numerics.arrays import Array
from .parallel import run

_Subjects = TypeVar("_Subjects", bound=Subjects)
MOST_REPLICATES = 1_000_000  # each takes about 400 bytes until they are gathered


@dataclass(frozen=True)
class Replicate:
    """The estimates from one resample and whether they came with a caution, or why it has none."""

    estimates: Array | None
    unstable: bool = False
    failure: str | None = None


@dataclass(frozen=True)
class Replicates:
    """The `estimates` (replicates, ...) are NaN where a replicate failed.

    The cross-products of `deviations` (..., replicates) are their covariance.
    """

    estimates: Array
    deviations: Array
    failures: list[str]
    n_unstable: int


def _units(subjects: Subjects) -> Array:
    return np.arange(subjects.n) if subjects.cluster is None else subjects.cluster


def _repeat(subjects: _Subjects, copies: Array) -> _Subjects:
    """Each unit as many times as given, still in order of time."""
    return subjects.take(np.repeat(np.arange(subjects.n), copies[_units(subjects)]))


@dataclass(frozen=True)
class Resampler:
    """Applies `statistic` to resamples of subjects or clusters."""

    statistic: Callable[[Sample], Replicate]
    sample: Sample

    @property
    def sizes(self) -> list[int]:
        """The number of units in the main sample, and in a first-stage one."""
        samples = self.sample, self.sample.first_stage_sample
        return [int(_units(s).max()) + 1 for s in samples if s is not None]

    def bootstrap(self, n: int, seed: int, n_jobs: int) -> Replicates:
        found = run(partial(self._drawn, seed), range(n), n_jobs, "Bootstrap")
        return _gathered(found, lambda values: _deviations(values, jackknife=False))

    def jackknife(self, most: int, seed: int, n_jobs: int) -> Replicates:
        """Leave out each unit in turn, or each of `most` random groups if there are more."""
        tasks = list(self._groups(most, np.random.default_rng(seed)))

        def deviations(values: Array) -> Array:
            samples = np.split(values, [min(self.sizes[0], most)])
            return np.concatenate([_deviations(s, jackknife=True) for s in samples], axis=-1)

        return _gathered(run(self._without, tasks, n_jobs, "Jackknife"), deviations)

    def _groups(self, most: int, rng: np.random.Generator) -> Iterator[tuple[int, Array]]:
        for which, n in enumerate(self.sizes):
            units = rng.permutation(n) if n > most else np.arange(n)
            yield from ((which, group) for group in np.array_split(units, min(n, most)))

    def _drawn(self, seed: int, number: int) -> Replicate:
        rng = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(number,)))
        return self._fit([np.bincount(rng.integers(n, size=n), minlength=n) for n in self.sizes])

    def _without(self, task: tuple[int, Array]) -> Replicate:
        copies = [np.ones(n, dtype=np.intp) for n in self.sizes]
        copies[task[0]][task[1]] = 0
        return self._fit(copies)

    def _fit(self, copies: list[Array]) -> Replicate:
        sample = _repeat(self.sample, copies[0])
        if (second := sample.first_stage_sample) is not None:
            sample = replace(sample, first_stage_sample=_repeat(second, copies[1]))
        try:
            varying = sample.instruments, sample.with_exposure.effects
            if not sample.outcome.event.any() or not all(np.ptp(v, axis=1).all() for v in varying):
                raise EstimationError(
                    "The resample has no events, or a constant exposure or instrument."
                )
            return self.statistic(sample)
        except (IVHazardsError, np.linalg.LinAlgError) as error:
            return Replicate(None, failure=str(error))


def _gathered(found: list[Replicate], deviations: Callable[[Array], Array]) -> Replicates:
    shape = next((r.estimates.shape for r in found if r.estimates is not None), (0,))
    blank = np.full(shape, np.nan)
    estimates = np.array([blank if r.estimates is None else r.estimates for r in found])
    failures = [r.failure for r in found if r.failure is not None]
    return Replicates(estimates, deviations(estimates), failures, sum(r.unstable for r in found))


def _deviations(estimates: Array, jackknife: bool) -> Array:
    """Scaled distances from the mean, with the replicates last, and 0 for a missing one."""
    present = ~np.isnan(estimates)
    count = present.sum(axis=0)
    with np.errstate(all="ignore"):
        factor = (len(estimates) - 1) / count if jackknife else 1 / (count - 1)
        scaled = (estimates - np.nansum(estimates, axis=0) / count) * np.sqrt(factor)
    return np.moveaxis(np.where(present | (count < 2), scaled, 0.0), 0, -1)
