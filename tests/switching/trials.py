"""Small seeded trials with switching, and slow literal versions of both estimators."""

import numpy as np
import pandas as pd

SWITCHED = "Surv(time, status) ~ switched(treated, switch_time) | arm"
ROWS = "Surv(start, stop, status) ~ "


def trial(n=200, seed=0, two_way=True, decimals=None):
    """Survival has an unmeasured frailty, the time of a switch foretells death, and psi is -0.4."""
    rng = np.random.default_rng(seed)
    arm, age, frailty = np.arange(n) % 2, rng.normal(size=n), rng.normal(size=n)
    untreated = rng.exponential(2 * np.exp(-0.5 * frailty - 0.3 * age))
    chance = np.where(arm, 0.25 * two_way, 0.6)
    used = np.where(rng.uniform(size=n) < chance, rng.uniform(0.2, 0.9, n), 1) * untreated
    first, second = np.where(arm, [[1.5], [1]], [[1], [1.5]])
    times = np.array(
        [first * used, first * used + second * (untreated - used), rng.uniform(2.5, 5, n)]
    )
    if decimals is not None:
        times = np.ceil(times * 10**decimals) / 10**decimals
    switch, death, cutoff = times
    time = np.minimum(death, cutoff)
    switch = np.where(switch < time, switch, np.nan)
    own = np.fmin(switch, time)
    return pd.DataFrame(
        {
            "time": time,
            "status": (death <= cutoff).astype(int),
            "arm": arm,
            "treated": arm,
            "switch_time": switch,
            "on": np.where(arm, own, time - own),
            "cutoff": cutoff,
            "age": age,
            "site": rng.integers(0, 3, n),
            "clinic": rng.integers(0, 60, n),
            "w": rng.integers(1, 4, n),
        }
    )


def doses(n=250, seed=0, tied=False):
    """Start-stop rows with several changes of doses that have no effect, and a competing cause."""
    rng, rows = np.random.default_rng(seed), []
    for i in range(n):
        arm, score, age, sex = rng.integers(2), rng.normal(), rng.normal(), rng.integers(2)
        time = rng.exponential(2.5) + 0.01
        edges = np.append(rng.uniform(0, time, rng.integers(4)), [0, time])
        edges = np.unique(np.ceil(edges * 8) / 8 if tied else edges)
        cause, fixed = rng.choice(3, p=[0.15, 0.7, 0.15]), (rng.uniform(0.5, 2), rng.integers(60))
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            dose, other = arm + rng.uniform(-0.4, 0.4), score + rng.normal(0, 0.3)
            on = int(rng.uniform() < 0.1 + 0.8 * arm)
            ended = cause * (stop == edges[-1])
            rows.append((i, start, stop, ended, dose, other, on, arm, score, age, sex, *fixed))
    names = "id start stop cause dose other on arm score age sex w clinic"
    data = pd.DataFrame(rows, columns=names.split())
    return data.assign(status=(data.cause == 1).astype(int))


def split(data, cuts):
    """One row each, cut at these times. `treated` follows any `switch_time`."""
    rows = []
    for i, row in enumerate(data.to_dict("records")):
        begin, end, switch = row.get("entry", 0), row["time"], row.get("switch_time", np.nan)
        edges = [begin, *sorted(c for c in {*cuts, switch} if begin < c < end), end]
        for start, stop in zip(edges[:-1], edges[1:], strict=True):
            piece = {"id": i, "start": start, "stop": stop}
            piece |= {
                name: row[name] * (stop == end) for name in ("status", "cause") if name in row
            }
            rows.append(row | piece | ({"treated": 1 - row["treated"]} if start >= switch else {}))
    return pd.DataFrame(rows)


def literal_untreated(data, psi, control_effect=1.0):
    a = np.exp(psi * np.where(data.arm, 1, control_effect))
    time = np.where(a == 1, data.time, data.time - data.on + a * data.on)
    switching = data.switch_time.notna().groupby(data.arm).transform("any")
    limit = np.where(switching, data.cutoff * np.minimum(1, a), np.inf)
    return np.minimum(time, limit).round(12), data.status.to_numpy() * (time <= limit + 1e-12)


def literal_log_rank(time, status, arm, strata):
    excess = variance = 0.0
    for stratum, t in set(zip(strata[status == 1], time[status == 1], strict=True)):
        risk = (strata == stratum) & (time >= t)
        events = risk & (time == t) & (status == 1)
        n, d, p = risk.sum(), events.sum(), arm[risk].mean()
        excess += arm[events].sum() - d * p
        variance += d * p * (1 - p) * (n - d) / max(n - 1, 1)
    return excess / np.sqrt(variance)


def literal_path(rows, x, gc, until):
    """The event times, B, and the hazard at exposure 0. `x` and `gc` are (rows, effects)."""
    start, stop, status, w, who = (
        rows[c].to_numpy() for c in ("start", "stop", "status", "w", "id")
    )
    times, a = np.unique(stop[(status == 1) & (stop <= until)]), np.zeros(who.max() + 1)
    steps, hazard = [], []
    for t in times:
        weight, dn = w * np.exp(a[who]) * ((start < t) & (t <= stop)), status * (stop == t)
        steps.append(np.linalg.solve(gc.T * weight @ x, gc.T @ (weight * dn)))
        hazard.append(weight @ (dn - x @ steps[-1]) / weight.sum())
        np.add.at(a, who, (weight > 0) * (x @ steps[-1]))
    return times, np.cumsum(steps, axis=0), np.cumsum(hazard)
