"""One exposure against many outcomes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..data.sample import Sample
from ..errors import IVHazardsError, collected_warnings
from ..formula import Predictors
from ..formula.outcomes import Outcomes, OwnColumns, SharedSide
from ..inference.parallel import run
from ..methods import AALEN, COX
from ..nuisance.models import NuisanceModels
from ..numerics.arrays import Array
from ..options import Use
from ..results.aalen import AalenFit
from ..results.cox import CoxFit
from ..results.fit import Fit
from ..results.scan import Finding, Scan
from .preparation import Request, is_synthetic, request, specify

_SCALES: dict[str, tuple[Any, type[Fit]]] = {"cox": (COX, CoxFit), "aalen": (AALEN, AalenFit)}
_KEPT = 4  # sets of rows whose nuisance models are held for later outcomes


def scan(
    outcomes: Mapping[Any, str],
    formula: str,
    data: Any,
    *,
    scale: str = "cox",
    method: str = "g",
    n_jobs: int = 1,
    **options: Any,
) -> Scan:
    """Fit one exposure and instrument to each of many outcomes.

    The estimates are those of separate fits. Outcomes with the same rows share the design and the
    models for the instrument and the exposure. An outcome that fails gets a row with the reason,
    and warnings become notes.

    Parameters
    ----------
    outcomes
        A left side for each label, as in ``{"stroke": "Surv(stroke_time, stroke)"}``.
    formula
        The right side, as in ``"bmi | score + age + sex"``.
    scale
        ``"cox"`` to fit with `ivcox`, or ``"aalen"`` with `ivaalen`.
    n_jobs
        joblib's, on whichever backend is active. Each worker is sent the right side's columns
        once, and each outcome's columns go only to the worker that fits it.
    method, **options
        As for that function.

    Examples
    --------
    >>> from ivhazards import datasets
    >>> causes = {"breast cancer": "Surv(time, cause == 1)", "other": "Surv(time, cause == 2)"}
    >>> found = scan(causes, "screened | invited", datasets.load_hip(), method="2sri")  # synthetic
    >>> list(found.tidy()["outcome"])
    ['breast cancer', 'other']
    """
    methods, result = _SCALES[checks.one_of("scale", scale, _SCALES)]
    asked, n_jobs = request(methods, method, options), checks.workers(n_jobs)
    split = Outcomes(outcomes, formula, data, **asked.reading)

    def task(label: Any) -> OwnColumns | Finding:
        try:
            return split.own(label)
        except IVHazardsError as error:
            return Finding(note=str(error))

    fitter = _Fitter(split.shared, asked, result)
    found = run(fitter, map(task, outcomes), n_jobs, "Outcomes", len(outcomes))
    findings = dict(zip(outcomes, found, strict=True))
    return Scan(findings, methods[method], formula, result._scale, is_synthetic(data))


class _Fitter:
    """What a worker is sent once. It keeps what later outcomes can share."""

    def __init__(self, shared: SharedSide, asked: Request, result: type[Fit]) -> None:
        # The reader holds the data among these options, so here only their presence matters.
        frame = asked.values[Use.FRAME]
        frame = {k: v if k == "context" or np.isscalar(v) else True for k, v in frame.items()}
        self._asked = replace(asked, values={**asked.values, Use.FRAME: frame})
        self._shared, self._result = shared, result
        self._recent: list[tuple[Predictors, NuisanceModels, Array]] = []

    def __call__(self, outcome: OwnColumns | Finding) -> Finding:
        if isinstance(outcome, Finding):
            return outcome
        with collected_warnings() as warnings:
            found = Finding()
            try:
                design = self._shared.design(outcome)
                found = Finding(nobs=len(design.time), n_events=int(design.event.sum()))
                model = specify(self._asked, design)
                found = Finding.of(
                    self._result(model, self._models(design.predictors, model.sample))
                )
            except (IVHazardsError, np.linalg.LinAlgError) as error:
                warnings.insert(0, str(error))
        return replace(found, note=" ".join(dict.fromkeys(warnings)))

    def _models(self, predictors: Predictors, sample: Sample) -> NuisanceModels:
        for known, models, positions in self._recent:
            if known is predictors:
                return NuisanceModels(sample, (models, positions[sample.rows]))
        models = NuisanceModels(sample)
        self._recent = [(predictors, models, np.argsort(sample.rows)), *self._recent[: _KEPT - 1]]
        return models
