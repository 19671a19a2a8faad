"""Curves under several exposures, with their covariance at each time."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import EstimationError
from ..numerics.arrays import BLOCK, Array, chunks
from .uncertainty import Sandwich

# An estimator's curve at some exposure and times, with its influences.
Curve = Callable[[Any, Array, Array], tuple[Array, Array]]


def predict(
    curve: Curve, estimator: Any, uncertainty: Sandwich, exposures: Array, times: Array
) -> tuple[Array, Array]:
    """The estimates (exposures, times) and covariances (exposures, exposures, times)."""

    def at(times: Array) -> tuple[Array, Array]:
        values, influences = zip(*(curve(estimator, x, times) for x in exposures), strict=True)
        deviations = uncertainty.deviations(
            lambda: np.array(influences),
            lambda refitted: np.array([curve(refitted, x, times)[0] for x in exposures]),
        )
        return np.array(values), np.einsum("atn,btn->abt", deviations, deviations)

    parts = chunks(len(times), len(exposures) * uncertainty.sample.size, 32 * BLOCK)
    with np.errstate(all="ignore"):
        found = [at(times[part]) for part in parts]
    estimate, vcov = (np.concatenate(pieces, axis=-1) for pieces in zip(*found, strict=True))
    if not (np.isfinite(estimate).all() and np.isfinite(vcov).all()):
        raise EstimationError(
            "Predicted survival overflows, as it does for an unstable fit or an exposure far "
            "from those observed. End the analysis earlier, or ask for a nearer exposure."
        )
    return estimate, vcov
