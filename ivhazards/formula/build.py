"""From a formula and a frame to a Design."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..errors import FormulaError, IVHazardsError, OptionError
from .design import Design
from .reader import Reader
from .request import Request


def build_design(
    formula: str,
    data: Any,
    *,
    weights: Any = None,
    cluster: Any = None,
    id: Any = None,
    competing: str | bool | None = None,
    censor_time: Any = None,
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
        It is never changed, and only the columns that are used are converted.
    weights, cluster : str or array, optional
        A column's name, or one value for each row.
    id : str or array, optional
        The subject of each ``Surv(start, stop, status)`` row. The design has a row for each.
    competing : str or False, optional
        A condition for the competing events, such as ``"cause == 2"``, or False if there are none.
    censor_time : str, number or array, optional
        Each subject's potential censoring time: a column's name, an expression or the values.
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
    if not isinstance(formula, str):
        raise FormulaError(
            'The formula must be a string, such as "Surv(time, status) ~ x | z", not '
            f"{type(formula).__name__}. It is the first argument, and the data the second."
        )
    request = Request(
        weights=weights,
        cluster=cluster,
        id=id,
        competing=competing,
        censor_time=censor_time,
        missing=missing,
        context=context,
        sides=sides,
        first_stage_data=first_stage_data,
        exposure_optional=exposure_optional,
    )
    return Reader(data, request, [formula]).design(formula)


def build_designs(
    outcomes: Mapping[Any, str], right: str, data: Any, **options: Any
) -> Iterator[Design | IVHazardsError]:
    """For each outcome in turn, what `build_design` gives or raises with the right side `right`.

    Designs with the same rows share one `predictors` and one `nuisance_designs`.

    Examples
    --------
    >>> data = {"t": [2, 3, 5, 7], "cause": [1, 0, 2, 1], "x": [0, 1, 0, 0], "z": [0, 1, 0, 1]}
    >>> outcomes = {"first": "Surv(t, cause == 1)", "second": "Surv(t, cause == 2)"}
    >>> first, second = build_designs(outcomes, "x | z", data)
    >>> first.predictors is second.predictors
    True
    """
    if not isinstance(outcomes, Mapping) or not all(isinstance(v, str) for v in outcomes.values()):
        raise OptionError(
            'outcomes must map labels to strings, such as {"stroke": "Surv(time, cause == 1)"}.'
        )
    if not isinstance(right, str):
        raise FormulaError(
            f'The right side must be a string, such as "x | z + age", not {type(right).__name__}.'
        )
    formulas = [
        f"{left} ~ {right.strip().removeprefix('~').lstrip()}" for left in outcomes.values()
    ]
    try:
        reader = Reader(data, Request(**options), formulas)
    except IVHazardsError as error:
        return iter([error] * len(formulas))
    return (_attempt(reader, formula) for formula in formulas)


def _attempt(reader: Reader, formula: str) -> Design | IVHazardsError:
    try:
        return reader.design(formula)
    except IVHazardsError as error:
        # A traceback would keep the failed design's arrays alive.
        return error.with_traceback(None)
