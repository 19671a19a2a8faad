"""Copy the caller's data, and read its columns whatever their dtype."""

import datetime
import decimal
import numbers
import os
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from ...errors import DataError
from ..messages import Log, brief, listing, plain
from ..syntax.parser import normal
from .values import Value

_NUMBERS = (numbers.Real, decimal.Decimal, np.bool_)


def snapshot(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas copy of `data` with text column names, indexed by position."""
    frame = _to_pandas(data, argument)
    names = [normal(str(name)) for name in frame.columns.tolist()]
    if len(set(names)) < len(names):
        repeated = [f"`{name}`" for name, times in Counter(names).items() if times > 1]
        raise DataError(
            f"{argument} has duplicate column names: {listing(repeated)}. Rename the copies, or "
            "drop them with data.loc[:, ~data.columns.duplicated()]."
        )
    if len(frame) == 0:
        raise DataError(f"{argument} has no rows. Check any filter that was applied to it.")
    if names != frame.columns.tolist():
        frame.columns = names
    frame.index = pd.RangeIndex(len(frame))
    return frame


def _to_pandas(data: Any, argument: str) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return pd.DataFrame(data, copy=True) if type(data) is not pd.DataFrame else data.copy()
    if isinstance(data, str | bytes | os.PathLike):
        raise DataError(
            f"{argument} must be a data frame, not a file path. Read the file first: "
            f"pandas.read_csv({brief(os.fsdecode(data))!r})."
        )
    if hasattr(type(data), "get_columns"):
        data = {column.name: column for column in data.get_columns()}
    elif hasattr(type(data), "column_names") and hasattr(type(data), "to_pandas"):
        return data.to_pandas().copy()
    elif isinstance(data, np.ndarray) and data.dtype.names:
        data = {name: data[name] for name in data.dtype.names}
    if not isinstance(data, Mapping):
        lazy = " Call .collect() on it first." if hasattr(type(data), "collect") else ""
        raise DataError(
            f"{argument} must be a pandas or polars DataFrame, an Arrow table or a dict of "
            f"arrays, not {type(data).__name__}.{lazy}"
        )
    columns = {name: as_series(column, f"`{name}`") for name, column in data.items()}
    lengths = {len(column): name for name, column in columns.items()}
    if len(lengths) > 1:
        sizes = listing([f"`{name}` has {length:,}" for length, name in lengths.items()])
        raise DataError(f"The columns of {argument} differ in length: {sizes}. Make them equal.")
    indexes = [column.index for column in data.values() if isinstance(column, pd.Series)]
    if any(not index.equals(indexes[0]) for index in indexes[1:]):
        raise DataError(
            f"The Series in {argument} have different indexes. Pass pandas.DataFrame({argument}) "
            "to match their rows by label, or arrays to match them by position."
        )
    return pd.DataFrame(columns, copy=True)


def as_series(column: Any, label: str) -> pd.Series:
    """One column of any library as a Series indexed by position."""
    try:
        if isinstance(column, pd.Series):
            return column.reset_index(drop=True)
        if type(column).__module__.startswith("polars"):
            return _from_polars(column)
        if type(column).__module__.startswith("pyarrow"):
            return pd.Series(column.to_pandas())
        if isinstance(column, str | bytes | Mapping) or not hasattr(column, "__len__"):
            raise TypeError(f"it is of type {type(column).__name__}")
        if isinstance(column, np.ndarray) and not column.dtype.isnative:
            column = column.astype(column.dtype.newbyteorder())
        return pd.Series(column)
    except (TypeError, ValueError) as error:
        raise DataError(
            f"{label} must be a one-dimensional array with a value for each row: {error}."
        ) from error


def _from_polars(column: Any) -> pd.Series:
    # Going through NumPy spares polars users from installing pyarrow.
    kind = type(column.dtype).__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(column.to_list(), column.dtype.categories.to_list()))
    if kind == "Categorical":
        levels = sorted(column.drop_nulls().unique().to_list(), key=str.casefold)
        return pd.Series(pd.Categorical(column.to_list(), levels))
    return pd.Series(column.to_list() if column.dtype.is_nested() else column.to_numpy())


def read_column(column: pd.Series, label: str, log: Log) -> Value:
    """A whole column as a value."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return _factor(column.array.codes, dtype.categories, bool(dtype.ordered), label)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return read_column(column.array.__arrow_array__().to_pandas(), label, log)
    if dtype.kind in "biuf":
        plain_numpy = isinstance(dtype, np.dtype)
        data = np.asarray(column, float) if plain_numpy else column.to_numpy(float, na_value=np.nan)
        single = dtype.kind == "f" and getattr(dtype, "itemsize", 8) == 4
        kind = "logical" if dtype.kind == "b" else "number"
        return Value(kind, data, True, label=label, single_precision=single)
    if dtype.kind in "mM" and not isinstance(dtype, np.dtype | pd.DatetimeTZDtype):
        column = column.astype(object)
    elif dtype.kind in "mM":
        return _temporal(column, label, log)
    return _read_objects(column, label, log)


def _factor(codes: Any, categories: pd.Index, ordered: bool, label: str) -> Value:
    levels = tuple(v if isinstance(v, str | int | float) else str(v) for v in categories.tolist())
    data = np.where(codes < 0, np.nan, codes.astype(float))
    return Value("factor", data, True, levels, label, ordered)


def _temporal(column: pd.Series, label: str, log: Log) -> Value:
    if column.dtype.kind == "m":
        log.note(f"`{label}` is a timedelta, and is read as days.")
        return Value("number", column.to_numpy() / np.timedelta64(1, "D"), True, label=label)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        column = column.dt.tz_convert(None)
    seconds = (column.to_numpy() - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return Value("date", seconds, True, label=label)


def _read_objects(column: pd.Series, label: str, log: Log) -> Value:
    try:
        codes, distinct = pd.factorize(column)
        items = distinct.tolist()
        if items and types.infer_dtype(distinct) == "string":
            return Value("text", np.where(codes < 0, np.nan, codes), True, tuple(items), label)
        if items and all(isinstance(item, datetime.timedelta | np.timedelta64) for item in items):
            return _temporal(pd.to_timedelta(column), label, log)
        if all(isinstance(item, _NUMBERS) for item in items):
            logical = items and all(isinstance(item, bool | np.bool_) for item in items)
            data = np.array([*map(float, items), np.nan])[codes]
            return Value("logical" if logical else "number", data, True, label=label)
        if all(isinstance(item, datetime.date | np.datetime64) for item in items):
            return _temporal(pd.to_datetime(column, utc=True), label, log)
        if odd := [item for item in items if not isinstance(item, (str, *_NUMBERS))]:
            raise TypeError(f"it holds {type(odd[0]).__name__} values, such as {odd[0]!r}")
    except (TypeError, ValueError, OverflowError, NotImplementedError) as error:
        raise DataError(
            f"Cannot use `{label}`: {brief(str(error))}. Convert it to numbers, booleans, text "
            "or a Categorical."
        ) from error
    # Numbers mixed with text are all text, as when R reads such a file.
    merged, levels = pd.factorize(np.array([plain(item) for item in items], object))
    return Value("text", np.append(merged, np.nan)[codes], True, tuple(levels), label)
