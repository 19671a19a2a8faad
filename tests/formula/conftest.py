"""A small cohort, and shorthands for building and comparing designs."""

import numpy as np
import pandas as pd
import pytest

from ivhazards.formula import build_design


@pytest.fixture
def cohort():
    rng = np.random.default_rng(7)
    n = 120
    z = rng.integers(0, 2, n)
    return pd.DataFrame(
        {
            "time": rng.integers(1, 400, n) / 4,
            "status": rng.integers(0, 2, n),
            "x": (rng.random(n) < 0.25 + 0.5 * z).astype(int),
            "z": z,
            "age": rng.integers(40, 80, n),
            "sex": rng.integers(1, 3, n),
            "bmi": rng.integers(80, 140, n) / 4,
            "k": rng.integers(0, 4, n),
            "g": rng.choice(["a", "b", "c"], n),
        }
    )


@pytest.fixture
def build(cohort):
    """build_design with the cohort and its outcome as defaults."""

    def build(formula, data=None, **options):
        formula = formula if "~" in formula else f"Surv(time, status) ~ {formula}"
        return build_design(formula, cohort if data is None else data, **options)

    return build


@pytest.fixture
def covariates(build):
    """The matrix of some covariate terms."""

    def covariates(terms, data=None, **options):
        return build(f"x | z + {terms}", data, **options).predictors.covariates.values

    return covariates


@pytest.fixture
def assert_same():
    """Assert that two designs give an estimator the same numbers."""

    def numbers(design):
        p = design.predictors
        matrices = [p.exposure.values, p.instruments.values, p.covariates.values]
        outcome = [design.entry, design.time, design.event]
        return [*outcome, *matrices, p.effects.modifiers, p.weights, p.cluster]

    def assert_same(first, second):
        for a, b in zip(numbers(first), numbers(second), strict=True):
            np.testing.assert_array_equal(a, b, strict=True)

    return assert_same
