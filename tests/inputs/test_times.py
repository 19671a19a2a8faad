"""Times that differ only by rounding are one time, and entry at 0 is no entry."""

import numpy as np
import pandas as pd
import pytest

from ivhazards import compare, ivaalen, ivcox
from ivhazards.estimators.capabilities import EffectOverTime
from tests.cohorts import AALEN, LATE, MODELS, capable, cohort, fit, quietly

FORMULA = "Surv(time, status) ~ b | z"
BASE = cohort(400)
TENTHS = np.ceil(BASE.time * 10)
CLEAN = BASE.assign(time=TENTHS / 10)
# Rounding moves 0.3 up in all of these. It moves 0.7 up when computed, and down in float32.
ROUNDED = {
    "computed": BASE.assign(time=TENTHS * 0.1),
    "float32": CLEAN.astype({"time": "float32"}),
    "nullable float32": CLEAN.astype({"time": "Float32"}),
}
TIMES = [0.3, 0.7, 1.2]
rounded = pytest.mark.parametrize("kind", ROUNDED)
each_aalen = pytest.mark.parametrize(
    "method", sorted({AALEN[name][2]["method"] for name in capable(EffectOverTime, AALEN)})
)


def assert_agree(kind, result):
    """`result(data)` is the same for rounded times as for clean ones, to float32's precision."""
    with quietly():
        actual, expected = (pd.DataFrame(result(data)) for data in (ROUNDED[kind], CLEAN))
    actual, expected = (table.select_dtypes("number") for table in (actual, expected))
    assert expected.notna().any(axis=None)
    np.testing.assert_allclose(actual, expected, rtol=1e-5, atol=1e-6)


@rounded
def test_the_rounded_times_miss_the_requested_ones(kind):
    assert CLEAN.status[CLEAN.time == 0.3].any()
    assert (ROUNDED[kind].time.astype(float)[CLEAN.time == 0.3] > 0.3).all()


@rounded
@each_aalen
def test_cumulative_and_piecewise(kind, method):
    assert_agree(kind, lambda data: ivaalen(FORMULA, data, method=method).cumulative(TIMES))
    assert_agree(kind, lambda data: ivaalen(FORMULA, data, method=method).piecewise(TIMES).tidy())


@rounded
@each_aalen
@pytest.mark.parametrize("end", TIMES[:2])
def test_max_time(kind, method, end):
    def at_the_end(data):
        result = ivaalen(FORMULA, data, method=method, max_time=end)
        return result.cumulative(end).assign(coef=result.coef.iloc[0], error=result.se.iloc[0])

    assert_agree(kind, at_the_end)


@rounded
def test_max_time_in_compare(kind):
    assert_agree(kind, lambda data: compare(FORMULA, data, scale="aalen", max_time=0.3).tidy())


@rounded
@pytest.mark.parametrize("model", ["cox", "aalen", "cloglog"])
def test_at(kind, model):
    assert_agree(kind, lambda data: ivcox(FORMULA, data, at=1.2, association_model=model).tidy())


@rounded
def test_max_time_in_tests_of_fit(kind):
    def statistics(data):
        models = ivcox(FORMULA, data, at=2), ivaalen(FORMULA, data).piecewise([1.2])
        return [
            model.test_fit(end, n_resamples=2).statistic for model in models for end in (0.1, 0.3)
        ]

    assert_agree(kind, statistics)


@rounded
@pytest.mark.parametrize("name", ["aalen g", "aalen dr", "aalen 2sri", "cox g", "cox marginal"])
def test_predictions(kind, name):
    assert_agree(kind, lambda data: fit(MODELS[name], data).predict_survival([0, 1], TIMES).tidy())


@rounded
@pytest.mark.parametrize("basis", ["I(t > 0.3)", "I(t < late)", "cut(t, c(0, 0.3, 1.2, 9))"])
def test_cut_points_of_a_time_basis(kind, basis):
    options = {"method": "marginal", "time_basis": basis, "context": {"late": 0.7}}
    assert_agree(kind, lambda data: ivcox(FORMULA, data, **options).tidy())


def test_a_time_that_is_only_near_is_not_tied():
    result = ivaalen(FORMULA, CLEAN)
    before, at = result.cumulative([0.2, 0.3]).estimate
    assert result.cumulative(0.3 - 1e-8).estimate.item() == before != at


@pytest.mark.parametrize("name", [name for name, model in MODELS.items() if LATE not in model[1]])
def test_entry_times_that_are_all_zero(name):
    function, right, options = MODELS[name]
    data = BASE.assign(entry=np.float32(0), time=BASE.time.mask(BASE.index == 0, 0))
    actual, expected = fit((function, LATE + right, options), data), fit(MODELS[name], data)
    pd.testing.assert_frame_equal(actual.tidy(), expected.tidy(), check_exact=True)


def test_a_requested_time_in_float32():
    time = np.float32(0.7)
    actual = ivaalen(FORMULA, CLEAN, max_time=time).cumulative([time])
    assert actual.equals(ivaalen(FORMULA, CLEAN, max_time=0.7).cumulative([0.7]))
