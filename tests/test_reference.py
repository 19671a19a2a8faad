"""Stored results of literal implementations, with standard errors by numerical differentiation."""

import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivhazards
from tests.cohorts import quietly

FOLDER = Path(__file__).parent / "reference"
CASES = json.loads((FOLDER / "expected.json").read_text())
ESTIMATE, SE = {"rtol": 1e-5, "atol": 1e-8}, {"rtol": 2e-3}


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['data']} {c['function']} {c['kwargs']}")
def test_case(case):
    data = pd.read_csv(FOLDER / case["data"])
    with quietly():
        fit = getattr(ivhazards, case["function"])(case["formula"], data, **case["kwargs"])
    assert_allclose(fit.coef[case["term"]], case["coef"], **ESTIMATE)
    assert_allclose(fit.se[case["term"]], case["se"], **SE)
    if want := case.get("cumulative"):
        found = fit.cumulative(want["times"])
        assert_allclose(found["estimate"], want["estimate"], **ESTIMATE)
        assert_allclose(found["se"], want["se"], **SE)
    if want := case.get("piecewise"):
        found = fit.piecewise(want["cuts"])
        assert_allclose(found.coef, want["coef"], **ESTIMATE)
        assert_allclose(found.se, want["se"], **SE)
