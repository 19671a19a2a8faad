"""The endogeneity test, estimates by instrument, bias components, and pooled imputations."""

from functools import partial

import numpy as np
import pandas as pd

from ivhazards import ivaalen, ivcox, pool
from ivhazards.regression.glm import logistic

from ..runner import accuracy, rate
from ..scenarios import Scenario, accuracy_table, coefficient, rate_table, run_all

OUTCOME = "Surv(time, status) ~ "
NAMES = [f"g{j}" for j in range(30)]
EFFECTS = {"cox": 0.3, "aalen": 0.03}


def _observed(rng, hazard, end, **columns):
    event, censoring = rng.exponential(1 / hazard), rng.uniform(end / 2, end, len(hazard))
    outcome = {"time": np.minimum(event, censoring), "status": 1 * (event <= censoring)}
    return pd.DataFrame(outcome | columns)


def binary(seed, scale, confounding=0.0, risk_factor=0.3, n=2000):
    """A binary instrument and exposure, a measured risk factor v, and an unmeasured one u."""
    rng = np.random.default_rng(seed)
    v, u, z = rng.uniform(-1.7, 1.7, n), rng.uniform(-1, 1, n), rng.binomial(1, 0.5, n)
    x = rng.binomial(1, 0.2 + 0.6 * z + 0.15 * u + 0.02 * v)
    if scale == "cox":
        hazard = 0.2 * np.exp(0.7 * x + risk_factor * v + confounding * u)
    else:
        hazard = 0.4 + 0.2 * x + 0.1 * risk_factor * v + 0.25 * confounding * u
    return _observed(rng, hazard, 4, x=x, z=z, v=v, u=u)


def variants(seed, scale, direct=(), n=10_000):
    """30 variants with a mean F of about 40. The first few add `direct` times the true effect."""
    fixed, rng = np.random.default_rng(0), np.random.default_rng(seed)
    frequency, strength = fixed.uniform(0.2, 0.5, 30), fixed.uniform(0.04, 0.16, 30)
    g = rng.binomial(1, frequency, (2, n, 30)).sum(axis=0)
    v, u = rng.uniform(-1.7, 1.7, (2, n))
    x = (g - 2 * frequency) @ strength + 0.2 * v + 0.5 * u + rng.normal(0, 0.8, n)
    direct = direct(rng) if callable(direct) else np.array(direct)
    linear = x + (g - 2 * frequency)[:, : len(direct)] @ direct + 0.5 * v + u
    if scale == "cox":
        hazard = 0.04 * np.exp(EFFECTS[scale] * linear)
    else:
        hazard = np.maximum(0.25 + EFFECTS[scale] * linear, 1e-6)
    return _observed(rng, hazard, 4, x=x, v=v, **dict(zip(NAMES, g.T, strict=True)))


def incomplete(seed, n=1000):
    """The instrument is valid only given v, which is missing more often in one of its groups."""
    rng = np.random.default_rng(seed)
    v, u = rng.binomial(1, 0.5, n), rng.uniform(-1, 1, n)
    z = rng.binomial(1, 0.3 + 0.4 * v)
    x = rng.binomial(1, 0.2 + 0.6 * z + 0.15 * u)
    data = _observed(rng, 0.3 + 0.2 * x + 0.5 * v + 0.15 * u, 4, x=x, z=z, v=v)
    lost = rng.random(n) < 0.1 + 0.3 * z + 0.3 * data.status * (data.time < 1)
    return data.assign(v=data.v.mask(lost), seed=seed % 2**32)


def _imputations(data, m):
    """Logistic draws of v, with the model refitted on a resample each time."""
    rng, known = np.random.default_rng([1, data.seed[0]]), data.v.notna().to_numpy()
    terms = [np.ones(len(data)), data.z, data.x, data.status, data.time, data.status * data.x]
    design = np.array(terms, dtype=float)
    for _ in range(m):
        weights = rng.exponential(size=known.sum())
        model = logistic(data.v[known].to_numpy(), design[:, known], weights, "v")
        yield data.assign(v=data.v.fillna(pd.Series(rng.binomial(1, model.predict(design).value))))


def _fit_imputed(data):
    return ivaalen(OUTCOME + "x | z + v", data, method="2sps", max_time=3)


def _rejects(function, **options):
    def analysis(data):
        test = function(OUTCOME + "x | z + v", data, **options).test_endogeneity()
        return {"Rejected at 5%": test.pvalue <= 0.05}

    return analysis


class _ByInstrument:
    """Analyses that share one fit to each data set."""

    def __init__(self, scale):
        self._function, self._data = ivcox if scale == "cox" else ivaalen, None

    def __call__(self, data, row):
        if data is not self._data:
            formula = f"{OUTCOME}x | iv({' + '.join(NAMES)}) + v"
            self._result = self._function(formula, data, method="2sps").by_instrument()
            self._data, self._table = data, self._result.estimates(n_resamples=300)
        found = self._table.loc[row]
        tests = {"Q": self._result.heterogeneity.pvalue, "Egger": self._table.p_value.iloc[-1]}
        return {"estimate": found.estimate, "se": found.std_error, **tests}


