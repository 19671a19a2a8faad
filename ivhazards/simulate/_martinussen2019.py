"""The design of Martinussen, Sørensen and Vansteelandt (2019), section 4.1."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ._cohort import bernoulli, between, observed, start

# Weibull curves in months. Under this censoring, the scales give LIVER's deaths in its
# intervention arm: 24 of the 43 who were treated, and 9 of the 10 who were not.
_SHAPE, _TREATED_SCALE, _DECLINING_SCALE = 1.3, 69.0, 27.0
_FOLLOW_UP = 24, 100


def martinussen2019(n: int, *, seed: int = 0, effect: float = 0.25) -> pd.DataFrame:
    """Simulate a trial with one-sided non-compliance under a structural Cox model, for `ivcox`.

    This is the design that Martinussen et al. (2019, section 4.1) base on the LIVER trial. Of every
    109 subjects, 53 on average are assigned to treatment (z = 1), and 43 of those take it (x = 1).
    Those who would not take it (u = 1) die sooner. The control arm is a mixture of them and of the
    others with the treatment's effect removed, so survival without treatment is independent of z.

    The paper's curves are not published. Ours are Weibull with shape 1.3, and give LIVER's
    proportions of deaths in the intervention arm, with censoring uniform from 24 to 100 months.

    Parameters
    ----------
    n : int
        The number of subjects.
    seed : int
        The same seed gives the same data.
    effect : float
        The log hazard ratio among the treated, from -3 to 3. The default is the paper's. It moves
        only the control arm's survival.

    Returns
    -------
    DataFrame
        `time, status, x, z, u`, with time in months. ``attrs["truth"]`` is `effect`.

    Examples
    --------
    >>> from ivhazards import ivcox, simulate
    >>> data = simulate.martinussen2019(100_000)
    >>> fit = ivcox("Surv(time, status) ~ x | z", data, at=40)
    >>> bool(abs(fit.coef["x"] - data.attrs["truth"]) < 0.05)
    True
    """
    n, rng = start(n, seed)
    effect = between("effect", effect, -3, 3)
    z, u = bernoulli(rng, 53 / 109, n), bernoulli(rng, 10 / 53, n)
    x = z * (1 - u)
    ratio = np.exp(-effect * (1 - u) * (1 - x))
    scale = np.where(u, _DECLINING_SCALE, _TREATED_SCALE)
    event = scale * (rng.exponential(size=n) / ratio) ** (1 / _SHAPE)
    return observed(event, rng.uniform(*_FOLLOW_UP, n), {"x": x, "z": z, "u": u}, truth=effect)
