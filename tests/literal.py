"""The definitions typed in as they read, in quadratic time and with none of the package's code.

Matrices here have one row per subject.
"""

import numpy as np
from scipy.optimize import root


def solved(equation, size):
    found = root(equation, np.zeros(size), tol=1e-13)
    assert np.abs(found.fun).max() < 1e-7
    return found.x


def with_ones(*columns):
    return np.column_stack([np.ones(len(columns[0])), *columns])


def fitted_mean(y, design, w):
    if len(np.unique(y)) > 2:
        return design @ np.linalg.solve(design.T * w @ design, design.T * w @ y)

    def mean(coef):
        return 1 / (1 + np.exp(-design @ coef))

    return mean(solved(lambda coef: design.T * w @ (y - mean(coef)), design.shape[1]))


def censoring_weights(time, event, variables, w, until):
    """A function of t that gives exp(Lambda(t-) s). At a tied time, events come first."""
    times = np.unique(time[~event & (time < until)])[:, None]
    lost = (time == times) & ~event
    at_risk = (time > times) | lost

    def score(coef):
        risk = at_risk * w * np.exp(variables @ coef)
        means = risk @ variables / risk.sum(axis=1, keepdims=True)
        return (lost * w).sum(axis=0) @ variables - lost @ w @ means

    s = np.exp(variables @ solved(score, variables.shape[1])) if variables.size else np.ones(len(w))
    hazard = lost @ w / (at_risk @ (w * s))
    return lambda t: np.exp(hazard[times[:, 0] < t].sum() * s)


def cumulative(time, event, x, gc, w, until, *, design=None, entry=None, tilted=True, extra=None):
    """The event times and B there: g's recursion, or with a `design`, that of dr or riskset."""
    instruments, regressors = (v if design is None else np.hstack([v, design]) for v in (gc, x))
    times, b, path = np.unique(time[event & (time <= until)]), np.zeros(x.shape[1]), []
    for t in times:
        at_risk = (time >= t) & (True if entry is None else entry < t)
        weight = w * at_risk * np.exp(np.where(at_risk, x @ b, 0) * tilted)
        left = instruments.T * weight * (1 if extra is None else extra(t))
        b = b + np.linalg.solve(left @ regressors, left @ (event & (time == t)))[: len(b)]
        path.append(b)
    return times, np.array(path)


def weighted_score(time, event, tested, log_ratio, w, extra=lambda t: 1):
    """Over the events, `tested(t)` minus its mean at risk under the weights w exp(log_ratio(t))."""
    total = 0
    for t in np.unique(time[event]):
        weight = w * extra(t)
        risk = weight * (time >= t) * np.exp(log_ratio(t))
        values = tested(t) - risk @ tested(t) / risk.sum()
        total = total + (weight * (event & (time == t))) @ values
    return total
