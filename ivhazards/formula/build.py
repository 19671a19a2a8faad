"""From a formula and a frame to a Design."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..errors import DataError, FormulaError, OptionError
from .design import Design
from .evaluation.columns import snapshot
from .evaluation.source import Source, check_context
from .frame.model_frame import ModelFrame, model_frame
from .frame.outcome import read_outcome
from .matrices import predictors as matrices
from .matrices.coding import Coding, check_spelling, learn_coding
from .messages import Log, count, literal
from .syntax.overlap import check_overlap
from .syntax.parser import Node, normal, parse, parse_side
from .syntax.roles import IVFormula, Side, names_used, read_formula, read_side


def build_design(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    sides: Mapping[str, str] | None = None,
    first_stage_data: Any = None,
    exposure_optional: bool = False,
) -> Design:
    """Apply a formula to a frame.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, status) ~ x | z + age"``.
    data : DataFrame, Arrow table or dict of arrays
        It is copied, and never changed.
    weights, cluster : str or array, optional
        A column's name, or one value for each row, by position.
    missing : {"drop", "raise"}
        What to do with rows that have a missing value.
    context : mapping, optional
        Names that are not columns of the data.
    sides : mapping, optional
        Further right-hand sides by option name. They share the main formula's rows.
    first_stage_data : DataFrame, optional
        A second sample, which is coded as the first is and needs no outcome.
    exposure_optional : bool
        With a second sample, whether `data` may lack the exposure, wholly or in some rows.

    Returns
    -------
    Design

    Examples
    --------
    >>> data = {"t": [2, 3, 5, 7], "d": [1, 0, 1, 1], "x": [0, 1, 0, 0], "z": list("abab")}
    >>> design = build_design("Surv(t, d) ~ x | z", data)
    >>> design.predictors.instruments.names
    ('z[T.b]',)
    """
    sides = sides or {}
    _check_arguments(formula, missing, sides)
    log, context = Log(), check_context(context)
    tree = parse(formula)
    source = Source(snapshot(data), context, log)
    second = None
    if first_stage_data is not None:
        title = "first_stage_data"
        second = Source(snapshot(first_stage_data, title), context, log, title, new_rows=True)

    model = _formula_with_dot(formula, source, weights, cluster)
    extra = {option: read_side(text, option) for option, text in sides.items()}
    cluster = _one_cluster(model, cluster)
    for option, given in (("weights", weights), ("cluster", cluster)):
        _check_index(option, given, data, log)
    unobserved = _unobserved(model, source, second) if exposure_optional else set()
    right = [model.effects, model.instruments, model.covariates]
    needed = [*model.surv.variables, *_variables([*right, *extra.values()])]
    _check_names(source, [tree, *map(parse_side, sides.values())], needed, unobserved)
    used = {name for variable in needed for name in variable.names}
    check_overlap(model, extra, {n for n in used if n in unobserved or source.varies(n)})
    log.notes.update(dict.fromkeys(model.notes))
    for messages in (model.warnings, *(side.warnings for side in extra.values())):
        log.warnings.update(dict.fromkeys(messages))

    if unobserved:
        needed = [variable for variable in needed if variable not in model.exposures]
    sample = model_frame(source, needed, weights, cluster, missing)
    entry, time, event = read_outcome(model.surv, sample, source)
    other = None
    if second is not None:
        other = _second_sample(source, second, _variables(right), weights, cluster, missing, sample)

    codings = _learn_codings(model, [*right, *extra.values()], sample, other, log)
    first_stage = None if other is None else matrices.build_predictors(model, codings, other)
    names = first_stage.exposure.names if first_stage and first_stage.exposure else ()
    predictors = matrices.build_predictors(model, codings, sample, names)
    matrices.check_counts(
        model, predictors, predictors.exposure.names if predictors.exposure else names
    )
    dropped = matrices.check_rank(predictors, log)
    if first_stage is not None:
        first_stage = matrices.without_covariates(first_stage, dropped)
        matrices.check_rank(first_stage, None)
    nuisance_designs = {
        option: matrices.side_columns(option, side, model, codings, sample, log)
        for option, side in extra.items()
    }
    return Design(
        formula=formula,
        roles=model.roles,
        exposure_terms=matrices.exposure_terms(model, codings),
        entry=entry,
        time=time,
        event=event,
        predictors=matrices.without_covariates(predictors, dropped),
        rows=sample.rows,
        n_dropped=sample.n_dropped,
        frame=source.frame,
        nuisance_designs=nuisance_designs,
        first_stage_sample=first_stage,
        notes=tuple(log.notes),
        warnings=tuple(log.warnings),
    )


def _check_arguments(formula: Any, missing: Any, sides: Mapping[str, Any]) -> None:
    if not isinstance(formula, str):
        raise FormulaError(
            'The formula must be a string, such as "Surv(time, status) ~ x | z", not '
            f"{type(formula).__name__}. It is the first argument, and the data the second."
        )
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise OptionError(f'missing must be "drop" or "raise", not {missing!r}.')
    for option, text in sides.items():
        if not isinstance(text, str):
            raise OptionError(
                f'{option} must be a right-hand side in a string, such as "age + sex", not '
                f"{type(text).__name__}."
            )


def _check_names(
    source: Source, trees: Sequence[Node], variables: Sequence[Node], unobserved: set[str]
) -> None:
    source.require(name for tree in trees for name in tree.names if name not in unobserved)
    # T, F and pi are constants inside an expression, but on their own they must be columns.
    for name in (variable.value for variable in variables if variable.kind == "name"):
        if not source.provides(name) and name not in unobserved:
            raise source.unknown(name)


def _formula_with_dot(formula: str, source: Source, weights: Any, cluster: Any) -> IVFormula:
    used = names_used(formula)
    if used is None:
        return read_formula(formula)
    for option in (weights, cluster):
        # weights=data["w"] uses the column as surely as weights="w" does.
        name = option if isinstance(option, str) else getattr(option, "name", None)
        used |= {normal(name)} if isinstance(name, str) else set()
    return read_formula(formula, tuple(name for name in source.columns if name not in used))


def _one_cluster(model: IVFormula, cluster: Any) -> Any:
    if model.cluster is None:
        return cluster
    if cluster is not None and not (isinstance(cluster, str) and cluster == model.cluster):
        raise OptionError(
            f"The clusters are given twice, by cluster({model.cluster}) in the formula and by "
            "cluster=. Keep one."
        )
    return model.cluster


def _check_index(option: str, given: Any, data: Any, log: Log) -> None:
    if not (isinstance(given, pd.Series) and isinstance(data, pd.DataFrame)):
        return
    reordered = len(given) == len(data) and not given.index.equals(data.index)
    if reordered and not isinstance(given.index, pd.RangeIndex):
        log.warn(
            f"{option} is matched to the data by position, although its index differs. To match "
            "by label, make it a column of the data; to confirm, pass .to_numpy()."
        )
    elif reordered:
        log.note(f"{option} is matched to the data by position, not by its index.")


def _unobserved(model: IVFormula, source: Source, second: Source | None) -> set[str]:
    """The exposure's columns, if the main sample lacks any of their values."""
    if second is None:
        return set()
    names = model.effects.names - model.instruments.names - model.covariates.names
    own = {name for name in names if name in second.columns}
    if all(source.provides(name) and not source.value(name).missing.any() for name in own):
        return set()
    source.log.note("The exposure is absent or incomplete in data; only first_stage_data gives it.")
    return own


