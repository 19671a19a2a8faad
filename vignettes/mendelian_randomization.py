"""# Mendelian randomization: from a fit to a paper

Does a higher body mass index (BMI) shorten life? This page takes one cohort through the analyses
that the STROBE-MR checklist asks for. **The cohort is synthetic**, and is made below, so we know
the answer: a standard deviation of BMI multiplies the hazard of death from heart disease by 1.5,
and leaves the other causes alone.

There are 30 variants. Three of them are pleiotropic: they also raise the hazard of heart disease
directly. Frailty, which nobody measured, lowers BMI and shortens life. Smoking is unknown for some.

| A reviewer asks about | Use |
|---|---|
| Missing data | `pool` |
| Relevance | The first-stage F |
| Independence | `balance` |
| The ordinary estimate | `test_endogeneity`, `compare` |
| Exclusion, and sensitivity analyses | `by_instrument` |
| Further outcomes, and multiple testing | `scan` |
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

from ivhazards import compare, ivcox, pool, scan

rng, n = np.random.default_rng(1), 40_000
variants = [f"g{j}" for j in range(1, 31)]
age, ancestry, frailty, income = rng.normal(size=(4, n))
smoker = rng.binomial(1, 1 / (1 + np.exp(1 + 0.5 * income)))
frequency = rng.uniform(0.2, 0.5, 30) + 0.02 * ancestry[:, None]
alleles = rng.binomial(2, frequency)
excess, per_allele = alleles - 2 * frequency, rng.uniform(0.04, 0.16, 30)
bmi = excess @ per_allele + 0.1 * (age - income) - 0.3 * (smoker + frailty) + rng.normal(0, 0.85, n)

shared = 0.5 * age + 0.6 * smoker + 0.5 * frailty + 0.1 * (ancestry - income)
heart = np.log(1.5) * bmi + 0.25 * excess[:, :3].sum(axis=1)
rates = np.exp(shared) * [0.004 * np.exp(heart), np.full(n, 0.004), np.full(n, 0.001)]
times = np.vstack([rng.uniform(10, 15, n), rng.exponential(1 / rates)])

cohort = pd.DataFrame(alleles, columns=variants).assign(
    time=times.min(axis=0),
    cause=np.array(["alive", "heart", "cancer", "lung"])[times.argmin(axis=0)],
    bmi=bmi,
    age=age,
    ancestry=ancestry,
    income=income,
    smoker=np.where(rng.random(n) < 0.15 + 0.1 * (age > 0), np.nan, smoker),
    score=alleles @ per_allele,  # as if weighted by an outside study
)
cohort.attrs["synthetic"] = True

"""
## Missing covariates

ivhazards pools fits, and leaves the imputation to you. The imputation model needs the outcome, as
the event indicator and the cumulative hazard. Here it is a logistic regression, refitted to a
resample each time so that its own uncertainty counts.
"""

at_risk = cohort.time.rank(ascending=False)
died, of_heart = cohort.cause != "alive", cohort.cause == "heart"
hazard = (died / at_risk)[cohort.time.sort_values().index].cumsum().sort_index()
known = cohort.smoker.notna()
terms = np.column_stack(
    [np.ones(n), died, of_heart, hazard, cohort[["bmi", "score", "age", "ancestry", "income"]]]
)


def impute():
    rows = rng.choice(np.flatnonzero(known), known.sum())
    x, y = terms[rows], cohort.smoker.to_numpy()[rows]
    coef = np.zeros(x.shape[1])
    for _ in range(8):  # Newton's method
        p = expit(x @ coef)
        coef += np.linalg.solve(x.T * (p * (1 - p)) @ x, x.T @ (y - p))
    drawn = rng.binomial(1, expit(terms @ coef))
    return cohort.assign(smoker=cohort.smoker.where(known, drawn))


completed = [impute() for _ in range(5)]
outcome, covariates = 'Surv(time, cause == "heart")', "age + ancestry + smoker"
formula = f"{outcome} ~ bmi | score + {covariates}"
fits = [ivcox(formula, data, at=12) for data in completed]
print(pool(fits))

"""
`at=12` gives every fit the same window, which `pool` insists on. Almost no information is missing
(FMI), because smoking is unrelated to the score. So the checks below use the first completed set.

