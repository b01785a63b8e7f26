import csv
import html
import io
import re

import numpy as np
import pytest
from statsmodels.iolib.summary import Summary

import csreg
from tests import designs
from tests.designs import DESIGNS


@pytest.mark.full_in("IllnessDeath")
def test_the_summary_shows_the_fit(design, res):
    summary = res.summary(alpha=0.1, baseline=True, method="wald")
    text, row = str(summary), res.summary_frame(0.1).loc["x2"]
    assert isinstance(summary, Summary) and max(map(len, text.splitlines())) <= 80
    assert f"{res.llf:.3f}" in text and "baseline_2" in text and "simulated" in text
    shown = next(line for line in text.splitlines() if line.startswith("x2")).split()
    limits = row["coef"] + 1.644854 * row["se"] * np.array([-1, 1])
    if design.model is csreg.AdditiveHazardsFrailty:
        assert "rate difference" in text and np.isnan(row["ratio"]) and len(shown) == 7
    else:
        limits = np.exp(limits)
    assert [float(shown[k]) for k in (1, 2, -2, -1)] == pytest.approx(
        [row["coef"], row["se"], *limits], abs=6e-5
    )
    assert f"{row['coef']:.4f}" in summary.as_csv()


def test_users_text_stays_text_and_long_names_stay_whole(design, data):
    level = "<script>&_50%$\\input{x}" + "y" * 70
    summary = design.fit(data.assign(g=np.resize(["0 mg", level], len(data))), "g").summary()
    assert max(map(len, str(summary).splitlines())) <= 80
    assert level in str(summary).replace("\n", "")
    for page in (summary.as_html(), summary._repr_html_()):
        assert "<script>" not in page and html.escape(level) in page
    for page in (summary.as_latex(), summary._repr_latex_()):
        assert r"\&\_50\%\$\textbackslash{}input\{x\}" in page


def test_counts_of_each_kind():
    data = {"left": [0, 0, 0, -np.inf, 1, 2, 0, 3], "right": [0, 0, 2, 1, 3, 2, np.inf, np.inf]}
    text = str(DESIGNS["InstantaneousFailure"].fit(data, "1", baseline="linear").summary())
    kinds = "instantaneous +left-censored +interval-censored +exact +right-censored"
    assert re.search(kinds + r"\n-+\n +2 +2 +1 +1 +2\n", text) and "p0 = P(T = 0)" in text


@pytest.mark.parametrize(("r", "words"), [(0, "hazard ratio"), (1, "odds ratio"), (0.4, "r = 0.4")])
def test_ratios_are_named_for_r(r, words):
    data = csreg.datasets.load_diabetes()
    text = str(DESIGNS["IntervalCensored"].fit(data, "gender", r=r).summary())
    assert words in text and "simulated" not in text


@pytest.mark.parametrize("level", ["=1+1", "+cmd", "-2+3", "@SUM(A1)", " =1", "\t=1"])
def test_no_cell_is_a_spreadsheet_formula(level):
    data = designs.statuses(200, 1).assign(g=np.resize([level, "b"], 200))
    summary = DESIGNS["CurrentStatus"].fit(data, strata="g").summary(baseline=True, yname=level)
    for text in (summary.as_csv(), summary.tables[-1].as_csv()):
        cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
        assert f"'{level}_baseline_0" in cells
        assert all(np.isfinite(float(c)) for c in cells if c.lstrip()[:1] in tuple("=+-@"))


def test_statsmodels_arguments_and_edits_to_the_tables(res):
    names = [f"effect {j}" for j in range(len(res.params))]
    summary = res.summary(yname="onset", xname=names, title="Table 2", method="wald")
    summary.tables[2][1][0].data = "weight <g>"
    summary.tables[2].title = "Risk factors"
    del summary.tables[1]
    for text in (str(summary), summary.as_html(), summary.as_latex(), summary.as_csv()):
        assert all(
            word in text for word in ("onset", "Table 2", "effect 1", "weight", "Risk factors")
        )
        assert "effect 0" not in text and "right-censored" not in text
    assert "<g>" not in summary.as_html() + summary.tables[1].as_html()
    with pytest.raises(ValueError, match="xname has 1 names"):
        res.summary(xname=["one"], method="wald")
