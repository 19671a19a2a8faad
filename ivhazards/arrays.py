"""Array types and the small array helpers that every layer shares."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rows = slice | NDArray[Any]

# Numbers in one working block: large enough to hide Python's overhead, small enough for the cache.
BLOCK = 1 << 19


def slabs(length: int, width: int, budget: int = BLOCK) -> Iterator[slice]:
    """Cut `length` rows of `width` numbers into slices of about `budget` numbers."""
    step = max(1, budget // max(1, width))
    for low in range(0, length, step):
        yield slice(low, min(low + step, length))


def row_products(left: Array, right: Array) -> Array:
    """Every column of `left` times every column of `right`, with `right` varying fastest."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def is_binary(values: Array) -> bool:
    """Whether a column takes exactly two values."""
    low, high = values.min(), values.max()
    return bool(low < high and ((values == low) | (values == high)).all())


def sum_by(groups: Array, values: Array, size: int) -> Array:
    """Sum the rows of `values` within each of `size` integer groups."""
    if values.ndim == 1:
        return np.bincount(groups, values, size)
    flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
    sums = np.empty((size, flat.shape[1]), order="F")
    for j in range(flat.shape[1]):
        sums[:, j] = np.bincount(groups, flat[:, j], size)
    return sums.reshape(size, *values.shape[1:])
