"""The doubly robust G-estimator of Martinussen et al. (2017, eq. 13).

It has g's estimand. Each event time is an instrumental-variable regression of dN on (X, 1, L):

    sum (Gc, 1, L) exp(B(t-) X) (dN - R X dB - R (1, L) dA) = 0.

It is consistent if either the instrument model is right or the hazard is additive in L. Its
intercept centres G within each risk set, so delayed entry is allowed.

>>> from ivhazards import datasets, ivaalen
>>> hrs = datasets.load_hrs()  # synthetic
>>> fit = ivaalen("Surv(time, status) ~ diabetes | risk_score + age + sex", hrs, method="dr")
>>> round(float(fit.coef["diabetes"]), 2)
0.04
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, centred
from ...regression.glm import with_intercept
from .. import among_exposed
from .recursive import Moments, RecursiveEstimator


class DoublyRobust(RecursiveEstimator):
    def moments(self, x: Array, gc: Array) -> Moments:
        one_and_l = with_intercept(self.sample.covariates)
        return Moments(np.vstack([gc, one_and_l]), np.vstack([centred(x), one_and_l]), exponent=x)

    def curve_notes(self, exposures: Array) -> list[str]:
        return among_exposed.curve_notes(exposures)
