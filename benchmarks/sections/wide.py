"""Many covariates, levels of a modifier, strata and instruments."""

from .. import cohorts
from ..jobs import Coxph, Job, Section
from ..models import PLAIN, Run, aalen, cox, numbered, summarized

_ADJUSTED = f"factor(centre) + {numbered('pc', 30)}"
_VARIANTS = numbered("g", 100)


def _adjusted(name: str, method: str, whole: bool) -> Job:
    run = aalen(f"{PLAIN} + {_ADJUSTED}", method=method)
    against = Coxph(f"x + age + sex + {_ADJUSTED}")
    name = f"{name}, a 22-level centre and 30 components"
    return Job(name, summarized(run) if whole else run, cohorts.centres, 80_000, against, 5)


def _modified(method: str, factor: str, levels: int) -> Job:
    formula = f"Surv(time, status) ~ x + x:factor({factor}) | z + age + sex + factor({factor})"
    name = f"`ivaalen` {method} and its summary, a {levels}-level modifier"
    against = Coxph(f"x * factor({factor}) + age + sex")
    run = summarized(aalen(formula, method=method))
    return Job(name, run, cohorts.centres, 80_000, against, 8, 2000)


def _stratified(method: str, target: int | None) -> Job:
    run = cox(f"{PLAIN} + strata(stratum)", method=method)
    against = Coxph("x + age + sex + strata(stratum)")
    name = f"`ivcox` {method}, 3,000 strata"
    return Job(name, run, cohorts.centres, 200_000, against, target, 1000)


def _robust(fit: Run) -> Run:
    return lambda data: fit(data).robust_confint()


SECTION = Section(
    "Wide models",
    """Each yardstick has the job's own columns: the exposure, its products with a modifier, the
    covariates, the strata, and the variants.""",
    [
        _adjusted("`ivaalen` 2sri and its summary", "2sri", whole=True),
        _adjusted("`ivaalen` dr", "dr", whole=False),
        _modified("g", "group", 6),
        _modified("g", "centre", 22),
        _modified("2sri", "centre", 22),
        _stratified("2sri", 3),
        _stratified("g", None),
        Job(
            "`ivcox` g and its robust set, 100 variants",
            _robust(cox(f"Surv(time, status) ~ x | iv({_VARIANTS}) + age + sex")),
            cohorts.variants,
            100_000,
            Coxph(f"x + age + sex + {_VARIANTS}"),
            3,
            1000,
        ),
    ],
    position=20,
)
