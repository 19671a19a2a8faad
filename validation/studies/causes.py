"""The default calls for competing risks and compliers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from ivhazards import ivaalen, ivcox, ivsurvfit

from .. import causes as c
from .. import realistic as r
from ..default_calls import Call, Design, call, rows_table

AGED = "x | z + age"
BOTH = {"competing": "cause == 2"}
CARRIED = {**BOTH, "hazard": "subdistribution"}
CAUSES = {"effect": 0.03, "on_other": 0.1}


@dataclass(frozen=True)
class Member:
    """A call, judged by what `judge(fit, truth)` reads from its result."""

    fitted: Call
    label: str = ""
    judge: Callable | None = None

    def __call__(self, data, truth):
        if self.judge is None:
            return self.fitted(data, truth)
        fitted = self.fitted
        return self.judge(fitted.function(fitted.formula, data, **fitted.options), truth)

    def __str__(self):
        shown = {k: v for k, v in self.fitted.options.items() if k not in (*CARRIED, "times")}
        name = str(Call(self.fitted.function, "", shown))
        return f"{name}, {self.label}" if self.label else name


def _last_row(frame, truth):
    estimate, lower, upper = frame[["estimate", "lower", "upper"]].iloc[-1]
    return estimate, lower <= truth <= upper


def _risk_difference(fit, truth):
    return _last_row(fit.risk_difference(), truth)


def _at_the_default_end(fit, truth):
    """The estimate is moved by the truth's change between time 3 and that end."""
    frame = fit.risk_difference()
    there = c.complier_risk_difference(frame["time"].iloc[-1])
    estimate, covers = _last_row(frame, there)
    return estimate - there + truth, covers


def _unexposed(fit, truth):
    return _last_row(fit.tidy().iloc[:1], truth)


def _rmst(fit, truth):
    return _last_row(fit.rmst_difference(3), truth)


def _incidence(fit, truth):
    return _last_row(fit.predict_incidence(1, 4).tidy(), truth)


def _band(fit, truth):
    band = fit.cumulative(band=True, n_resamples=300)
    line = truth * band.index
    return fit.coef.iloc[0], bool(((band["lower"] <= line) & (line <= band["upper"])).all())


def _curves(*methods, **options):
    calls = (call(ivsurvfit, AGED, times=3, **method, **options) for method in methods)
    return tuple(Member(each, "risk difference", _risk_difference) for each in calls)


def _compliers(label, curves, ratios, **design):
    """A design's rows for the risk difference at time 3, and for the hazard ratio."""
    draw = partial(c.classes, **design)
    found = (c.complier_risk_difference(3), curves), (c.LOG_RATIO, ratios)
    return [Design(label, draw, truth, analyses) for truth, analyses in found if analyses]


def _subdistribution(label, function, methods, incidence, *, rate, **design):
    ratio = function is ivcox
    draw = partial(c.subdistribution, rate=rate, ratio=ratio, **design)
    calls = [call(function, method=method, **CARRIED) for method in methods]
    designs = [Design(label, draw, 0.5 if ratio else 0.2 * rate, tuple(map(Member, calls)))]
    if incidence:
        risks = tuple(Member(each, "incidence", _incidence) for each in calls)
        risk = c.subdistribution_incidence(4, 1, rate=rate, ratio=ratio)
        designs.append(Design(label, draw, risk, risks))
    return designs


CELLS, SIGNED = {}, {"method": "signed"}
PLAIN = call(ivcox, AGED, method="complier")
TRUNCATED = call(ivcox, AGED, method="complier", kappa="truncated")
LAST = tuple(
    Member(call(ivsurvfit, AGED, **method), "at its last time", _at_the_default_end)
    for method in (CELLS, SIGNED)
)
JOINT = call(ivaalen, **BOTH), call(ivaalen, method="dr", robust=True, **BOTH)
TWO_CAUSES = partial(r.competing, n=3000, **CAUSES)

GROUPS = {
    "joint": [
        Design(
            "Two causes", TWO_CAUSES, 0.03, (*map(Member, JOINT), Member(JOINT[0], "band", _band))
        ),
        Design(
            "Two causes",
            TWO_CAUSES,
            c.competing_incidence(4, 1, **CAUSES),
            (Member(JOINT[0], "incidence", _incidence),),
        ),
        Design("Dementia and death", partial(r.elderly, n=5000), 0.0, (Member(JOINT[0]),)),
    ],
    "subdistribution": [
        *_subdistribution("Additive", ivaalen, ("2sps", "2sri"), True, rate=0.12),
        *_subdistribution("Proportional, 5% events", ivcox, ("2sps", "2sri"), True, rate=0.013),
        *_subdistribution("Proportional, 40% events", ivcox, ("2sri",), False, rate=0.16),
        *_subdistribution("Dropout by arm", ivaalen, ("2sri",), False, rate=0.12, by_arm=True),
    ],
    "compliers": [
        *_compliers("55% comply", (*_curves(CELLS, SIGNED), *LAST), (PLAIN, TRUNCATED)),
        Design(
            "55% comply",
            c.classes,
            c.complier_rmst_difference(3),
            (Member(call(ivsurvfit, AGED, times=3), "restricted mean", _rmst),),
        ),
        *_compliers("One-sided, 300", _curves(CELLS), (PLAIN,), n=300, shares=(0, 0.7, 0.3)),
        *_compliers(
            "A third of 500 comply", (), (PLAIN, TRUNCATED), n=500, shares=(1 / 3, 1 / 3, 1 / 3)
        ),
        *_compliers("Dropout by class", _curves(CELLS, SIGNED), (PLAIN,), leaving="class"),
        *_compliers("Dropout by arm", _curves(CELLS, SIGNED), (PLAIN, TRUNCATED), leaving="arm"),
        *_compliers("Dropout by exposure", (), (PLAIN,), leaving="exposure"),
        Design(
            "Dropout by age",
            partial(c.classes, leaving="age"),
            float(c.complier_survival(3)[0]),
            (Member(call(ivsurvfit, AGED, times=3), "unexposed", _unexposed),),
        ),
        *_compliers("Dropout by age", (), (PLAIN,), leaving="age"),
        *_compliers("60 sites", _curves(CELLS, cluster="site"), (), sites=60),
    ],
}


def compute(runner):
    return {name: [row for d in group for row in d.rows(runner)] for name, group in GROUPS.items()}


def render(figures):
    return f"""
## The default call with competing risks and compliers

Each row has 1,000 runs, so a coverage near 95% has a Monte Carlo error of 0.7. A silent miss is a
run whose interval misses the truth with no warning. The designs are in `validation/causes.py` and
`validation/realistic.py`.

### Both causes together

These calls have `competing=`, and the exposure affects the other cause too. The band must hold the
whole true line. The incidence is at time 4, had everyone been exposed.

{rows_table(figures["joint"])}

### Subdistribution hazards

These add `hazard="subdistribution"`, on 3,000 subjects. The incidence is at time 4 and exposure 1.
Predictor substitution shifts it. A common outcome and dropout by arm break the assumptions.

{rows_table(figures["subdistribution"])}

### Compliers

There are 2,000 subjects unless the design gives a number, and the arm depends on age. Curves are
judged at time 3, or at the last of the default times. Dropout by class breaks the cells' curves,
dropout by arm the signed and Cox weights, and dropout by age both kinds of curve; that last warning
is missed in about half the runs. With few compliers, the plain weights sometimes have no solution,
and their interval is otherwise too wide.

{rows_table(figures["compliers"])}
"""
