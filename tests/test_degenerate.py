"""Tiny and lopsided data give finite numbers or one of our errors, from every member of a fit."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ivhazards import IVHazardsError, compare
from tests.cohorts import MODELS, cohort, fit, quietly

CALLS = (
    lambda f: f.summary(n_resamples=5),
    lambda f: f.robust_confint(),
    lambda f: f.predict_survival(1, 0.5).tidy(),
    lambda f: f.bootstrap(3),
    lambda f: f.sensitivity(0.1).tidy(),
    lambda f: f.cumulative(band=True, n_resamples=5) if hasattr(f, "max_time") else f.profile(),
    lambda f: (f.piecewise(1) if hasattr(f, "max_time") else f).test_fit(n_resamples=5),
    lambda f: (
        f.test_competing_risk("cause == 2") if hasattr(f, "max_time") else f.baseline_hazard()
    ),
)
samples = st.builds(cohort, n=st.integers(4, 40), seed=st.integers(0, 10_000), tied=st.booleans())
brief = settings(max_examples=6, derandomize=True, deadline=None, database=None)


def exercise(model, data, **more):
    try:
        fitted = fit(model, data, **more)
    except IVHazardsError as error:
        assert str(error).endswith((".", "?")) or ":" in str(error)
        return
    assert np.isfinite(fitted.coef).all() and np.isfinite(fitted.se).all()
    for call in CALLS:
        with quietly(), contextlib.suppress(IVHazardsError):
            assert repr(call(fitted))


@pytest.mark.parametrize("name", MODELS)
@brief
@given(data=samples)
def test_fits(name, data):
    exercise(MODELS[name], data)


@pytest.mark.parametrize(
    ("name", "n", "seed", "tied"),
    [
        ("cox g aalen", 6, 6832, True),
        ("aalen dr censoring", 7, 8293, False),
        ("aalen 2sri two samples", 13, 8552, True),
    ],
    ids=["design never has full rank", "weights vanish", "survival overflows"],
)
def test_rare_corners(name, n, seed, tied):
    exercise(MODELS[name], cohort(n, seed, tied))


@pytest.mark.parametrize("scale", ["cox", "aalen"])
@pytest.mark.parametrize(
    "right", ["b | z + age", "x | iv(z + s) + strata(sex)", "b + b:sex | z + sex"]
)
@brief
@given(data=samples)
def test_comparisons(scale, right, data):
    with quietly(), contextlib.suppress(IVHazardsError):
        table = compare(f"Surv(time, status) ~ {right}", data, scale=scale).tidy()
        assert (np.isfinite(table["std_error"]) | (table["note"] != "")).all()
