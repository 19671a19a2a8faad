"""Ten million rows."""

from .. import cohorts
from ..jobs import Job, Section
from ..models import PLAIN, aalen, cox

_RUNS = {
    "`ivaalen` g": aalen(PLAIN),
    "`ivaalen` 2sri": aalen(PLAIN, method="2sri"),
    "`ivcox` 2sri": cox(PLAIN, method="2sri"),
}

SECTION = Section(
    "Ten million rows",
    "The design is that with two covariates.",
    [
        Job(name, run, cohorts.standard, (10**6, 10**7), megabytes=8000)
        for name, run in _RUNS.items()
    ],
    position=90,
)
