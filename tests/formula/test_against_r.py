"""Rows and columns against R's model.matrix, as stored by r/model_matrices.R."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ivhazards.formula import build_design

FOLDER = Path(__file__).parent / "r"
DATA = pd.read_csv(FOLDER / "data.csv")


def read_cases():
    cases = {}
    for block in (FOLDER / "expected.txt").read_text().strip().split("\n\n"):
        formula, rows, *columns = block.splitlines()
        matrix = np.array([line.split() for line in columns], float).T
        cases[formula] = np.array(rows.split(), int) - 1, matrix
    return cases


CASES = read_cases()


def projection(matrix):
    """The projection onto the span of a matrix and an intercept."""
    matrix = np.column_stack([np.ones(len(matrix)), matrix[:, matrix.any(axis=0)]])
    left, sizes, _ = np.linalg.svd(matrix / np.linalg.norm(matrix, axis=0), full_matrices=False)
    basis = left[:, sizes > 1e-9]
    return basis @ basis.T


def test_every_formula_has_a_stored_result():
    assert list(CASES) == (FOLDER / "formulas.txt").read_text().splitlines()
    assert len(CASES) >= 40


@pytest.mark.parametrize("formula", CASES)
def test_rows_and_span(formula):
    rows, expected = CASES[formula]
    design = build_design(f"Surv(time, status) ~ x | z + {formula}", DATA)
    values = design.predictors.covariates.values
    np.testing.assert_array_equal(design.rows, rows)
    np.testing.assert_allclose(projection(values), projection(expected), atol=1e-8)
    assert values.shape[1] + 1 == round(np.trace(projection(expected)))


# One column spans the same line whatever its scale, so a span alone cannot check these.
VALUED = ("I(", "as.", "sqrt", "log", "round", "pmin", "scale", "poly", "bs", "cut", "relevel")
VALUED += ("is.na", "pmax", "ifelse(is.na(chol)", "ifelse(ill")


@pytest.mark.parametrize(
    "formula",
    [f for f in CASES if f.startswith(VALUED) and "):" not in f] + ["ns(age, 3)", "ns(tied, 4)"],
)
def test_values(formula):
    design = build_design(f"Surv(time, status) ~ x | z + {formula}", DATA)
    values = design.predictors.covariates.values
    np.testing.assert_allclose(values, CASES[formula][1], rtol=1e-11, atol=1e-12)


def test_instruments_are_coded_together_with_the_covariates():
    design = build_design("Surv(time, status) ~ x | sex:stage + sex", DATA)
    both = np.hstack([design.predictors.instruments.values, design.predictors.covariates.values])
    assert both.shape[1] == 5
    np.testing.assert_allclose(projection(both), projection(CASES["sex / stage"][1]), atol=1e-8)
