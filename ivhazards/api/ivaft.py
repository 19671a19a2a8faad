"""`ivaft`, which adjusts a trial for treatment switching."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .. import checks
from ..errors import DataError, FormulaError, OptionError
from ..estimators.aft.rank_preserving import RankPreserving
from ..estimators.aft.trial import Trial, dropped_out, experimental_value
from ..inference.uncertainty import uncertainty
from ..nuisance.models import NuisanceModels
from ..numerics.arrays import is_binary
from ..options import Option, Use, true_or_false
from ..results.aft import AftFit
from ..specification import Accepts, Method, Specification
from ..wording import count
from .preparation import prepare

_METHOD = Method(
    "Rank-preserving",
    "Rank-preserving structural failure time model (Robins and Tsiatis 1991)",
    "Always treated against never treated",
    RankPreserving,
    (Option("censor_time", use=Use.FRAME), Option("recensor", true_or_false)),
    Accepts.COVARIATES | Accepts.STRATA | Accepts.CHANGING_EXPOSURE,
)
_ROUNDING = 1e-9  # by which a computed share of follow-up may pass 0 or 1


def ivaft(
    formula: str,
    data: Any,
    *,
    censor_time: Any = None,
    recensor: bool = True,
    id: Any = None,
    weights: Any = None,
    cluster: Any = None,
    variance: str = "auto",
    missing: str = "drop",
    context: Mapping[str, Any] | None = None,
    **others: Any,
) -> AftFit:
    """Adjust a two-arm trial for switching, by the rank-preserving structural failure time model.

    The estimand is psi: a unit of time on treatment uses up exp(psi) units of the untreated
    lifetime (Robins and Tsiatis 1991). The arm must be random and act only through the treatment,
    whose effect must be the same whenever it starts. Switching may depend on prognosis in any way.

    Parameters
    ----------
    formula
        As in ``"Surv(time, status) ~ switched(treated, switch_time) | arm"``. The exposure may
        instead be the share of follow-up spent on treatment, or the treatment in each
        ``Surv(start, stop, status)`` row. The test is the log-rank, within any ``strata()``, or
        with covariates the arm's Wald test in a Cox model.
    censor_time
        When each subject's follow-up would have ended had it lived, such as the time from its
        randomization to the data cut-off: a column's name, an expression, a number or an array.
    recensor
        Whether to censor the untreated times at the earliest that any treatment could (White et
        al. 1999). It removes a bias and costs late events. The summary shows both fits.
    variance
        That of the test. With weights or clusters it is the sandwich, and below 50 clusters the
        one-step jackknife.
    data, id, weights, cluster, missing, context
        As for `ivaalen`.

    Examples
    --------
    >>> from ivhazards import datasets
    >>> trial = datasets.load_crossover()  # synthetic
    >>> formula = "Surv(time, status) ~ switched(treated, switch_time) | arm + strata(stage)"
    >>> fit = ivaft(formula, trial, censor_time="censor_time")
    >>> fit.hazard_ratio_confint().round(2).to_numpy()
    array([[0.44, 0.88]])
    """
    options = {"censor_time": censor_time, "recensor": recensor, "id": id, "weights": weights}
    options |= {"cluster": cluster, "variance": variance, "missing": missing, "context": context}
    for name in others:
        raise OptionError(
            f"ivaft() has no option {name}.{checks.hint(name, options)} "
            f"Its options are {', '.join(options)}."
        )
    model = prepare({"ivaft": _METHOD}, "ivaft", formula, data, {}, **options)
    _check_trial(model)
    sample, design = model.sample, model.design
    robust = model.variance != "auto" or sample.cluster is not None or np.ptp(sample.weights) > 0
    df = uncertainty(model.variance, sample, NuisanceModels).df
    notes, warnings = _remarks(model)
    design = replace(design, notes=(*notes, *design.notes), warnings=(*design.warnings, *warnings))
    return AftFit(
        replace(model, design=design, options={**model.options, "robust": robust, "df": df})
    )


def _check_trial(model: Specification) -> None:
    sample, names = model.sample, model.sample.names
    if len(names.instruments) > 1 or not is_binary(sample.instruments[0]):
        raise DataError(
            f"ivaft() compares two arms, but `{' + '.join(model.design.roles.instruments)}` makes "
            "more. Keep the rows of the control arm and one other, and fit each such pair alone."
        )
    if len(names.effects) > 1 or sample.modifiers is not None:
        raise FormulaError(
            f"ivaft() estimates the effect of one treatment, but got {', '.join(names.effects)}. "
            "Fit each level of a modifier on its own, or use ivaalen()."
        )
    values = sample.exposure if sample.episodes is None else sample.episodes.exposure
    if values.min() < -_ROUNDING or values.max() > 1 + _ROUNDING:
        raise DataError(
            f"`{names.effects[0]}` runs from {values.min():g} to {values.max():g}, but ivaft() "
            "needs 1 on treatment and 0 off, or the share of follow-up spent on it. Divide a time "
            "on treatment by the follow-up, in a new column. For a dose, use ivaalen()."
        )


def _remarks(model: Specification) -> tuple[list[str], list[str]]:
    """Notes and warnings on how the trial was read."""
    sample, outcome, notes, warnings = model.sample, model.sample.outcome, [], []
    experimental, recensor = experimental_value(sample), model.options.get("recensor", True)
    if experimental < sample.instruments[0].max():
        notes.append(
            f"The arm with {sample.names.instruments[0]} = {experimental:g} spends more of its "
            "follow-up on treatment, so it is taken as the experimental one."
        )
    if not Trial(sample, experimental, False, 1.0).switched.any():
        notes.append("Nobody switched, so there is nothing to recensor or adjust.")
    elif (censored := int((~outcome.event).sum())) and outcome.censor_time is None and recensor:
        warnings.append(
            f"Without censor_time nothing can be recensored, and follow-up is censored for "
            f"{count(censored, 'subject')}. On the scale of untreated time, censoring depends on "
            "the treatment taken and so on prognosis, which biases psi. Give each subject's time "
            "from randomization to the data cut-off as censor_time, or set recensor=False."
        )
    elif censored and not recensor:
        notes.append("Without recensoring, psi is biased if switching depends on prognosis.")
    if outcome.censor_time is not None and (left := int(dropped_out(outcome).sum())):
        notes.append(
            f"Follow-up ends before censor_time for {count(left, 'subject')} without the event. "
            "Recensoring does not protect against dropout that depends on prognosis."
        )
    return notes, warnings
