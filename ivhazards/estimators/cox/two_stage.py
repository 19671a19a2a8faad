"""Two-stage estimators of a log hazard ratio, for rare events (Tchetgen Tchetgen et al. 2015)."""

from __future__ import annotations

import numpy as np

from ...data.sample import Sample
from ...errors import EstimationError
from ...nuisance.first_stage import SecondStage
from ...numerics.arrays import Array, pick, sum_by
from ...numerics.timeline import lay_out
from ...regression.cox import Cox
from ..base import Estimator


class _TwoStage(Estimator):
    """`offset` is a known part of the log hazard."""

    control: bool

    def __init__(
        self,
        sample: Sample,
        *,
        first_stage: str | None = None,
        residual_interaction: bool | None = None,
        ties: str = "efron",
        offset: Array | float = 0.0,
    ) -> None:
        super().__init__(sample)
        self._second = second = SecondStage(
            sample,
            control=self.control,
            first_stage=first_stage,
            interaction=residual_interaction,
            interact_by_default=False,
        )
        self.names = second.names
        timeline = lay_out(sample.entry, sample.time, sample.event, strata=sample.strata)
        self._model = Cox(
            timeline,
            second.design,
            sample.weights,
            name="The second stage's Cox model",
            efron=ties == "efron",
            offset=offset,
        )
        self.coef = self._model.coef / second.scale
        self.notes += [*second.describe(), f"Ties follow {ties.title()}'s rule."]
        unbounded = self._model.unbounded()
        if unbounded.any():
            terms = ", ".join(np.array(self.names)[unbounded])
            message = (
                f"The Cox model has no finite estimate for {terms}: "
                "a group has no events, or the term doesn't vary within the risk sets. "
                "Merge rare levels or remove the term."
            )
            if unbounded[: len(sample.source)].any():
                raise EstimationError(message)
            self.cautions.append(message)

    def _influence(self) -> Array:
        return self._second.influence(self._model.derivatives)

    def survival(self, exposure: Array, times: Array) -> tuple[Array, Array]:
        """The prediction with Breslow's baseline, averaged over the covariates and residuals."""
        sample, model, timeline = self.sample, self._model, self._model.timeline
        design, generated = self._second.at(exposure)
        stratum = np.zeros(sample.n, np.intp) if sample.strata is None else sample.strata
        of_step = np.zeros(timeline.size, np.intp) if timeline.strata is None else timeline.strata
        count, reached = int(stratum.max()) + 1, timeline.times <= times[:, None]
        score = np.exp(model.coef @ design)
        hazard = pick(sum_by(of_step, reached * model.hazard, count), stratum) * score
        share = sample.weights / sample.weights.sum()
        terms = np.exp(-hazard) * share
        survival, by_eta = terms.sum(axis=1), -terms * hazard
        influence = sample.influences(terms - survival[:, None] * share)
        by_hazard = pick(sum_by(stratum, -terms * score, count), of_step) * reached
        model.pull(by_hazard, by_eta @ design.T, influence, self._second.generated)
        for part in generated:
            part.pull(by_eta, model.coef, influence)
        return survival, influence


class CoxSubstitution(_TwoStage):
    control = False


class CoxControlFunction(_TwoStage):
    control = True
