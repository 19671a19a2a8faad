"""A synthetic cohort like the Health and Retirement Study. The codebook is hrs.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ivhazards import compare, ivaalen

from .calibration import Figure, effect, first
from .draws import follow, highest, level_for, stream

SEED = 56
EFFECT = 0.036
PEOPLE, DIABETIC, DEATHS = 8446, 1891, 644
FORMULA = "Surv(time, status) ~ diabetes | risk_score + age + sex + pc1 + pc2 + pc3 + pc4"


def simulate(seed: int) -> pd.DataFrame:
    rng, n = stream(seed), PEOPLE
    age = (36 + 65 * rng.beta(4.4, 4.4, n)).round().astype(int)
    sex = rng.binomial(1, 0.42, n)
    pcs = rng.normal(size=(4, n)).round(2)
    risk_score = (0.2 * pcs[0] - 0.1 * pcs[1] + 0.975 * rng.normal(size=n)).round(2)
    # Unmeasured: those who see a doctor often are diagnosed more, and die less.
    care = rng.normal(size=n)

    liability = 0.35 * risk_score + 0.012 * age + 0.2 * sex + 0.1 * pcs[0] + 0.6 * care
    diabetes = highest(liability + rng.logistic(size=n), DIABETIC)

    early_wave = rng.uniform(size=n) < 0.655
    end = np.where(early_wave, 4.5, 2.5) + rng.uniform(0, 0.8, n)
    risk = np.exp(0.07 * (age - 68.5) + 0.35 * sex + 0.1 * pcs[0] - 0.9 * care)
    lethal = rng.exponential(size=n)
    level = level_for(DEATHS, (lethal / end - EFFECT * diabetes) / risk)
    death = lethal / (level * risk + EFFECT * diabetes)
    return pd.DataFrame(
        follow(death, end, 3)
        | {"diabetes": diabetes, "risk_score": risk_score, "age": age, "sex": sex}
        | {f"pc{j}": pc for j, pc in enumerate(pcs, 1)}
    )


def figures(data: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("People", PEOPLE, len(data))
    yield Figure("With diabetes", DIABETIC, data.diabetes.sum())
    yield Figure("Deaths", DEATHS, data.status.sum())
    yield Figure("Person-years", 34055, data.time.sum(), 100)
    yield Figure("Mean age", 68.5, data.age.mean())
    yield Figure("SD of age", 10.4, data.age.std())
    fit = ivaalen(FORMULA, data)
    yield from effect("Hazard difference", (0.036, 0.0142), first(fit), 0.05)
    rows = compare(FORMULA, data, scale="aalen").tidy().set_index("method")
    yield Figure("Adjusted association", 0.031, rows.estimate["Adjusted"], 0.002)
    yield Figure("Constant effect: p", 0.61, fit.test_constant_effect().pvalue, 0.4)
