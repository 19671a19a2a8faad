"""The stated limits refuse before allocating, and large legitimate designs pass."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from ivhazards.errors import FormulaError


def wide_frame(rows, names):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.integers(0, 3, (rows, len(names)), dtype="int8"), columns=names)
    return frame.assign(time=rng.random(rows), status=rng.random(rows) < 0.5, x=rng.random(rows))


LETTERS = list("abcdefhijlmn")
SUM = " + ".join(LETTERS)


@pytest.fixture(scope="module")
def large():
    ids = np.arange(20_000)
    frame = wide_frame(len(ids), ["z", *LETTERS])
    return frame.assign(id=ids, code=[f"P{i}" for i in ids], p=ids % 1500, q=ids % 1499)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        pytest.param("a + " * 25_000 + "b", "limit is 100,000", id="characters"),
        pytest.param("(" * 51 + "a" + ")" * 51, "50 levels", id="brackets"),
        pytest.param("abs(" * 10_000 + "a" + ")" * 10_000, "50 levels", id="calls"),
        pytest.param("I(" + "-" * 10_000 + "a)", "50 levels", id="signs"),
        pytest.param("I(" + "a^" * 10_000 + "a)", "50 levels", id="powers"),
        pytest.param("I(a|a&a<a+a*a%%a:" * 45 + "a" + ")" * 45, "50 levels", id="operators"),
        ("factor(id)", "`id` has 20,000 levels.*2,000 design columns.*cluster="),
        ("code", "`code` has 20,000 levels"),
        ("factor(p) + factor(q)", "2,000 design columns"),
        ("factor(p):factor(q)", "2,000 design columns"),
        ("iv(factor(p)) + factor(q)", "2,000 design columns"),
        (f"({SUM})^10", "2,000 design columns"),
        ("*".join(LETTERS), "2,000 design columns"),
        (":".join(f"factor({v})" for v in LETTERS), "2,000 design columns"),
        (":".join(f"I({v} > 0)" for v in LETTERS[:10]), "more than 7 factors"),
        ("poly(id, 1500)", "degree can be 20 at most"),
        (".^10", "2,000 design columns"),
        ("ns(id, 1e9)", "2,000 design columns"),
        ("ns(id, 1500) + bs(p, 1500)", "2,000 design columns"),
        ("ns(id, 1500):factor(a)", "2,000 design columns"),
        ("poly(id, 1e9)", "2,000 design columns"),
        ("cut(id, 1e9)", "2,000 design columns"),
        ("I(a %in% 1:1e12)", "100,000 steps"),
    ],
)
def test_refused_without_a_large_allocation(build, large, terms, message):
    tracemalloc.start()
    try:
        with pytest.raises(FormulaError, match=message):
            build(f"x | z + {terms}", large)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # 2,000 columns of this frame would take 320 MB.
    assert peak < 30e6


def test_formulas_just_within_the_limits(covariates, cohort):
    nested = "abs(" * 50 + "age" + ")" * 50
    np.testing.assert_array_equal(covariates(nested)[:, 0], cohort.age)
    np.testing.assert_array_equal(covariates("age + " * 16_000 + "age")[:, 0], cohort.age)
    np.testing.assert_array_equal(covariates(f"I({'k+' * 4999}k)")[:, 0], 5000 * cohort.k)


def test_many_strata_and_clusters_are_not_columns(build, large):
    data = large.assign(pair=large.id // 2)
    predictors = build("x | z + strata(factor(pair)) + cluster(code)", data).predictors
    assert (predictors.covariates.strata.max(), predictors.cluster.max()) == (9_999, 19_999)


def test_forty_instruments_and_forty_covariates_on_100_000_rows(build):
    snps, others = [f"snp{i}" for i in range(40)], [f"c{i}" for i in range(40)]
    data = wide_frame(100_000, snps + others)
    design = build(f"x | iv({' + '.join(snps)}) + {' + '.join(others)}", data)
    np.testing.assert_array_equal(design.predictors.instruments.values, data[snps])
    np.testing.assert_array_equal(design.predictors.covariates.values, data[others])
    assert design.warnings == ()
