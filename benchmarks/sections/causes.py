"""Competing risks and compliers."""

from functools import partial

import numpy as np

from ivhazards import ivsurvfit

from .. import cohorts
from ..jobs import Job, Section
from ..models import BINARY, PLAIN, PLAIN_COX, aalen, cox


def _two_causes(n):
    data = cohorts.standard(n)
    cause = data.status * np.random.default_rng(n + 2).choice([1, 2], n, p=[0.6, 0.4])
    return data.assign(cause=cause)


_FIRST, _BOTH = PLAIN.replace("status", "cause == 1"), {"competing": "cause == 2"}
_CARRIED = {"method": "2sri", "hazard": "subdistribution", **_BOTH}
_JOBS = {
    "`ivaalen` g, both causes": aalen(_FIRST, **_BOTH),
    "`ivaalen` dr, both causes": aalen(_FIRST, method="dr", **_BOTH),
    "`ivaalen` 2sri, subdistribution": aalen(_FIRST, **_CARRIED),
    "`ivcox` 2sri, subdistribution": cox(_FIRST, **_CARRIED),
    "`ivsurvfit` cells": partial(ivsurvfit, BINARY),
    "`ivsurvfit` signed": partial(ivsurvfit, BINARY, method="signed"),
    "`ivcox` complier": cox(BINARY, method="complier"),
    "`ivcox` complier, truncated": cox(BINARY, method="complier", kappa="truncated"),
}

SECTION = Section(
    "Competing risks and compliers",
    """The design is that with two covariates. For competing risks, two in five of its events are of
    the other cause. `coxph` fits an event of either. `ivsurvfit` gives its 51 default times.
    """,
    [
        Job(name, run, _two_causes, (100_000, 1_000_000), PLAIN_COX, 2, 2000)
        for name, run in _JOBS.items()
    ],
    position=30,
)
