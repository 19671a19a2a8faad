"""The first stage: M, the fitted mean of the exposure given the instruments and covariates."""

from __future__ import annotations

import numpy as np

from ..data.sample import Sample
from ..errors import EstimationError
from ..influence.fitted_values import FittedValues
from ..numerics.arrays import Array, centred, products
from ..regression.absorbed import fitted_mean
from ..regression.glm import independent, least_squares, logistic, with_intercept


def exposure_means(sample: Sample, model: str) -> list[FittedValues]:
    """M for each exposure on the main sample, from a "linear" or a "logistic" model."""
    fitted_on = sample.with_exposure
    both = [sample] if fitted_on is sample else [sample, fitted_on]
    instruments = centred(np.hstack([s.instruments for s in both]))
    # Constant and repeated modifiers can differ between samples, and drop out as aliased.
    modifiers = np.hstack([s.instruments[:0] if s.modifiers is None else s.modifiers for s in both])
    design = with_intercept(
        instruments, products(instruments, modifiers), np.hstack([s.covariates for s in both])
    )
    offset = sample.size - fitted_on.n
    own, main, means = design[:, offset:], design[:, : sample.n], []
    if offset and len(independent(own @ own.T)) < len(own):
        raise EstimationError(
            "A term that varies in the main data is constant or collinear in first_stage_data, "
            "so the exposure cannot be predicted. Remove the term, or merge its rare levels."
        )

    def fitted(outcome: Array, binary: str | None = None) -> FittedValues:
        if not offset:
            return fitted_mean(outcome, design, sample.weights, sample.strata, binary)
        if binary is None:
            return least_squares(outcome, own, fitted_on.weights).predict(main, offset)
        return logistic(outcome, own, fitted_on.weights, binary).predict(main, offset)

    for name, values in zip(sample.names.exposure, fitted_on.exposure, strict=True):
        if model == "linear":
            means.append(fitted(values))
            continue
        low, gap = values.min(), np.ptp(values)
        chance = fitted((values > low).astype(float), name)
        means.append(chance.chained(low + gap * chance.value, gap))
    return means
