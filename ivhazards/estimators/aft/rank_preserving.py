"""The rank-preserving structural failure time model of Robins and Tsiatis (1991).

A subject who spends time `on` with treatment and `off` without would, untreated, have lasted

    U = off + exp(psi) on.

Randomization makes U independent of the arm, so psi is the value at which a test finds no
difference between the arms in U. The effect must be the same whenever treatment starts and whoever
takes it. Censoring on the scale of U depends on the treatment taken, and so on prognosis; following
White et al. (1999), U is recensored at the earliest that any treatment could make it,
C min(1, exp(psi)).

>>> from ivhazards import datasets, ivaft
>>> trial = datasets.load_crossover()  # synthetic
>>> formula = "Surv(time, status) ~ switched(treated, switch_time) | arm"
>>> round(float(ivaft(formula, trial, censor_time="censor_time").time_ratio["treated"]), 2)
1.56
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from ...caching import cached
from ...data.sample import Sample
from ...errors import EstimationError, OptionError
from ...inference.crossings import EVERYWHERE, TOLERANCE, Crossings, Scope
from ...inference.variance import critical_value
from ...nuisance.models import NuisanceModels
from ...numerics.arrays import Array, chunks
from ..base import Estimator
from ..capabilities import Incidence, ScoreTest, Survival
from .arms import Arms
from .doubts import cautions
from .trial import Trial, experimental_value

_BATCH = 1 << 14  # the counterfactual times that are worked on together, which stay in the cache
_SMALL = 2500  # below this many subjects, a test costs less than the call that asks for it


class NoSignChange(EstimationError):
    """The test statistic has no root, but `search` can still give the confidence set."""

    def __init__(self, message: str, search: Crossings) -> None:
        super().__init__(message)
        self.search = search


class RankPreserving(Estimator):
    """`coef` is psi. `robust` and `df` are as for `Arms`, `scope` as for `Crossings`, and the
    other options as for `Trial`.
    """

    refusals: ClassVar = {
        Survival: (
            'ivaft() has no model for survival. Use plot(kind="adjusted") for the curves had '
            "nobody switched, or fit a model to the times in counterfactual()."
        ),
        Incidence: "ivaft() has no model for competing events. Use ivaalen(..., competing=).",
        ScoreTest: "ivaft() takes a single instrument, the arm. Use robust_confint() for its test.",
    }

    def __init__(
        self,
        sample: Sample,
        nuisance: NuisanceModels,
        *,
        recensor: bool = True,
        control_effect: float = 1.0,
        experimental: float | None = None,
        robust: bool = False,
        df: float = np.inf,
        scope: Scope = EVERYWHERE,
    ) -> None:
        super().__init__(sample, nuisance)
        experimental = experimental_value(sample) if experimental is None else experimental
        self.account.chosen["experimental"] = experimental
        self.trial = Trial(sample, experimental, recensor, control_effect)
        self.arms = Arms(sample, self.trial.arm, robust, df)
        self._scope = scope
        self._sets: dict[float, Array] = {}
        self.roots, falls = self.search.roots()
        if not len(self.roots):
            raise NoSignChange(
                "The test statistic never changes sign, so no psi balances the arms' untreated "
                "times. The arms may differ too little in treatment, or have too few events.",
                self.search,
            )
        root, self.jump = self._combined(falls), 0.0
        self.coef = np.array([self._better_side(root) if scope is EVERYWHERE else root])

    @property
    def search(self) -> Crossings:
        costly = not self.arms.by_log_rank
        parts = 2 if costly or self.sample.n > _SMALL else 4
        return Crossings(self.statistic, parts, costly, self._scope)

    def statistic(self, psi: Array) -> Array:
        """Z at each psi."""
        parts = chunks(len(psi), self.sample.n, _BATCH)
        return np.concatenate([self.arms.statistic(*self.trial.untreated(psi[s])) for s in parts])

    def _combined(self, falls: Array) -> float:
        """r1 - r2 + r3 - ..., which is where Z would change sign if its values were sorted."""
        roots = self.roots
        if len(roots) % 2 == 0:
            # That sum needs an odd number. Z should fall with psi, so the outer rise is left out.
            roots = roots[:-1] if falls[0] else roots[1:]
        return float(roots[::2].sum() - roots[1::2].sum())

    def _better_side(self, root: float) -> float:
        """A root is a jump. Its side with the smaller |Z| gives the counterfactual data."""
        sides = np.array([root - TOLERANCE, root + TOLERANCE])
        sides = np.append(0.0, sides) if abs(root) < TOLERANCE else sides
        values = self.statistic(sides)
        self.jump = float(np.ptp(values))
        return float(sides[np.abs(values).argmin()])

    def _influence(self) -> Array:
        raise OptionError("ivaft() inverts a rank test, and has no influences. Use bootstrap().")

    @cached
    def itt_statistic(self) -> float:
        return float(self.statistic(np.zeros(1))[0])

    @cached
    def log_hazard_ratio(self) -> float:
        """Always treated against never treated. It is NaN if an arm is left with no events."""
        return self.arms.log_hazard_ratio(*self.trial.unswitched(self.coef[0]))

    def log_hazard_ratio_limits(self, level: float) -> Array:
        """The limits that keep the intention-to-treat p-value. Cox's own take psi as known."""
        coef, statistic = self.log_hazard_ratio, self.itt_statistic
        half = critical_value(level) * abs(coef / statistic) if statistic else np.inf
        return coef + np.array([-half, half])

    def accepted(self, level: float) -> Array:
        """The pieces of the confidence set, as rows of lower and upper."""
        if level not in self._sets:
            self._sets[level] = self.search.within(critical_value(level))
        return self._sets[level]

    def limits(self, level: float) -> Array:
        """The hull of that set."""
        return self.accepted(level).ravel()[[0, -1]]

    @property
    def se(self) -> float:
        return float(np.ptp(self.limits(0.95)) / (2 * critical_value(0.95)))

    def diagnose(self, se: Array) -> list[str]:
        return cautions(self)
