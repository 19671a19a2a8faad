"""Two-stage least squares within each risk set (Tchetgen Tchetgen et al. 2015).

The hazard is additive in X, L and the confounders, with one effect for everyone. At each event time

    sum (Gc, 1, L) (dN - R X dB - R (1, L) dA) = 0.

The first stage must stay linear among the survivors, which a large effect of a binary X undoes.

>>> from ivhazards import datasets, ivaalen
>>> hrs = datasets.load_hrs()  # synthetic
>>> fit = ivaalen("Surv(time, status) ~ diabetes | risk_score + age + sex", hrs, method="riskset")
>>> round(float(fit.coef["diabetes"]), 2)
0.04
"""

from __future__ import annotations

import numpy as np

from ...numerics.arrays import Array, centred
from ...regression.glm import with_intercept
from .recursive import Moments, RecursiveEstimator


class RiskSetTwoStage(RecursiveEstimator):
    def moments(self, x: Array, gc: Array) -> Moments:
        one_and_l = with_intercept(self.sample.covariates)
        return Moments(np.vstack([gc, one_and_l]), np.vstack([centred(x), one_and_l]), None)
