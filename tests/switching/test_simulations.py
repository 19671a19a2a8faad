"""A short version of the validation study's sound designs."""

import numpy as np
import pytest

from validation.runner import Runner
from validation.studies.switching import GROUPS

RUNS = 40


@pytest.mark.parametrize("group", ["aft", "g"])
@pytest.mark.parametrize("label", ["One-way", "Two-way"])
def test_bias_and_coverage(group, label):
    """Each limit is 3.5 Monte Carlo errors from what a correct estimator gives."""
    (design,) = (design for design in GROUPS[group] if design.label == label)
    for row in design.rows(Runner(most=RUNS)):
        assert row["failed"] == 0 and abs(row["mean_bias"]) < 3.5 * row["sd"] / np.sqrt(RUNS)
        assert row["coverage"] > 95 - 3.5 * 100 * np.sqrt(0.95 * 0.05 / RUNS)
