"""Each process has the properties and the true effect that it claims.

The checks use the confounder or the design's own identities, and not the estimators. A sampled
figure must lie within 4 standard errors of its target.
"""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

from ivhazards import OptionError, ivaalen, simulate
from ivhazards.simulate._wang2018 import _chance_without_instrument, _event_time

N = 400_000
PROCESSES = [getattr(simulate, name) for name in simulate.__all__]
VARYING = partial(simulate.martinussen2017, time_varying=True)


def assert_mean(values, expected=0.0):
    values = np.asarray(values, dtype=float)
    assert abs(values.mean() - expected) <= 4 * values.std() / np.sqrt(len(values))


def assert_hazard(data, cumulative, times):
    """Events less the cumulative hazard have mean 0 by each time, whatever the subject's kind."""
    for time in times:
        residual = data.status * (data.time <= time) - cumulative(np.minimum(data.time, time))
        assert_mean(residual)
        for name in data.columns.drop(["time", "status"]):
            assert_mean(residual * (data[name] - data[name].mean()))


@pytest.mark.parametrize("process", [*PROCESSES, VARYING])
def test_the_seed_decides_the_data(process):
    data = process(50, seed=3)
    pd.testing.assert_frame_equal(data, process(50, seed=3))
    assert not data.time.equals(process(50, seed=4).time)


@pytest.mark.parametrize("n", [1, 500])
@pytest.mark.parametrize("process", [*PROCESSES, VARYING])
def test_the_frame_is_complete_and_keeps_its_truth(process, n):
    data = process(n)
    assert len(data) == n
    assert list(data.columns[:5]) == ["time", "status", "x", "z", "u"]
    assert np.isfinite(data.to_numpy()).all()
    assert (data.time > 0).all()
    assert set(data.status) <= {0, 1}
    assert data.attrs["synthetic"] is True
    for copy in pickle.loads(pickle.dumps(data)), pd.concat([data, data]):
        assert copy.attrs["truth"] == data.attrs["truth"]


def test_a_printout_says_that_the_data_are_synthetic():
    fit = ivaalen("Surv(time, status) ~ x | z", simulate.martinussen2017(3200), max_time=2)
    assert "synthetic" in str(fit).lower()


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize(
    ("name", "value"), [("n", 0), ("n", 10.5), ("n", "10"), ("seed", -1), ("seed", None)]
)
def test_a_bad_size_or_seed_is_refused(process, name, value):
    with pytest.raises(OptionError, match=f"^{name} must"):
        process(**{"n": 10, name: value})


@pytest.mark.parametrize(
    ("process", "name", "value"),
    [
        (simulate.martinussen2017, "correlation", 0.9),
        (simulate.martinussen2017, "correlation", np.nan),
        (simulate.martinussen2017, "binary", "no"),
        (simulate.martinussen2017, "time_varying", None),
        (simulate.martinussen2019, "effect", np.inf),
        (simulate.wang2018, "effect", -2),
        (simulate.wang2018, "censoring_hazard", -1),
        (simulate.wang2018, "censoring_hazard", True),
        (simulate.wang2018, "monotone", "False"),
        (simulate.wang2018, "interaction", 0.5),
    ],
)
def test_a_bad_option_is_refused(process, name, value):
    with pytest.raises(OptionError, match=f"^{name} must"):
        process(10, **{name: value})


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("correlation", [0, 0.3, 0.5])
def test_2017_instrument_has_its_correlation_and_is_valid(correlation, binary):
    data = simulate.martinussen2017(N, correlation=correlation, binary=binary)
    assert data.x.corr(data.z) == pytest.approx(correlation, abs=4 / np.sqrt(N))
    assert_mean((data.u - 1.5) * (data.z - 0.5))
    assert (set(data.x) == {0, 1}) is binary


def test_2017_exposure_and_confounder_have_the_papers_moments():
    data = simulate.martinussen2017(N).query("z == 0")
    x, u = data.x - 0.5, data.u - 1.5
    for values, expected in (x, 0), (u, 0), (x * x, 0.25), (u * u, 0.25), (x * u, -1 / 6):
        assert_mean(values, expected)


@pytest.mark.parametrize("binary", [False, True])
def test_2017_constant_effect(binary):
    data = simulate.martinussen2017(N, binary=binary)
    assert data.attrs["truth"] == 0.1
    hazard = 0.25 + data.attrs["truth"] * data.x + 0.15 * data.u
    assert_hazard(data, lambda t: hazard * t, [1, 2, 3.5])
    assert data.time.max() == 3.5
    assert_mean((data.time == 3.5) - 0.8 * np.exp(-3.5 * hazard))


