"""From a user's arguments to a specification that is ready to estimate."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from .. import checks
from ..data.sample import Sample
from ..errors import DataError, FormulaError, OptionError
from ..estimators.capabilities import Incidence
from ..formula import Design, TimeBasis, build_design
from ..numerics.arrays import is_binary
from ..options import SHARED, Time, Use
from ..specification import CHANGING_EXPOSURE, SYNTHETIC, Accepts, Method, Specification
from .samples import to_sample

Methods = Mapping[str, Method]


@dataclass(frozen=True)
class Request:
    """One of `methods` by name, with its checked options by where they go."""

    methods: Methods
    name: str
    values: Mapping[Use, dict[str, Any]]

    @property
    def reading(self) -> dict[str, Any]:
        """The keywords for `build_design`."""
        frame = self.values[Use.FRAME]
        optional = Accepts.NO_EXPOSURE in self.methods[self.name].accepts
        optional &= "first_stage_data" in frame
        return {**frame, "sides": self.values[Use.TERMS], "exposure_optional": optional}


def prepare(
    methods: Methods, method: str, formula: str, data: Any, others: dict[str, Any], **options: Any
) -> Specification:
    """Check the options, read the data, and check the two together."""
    given = {key: value for key, value in options.items() if value is not None}
    asked = request(methods, method, given | others)
    return specify(asked, marked(build_design(formula, data, **asked.reading), data))


def request(methods: Methods, name: str, options: Mapping[str, Any]) -> Request:
    """Check the options. One that is None is not given."""
    method = methods[checks.one_of("method", name, methods)]
    known = {option.name for row in methods.values() for option in (*row.options, *SHARED)}
    own = {option.name: option for option in (*method.options, *SHARED)}
    values: dict[Use, dict[str, Any]] = {use: {} for use in Use}
    for key, value in options.items():
        if value is None and key in known:
            continue
        if key not in known:
            raise OptionError(
                f"There is no option {key}.{checks.hint(key, {*known, 'method'})} "
                f"The options are {', '.join(sorted({*known, 'method'}))}."
            )
        if key not in own:
            users = _named(methods, lambda row, key=key: row.option(key))
            raise OptionError(f'method="{name}" does not use {key}. Leave it out, or use {users}.')
        values[own[key].use][key] = own[key].check(key, value)
    return Request(methods, name, values)


def is_synthetic(data: Any) -> bool:
    """Bundled data carry a mark, so that every printout says what they are."""
    attrs = getattr(data, "attrs", None)
    return isinstance(attrs, dict) and attrs.get("synthetic") is True


def marked(design: Design, data: Any) -> Design:
    return replace(design, notes=(*design.notes, SYNTHETIC)) if is_synthetic(data) else design


def specify(asked: Request, design: Design) -> Specification:
    values, sample = asked.values, to_sample(design)
    method, options = _variant(asked, sample), dict(values[Use.ESTIMATOR])
    for key in (key for key, value in options.items() if isinstance(value, Time)):
        options[key] = float(sample.outcome.tied(options[key]))
    if design.other_causes and method.option("competing"):
        advice = "If those are competing events, name them with competing=."
        design = replace(design, notes=(*design.notes, advice))
    if design.competing is not None and not issubclass(method.estimator, Incidence):
        note = (
            f"The {design.competing.sum():,} competing events end follow-up as censoring does, so "
            'the effect is on the cause-specific hazard. For risks, use hazard="subdistribution".'
        )
        design = replace(design, notes=(*design.notes, note))
    for key, text in values[Use.TERMS_IN_TIME].items():
        times, context = design.time[design.event], values[Use.FRAME].get("context")
        options[key] = basis = TimeBasis(text, times, context, design.time_tolerance)
        design = replace(design, warnings=(*design.warnings, *basis.warnings))
    given = values[Use.TERMS] | values[Use.TERMS_IN_TIME]
    specification = Specification(method, options, given, design, sample, **values[Use.INFERENCE])
    check_support(asked.methods, asked.name, specification)
    return specification


def _variant(asked: Request, sample: Sample) -> Method:
    """The method's row, or the variant of it that the options or the data call for."""
    method = asked.methods[asked.name]
    given = {k: v for values in asked.values.values() for k, v in values.items() if v is not False}
    said = {*given, *(f'{key}="{v}"' for key, v in given.items() if isinstance(v, str))}
    said |= set() if sample.episodes is None else {CHANGING_EXPOSURE}
    for words, variant in method.variants.items():
        if words in said:
            if lost := [key for key in given if method.option(key) and not variant.option(key)]:
                raise OptionError(
                    f"{lost[0]} is not supported together with {words}. Leave it out."
                )
            if sample.outcome.entry is not None and Accepts.DELAYED_ENTRY in (
                method.accepts & ~variant.accepts
            ):
                raise OptionError(
                    f"Delayed entry is not supported together with {words}. "
                    'Use ivaalen(..., method="dr").'
                )
            return variant
    return method


def _named(methods: Methods, wanted: Callable[..., Any]) -> str:
    return " or ".join(f'method="{name}"' for name, method in methods.items() if wanted(method))


def not_binary(sample: Sample) -> tuple[str, tuple[str, ...]] | None:
    """The role, if any, that isn't a single column with two values, and its columns' names."""
    for role, names, values in (
        ("exposure", sample.names.effects, sample.effects),
        ("instrument", sample.names.instruments, sample.instruments),
    ):
        if len(values) != 1 or not is_binary(values[0]):
            return role, names
    return None


def check_support(methods: Methods, name: str, specification: Specification) -> None:
    """Refuse what the method cannot do, and name a way that works."""
    method, sample = specification.method, specification.sample
    if sample.episodes is not None and Accepts.CHANGING_EXPOSURE not in method.accepts:
        raise OptionError(
            "The exposure changes during follow-up, which this method cannot take. "
            'Use ivaalen(..., method="g"), or ivaft().'
        )
    if sample.outcome.entry is not None and Accepts.DELAYED_ENTRY not in method.accepts:
        others = _named(methods, lambda other: Accepts.DELAYED_ENTRY in other.accepts)
        others = others or 'ivaalen(..., method="dr")'
        raise OptionError(f"This method is biased under delayed entry. Use {others}.")
    if specification.design.roles.covariates and Accepts.COVARIATES not in method.accepts:
        raise FormulaError('This method takes no covariates. Remove them, or use method="g".')
    designs = sample.nuisance_designs.items()
    refusing = [f"{key}=" for key, v in designs if v.strata is not None and key != "association"]
    if sample.strata is not None and sample.first_stage_sample is not None:
        refusing.append("first_stage_data=")
    if sample.strata is not None and Accepts.STRATA not in method.accepts:
        refusing.append("this method")
    if refusing:
        raise FormulaError(f"strata() is not supported with {refusing[0]}. Write factor() instead.")
    if method.binary and (fault := not_binary(sample)):
        raise DataError(
            f'method="{name}" needs a single {fault[0]} with two values, and got '
            f"{', '.join(fault[1])}. Use ivaalen(), or ivcox() with "
            'method="g", "2sps" or "2sri".'
        )
