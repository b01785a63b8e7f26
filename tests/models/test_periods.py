"""Effects that change with time. All the data are simulated."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime

import csreg
from tests.designs import trial

FORMULA = "cbind(left, right) ~ arm + x"
DATA = trial(300, 1)
build = csreg.IntervalCensored.from_formula


@cache
def fit():
    return build(FORMULA, DATA, varying="arm", periods=[2], baseline="weibull").fit()


def cumhaz(p, t, arm, x):
    early, late = np.minimum(t, 2) ** p[4], np.maximum(t, 2) ** p[4] - 2 ** p[4]
    by_period = early * np.exp(p[0] * (arm - 0.5)) + late * np.exp(p[1] * (arm - 0.5))
    return p[3] * np.exp(p[2] * x) * by_period


def test_the_likelihood_and_its_derivatives_with_exact_times_and_late_entry():
    data = DATA.assign(entry=0.9 * DATA["left"] * (DATA.index % 3 == 0))
    exact = (data.index % 5 == 0) & np.isfinite(data["right"])
    data.loc[exact, "left"] = data["right"]
    model = build(FORMULA, data, varying="arm", periods=[2], baseline="weibull", entry="entry")
    p = np.array([-0.4, 0.7, 0.3, 0.2, 1.3])

    def survival(t):
        return np.exp(-cumhaz(p, t, data["arm"], data["x"]))

    chance = survival(data["left"] - 1e-7 * exact) - survival(data["right"])
    expected = np.log(chance / np.where(exact, 1e-7, 1) / survival(data["entry"]))
    assert_allclose(model.loglikeobs(p), expected, atol=1e-5)
    assert_allclose(model.score(p), approx_fprime(p, model.loglike, centered=True), rtol=1e-5)
    assert_allclose(model.hessian(p), approx_fprime(p, model.score, centered=True), atol=1e-4)


def test_where_each_cut_is_a_visit_it_is_a_row_for_each_gap():
    data = DATA.assign(left=np.floor(DATA["left"]), right=np.ceil(DATA["right"]))
    data = data[~((data["left"] < 2) & (data["right"] > 2) & np.isfinite(data["right"]))]
    spline, centred = csreg.ISpline(2, [3], bounds=(0, 9)), data["arm"] - data["arm"].mean()
    res = build(FORMULA, data, varying="arm", periods=[2], baseline=spline).fit()
    later = data["left"] >= 2
    first = data.assign(entry=0, early=centred, late=0, left=data["left"].clip(upper=2))
    first.loc[later, "right"] = np.inf
    second = data.assign(entry=2, early=0, late=centred)[later]
    gaps = build(
        "cbind(left, right) ~ early + late + x",
        pd.concat([first, second]),
        entry="entry",
        baseline=spline,
    ).fit()
    assert_allclose(res.params, gaps.params, rtol=1e-5)


def test_what_follows_the_fit_has_the_periods():
    res, new, times = fit(), {"arm": [0, 1], "x": [0.5, 0.5]}, np.array([1.0, 2.0, 6.0])
    p = res.params.to_numpy()
    expected = cumhaz(p, times, np.array([[0], [1]]), 0.5)
    assert_allclose(res.predict(new, times, "cumhaz"), expected)
    assert np.diff(np.sign(expected[1] - expected[0])).any()  # The curves cross.
    slopes = (expected - cumhaz(p, times - 1e-7, np.array([[0], [1]]), 0.5)) / 1e-7
    assert_allclose(res.predict(new, times, "hazard"), slopes, rtol=1e-5)
    area = integrate.quad(lambda t: np.exp(-cumhaz(p, t, 1, 0.5)), 0, 5, points=[2])[0]
    assert res.predict(new, 5, "rmst").iloc[1, 0] == pytest.approx(area)
    assert_allclose(res.baseline_cumhaz(times)["predicted"], p[3] * times ** p[4])
    drawn = res.plot_survival(new, times, bands=False).axes[0].lines[1].get_ydata()
    assert_allclose(drawn, np.exp(-expected[1]))
    ends = (np.exp(-cumhaz(p, DATA[end], DATA["arm"], DATA["x"])) for end in ("left", "right"))
    assert_allclose(res.resid_probability, 1 - sum(ends), atol=1e-10)
    drawn = pd.concat([res.simulate(seed, visits=[2, 5]) for seed in range(20)])
    early = (drawn["right"] == 2).groupby(DATA["arm"][drawn.index]).mean()
    means = (1 - np.exp(-cumhaz(p, 2.0, DATA["arm"], DATA["x"]))).groupby(DATA["arm"]).mean()
    assert_allclose(early, means, atol=0.03)
    res.save(file := io.BytesIO())
    file.seek(0)
    assert_allclose(csreg.load(file).predict(new, times, "cumhaz"), expected)


def test_a_factor_any_reference_level_and_arrays():
    fits = [
        build(f"cbind(left, right) ~ {term} + x", DATA, varying="site").fit()
        for term in ("site", "C(site, Treatment('c'))")
    ]
    assert fits[0].llf == pytest.approx(fits[1].llf)
    assert list(fits[0].params.index[2:4]) == ["site[T.b]:period_3", "site[T.c]:period_1"]
    assert (
        fits[0].summary_frame(labels=True).loc[("site:period_2", "b"), "coef"]
        == fits[0].params.iloc[1]
    )
    arrays = csreg.IntervalCensored(
        DATA[["left", "right"]], DATA[["arm", "x"]], varying="arm", periods=[2], baseline="weibull"
    ).fit()
    assert_allclose(arrays.predict([[1, 0.5]], 3), fit().predict({"arm": [1], "x": [0.5]}, 3))


def test_the_summary_tests_the_ratio_and_a_proportional_fit_is_questioned():
    res = fit()
    statistic = res.wald_test([1, -1, 0, 0, 0]).statistic
    assert f"{statistic:.2f}" in str(res.summary()) and "after 2" in str(res.summary())
    assert "varying='arm'" in build(FORMULA, DATA).fit().summary().extra_txt
    assert "varying" not in build(FORMULA, DATA, r=1).fit().summary().extra_txt
    assert "varying" not in build(FORMULA, trial(300, 1, (1, 1))).fit().summary().extra_txt


@pytest.mark.parametrize(
    "options, message",
    [
        ({"varying": "age"}, "must name terms"),
        ({"periods": 2}, "periods is for"),
        ({"varying": "arm", "periods": [2, 99]}, "No row bears"),
        ({"varying": "arm", "periods": [3, 2]}, "rising order"),
        ({"varying": "arm", "baseline": "step"}, "does not cover varying"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        build(FORMULA, DATA, **options)


def test_a_group_without_rows_or_without_failures_in_a_period():
    options = {"varying": "arm", "periods": [2], "baseline": "weibull"}
    last = DATA["right"].where(np.isfinite(DATA["right"]), DATA["left"])
    with pytest.raises(ValueError, match="No row of one of the varying term's groups"):
        build(FORMULA, DATA[(DATA["arm"] == 0) | (last < 2)], **options)
    late = build(FORMULA, DATA[(DATA["arm"] == 0) | (DATA["left"] > 2)], **options).fit()
    assert "no failure in period_1" in late.summary().extra_txt
    assert "no failure" not in fit().summary().extra_txt
