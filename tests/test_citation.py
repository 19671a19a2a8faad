"""CITATION.cff is for this release."""

from pathlib import Path

import ivhazards


def test_the_version_is_the_packages():
    lines = (Path(__file__).parent.parent / "CITATION.cff").read_text().splitlines()
    assert f"version: {ivhazards.__version__}" in lines