def _variants(label, scale, direct, runs):
    rows = {"Weighted": "ivw", "Median": "weighted_median", "Egger": "egger"}
    shared = _ByInstrument(scale)
    analyses = {name: partial(shared, row=row) for name, row in rows.items()}
    simulate = partial(variants, scale=scale, direct=direct)
    return Scenario(label, simulate, analyses, EFFECTS[scale], runs)


def _component(data, row):
    found = ivaalen(OUTCOME + "x | z + v", data, method="2sps").balance("u").tidy().iloc[row]
    return {"estimate": found.estimate, "se": found.std_error}


ADDITIVE = {f"`ivaalen` {m}": _rejects(ivaalen, method=m) for m in ("g", "2sri")}
RATIOS = {f"`ivcox` {m}": _rejects(ivcox, method=m) for m in ("g", "2sri", "2sps", "marginal")}
CLUSTERED = {"`ivaalen` 2sps": _rejects(ivaalen, method="2sps", cluster=np.arange(600) % 12)}
VARIANTS = [
    _variants("Cox, all valid", "cox", (), 300),
    _variants("Cox, balanced pleiotropy", "cox", lambda rng: rng.normal(0, 0.12, 30), 300),
    _variants("Cox, three pleiotropic", "cox", (0.6,) * 3, 300),
    _variants("Cox, all pleiotropic", "cox", lambda rng: rng.uniform(0, 0.2, 30), 300),
    _variants("Additive, all valid", "aalen", (), 300),
]
GROUPS = {
    "endogeneity": [
        Scenario("Additive, no confounding", partial(binary, scale="aalen"), ADDITIVE),
        Scenario(
            "The same, 600 in 12 clusters",
            partial(binary, scale="aalen", n=600),
            CLUSTERED,
            runs=600,
        ),
        Scenario("Cox, no confounding", partial(binary, scale="cox"), RATIOS),
        Scenario(
            "The same, a strong risk factor",
            partial(binary, scale="cox", risk_factor=1.2),
            RATIOS,
            runs=300,
        ),
        Scenario(
            "Additive, confounded",
            partial(binary, scale="aalen", confounding=1),
            ADDITIVE,
            runs=300,
        ),
    ],
    "balance": [
        Scenario(
            "An unmeasured confounder",
            partial(binary, scale="aalen"),
            {"Ordinary": partial(_component, row=0), "Instrument": partial(_component, row=1)},
            # cov(u, x) over x's variance given v, in u's standard deviations.
            {"Ordinary": 0.05 / (0.25 - 0.02**2 * 1.7**2 / 3) * np.sqrt(3), "Instrument": 0.0},
        )
    ],
    "pool": [
        Scenario(
            "40% missing",
            incomplete,
            {
                "Complete cases": lambda data: coefficient(_fit_imputed(data)),
                "Ten imputations": lambda data: coefficient(
                    pool(map(_fit_imputed, _imputations(data, 10)))
                ),
            },
            0.2,
            300,
        )
    ],
}


def compute(runner):
    figures = run_all(GROUPS, runner) | {"variants": [], "pleiotropy": []}
    for scenario in VARIANTS:
        found = runner.repeat(scenario.label, scenario.trial, scenario.runs)
        for name, runs in found.items():
            labels = {"design": scenario.label, "analysis": name, "truth": scenario.truth}
            figures["variants"].append(labels | accuracy(runs, scenario.truth))
        for test, answer in ("Q", "Q rejects"), ("Egger", "Egger's intercept rejects"):
            labels = {"design": scenario.label, "analysis": "`by_instrument()`", "answer": answer}
            rejected = runs.assign(rejected=(runs[test] <= 0.05).where(~runs.failed))
            figures["pleiotropy"].append(labels | rate(rejected, "rejected"))
    return figures


def render(figures):
    return f"""
## The checks for a paper

### The endogeneity test

There are 2,000 subjects, with a binary exposure and instrument. The test holds its size, except for
the marginal hazard ratio, which differs from the adjusted one without any confounding. It often
misses confounding that is there.

{rate_table(figures["endogeneity"])}

### Estimates by instrument

One sample of 10,000 has 30 independent variants. Pleiotropy is balanced about 0, or is large in
three variants, or is positive in all and unrelated to their strength. Each estimate is nearly
unbiased where its assumption holds, except that three bad variants still move the median a quarter
as far as the weighted mean. When all are pleiotropic, neither test is likely to notice. Coverage is
that of normal limits, which are narrower than Egger's own.

{accuracy_table(figures["variants"], 4)}

{rate_table(figures["pleiotropy"])}

### Bias components and imputation

The first design gives `balance()` a confounder that the instrument doesn't depend on. In the
second, the instrument is valid only given a covariate, whose missingness depends on the instrument
and the outcome, and `pool()` combines logistic imputations.

{accuracy_table(figures["balance"] + figures["pool"])}
"""
