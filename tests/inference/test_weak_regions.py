"""Maxima and limits where the data say little, against likelihoods written out. All simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from csreg.results.prediction import quantiles

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CUT_OFF = stats.chi2.ppf(0.95, 1)
statuses = csreg.CurrentStatus.from_formula


def short_follow_up(seed, n=200):
    """Three in ten are cured, and the last visit comes before the curve levels off."""
    rng = np.random.default_rng(seed)
    x, t = rng.integers(2, size=n), rng.uniform(0.05, 2, n)
    onset = (rng.exponential(size=n) / np.exp(0.5 * x)) ** (1 / 1.5)
    return pd.DataFrame({"x": x, "t": t, "s": 1 * ((rng.random(n) >= 0.3) & (onset < t))})


def cure_fit(data):
    return statuses("cbind(t, s) ~ x", data, cure_formula="~ x").fit()


def least_deviance(res, data, effect=None, share=None):
    """The cure model's deviance from many starts, with the effect or the share at x = 0 held."""
    x, t, s = (data[name].to_numpy() for name in "xts")

    def deviance(p):
        logits = np.where(x, p[3], p[2] if share is None else special.logit(share))
        rate = p[0] + x * (p[4] if effect is None else effect)
        with np.errstate(all="ignore"):
            cdf = special.expit(-logits) * -np.expm1(-np.exp(rate) * t ** np.exp(p[1]))
            return np.nan_to_num(2 * (res.llf - np.log(np.where(s, cdf, 1 - cdf)).sum()), nan=1e9)

    starts = [[0, 0.4, first, second, 0] for first in (-4, 0) for second in (-4, 0)]
    return min(optimize.minimize(deviance, start, method="L-BFGS-B").fun for start in starts)


@pytest.mark.parametrize("seed", [1, 4])
def test_the_limits_of_an_effect_beside_a_cure_have_the_cut_off(seed):
    data = short_follow_up(seed)
    res = cure_fit(data)
    for limit in res.conf_int(cols="x", method="profile").iloc[0]:
        assert least_deviance(res, data, effect=limit) == pytest.approx(CUT_OFF, abs=0.05)


def test_a_band_and_a_quantile_allow_for_every_share_that_fits():
    data = short_follow_up(4)
    res, new = cure_fit(data), {"x": [0]}
    share = optimize.brentq(lambda p: least_deviance(res, data, share=p) - CUT_OFF, 0.3, 0.7)
    assert res.prob_cured(new)["ci_upper"].item() == pytest.approx(share, abs=0.005)
    assert res.get_prediction(new, 20).conf_int()[0, 1] > share - 0.005
    assert res.predict_quantile(new, 1.01 - share)["ci_upper"].item() == np.inf


def test_a_rival_maximum_is_named_with_both_values():
    data = short_follow_up(37)
    res = cure_fit(data)
    notes = " ".join(res.summary().extra_txt.split())
    loss, name, value = re.search(
        r"only (\S+) lower.*? There (\S+) is (\S+) and not", notes
    ).groups()
    assert name == "x" and abs(float(value) - res.params["x"]) > res.bse["x"]
    assert least_deviance(res, data, effect=float(value)) == pytest.approx(
        2 * float(loss), abs=0.02
    )


def test_a_profile_says_how_to_reach_a_higher_maximum():
    best = cure_fit(short_follow_up(37))
    fitted = best._fitted
    local = best.model.fit(fitted.family.scaling.outward(fitted.estimate.rivals[-1]))
    assert local.llf < best.llf - 0.01
    with pytest.warns(ConvergenceWarning, match="start_params") as caught:
        local.conf_int(cols="x", method="profile")
    start = re.search(r"start_params=\[(.*)\]", str(caught[-1].message))[1].split(",")
    assert best.model.fit(list(map(float, start))).llf == pytest.approx(best.llf, abs=1e-4)


def test_wald_limits_of_a_quantile_take_a_bounded_number_of_turns(monkeypatch):
    rng = np.random.default_rng(3)
    c, x = rng.uniform(1, 3, 100), rng.integers(0, 2, 100)
    data = {"c": c, "x": x, "d": 1 * (rng.weibull(0.6, 100) < c)}
    res = statuses("cbind(c, d) ~ x", data, baseline="weibull").fit()
    turns, geomspace = iter(range(50)), np.geomspace
    monkeypatch.setattr(
        quantiles.np, "geomspace", lambda *own, **rest: (next(turns), geomspace(*own, **rest))[1]
    )
    table = res.predict_quantile({"x": [0, 1]}, method="wald")
    assert (table["ci_lower"] <= table["predicted"]).all()


