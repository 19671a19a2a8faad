"""The structural Cox model of Martinussen, Sørensen and Vansteelandt (2019).

The estimate solves sum Gc exp(-H(t | X, G, L) exp(-psi X)) = 0 at one time t, where H is the
association model's cumulative hazard. Each term is a subject's survival had it been unexposed.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError, OptionError
from ...inference.inversion import Scores
from ...inference.variance import covariance
from ...influence.fitted_values import FittedValues
from ...nuisance.association import (
    AalenAssociation,
    Association,
    CellAssociation,
    CloglogAssociation,
    CoxAssociation,
    default_terms,
)
from ...nuisance.instrument import Instruments
from ...numerics.arrays import Array, centred, chunks, is_binary, rms, thin
from ...numerics.roots import REACH, all_roots, root_near, several_roots
from ...regression.glm import with_intercept
from ..base import Estimator, NoRoot


class _Equation:
    """The estimating equation at one time, in psi per standard deviation of each effect."""

    def __init__(self, fit: StructuralCox, time: float) -> None:
        self._x, self._weighted, self._weights = fit.x, fit.weighted, fit.weights
        self.hazard, self._pull = fit.association.at(time)

    def __call__(self, psi: Array) -> tuple[Array, Array]:
        p = len(psi)
        value, jacobian = np.zeros(p), np.zeros((p, p))
        for rows in chunks(len(self.hazard), 16):
            x, weighted = self._x[:, rows], self._weighted[:, rows]
            unexposed = _ratio(psi, x) * self.hazard[rows]
            survival = np.exp(-unexposed)
            value += weighted @ survival
            jacobian += (weighted * (survival * unexposed)) @ x.T
        return value, jacobian

    def influence(self, psi: Array, stages: list[FittedValues]) -> tuple[Array, Array]:
        """The equation's value for each of these instruments, and its influences."""
        ratio = _ratio(psi, self._x)
        survival = self._weights * np.exp(-self.hazard * ratio)
        influence = np.array([stage.value * survival for stage in stages])
        value = influence.sum(axis=1)
        self._pull(influence * -ratio, influence)
        for j, stage in enumerate(stages):
            stage.pull(survival[None], influence[j : j + 1])
        return value, influence


def _ratio(psi: Array, x: Array) -> Array:
    return np.exp(np.minimum(np.dot(-psi, x), 300))


