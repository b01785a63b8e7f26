"""Weibull and Gompertz baselines, and the probit link. The data are simulated, but for diabetes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests import designs, oracles
from tests.designs import DESIGNS

SHAPED = pytest.mark.parametrize("baseline", ["weibull", "gompertz"])
MULTIPLICATIVE = pytest.mark.parametrize(
    "design", [DESIGNS[name] for name in designs.MULTIPLICATIVE], ids=designs.MULTIPLICATIVE
)
LINKS = {
    "cloglog": ({}, sm.families.links.CLogLog()),
    "logit": ({"r": 1}, sm.families.links.Logit()),
    "probit": ({"link": "probit"}, sm.families.links.Probit()),
}


def fit(design, data, baseline, right="x1 + x2", **options):
    return design.build(
        data, right, baseline=baseline, **{"smoothing": 0} if design.options else {}, **options
    ).fit()


@pytest.mark.parametrize(("options", "link"), LINKS.values(), ids=list(LINKS))
def test_weibull_statuses_are_a_glm_in_log_time(options, link):
    data = designs.statuses(400, 1)
    res = fit(DESIGNS["CurrentStatus"], data, "weibull", **options)
    family = sm.families.Binomial(link)
    glm = sm.GLM.from_formula("d ~ x1 + x2 + np.log(c)", data, family=family).fit(method="newton")
    names = ["x1", "x2", "baseline_shape"]
    assert_allclose(res.params[names], glm.params[1:], 1e-5)
    assert_allclose(res.bse[names], glm.bse[1:], 1e-4)
    assert_allclose(
        [res.llf, np.log(res.params["baseline_0"])], [glm.llf, glm.params.iloc[0]], 1e-6
    )
    new = data[:3].assign(c=500.0)  # past the data
    assert_allclose(res.predict(new, 500, "cdf")[500], glm.predict(new), 1e-5)
    ratios = res.time_ratios(0.1)
    slopes = oracles.jacobian(lambda p: -p[1:3] / p[3], glm.params)
    se = np.sqrt(np.diag(slopes @ glm.cov_params().to_numpy() @ slopes.T))
    assert_allclose(ratios[["coef", "se"]].T, [-glm.params[1:3] / glm.params.iloc[3], se], 1e-4)
    assert_allclose(ratios["ci_upper"], np.exp(ratios["coef"] + 1.644854 * se), 1e-4)
    assert res.summary_frame()["ratio"].isna().all() == ("link" in options)


@SHAPED
@pytest.mark.parametrize("options", [{}, {"r": 0.7}, {"link": "probit"}], ids=str)
@pytest.mark.parametrize("name", ["IntervalCensored", "InstantaneousFailure"])
def test_the_likelihood_written_out(name, options, baseline):
    design, mass = DESIGNS[name], name == "InstantaneousFailure"
    data = designs.varied(design.draw(200, 1))
    if not mass:  # an entry that owes nothing to the outcome
        data["e"] = np.random.default_rng(0).uniform(0, 0.1, len(data))
        data = data[data["left"].mask(data["left"] == 0, data["right"]) > data["e"]]
    more = {"strata": "g", "offset": "o", "freq_weights": "w"} | ({} if mass else {"entry": "e"})
    res = fit(design, data, baseline, **options, **more)
    params = res.params * 1.05
    a, k = (params[data["g"] + f"_baseline_{key}"].to_numpy() for key in ("0", "shape"))
    alpha = params[data["g"] + "_cumhaz_at_zero"].to_numpy() if mass else 0
    risk = np.exp(data[["x1", "x2"]] @ params[:2] + data["o"])

    @np.errstate(all="ignore")
    def survival(t):
        h = (alpha + a * (t**k if baseline == "weibull" else np.expm1(k * t) / k)) * risk
        s = (
            stats.norm.sf(np.log(h))
            if "link" in options
            else oracles.survival(h, options.get("r", 0))
        )
        return np.where(np.isinf(t), 0, s)

    entry, right = 0 * data["e"] if mass else data["e"], data["right"]
    left = np.maximum(data["left"], entry)
    with np.errstate(all="ignore"):
        density = (survival(right * (1 - 1e-5)) - survival(right * (1 + 1e-5))) / (2e-5 * right)
    rows = np.select(
        [right == 0, left == right],
        [1 - survival(right), density],
        survival(left) - survival(right),
    )
    expected = data["w"] @ np.log(rows / (1 if mass else survival(entry)))
    assert res.converged and res.model.loglike(params) == pytest.approx(expected, 1e-8)
    assert_allclose(
        res.model.hessian(params), oracles.jacobian(res.model.score, params, 1e-7), 1e-4, 1e-2
    )
    assert np.isfinite(res.test_proportional()["pvalue"]).all()


@SHAPED
@MULTIPLICATIVE
@pytest.mark.full_in("IllnessDeath", "Frailty-gompertz")
def test_every_model_has_its_derivatives_and_all_that_follows_a_fit(design, data, baseline):
    res = fit(design, data, baseline)
    model, at = res.model, res.params.to_numpy() + 0.01
    assert_allclose(model.score_obs(at), oracles.jacobian(model.loglikeobs, at, 1e-6), 1e-4, 1e-4)
    assert_allclose(model.hessian(at), oracles.jacobian(model.score, at, 1e-6), 1e-4, 1e-3)
    shape, null = res.params.filter(like="shape"), fit(design, data, "exponential")
    assert res.compare_lr_test(null)[::2] == pytest.approx((2 * (res.llf - null.llf), len(shape)))
    if baseline == "weibull":  # k = 1 is the exponential model
        assert model.loglike(null.params.reindex(res.params.index, fill_value=1)) == pytest.approx(
            null.llf
        )
    name = shape.index[0]
    assert_allclose(
        res.conf_int(cols=name, method="profile"), res.conf_int(cols=name), atol=res.bse[name]
    )
    times = np.array([0.5, 1.5, 100.0])
    slope = oracles.jacobian(lambda h: res.predict(data[:2], times + h, "cumhaz").to_numpy(), [0.0])
    assert_allclose(res.predict(data[:2], times, "hazard"), slope[..., 0], 1e-4, 1e-8)
    k, a = shape.iloc[0], res.params[name.replace("shape", "0")]
    expected = a * (times**k if baseline == "weibull" else np.expm1(k * times) / k)
    assert_allclose(res.baseline_cumhaz(times)["predicted"].iloc[:3], expected)
    again = pickle.loads(pickle.dumps(res))
    assert str(again.summary()) == str(res.summary()) and name in str(res.summary())
    assert np.isfinite(res.resid_martingale).all(axis=None) and res.plot_survival().axes[0].lines
    assert len(res.simulate(1, **{"visits": [1, 50]} if "left" in data else {})) == len(data)
    with pytest.raises(ValueError, match="'em'"):
        model.fit(method="em")


def test_lognormal_exact_times_are_least_squares():
    rng = np.random.default_rng(1)
    x = rng.normal(size=100)
    t = np.exp(3 + 0.4 * x + 0.5 * rng.normal(size=100))
    res = csreg.IntervalCensored(np.c_[t, t], x, baseline="weibull", link="probit").fit()
    ols = sm.OLS(np.log(t), sm.add_constant(x)).fit()
    assert res.time_ratios()["coef"].item() == pytest.approx(ols.params[1])
    assert res.params["baseline_shape"] == pytest.approx((ols.ssr / 100) ** -0.5)
    assert res.predict_quantile([0.0])["predicted"].item() == pytest.approx(np.exp(ols.params[0]))
    line = next(row for row in str(res.summary()).splitlines() if row.startswith("baseline_shape"))
    k, se, low, high = map(float, line.split()[1:])
    assert_allclose([low, high], k * np.exp(np.array([-1.96, 1.96]) * se / k), 1e-3)


@pytest.mark.parametrize(("shape", "scale"), [(0.2, 1.0), (40, 280.0), (1.5, 3e8), (8, 1e-4)])
def test_extreme_shapes_and_units(shape, scale):
    t = scale * np.random.default_rng(1).weibull(shape, 300)
    res = csreg.IntervalCensored(np.c_[t, t], baseline="weibull").fit()
    u = t / scale

    def score(k):
        return 1 / k + np.log(u).mean() - np.average(np.log(u), weights=u**k)

    k = optimize.brentq(score, shape / 2, shape * 2)
    assert res.converged and res.params["baseline_shape"] == pytest.approx(k, 1e-6)
    median = scale * (np.log(2) * np.mean(u**k)) ** (1 / k)
    assert res.predict_quantile(np.zeros((1, 0)))["predicted"].item() == pytest.approx(median, 1e-5)


@pytest.mark.parametrize("k", [-1.0, 0.0, 2.0])
def test_a_gompertz_shape_of_either_sign(k):
    rng = np.random.default_rng(1)
    c = rng.uniform(0, 4 if k < 2 else 2, 3000)
    d = rng.exponential(size=3000) < 0.4 * (np.expm1(k * c) / k if k else c)
    res = csreg.CurrentStatus(np.c_[c, d], baseline="gompertz").fit()
    assert res.converged and (np.abs(res.params - [0.4, k]) < 3 * res.bse).all()
    # With k = -1 only 1 - exp(-0.4) ever fail.
    assert np.isnan(res.predict_quantile(np.zeros((1, 0)))["predicted"].item()) == (k < 0)


@SHAPED
def test_shapes_that_the_data_cannot_give(baseline):
    with pytest.raises(ValueError, match="One distinct time.*exponential"):
        csreg.CurrentStatus(np.c_[np.ones(20), np.arange(20) % 2], baseline=baseline)
    times = np.arange(1.0, 41)
    with pytest.warns(UserWarning) as caught:
        res = csreg.CurrentStatus(np.c_[times, times > 12], baseline=baseline).fit()
    assert not res.converged and ConvergenceWarning in [w.category for w in caught]
    data = designs.statuses(200, 1)
    data.loc[data["x2"] == 1, "d"] = 0
    with pytest.warns(UserWarning, match="no failures"):
        res = fit(DESIGNS["CurrentStatus"], data, baseline, "x1", strata="x2")
    oracles.assert_same_fit(
        res, fit(DESIGNS["CurrentStatus"], data[data["x2"] == 0], baseline, "x1")
    )


def test_a_weibull_shape_of_zero_has_a_note():
    times = np.arange(1.0, 61)
    res = csreg.CurrentStatus(
        np.c_[times, times % np.where(times < 30, 2, 5) == 0], baseline="weibull"
    ).fit()
    assert res.params["baseline_shape"] == 0 and "Check the times" in " ".join(
        str(res.summary()).split()
    )


def test_selection_and_what_is_refused():
    data, design = csreg.datasets.load_diabetes(), DESIGNS["IntervalCensored"]
    found = design.build(data, "gender").select(
        baseline=["exponential", "weibull", "gompertz"], r=[0, 1]
    )
    assert found.table["converged"].all() and found.table["baseline"][0] == "weibull"
    for options, message in [
        ({"baseline": "log-logistic"}, "'loglogistic'"),
        ({"link": "probit", "r": 1}, "excludes r"),
        ({"link": "logit"}, "r=1 for the logit"),
        ({"baseline": "weibull", "smoothing": 1}, "Use an ISpline"),
    ]:
        with pytest.raises(ValueError, match=message):
            design.build(data, "gender", **options)
    with pytest.raises(ValueError, match="cannot represent t"):
        DESIGNS["AdditiveHazardsFrailty"].build(designs.additive(50, 1), baseline="weibull")
    with pytest.raises(ValueError, match="not nested"):
        fit(design, data, "weibull", "gender").compare_lr_test(fit(design, data, "gompertz", "1"))
    halves = pd.Series(data.index % 2)
    for res in (
        fit(design, data, "gompertz", "gender"),
        fit(design, data, "weibull", "gender", strata=halves),
        fit(DESIGNS["InstantaneousFailure"], designs.with_mass(99, 1), "weibull"),
    ):
        with pytest.raises(ValueError, match="ratio"):
            res.time_ratios()


@pytest.mark.full
def test_a_lognormal_fit_that_tends_to_a_power_law_says_that_its_shape_is_lost():
    data = designs.varied(designs.intervals(200, 1))
    data["e"] = data["e"].clip(upper=0.1)  # the earliest failures enter earliest
    options = {"strata": "g", "offset": "o", "freq_weights": "w", "entry": "e", "link": "probit"}
    with pytest.warns(ConvergenceWarning, match="'a_baseline_shape' is infinite or not identified"):
        fit(DESIGNS["IntervalCensored"], data, "weibull", **options)
