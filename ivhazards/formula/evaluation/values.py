"""The values that expressions compute with."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import DataError, FormulaError
from ...numerics.arrays import Array
from ..messages import literal, values_of

# What other programs write in place of a missing value.
PLACEHOLDERS = frozenset({"", ".", "na", "n/a", "nan", "<na>", "null", "#n/a", "?", "-"})
_NUMBER_LIKE = re.compile(r"[<>$€£]?=? ?[-+−]?[.,]?\d[\d.,' ]*(?:[eE][-+]?\d+)?%?")


@dataclass(frozen=True, eq=False)
class Value:
    """A column (`by_row`) or a short vector of constants.

    `data` is always float64 with NaN for missing, so that nothing overflows and a missing value
    survives every operation. For "text" and "factor" it indexes `levels`; for "logical" it is 0
    or 1; for "date" it is seconds; and for "matrix" it has a column for each of `levels`.
    A spline is a matrix that holds only its argument and `expand`, so that its width can be
    checked before its columns are allocated.
    """

    kind: str
    data: Array
    by_row: bool = False
    levels: tuple[Any, ...] = ()
    label: str = ""
    ordered: bool = False
    contrast: str | None = None
    single_precision: bool = False
    expand: Callable[[Array], Array] | None = None

    @property
    def has_levels(self) -> bool:
        return self.kind in ("text", "factor")

    @property
    def missing(self) -> Array:
        flags = np.isnan(self.data)
        return flags if flags.ndim == 1 else np.asarray(flags.any(axis=1))

    def matrix(self) -> Array:
        if self.expand is None:
            return self.data
        with np.errstate(all="ignore"):
            columns = self.expand(self.data)
        if not np.isfinite(columns[~self.missing]).all():
            raise DataError(f"`{self.label}` overflows. Rescale the variable inside it.")
        return columns

    def take(self, rows: Array) -> Value:
        return replace(self, data=self.data[rows])

    def recoded(self, table: Sequence[float] | Array) -> Array:
        """Each row's entry in `table`, which has one for each level."""
        codes = np.where(np.isnan(self.data), len(table), self.data).astype(np.intp)
        return np.append(np.asarray(table, float), np.nan)[codes]

    def present(self) -> list[Any]:
        """The distinct values that occur."""
        seen = self.data[~np.isnan(self.data)]
        if self.has_levels:
            return [self.levels[i] for i in np.flatnonzero(np.bincount(seen.astype(np.intp)))]
        distinct = np.unique(seen) + 0.0
        return list((distinct.astype(bool) if self.kind == "logical" else distinct).tolist())

    def codes_in(self, levels: Sequence[Any]) -> Array:
        """Each row's position in `levels`, or NaN."""
        position = {level: index for index, level in enumerate(levels)}
        if self.has_levels:
            return self.recoded([position.get(level, np.nan) for level in self.levels])
        distinct, inverse = np.unique(self.data, return_inverse=True)
        return np.array([position.get(v, np.nan) for v in distinct.tolist()], float)[inverse]

    def items(self) -> list[Any]:
        """Every element, with None for missing."""
        if self.has_levels:
            return [None if np.isnan(i) else self.levels[int(i)] for i in self.data]
        convert = bool if self.kind == "logical" else float
        return [None if np.isnan(v) else convert(v) for v in self.data]


def constant(item: float | bool | str) -> Value:
    if isinstance(item, str):
        return Value("text", np.zeros(1), levels=(item,))
    return Value("logical" if isinstance(item, bool) else "number", np.array([item], float))


def check_not_numbers(value: Value, levels: Sequence[str]) -> None:
    """Refuse text that is mostly numbers, which would get a dummy for each value."""
    real = [level for level in levels[:5000] if level.strip().casefold() not in PLACEHOLDERS]
    numeric = [level for level in real if _NUMBER_LIKE.fullmatch(level.strip())]
    if not numeric or 2 * len(numeric) < len(real):
        return
    odd = [level for level in levels[:5000] if parse_number(level) is None]
    detail = f" (not readable as a number: {values_of(odd, 3)})" if odd else ""
    raise DataError(
        f"`{value.label}` holds numbers stored as text, such as {literal(numeric[0])}{detail}. "
        'Convert it with pandas.to_numeric, or read the file with decimal="," or '
        f'na_values="." as needed. If they are categories, write factor({value.label}).'
    )


def parse_number(text: str) -> float | None:
    try:
        return None if "_" in text else float(text)
    except ValueError:
        return None


def date_error(value: Value) -> DataError:
    return DataError(
        f"`{value.label}` holds dates, which have no natural zero. Subtract a start date to get "
        f"days, as in I({value.label} - start_date)."
    )


def numbers(value: Value) -> Array:
    """The data of a value that arithmetic may use."""
    if value.kind in ("number", "logical"):
        return value.data
    if value.kind == "date":
        raise date_error(value)
    if value.kind == "matrix":
        raise FormulaError(f"`{value.label}` has several columns. Use it as a term of its own.")
    if not value.by_row:
        raise FormulaError(f"A number is needed in place of the text {value.label}.")
    if value.kind == "text":
        check_not_numbers(value, value.present())
    raise DataError(
        f"`{value.label}` holds categories ({values_of(value.present())}), and a number is "
        "needed. Convert the column to numbers, or compare it with a level using ==."
    )


def aligned(*values: Value) -> bool:
    """Whether a row-by-row result is a column. R would recycle a short vector; this refuses."""
    by_row = any(value.by_row for value in values)
    longest = 1 if by_row else max(len(value.data) for value in values)
    for value in values:
        if not value.by_row and len(value.data) not in (1, longest):
            raise FormulaError(
                f"`{value.label}` has {len(value.data):,} values, where one value or one for "
                "each row is needed. To test for any of several values, use %in%."
            )
    return by_row
