"""A fitted value for each subject, and how the subjects' weights move it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..numerics.arrays import Array, Rows, add_product, inner, pick, sum_by

_NO_INFORMATION = 1e-12  # in a stratum whose fitted probabilities have all gone to 0 or 1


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

    def add_through(self, sensitivity: Array, into: Array) -> None:
        """The same, for estimates whose derivatives in the fitted values are `sensitivity`."""
        self.add_influence(inner(sensitivity, self.design, self.slope), into)


class StratumIntercepts(NuisanceCoefficients):
    """An intercept for each stratum, with no column for any.

    `design` and `scores` hold the subjects' strata as their one row, and `bread` is a diagonal.
    """

    @classmethod
    def of(cls, strata: Array, slope: Array, residual: Array, weights: Array) -> StratumIntercepts:
        """`weights` are the subjects' shares in their intercept's information."""
        information = np.bincount(strata, weights)
        bread = (information > _NO_INFORMATION) / information.clip(_NO_INFORMATION)
        return cls(strata[None], slope, strata[None], residual, bread)

    def tangent(self, rows: Rows) -> Array:
        raise NotImplementedError("Paths over time take no strata.")

    def add_influence(self, gradient: Array, into: Array) -> None:
        into[:, : len(self.residual)] += pick(gradient * self.bread, self.scores[0]) * self.residual

    def add_through(self, sensitivity: Array, into: Array) -> None:
        self.add_influence(sum_by(self.design[0], sensitivity * self.slope, len(self.bread)), into)


@dataclass(frozen=True)
class FittedValues:
    """The fitted values of an earlier model, and every set of coefficients behind them."""

    value: Array
    coefficients: tuple[NuisanceCoefficients, ...] = ()

    def add_influence(self, sensitivity: Array, into: Array) -> None:
        """Add the influences on estimates whose derivatives in the values are `sensitivity`."""
        for part in self.coefficients:
            part.add_through(sensitivity, into)

    def chained(self, value: Array, derivative: Array | float) -> FittedValues:
        """A function of the values, given with its derivative."""
        parts = (replace(part, slope=_scaled(part.slope, derivative)) for part in self.coefficients)
        return FittedValues(value, tuple(parts))

    def take(self, order: Array) -> FittedValues:
        """The same fit, with the main sample's subjects in another order."""
        parts = []
        for part in self.coefficients:
            own = slice(None) if part.offset else order
            moved = part.among(order)
            shared = part.scores is part.design and not part.offset
            scores = moved.design if shared else pick(part.scores, own)
            parts.append(replace(moved, scores=scores, residual=part.residual[own]))
        return FittedValues(self.value[order], tuple(parts))

    def among(self, rows: Array) -> FittedValues:
        """These subjects' values, which everyone's weights still move."""
        return FittedValues(self.value[rows], tuple(part.among(rows) for part in self.coefficients))

    def times(self, factor: Array | float) -> FittedValues:
        return self.chained(self.value * factor, factor)


def _scaled(slope: Array, factor: Array | float) -> Array:
    """Their product. A slope that is one number for everyone stays so, and takes no memory."""
    if slope.strides == (0,) and np.ndim(factor) == 0:
        return np.broadcast_to(slope[0] * factor, slope.shape)
    return slope * factor


def add_through_each(fitted: list[FittedValues], sensitivity: Array, into: Array) -> None:
    """Add the influences on each sum of `fitted[j].value * sensitivity` through its fit."""
    model, leverage = None, np.zeros(0)
    for j, values in enumerate(fitted):
        for part in values.coefficients:
            if type(part) is not NuisanceCoefficients or part.slope.strides != (0,):
                part.add_through(sensitivity[None], into[j : j + 1])
                continue
            # Linear models on one design, as many variants have, differ only in their residuals.
            if model is None or not _same_design(model, part):
                model, leverage = part, part.design @ sensitivity @ part.bread @ part.scores
            own = slice(part.offset, part.offset + len(part.residual))
            into[j, own] += leverage * part.slope[0] * part.residual


def _same_design(first: NuisanceCoefficients, second: NuisanceCoefficients) -> bool:
    shared = first.design is second.design and first.scores is second.scores
    return shared and first.bread is second.bread
