"""From a user's arguments to a model that is ready to estimate."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..data.sample import Names, Sample, Subjects
from ..errors import FormulaError, OptionError
from ..formula import Design, Predictors, build_design, time_basis
from ..numerics.arrays import Array, centred, pick, rms
from ..specification import SYNTHETIC, Method, Specification

_SIDES = "instrument_model", "association", "censoring"
_CHOICES = {
    "first_stage": ("linear", "logistic"),
    "association_model": ("cox", "aalen", "cloglog"),
    "compliance_model": ("odds-product", "logistic"),
    "ties": ("efron", "breslow"),
}


def prepare(
    methods: Mapping[str, Method],
    name: str,
    formula: str,
    data: Any,
    reading: dict[str, Any],
    options: dict[str, Any],
) -> Specification:
    """Check the options, read the data with the arguments `reading`, and check the two together."""
    method = methods[checks.one_of("method", name, methods)]
    options = {key: _checked(methods, name, key, v) for key, v in options.items() if v is not None}
    given = {key: options[key] for key in (*_SIDES, "time_basis") if key in options}
    nuisance_designs = {key: options.pop(key) for key in _SIDES if key in options}
    if "censoring" in nuisance_designs and options.get("association_model", "cloglog") != "cloglog":
        raise OptionError(
            'Censoring weights go with association_model="cloglog". A Cox or Aalen association '
            "model allows for censoring that depends on its own terms: add them to association=."
        )
    first_stage_sample = options.pop("first_stage_data", None)
    optional = first_stage_sample is not None and name == "2sps"
    design = read(
        formula,
        data,
        **reading,
        sides=nuisance_designs,
        first_stage_data=first_stage_sample,
        exposure_optional=optional,
    )
    if "time_basis" in options:
        times = design.time[design.event]
        options["time_basis"] = basis = time_basis(options["time_basis"], times, reading["context"])
        design = replace(design, warnings=(*design.warnings, *basis.warnings))
    model = Specification(method, options, given, design, to_sample(design))
    check_support(methods, model)
    return model


def read(formula: str, data: Any, **arguments: Any) -> Design:
    """Apply the formula. Bundled data carry a mark, so that every printout says what they are."""
    design = build_design(formula, data, **arguments)
    attrs = getattr(data, "attrs", None)
    if isinstance(attrs, dict) and attrs.get("synthetic") is True:
        return replace(design, notes=(*design.notes, SYNTHETIC))
    return design


def _others(methods: Mapping[str, Method], wanted: Any) -> str:
    return " or ".join(f'method="{name}"' for name, method in methods.items() if wanted(method))


def _checked(methods: Mapping[str, Method], name: str, key: str, value: Any) -> Any:
    if key not in methods[name].options:
        if users := _others(methods, lambda method: key in method.options):
            raise OptionError(f'method="{name}" does not use {key}. Leave it out, or use {users}.')
        known = {option for method in methods.values() for option in method.options}
        known |= {"method", "weights", "cluster", "missing", "context"}
        raise OptionError(
            f"There is no option {key}.{checks.hint(key, known)} "
            f"The options are {', '.join(sorted(known))}."
        )
    if key in _CHOICES:
        return checks.one_of(key, value, _CHOICES[key])
    if key == "at" and isinstance(value, str):
        return checks.one_of("at, if it is not a time,", value, ("optimal", "all"))
    if key in ("at", "max_time"):
        return checks.time_point(key, value)
    if key == "residual_interaction" and not isinstance(value, bool | np.bool_):
        raise OptionError(f"residual_interaction must be True or False, not {value!r}.")
    if key in (*_SIDES, "time_basis") and not isinstance(value, str):
        example = "t" if key == "time_basis" else "age + sex"
        raise OptionError(
            f'{key} must be a formula\'s right side, like "{example}", not {value!r}.'
        )
    return value


def check_support(methods: Mapping[str, Method], model: Specification) -> None:
    """Refuse what the method cannot do, and name a way that works."""
    method, sample = model.method, model.sample
    if sample.entry is not None and not method.delayed_entry:
        others = _others(methods, lambda other: other.delayed_entry)
        raise OptionError(f"This method is biased under delayed entry. Use {others}.")
    weighted = (
        "censoring" in sample.nuisance_designs
        or model.options.get("association_model") == "cloglog"
    )
    if sample.entry is not None and weighted:
        raise OptionError(
            "Censoring weights, which the cloglog model needs too, are not supported with delayed "
            "entry. Leave them out, and put what predicts censoring among the covariates."
        )
    if not method.covariates and model.design.roles.covariates:
        raise FormulaError('This method takes no covariates. Remove them, or use method="g".')
    stratified = [key for key, (_, strata) in sample.nuisance_designs.items() if strata is not None]
    stratified = [f"{key}=" for key in stratified if key != "association"]
    if sample.strata is not None and not (method.strata and sample.first_stage_sample is None):
        stratified.append(
            "this method" if sample.first_stage_sample is None else "first_stage_data="
        )
    if stratified:
        raise FormulaError(
            f"strata() is not supported with {stratified[0]}. Write factor() instead."
        )
    association = sample.nuisance_designs.get("association")
    if sample.strata is not None and association is not None and association[1] is None:
        raise FormulaError(
            "association= replaces the whole association model, so repeat the strata() there, "
            "or write factor() in the main formula."
        )


def to_sample(design: Design) -> Sample:
    """The design's arrays, in an order that doesn't depend on that of the data's rows."""
    predictors, other = design.predictors, design.first_stage_sample
    exposure = (other or predictors).exposure
    assert exposure is not None
    names = Names(
        exposure.names,
        predictors.effects.names,
        predictors.instruments.names,
        predictors.covariates.names,
    )
    subjects, first_stage_sample = _subjects(predictors), None
    if other is not None:
        first_stage_sample = _subjects(other)
        first_stage_sample = first_stage_sample.take(
            np.argsort(_fingerprint(first_stage_sample, np.arange(first_stage_sample.n)))
        )
    nuisance_designs = {
        key: (side.values.T, side.strata) for key, side in design.nuisance_designs.items()
    }
    order = np.argsort(design.time)
    same = np.diff(design.time[order]) == 0
    if same.any():
        tied = np.append(same, False) | np.append(False, same)
        rows = order[tied]
        key = _fingerprint(
            subjects, rows, design.entry, *(values for values, _ in nuisance_designs.values())
        )
        order[tied] = rows[np.lexsort((key, ~design.event[rows], design.time[rows]))]
    outcome = {"entry": design.entry, "time": design.time, "event": design.event}
    rest = {
        "rows": np.arange(subjects.n),
        "names": names,
        "nuisance_designs": nuisance_designs,
        "first_stage_sample": first_stage_sample,
    }
    return Sample(**vars(subjects), **outcome, **rest).take(order)  # type: ignore[arg-type]


def _subjects(predictors: Predictors) -> Subjects:
    instruments, modifiers = predictors.instruments.values.T, predictors.effects.modifiers
    weights = np.ones(instruments.shape[1]) if predictors.weights is None else predictors.weights
    return Subjects(
        exposure=instruments[:0] if predictors.exposure is None else predictors.exposure.values.T,
        instruments=instruments,
        covariates=predictors.covariates.values.T,
        strata=predictors.covariates.strata,
        source=predictors.effects.source,
        modifiers=None if modifiers is None else modifiers.T,
        weights=weights / weights.mean(),
        cluster=predictors.cluster,
    )


def _fingerprint(subjects: Subjects, rows: Array, *more: Array | None) -> Array:
    """A number that tells these subjects apart, so that a seed draws the same for any row order."""
    blocks = subjects.exposure, subjects.instruments, subjects.covariates, subjects.weights
    rng, key = np.random.default_rng(0), np.zeros(len(rows))
    for block in (*blocks, subjects.strata, subjects.cluster, *more):
        for variable in () if block is None else np.atleast_2d(block):
            values = pick(variable, rows)
            values = centred(values - values.min())
            key += rng.uniform(1, 2) / rms(values) * values
    return key
