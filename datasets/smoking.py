"""A synthetic cohort like the Health and Lifestyle Study. The codebook is smoking.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr

from ivhazards import compare, ivcox

from .calibration import Figure, effect, first
from .draws import follow, stream

SEED = 3
EFFECT = float(np.log(1.86))
PEOPLE = 6991
FORMULA = (
    "Surv(time, status) ~ smoker | mother_smoked"
    " + income + manual + education + sex + mother_cancer"
)


def simulate(seed: int) -> pd.DataFrame:
    rng, n = stream(seed), PEOPLE
    education = rng.binomial(1, 0.45, n)
    manual = rng.binomial(1, 0.7 - 0.35 * education)
    income = 1 + rng.binomial(4, 0.5 + 0.12 * education - 0.12 * manual)
    sex, mother_cancer = rng.binomial(1, 0.45, n), rng.binomial(1, 0.03, n)
    hardship = 0.5 * manual - 0.5 * education - 0.2 * (income - 3)
    mother_smoked = rng.binomial(1, expit(-0.3 + 0.3 * hardship + mother_cancer))
    # Unmeasured: a strong constitution, which lets people keep smoking and lengthens life.
    vigour = rng.normal(size=n)

    # The instrument adds the same probability whatever the confounder, as the method assumes.
    leaning = 1.3 * hardship + 1.1 * sex + 0.9 * vigour
    smoker = rng.binomial(1, 0.11 + 0.56 * expit(leaning) + 0.32 * mother_smoked)

    frailty, spread = 0.32 * hardship + 0.35 * sex, np.hypot(0.4, 1)
    survival = _uniform(frailty - 0.4 * vigour + rng.normal(size=n), frailty, spread)
    # Gompertz's law, with the marginal hazard multiplied by exp(EFFECT) for smokers.
    hazard = -np.log(survival) * np.exp(-EFFECT * smoker)
    death = np.log1p(hazard / 1.5e-4) / 0.1
    return pd.DataFrame(
        follow(death, 43 + 62 * rng.beta(1.2, 1.8, n), 2)
        | {"smoker": smoker, "mother_smoked": mother_smoked, "income": income, "manual": manual}
        | {"education": education, "sex": sex, "mother_cancer": mother_cancer}
    )


def _uniform(values: np.ndarray, means: np.ndarray, spread: float) -> np.ndarray:
    """Each value's quantile in the mixture of normals that they were all drawn from."""
    centres, counts = np.unique(means, return_counts=True)
    return ndtr((values[:, None] - centres) / spread) @ counts / len(values)


def figures(data: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("People", PEOPLE, len(data))
    fit = ivcox(FORMULA, data, method="marginal")
    yield from effect("Marginal log hazard ratio", (0.621, 0.181), first(fit), 0.1)
    rows = compare(FORMULA, data).tidy().set_index("method")
    yield Figure("Crude", 0.571, rows.estimate["Crude"], 0.025)
    yield Figure("Crude: SE", 0.049, rows.std_error["Crude"])
    yield Figure("Adjusted", 0.470, rows.estimate["Adjusted"], 0.025)
    yield Figure("Adjusted: SE", 0.051, rows.std_error["Adjusted"])
    yield Figure("IP-weighted", 0.588, rows.estimate["IP-weighted"])
    yield Figure("IP-weighted: SE", 0.072, rows.std_error["IP-weighted"])
