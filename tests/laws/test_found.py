"""Faults that the laws found, each in its smallest form."""

import warnings

import numpy as np
import pandas as pd
import pytest

from tests.benchmark import analyses
from tests.laws import laws, limit_laws
from tests.laws.laws import NEW, heard
from tests.laws.options import Case
from tests.laws.study import study_of


@pytest.mark.parametrize("weights", [False, True])
def test_a_warning_advises_smoothing_and_the_model_takes_it(weights):
    study = study_of(Case("IntervalCensored", {"strata": "column"}, 1))
    if weights:
        study = study.with_options(weights="weight")
    res, _ = heard(study.fit)
    _, messages = heard(lambda: res.get_prediction(NEW[1:], 3.9, method="wald"))
    (advice,) = [text for text in messages if "fewer knots" in text]
    assert "smoothing='auto'" in advice
    study.with_options(smoothing="auto").build()


def test_a_weighted_step_fit_is_advised_a_spline_that_it_can_have():
    study = study_of(Case("CurrentStatus", {"baseline": "step", "weights": "column"}, 1))
    res = study.fit()
    with pytest.raises(ValueError, match=r"fit a spline\.$"):
        res.predict(NEW, 1.0, "hazard")


def test_profile_errors_at_the_additive_constraint_do_not_depend_on_the_reference_level():
    labels = {"baseline": "exponential", "frailty": "none", "cov_type": "profile"}
    study = study_of(Case("AdditiveHazardsFrailty", labels, 250840))
    res = study.fit()
    assert "constraint" in str(res.summary())
    arm = pd.Categorical(study.data["arm"], ["treated", "control"])
    recoded = study.but(data=study.data.assign(arm=arm)).fit()
    assert recoded.bse["x"] == pytest.approx(res.bse["x"], rel=1e-3)
    assert recoded.bse["arm[T.control]"] == pytest.approx(res.bse["arm[T.treated]"], rel=1e-3)


def test_the_shape_of_a_stratum_that_a_replicate_lacks_does_not_stall_its_fit():
    labels = {"baseline": "gompertz", "r": "0.5", "strata": "column", "groups": "column"}
    labels |= {"frailty": "none", "cov_type": "bootstrap_centres"}
    _, messages = heard(study_of(Case("IntervalCensoredFrailty", labels, 759829)).fit)
    assert not [text for text in messages if "replicates failed" in text]


def test_a_cure_fit_finds_the_maximum_with_many_cured_and_early_failures():
    labels = {"freq_weights": "column", "offset": "column", "r": "1", "strata": "column"}
    study = study_of(Case("InstantaneousFailure", labels | {"exog_cure": "columns"}, 464777))
    start = study.fit().params.drop("x")
    model = study.but(terms=("arm",)).build()
    assert model.fit().llf == pytest.approx(model.fit(start_params=start).llf, abs=1e-4)


def test_an_additive_fit_and_its_tests_find_a_maximum_just_above_a_variance_of_zero():
    study = study_of(Case("AdditiveHazardsFrailty", {"baseline": "basis"}, 442512))
    res = study.fit()
    laws.a_test_equals_its_refit(study, res)
    laws.an_interval_agrees_with_its_test(study, res)


@pytest.mark.full
def test_an_interval_holds_its_estimate_where_the_profile_is_flat_at_the_cutoff():
    """With this effect at 0 nobody is cured, and then every lower value fits equally well."""
    labels = {"missing": "drop", "link": "probit", "strata": "column", "exog_cure": "columns"}
    res = study_of(Case("IntervalCensored", labels, 650711)).fit()
    level = res.summary_frame(method="profile").loc["cure_known", "pvalue"]
    row = res.summary_frame(level, "profile").loc["cure_known"]
    assert row["ci_lower"] < row["coef"] < row["ci_upper"]


def test_a_likelihood_is_rebuilt_where_death_has_a_factor_and_a_number():
    study = study_of(Case("OddsRateFrailty", {"frailty": "none"}, 1))
    laws.the_fit_and_its_predictions_are_one_model(study, study.fit())


