"""Where a formula's names are looked up: the data, then the context."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, FormulaError, OptionError
from ..messages import Log, brief, listing, nearest
from ..syntax.parser import quote
from .columns import as_series, read_column
from .factors import CONTRASTS
from .values import Value, constant

_BUILT_IN: dict[str, float | bool] = {
    "T": True,
    "F": False,
    "True": True,
    "False": False,
    "pi": math.pi,
    "np.pi": math.pi,
    "np.e": math.e,
    "np.inf": math.inf,
    "np.nan": math.nan,
}


def check_context(context: Any) -> Mapping[str, Any]:
    if context is not None and not isinstance(context, Mapping):
        raise OptionError(
            'context must be a dict of names, such as {"cutoff": 60}, not '
            f"{type(context).__name__}."
        )
    return context or {}


def from_python(item: Any, label: str, rows: int | None, log: Log) -> Value:
    """A Python object as a value: a column if it has `rows` elements, and constants otherwise."""
    if isinstance(item, np.ndarray) and item.ndim == 0:
        item = item[()]
    scalar = pd.api.types.is_scalar(item)
    if not scalar and getattr(item, "ndim", 1) == 2:
        columns = [from_python(c, label, rows, log) for c in np.asarray(item).T]
        if not columns or any(not c.by_row or c.kind not in ("number", "logical") for c in columns):
            raise DataError(f"`{label}` must hold numbers, with a row for each row of the data.")
        suffixes = tuple(range(1, len(columns) + 1))
        return Value("matrix", np.column_stack([c.data for c in columns]), True, suffixes, label)
    item = [item] if scalar else list(item) if isinstance(item, set | frozenset) else item
    value = read_column(as_series(item, f"`{label}`"), label, log)
    return replace(value, data=value.data.copy(), by_row=not scalar and len(value.data) == rows)


class Source:
    """One frame and the context. Each column is read once, in full.

    `new_rows` marks a frame that has to be coded as another one is. The context then gives no
    columns, and its functions must treat each row on its own.
    """

    def __init__(
        self,
        frame: pd.DataFrame,
        context: Mapping[str, Any],
        log: Log,
        title: str = "data",
        new_rows: bool = False,
    ) -> None:
        self.frame = frame
        self.context = context
        self.log = log
        self.title = title
        self.size = len(frame)
        self.new_rows = new_rows
        self.columns: dict[str, None] = dict.fromkeys(frame.columns.tolist())
        self._values: dict[str, Value] = {}

    def provides(self, name: str) -> bool:
        """Whether the caller's data or context define `name`."""
        return name in self.columns or name in self.context

    def varies(self, name: str) -> bool:
        """Whether `name` has a value for each row."""
        return name in self.columns or self.value(name).by_row

    def require(self, names: Iterable[str]) -> None:
        for name in names:
            if not (self.provides(name) or name in _BUILT_IN or name in CONTRASTS):
                raise self.unknown(name)

    def unknown(self, name: str) -> FormulaError:
        match = nearest(name, self.columns)
        advice = f"Its columns are {listing(list(self.columns), 12)}."
        if match is not None:
            advice = f"Did you mean `{match}`?"
        return FormulaError(
            f"`{brief(name)}` is not a column of {self.title}. {advice} Names from outside the "
            "data must be passed in context=."
        )

    def value(self, name: str) -> Value:
        if name not in self._values:
            self._values[name] = self._read(name)
        return self._values[name]

    def _read(self, name: str) -> Value:
        if name in self.columns:
            return read_column(self.frame[name], name, self.log)
        if name in self.context:
            rows = None if self.new_rows else self.size
            return from_python(self.context[name], name, rows, self.log)
        if name in _BUILT_IN:
            return replace(constant(_BUILT_IN[name]), label=name)
        if name in CONTRASTS:
            return Value("contrast", np.zeros(1), label=quote(name), contrast=CONTRASTS[name])
        raise self.unknown(name)
