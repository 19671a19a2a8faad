"""What the Cox and Lin-Ying regressions share: the derivatives of their coefficients."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.arrays import Array, add_product
from .fitted_values import FittedValues


@dataclass(frozen=True)
class GeneratedRegressors:
    """Regressors built from fitted values: `slopes` are the derivatives of those at `rows`."""

    fitted: FittedValues
    rows: list[int]
    slopes: Array

    def add_influence(self, by_predictor: Array, coef: Array, into: Array) -> None:
        """Add the influences on estimates with these derivatives in `coef @ regressors`."""
        self.fitted.add_influence(by_predictor * (coef[..., self.rows] @ self.slopes), into)


@dataclass(frozen=True)
class HazardScore:
    """The derivatives of a hazard regression's score in a subject's weight and regressors.

    Moving subject i's regressors by v moves the score by v * martingale[i] - (v . coef) *
    exposed[:, i], on either scale.
    """

    coef: Array
    bread: Array
    scores: Array
    martingale: Array
    exposed: Array

    @property
    def influence(self) -> Array:
        """The influences on the coefficients, if no regressor was itself fitted."""
        return self.bread @ self.scores

    def add_influence(
        self, gradient: Array, generated: list[GeneratedRegressors], into: Array
    ) -> None:
        """Add the influences on `gradient @ coef`, through the earlier stages too."""
        adjoint = gradient @ self.bread
        add_product(adjoint, self.scores, into[:, : self.scores.shape[1]])
        for part in generated:
            sensitivity = np.dot(adjoint[:, part.rows], part.slopes) * self.martingale
            sensitivity -= adjoint @ self.exposed * (self.coef[part.rows] @ part.slopes)
            part.fitted.add_influence(sensitivity, into)
