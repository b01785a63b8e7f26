"""The lognormal, log-logistic, gamma and generalised gamma, against scipy's distributions."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.discrete.discrete_model import Probit
from statsmodels.tools.numdiff import approx_fprime
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests.designs import log_gamma_times

LAWS = ["lognormal", "loglogistic", "gamma", "gengamma"]
FORMULA = "cbind(left, right) ~ x1"


def sample(n=200, q=0.6, sigma=0.6):
    """One row in five is an exact time."""
    data = log_gamma_times(n, 1, q, sigma)
    data.loc[::5, "left"] = data.loc[::5, "right"] = data["time"]
    return data


def fit(law, data=None, model=csreg.IntervalCensored, **options):
    data = sample() if data is None else data
    return model.from_formula(FORMULA, data, baseline=law, **options).fit()


def table_of(res, title):
    """A table of the summary, with a row of numbers for each name."""
    text = str(res.summary()).split(title)[1].split("\n====")[0]
    rows = [line.split() for line in text.splitlines() if re.match(r"\w+ +-?\d", line)]
    return {row[0]: np.array(row[1:], dtype=float) for row in rows}


def scipys(law, params, x1):
    k = params["baseline_shape"]
    scale = (params["baseline_0"] * np.exp(params["x1"] * x1)) ** (-1 / k)
    if law == "lognormal":
        return stats.lognorm(1 / k, scale=scale)
    if law == "loglogistic":
        return stats.fisk(k, scale=scale)
    if law == "gamma":
        return stats.gamma(k**2, scale=scale / k**2)
    q = params["gengamma_q"]
    return stats.gengamma(q**-2, q * k, scale=scale * (q * q) ** (1 / (q * k)))


@pytest.mark.parametrize("law, q", [*((law, 0.6) for law in LAWS), ("gengamma", -0.8)])
def test_the_likelihood_its_derivatives_and_the_predictions(law, q):
    data = sample(q=q).assign(entry=np.arange(200) % 2 * 0.5).query("left >= entry")
    res = fit(law, data, entry="entry")

    def loglike(values):
        own = scipys(law, pd.Series(values, res.params.index), data["x1"])
        chance = own.sf(data["left"]) - own.sf(data["right"])
        exact = data["left"] == data["right"]
        return np.log(np.where(exact, own.pdf(data["time"]), chance) / own.sf(data["entry"])).sum()

    point = 1.1 * res.params.to_numpy()
    assert res.llf == pytest.approx(loglike(res.params.to_numpy()), abs=1e-8)
    assert_allclose(
        res.model.score(point), approx_fprime(point, loglike, 1e-6, centered=True), 1e-6
    )
    numerical = approx_fprime(point, res.model.score, 1e-6, centered=True)
    assert_allclose(res.model.hessian(point), numerical, 1e-6)
    own, new, times = scipys(law, res.params, 1), {"x1": [1]}, np.array([0.1, 2, 30])
    assert_allclose(res.predict(new, times, "hazard").iloc[0], own.pdf(times) / own.sf(times), 1e-7)
    quantiles = res.predict_quantile(new, [0.01, 0.5], method="wald")["predicted"]
    assert_allclose(quantiles, own.ppf([0.01, 0.5]), 1e-6)
    assert res.predict(new, np.inf, "rmst").iloc[0, 0] == pytest.approx(own.mean(), rel=1e-4)


@pytest.mark.parametrize("shape", [0.05, 75, 1000])
def test_a_gamma_of_exact_times_is_scipys_fit(shape):
    times = np.random.default_rng(1).gamma(shape, 3, 300)
    res = csreg.IntervalCensored(np.c_[times, times], baseline="gamma").fit()
    expected, _, scale = stats.gamma.fit(times, floc=0)
    table = table_of(res, "Gamma law")
    assert res.params["baseline_shape"] ** 2 == pytest.approx(expected, rel=1e-6)
    assert [table["shape"][0], table["scale"][0]] == pytest.approx([expected, scale], rel=1e-3)
    assert res.predict({}, 0.0, "hazard").iloc[0, 0] == (np.inf if shape < 1 else 0)


def test_mu_and_sigma_are_those_of_the_log_times_however_far_from_zero():
    logs = np.random.default_rng(1).normal(7.6, 0.005, 100)
    with pytest.warns(UserWarning, match="floating-point"):
        res = csreg.IntervalCensored(np.exp(np.c_[logs, logs]), baseline="lognormal").fit()
    table, sd = table_of(res, "Lognormal law"), logs.std()
    assert table["mu"][:2] == pytest.approx([logs.mean(), sd / 10], rel=1e-3)
    assert table["sigma"][:2] == pytest.approx([sd, sd / np.sqrt(200)], rel=1e-3)


@pytest.mark.parametrize(
    "law, link", [("lognormal", {"link": "probit"}), ("loglogistic", {"r": 1})]
)
def test_the_old_spelling_is_the_same_fit_and_has_the_same_tables(law, link):
    named, spelled = fit(law), fit("weibull", **link)
    assert named.params.equals(spelled.params)
    assert "Weibull" not in str(named.summary())
    for title in ("Time ratios", " law at x = 0"):
        assert str(table_of(named, title)) == str(table_of(spelled, title)) != "{}"
    assert named.summary_frame()["ratio"].notna().all() == (law == "loglogistic")


def test_select_ranks_the_laws_and_ratios_test_those_inside_another():
    fits = {law: fit(law) for law in [*LAWS, "weibull", "exponential"]}
    table = fits["lognormal"].model.select(baseline=list(fits)).table.set_index("baseline")
    assert table["llf"].to_dict() == pytest.approx({law: own.llf for law, own in fits.items()})
    nested = {("gengamma", law): 1 for law in ("weibull", "lognormal", "gamma")}
    nested |= {("gengamma", "exponential"): 2, ("gamma", "exponential"): 1}
    for (large, small), df in nested.items():
        statistic = 2 * (fits[large].llf - fits[small].llf)
        expected = statistic, stats.chi2.sf(statistic, df), df
        assert fits[large].compare_lr_test(fits[small]) == pytest.approx(expected)
    for large, small in [("gengamma", "loglogistic"), ("lognormal", "exponential")]:
        with pytest.raises(ValueError, match="another law"):
            fits[large].compare_lr_test(fits[small])


def test_a_q_that_runs_away_is_a_failed_fit():
    """Uniform times end at a threshold, as the law does at an infinite Q."""
    times = np.arange(1, 41.0)
    model = csreg.IntervalCensored(np.c_[times, times], baseline="gengamma")
    with pytest.warns(Warning) as caught:
        res = model.fit()
    assert caught[0].category is ConvergenceWarning
    assert "gengamma_q runs to infinity" in str(caught[0].message) and not res.converged
    table = model.select(baseline=["gengamma", "weibull"]).table
    assert table["baseline"][0] == "weibull" and "Q runs" in table["reason"][1]


@pytest.mark.parametrize("frailty", ["gamma", "lognormal"])
def test_lognormal_times_with_a_frailty_against_an_integral(frailty):
    data = sample(60).assign(group=np.arange(60) // 6)
    model = csreg.IntervalCensoredFrailty.from_formula(
        FORMULA, data, groups="group", baseline="lognormal", frailty=frailty
    )
    params = pd.Series([-0.5, 1.5, 0.2, 1.7], model.data.param_names)
    u = np.linspace(-60, 12, 3001)[:, None]
    prior = stats.loggamma(1 / 1.5, np.log(1.5)) if frailty == "gamma" else stats.norm(0, 1.5**0.5)

    def mean(values):
        return integrate.trapezoid(values * prior.pdf(u), u, axis=0)

    own = scipys("lognormal", dict(params) | {"baseline_0": 0.2 * np.exp(u)}, data["x1"].to_numpy())
    exact = data["left"] == data["right"]
    rows = np.where(exact, own.pdf(data["time"]), own.sf(data["left"]) - own.sf(data["right"]))
    expected = np.log(mean(rows.reshape(-1, 10, 6).prod(axis=2))).sum()
    assert model.loglike(params) == pytest.approx(expected, abs=1e-7)
    with pytest.warns(Warning):
        there = model.fit(params, maxiter=0)
    assert_allclose(there.predict(data, 3.0).iloc[:, 0], mean(own.sf(3.0)), atol=1e-7)


def test_those_who_pass_time_zero():
    data = sample()
    data.loc[:19, ["left", "right"]] = 0
    model = csreg.InstantaneousFailure
    with pytest.raises(ValueError, match="others alone by csreg.IntervalCensored"):
        fit("lognormal", data, model)
    assert "others alone" in fit("weibull", data, model, link="probit").summary().extra_txt
    res = fit("loglogistic", data, model)
    median = table_of(res, "Log-logistic law")["scale"][0]
    at_zero, at_median = res.predict({"x1": [0]}, [0, median]).iloc[0]
    assert at_median / at_zero == pytest.approx(0.5, abs=1e-3)


def test_profile_limits_of_a_time_ratio_agree_with_its_test_where_walds_do_not():
    x, seen = np.repeat([0, 1], 80), np.tile(np.repeat([1, 1.5], 40), 2)
    failed = np.ravel(np.arange(40) < np.array([[12], [21], [19], [28]]))
    data = {"x": x, "seen": seen, "failed": 1 * failed}
    res = csreg.CurrentStatus.from_formula("cbind(seen, failed) ~ x", data, baseline="lognormal")
    res = res.fit()
    with pytest.warns(UserWarning, match="method='profile'"):
        assert res.time_ratios().loc["x", "ci_upper"] > 1 and res.pvalues["x"] < 0.05
    assert "method='profile'" in res.summary().extra_txt
    limits = res.time_ratios(method="profile").loc["x", "ci_lower":]
    assert limits["ci_upper"] < 1
    for limit in limits:  # With the ratio held, this is a probit regression on one column.
        design = np.c_[np.ones(160), np.log(seen / limit**x)]
        refit = Probit(data["failed"], design).fit(disp=False)
        assert 2 * (res.llf - refit.llf) == pytest.approx(3.8415, abs=0.01)
    assert f"{limits['ci_upper']:.4f}" in str(res.summary(method="profile"))


def test_a_time_ratio_has_no_limit_on_the_side_that_a_shape_of_0_allows():
    """A shape of 0 costs a deviance of 1.0, and then any speeding up fits. No effect costs 17."""
    data = {"x": [0, 0, 1, 1], "seen": [1, 1.5] * 2, "failed": [12, 15, 25, 28], "n": [40] * 4}
    formula, options = "cbind(seen, failed) ~ x", {"baseline": "lognormal", "trials": "n"}
    res = csreg.CurrentStatus.from_formula(formula, data, **options).fit()
    low, high = res.time_ratios(method="profile").loc["x", "ci_lower":]
    assert low == 0 and res.time_ratios(method="wald").loc["x", "time_ratio"] < high < 1


def test_a_quantile_is_sought_from_an_end_of_q_where_the_first_step_fails():
    """The limit is from the likelihood written out, with Q held within 10 of 0."""
    rng, x = np.random.default_rng(19), np.arange(80) % 2
    rng.choice(4)
    times = np.exp(2 - 0.6 * x + 0.7 * np.log(rng.gamma(2, 0.5, 80)))
    rng.normal(size=80)
    seen = rng.choice([2.0, 4, 8], 80)
    data = {"x": x, "seen": seen, "failed": 1 * (times <= seen)}
    res = csreg.CurrentStatus.from_formula("cbind(seen, failed) ~ x", data, baseline="gengamma")
    limit = res.fit().predict_quantile({"x": [0]}, 0.05)["ci_upper"].item()
    assert limit == pytest.approx(3.7615, abs=0.003)


def test_where_q_may_be_infinite_so_may_the_effects():
    res = fit("gengamma", log_gamma_times(200, 3, 0.6, statuses=True))
    limits = res.conf_int(method="profile")
    assert np.isinf(limits.loc["gengamma_q"]).any() and "infinite Q" in res.summary().extra_txt
    assert limits.loc["x1", 0] == -np.inf and limits.loc["baseline_shape", 1] == np.inf


@pytest.mark.parametrize("law", ["weibull", "lognormal"])
def test_an_empty_reference_group_has_no_scale(law):
    data = sample()
    data.loc[data["x1"] == 0, ["left", "right"]] = [5, np.inf]
    with pytest.warns(ConvergenceWarning):
        assert re.search(r"\n(mu +infinite|scale +0 or inf)", str(fit(law, data).summary()))
