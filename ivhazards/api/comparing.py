"""One table of conventional and instrumental-variable estimates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import checks
from ..data.sample import Sample
from ..errors import (
    IVHazardsError,
    OptionError,
    UnstableEstimateWarning,
    WeakInstrumentWarning,
    warn,
)
from ..estimators.additive.base import default_max_time
from ..estimators.base import Estimator
from ..estimators.conventional import Conventional
from ..formula import build_design
from ..inference.uncertainty import uncertainty
from ..methods import AALEN, COX
from ..nuisance.models import NuisanceModels
from ..numerics.arrays import Array, is_binary
from ..report.scales import HAZARD_DIFFERENCE, HAZARD_RATIO
from ..results.comparison import Comparison, Row
from ..results.description import check_groups, describe, standing_cautions
from ..results.first_stage import FirstStage
from ..specification import Accepts, Method, Specification
from .preparation import check_support, marked, not_binary, request
from .samples import to_sample

_SCALES = {"cox": (COX, HAZARD_RATIO), "aalen": (AALEN, HAZARD_DIFFERENCE)}
_EVERYTHING = Accepts.COVARIATES | Accepts.STRATA | Accepts.DELAYED_ENTRY
_CONVENTIONAL = {
    "crude": ("Crude", "Association with the exposure, ignoring all confounding"),
    "adjusted": ("Adjusted", "Association given the covariates; causal if nothing else confounds"),
    "ipw": ("IP-weighted", "Effect in the population, if nothing but the covariates confounds"),
    "itt": ("Intention to treat", "Effect of a unit of the instrument, not of the exposure"),
}


def compare(
    formula: str,
    data: Any,
    *,
    scale: str = "cox",
    max_time: float | None = None,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    variance: str = "auto",
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
) -> Comparison:
    """Fit the usual regressions and every instrumental-variable method that applies.

    All use the same rows, with their default options. The conventional fits are Cox models for
    ``scale="cox"``, and Lin-Ying models up to `max_time` for ``scale="aalen"``. A method that fails
    gets a row with the reason. The other arguments are those of `ivaalen`.

    Examples
    --------
    >>> from ivhazards import datasets
    >>> liver = datasets.load_liver()  # synthetic
    >>> table = compare("Surv(time, status) ~ treated | assigned", liver).tidy()
    >>> list(table["method"][:5])
    ['Crude', 'Adjusted', 'IP-weighted', 'Intention to treat', 'Structural Cox']
    """
    methods, reported = _SCALES[checks.one_of("scale", scale, _SCALES)]
    if max_time is not None and reported.is_ratio:
        raise OptionError('max_time is for scale="aalen". Leave it out for hazard ratios.')
    shared = {"weights": weights, "cluster": cluster, "id": id, "variance": variance}
    shared |= {"missing": missing, "context": context}
    asked = request(methods, "g", shared if max_time is None else {"max_time": max_time, **shared})
    design = marked(build_design(formula, data, **asked.reading), data)
    sample, end = to_sample(design), None
    model = Specification(methods["g"], {}, {}, design, sample, variance)
    # What two-stage least squares cannot take, no row can.
    check_support(methods, "2sps", replace(model, method=methods["2sps"]))
    if not reported.is_ratio:
        end = default_max_time(sample) if max_time is None else float(sample.outcome.tied(max_time))
        end = min(end, sample.outcome.end)
        model = replace(model, options={"max_time": end})

    nuisance = NuisanceModels(sample)
    first_stage = FirstStage(sample, nuisance.strength)
    errors = uncertainty(variance, sample, NuisanceModels)
    cautions = [*standing_cautions(model), *check_groups(sample, reported), *errors.cautions()]
    notes = [*errors.notes(), *design.notes]
    for caution in cautions:
        warn(caution)
    if weakness := first_stage._weakness():
        cautions.append(
            f"The instrument is weak ({weakness}, below 10), so the instrumental-variable rows may "
            "mislead. See a fit's robust_confint()."
        )
        warn(cautions[-1], WeakInstrumentWarning)

    rows = []
    for kind, (label, estimand) in _CONVENTIONAL.items():
        terms = sample.names.instruments if kind == "itt" else sample.names.effects
        row = Method(label, label, estimand, Conventional, accepts=_EVERYTHING)
        usual = replace(model, method=row, options={"kind": kind, "max_time": end})
        found = _rows(partial(_estimate, methods, kind, usual, nuisance), row, terms, False)
        rows += [replace(own, apart=kind == "itt" and not _same_units(sample)) for own in found]
    for name, method in methods.items():
        if not method.compared:
            continue
        if method.binary and not_binary(sample):
            notes.append(
                f"The {name} method is left out: it needs a binary exposure and instrument."
            )
            continue
        if design.roles.covariates and Accepts.COVARIATES not in method.accepts:
            method = replace(method, estimand=f"{method.estimand}; it ignores the covariates")
        fit = partial(_estimate, methods, name, replace(model, method=method), nuisance)
        rows += _rows(fit, method, sample.names.effects, True)
    if not design.roles.covariates:
        notes.append("With no covariates, the crude, adjusted and IP-weighted rows are the same.")
    if reported.is_ratio:
        share = np.average(sample.outcome.event, weights=sample.weights)
        notes.append(f"{share:.1%} of the subjects had the event.")
    facts = describe(model) + ([] if end is None else [("Window", f"up to time {end:g}")])
    facts.append(first_stage._fact())
    return Comparison(rows, facts, cautions, notes, reported, errors.df)


def _same_units(sample: Sample) -> bool:
    """Whether a unit of the instrument offers a unit of the exposure, as a trial's arm does."""
    both = np.concatenate([sample.instruments[:2], sample.exposure])
    return len(both) == 2 and is_binary(both[0]) and np.ptp(both[0]) == np.ptp(both[1])


def _estimate(
    methods: Mapping[str, Method], name: str, model: Specification, nuisance: NuisanceModels
) -> tuple[Estimator, Array]:
    """An estimator and its standard errors. One that takes no covariates does without them."""
    sample = model.sample
    if Accepts.COVARIATES not in model.method.accepts and sample.modifiers is None:
        design = replace(model.design, roles=replace(model.design.roles, covariates=()))
        sample = replace(sample, covariates=sample.covariates[:0], strata=None)
        model = replace(model, design=design, sample=sample)
        nuisance = NuisanceModels(sample)
    check_support(methods, name, model)
    found = model.estimate(nuisance)
    refit = model.refit(found)
    errors = uncertainty(model.variance, sample, refit)
    return found, np.linalg.norm(errors.deviations(lambda: found.influence, refit.coef), axis=-1)


def _rows(
    fit: Callable[[], tuple[Estimator, Array]], method: Method, terms: tuple[str, ...], iv: bool
) -> list[Row]:
    label, estimand = method.label, method.estimand
    try:
        found, se = fit()
    except IVHazardsError as error:
        return [Row(label, term, np.nan, np.nan, estimand, iv, str(error)) for term in terms]
    note = " ".join(found.account.cautions + found.diagnose(se))
    if note:
        warn(f"{label}: {note}", UnstableEstimateWarning)
    # Nobody chose this method, so what can be said against it beforehand is only printed.
    note = " ".join([note, *found.data_cautions(found.sample)]).strip()
    return [
        Row(label, term, found.coef[j], se[j], estimand, iv, note) for j, term in enumerate(terms)
    ]