The F statistic shows that the score is relevant. But the interval lies above the true 1.5, and
nothing so far says why.

## Is the instrument independent of the confounders?

A plain balance table would show the score to be nearly unrelated to everything. But the estimate
divides any imbalance by the score's effect on BMI, and so do these bias components.
"""

data, fit = completed[0], fits[0]
balance = fit.balance("ancestry + smoker + income")
print(balance)
balance.plot().set_title("Bias components (synthetic data)")
plt.show()

"""
![Bias components, on synthetic data](figures/mr-balance.png)

Ancestry would bias the instrument far more than an ordinary regression, so it must stay in the
model. Income, which is not in the model, biases only the ordinary regression.

## Does it differ from the ordinary estimate?
"""

print(fit.test_endogeneity())
compare(formula, data).plot().set_title("BMI and death from heart disease (synthetic data)")
plt.show()

"""
![Ordinary and instrumental-variable estimates, on synthetic data](figures/mr-compare.png)

They differ, so one of them is biased. Here both are: the ordinary fit by frailty, and the score by
its pleiotropic variants. The intention-to-treat row is per unit of the score, so it is set apart.

## Does every variant tell the same story?
"""

each = f"{outcome} ~ bmi | iv({' + '.join(variants)}) + {covariates}"
by_variant = ivcox(each, data, at=12).by_instrument()
print(by_variant)
by_variant.plot().set_title("Thirty variants (synthetic data)")
plt.show()

"""
![Each variant's two associations, on synthetic data](figures/mr-scatter.png)

Cochran's Q rejects, and three variants lie far above the rest. They pull the weighted estimate up,
and move the median much less. Egger's slope is too imprecise to help, as it often is.
"""

by_variant.plot("leave_one_out").set_title("Leaving out each variant (synthetic data)")
plt.show()
table = by_variant.tidy().set_index("instrument")
median = by_variant.estimates().estimate["weighted_median"]
distance = (table.estimate - median) / table.std_error
outliers = list(distance.index[distance.abs() > 3.14])  # 5%, shared between 30 variants
print(outliers)
print(by_variant.to_twosamplemr().iloc[:3, [0, 3, 4, 9, 10]].round(4))

"""
![The weighted estimate without each variant, on synthetic data](figures/mr-leave-one-out.png)

`to_twosamplemr()` is ready for R's TwoSampleMR, for any further method.

## Several fits, side by side

Leaving out variants because of their estimates makes an interval too narrow, so a paper reports it
as a sensitivity analysis, beside the planned one.
"""

valid = ~np.isin(variants, outliers)
pruned = [d.assign(score=alleles[:, valid] @ per_allele[valid]) for d in completed]
analyses = {
    "All variants": pool(fits),
    "Complete cases": ivcox(formula, cohort, at=12),
    "Without the outliers": pool(ivcox(formula, d, at=12) for d in pruned),
}
tables = {name: found.tidy(exponentiate=True).set_index("term") for name, found in analyses.items()}
cell = "{0.estimate:.2f} ({0.conf_low:.2f}, {0.conf_high:.2f})".format
print(pd.DataFrame({name: table.apply(cell, axis=1) for name, table in tables.items()}))

"""
## Other causes of death

`scan` fits every outcome on one design, and allows for multiple testing. A cause that BMI should
not affect serves as a negative control.
"""

causes = {name: f'Surv(time, cause == "{name}")' for name in ("heart", "cancer", "lung")}
found = scan(causes, f"bmi | score + {covariates}", pruned[0], at=12)
print(found)
found.plot().set_title("BMI and three causes of death (synthetic data)")
plt.show()

"""
![Hazard ratios for three causes of death, on synthetic data](figures/mr-scan.png)

Each row is a cause-specific hazard ratio, with the other deaths censored.
[Checks](../docs/checks.md) defines everything on this page.
"""
