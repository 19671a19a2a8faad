"""Tiny and lopsided data give finite numbers or one of our errors, from every member of a fit."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from ivhazards import IVHazardsError, OptionError, compare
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
brief = settings(max_examples=4, derandomize=True, deadline=None, database=None)


def attempt(call, *arguments, allowed=IVHazardsError, **options):
    """What the call returns, or None after an allowed error, which must be in sentences."""
    try:
        with quietly():
            return call(*arguments, **options)
    except allowed as error:
        assert str(error).endswith((".", "?")) or ":" in str(error)
        return None


def exercise(model, data, allowed=IVHazardsError):
    """How many of the calls give a result."""
    if (fitted := attempt(fit, model, data, allowed=allowed)) is None:
        return 0
    assert np.isfinite(fitted.coef).all() and np.isfinite(fitted.se.iloc[0])
    results = [attempt(call, fitted, allowed=allowed) for call in CALLS]
    return sum(bool(repr(result)) for result in results if result is not None)


@pytest.mark.parametrize("name", MODELS)
@brief
@given(data=samples)
def test_fits(name, data):
    exercise(MODELS[name], data)


@pytest.mark.parametrize("name", MODELS)
def test_on_sound_data_only_what_a_method_lacks_is_refused(name):
    assert exercise(MODELS[name], cohort(tied=True), allowed=OptionError) >= 2


@pytest.mark.parametrize("name", ["aalen g", "aalen 2sri", "cox g", "cox 2sri"])
def test_tiny_samples_are_mostly_fitted(name):
    assert sum(exercise(MODELS[name], cohort(40, seed)) > 0 for seed in range(5)) >= 3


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
@example(data=cohort())
def test_comparisons(scale, right, data):
    sound, right = len(data) > 40, right if scale == "cox" else right.replace("strata", "factor")
    allowed = () if sound else IVHazardsError
    found = attempt(compare, f"Surv(time, status) ~ {right}", data, scale=scale, allowed=allowed)
    if found is not None:
        table = found.tidy()
        assert (np.isfinite(table["std_error"]) | (table["note"] != "")).all()
        assert not sound or np.isfinite(table["std_error"]).mean() > 0.5
