"""Stored results of literal implementations of both estimators."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import ivhazards
from tests.cohorts import quietly

FOLDER = Path(__file__).parent / "reference"


@pytest.mark.parametrize("case", json.loads((FOLDER / "expected.json").read_text()))
def test_case(case):
    function, data = getattr(ivhazards, case["function"]), pd.read_csv(FOLDER / case["data"])
    with quietly():
        fit = function(case["formula"], data, **case["kwargs"])
    for expression, (want, tolerance) in case["values"].items():
        found = np.asarray(eval(expression, {"fit": fit}), float).ravel()
        assert_allclose(found, want, rtol=0, atol=tolerance, err_msg=expression)
