"""Data as people type them are read as meant, or the cause is named. They are simulated."""

import numpy as np
import pandas as pd
import pytest

import csreg
from tests import designs

COHORT = "cbind(left, right, time, died) ~ x2"
intervals, illness = csreg.IntervalCensored.from_formula, csreg.IllnessDeath.from_formula


@pytest.fixture
def cohort():
    return designs.cohort(200, 1)


@pytest.mark.parametrize("options", [{"cure_formula": "~ 1"}, {"baseline": "weibull"}])
def test_a_code_for_never_is_named(cohort, options):
    with pytest.warns(UserWarning, match="999 in 'right'.*empty or inf"):
        res = intervals("cbind(left, right) ~ 1", cohort.replace(np.inf, 999), **options).fit()
    assert "open right end" in " ".join(res.summary().extra_txt.split())


def test_those_who_died_before_any_visit_are_kept(cohort):
    typed = cohort.replace({"left": {0: np.nan}, "right": {np.inf: np.nan}})
    assert (typed["left"].isna() & typed["right"].isna()).any()
    fits = [illness(COHORT, own, baseline="exponential").fit() for own in (cohort, typed)]
    assert fits[1].nobs == 200 and fits[1].llf == pytest.approx(fits[0].llf)


@pytest.mark.parametrize("column", ["died", "x2"])
def test_dropping_every_survivor_names_the_column(cohort, column):
    cohort[column] = cohort[column].where(cohort["died"] == 1)
    with pytest.warns(UserWarning, match=f"because '{column}' is empty.*who is alive"):
        illness(COHORT, cohort)


@pytest.mark.parametrize("term", ["np.greater(x1, 0)", "C(np.digitize(x1, [0]))"])
def test_a_term_that_invents_a_value_is_named(cohort, term):
    cohort.loc[:39, "x1"] = np.nan
    with pytest.warns(UserWarning, match="'x1' is missing in 40"):
        intervals(f"cbind(left, right) ~ {term}", cohort)


@pytest.mark.parametrize("term", ["x1.fillna(0)", "np.where(x2 == 1, x1, 0)"])
def test_a_term_that_handles_or_ignores_the_missing_value_is_quiet(cohort, term):
    cohort.loc[cohort["x2"] == 0, "x1"] = np.nan
    assert intervals(f"cbind(left, right) ~ {term}", cohort).nobs == 200


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.replace(np.inf, -1), "never seen, make the end empty"),
        (lambda d: d.assign(right=np.minimum(d["right"], d["time"])), "right end in 'right'"),
        (lambda d: d.assign(right=d["right"].mask(d["left"] == 0, 0)), "had it at the start"),
    ],
)
def test_a_refusal_names_the_true_cause(cohort, change, message):
    with pytest.raises(ValueError, match=message):
        illness(COHORT, change(cohort))


def test_simulate_refuses_durations(cohort):
    res = intervals("cbind(left, right) ~ 1", cohort, baseline="weibull").fit()
    with pytest.raises(ValueError, match="durations"):
        res.simulate(1, visits=pd.to_timedelta([1, 2], unit="D"))


def test_statas_missing_values_are_open_ends(cohort, tmp_path):
    cohort.replace(np.inf, np.nan).to_stata(tmp_path / "cohort.dta", write_index=False)
    stored = pd.read_stata(tmp_path / "cohort.dta", convert_missing=True)
    fits = [intervals("cbind(left, right) ~ x2", own).fit() for own in (cohort, stored)]
    assert fits[1].llf == pytest.approx(fits[0].llf)
