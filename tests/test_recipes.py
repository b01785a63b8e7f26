"""The recipes of the manual give what independent fits of the same simulated data give."""

import contextlib
import warnings

import numpy as np
import pytest
import statsmodels.api as sm

import csreg
from tests import manual


def variables_of(name, folder):
    """The variables that a page's code leaves."""
    variables = {}
    text = (manual.ROOT / "docs" / name).read_text(encoding="utf-8")
    with contextlib.chdir(folder):
        for block in manual.BLOCK.finditer(text):
            manual.output_of(block["code"], variables)
    return variables


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    return variables_of("recipes.md", tmp_path_factory.mktemp("recipes"))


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


def test_the_rates_of_the_surveys_are_those_of_a_binomial_regression(tmp_path):
    """The log of the share who are negative is minus the sum of each rate times its years."""

    def rates(rows, years):
        counts = np.c_[rows["tested"] - rows["positive"], rows["positive"]]
        family = sm.families.Binomial(sm.families.links.Log())
        with warnings.catch_warnings(action="ignore"):  # This link can leave the unit interval.
            return sm.GLM(counts, -years, family).fit(np.full(years.shape[1], 0.05)).params

    page = variables_of("surveys.md", tmp_path)
    rounds, cuts = page["rounds"], np.array([1960, 1990, 2005, 2020])
    years = np.diff(cuts.clip(rounds[["born"]].to_numpy(), rounds[["year"]].to_numpy()))
    found = page["by_year"].predict({}, [1980, 2000, 2010], "hazard").iloc[0]
    assert found.tolist() == pytest.approx(rates(rounds, years), rel=1e-4)
    older = page["children"].query("age > 1")
    expected = rates(older, older[["age"]].to_numpy() - 0.5)
    assert [page["older"].params["baseline_0"]] == pytest.approx(expected, rel=1e-4)
