"""Pointwise limits, simultaneous bands and the supremum tests' size."""

from functools import partial

from ivhazards import ivaalen

from .. import designs
from ..scenarios import RESAMPLES, Scenario, rate_table, run_all


def _covers(right, effect=0.2, **options):
    def analysis(data):
        fit = ivaalen(f"Surv(time, status) ~ {right}", data, **options)
        band = fit.cumulative(band=True, n_resamples=RESAMPLES)
        truth, point = effect * band.index, fit.cumulative([1.0]).iloc[0]
        return {
            "Limits cover B(1)": point.lower <= effect <= point.upper,
            "Band covers": ((band.lower <= truth) & (truth <= band.upper)).all(),
            "Constant effect rejected": fit.test_constant_effect(n_resamples=RESAMPLES).pvalue
            <= 0.05,
        }

    return analysis


GROUPS = {
    "bands": [
        Scenario(
            "Continuous, 300 subjects", partial(designs.cohort, n=300), {"g": _covers("x | z + v")}
        ),
        Scenario(
            "Continuous, 1,000 subjects",
            partial(designs.cohort, n=1000),
            {method: _covers("x | z + v", method=method) for method in ("g", "dr", "2sri")},
        ),
        Scenario(
            "Binary, 1,000 subjects", partial(designs.binary, n=1000), {"g": _covers("x | z")}
        ),
        Scenario(
            "100 families of ten",
            partial(designs.families, n=1000),
            {
                "g, ignoring them": _covers("x | z"),
                "g, `cluster=`": _covers("x | z", cluster="family"),
            },
        ),
    ]
}

compute = partial(run_all, GROUPS)


def render(figures):
    return f"""
## Bands

The effect is constant and the window is the default one. A band counts as covering only if it holds
the true B(t) at every event time from the first. Each run uses {RESAMPLES} resamples.
The bands of `dr` and `2sri` fall a point or two short at this size.

{rate_table(figures["bands"])}
"""
