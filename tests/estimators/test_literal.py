"""The fast estimators agree with the literal ones, where no stored reference reaches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from ivhazards import ivaalen, ivcox
from tests import literal
from tests.cohorts import LATE, cohort, quietly
from tests.literal import fitted_mean, solved, with_ones

SURV = "Surv(time, status) ~ "


@pytest.fixture(params=[False, True], ids=["untied", "tied"])
def d(request):
    with quietly():
        yield cohort(400, seed=3, tied=request.param)


def arrays(d, *names):
    return (
        d.time.to_numpy(),
        d.status.to_numpy() == 1,
        d.w.to_numpy(),
        *(d[n].to_numpy(float) for n in names),
    )


def assert_same_path(fit, times, path):
    found = fit.cumulative(times)["estimate"].to_numpy().reshape(-1, len(times)).T
    assert_allclose(found, path, rtol=0, atol=1e-8 * np.abs(path).max())


@pytest.mark.parametrize("method", ["g", "dr"])
@pytest.mark.parametrize("exposure", ["x", "b", "heavy"])
@pytest.mark.parametrize("censoring", [None, "age + x"])
def test_recursion(d, method, exposure, censoring):
    d["heavy"] = np.exp(1.3 * d.x) - 1
    time, event, w, x, z, age, other = arrays(d, exposure, "z", "age", "x")
    design = with_ones(age)
    extra = censoring and literal.censoring_weights(
        time, event, np.column_stack([age, other]), w, 2
    )
    gc = (z - fitted_mean(z, design, w))[:, None]
    want = literal.cumulative(
        time, event, x[:, None], gc, w, 2, design=design if method == "dr" else None, extra=extra
    )
    options = {"method": method, "max_time": 2, "weights": "w", "censoring": censoring}
    assert_same_path(ivaalen(f"{SURV} {exposure} | z + age", d, **options), *want)


@pytest.mark.parametrize("method", ["dr", "riskset"])
def test_delayed_entry(d, method):
    time, event, w, x, s, age, entry = arrays(d, "x", "s", "age", "entry")
    design = with_ones(age)
    gc = (s - fitted_mean(s, design, w))[:, None]
    times, path = literal.cumulative(
        time, event, x[:, None], gc, w, 3, design=design, entry=entry, tilted=method == "dr"
    )
    fit = ivaalen(LATE + "x | s + age", d, method=method, max_time=3, weights="w")
    assert_same_path(fit, times, path)
    at_risk = ((entry < times[:, None]) & (times[:, None] <= time)) @ w
    person_time = w @ (np.minimum(time, 3) - np.minimum(entry, 3))
    assert_allclose(fit.coef, at_risk @ np.diff(path[:, 0], prepend=0) / person_time, rtol=1e-8)


@pytest.mark.parametrize("modifier", ["sex", "age"])
def test_several_instruments_and_a_modifier(d, modifier):
    time, event, w, x, z, s, m = arrays(d, "x", "z", "s", modifier)
    design = with_ones(m)
    centred = np.column_stack([g - fitted_mean(g, design, w) for g in (z, s)])
    both = np.hstack([centred, design])
    gc = centred @ np.linalg.solve(both.T * w @ both, both.T * w @ x)[:2]
    want = literal.cumulative(time, event, design * x[:, None], design * gc[:, None], w, 2)
    formula = f"{SURV} x + x:{modifier} | iv(z + s) + {modifier}"
    assert_same_path(ivaalen(formula, d, max_time=2, weights="w"), *want)


def test_many_blocks_and_a_long_path():
    """Enough rows for several blocks of steps, and an effect that crosses many boxes."""
    rng = np.random.default_rng(0)
    n = 4000
    z = rng.binomial(1, 0.5, n)
    x, covariates = 2 * z + rng.exponential(size=n), rng.normal(size=(n, 4))
    time = rng.exponential(1 / (0.1 + x)).round(3)
    data = {"time": time, "status": np.ones(n), "x": x, "z": z}
    data |= {f"c{j}": column for j, column in enumerate(covariates.T)}
    design, w = with_ones(covariates), np.ones(n)
    gc = (z - fitted_mean(z, design, w))[:, None]
    want = literal.cumulative(time, w > 0, x[:, None], gc, w, 1.2, design=design)
    with quietly():
        fit = ivaalen(SURV + "x | z + c0 + c1 + c2 + c3", data, method="dr", max_time=1.2)
    assert want[1][-1] > 1
    assert_same_path(fit, *want)


def test_competing_risk_process(d):
    time, event, w, x, z, cause = arrays(d, "x", "z", "cause")
    w, gc = w / w.mean(), z - np.average(z, weights=w)
    times, path = literal.cumulative(time, event, x[:, None], gc[:, None], w, 2)
    before = np.append(0, path)[np.searchsorted(times, time)]
    jumps = w * gc / z.std() * np.exp(before * x) * (cause == 2) / np.sqrt(len(x))
    want = max(abs(jumps[time <= t].sum()) for t in time[time <= 2])
    fit = ivaalen(SURV + "x | z", d, max_time=2, weights="w")
    assert_allclose(fit.test_competing_risk("cause == 2", n_resamples=10).statistic, want, 1e-8)


def test_survival_under_g(d):
    time, event, w, x, z = arrays(d, "x", "z")
    times, path = literal.cumulative(
        time, event, x[:, None], (z - np.average(z, weights=w))[:, None], w, 2
    )
    b, hazard = np.append(0, path), 0
    for k, t in enumerate(times):
        weight = w * (time >= t) * np.exp(b[k] * x)
        hazard += weight @ ((event & (time == t)) - x * (b[k + 1] - b[k])) / weight.sum()
    curves = ivaalen(SURV + "x | z", d, max_time=2, weights="w").predict_survival([0, 1.5], 2)
    assert_allclose(curves.tidy()["estimate"], np.exp(-hazard - b[-1] * np.array([0, 1.5])), 1e-8)


def test_additive_confidence_set_ends_where_the_score_test_rejects(d):
    time, event, w, x, z = arrays(d, "x", "z")
    gc, dead = z - np.average(z, weights=w), event & (time <= 2)
    found = ivaalen(SURV + "x | z", d, max_time=2, weights="w").robust_confint(level=0.9)
    (ends,) = [pair for pair in found.intervals if np.isfinite(pair).all()]
    for b in ends:
        m = 1 - ~dead * np.exp(b * np.minimum(time, 2) * x)
        influence = w * gc * (m - np.average(m, weights=w))
        assert_allclose((w * gc @ m) ** 2 / (influence @ influence), chi2.ppf(0.9, 1), rtol=1e-7)


def test_mackenzie(d):
    time, event, w, x, z = arrays(d, "x", "z")
    want = solved(lambda p: literal.weighted_score(time, event, lambda t: z, lambda t: p * x, w), 1)
    assert_allclose(ivcox(SURV + "x | z", d, method="mackenzie", weights="w").coef, want, 1e-7)


def marginal_weights(d):
    time, event, w, b, z, age = arrays(d, "b", "z", "age")
    chance = fitted_mean(z, with_ones(age), w)
    design = with_ones(z, age)
    coef = solved(lambda c: design.T * w @ (b - 1 / (1 + np.exp(-design @ c))), 3)
    arms = [1 / (1 + np.exp(-with_ones(z * 0 + arm, age) @ coef)) for arm in (0, 1)]
    return w * (2 * z - 1) / np.where(z == 1, chance, 1 - chance) / (arms[1] - arms[0])


MARGINAL = {"method": "marginal", "compliance_model": "logistic", "weights": "w"}


def test_time_varying_marginal(d):
    time, event, _, b = arrays(d, "b")
    weights = marginal_weights(d) * (2 * b - 1)

    def equation(psi):
        return literal.weighted_score(
            time, event, lambda t: np.outer(b, [1, t]), lambda t: b * (psi @ [1, t]), weights
        )

    fit = ivcox(SURV + "b | z + age", d, time_basis="t", **MARGINAL)
    assert_allclose(fit.coef, solved(equation, 2), rtol=1e-7)


def test_marginal_with_censoring_weights(d):
    time, event, w, b, age = arrays(d, "b", "age")
    end = time[event].max()
    full, plain = (
        literal.censoring_weights(time, event, v, w, end)
        for v in (age[:, None], np.empty((len(w), 0)))
    )
    sums, fixed = np.zeros(2), marginal_weights(d)
    for t in np.unique(time[event]):
        weight, groups = fixed * full(t) / plain(t), np.array([1 - b, b])
        sums += (groups @ (weight * event * (time == t))) * (groups[::-1] @ (weight * (time >= t)))
    fit = ivcox(SURV + "b | z + age", d, censoring="age", **MARGINAL)
    assert_allclose(fit.coef, np.log(sums[1] / sums[0]), rtol=1e-7)


def structural_root(d, hazard):
    _, _, w, x, z, age = arrays(d, "x", "z", "age")
    gc = z - fitted_mean(z, with_ones(age), w)
    return solved(lambda psi: w * gc @ np.exp(-hazard * np.exp(-psi * x)), 1)


def test_aalen_association(d):
    time, event, w, x, z, age = arrays(d, "x", "z", "age")
    design = with_ones(x, z, x * z, age)
    path = literal.cumulative(time, event, design, design, w, 2, tilted=False)[1]
    fit = ivcox(SURV + "x | z + age", d, at=2, association_model="aalen", weights="w")
    assert_allclose(fit.coef, structural_root(d, design @ path[-1]), rtol=1e-7)


def test_cloglog_association(d):
    time, event, w, x, z, age = arrays(d, "x", "z", "age")
    design, dead = with_ones(x, z, x * z, age), event & (time <= 2)
    weights = literal.censoring_weights(time, event, age[:, None], w, time.max())
    own = np.array([weights(min(t, 2))[i] for i, t in enumerate(time)]) * (dead | (time >= 2))
    coef = solved(lambda c: design.T * (w * own) @ (~dead - np.exp(-np.exp(design @ c))), 5)
    fit = ivcox(SURV + "x | z + age", d, at=2, censoring="age", weights="w")
    assert_allclose(fit.coef, structural_root(d, np.exp(design @ coef)), rtol=1e-7)


def test_the_equation_over_all_times_is_the_integral_of_eq_5_1(d):
    """Eq. 5.1's integrand is the derivative of the equation at one time, in the hazard."""
    time, event, w, b, z = arrays(d, "b", "z")
    fit = ivcox(SURV + "b | z", d, at="all", weights="w")
    total, nodes = np.zeros(len(w)), np.polynomial.legendre.leggauss(20)
    for t in np.unique(time[event & (time <= fit.at)]):
        same = (b == b[:, None]) & (z == z[:, None])
        total += same @ (w * event * (time == t)) / (same @ (w * (time >= t)))
    rate = total * np.exp(-fit.coef.iloc[0] * b)
    integral = rate * (np.exp(-np.outer(rate, (nodes[0] + 1) / 2)) @ nodes[1] / 2)
    assert fit.at > np.quantile(time[event], 0.9)
    assert_allclose(w * (z - np.average(z, weights=w)) @ integral, 0, atol=1e-9)


def test_conditional_f(d):
    *_, x, y, z, s, snp, age = arrays(d, "x", "y", "z", "s", "snp", "age")
    w, small, full = np.ones(len(x)), with_ones(age), with_ones(age, z, s, snp)
    second = with_ones(fitted_mean(y, full, w), age)
    residual = x - np.linalg.lstsq(second, x)[0][1] * y
    left = [((residual - fitted_mean(residual, design, w)) ** 2).sum() for design in (small, full)]
    want = (left[0] - left[1]) / 2 / (left[1] / (len(x) - 5))
    fit = ivaalen(SURV + "x + y | iv(z + s + snp) + age", d, method="2sps")
    assert_allclose(fit.first_stage.conditional_f["x"], want, rtol=1e-9)
