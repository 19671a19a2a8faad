"""A frame with thousands of columns that the fit doesn't use."""

from .. import cohorts
from ..jobs import Job, Section
from ..models import PLAIN, aalen

SECTION = Section(
    "Unused columns",
    """A fit shares a large frame with the caller, and copies only the columns that it uses. The
    unused ones here would take 4,000 MB if they were copied, and take none until then.""",
    [
        Job("`ivaalen` g", aalen(PLAIN), cohorts.standard, 100_000),
        Job(
            "The same, beside 5,000 columns",
            aalen(PLAIN),
            cohorts.cluttered,
            100_000,
            None,
            None,
            500,
        ),
    ],
    position=30,
)