@pytest.mark.parametrize("binary", [False, True])
def test_2017_varying_effect(binary):
    data = VARYING(N, binary=binary)
    assert (data.attrs["cuts"], data.attrs["truth"]) == ([1.5, 3], [0.1, -0.1, 0])
    edges = [0, *data.attrs["cuts"], 3.5]
    path = np.cumsum([0, *np.diff(edges) * data.attrs["truth"]])
    base = 0.25 + 0.15 * data.u
    assert_hazard(data, lambda t: base * t + np.interp(t, edges, path) * data.x, [1, 1.5, 3, 3.5])
    assert (base - 0.1 * data.x < 0).mean() < 0.001


def test_2017_nonlinear():
    data = simulate.martinussen2017_nonlinear(N)
    assert data.attrs["truth"] == 0.4
    assert_mean(data.z, 2)
    assert_mean((data.z - 2) ** 2, 1.5**2)
    assert_mean(data.u, 1.59375)
    assert_mean(data.u * (data.z - 2))
    residual = data.x - expit(-1 + 0.2 * data.z + 0.5 * data.z**2 + data.u - 1.59375)
    for term in 1, data.z, data.z**2, data.u:
        assert_mean(residual * term)
    assert_hazard(data, lambda t: (0.05 + 0.4 * data.x + 0.3 * data.u) * t, [1, 2])
    assert set(data.time[data.status == 0]) == {2}


def test_2019_resembles_liver():
    data = simulate.martinussen2019(N)
    assigned = data[data.z == 1]
    assert data.attrs["truth"] == 0.25
    assert not data.x[data.z == 0].any()
    assert_mean(data.z, 53 / 109)
    assert_mean(assigned.x, 43 / 53)
    assert_mean(assigned.status[assigned.x == 1], 24 / 43)
    assert_mean(assigned.status[assigned.x == 0], 9 / 10)


@pytest.mark.parametrize("effect", [-1, 0, 0.25])
def test_2019_arms_agree_once_the_effect_is_removed(effect):
    """The paper's identity, at a time before anyone is censored."""
    data = simulate.martinussen2019(N, effect=effect)
    cells = (data.time > 24).groupby([data.z, data.x])
    control, declined, treated = cells.mean()
    power, share = np.exp(-data.attrs["truth"]), 43 / 53
    slopes = np.array([1, 1 - share, share * power * treated ** (power - 1)])
    error = np.linalg.norm(slopes * cells.sem().to_numpy())
    assert abs(control - share * treated**power - (1 - share) * declined) <= 4 * error


@pytest.mark.parametrize("effect", [-1, 0, 0.5])
def test_wang_conditional_hazard(effect):
    data = simulate.wang2018(N, effect=effect)
    rate = data.u + data.v1 + 4 * np.exp(data.attrs["truth"] * data.x)
    assert data.attrs["truth"] == effect
    assert_hazard(data, lambda t: rate * t - 2 * np.log1p(t / 2), [0.1, 0.5, np.inf])


@pytest.mark.parametrize("monotone", [True, False])
@pytest.mark.parametrize("interaction", [False, True])
def test_wang_exposure_model_and_marginal_effect(monotone, interaction):
    data = simulate.wang2018(N, censoring_hazard=0, monotone=monotone, interaction=interaction)
    assert data.status.all()
    assert (data.v2 == data.v1.where(data.v1 >= 1, -data.v1 - 1)).all()
    delta = np.tanh((0.5 + 0.5 * data.v1 if monotone else 0.5 * data.v2) + interaction * data.u / 2)
    chance = _chance_without_instrument(delta, np.exp(data.u + data.v1 - 2)) + data.z * delta
    for term in 1, data.u, data.v1, data.v2:
        assert_mean((data.z - expit(data.v1 - 0.5)) * term)
        assert_mean((data.x - chance) * term)
        assert_mean((data.x - chance) * term * data.z)
    # Weighting by the true chance of exposure gives survival had everyone had that exposure.
    for x, weight in (0, (1 - data.x) / (1 - chance)), (1, data.x / chance):
        for time in 0.1, 0.3:
            expected = np.exp(-4 * np.exp(data.attrs["truth"] * x) * time)
            assert_mean(weight * ((data.time > time) - expected))


@pytest.mark.parametrize(("hazard", "share"), [(1, 0.2), (4, 0.5)])
def test_wang_censors_the_papers_share_when_there_is_no_effect(hazard, share):
    assert_mean(1 - simulate.wang2018(N, effect=0, censoring_hazard=hazard).status, share)


def test_wang_chances_have_the_given_odds_product():
    delta, log_product = np.meshgrid([-0.9, -0.3, 0, 0.5, 0.95], [-2, 0, 1e-12, 1, 8])
    low = _chance_without_instrument(delta, np.exp(log_product))
    np.testing.assert_allclose(logit(low) + logit(low + delta), log_product, atol=1e-8)


def test_wang_event_times_solve_their_equation_down_to_the_least_hazard():
    target, rate = np.meshgrid([1e-12, 0.01, 0.5, 3, 40], [4 * np.exp(-1), 4, 30])
    time = _event_time(target, rate)
    np.testing.assert_allclose(rate * time - 2 * np.log1p(time / 2), target, rtol=1e-12)
