"""A synthetic cancer trial whose controls cross over at progression. See crossover.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ivhazards import ivaft

from .calibration import Figure
from .draws import follow, stream

SEED = 3
TIME_RATIO, SHAPE = 1.5, 1.3
PER_ARM = 350
TARGET = "Truth"  # it resembles no one published trial
FORMULA = "Surv(time, status) ~ switched(treated, switch_time) | arm + strata(stage)"


def simulate(seed: int) -> pd.DataFrame:
    rng, n = stream(seed), 2 * PER_ARM
    arm = rng.permutation(np.repeat([0, 1], PER_ARM))
    age, stage = rng.normal(63, 9, n).round(), 3 + (rng.uniform(size=n) < 0.6)
    # Unmeasured: how aggressive the tumour is.
    aggressive = rng.normal(size=n)
    risk = np.exp(0.6 * aggressive + 0.5 * (stage - 3.6) + 0.015 * (age - 63))
    untreated = 20 * (rng.exponential(size=n) / risk) ** (1 / SHAPE)
    cutoff = rng.uniform(30, 48, n).round(2)

    progression = (untreated * rng.beta(2, 4, n)).round(2).clip(0.01)
    # Those with aggressive tumours are often too ill for another line of therapy.
    fit_enough = rng.uniform(size=n) < 1 / (1 + np.exp(1.5 * aggressive - 0.8))
    start = np.where(arm == 1, 0, np.where(fit_enough, progression, np.inf))
    death = np.minimum(untreated, start) + TIME_RATIO * (untreated - start).clip(0)
    columns = follow(death, cutoff, 2)
    crossed = (arm == 0) & (start < columns["time"])
    return pd.DataFrame(
        columns
        | {"arm": arm, "treated": arm, "switch_time": np.where(crossed, start, np.nan)}
        | {"censor_time": cutoff, "stage": stage, "age": age.astype(int)}
    )


def figures(data: pd.DataFrame) -> Iterator[Figure]:
    fit = ivaft(FORMULA, data, censor_time="censor_time")
    yield Figure("Time ratio", TIME_RATIO, fit.time_ratio.iloc[0], 0.05)
    yield Figure("Hazard ratio had nobody switched", np.nan, fit.hazard_ratio.iloc[0])
    yield Figure("Intention to treat: p", np.nan, fit.pvalue.iloc[0])
    yield Figure("Deaths", np.nan, data.status.sum())
    yield Figure("Controls who cross over", np.nan, data.switch_time.count())
