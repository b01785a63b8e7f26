"""Likelihood ratio tests: what is nested, tests of terms, and the table of effects."""

import copy

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import csreg
from tests import designs
from tests.designs import DESIGNS, SMALL

STATUS = DESIGNS["CurrentStatus"]


@pytest.fixture(params=["distinct times", "two times"])
def rows(request):
    data, rng = designs.statuses(300, 1), np.random.default_rng(2)
    if request.param == "two times":
        data["c"] = np.where(data["c"] > 7, 15.0, 3.0)
    return data.assign(u=rng.normal(size=300), a=rng.integers(3, size=300), w=1 + data.index % 3)


ORDERS = {
    "as it is": lambda data: data,
    "shuffled": lambda data: data.sample(frac=1, random_state=1),
    "relabelled": lambda data: data.sample(frac=1, random_state=1).reset_index(drop=True),
}


def fit(data, right, **options):
    return STATUS.fit(data, right, **{"baseline": "linear"} | options)


@pytest.mark.parametrize("order", ORDERS.values(), ids=list(ORDERS))
def test_nested_fits_are_accepted_in_any_order(rows, order):
    large = fit(rows, "x1 + x2 + u")
    for right, options in [("x1", {}), ("I(2 * x1 - u + 3)", {}), ("x2", {"offset": "u"})]:
        expected = large.compare_lr_test(fit(rows, right, **options))
        assert large.compare_lr_test(fit(order(rows), right, **options)) == pytest.approx(expected)
    assert fit(rows, "x1", strata="a").compare_lr_test(fit(order(rows), "I(a == 1)"))[2] == 2


@pytest.mark.parametrize("order", ORDERS.values(), ids=list(ORDERS))
def test_other_covariates_offsets_and_strata_are_refused_in_any_order(rows, order):
    large = fit(rows, "x1 + x2")
    for larger, smaller in [
        (large, fit(order(rows), "u")),
        (large, fit(order(rows), "x1", offset="u")),
        (fit(rows, "x1 + x2", offset="u"), fit(order(rows), "x1")),
        (fit(rows, "x1", strata="a"), fit(order(rows), "x1", strata="x2")),
    ]:
        with pytest.raises(ValueError, match="not nested"):
            larger.compare_lr_test(smaller)


def test_counts_are_matched_with_repeated_rows(rows):
    large, repeated = fit(rows, "x1 + x2", freq_weights="w"), rows.loc[rows.index.repeat(rows["w"])]
    assert large.compare_lr_test(fit(repeated, "x1"))[2] == 1
    with pytest.raises(ValueError, match="not nested"):
        large.compare_lr_test(fit(repeated, "u"))


def test_separate_effects_and_another_time_scale_are_not_special_cases():
    design, data = DESIGNS["CurrentStatusFrailty"], designs.two_events(200, 1)
    with pytest.raises(ValueError, match="separate effects"):
        design.fit(data, "x1 * x2").compare_lr_test(design.fit(data, "x1", effects="separate"))
    design, data = DESIGNS["AdditiveHazardsFrailty"], designs.additive(150, 1)
    with pytest.raises(ValueError, match="time_scale"):
        design.fit(data).compare_lr_test(design.fit(data, "x2", time_scale=5))


def test_without_the_data_nesting_is_in_doubt(rows):
    large, small = fit(rows, "x1 + x2"), fit(rows, "u")
    small.remove_data()
    with pytest.warns(UserWarning, match="cannot be checked"):
        large.compare_lr_test(small)


def test_terms_are_tested_as_in_a_glm(rows):
    table = fit(rows, "x1 + C(a)").lr_test_terms()
    family = sm.families.Binomial(sm.families.links.CLogLog())
    full, *others = (
        sm.GLM.from_formula(f"d ~ {right}", rows, family=family, offset=np.log(rows["c"])).fit().llf
        for right in ("x1 + C(a)", "x1", "C(a)")
    )
    statistics = 2 * (full - np.array(others))
    expected = np.c_[statistics, [2, 1], stats.chi2.sf(statistics, [2, 1])]
    assert_allclose(table.loc[["C(a)", "x1"], ["statistic", "df", "pvalue"]], expected, 1e-4)


