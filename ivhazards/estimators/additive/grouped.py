"""g for grouped times, which is not built yet."""

from .base import AdditiveEstimator


class GroupedG(AdditiveEstimator):
    pass


class GroupedDoublyRobust(AdditiveEstimator):
    pass
