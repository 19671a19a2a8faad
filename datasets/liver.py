"""A synthetic trial like ECOG E9288, known as LIVER. The codebook is liver.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ivhazards import compare, ivaalen, ivcox

from .calibration import Figure, effect, first
from .draws import follow, stream

SEED = 559
EFFECT = 0.25
CONTROLS, TREATED, NONCOMPLIERS = 56, 43, 10
FORMULA = "Surv(time, status) ~ treated | assigned"


def simulate(seed: int) -> pd.DataFrame:
    rng, sizes = stream(seed), [CONTROLS, TREATED, NONCOMPLIERS]
    assigned, treated = np.repeat([0, 1, 1], sizes), np.repeat([0, 1, 0], sizes)
    n = len(assigned)
    # Unmeasured among controls: being too ill for the device, which is as common in both arms.
    share = NONCOMPLIERS / (TREATED + NONCOMPLIERS)
    too_ill = np.where(assigned, 1 - treated, rng.uniform(size=n) < share)

    risk = np.where(too_ill, 3, 1) * np.exp(EFFECT * treated)
    death = 76 * rng.exponential(size=n) / risk
    columns = follow(death, rng.uniform(30, 80, n), 1) | {"treated": treated, "assigned": assigned}
    order = rng.permutation(n)
    return pd.DataFrame({name: values[order] for name, values in columns.items()})


def figures(data: pd.DataFrame) -> Iterator[Figure]:
    group = data.assigned.to_numpy() + data.treated.to_numpy()
    deaths = np.bincount(group, data.status)
    yield Figure("Deaths of 56 controls", 30, deaths[0], 0)
    yield Figure("Deaths of 43 treated", 24, deaths[2], 0)
    yield Figure("Deaths of 10 non-compliers", 9, deaths[1], 0)
    at_40 = ivcox(FORMULA, data, at=40)
    yield from effect("Log hazard ratio at 40 months", (0.247, 0.380), first(at_40), 0.1)
    best = ivcox(FORMULA, data, at="optimal")
    yield Figure("Optimal time", 42.2, best.at)
    yield from effect("Log hazard ratio at that time", (0.322, 0.368), first(best), 0.1)
    # This warns, and so refuses the seed, if the non-compliers run out before the window ends.
    ivaalen(FORMULA, data, method="2sri").cumulative()
    rows = compare(FORMULA, data).tidy().set_index("method")
    yield Figure("Intention to treat: p", 0.57, rows.p_value["Intention to treat"])
    yield Figure("As-treated log hazard ratio", np.nan, rows.estimate["Crude"])
