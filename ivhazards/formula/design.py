"""What the front end hands to the estimators: named arrays on the rows that were kept."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from ..numerics.arrays import Array


@dataclass(frozen=True)
class Roles:
    """The terms of a formula, by the part that they play."""

    exposure: tuple[str, ...]
    instruments: tuple[str, ...]
    covariates: tuple[str, ...]


@dataclass(frozen=True)
class Columns:
    """A float64 matrix without an intercept, and the strata of its right-hand side, if any."""

    values: Array
    names: tuple[str, ...]
    strata: Array | None = None


@dataclass(frozen=True)
class Effects:
    """The exposure side. Effect j multiplies exposure column `source[j]` by `modifiers[:, j]`.

    `modifiers` is None without effect modification, and the effects are then the exposure columns.
    """

    names: tuple[str, ...]
    source: tuple[int, ...]
    modifiers: Array | None


@dataclass(frozen=True)
class ExposureTerm:
    """One exposure variable: its columns and, for a factor, their values at each level."""

    name: str
    columns: tuple[int, ...]
    levels: Mapping[Any, tuple[float, ...]] | None


@dataclass(frozen=True)
class Predictors:
    """The right-hand side on one sample. Cluster codes run from 0 in the order of their labels."""

    exposure: Columns | None
    effects: Effects
    instruments: Columns
    covariates: Columns
    weights: Array | None
    cluster: Array | None


@dataclass(frozen=True)
class Design:
    """A formula applied to a frame.

    `rows` are the positions kept, and `frame` is a snapshot of the whole data, for expressions
    that are given after the fit. `notes` say how the data were read; `warnings` are for the
    caller to raise.
    """

    formula: str
    roles: Roles
    exposure_terms: tuple[ExposureTerm, ...]
    entry: Array | None
    time: Array
    event: Array
    predictors: Predictors
    rows: Array
    n_dropped: int
    frame: Any
    nuisance_designs: Mapping[str, Columns] = field(default_factory=dict)
    first_stage_sample: Predictors | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
