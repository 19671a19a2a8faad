"""A large cohort with few events, many covariates and a heavy-tailed exposure."""

import warnings

import numpy as np

from ivhazards import IVHazardsWarning, ivaalen
from tests import literal

from .. import cohorts
from ..jobs import Coxph, Job, Section
from ..models import aalen, cox, numbered, summarized

_ROWS, _LITERAL_ROWS = 500_000, 50_000
_FORMULA = f"Surv(time, status) ~ x | z + {numbered('c', 20)}"
_RUNS = {
    "`ivaalen` g": aalen(_FORMULA),
    "`ivaalen` g, whole summary": summarized(aalen(_FORMULA)),
    "`ivaalen` 2sri": aalen(_FORMULA, method="2sri"),
    "`ivaalen` dr": aalen(_FORMULA, method="dr"),
    "`ivcox` g": cox(_FORMULA),
}


def _accuracy() -> str:
    """The fast path against the literal recursion, on the cohort's first rows."""
    data = cohorts.biobank(_ROWS)
    description = (
        f"{data.status.mean():.1%} have the event, and the largest exposure is "
        f"{data.x.max() / data.x.std():.0f} standard deviations out."
    )
    data = data[:_LITERAL_ROWS]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", IVHazardsWarning)
        fit = ivaalen(_FORMULA, data)
    time, status, x, z, *covariates = data.to_numpy(float).T
    ones = np.ones(len(data))
    gc = z - literal.fitted_mean(z, literal.with_ones(*covariates), ones)
    times, path = literal.cumulative(time, status == 1, x[:, None], gc[:, None], ones, fit.max_time)
    error = np.abs(fit.cumulative(times)["estimate"] - path[:, 0]).max() / np.abs(path).max()
    return (
        f"{description} On the first {len(data):,} rows, g's B(t) differs from the literal "
        f"recursion by at most {error:.0e} of its largest value."
    )


SECTION = Section(
    "A biobank",
    "There are 20 covariates and a log-normal exposure.",
    [
        Job(name, run, cohorts.biobank, _ROWS, Coxph(f"x + {numbered('c', 20)}"))
        for name, run in _RUNS.items()
    ],
    _accuracy,
    position=80,
)
