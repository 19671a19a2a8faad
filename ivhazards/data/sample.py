"""The arrays that an estimator works on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..errors import DataError
from ..numerics.arrays import Array, centred, pick, products

_MOST_STRATA = 500
_Self = TypeVar("_Self", bound="Subjects")


@dataclass(frozen=True)
class Subjects:
    """The right-hand side, as (variables, subjects). Weights average 1.

    Effect j multiplies exposure `source[j]` by `modifiers[j]`, if there are modifiers.
    """

    exposure: Array
    instruments: Array
    covariates: Array
    strata: Array | None
    source: tuple[int, ...]
    modifiers: Array | None
    weights: Array
    cluster: Array | None

    @property
    def n(self) -> int:
        return len(self.weights)

    def take(self: _Self, rows: Array) -> _Self:
        values = {f.name: getattr(self, f.name) for f in fields(self)}
        arrays: dict[str, Any] = {
            k: pick(v, rows) for k, v in values.items() if hasattr(v, "shape")
        }
        return replace(self, **arrays)

    def modified(self, values: Array) -> Array:
        """One row per effect, from one row per exposure."""
        values = np.broadcast_to(values[list(self.source)], (len(self.source), self.n))
        return values if self.modifiers is None else values * self.modifiers

    @cached_property
    def effects(self) -> Array:
        return self.modified(self.exposure)

    @cached_property
    def varying_modifiers(self) -> Array:
        """The distinct modifiers other than the constant."""
        if self.modifiers is None:
            return np.zeros((0, self.n))
        rows = self.modifiers
        new = [j for j, row in enumerate(rows) if not (rows[:j] == row).all(axis=1).any()]
        return rows[[j for j in new if (rows[j] != 1).any()]]

    @property
    def modified_instruments(self) -> Array:
        """The instruments, and their products with each modifier."""
        interactions = products(centred(self.instruments), self.varying_modifiers)
        return np.concatenate([self.instruments, interactions])

    @property
    def adjustment(self) -> Array:
        """The covariates, with an indicator for each stratum."""
        if self.strata is None:
            return self.covariates
        levels = np.unique(self.strata)
        if len(levels) > _MOST_STRATA:
            raise DataError(
                f"strata() has {len(levels):,} levels, and the instrument's models need a term for "
                f"each. Merge them into at most {_MOST_STRATA}, or use cluster= for small groups."
            )
        return np.concatenate([self.covariates, self.strata == levels[1:, None]])


@dataclass(frozen=True)
class Names:
    """The names of a sample's variables."""

    exposure: tuple[str, ...]
    effects: tuple[str, ...]
    instruments: tuple[str, ...]
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class Sample(Subjects):
    """Subjects in order of time, with events before censorings at a tied time.

    `rows` are their positions in the design. `sides` holds the variables and strata of the
    formulas given as options. `separate` is a first-stage sample, whose subjects follow these in
    every array of influences. `exposure` has no rows if only that sample measured it.
    """

    entry: Array | None
    time: Array
    event: Array
    rows: Array
    names: Names
    nuisance_designs: Mapping[str, tuple[Array, Array | None]]
    first_stage_sample: Subjects | None

    def take(self, rows: Array) -> Sample:
        nuisance_designs = {
            name: (pick(values, rows), None if strata is None else strata[rows])
            for name, (values, strata) in self.nuisance_designs.items()
        }
        return replace(super().take(rows), nuisance_designs=nuisance_designs)

    @property
    def size(self) -> int:
        """The number of subjects in both samples."""
        return self.n + (0 if self.first_stage_sample is None else self.first_stage_sample.n)

    @cached_property
    def units(self) -> Array | None:
        """The cluster of each subject in both samples, or None if all are independent."""
        if self.first_stage_sample is None:
            return self.cluster
        if self.cluster is None and self.first_stage_sample.cluster is None:
            return None
        main, other = (
            np.arange(s.n) if s.cluster is None else s.cluster
            for s in (self, self.first_stage_sample)
        )
        return np.concatenate([main, other + main.max() + 1])

    def influences(self, direct: Array) -> Array:
        """Influences for both samples, begun with these of the main one."""
        if self.first_stage_sample is None:
            return direct
        return np.concatenate([direct, np.zeros((len(direct), self.first_stage_sample.n))], axis=1)