def test_a_gompertz_fit_after_late_entry_ignores_the_origin_of_time():
    rng = np.random.default_rng(3)
    x = np.arange(300) % 2
    time = 3 * rng.weibull(0.8, 300) / np.exp(0.6 * x)
    left = np.minimum(np.floor(2 * time) / 2, 4)
    right = np.where(time > 4, np.inf, left + 0.5)
    found = []
    for origin in (0.0, 2015.0):
        data = {"l": origin + left, "r": origin + right, "x": x, "e": origin + 0 * x}
        model = csreg.IntervalCensored.from_formula
        res = model("cbind(l, r) ~ x", data, baseline="gompertz", entry="e").fit()
        band = res.get_prediction({"x": [1]}, origin + 2, given=origin).summary_frame()
        found.append([res.llf, res.params["x"], res.params["baseline_shape"], *band.iloc[0]])
    assert found[0][2] < 0 and found[1] == pytest.approx(found[0], abs=1e-4)


@pytest.fixture(scope="module")
def empty():
    """Nobody fails in the group "a"."""
    rng = np.random.default_rng(0)
    g, t = np.repeat(list("abc"), 60), rng.uniform(0.5, 4, 180)
    return pd.DataFrame({"g": g, "t": t, "s": (g != "a") * (2 * rng.weibull(1.5, 180) < t)})


def weibull(data, terms="g"):
    return statuses(f"cbind(t, s) ~ {terms}", data, baseline="weibull").fit()


def test_a_fit_on_a_ridge_is_ranked_and_tested(empty):
    res, rest = weibull(empty), weibull(empty[60:])
    assert res.mle_retvals["status"] == "ridge" and res.llf == pytest.approx(rest.llf)
    assert csreg.compare({"g": res, "1": weibull(empty, "1")}).loc["g", "weight_aic"] > 0.99
    assert res.model.select(baseline=["weibull", "exponential"]).table["aic"].min() <= res.aic
    assert 0 < res.test_fit(seed=1).loc["GLOBAL", "pvalue"] <= 1
    with pytest.warns(UserWarning, match="lost its power"):
        statistic = res.wald_test_terms().table.loc["g", "statistic"]
    assert statistic == pytest.approx(rest.tvalues.iloc[0] ** 2, rel=1e-3)


def test_what_is_infinite_on_a_ridge_is_inf_and_the_rest_keeps_its_limits(empty):
    res, new = weibull(empty), {"g": ["a"]}
    mean = res.get_prediction(new, np.inf, "rmst").summary_frame().iloc[0]
    assert mean["predicted"] == mean["ci_upper"] == np.inf and 4 < mean["ci_lower"] < 100
    assert res.predict_quantile(new)["predicted"].item() == np.inf
    limit = res.time_ratios().loc["g[T.b]", "ci_upper"]
    b, c = (empty["g"] == level for level in "bc")

    def deviance(p):  # The times of group "b" are held at that multiple of those of "a".
        scales = np.exp(np.select([b, c], p[:2], p[0] - np.log(limit)))
        survival = np.exp(-((empty["t"] / scales) ** np.exp(p[2])))
        return 2 * (res.llf - np.log(np.where(empty["s"], 1 - survival, survival)).sum())

    assert optimize.minimize(deviance, [0.7, 0.7, 0.4]).fun == pytest.approx(CUT_OFF, abs=0.01)


def test_the_note_says_in_which_group_nobody_is_cured():
    rng = np.random.default_rng(7)
    x, t = np.arange(300) % 2, rng.uniform(0.1, 3, 300)
    data = {"x": x, "t": t, "s": 1 * ((rng.weibull(1.5, 300) < t) & (rng.random(300) > 0.5 * x))}
    with pytest.warns(ConvergenceWarning, match="Nobody in the group x = 0 .* is cured"):
        cure_fit(data)


def test_a_failed_fit_says_that_its_band_is_walds():
    res = statuses("cbind(t, s) ~ x", short_follow_up(1), baseline="weibull").fit(maxiter=1)
    with pytest.warns(ConvergenceWarning, match="limits are Wald's"):
        assert res.get_prediction({"x": [0]}, 1).method == "wald"


def test_a_band_reaches_the_points_on_the_way_to_a_step():
    rng = np.random.default_rng(1)
    x, t = np.arange(100) % 2, rng.uniform(0.1, 1.5, 100)
    uncured = rng.random(100) > special.expit(-0.5 + 0.5 * x)
    s = uncured & ((rng.exponential(size=100) / np.exp(0.5 * x)) ** (1 / 1.5) < t)
    res = cure_fit(pd.DataFrame({"x": x, "t": t, "s": 1 * s}))

    def cdf(p, t=t, x=x):
        return special.expit(-p[1] - p[2] * x) * -np.expm1(-np.exp(p[3] + p[0] * x) * t ** p[4])

    def slack(p):
        return np.log(np.where(s, cdf(p), 1 - cdf(p))).sum() - res.llf + CUT_OFF / 2

    furthest = optimize.minimize(
        lambda p: -cdf(p, 0.7, 0), [2, 0.2, 0.5, 2.5, 3], constraints={"type": "ineq", "fun": slack}
    )
    band = res.get_prediction({"x": [0]}, 0.7, "cdf").summary_frame()
    assert band["ci_upper"].item() == pytest.approx(-furthest.fun, abs=0.003)
