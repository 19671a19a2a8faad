"""A program written against a release gives the same numbers today."""

import json
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from tests.cohorts import quietly
from tests.released.program import CALLS

EXPECTED = json.loads(Path(__file__).with_name("expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_call(name):
    matplotlib.use("Agg")
    with quietly():
        found = CALLS[name]()
    plt.close("all")
    # The overidentification statistic and the profile end where a search does.
    searched = name.startswith("instruments") or "structural" in name
    assert_allclose(found, EXPECTED[name], rtol=1e-5 if searched else 1e-7, atol=1e-10)


def test_every_call_has_stored_numbers():
    assert CALLS.keys() == EXPECTED.keys()
