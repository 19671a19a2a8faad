"""`predict_survival()` against the true curves."""

from functools import partial

from ivhazards import ivaalen, ivcox

from .. import designs
from ..runner import accuracy, attempt, table
from ..scenarios import RUNS

TIME = 1.0
FORMULA = "Surv(time, status) ~ x | z"

# Each design: its data, its true survival, the fitting function and the methods tried.
DESIGNS = {
    "Additive": (
        partial(designs.cohort, n=2000),
        designs.cohort_survival,
        partial(ivaalen, FORMULA + " + v", max_time=TIME),
        ("g", "dr", "2sps", "2sri"),
    ),
    "Structural Cox": (
        partial(designs.trial, n=2000, marginal=False),
        partial(designs.trial_survival, marginal=False),
        partial(ivcox, FORMULA, at=1.5),
        ("g",),
    ),
    "Marginal Cox": (
        partial(designs.trial, n=2000, marginal=True),
        partial(designs.trial_survival, marginal=True),
        partial(ivcox, FORMULA),
        ("marginal",),
    ),
    "Cox, rare outcome": (
        partial(designs.rare, n=6000, rate=0.01),
        partial(designs.rare_survival, rate=0.01),
        partial(ivcox, FORMULA),
        ("2sps", "2sri"),
    ),
}


def _predict(fit, data, method):
    curves = fit(data, method=method).predict_survival([0, 1], [TIME])
    rows = [*curves.tidy().itertuples(), *curves.risk_difference().itertuples()]
    return {
        f"{key}{j}": getattr(row, key) for j, row in enumerate(rows) for key in ("estimate", "se")
    }


def _trial(name, seed):
    simulate, _, fit, methods = DESIGNS[name]
    data = simulate(seed)
    return {method: attempt(partial(_predict, fit, data, method)) for method in methods}


def compute(runner):
    rows = []
    for name, (_, survival, _, _) in DESIGNS.items():
        truths = survival(TIME, 0), survival(TIME, 1), survival(TIME, 0) - survival(TIME, 1)
        for method, runs in runner.repeat(f"Survival: {name}", partial(_trial, name), RUNS).items():
            found = [
                {"truth": truth, **accuracy(runs, truth, f"estimate{j}", f"se{j}")}
                for j, truth in enumerate(truths)
            ]
            rows.append({"design": name, "method": method, "found": found})
    return {"rows": rows}


def render(figures):
    cells = [
        [
            row["design"],
            row["method"],
            *(f"{f['truth']:.3f}, {f['bias']:+.4f}, {f['coverage']:.1f}" for f in row["found"]),
            f"{row['found'][0]['failed']} / {row['found'][0]['unstable']}",
        ]
        for row in figures["rows"]
    ]
    error = max(f["bias_error"] for row in figures["rows"] for f in row["found"])
    headers = "Design", "Method", "Exposure 0", "Exposure 1", "Risk difference", "Failed / unstable"
    return f"""
## Survival under an intervention

Survival to time {TIME:g}, with 2,000 subjects or 6,000 for the rare outcome. Each cell gives
the truth, the bias and the coverage in percent.
No bias has an MC error above {error:.4f}.

{table(headers, cells)}

The curves of `2sps` are off even though its effect is not, since its baseline keeps the effect of
the exposure's unexplained part. It warns when they are over 0.3 standard errors from `2sri`'s.
"""
