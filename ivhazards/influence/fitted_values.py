"""A fitted value for each subject, and how the subjects' weights move it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, Rows, add_product, pick


@dataclass(frozen=True)
class NuisanceCoefficients:
    """The coefficients of one model, as they act on a fitted value.

    The value's derivative in them is `slope * design`, and their influences are
    `bread @ (residual * scores)`. Those belong to the subjects from position `offset` on, which is
    past the main sample for a model fitted on a separate one.
    """

    design: Array
    slope: Array
    scores: Array
    residual: Array
    bread: Array
    offset: int = 0

    def tangent(self, rows: Rows) -> Array:
        return pick(self.design, rows) * self.slope[rows]

    def among(self, rows: Array) -> NuisanceCoefficients:
        """The same coefficients, as they act on only these subjects' values."""
        return replace(self, design=pick(self.design, rows), slope=self.slope[rows])

    def influence_on(self, gradient: Array, rows: Array) -> Array:
        """The given subjects' influences on `gradient @ coefficients`."""
        own = rows - self.offset
        inside = (own >= 0) & (own < len(self.residual))
        own = np.where(inside, own, 0)
        return gradient @ self.bread @ pick(self.scores, own) * (self.residual[own] * inside)

    def add_influence(self, gradient: Array, into: Array) -> None:
        """Add everyone's influences on `gradient @ coefficients`."""
        own = slice(self.offset, self.offset + len(self.residual))
        add_product(gradient @ self.bread, self.scores, into[:, own], self.residual)


@dataclass(frozen=True)
class FittedValues:
    """The fitted values of an earlier model, and every set of coefficients behind them."""

    value: Array
    coefficients: tuple[NuisanceCoefficients, ...] = ()

    def add_influence(self, sensitivity: Array, into: Array) -> None:
        """Add the influences on estimates whose derivatives in the values are `sensitivity`."""
        for part in self.coefficients:
            part.add_influence((sensitivity * part.slope) @ part.design.T, into)

    def chained(self, value: Array, derivative: Array | float) -> FittedValues:
        """A function of the values, given with its derivative."""
        parts = (replace(part, slope=part.slope * derivative) for part in self.coefficients)
        return FittedValues(value, tuple(parts))

    def take(self, order: Array) -> FittedValues:
        """The same fit, with the main sample's subjects in another order."""
        parts = []
        for part in self.coefficients:
            own = slice(None) if part.offset else order
            moved = pick(part.design, order), part.slope[order], pick(part.scores, own)
            parts.append(NuisanceCoefficients(*moved, part.residual[own], part.bread, part.offset))
        return FittedValues(self.value[order], tuple(parts))

    def among(self, rows: Array) -> FittedValues:
        """These subjects' values, which everyone's weights still move."""
        return FittedValues(self.value[rows], tuple(part.among(rows) for part in self.coefficients))

    def times(self, factor: Array | float) -> FittedValues:
        return self.chained(self.value * factor, factor)


def add_through_each(fitted: list[FittedValues], sensitivity: Array, into: Array) -> None:
    """Add the influences on each sum of `fitted[j].value * sensitivity` through its fit."""
    for j, values in enumerate(fitted):
        values.add_influence(sensitivity[None], into[j : j + 1])
