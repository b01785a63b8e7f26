"""Likelihoods against the equations written out, and derivatives against differences."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize

import csreg
from tests import designs, oracles
from tests.designs import DESIGNS, SMALL, varied


def many_events(n, events, seed=0, variance=0.8):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"c": rng.uniform(0.1, 2, n), "x1": rng.random(n), "x2": rng.integers(2, size=n)}
    )
    hazard = rng.gamma(1 / variance, variance, n) * data["c"] * np.exp(data["x1"] - data["x2"] / 2)
    for j in range(1, events + 1):
        data[f"d{j}"] = 1.0 * (rng.exponential(size=n) < hazard * j / events)
    return data, f"cbind(c, {', '.join(data.columns[3:])}) ~ x1 + x2"


ALL = {"strata": "g", "offset": "o", "freq_weights": "w"}
VARIANTS = [
    ("CurrentStatus", ALL | {"entry": "e", "r": 0.5}),
    ("IntervalCensored", ALL | {"entry": "e"}),
    ("IntervalCensored", ALL | {"entry": "e", "r": 2}),
    ("InstantaneousFailure", ALL | {"r": 1}),
    ("InstantaneousFailure", {"baseline": "quadratic"}),
    ("CurrentStatusFrailty", {"offset": "o", "freq_weights": "w", "effects": "separate"}),
    ("OddsRateFrailty", {"offset": "o", "freq_weights": "w"}),
    ("OddsRateFrailty", {"r": 1.5}),
    ("OddsRateFrailty", {"r": 1, "frailty": None}),
    ("AdditiveHazardsFrailty", {"freq_weights": "w"}),
    ("AdditiveHazardsFrailty", {"frailty": "uniform"}),
]


def check_derivatives(model, params):
    score, hessian = model.score(params), model.hessian(params)
    scale = np.abs(hessian).max()
    assert_allclose(score, oracles.jacobian(model.loglike, params, 1e-6), 1e-5, 1e-5)
    assert_allclose(hessian, oracles.jacobian(model.score, params, 1e-6), 1e-4, 1e-6 * scale)
    rows = oracles.jacobian(model.loglikeobs, params, 1e-6)
    assert_allclose(model.score_obs(params), rows, 1e-4, 1e-5)
    assert_allclose(model.loglikeobs(params).sum(), model.loglike(params))


@pytest.mark.parametrize(("name", "options"), VARIANTS)
def test_derivatives(name, options):
    model = DESIGNS[name].build(varied(DESIGNS[name].draw(80, 1)), **{"baseline": SMALL} | options)
    params = np.random.default_rng(1).uniform(0.2, 0.4, model.nparams)
    check_derivatives(model, params / (1 + 30 * (options.get("baseline") == "quadratic")))


@pytest.mark.parametrize("variance", [1e-4, 0.6, 8])
def test_derivatives_with_five_events_partly_known(variance):
    data, formula = many_events(80, 5)
    data.loc[::3, "d2"] = np.nan
    model = csreg.CurrentStatusFrailty.from_formula(formula, data, baseline="linear", partial=True)
    check_derivatives(model, np.r_[0.5, -0.2, variance, np.linspace(0.3, 1, 5)])


@pytest.mark.parametrize("name", [name for name in DESIGNS if "Frailty" in name])
def test_derivatives_have_their_limits_at_a_variance_of_zero(name):
    model = DESIGNS[name].build(DESIGNS[name].draw(80, 1), baseline=csreg.ISpline(1, 0))
    params = pd.Series(0.3, model.data.param_names).mask(lambda p: p.index == "frailty_var", 0)
    step = 1e-6 * (params.index == "frailty_var")
    slope = (model.loglike(params + step) - model.loglike(params)) / 1e-6
    assert model.score(params) @ step / 1e-6 == pytest.approx(slope, rel=1e-3)
    bend = (model.score(params + step) - model.score(params)) / 1e-6
    assert_allclose(model.hessian(params) @ step / 1e-6, bend, rtol=5e-3, atol=1e-3)


@pytest.mark.parametrize("r", [0, 0.7])
@pytest.mark.parametrize("mass", [False, True])
def test_interval_likelihood_written_out(r, mass):
    design = DESIGNS["InstantaneousFailure" if mass else "IntervalCensored"]
    data = varied(design.draw(200, 2))
    if mass:
        data.loc[data.index[(data["left"] == 0) & (data["right"] > 0)][::2], "left"] = -np.inf
    res = design.fit(data, r=r, **ALL, **{} if mass else {"entry": "e"})

    def one(row):
        risk = np.exp(res.params["x1"] * row.x1 + res.params["x2"] * row.x2 + row.o)
        alpha = res.params.get(f"{row.g}_cumhaz_at_zero", 0)

        def s(t):
            if np.isinf(t):
                return float(t < 0)
            return oracles.survival((alpha + oracles.baseline(res, t, f"{row.g}_")) * risk, r)

        if row.right == 0:
            return 1 - s(0)
        entered = 1 if mass else s(row.e)
        if row.left == row.right:
            return (s(row.left - 1e-7) - s(row.left)) / 1e-7 / entered
        return (s(row.left if mass else max(row.left, row.e)) - s(row.right)) / entered

    assert res.llf == pytest.approx(data["w"] @ np.log([one(row) for row in data.itertuples()]))
    assert res.nobs == data["w"].sum()


@pytest.mark.parametrize("events", [2, 8])
def test_shared_frailty_likelihood_by_integration(events):
    data, formula = many_events(600, events)
    data.loc[::4, "d1"] = np.nan
    res = csreg.CurrentStatusFrailty.from_formula(
        formula, data, baseline=SMALL, partial=True, smoothing=0.1
    ).fit()
    names, variance = data.columns[3:], res.params["frailty_var"]
    hazards = np.column_stack([oracles.baseline(res, data["c"], f"{name}_") for name in names])
    hazards *= np.exp(oracles.linear(res, data))[:, None]

    def mean(h, d, power):
        def given(b):
            return b**power * oracles.failure(b * h[d == 1]).prod() * np.exp(-b * h[d == 0].sum())

        return oracles.gamma_mean(given, variance)

    rows = list(zip(hazards, data[names].to_numpy()))[:25]
    likelihoods = np.array([mean(*row, 0) for row in rows])
    assert res.converged and variance > 0 and res.nobs == 600
    assert_allclose(res.model.loglikeobs(res.params)[:25], np.log(likelihoods), atol=1e-8)
    assert_allclose(res.frailties[:25], [mean(*row, 1) for row in rows] / likelihoods, 1e-6)
    assert res.kendall_tau == pytest.approx(variance / (variance + 2))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("OddsRateFrailty", {"r": 0}),
        ("OddsRateFrailty", {"r": 1}),
        ("AdditiveHazardsFrailty", {"frailty": "normal"}),
        ("AdditiveHazardsFrailty", {"frailty": "uniform"}),
    ],
)
def test_informative_likelihood_by_integration_with_tied_times(name, options):
    data = DESIGNS[name].draw(400, 5, variance=0.8)
    data["c"] = np.ceil(data["c"] * 20) / 20
    res = DESIGNS[name].fit(data, **options)
    assert res.params["frailty_var"] > 0
    rows = res.model.loglikeobs(res.params)
    assert_allclose(rows[:30], oracles.informative_rows(res, data[:30], **options), atol=1e-6)
    assert rows.sum() == pytest.approx(res.llf, abs=1e-7)


@pytest.mark.parametrize(
    ("r", "link"), [(0, sm.families.links.CLogLog), (1, sm.families.links.Logit)]
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_a_linear_baseline_is_a_binomial_glm(r, link, cov_type):
    data = designs.statuses(400, 1).assign(g=np.arange(400) // 4)
    keywords = {"groups": data["g"]} if cov_type == "cluster" else {}
    res = DESIGNS["CurrentStatus"].build(data, baseline="linear", r=r)
    res = res.fit(cov_type=cov_type, cov_kwds=keywords)
    exog = sm.add_constant(data[["x1", "x2"]])
    glm = sm.GLM(data["d"], exog, sm.families.Binomial(link()), offset=np.log(data["c"]))
    keywords |= {"use_correction": False} if keywords else {}
    glm = glm.fit(method="newton", tol=1e-12, cov_type=cov_type, cov_kwds=keywords)
    assert_allclose(res.params, np.r_[glm.params[1:], np.exp(glm.params["const"])], 1e-6)
    factor = np.sqrt(100 / 99) if keywords else 1
    assert_allclose(
        res.bse, factor * np.r_[glm.bse[1:], res.params.iloc[2] * glm.bse["const"]], 1e-4
    )
    assert (res.llf, res.aic) == pytest.approx((glm.llf, glm.aic))
    assert res.bic == pytest.approx(-2 * glm.llf + 3 * np.log(400))


@pytest.mark.parametrize("name", ["OddsRateFrailty", "AdditiveHazardsFrailty"])
def test_independence_gives_cox_regression_for_the_deaths(name):
    data = DESIGNS[name].draw(300, 1)
    data["c"] = np.ceil(data["c"] * 10) / 10
    res = DESIGNS[name].fit(data, frailty=None)
    cox = sm.PHReg(data["c"], data[["x1", "x2"]], data["died"], ties="breslow").fit()
    assert_allclose(res.params[["obs_x1", "obs_x2"]], cox.params, atol=1e-6)
    assert_allclose(res.bse[["obs_x1", "obs_x2"]], cox.bse, 1e-5)
    risk = np.exp(data[["x1", "x2"]] @ cox.params)
    jumps = [
        data["died"][data["c"] == t].sum() / risk[data["c"] >= t].sum()
        for t in res.obs_cumhaz.index
    ]
    assert_allclose(res.obs_cumhaz, np.cumsum(jumps), 1e-5)


def test_sandwich_for_the_deaths_is_that_of_cox_regression():
    data = designs.odds_rate(300, 1)
    res = DESIGNS["OddsRateFrailty"].build(data, frailty=None, baseline=SMALL).fit(cov_type="HC0")
    x, c, died = data[["x1", "x2"]].to_numpy(), data["c"].to_numpy(), data["died"].to_numpy()
    cox = sm.PHReg(c, x, died, ties="breslow").fit()
    shares = (c[:, None] >= c) * np.exp(x @ cox.params)[:, None]  # subjects by times
    shares /= shares.sum(axis=0)
    gaps = x[:, None] - shares.T @ x
    residuals = died[:, None] * gaps.diagonal().T - np.einsum("it,t,itp->ip", shares, died, gaps)
    influence = residuals @ cox.cov_params()
    assert_allclose(res.bse[["obs_x1", "obs_x2"]], np.sqrt((influence**2).sum(axis=0)), 1e-5)


def test_mass_and_linear_baseline_by_direct_maximisation():
    data = designs.with_mass(200, 4)
    left, right = data["left"].to_numpy(), data["right"].to_numpy()

    def rows(params):
        alpha, rate = params
        later = np.exp(-alpha) * (np.exp(-rate * left) - np.exp(-rate * right))
        return np.log(np.where(right == 0, 1 - np.exp(-alpha), later))

    direct = optimize.minimize(
        lambda p: -rows(np.exp(p)).sum(), [-1, -2], method="Nelder-Mead", tol=1e-11
    )
    res = DESIGNS["InstantaneousFailure"].build(data, "1", baseline="linear").fit()
    assert_allclose(res.params, np.exp(direct.x), 1e-6)
    assert res.llf == pytest.approx(-direct.fun)
    scores = oracles.jacobian(rows, res.params, 1e-7)
    assert res.cov_type == "opg"
    assert_allclose(res.cov_params(), np.linalg.inv(scores.T @ scores), 1e-5, 1e-10)
    assert res.prob_instantaneous()["predicted"].item() == pytest.approx((right == 0).mean())


@pytest.mark.parametrize(
    ("r", "expected"),
    [(0, [0.594, -2.113, 0.085]), (0.4, [0.669, -2.124, 0.091]), (1, [0.799, -2.135, 0.096])],
)
def test_mice_against_an_independent_maximisation(r, expected):
    assert_allclose(designs.mice(r=r).fit().params[:3], expected, atol=6e-4)


def test_mice_without_frailty():
    assert_allclose(designs.mice(frailty=None).fit().params[:2], [0.758, -1.966], atol=6e-4)


def test_penalised_fit_and_its_covariance_by_direct_maximisation():
    data, kappa = designs.statuses(300, 2), 3.0
    res = DESIGNS["CurrentStatus"].build(data, baseline=csreg.ISpline(3, 2), smoothing=kappa).fit()
    x = data[["x1", "x2"]].to_numpy() - data[["x1", "x2"]].mean().to_numpy()
    basis = oracles.ispline(res.model.baseline, data["c"])

    def loglike(p):
        hazard = basis @ p[2:] * np.exp(x @ p[:2])
        return np.where(data["d"], np.log(oracles.failure(hazard)), -hazard).sum()

    def objective(p):
        return loglike(p) - kappa / 2 * np.sum(np.diff(p[2:], 2) ** 2)

    bounds = [(None, None)] * 2 + [(1e-9, None)] * 5
    best = optimize.minimize(lambda p: -objective(p), np.full(7, 0.3), bounds=bounds, tol=1e-14).x
    assert not res.at_bound.any()
    assert_allclose(res.params[:2], best[:2], atol=1e-4)
    assert res.llf == pytest.approx(loglike(best), abs=1e-3)
    penalised, plain = (
        oracles.jacobian(lambda p, f=f: oracles.jacobian(f, p), best, 1e-4)
        for f in (objective, loglike)
    )
    assert_allclose(res.bse[:2], np.sqrt(np.linalg.inv(-penalised).diagonal()[:2]), 1e-3)
    size = np.trace(np.linalg.solve(penalised, plain))
    assert res.aic == pytest.approx(-2 * loglike(best) + 2 * size, abs=0.01)
    chosen = DESIGNS["CurrentStatus"].fit(
        data, baseline=res.model.baseline, smoothing="cv", smoothing_grid=[0.01, kappa, 100]
    )
    scores = chosen.cv_scores["d"]
    assert scores[kappa] == pytest.approx((size - loglike(best)) / 300, abs=2e-5)
    assert chosen.smoothing == scores.idxmin()


def test_additive_loglike_stays_at_params_that_break_the_hazard_constraint():
    model = DESIGNS["AdditiveHazardsFrailty"].build(designs.additive(100, 1), baseline=SMALL)
    params = np.array([0.1, 0.2, 0.1, 0.2, 0.1, 0.6, -0.1, 0.3])
    assert_allclose(model.score(params), oracles.jacobian(model.loglike, params), 1e-5, 1e-5)
