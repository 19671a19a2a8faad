"""Curves under several exposures, with their covariance at each time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import EstimationError
from ..numerics.arrays import Array, chunks
from ..numerics.progress import tracked
from .uncertainty import Sandwich

# An estimator's curve at some exposure and times, with its influences.
Curve = Callable[[Any, Array, Array], tuple[Array, Array]]

_HELD = 1 << 25  # influences in memory at once. Each further group of times is another pass.


def predict(
    curve: Curve, estimator: Any, uncertainty: Sandwich, exposures: Array, times: Array
) -> tuple[Array, Array]:
    """The estimates (exposures, times) and covariances (exposures, exposures, times)."""

    def at(times: Array) -> tuple[Array, Array]:
        values = np.empty((len(exposures), len(times)))
        influences = np.empty((*values.shape, uncertainty.sample.size))
        for j, exposure in enumerate(tracked(exposures, "Curves")):
            values[j], influences[j] = curve(estimator, exposure, times)
        deviations = uncertainty.deviations(
            lambda: influences,
            lambda refitted: np.array([curve(refitted, x, times)[0] for x in exposures]),
        )
        by_time = deviations.transpose(1, 0, 2)
        return values, (by_time @ by_time.mT).transpose(1, 2, 0)

    parts = chunks(len(times), len(exposures) * uncertainty.sample.size, _HELD)
    with np.errstate(all="ignore"):
        found = [at(times[part]) for part in tracked(parts, "Times")]
    estimate, vcov = (np.concatenate(pieces, axis=-1) for pieces in zip(*found, strict=True))
    if not (np.isfinite(estimate).all() and np.isfinite(vcov).all()):
        raise EstimationError(
            "Predicted survival overflows, as it does for an unstable fit or an exposure far "
            "from those observed. End the analysis earlier, or ask for a nearer exposure."
        )
    return estimate, vcov
