"""The table of methods. A new estimator is a file in `estimators` and a row here."""

from __future__ import annotations

from .estimators.additive.recursive import DoublyRobust, GEstimator, RiskSetTwoStage
from .estimators.additive.two_stage import AalenControlFunction, AalenSubstitution
from .estimators.cox.mackenzie import MacKenzie
from .estimators.cox.marginal import marginal
from .estimators.cox.structural import StructuralCox
from .estimators.cox.two_stage import CoxControlFunction, CoxSubstitution
from .specification import Method

_MODELS = "instrument_model", "censoring"
_STAGES = "first_stage", "first_stage_data"
_AMONG_EXPOSED = "Hazard difference per unit of exposure, among the exposed"
_DIFFERENCE = "Hazard difference per unit of exposure, taken as the same for everyone"
_CONDITIONAL = "Hazard ratio per unit of exposure, given the confounders, if events are rare"

AALEN = {
    "g": Method(
        "G-estimator",
        "Structural cumulative survival model: G-estimator (Martinussen et al. 2017)",
        _AMONG_EXPOSED,
        GEstimator,
        ("max_time", *_MODELS),
        delayed_entry=False,
        compares_with_zero=True,
        among_exposed=True,
    ),
    "dr": Method(
        "Doubly robust",
        "Structural cumulative survival model: doubly robust (Martinussen et al. 2017)",
        _AMONG_EXPOSED,
        DoublyRobust,
        ("max_time", *_MODELS),
        among_exposed=True,
    ),
    "2sps": Method(
        "2SPS",
        "Additive hazards: predictor substitution (Tchetgen Tchetgen et al. 2015)",
        _DIFFERENCE,
        AalenSubstitution,
        ("max_time", *_STAGES),
    ),
    "2sri": Method(
        "2SRI",
        "Additive hazards: control function (Tchetgen Tchetgen et al. 2015)",
        _DIFFERENCE,
        AalenControlFunction,
        ("max_time", *_STAGES, "residual_interaction"),
    ),
    "riskset": Method(
        "Risk-set 2SLS",
        "Additive hazards: two stages in each risk set (Tchetgen Tchetgen et al. 2015)",
        _DIFFERENCE,
        RiskSetTwoStage,
        ("max_time",),
    ),
}

COX = {
    "g": Method(
        "Structural Cox",
        "Structural Cox model: G-estimator (Martinussen et al. 2019)",
        "Hazard ratio per unit of exposure, among the exposed",
        StructuralCox,
        (*_MODELS, "at", "association", "association_model"),
        strata=True,
        compares_with_zero=True,
        among_exposed=True,
    ),
    "marginal": Method(
        "Marginal",
        "Marginal structural Cox model (Wang et al. 2018)",
        "Hazard ratio in the population, had everyone been exposed against no one",
        marginal,
        (*_MODELS, "compliance_model", "time_basis"),
        delayed_entry=False,
    ),
    "2sps": Method(
        "2SPS",
        "Cox model: predictor substitution (Tchetgen Tchetgen et al. 2015)",
        _CONDITIONAL,
        CoxSubstitution,
        (*_STAGES, "ties"),
        strata=True,
        rare_outcome=True,
        score_test=False,
    ),
    "2sri": Method(
        "2SRI",
        "Cox model: control function (Tchetgen Tchetgen et al. 2015)",
        _CONDITIONAL,
        CoxControlFunction,
        (*_STAGES, "residual_interaction", "ties"),
        strata=True,
        rare_outcome=True,
        score_test=False,
    ),
    "mackenzie": Method(
        "MacKenzie",
        "Cox model: moment estimator (MacKenzie et al. 2014)",
        "Hazard ratio in the population, roughly, if confounding adds to the hazard",
        MacKenzie,
        covariates=False,
        score_test=False,
    ),
}