def _variables(sides: Sequence[Side]) -> list[Node]:
    return list(dict.fromkeys(v for side in sides for v in (*side.variables, *side.stratifiers)))


def _second_sample(
    main: Source,
    second: Source,
    variables: list[Node],
    weights: Any,
    cluster: Any,
    missing: str,
    first: ModelFrame,
) -> ModelFrame:
    for name in (name for variable in variables for name in variable.names):
        if name not in second.columns and name in main.context and main.varies(name):
            raise DataError(
                f"`{name}` comes from context, with a value for each row of data, so "
                "first_stage_data lacks it. Make it a column of both frames."
            )
    options = []
    for option, given, default in (
        ("weights", weights, "equally weighted"),
        ("cluster", cluster, "independent"),
    ):
        found = isinstance(given, str) and normal(given) in second.columns
        options.append(given if found else None)
        if given is not None and not found:
            second.log.note(
                f"The rows of first_stage_data are taken as {default}, because {option} does "
                "not name one of its columns."
            )
    sample = model_frame(second, variables, options[0], options[1], missing, first.memory)
    second.log.note(
        f"The first stage uses {count(len(sample.rows), 'row')} of first_stage_data "
        f"({sample.n_dropped:,} dropped for missing values)."
    )
    return sample


def _learn_codings(
    model: IVFormula, sides: Sequence[Side], sample: ModelFrame, other: ModelFrame | None, log: Log
) -> dict[Node, Coding]:
    values = {**(other.values if other else {}), **sample.values}
    coded = dict.fromkeys(v for side in sides for v in side.variables)
    codings = {v: learn_coding(v, values[v], log) for v in coded}
    for variable in (v for side in sides for v in side.stratifiers):
        if values[variable].has_levels:
            check_spelling(variable.label, values[variable].present(), log)
    for variable, coding in codings.items():
        central = variable in model.exposures or (variable,) in model.instruments.terms
        if coding.is_factor and coding.contrast is None and (central or coding.kind == "factor"):
            log.note(f"Reference level of `{variable.label}`: {literal(coding.levels[0])}.")
    for variable, *rest in model.instruments.terms:
        data = values[variable].data
        candidate = not rest and codings[variable].kind == "number" and data.min() == 1
        if candidate and data.max() == 2 and ((data == 1) | (data == 2)).all():
            codings[variable] = replace(codings[variable], shift=1.0)
            log.note(f"The instrument `{variable.label}` is coded 1/2, and is read as 0/1.")
    return codings
