"""The recipes of the manual give what independent fits of the same simulated data give."""

import contextlib

import numpy as np
import pytest
import statsmodels.api as sm

import csreg
from tests import manual


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """The variables that the page's code leaves."""
    variables = {}
    text = (manual.ROOT / "docs" / "recipes.md").read_text(encoding="utf-8")
    with contextlib.chdir(tmp_path_factory.mktemp("recipes")):
        for block in manual.BLOCK.finditer(text):
            manual.output_of(block["code"], variables)
    return variables


def test_right_censored_times_give_the_effect_of_a_cox_model(page):
    cox = sm.PHReg.from_formula("time ~ treated", page["trial"], status="status").fit()
    assert page["censored"].params["treated"] == pytest.approx(cox.params[0], abs=0.1 * cox.bse[0])
    assert page["censored"].bse["treated"] == pytest.approx(cox.bse[0], rel=0.02)


@pytest.mark.parametrize("program", ["Stata", "SAS"])
def test_a_file_gives_the_fit_of_the_frame_that_it_was_written_from(page, program):
    formula = "cbind(ltime, rtime) ~ treated"
    original = csreg.IntervalCensored.from_formula(formula, page["visits"]).fit()
    assert page["fits"][program].nobs == len(page["visits"])
    assert page["fits"][program].llf == pytest.approx(original.llf, abs=1e-8)


def test_imputation_invents_no_event_and_recovers_the_effect_in_the_full_data(page):
    cohort = page["cohort"]
    full = csreg.IntervalCensored.from_formula(
        "cbind(left, right) ~ x", cohort.assign(x=page["x"]), baseline="weibull"
    ).fit()
    outcome = ["left", "failed", "last"]
    assert page["imputer"].data[outcome].equals(cohort[outcome])
    assert page["pooled"].params[0] == pytest.approx(full.params["x"], abs=2 * full.bse["x"])
    assert page["pooled"].bse[0] > full.bse["x"]


def test_the_counts_by_dish_become_one_row_for_each_seed(page):
    assert page["by_dish"].nobs == 500 and len(page["by_dish"].frailties) == 20
    low, high = page["by_dish"].conf_int().loc["warm"]
    assert low < np.log(2) < high


def test_a_normal_outcome_is_a_probit_regression_on_the_age(page):
    probit = sm.Probit.from_formula("reached ~ age + city", page["girls"]).fit(disp=False)
    intercept, slope, city = probit.params
    s, a, k = page["s"], page["a"], page["k"]
    effect = s * page["normal"].time_ratios().loc["city", "coef"]
    found = [-s * np.log(a) / k, s / k, effect]
    assert found == pytest.approx([-intercept / slope, 1 / slope, -city / slope], rel=1e-5)