@pytest.mark.parametrize(
    "case",
    [
        "InstantaneousFailure,missing=drop,offset=column,link=probit,strata=column,"
        "cure_formula=own,827685,180",
        "IntervalCensoredFrailty,missing=drop,strata=column,groups=column,411788,180",
    ],
)
@pytest.mark.full
def test_an_interval_reaches_zero_where_another_maximum_fits_well_there(case):
    study = study_of(Case.parse(case))
    res, _ = heard(study.fit)
    laws.an_interval_agrees_with_its_test(study, res)


def test_an_additive_fit_is_no_lower_than_one_with_fewer_terms():
    """The higher maximum is at a variance of 0.005, and a step from 0.01 jumps over it to 0."""
    labels = {"baseline": "exponential", "exog_death": "columns"}
    study = study_of(Case("AdditiveHazardsFrailty", labels, 922285))
    assert study.fit().llf >= study.but(terms=("x",)).fit().llf


def test_a_cure_at_its_bound_is_not_referred_to_a_test_of_frailty():
    study = study_of(Case.parse("IntervalCensored,baseline=log,r=1,cure_formula=own,973604,180"))
    res, _ = heard(study.fit)
    with pytest.raises(ValueError, match="at a bound") as caught:
        res.t_test("cure_Intercept = 0")
    assert "test_frailty" not in str(caught.value)


def test_a_fit_finds_the_maximum_that_lies_between_two_starting_variances():
    case = "OddsRateFrailty,baseline=spline,freq_weights=column,exog_death=columns,829066,180"
    study = study_of(Case.parse(case))
    table, smaller = study.fit().lr_test_terms(), study.with_death_terms(["known"]).fit()
    refit = 2 * (study.fit().llf - smaller.llf)
    assert table.loc["obs_x", "statistic"] == pytest.approx(refit, abs=2e-3)


@pytest.mark.full_in("722620", "510546")
@pytest.mark.parametrize(
    "case",
    [
        "AdditiveHazardsFrailty,missing=drop,weights=column,frailty=uniform,died=column,"
        "death_formula=own,time_scale=number,35676,180",
        "AdditiveHazardsFrailty,weights=column,exog_death=columns,time_scale=number,722620,180",
        "CurrentStatus,offset=column,r=0.5,exog_cure=columns,cov_type=bootstrap_centres,510546,180",
    ],
)
def test_a_robust_quantile_has_its_bands_limits_where_the_cut_off_changes_fast(case):
    study = study_of(Case.parse(case))
    heard(lambda: limit_laws.a_quantile_has_the_limits_of_its_band(study, study.fit()))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", [0, 1, 13, 18])
def test_periods_from_statuses_reach_the_best_of_many_random_starts(seed):
    res = study_of(Case("CurrentStatus", {"varying": "arm"}, seed)).fit()
    rng, size = np.random.default_rng(0), len(res.params) - 4
    for _ in range(20):
        start = np.r_[rng.normal(0, 3, 3), 0.5, rng.exponential(0.2, size)]
        assert res.model.fit(start).llf < res.llf + 1e-3


def test_a_cure_that_is_a_step_is_an_infinite_effect_and_not_a_share_of_0():
    labels = "freq_weights=column,missing=drop,r=0.5,exog_cure=columns"
    res, _ = heard(study_of(Case.parse(f"InstantaneousFailure,{labels},375533,180")).fit)
    row, _ = heard(lambda: res.summary_frame().loc["cure_known"])
    assert 0 < row["ci_lower"] < row["coef"] == np.inf
    assert "estimated at 0" not in heard(res.summary)[0].extra_txt


@pytest.mark.full
def test_a_drift_along_a_ridge_does_not_open_the_band_of_the_group_that_has_failures():
    study = study_of(Case.parse("CurrentStatus,missing=drop,varying=arm,weak=empty,205581,180"))
    res, _ = heard(study.fit)
    heard(lambda: laws.a_band_holds_its_estimate(study, res))
    heard(lambda: limit_laws.a_limit_is_where_its_refit_has_the_cut_off(study, res))


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_cure_fit_that_runs_off_gives_none_of_numpys_warnings(seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        res = analyses.cure(np.random.default_rng(seed))().fit()
    assert res.converged or "did not converge" in res.summary().extra_txt
