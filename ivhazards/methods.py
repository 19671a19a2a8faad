"""The table of methods. A new estimator is a file in `estimators` and a row here."""

from __future__ import annotations

from dataclasses import replace

from . import options as o
from .estimators.additive.doubly_robust import DoublyRobust
from .estimators.additive.g import GEstimator
from .estimators.additive.grouped import GroupedDoublyRobust, GroupedG
from .estimators.additive.riskset import RiskSetTwoStage
from .estimators.additive.switching import SwitchingG
from .estimators.cox.mackenzie import MacKenzie
from .estimators.cox.marginal import Marginal, VaryingMarginal
from .estimators.cox.structural import StructuralCox
from .estimators.two_stage.control_function import AdditiveControlFunction, CoxControlFunction
from .estimators.two_stage.substitution import AdditiveSubstitution, CoxSubstitution
from .specification import CHANGING_EXPOSURE, Accepts, Method

_MODELS = o.INSTRUMENT_MODEL, o.CENSORING
_STAGES = o.FIRST_STAGE, o.FIRST_STAGE_DATA
_COHORT = Accepts.COVARIATES | Accepts.DELAYED_ENTRY
_AMONG_EXPOSED = "Hazard difference per unit of exposure, among the exposed"
_DIFFERENCE = "Hazard difference per unit of exposure, taken as the same for everyone"
_CONDITIONAL = "Hazard ratio per unit of exposure, given the confounders, if events are rare"

_G = Method(
    "G-estimator",
    "Structural cumulative survival model: G-estimator (Martinussen et al. 2017)",
    _AMONG_EXPOSED,
    GEstimator,
    (o.MAX_TIME, *_MODELS, o.GROUPED_TIES),
    Accepts.COVARIATES,
    compared=True,
)
_DR = Method(
    "Doubly robust",
    "Structural cumulative survival model: doubly robust (Martinussen et al. 2017)",
    _AMONG_EXPOSED,
    DoublyRobust,
    _G.options,
    _COHORT,
    compared=True,
)
_SWITCHING = replace(
    _G,
    title="Cumulative model for a changing exposure (Ying and Tchetgen Tchetgen 2023)",
    estimand="Hazard difference per unit of current exposure, among the exposed",
    estimator=SwitchingG,
    options=(o.MAX_TIME, o.INSTRUMENT_MODEL),
    accepts=Accepts.COVARIATES | Accepts.CHANGING_EXPOSURE,
)
_GROUPED = o.MAX_TIME, *_MODELS, o.GROUPED_TIES

AALEN = {
    "g": replace(
        _G,
        variants={
            CHANGING_EXPOSURE: _SWITCHING,
            'ties="grouped"': replace(_G, estimator=GroupedG, options=_GROUPED),
        },
    ),
    "dr": replace(
        _DR,
        variants={'ties="grouped"': replace(_DR, estimator=GroupedDoublyRobust, options=_GROUPED)},
    ),
    "2sps": Method(
        "2SPS",
        "Additive hazards: predictor substitution (Tchetgen Tchetgen et al. 2015)",
        _DIFFERENCE,
        AdditiveSubstitution,
        (o.MAX_TIME, *_STAGES),
        _COHORT | Accepts.NO_EXPOSURE,
        compared=True,
    ),
    "2sri": Method(
        "2SRI",
        "Additive hazards: control function (Tchetgen Tchetgen et al. 2015)",
        _DIFFERENCE,
        AdditiveControlFunction,
        (o.MAX_TIME, *_STAGES, o.RESIDUAL_INTERACTION),
        _COHORT,
        compared=True,
    ),
    "riskset": Method(
        "Risk-set 2SLS",
        "Additive hazards: two stages in each risk set (Tchetgen Tchetgen et al. 2015)",
        _DIFFERENCE,
        RiskSetTwoStage,
        (o.MAX_TIME,),
        _COHORT,
        compared=True,
    ),
}

_MARGINAL = Method(
    "Marginal",
    "Marginal structural Cox model (Wang et al. 2018)",
    "Hazard ratio in the population, had everyone been exposed against no one",
    Marginal,
    (*_MODELS, o.COMPLIANCE_MODEL, o.TIME_BASIS),
    Accepts.COVARIATES,
    binary=True,
    compared=True,
)

COX = {
    "g": Method(
        "Structural Cox",
        "Structural Cox model: G-estimator (Martinussen et al. 2019)",
        "Hazard ratio per unit of exposure, among the exposed",
        StructuralCox,
        (*_MODELS, o.AT, o.ASSOCIATION, o.ASSOCIATION_MODEL, o.STRUCTURAL_TIES),
        _COHORT | Accepts.STRATA,
        compared=True,
    ),
    "marginal": replace(
        _MARGINAL, variants={"time_basis": replace(_MARGINAL, estimator=VaryingMarginal)}
    ),
    "2sps": Method(
        "2SPS",
        "Cox model: predictor substitution (Tchetgen Tchetgen et al. 2015)",
        _CONDITIONAL,
        CoxSubstitution,
        (*_STAGES, o.COX_TIES),
        _COHORT | Accepts.STRATA | Accepts.NO_EXPOSURE,
        compared=True,
    ),
    "2sri": Method(
        "2SRI",
        "Cox model: control function (Tchetgen Tchetgen et al. 2015)",
        _CONDITIONAL,
        CoxControlFunction,
        (*_STAGES, o.RESIDUAL_INTERACTION, o.COX_TIES),
        _COHORT | Accepts.STRATA,
        compared=True,
    ),
    "mackenzie": Method(
        "MacKenzie",
        "Cox model: moment estimator (MacKenzie et al. 2014)",
        "Hazard ratio in the population, roughly, if confounding adds to the hazard",
        MacKenzie,
        accepts=Accepts.DELAYED_ENTRY,
        compared=True,
    ),
}
