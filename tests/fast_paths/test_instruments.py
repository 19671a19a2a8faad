"""The shortcuts for many instruments give the plain numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ivhazards import ivaalen, ivcox
from ivhazards.inference import inversion
from ivhazards.influence.fitted_values import add_through_each
from ivhazards.numerics.arrays import gram, stacked
from tests.cohorts import cohort, fit


@pytest.mark.parametrize(("n", "interpolated"), [(150, False), (10_000, True)])
@pytest.mark.parametrize("function", [ivaalen, ivcox])
def test_a_robust_set_is_the_same_without_interpolation(function, n, interpolated, monkeypatch):
    def robust_set():
        calls.append(0)
        return found.robust_confint().intervals

    def counted(*arguments):
        calls[-1] += 1
        return form(*arguments)

    found, calls = fit((function, "x | iv(s + snp) + age", {}), cohort(n)), []
    form = inversion.quadratic_form
    monkeypatch.setattr(inversion, "quadratic_form", counted)
    fast = robust_set()
    monkeypatch.setattr(inversion, "_NODES", 1000)
    assert_allclose(fast, robust_set(), rtol=0, atol=1e-8 * found.se.iloc[0])
    assert len(fast) and (calls[0] < calls[1] or not interpolated)


def test_instruments_that_share_a_design_pass_on_their_own_influences():
    found = fit((ivcox, "x | iv(s + z + snp + y) + age", {}), cohort(), weights="w")
    instruments, sensitivity = found._nuisance.each_instrument(), np.cos(np.arange(300))
    together, apart = np.zeros((2, 4, 300))
    add_through_each(instruments, sensitivity, together)
    for j, instrument in enumerate(instruments):
        instrument.add_influence(sensitivity[None], apart[j : j + 1])
    assert_allclose(together, apart, atol=1e-13)


def test_rows_are_stacked_without_a_copy_only_in_their_own_order():
    whole = np.random.default_rng(0).normal(size=(3, 3))
    assert stacked(list(whole)) is whole
    for other in whole[::-1], whole.T, whole[:2]:
        assert np.array_equal(stacked(list(other)), other)


@pytest.mark.parametrize("least", [0, -1])
def test_weighted_cross_products_in_blocks(least):
    rng = np.random.default_rng(0)
    design, weights = rng.normal(size=(20, 30_000)), rng.uniform(least, 1, 30_000)
    assert_allclose(gram(design, weights), design * weights @ design.T, atol=1e-9)
