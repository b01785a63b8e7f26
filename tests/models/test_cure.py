"""The cure model, against its formula and against binomial results. The data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests.studies.cure import cured_sample

FORMULA = "cbind(left, right) ~ arm"
DATA = cured_sample(200, np.random.default_rng(1))
IC = csreg.IntervalCensored.from_formula


def words(res):
    return " ".join(str(res.summary()).split())


@pytest.mark.parametrize(
    "options, uncured",
    [
        ({}, lambda h: np.exp(-h)),
        ({"r": 1}, lambda h: 1 / (1 + h)),
        ({"link": "probit"}, lambda h: stats.norm.sf(np.log(h + 1e-300))),
    ],
)
def test_the_likelihood_with_exact_times_and_late_entry(options, uncured):
    data = DATA.assign(entry=DATA.left * 0.3)
    exact = np.isfinite(data.right) & (data.index % 3 == 0)
    data.loc[exact, "left"] = data.right[exact]
    model = IC(FORMULA, data, cure_formula="~ arm + x", entry="entry", **options)
    params = np.array([0.4, -0.5, 0.6, 0.3, 0.35, 1.4])
    cured = special.expit(-0.5 + 0.6 * data.arm + 0.3 * data.x)

    def survival(time):
        return cured + (1 - cured) * uncured(0.35 * time**1.4 * np.exp(0.4 * data.arm))

    chance = survival(data.left) - survival(data.right).where(np.isfinite(data.right), 0)
    time = data.left.clip(0.01)
    chance[exact] = (survival(time - 1e-6) - survival(time + 1e-6)) / 2e-6
    assert_allclose(model.loglikeobs(params), np.log(chance / survival(data.entry)), atol=1e-7)
    numerical = approx_fprime(params, model.loglike, centered=True)
    assert_allclose(model.score(params), numerical, 1e-6, 1e-6)
    numerical = approx_fprime(params, model.score, centered=True)
    assert_allclose(model.hessian(params), numerical, 1e-6, 1e-6)


def followed_to_the_end(cured):
    """Two arms of 40, with these numbers cured. All the others fail long before the last visit."""
    rng, rows = np.random.default_rng(2), []
    for arm, count in enumerate(cured):
        rows += [(arm, np.floor(t), np.ceil(t)) for t in 3 * rng.weibull(2, 40 - count)]
        rows += [(arm, 100, np.inf)] * count
    return pd.DataFrame(rows, columns=["arm", "left", "right"])


def binomial_deviance(share, count, n=40):
    return 2 * (stats.binom.logpmf(count, n, count / n) - stats.binom.logpmf(count, n, share))


def test_with_a_long_follow_up_the_cure_is_a_logistic_regression():
    data = followed_to_the_end([10, 20]).assign(arm=lambda d: d.arm + 5)
    res = IC(FORMULA, data, cure_formula="~ arm").fit()
    row = res.summary_frame().loc["cure_arm"]
    assert_allclose(row[["ratio", "se"]], [3, np.sqrt(1 / 10 + 1 / 30 + 2 / 20)], 1e-6)
    table = res.prob_cured({"arm": [5, 6]})
    assert_allclose(table["predicted"], [0.25, 0.5], 1e-6)
    for count, limits in zip([10, 20], table[["ci_lower", "ci_upper"]].to_numpy()):
        assert_allclose(binomial_deviance(limits, count), 3.8415, atol=0.02)
    assert res.predict_quantile({"arm": [6]}, 0.6)["predicted"].isna().all()
    assert "plateau" not in words(res)


def test_the_profile_of_the_intercept_is_that_of_the_reference_group():
    res = IC(FORMULA, followed_to_the_end([10, 20]), cure_formula="~ arm").fit()
    limits = special.expit(res.conf_int(cols="cure_Intercept", method="profile").iloc[0])
    assert_allclose(binomial_deviance(limits, 10), 3.8415, atol=0.02)


def test_nobody_cured_is_a_converged_fit_with_an_upper_limit():
    data = followed_to_the_end([0, 0])
    with pytest.warns(UserWarning, match="No row has an open right end"):
        res = IC(FORMULA, data, cure_formula="~ 1").fit()
    plain = IC(FORMULA, data, baseline="weibull").fit()
    assert res.converged and res.at_bound["cure_Intercept"] and res.bse["cure_Intercept"] == 0
    assert_allclose(res.params.drop("cure_Intercept"), plain.params, 1e-5)
    assert_allclose(res.bse.drop("cure_Intercept"), plain.bse, 1e-4)
    expected = [0, 0, -np.expm1(-3.8415 / 160)]
    assert_allclose(res.prob_cured().iloc[0].drop("se"), expected, 1e-3)
    assert res.compare_lr_test(plain) == (0, 1, 1)
    res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))
    assert "estimated at 0" in words(loaded) and f"{expected[2]:.4f}" in words(loaded)


def test_effects_on_a_cure_of_0_are_undefined():
    data = followed_to_the_end([0, 0]).assign(x=np.linspace(0, 1, 80))
    with pytest.warns(UserWarning, match="No row has an open right end"):
        res = IC(FORMULA, data, cure_formula="~ x").fit()
    row = res.summary_frame().loc["cure_x"]
    assert np.isnan(row["coef"]) and (row["ci_lower"], row["ci_upper"]) == (-np.inf, np.inf)


@pytest.mark.parametrize("cured, finding", [([0, 20], "only failures"), ([10, 40], "no failures")])
def test_a_share_of_0_or_1_in_one_group_is_an_infinite_effect(cured, finding):
    model = IC("cbind(left, right) ~ 1", followed_to_the_end(cured), cure_formula="~ arm")
    with pytest.warns(ConvergenceWarning, match=f"arm = . .* {finding}"):
        res = model.fit()
    row = res.summary_frame().loc["cure_arm"]
    deviance = sum(binomial_deviance(sum(cured) / 80, count) for count in cured)
    assert row["coef"] == np.inf and row["pvalue"] == pytest.approx(
        stats.chi2.sf(deviance, 1), 1e-3
    )
    assert "nan" not in words(res)


def test_the_ratio_against_no_cure_is_a_boundary_mixture():
    data = cured_sample(200, np.random.default_rng(1), 3.5)
    plain = IC(FORMULA, data, baseline="weibull").fit()
    res = IC(FORMULA, data, cure_formula="~ 1").fit()
    statistic = 2 * (res.llf - plain.llf)
    assert_allclose(res.compare_lr_test(plain), [statistic, stats.chi2.sf(statistic, 1) / 2, 1])
    with pytest.raises(ValueError, match="cure_formula"):
        IC(FORMULA, data, cure_formula="~ arm").fit().compare_lr_test(plain)


def test_the_note_on_a_short_follow_up_gives_the_survival_of_the_uncured():
    data = cured_sample(1000, np.random.default_rng(1), 2.0)
    res = IC(FORMULA, data, cure_formula="~ 1").fit()
    beta, _, rate, shape = res.params
    last = data[["left", "right"]].replace(np.inf, 0).max(axis=None)
    assert f"{np.exp(-rate * last**shape * np.exp(beta / 2)):.0%} of average" in words(res)


def test_a_group_with_its_own_cured_share_needs_its_own_plateau():
    """The slow arm is far from its plateau, although the average subject has long failed."""
    rng, arm = np.random.default_rng(3), np.repeat([0, 1], 300)
    day = np.ceil(10 * (rng.exponential(size=600) / 50**arm) ** 0.5)
    day[(rng.random(600) < 0.2) | (day > 10)] = np.inf
    data = pd.DataFrame({"arm": arm, "left": np.minimum(day - 1, 10), "right": day})
    res = IC(FORMULA, data, cure_formula="~ arm").fit()
    slow = np.exp(-res.params["baseline_0"] * 10 ** res.params["baseline_shape"])
    assert f"{slow:.0%} of average uncured subjects in one group" in words(res)
    assert "plateau" not in words(IC(FORMULA, data, cure_formula="~ 1").fit())


def test_the_labelled_table_counts_no_events_of_cure_which_nobody_saw():
    res = IC("cbind(left, right) ~ C(arm)", followed_to_the_end([10, 20]), cure_formula="~ C(arm)")
    table = res.fit().summary_frame(labels=True)
    assert table.index.get_level_values("outcome").tolist() == ["failure"] * 2 + ["cure"] * 2
    assert_allclose(table["subjects"], 40)
    assert_allclose(table["events"], [30, 20, np.nan, np.nan])


@pytest.mark.parametrize("baseline", ["step", "gompertz", csreg.ISpline()])
def test_a_baseline_that_can_level_off_is_refused(baseline):
    with pytest.raises(ValueError, match="cure_formula cannot go with .*(step|gompertz|spline)"):
        IC(FORMULA, DATA, cure_formula="~ 1", baseline=baseline)


def test_arrays_give_the_same_fit():
    res = csreg.IntervalCensored(
        DATA[["left", "right"]], DATA[["arm"]], exog_cure=DATA[["x"]]
    ).fit()
    same = IC(FORMULA, DATA, cure_formula="~ x").fit()
    pd.testing.assert_series_equal(res.params, same.params)
    assert_allclose(res.prob_cured([[1.0]]), same.prob_cured({"x": [1.0]}))
