"""Random draws that meet a published count exactly."""

import numpy as np


def stream(seed: int) -> np.random.RandomState:
    # NumPy promises that this stream never changes, and makes no such promise for Generator.
    return np.random.RandomState(seed)


def highest(values: np.ndarray, count: int) -> np.ndarray:
    """1 for the `count` largest values, and 0 for the rest."""
    return (values >= np.partition(values, -count)[-count]).astype(int)


def level_for(count: int, thresholds: np.ndarray) -> float:
    """The level of a hazard at which `count` people die, given the level that kills each."""
    return float(np.partition(thresholds, [count - 1, count])[count - 1 : count + 1].mean())


def follow(death: np.ndarray, end: np.ndarray, decimals: int) -> dict[str, np.ndarray]:
    """The `time` and `status` columns."""
    time = np.minimum(death, end).round(decimals).clip(10.0**-decimals)
    return {"time": time, "status": (death <= end).astype(int)}
