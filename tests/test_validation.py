"""The simulation studies run, the page is theirs, and a short version shows the same."""

import numpy as np
import pytest

from validation import page
from validation.runner import Runner
from validation.studies import robust_estimators, two_stage

ROBUST = robust_estimators.GROUPS
RUNS = 60


@pytest.mark.parametrize("name", page.STUDIES)
def test_each_study_runs(name):
    study = page.study(name)
    figures = study.compute(Runner(most=2))
    assert figures.keys() == page.stored(name)["figures"].keys()
    assert study.render(figures).strip().startswith("## ")


def test_the_page_shows_the_stored_figures():
    assert page.PAGE.read_text() == page.text(), "Run: python -m validation --page"


@pytest.mark.parametrize(
    ("scenario", "biased"),
    [
        (two_stage.GROUPS["additive"][1], ()),
        (two_stage.GROUPS["cox"][0], ()),
        (two_stage.GROUPS["riskset"][0], ("2sps",)),
        (two_stage.GROUPS["direct"][0], ("2sri",)),
        (ROBUST["dr"][0], ("g",)),
        (ROBUST["censoring"][0], ("g", "dr")),
        (ROBUST["censoring"][1], ("g",)),
        (ROBUST["censoring"][2], ("marginal",)),
        (ROBUST["structural"][0], ("One effect",)),
        (ROBUST["marginal"][0], ("Constant",)),
        (ROBUST["marginal"][1], ("Cox on the exposure",)),
    ],
    ids=lambda value: getattr(value, "label", ""),
)
def test_bias_and_coverage(scenario, biased):
    """Each limit is 3.5 Monte Carlo errors from what a correct estimator gives."""
    for row in scenario.rows(Runner(most=RUNS)):
        assert row["failed"] == 0
        assert (abs(row["bias"]) > 3.5 * row["bias_error"]) == (row["analysis"] in biased)
        if row["analysis"] not in biased:
            assert row["coverage"] > 95 - 3.5 * 100 * np.sqrt(0.95 * 0.05 / RUNS)
