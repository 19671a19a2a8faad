"""Estimates by instrument, and a scan of many outcomes."""

import numpy as np
import pandas as pd

from ivhazards import ivaalen, ivcox, scan

from .. import cohorts
from ..jobs import Job, Section
from ..models import Run, numbered

_VARIANTS, _TIMED, _OUTCOMES = 300, 30, 20
_COVARIATES = f"age + sex + {numbered('pc', 10)}"


def _with_components(n: int) -> pd.DataFrame:
    components = np.random.default_rng(0).normal(size=(n, 10))
    return cohorts.standard(n).join(pd.DataFrame(components).add_prefix("pc"))


def _genotyped(n: int) -> pd.DataFrame:
    rng, data = np.random.default_rng(1), _with_components(n)
    alleles = [rng.binomial(2, p, n).astype(np.int8) for p in rng.uniform(0.1, 0.5, _VARIANTS)]
    data["x"] += sum(0.04 * count for count in alleles)
    return data.join(pd.DataFrame(np.transpose(alleles)).add_prefix("g"))


def _phenotyped(n: int) -> pd.DataFrame:
    rng, data = np.random.default_rng(2), _with_components(n)
    for j in range(_OUTCOMES):
        event, end = rng.exponential(200 * np.exp(-0.1 * data.x)), rng.uniform(9, 15, n)
        data[f"t{j}"], data[f"d{j}"] = np.minimum(event, end), event <= end
    return data


def _by_instrument(name: str, fit: Run) -> Job:
    def formula(instruments: str) -> str:
        return f"Surv(time, status) ~ x | iv({instruments}) + {_COVARIATES}"

    def together(data: pd.DataFrame) -> pd.DataFrame:
        whole = fit(formula(numbered("g", _VARIANTS)), data, method="2sps")
        return whole.by_instrument().estimates()

    def apart(data: pd.DataFrame) -> list[pd.Series]:
        return [fit(formula(f"g{j}"), data, method="2sps").se for j in range(_TIMED)]

    name = f"`{name}` 2sps and `by_instrument()`, {_VARIANTS} variants"
    return Job(name, together, _genotyped, 100_000, apart, 0.33, multiple=_VARIANTS / _TIMED)


def _scan(scale: str, fit: Run) -> Job:
    outcomes, right = {j: f"Surv(t{j}, d{j})" for j in range(_OUTCOMES)}, f"x | z + {_COVARIATES}"
    return Job(
        f'`scan(scale="{scale}")`, {_OUTCOMES} outcomes',
        lambda data: scan(outcomes, right, data, scale=scale).tidy(),
        _phenotyped,
        100_000,
        lambda data: [fit(f"{left} ~ {right}", data).se for left in outcomes.values()],
        1,
    )


SECTION = Section(
    "Many variants, and many outcomes",
    """There are 12 covariates. The yardstick is a separate fit for each variant or outcome, of
    which 30 variants' are timed and scaled up. The variants' jobs include the fit with all of them,
    and the scans use one worker.""",
    [
        _by_instrument("ivcox", ivcox),
        _by_instrument("ivaalen", ivaalen),
        _scan("cox", ivcox),
        _scan("aalen", ivaalen),
    ],
    position=60,
)
