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


def centres(n: int) -> pd.DataFrame:
    """The standard cohort with 30 components, and factors of 6, 22 and 3,000 levels."""
    data, rng = standard(n), np.random.default_rng(n + 1)
    factors = {"group": 6, "centre": 22, "stratum": 3000}
    levels = {name: rng.integers(0, count, n) for name, count in factors.items()}
    return data.assign(**levels, **{f"pc{j}": rng.normal(size=n) for j in range(30)})


def variants(n: int) -> pd.DataFrame:
    """100 variants that together explain a sixth of the exposure's variance."""
    rng = np.random.default_rng(n)
    frequency = rng.uniform(0.1, 0.5, (100, 1))
    alleles = rng.binomial(2, frequency, (100, n)).astype(np.int8)
    data = standard(n)
    score = sum(0.06 * (count - 2 * share) for count, share in zip(alleles, frequency, strict=True))
    x = score + 0.2 * data.age + rng.normal(0, 0.8, n)
    event = rng.exponential(np.exp(-0.1 * x - 0.1 * data.age) / 0.45)
    censoring = rng.uniform(0, 6.5, n)
    outcome = {"time": np.minimum(event, censoring), "status": (event <= censoring).astype(int)}
    named = pd.DataFrame({f"g{j}": count for j, count in enumerate(alleles)})
    return pd.concat([data.assign(x=x, **outcome), named], axis=1)


def cluttered(n: int) -> pd.DataFrame:
    """The standard cohort beside 5,000 columns that no fit uses.

    They are zeros that were never written, and so occupy no memory unless they are copied.
    """
    unused = pd.DataFrame(np.zeros((5000, n)).T, copy=False).add_prefix("unused")
    for name, column in standard(n).items():
        unused[name] = column
    return unused
