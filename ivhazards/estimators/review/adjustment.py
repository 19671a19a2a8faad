"""Least-squares adjustment for everything that the instrument's validity is conditional on."""

from __future__ import annotations

import numpy as np

from ...data.sample import Sample, Subjects
from ...numerics.arrays import Array, pick, sum_by
from ...regression.glm import independent, standardized

# The share of a variable's variance that adjustment leaves by rounding alone.
EXPLAINED = 1e-10


def conditions(subjects: Subjects) -> Array:
    """The covariates with any further terms of `instrument_model`, standardized, of full rank."""
    values = subjects.covariates
    if isinstance(subjects, Sample) and "instrument_model" in subjects.nuisance_designs:
        values = np.concatenate([values, subjects.nuisance_designs["instrument_model"].values])
    values = standardized(values)[0]
    return values[independent(values @ values.T)]


class Adjustment:
    """Called with variables, it gives their residuals on a constant, or on all the conditions."""

    def __init__(self, subjects: Subjects, *, covariates: bool = True) -> None:
        self._weights, self._strata = subjects.weights, subjects.strata if covariates else None
        design = conditions(subjects) if covariates else subjects.covariates[:0]
        within = self._centred(design)
        within = within[(within**2).sum(axis=1) > EXPLAINED * subjects.n]
        self._design = within[independent(within @ within.T)]
        weighted = self._design * self._weights
        self._projection = np.linalg.solve(weighted @ self._design.T, weighted)

    def _centred(self, values: Array) -> Array:
        weights, strata = self._weights, self._strata
        if strata is None:
            return values - (values @ weights / weights.sum())[:, None]
        mass = np.bincount(strata, weights)
        means = sum_by(strata, values * weights, len(mass)) / np.where(mass > 0, mass, 1)
        return values - pick(means, strata)

    def __call__(self, values: Array) -> Array:
        values = self._centred(values)
        return values - values @ self._projection.T @ self._design
