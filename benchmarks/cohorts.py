"""The data that the benchmarks fit."""

from __future__ import annotations

import numpy as np
import pandas as pd


def standard(n: int) -> pd.DataFrame:
    """A continuous and a binary exposure, two covariates, untied times and about 70% events."""
    rng = np.random.default_rng(n)
    age, u = rng.normal(size=n), rng.uniform(size=n)
    sex, z = rng.binomial(1, 0.5, (2, n))
    x = 0.8 * z + 0.2 * age + u + rng.normal(0, 0.7, n)
    treated = rng.binomial(1, 0.1 + 0.5 * z + 0.3 * u)
    hazard = 0.3 + 0.05 * x + 0.05 * treated + 0.2 * u + 0.02 * age + 0.05 * sex
    event, censoring = rng.exponential(1 / hazard.clip(0.01)), rng.uniform(0, 6.5, n)
    time = np.minimum(event, censoring)
    entry = time * rng.uniform(size=n) * rng.binomial(1, 0.5, n)
    columns = {"entry": entry, "time": time, "status": (event <= censoring).astype(int)}
    return pd.DataFrame({**columns, "x": x, "treated": treated, "z": z, "age": age, "sex": sex})


def biobank(n: int) -> pd.DataFrame:
    """3% events, 20 covariates, a polygenic score and a log-normal exposure."""
    rng = np.random.default_rng(n)
    covariates, (score, u) = rng.normal(size=(20, n)), rng.normal(size=(2, n))
    x = np.exp(0.3 * score + 0.4 * u + 0.1 * covariates[0] + rng.normal(0, 0.85, n))
    hazard = 0.0003 * x + 0.0018 * np.exp(0.4 * u + 0.3 * covariates[0])
    event, censoring = rng.exponential(1 / hazard), rng.uniform(9, 15, n)
    columns = {"time": np.minimum(event, censoring), "status": (event <= censoring).astype(int)}
    named = {f"c{j}": values for j, values in enumerate(covariates)}
    return pd.DataFrame({**columns, "x": x - np.median(x), "z": score, **named})
