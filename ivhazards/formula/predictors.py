"""Lay out the exposures, instruments and covariates, and check that they identify an effect."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ..errors import DataError, FormulaError
from ..numerics.arrays import Array
from .aliasing import Span
from .coding import Block, Coding, blocks_for, cells, check_width, columns, plan
from .design import Columns, Effects, ExposureTerm, Predictors
from .factors import crossed
from .messages import Log, count, listing
from .roles import Model, Side
from .sample import Sample
from .syntax import Node


class Layout:
    """Which columns each role has. It is settled before any of them is allocated."""

    def __init__(self, model: Model, codings: Mapping[Node, Coding]) -> None:
        self.model, self.codings = model, codings
        self.exposures: list[Block] = [((v, True),) for v in model.exposures]
        self.covariates = blocks_for(model.covariates.terms, codings)
        self.instruments = blocks_for(model.instruments.terms, codings, model.covariates.terms)
        # An exposure always leaves out its reference level: effects are contrasts with it.
        modifiers = set(model.effects.variables) - set(model.exposures)
        factors = frozenset(v for v in modifiers if codings[v].is_factor)
        planned = plan(model.effects.terms, factors, codings)
        self.effects = [
            tuple((v, reduced or v not in modifiers) for v, reduced in block)
            for term in model.effects.terms
            for block in planned[term]
        ]
        check_width([*self.effects, *self.instruments, *self.covariates], codings)
        self.starts, width = {}, 0
        for variable in model.exposures:
            self.starts[variable] = width
            width += codings[variable].width()

    def exposure_terms(self) -> tuple[ExposureTerm, ...]:
        terms = []
        for variable, start in self.starts.items():
            coding = self.codings[variable]
            positions = tuple(range(start, start + coding.width()))
            terms.append(ExposureTerm(variable.label, positions, coding.level_values()))
        return tuple(terms)

    def predictors(self, sample: Sample) -> Predictors:
        """Every column on one sample. The exposure is None if the sample lacks it."""
        model, size = self.model, len(sample.rows)
        used = (*model.effects.variables, *model.instruments.variables, *model.covariates.variables)
        data = {v: self.codings[v].prepare(sample.values[v]) for v in used if v in sample.values}
        observed = all(variable in data for variable in model.exposures)
        covariates = columns(self.covariates, self.codings, data, size)
        return Predictors(
            columns(self.exposures, self.codings, data, size) if observed else None,
            self._effects(data, size),
            columns(self.instruments, self.codings, data, size),
            replace(covariates, strata=_strata(model.covariates, sample)),
            sample.weights,
            sample.cluster,
        )

    def _effects(self, data: Mapping[Node, Array], size: int) -> Effects:
        layout = [(block, *cell) for block in self.effects for cell in cells(block, self.codings)]
        modified = any(len(block) > 1 for block in self.effects)
        modifiers = np.ones((size, len(layout)), order="F") if modified else None
        source = []
        for j, (block, _, indices) in enumerate(layout):
            for (variable, reduced), index in zip(block, indices, strict=True):
                if variable in self.starts:
                    source.append(self.starts[variable] + index)
                elif modifiers is not None:
                    modifiers[:, j] *= self.codings[variable].column(data[variable], index, reduced)
        return Effects(tuple(name for _, name, _ in layout), tuple(source), modifiers)

    def check_counts(self, predictors: Predictors) -> None:
        """Refuse too few instruments, and names that two columns share."""
        model, instruments = self.model, predictors.instruments.names
        exposures = [name for v in model.exposures for name in self.codings[v].names()]
        if len(instruments) < len(exposures):
            remedy = "Add instruments inside iv(), or give the exposure fewer columns."
            if len(model.exposures) > 1:
                first = [term for term in model.effects.terms if model.exposures[0] in term]
                rest = [term for term in model.effects.terms if term not in first]
                fixed = model.rewritten(first, None, [*rest, *model.covariates.all_terms])
                remedy = f"Add instruments inside iv(), or move covariates after the bar: {fixed}"
            raise FormulaError(
                f"There are fewer instruments than exposures: {count(len(exposures), 'column')} "
                f"before the bar ({listing(exposures)}) and {len(instruments)} for the "
                f"instruments ({listing(instruments)}). {remedy}"
            )
        names = (*predictors.effects.names, *instruments, *predictors.covariates.names)
        if len(set(names)) < len(names):
            raise FormulaError(
                f"Two columns of the design are both named `{Counter(names).most_common(1)[0][0]}`."
                " Remove one of the terms, or rename the column or level of the data."
            )


def _strata(side: Side, sample: Sample) -> Array | None:
    return crossed([sample.values[v] for v in side.stratifiers]) if side.strata else None


def _without(matrix: Columns, dropped: Sequence[int]) -> Columns:
    if not dropped:
        return matrix
    kept = sorted(set(range(len(matrix.names))) - set(dropped))
    return Columns(matrix.values[:, kept], tuple(matrix.names[j] for j in kept), matrix.strata)


def without_covariates(predictors: Predictors, dropped: Sequence[int]) -> Predictors:
    return replace(predictors, covariates=_without(predictors.covariates, dropped))


def check_rank(predictors: Predictors, log: Log | None) -> list[int]:
    """The aliased covariates, which are logged. Any other aliased column is an error.

    Without a log the sample is the first stage's, whose covariates are fixed by the main one.
    """
    covariates, exposure, effects = predictors.covariates, predictors.exposure, predictors.effects
    parts = [("covariate", covariates), ("instrument", predictors.instruments)]
    if exposure is not None:
        parts.append(("exposure", exposure))
    if exposure is not None and effects.modifiers is not None:
        with np.errstate(all="ignore"):
            products = exposure.values[:, effects.source] * effects.modifiers
        if not np.isfinite(products).all():
            raise DataError(f"A product in {listing(effects.names)} overflows. Rescale it.")
        parts.append(("exposure term", Columns(products, effects.names)))
    span = Span([part.values for _, part in parts], covariates.strata)
    names = [name for _, part in parts for name in part.names]
    span.check_magnitudes(names)

    start = len(covariates.names)
    dropped = span.aliased(range(start))
    where = "" if log else " of first_stage_data"
    if log is None and dropped:
        j, others = next(iter(dropped.items()))
        raise DataError(
            f"The covariate `{names[j]}`{where} {span.reason(j, others, names)}, so the first "
            "stage cannot be carried over to data. Remove it, or merge its levels."
        )
    kept = [j for j in range(start) if j not in dropped]
    for role, part in parts[1:]:
        own = range(start, start + len(part.names))
        start = own.stop
        for j, others in span.aliased([*kept, *own]).items():
            remedy = "Remove one of them." if others else "It must vary; check the column."
            if len(covariates.values) <= len(kept) + len(own):
                remedy = f"There are only {count(len(covariates.values), 'row')}; use fewer terms."
            raise DataError(
                f"The {role} `{names[j]}`{where} {span.reason(j, others, names)}. {remedy}"
            )
    if log is not None:
        reasons = [f"`{names[j]}` {span.reason(j, by, names)}" for j, by in dropped.items()]
        _report(reasons, "the covariates", log)
    return list(dropped)


def _report(reasons: Sequence[str], place: str, log: Log) -> None:
    if reasons:
        more = f"; and {len(reasons) - 8:,} more" if len(reasons) > 8 else ""
        log.warn(
            f"Dropped from {place}: {'; '.join(reasons[:8])}{more}. Remove such terms from the "
            "formula to silence this warning."
        )


def side_columns(
    option: str, side: Side, model: Model, codings: Mapping[Node, Coding], sample: Sample, log: Log
) -> Columns:
    """The columns of a further right-hand side, without the aliased ones."""
    if absent := [variable for variable in side.variables if variable not in sample.values]:
        raise DataError(
            f"{option} uses `{absent[0].label}`, which data lacks in some or all rows. Remove it."
        )
    blocks = blocks_for(side.terms, codings)
    check_width(blocks, codings)
    data = {v: codings[v].prepare(sample.values[v]) for v in side.variables}
    matrix = replace(columns(blocks, codings, data, len(sample.rows)), strata=_strata(side, sample))
    if not blocks:
        return matrix
    # Products go last, so that of x and an equal x:z it is the product that is dropped.
    owners = [block for block in blocks for _ in cells(block, codings)]
    span = Span([matrix.values], matrix.strata)
    span.check_magnitudes(matrix.names)
    dropped = span.aliased(sorted(range(len(owners)), key=lambda j: len(owners[j])))
    reasons = []
    for j, others in dropped.items():
        reason = f"`{matrix.names[j]}` {span.reason(j, others, matrix.names)}"
        if _is_compliance_product(owners[j], [owners[i] for i in others], model):
            log.note(f"Non-compliance is one-sided, so {reason} and is left out of {option}.")
        else:
            reasons.append(reason)
    _report(reasons, option, log)
    return _without(matrix, list(dropped))


def _is_compliance_product(block: Block, sources: Sequence[Block], model: Model) -> bool:
    """Whether an exposure-by-instrument column is fixed by the exposure and instrument alone."""
    exposures, instruments = set(model.exposures), set(model.instruments.variables)
    own = {variable for variable, _ in block}
    involved = own | {variable for source in sources for variable, _ in source}
    return bool(own & exposures and own & instruments) and involved <= exposures | instruments
