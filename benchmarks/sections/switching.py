"""Treatment that changes during follow-up."""

from functools import partial

from ivhazards import ivaalen, ivaft
from validation.switching_trials import FORMULA, accelerated, additive

from ..jobs import Coxph, Job, Section

_ACCELERATED, _ADDITIVE = partial(accelerated, 0, stop=0.15), partial(additive, 0, stop=0.1)
_ARM = Coxph("arm")


def _ivaft(data, formula=FORMULA):
    fit = ivaft(formula, data, censor_time="censor_time")
    fit.confint(), fit.hazard_ratio_confint()
    return fit


SECTION = Section(
    "Treatment switching",
    """Subjects in both arms switch, and each has one row. The yardstick is the intention-to-treat
    Cox model.""",
    [
        Job("`ivaft` with its limits and hazard ratio", _ivaft, _ACCELERATED, 10_000, _ARM, 8),
        Job(
            "The same with a covariate, so by Cox's test",
            partial(_ivaft, formula=f"{FORMULA} + age"),
            _ACCELERATED,
            10_000,
            Coxph("arm + age"),
        ),
        Job(
            "`ivaft` and 1,000 bootstrap replicates",
            lambda data: _ivaft(data).bootstrap(1000),
            _ACCELERATED,
            1000,
            _ARM,
            800,
        ),
        Job(
            "`ivaalen` g", partial(ivaalen, FORMULA), _ADDITIVE, (100_000, 1_000_000), _ARM, 2, 2000
        ),
        Job(
            "`ivaalen` g, whole summary",
            lambda data: str(ivaalen(FORMULA, data).summary()),
            _ADDITIVE,
            100_000,
            _ARM,
        ),
    ],
    position=40,
)