class StructuralCox(Estimator):
    """The log hazard ratio among the exposed, at a given time, the optimal one, or over all."""

    def __init__(
        self, sample: Sample, *, at: float | str = "optimal", association_model: str | None = None
    ) -> None:
        super().__init__(sample)
        self._instruments = Instruments(sample)
        self._scale = rms(centred(sample.effects))
        self.x = sample.effects / self._scale[:, None]
        self.weights = sample.weights / sample.weights.sum()
        self.weighted = self._instruments.values * self.weights
        self.association = self._association(association_model)
        if at == "optimal":
            self.at, roots = self._optimal()
        else:
            self.at = float(self.candidates[-1]) if at == "all" else self._checked(float(at))
            roots = all_roots(_Equation(self, self.at), len(self.x))
        if not roots:
            raise self._no_root(f"at time {self.at:g}")
        self._root = roots[0]
        self.coef = self._root / self._scale
        self.chosen["at"] = self.at
        self.cautions += several_roots(roots, self._scale)
        if isinstance(self.association, CloglogAssociation):
            weights = self.association.weights(self.at)
            self._report_weights(weights[weights > 0])
        if sample.entry is not None:
            self.cautions.append(
                "With delayed entry, the equation averages over those who survived to enter. "
                "The estimate has survivor bias unless few had the event before they could enter."
            )

    def _association(self, model: str | None) -> Association:
        sample = self.sample
        given = sample.nuisance_designs.get("association")
        model = model or ("cloglog" if "censoring" in sample.nuisance_designs else None)
        plain = len(sample.source) == len(sample.instruments) == 1 and not len(sample.adjustment)
        binary = plain and is_binary(sample.exposure[0]) and is_binary(sample.instruments[0])
        if binary and given is None and model is None:
            self.notes.append("Association model: Nelson-Aalen by exposure and instrument.")
            return CellAssociation(sample)
        terms, strata = given or (default_terms(sample), sample.strata)
        design = with_intercept(terms)
        name = {None: "Cox", "cox": "Cox", "aalen": "Aalen"}.get(model, model)
        default = "exposure, instrument, their product and any covariates"
        self.notes.append(
            f"Association model: {name}, on the {'terms given' if given else default}."
        )
        if name == "Cox":
            return CoxAssociation(sample, design[1:], strata)
        if strata is not None:
            raise OptionError(
                f'association_model="{model}" has no strata. Write factor() for strata(), '
                'or use association_model="cox".'
            )
        if model == "aalen":
            return AalenAssociation(sample, design)
        variables = sample.nuisance_designs.get("censoring", (terms,))[0]
        censoring = self._censoring(variables, float(sample.time[-1]))
        return CloglogAssociation(sample, design, censoring)

    def _checked(self, time: float) -> float:
        sample, association = self.sample, self.association
        first, last = sample.time[sample.event][0], sample.time[-1]
        if not first <= time <= last:
            raise OptionError(
                f"at={time:g} must lie between the first event ({first:g}) and the end of "
                f"follow-up ({last:g})."
            )
        if time > association.last:
            reach = f"ends at {association.last:g}" if association.last >= first else "has no times"
            if not isinstance(association, CellAssociation):
                raise EstimationError(
                    f"The association model {reach}, for want of subjects at risk, so it cannot "
                    f'reach at={time:g}. Choose an earlier time, or association_model="cox".'
                )
            self.cautions.append(
                f"An exposure-instrument group has nobody at risk after {association.last:g}, "
                f"so its hazard is taken as 0 from there to {time:g}. Choose an earlier time."
            )
        return time

    @cached_property
    def candidates(self) -> Array:
        """At most 100 quantiles of the event times that the association model supports."""
        times = self.sample.time[self.sample.event]
        times = times[(times >= self.association.first) & (times <= self.association.last)]
        if not len(times):
            raise EstimationError(
                "The association model supports no event time: a group has no events while all "
                'others are at risk, or its design lacks rank. Try association_model="cox".'
            )
        return np.unique(times[np.ceil(np.arange(1, 101) * len(times) / 100).astype(np.intp) - 1])

    @cached_property
    def profile(self) -> tuple[Array, Array]:
        """The estimates and standard errors at the candidate times, NaN where there is no root."""
        estimate, se = np.full((2, len(self.x), len(self.candidates)), np.nan)
        start = np.zeros(len(self.x))
        # The late times are the steadiest, and each root starts the search for the next.
        for j in reversed(range(len(self.candidates))):
            try:
                equation = _Equation(self, self.candidates[j])
            except EstimationError:
                continue
            root = root_near(equation, start, 1e-4)
            if root is None:
                root = next(iter(all_roots(equation, len(start))), None)
            if root is not None:
                start = root
                estimate[:, j], se[:, j] = self._row(equation, root)
        return estimate, se

    def _row(self, equation: _Equation, root: Array) -> tuple[Array, Array]:
        variance = covariance(self._root_influence(equation, root), self.sample.cluster)
        return root / self._scale, np.sqrt(np.diag(variance)) / self._scale

    def _optimal(self) -> tuple[float, list[Array]]:
        """The time of least variance, once a full search there confirms the profile's root."""
        estimate, se = self.profile
        searched: dict[int, list[Array]] = {}
        while np.isfinite(se).any():
            j = int(np.nanargmin((se**2).sum(axis=0)))
            if j in searched:
                if (rootless := int(np.isnan(se[0]).sum())) > len(se[0]) / 2:
                    self.cautions.append(
                        f"The equation has no root at {rootless} of {len(se[0])} candidate times, "
                        "so the estimate comes from an unusual one. See plot()."
                    )
                return float(self.candidates[j]), searched[j]
            equation = _Equation(self, self.candidates[j])
            searched[j] = roots = all_roots(equation, len(self.x))
            estimate[:, j], se[:, j] = self._row(equation, roots[0]) if roots else (np.nan, np.nan)
        self.at = float(self.candidates[len(self.candidates) // 2])
        raise self._no_root(f"at time {self.at:g} or any other candidate time")

    def _no_root(self, where: str) -> NoRoot:
        return NoRoot(
            f"The estimating equation has no root {where}: no log hazard ratio within {REACH:g} "
            "per standard deviation of the exposure balances survival across the instrument. "
            "The instrument may be too weak, the events too few, or the model wrong. "
            "Try another time with at=, or ivaalen().",
            self.scores(),
        )

    def _root_influence(self, equation: _Equation, root: Array) -> Array:
        influence = equation.influence(root, self._instruments.combined)[1]
        return np.dot(-np.linalg.inv(equation(root)[1]), influence)

    def _influence(self) -> Array:
        return self._root_influence(_Equation(self, self.at), self._root) / self._scale[:, None]

    def scores(self) -> Scores:
        equation, stages = _Equation(self, self.at), self._instruments.separately()
        return lambda effect: equation.influence(effect * self._scale, stages)

    def fit_process(self, until: float) -> tuple[Array, Array, Array]:
        """Eq. 5.2 at the estimate over time: the times, the process, and its influences."""
        times = self.candidates[(self.candidates <= until) & (self.candidates != self.at)]
        if not len(times):
            raise EstimationError(f"There are no times to check before {until:g}. Raise max_time.")
        times = times[thin(len(times), 40)]
        values = np.empty((len(self.x), len(times)))
        influence = np.empty((*values.shape, self.sample.n))
        for j, time in enumerate(times):
            equation = _Equation(self, time)
            values[:, j], influence[:, j] = equation.influence(
                self._root, self._instruments.combined
            )
            influence[:, j] += (equation(self._root)[1] * self._scale) @ self.influence
        return times, values, influence

    def survival_limit(self) -> float:
        return float(self.association.last)

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """The mean of exp(-H(t) exp(psi (x - X)))."""
        sample = self.sample
        distance = sample.modified(exposure[:, None]) - sample.effects
        ratio = np.exp(self.coef @ distance)
        survival, influence = np.ones(len(times)), np.zeros((len(times), sample.n))
        for j in np.flatnonzero(times >= sample.time[sample.event][0]):
            hazard, pull = self.association.at(times[j])
            terms = self.weights * np.exp(-hazard * ratio)
            survival[j] = terms.sum()
            influence[j] = terms - survival[j] * self.weights
            influence[j] -= distance @ (terms * hazard * ratio) @ self.influence
            pull(-(terms * ratio)[None], influence[j : j + 1])
        return survival, influence
