"""g for an exposure that changes, which is not built yet."""

from .base import AdditiveEstimator


class SwitchingG(AdditiveEstimator):
    pass
