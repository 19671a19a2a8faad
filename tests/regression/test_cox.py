"""The Cox regression against R's survival 3.5-3. `r/coxph.R` makes the stored values."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from ivhazards.numerics.timeline import lay_out
from ivhazards.regression.cox import Cox

FOLDER = Path(__file__).parent / "r"


@pytest.mark.parametrize("case", pd.read_csv(FOLDER / "coxph.csv").to_dict("records"))
def test_coefficients_and_robust_standard_errors(case):
    d = {name: column.to_numpy() for name, column in pd.read_csv(FOLDER / "cohort.csv").items()}
    entry, strata = (
        d["entry"] if case["late"] else None,
        d["stratum"] if case["stratified"] else None,
    )
    timeline = lay_out(entry, d["time"], d["status"] == 1, strata=strata)
    weights = d["w"] if case["weighted"] else np.ones(len(d["w"]))
    model = Cox(timeline, np.array([d["a"], d["b"]]), weights, name="", efron=case["efron"])
    influence = model.score.bread @ model.score.scores
    assert_allclose(model.coef, [case["coef.a"], case["coef.b"]], rtol=1e-8)
    assert_allclose(np.linalg.norm(influence, axis=1), [case["se.a"], case["se.b"]], rtol=1e-8)
