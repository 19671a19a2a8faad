"""The table of methods. A new estimator is a file in `estimators` and a row here."""

from __future__ import annotations

from dataclasses import replace

from . import options as o
from .estimators.additive.cause_specific import CauseSpecificDoublyRobust, CauseSpecificG
from .estimators.additive.doubly_robust import DoublyRobust
from .estimators.additive.g import GEstimator
from .estimators.additive.grouped import GroupedDoublyRobust, GroupedG
from .estimators.additive.riskset import RiskSetTwoStage
from .estimators.additive.switching import SwitchingG
from .estimators.base import Estimator
from .estimators.compliers.curves import Cells, Signed
from .estimators.cox.complier import ComplierCox
from .estimators.cox.mackenzie import MacKenzie
from .estimators.cox.marginal import Marginal, VaryingMarginal
from .estimators.cox.structural import StructuralCox
from .estimators.two_stage import subdistribution
from .estimators.two_stage.control_function import AdditiveControlFunction, CoxControlFunction
from .estimators.two_stage.substitution import AdditiveSubstitution, CoxSubstitution
from .specification import CHANGING_EXPOSURE, Accepts, Method

_MODELS = o.INSTRUMENT_MODEL, o.CENSORING
_STAGES = o.FIRST_STAGE, o.FIRST_STAGE_DATA, o.COMPETING, o.HAZARD
_COHORT = Accepts.COVARIATES | Accepts.DELAYED_ENTRY
_AMONG_EXPOSED = "Hazard difference per unit of exposure, among the exposed"
_DIFFERENCE = "Hazard difference per unit of exposure, taken as the same for everyone"
_CONDITIONAL = "Hazard ratio per unit of exposure, given the confounders, if events are rare"

_G = Method(
    "G-estimator",
    "Structural cumulative survival model: G-estimator (Martinussen et al. 2017)",
    _AMONG_EXPOSED,
    GEstimator,
    (o.MAX_TIME, *_MODELS, o.GROUPED_TIES, o.COMPETING),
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


def _joint(row: Method, estimator: type[Estimator], name: str) -> Method:
    return replace(
        row,
        title=f"Competing risks: {name} (Martinussen and Vansteelandt 2020)",
        estimand="Cause-specific hazard difference per unit of exposure, among the exposed",
        estimator=estimator,
    )


def _with_subdistribution(row: Method, estimator: type[Estimator], source: str) -> Method:
    """A two-stage row, with its variant for the subdistribution hazard."""
    variant = replace(
        row,
        title=f"Subdistribution hazards: {row.label} ({source})",
        estimand=row.estimand.replace("Hazard", "Subdistribution hazard"),
        estimator=estimator,
        accepts=row.accepts & ~Accepts.DELAYED_ENTRY,
    )
    return replace(row, variants={'hazard="subdistribution"': variant})


AALEN = {
    "g": replace(
        _G,
        variants={
            CHANGING_EXPOSURE: _SWITCHING,
            'ties="grouped"': replace(_G, estimator=GroupedG, options=_GROUPED),
            "competing": _joint(_G, CauseSpecificG, "G-estimator"),
        },
    ),
    "dr": replace(
        _DR,
        variants={
            'ties="grouped"': replace(_DR, estimator=GroupedDoublyRobust, options=_GROUPED),
            "competing": _joint(_DR, CauseSpecificDoublyRobust, "doubly robust"),
        },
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
    "complier": Method(
        "Complier",
        "Cox model for the compliers, by Abadie's weights (Kianian et al. 2021)",
        "Hazard ratio among the compliers, given the covariates",
        ComplierCox,
        (o.MAX_TIME, o.KAPPA),
        Accepts.COVARIATES,
        binary=True,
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

for _rows, _name, _estimator, _source in (
    (AALEN, "2sps", subdistribution.AdditiveSubstitution, "Ying, Xu and Murphy 2019"),
    (AALEN, "2sri", subdistribution.AdditiveControlFunction, "Ying, Xu and Murphy 2019"),
    (COX, "2sps", subdistribution.FineGraySubstitution, "Fine and Gray 1999"),
    (COX, "2sri", subdistribution.FineGrayControlFunction, "Fine and Gray 1999"),
):
    _rows[_name] = _with_subdistribution(_rows[_name], _estimator, _source)

CURVES = {
    name: Method(
        name,
        f"Survival of the compliers, from {how}",
        "Survival among the compliers, with and without the exposure",
        estimator,
        accepts=Accepts.COVARIATES,
        binary=True,
    )
    for name, estimator, how in (
        ("cells", Cells, "the Kaplan-Meier curve of each cell"),
        ("signed", Signed, "Kaplan-Meier curves with signed weights"),
    )
}
