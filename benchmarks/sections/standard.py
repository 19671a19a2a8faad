"""Every method on a narrow model, up to a million rows."""

from .. import cohorts
from ..jobs import Job, Section
from ..models import BINARY, PLAIN, PLAIN_COX, aalen, cox, summarized

_SIZES = 10_000, 100_000, 1_000_000
_JOBS = [
    ("`ivaalen` g", aalen(PLAIN), 1),
    ("`ivaalen` 2sps", aalen(PLAIN, method="2sps"), 1),
    ("`ivaalen` 2sri", aalen(PLAIN, method="2sri"), 1),
    ("`ivcox` 2sps", cox(PLAIN, method="2sps"), 1),
    ("`ivcox` 2sri", cox(PLAIN, method="2sri"), 1),
    ("`ivcox` marginal", cox(BINARY, method="marginal"), 1),
    ("`ivcox` g", cox(PLAIN), 1),
    ("`ivaalen` dr", aalen(PLAIN, method="dr"), 3),
    ("`ivcox` g, optimal time", cox(PLAIN, at="optimal"), 3),
    ("`ivaalen` g, whole summary", summarized(aalen(PLAIN)), 3),
]

SECTION = Section(
    "Two covariates",
    """The data have a continuous exposure (binary for marginal), two covariates, untied times and
    about 70% events. Peak memory is at 100,000 rows, where its target is 500 MB, and at a million.
    """,
    [Job(name, run, cohorts.standard, _SIZES, PLAIN_COX, most, 2000) for name, run, most in _JOBS],
    position=0,
)
