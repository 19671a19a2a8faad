"""Tiny, tied, unsorted cases, solved on paper."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ivhazards import ivaalen, ivcox

pytestmark = pytest.mark.filterwarnings("ignore::ivhazards.IVHazardsWarning")

FORMULA = "Surv(time, status) ~ x | z"
COLUMNS = ["z", "x", "time", "status"]
# At time 1 the arms z = 1 and z = 0 have 2 and 1 events among 5, of whom 4 and 1 are exposed.
# At time 2 they have one each, among 3 and 4, of whom 2 and 1 are exposed.
TEN = pd.DataFrame(
    [
        (1, 1, 3, 0),
        (0, 0, 2, 1),
        (1, 1, 1, 1),
        (0, 1, 3, 0),
        (0, 0, 3, 0),
        (1, 1, 2, 1),
        (0, 0, 1, 1),
        (1, 0, 3, 0),
        (1, 1, 1, 1),
        (0, 0, 3, 0),
    ],
    columns=COLUMNS,
)
# One-sided, with one event time. Risks are 1/4 in controls, 1/2 if untreated and 1/3 if treated.
NINE = pd.DataFrame(
    [
        (1, 1, 1, 1),
        (0, 0, 1, 1),
        (1, 0, 1, 1),
        (1, 0, 2, 0),
        *[(0, 0, 2, 0)] * 3,
        *[(1, 1, 2, 0)] * 2,
    ],
    columns=COLUMNS,
)
E = np.exp(1 / 3)


@pytest.mark.parametrize(
    ("method", "second_step"),
    [
        ("g", (E - 1) / (2 * E - E)),
        ("dr", (E / (2 * E + 1) - 1 / (3 + E)) / (2 * E / (2 * E + 1) - E / (3 + E))),
        ("riskset", (1 / 3 - 1 / 4) / (2 / 3 - 1 / 4)),
        ("2sps", (1 / 3 - 1 / 4) / 0.6),
        ("2sri", (0.8 / 2 - 0.8 / 3) / 0.6),
    ],
)
def test_cumulative_effect(method, second_step):
    fit = ivaalen(FORMULA, TEN, method=method, max_time=2)
    found = fit.cumulative([0.5, 1, 1.5, 2])["estimate"]
    assert_allclose(found, [0, 1 / 3, 1 / 3, 1 / 3 + second_step], atol=1e-12)
    assert_allclose(fit.piecewise([1]).coef, [1 / 3, second_step])
    if not method.startswith("2"):
        assert_allclose(fit.coef, (10 / 3 + 7 * second_step) / 17)


def test_standard_error_of_a_wald_ratio():
    """B(1) is a ratio of differences in means, with the usual sandwich variance."""
    residual = (TEN.time == 1) - TEN.x / 3
    residual -= residual.mean()
    want = np.sqrt((residual**2).sum()) * 0.5 / 1.5
    assert_allclose(ivaalen(FORMULA, TEN, max_time=2).cumulative(1)["se"], want)


def test_lin_ying():
    score, information = (2 - 3 / 2) + (1 - 6 / 7), 10 / 4 + 12 / 7
    assert_allclose(
        ivaalen(FORMULA, TEN, method="2sps", max_time=2).coef, score / information / 0.6
    )


def test_an_event_at_time_zero_counts():
    fit = ivaalen(FORMULA, TEN.assign(time=TEN.time - 1), max_time=1)
    assert_allclose(fit.cumulative(0)["estimate"], 1 / 3)
    assert_allclose(fit.coef, (10 / 3 + 7 * (1 - 1 / E)) / 7)


@pytest.mark.parametrize(
    ("options", "ratio"),
    [
        ({"at": 2}, (1 / 2 + 1 / 2) / (1 / 4 + 1 / 3)),
        ({"at": 2, "association_model": "aalen"}, 12 / 7),
        ({"method": "marginal"}, (2 * 3 + 1 * 2) / (1 * 3 + 1 * 1)),
        ({"method": "marginal", "time_basis": "t"}, 2),
        ({"method": "marginal", "censoring": "1"}, 2),
        ({"method": "mackenzie"}, np.roots([11, -18, -38]).max()),
        ({"method": "2sps", "ties": "breslow"}, np.roots([2, -1, -4]).max() ** (1 / 0.6)),
    ],
)
def test_hazard_ratio(options, ratio):
    assert_allclose(ivcox(FORMULA, TEN, **options).hazard_ratio["x"], ratio)


def test_marginal_baseline_and_survival():
    fit = ivcox(FORMULA, TEN, method="marginal")
    assert_allclose(fit.baseline_hazard(), np.cumsum([3 / (3 + 2 * 3), 2 / (2 + 2 * 1)]))
    assert_allclose(fit.predict_survival([0, 1], 2).tidy()["estimate"], np.exp([-5 / 6, -5 / 3]))


def test_one_sided_control_function():
    mean_log_risk = 0.6 * np.log(1 / 3) + 0.4 * np.log(1 / 2)
    fit = ivcox(FORMULA, NINE, method="2sri", ties="breslow")
    assert_allclose(fit.coef["x"], (mean_log_risk - np.log(1 / 4)) / 0.6)
    additive = ivaalen(FORMULA, NINE, method="2sri", max_time=1)
    assert_allclose(additive.coef["x"], (2 / 5 - 1 / 4) / 0.6)


def test_one_sided_cloglog():
    unexposed = (3 / 4 - 0.4 / 2) / 0.6
    fit = ivcox(FORMULA, NINE, at=1, association_model="cloglog")
    assert_allclose(fit.hazard_ratio, np.log(2 / 3) / np.log(unexposed))


def test_first_stage():
    first = ivaalen(FORMULA, TEN, max_time=2).first_stage
    assert_allclose([first.f_statistic, first.partial_r2], [0.9 / (1.6 / 8), 0.9 / 2.5])
    assert_allclose(first.robust_f, 0.6**2 / (2 * 0.16 / 5))
    assert_allclose(first.tidy()["estimate"], 0.6)
