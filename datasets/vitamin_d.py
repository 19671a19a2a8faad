"""A synthetic cohort like Monica10's study of vitamin D. The codebook is vitamin_d.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ivhazards import compare, ivcox

from .calibration import Figure, effect, first
from .draws import follow, highest, level_for, stream

SEED = 538
EFFECT = -0.70
PEOPLE, CARRIERS, DEATHS, F_STATISTIC = 2571, 200, 604, 7.68
FORMULA = "Surv(time, status) ~ vitd20 | filaggrin + age"


def simulate(seed: int) -> pd.DataFrame:
    rng, n = stream(seed), PEOPLE
    age = rng.randint(40, 72, n)
    filaggrin = highest(rng.uniform(size=n), CARRIERS)
    # Unmeasured: everything but age and genotype that sets the level, in nmol/L.
    lifestyle = rng.gamma(5, 11, n)
    without_gene = 8 - 0.1 * (age - 55) + lifestyle
    vitd = (without_gene + _gene_effect(without_gene, filaggrin, age) * filaggrin).round(1)
    vitd20 = ((vitd - 20) / 20).round(3)

    # The cumulative hazard is level * risk * t^1.4.
    risk = np.exp(EFFECT * vitd20 + 0.5 * lifestyle / 20 + 0.095 * (age - 55))
    end, lethal = rng.uniform(16.2, 17.8, n), rng.exponential(size=n)
    level = level_for(DEATHS, lethal / (risk * end**1.4))
    death = (lethal / (level * risk)) ** (1 / 1.4)
    return pd.DataFrame(
        follow(death, end, 3) | {"vitd": vitd, "vitd20": vitd20, "filaggrin": filaggrin, "age": age}
    )


def _gene_effect(level: np.ndarray, gene: np.ndarray, age: np.ndarray) -> float:
    """What the mutation must add to `level` for the first stage to have the wanted F."""
    design = np.column_stack([gene, age, np.ones(len(age))])
    coef, squares = np.linalg.lstsq(design, level)[:2]
    variance = squares[0] / (len(age) - 3) * np.linalg.inv(design.T @ design)[0, 0]
    return np.sqrt(F_STATISTIC * variance) - coef[0]


def figures(data: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("People", PEOPLE, len(data))
    yield Figure("Deaths", DEATHS, data.status.sum())
    fit = ivcox(FORMULA, data, at=16)
    yield Figure("First-stage F", F_STATISTIC, fit.first_stage.f_statistic, 0.005)
    yield from effect("Log hazard ratio at 16 years", (-0.698, 0.383), first(fit), 0.2)
    yield Figure("Optimal time", 16, ivcox(FORMULA, data, at="optimal").at, 2)
    rows = compare(FORMULA, data).tidy().set_index("method")
    yield Figure("Intention to treat: p", 0.09, rows.p_value["Intention to treat"])
    yield Figure("Predictor substitution", -1.04, rows.estimate["2SPS"])
    yield Figure("Control function", -1.11, rows.estimate["2SRI"])
    yield Figure("Adjusted association", np.nan, rows.estimate["Adjusted"])
