"""A synthetic trial like the Health Insurance Plan's. The codebook is hip.md."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ivhazards import ivaalen

from .calibration import Figure, effect
from .draws import follow, highest, level_for, stream

SEED = 38
EARLY, LATE, CHANGE, END = -0.00031, -0.00012, 6.0, 10.0
CONTROLS, INVITED, SCREENED = 30565, 30130, 20146
DEATHS, BREAST_CANCER = 4221, 340
# The least hazard of an unscreened woman, which keeps that of a screened one from being negative.
FLOOR = -EARLY
FORMULA = "Surv(time, cause == 1) ~ screened | invited"


def simulate(seed: int) -> pd.DataFrame:
    rng, n = stream(seed), CONTROLS + INVITED
    invited = highest(rng.uniform(size=n), INVITED)
    # Unmeasured: women who would attend have more breast cancer, and are otherwise healthier.
    concern = rng.normal(size=n)
    screened = highest(np.where(invited, 1.5 * concern + rng.logistic(size=n), -np.inf), SCREENED)

    early, late = FLOOR + EARLY * screened, FLOOR + LATE * screened
    risk, lethal = np.exp(0.8 * concern), rng.exponential(size=n)
    # The other causes' cumulative hazard is a level times t^1.3.
    unit_time = (rng.exponential(size=n) / np.exp(-0.4 * concern)) ** (1 / 1.3)

    # Each cause's count depends a little on the other's level, so they are set in turn.
    other = np.full(n, np.inf)
    for _ in range(3):
        end = np.minimum(other, END)
        linear = early * np.minimum(end, CHANGE) + late * np.maximum(end - CHANGE, 0)
        slope = risk * level_for(BREAST_CANCER, (lethal - linear) / (risk * end**2 / 2))
        breast = _time_to(lethal, early, late, slope)
        other = unit_time / level_for(DEATHS, np.where(breast <= END, 0, unit_time / END))

    seen = follow(np.minimum(breast, other), np.full(n, END), 3)
    cause = seen["status"] * np.where(breast < other, 1, 2)
    return pd.DataFrame(
        {"time": seen["time"], "cause": cause, "screened": screened, "invited": invited}
    )


def _time_to(
    total: np.ndarray, early: np.ndarray, late: np.ndarray, slope: np.ndarray
) -> np.ndarray:
    """When the integral of a two-piece constant plus slope * t reaches `total`."""

    def root(rate: np.ndarray, rest: np.ndarray) -> np.ndarray:
        return 2 * rest / (rate + np.sqrt(rate**2 + 2 * slope * rest))

    before = root(early, total)
    return np.where(before <= CHANGE, before, root(late, total + (late - early) * CHANGE))


def figures(data: pd.DataFrame) -> Iterator[Figure]:
    yield Figure("Controls", CONTROLS, (data.invited == 0).sum())
    yield Figure("Invited", INVITED, data.invited.sum())
    yield Figure("Screened", SCREENED, data.screened.sum())
    yield Figure("Deaths", DEATHS, (data.cause > 0).sum(), 0)
    yield Figure("Breast-cancer deaths", BREAST_CANCER, (data.cause == 1).sum(), 0)
    fit = ivaalen(FORMULA, data, max_time=END)
    pieces = fit.piecewise([CHANGE])
    early, late = zip(pieces.coef, pieces.se, strict=True)
    yield from effect("Years 0 to 6", (-0.00031, 0.00011), early)
    yield from effect("Years 6 to 10", (-0.00012, 0.00020), late)
    yield Figure("No effect: p", 0.02, fit.test_no_effect().pvalue, 0.02)
    yield Figure("Competing risk: p", 0.63, fit.test_competing_risk("cause == 2").pvalue, 0.4)
    yield Figure("Piecewise fit: p", 0.56, pieces.test_fit().pvalue, 0.4)
