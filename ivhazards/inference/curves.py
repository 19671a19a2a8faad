"""Curves under several exposures, with their covariance at each time."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError
from ..numerics.arrays import BLOCK, Array, chunks
from .variance import by_unit

# A curve at some exposure and times, with its influences.
Curve = Callable[[Array, Array], tuple[Array, Array]]


def predict(curve: Curve, sample: Sample, exposures: Array, times: Array) -> tuple[Array, Array]:
    """The estimates (exposures, times) and covariances (exposures, exposures, times)."""
    estimate = np.empty((len(exposures), len(times)))
    vcov = np.empty((len(exposures), *estimate.shape))
    for part in chunks(len(times), len(exposures) * sample.size, 32 * BLOCK):
        with np.errstate(all="ignore"):
            curves = [curve(exposure, times[part]) for exposure in exposures]
            units = np.array([by_unit(influence, sample.units) for _, influence in curves])
            vcov[..., part] = np.einsum("atn,btn->abt", units, units)
        estimate[:, part] = [values for values, _ in curves]
    if not (np.isfinite(estimate).all() and np.isfinite(vcov).all()):
        raise EstimationError(
            "Predicted survival overflows, as it does for an unstable fit or an exposure far "
            "from those observed. End the analysis earlier, or ask for a nearer exposure."
        )
    return estimate, vcov