@pytest.mark.full_in("IllnessDeath")
def test_a_term_is_set_to_zero_with_all_the_rest_free(design, data):
    res = design.fit(data, baseline="linear", **{"smoothing": 0} if design.options else {})
    table, model = res.lr_test_terms(), res.model
    assert table.index.equals(res.wald_test_terms().table.index)
    bounds = [(None, None) if "x" in key else (1e-9, None) for key in res.params.index]
    bounds[1] = (0, 0)
    start = res.params.mask(res.params.index == "x2", 0)
    best = optimize.minimize(
        model.nloglike, start, jac=lambda p: -model.score(p), bounds=bounds, tol=1e-11
    )
    assert table.loc["x2", "statistic"] == pytest.approx(2 * (res.llf + best.fun), abs=2e-3)
    frame = res.summary_frame(method="profile")
    assert frame.loc["x2", "pvalue"] == table.loc["x2", "pvalue"]
    assert_allclose(frame[["ci_lower", "ci_upper"]][:2], res.conf_int(0.05, [0, 1], "profile"))


def test_an_effect_on_death_is_not_taken_for_one_on_the_event():
    data = designs.odds_rate(400, 1, beta=(0, 0), gamma=(1.5, 0))
    table = DESIGNS["OddsRateFrailty"].fit(data, "x2").lr_test_terms()
    assert table.loc["x2", "pvalue"] > 0.01 and table.loc["obs_x2", "pvalue"] < 1e-8


def test_the_additive_summary_has_profiles_unless_the_errors_are_robust():
    model = DESIGNS["AdditiveHazardsFrailty"].build(designs.additive(200, 1), "x2", baseline=SMALL)
    res, robust = model.fit(), model.fit(cov_type="HC0")
    pd.testing.assert_frame_equal(res.summary_frame(), res.summary_frame(method="profile"))
    pd.testing.assert_frame_equal(robust.summary_frame(), robust.summary_frame(method="wald"))
    assert f"{res.conf_int(cols='x2', method='profile').iloc[0, 1]:.4f}" in str(res.summary())
    assert "profile limits" not in str(res.summary(method="wald"))
    bare = copy.deepcopy(res)
    bare.remove_data()
    pd.testing.assert_frame_equal(copy.deepcopy(bare).summary_frame(), res.summary_frame())
    assert "Wald limits and tests" in str(bare.summary(alpha=0.1))
    with pytest.raises(ValueError, match="method='score'"):
        res.summary(method="score")


def test_a_clustered_fit_resamples_clusters_and_warns_of_likelihoods():
    data = designs.two_events(150, 1)
    model = DESIGNS["CurrentStatusFrailty"].build(
        data.loc[data.index.repeat(5)], baseline="linear", smoothing=0
    )
    res = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(750) // 5})
    single = csreg.CurrentStatusFrailty.from_formula(model.formula, data, baseline="linear").fit()
    assert res.bootstrap(60, rng=1)[1][1] == pytest.approx(single.bse["x2"], rel=0.3)
    for call in (res.lr_test_terms, res.test_frailty):
        with pytest.warns(UserWarning, match="ignores the clusters"):
            call()


def test_each_event_keeps_its_penalty_in_a_ratio_whatever_their_order():
    data = designs.two_events(300, 1)
    large, same, swapped = (
        csreg.CurrentStatusFrailty.from_formula(formula, data, smoothing=kappas).fit()
        for formula, kappas in [
            ("cbind(c, d1, d2) ~ x1 + x2", [0.01, 50]),
            ("cbind(c, d1, d2) ~ x1", [0.01, 50]),
            ("cbind(c, d2, d1) ~ x1", [50, 0.01]),
        ]
    )
    assert large.compare_lr_test(swapped) == pytest.approx(large.compare_lr_test(same), abs=1e-6)


def test_step_fits_are_compared_only_within_the_same_strata():
    data = designs.statuses(200, 1).assign(a=np.arange(200) % 2, b=np.arange(200) // 100)
    fits = {k: DESIGNS["CurrentStatus"].fit(data, baseline="step", strata=k) for k in "ab"}
    with pytest.raises(ValueError, match="same strata"):
        csreg.compare(fits)
    relabelled = data.assign(a=1 - data["a"])[::-1]
    fits["b"] = DESIGNS["CurrentStatus"].fit(relabelled, baseline="step", strata="a")
    assert np.ptp(csreg.compare(fits)["aic"].to_numpy()) < 1e-6
