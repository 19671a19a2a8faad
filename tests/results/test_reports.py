"""Summaries in each format, and plots."""

import re

import matplotlib
import numpy as np
import pytest
from numpy.testing import assert_allclose

from ivhazards import compare, datasets, ivaalen, ivcox
from ivhazards.report.numbers import number
from tests.cohorts import AALEN, COX, MODELS, cohort, fit, quietly

matplotlib.use("Agg")
DATA = cohort()
ODD = r"_a<b>$\q$_%|"
ODD_FORMULA, ODD_DATA = f"Surv(time, status) ~ `{ODD}` | z", DATA.rename(columns={"b": ODD})


@pytest.fixture(autouse=True)
def closing():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.00031, "0.000310"),
        (-1.284, "-1.28"),
        (9.996, "10.0"),
        (1234.6, "1235"),
        (2e-9, "2.00e-09"),
    ],
)
def test_numbers_keep_their_significant_digits(value, text):
    assert number(value) == text


def test_names_are_plain_text_in_every_format():
    summary = ivaalen(ODD_FORMULA, ODD_DATA).summary(n_resamples=10)
    assert ODD in str(summary)
    assert "<b>" not in summary.to_html() and "&lt;b&gt;" in summary._repr_html_()
    assert r"\_a&lt;b&gt;\$\\q\$\_%\|" in summary.to_markdown()
    assert r"\_a\textless{}b\textgreater{}\$\textbackslash{}q\$\_\%\textbar{}" in summary.to_latex()
    assert not re.search(r"(?<!\\)[%$_]", summary.to_latex())


def test_long_names_stay_within_80_columns():
    name = "exposure_" * 12
    fitted = ivcox(f"Surv(time, status) ~ {name} | z", DATA.rename(columns={"b": name}))
    assert max(map(len, str(fitted.summary()).splitlines())) <= 80


def test_whatever_comes_from_bundled_data_says_that_it_is_synthetic():
    formula, liver = "Surv(time, status) ~ treated | assigned", datasets.load_liver()
    fitted = ivaalen(formula, liver, method="2sri")
    pieces = fitted.piecewise(20)
    results = [fitted, fitted.summary(), pieces, pieces.test_fit(), fitted.test_no_effect()]
    results += [fitted.robust_confint(), fitted.predict_survival(0), fitted.sensitivity(0)]
    results += [fitted.bootstrap(3), compare(formula, liver)]
    assert all("The data are synthetic." in repr(result) for result in results)
    assert "synthetic" not in repr(fit(AALEN["g"], DATA).piecewise(1))


def test_only_print_prints(capsys):
    fitted = fit(AALEN["g"], DATA)
    summary = fitted.summary()
    assert capsys.readouterr().out == ""
    fitted.print()
    assert capsys.readouterr().out == f"{summary}\n"


def test_the_short_form_does_no_resampling(monkeypatch):
    fitted = fit(AALEN["g"], DATA)
    monkeypatch.delattr(np.random, "default_rng")
    assert "Estimate" in repr(fitted)


PLOTS = {
    "path": lambda: ivaalen(ODD_FORMULA, ODD_DATA),
    "pieces": lambda: ivaalen(ODD_FORMULA, ODD_DATA).piecewise([2]),
    "process": lambda: ivaalen(ODD_FORMULA, ODD_DATA).test_constant_effect(),
    "two processes": lambda: fit(AALEN["g modified"], DATA).test_no_effect(),
    "competing": lambda: fit(AALEN["2sri"], DATA).test_competing_risk("cause == 2"),
    "set": lambda: ivaalen(ODD_FORMULA, ODD_DATA).robust_confint(),
    "survival": lambda: ivaalen(ODD_FORMULA, ODD_DATA).predict_survival([0, 1]),
    "sensitivity": lambda: ivaalen(ODD_FORMULA, ODD_DATA, method="2sps").sensitivity([0, 0.1]),
    "profile": lambda: ivcox(ODD_FORMULA, ODD_DATA),
    "fit process": lambda: fit(COX["g"], DATA).test_fit(),
    "interval": lambda: ivcox(ODD_FORMULA, ODD_DATA, method="marginal"),
    "varying": lambda: fit(COX["marginal varying"], DATA),
    "two profiles": lambda: fit(MODELS["cox g modified"], DATA),
    "comparison": lambda: compare(ODD_FORMULA, ODD_DATA),
}


@pytest.mark.parametrize("name", PLOTS)
def test_every_plot_draws_on_the_axes_given(name):
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots()
    with quietly():
        assert PLOTS[name]().plot(ax=ax) is ax
    figure.canvas.draw()
    assert ax.get_xlabel() and len(ax.lines) >= 2 and len(plt.get_fignums()) == 1


def test_the_path_that_is_drawn_is_the_estimate():
    fitted = fit(AALEN["g"], DATA)
    lines = {line.get_label(): line for line in fitted.plot().lines}
    assert_allclose(lines["Estimate"].get_ydata()[1:-1], fitted.cumulative()["estimate"])
    assert_allclose(lines["Constant effect"].get_ydata(), [0, 2.5 * fitted.coef["x"]])
