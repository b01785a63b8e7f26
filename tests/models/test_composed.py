"""The lognormal frailty, and death's own covariates. All the data are simulated."""

import io
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats

import csreg
from csreg.derivatives.jets import Jet
from csreg.distribution.frailty.base import Statuses
from csreg.distribution.frailty.gamma import Gamma
from csreg.distribution.frailty.multiplicative import MultiplicativeFrailty
from tests import oracles
from tests.designs import GROUPS, SMALL

# A stencil serves the first three, and the adaptive rule the others.
VARIANCES = [0, 1e-5, 1.5e-3, 3e-3, 0.5, 4, 20]
RESPONSES = {
    "CurrentStatusFrailty": "cbind(c, d1, d2)",
    "OddsRateFrailty": "cbind(c, d1)",
    "AdditiveHazardsFrailty": "cbind(c, d1)",
}
# The ways in which a subject's statuses can be seen.
STATUSES = {
    "two events": ("CurrentStatusFrailty", {"died": None}),
    "partial": ("CurrentStatusFrailty", {"partial": True}),
    "imperfect": ("CurrentStatusFrailty", {"sensitivity": 0.9, "specificity": 0.95}),
    "hazards": ("OddsRateFrailty", {}),
    "odds": ("OddsRateFrailty", {"r": 1.5}),
}
OWN = "~ x2 + pen"


def animals(n=200):
    data = csreg.simulate.tumours_with_death(n, 1).round({"c": 2}).query("c > 0")
    data = data.rename(columns={"died": "natural"}).reset_index(drop=True)
    return data.assign(pen=np.random.default_rng(0).choice(["a", "b", "c"], len(data)))


def build(model, data, right="x1 + x2", **options):
    options = {"died": "natural", "baseline": "linear"} | options
    return getattr(csreg, model).from_formula(f"{RESPONSES[model]} ~ {right}", data, **options)


@cache
def with_own_formula(model):
    return build(model, animals(), "x1", death_formula=OWN).fit()


@cache
def seen_as(way, frailty="lognormal"):
    model, options = STATUSES[way]
    data = animals(100)
    if "partial" in options:
        data.loc[::3, "d1"] = np.nan
    return data, build(model, data, frailty=frailty, **options).fit()


@cache
def in_groups(r):
    data = GROUPS.draw(100, 1)
    return data, GROUPS.fit(data, frailty="lognormal", baseline="linear", r=r)


def at_variance(res, variance):
    return res.params.mask(res.params.index == "frailty_var", variance)


def lognormal_mean(function, variance):
    """E f(b) by Simpson's rule, on a grid in log b that is far finer than f needs."""
    z = np.linspace(-12, 12, 4001)
    values = function(np.exp(np.sqrt(variance) * z)[:, None])
    return integrate.simpson(stats.norm.pdf(z)[:, None] * values, x=z, axis=0)


def statuses_given(way, res, data):
    """Each subject's likelihood as a function of b, at the fit's effects and baselines."""
    options = STATUSES[way][1]
    c, scales = data["c"].to_numpy(), res.params.filter(like="baseline")

    def given(b):
        chance = 1.0
        for event, scale in zip(["d1", "d2"], scales):
            hazard = b * scale * c * np.exp(oracles.linear(res, data))
            failed = oracles.failure(hazard, options.get("r", 0))
            free = oracles.survival(hazard, options.get("r", 0))
            sensitivity, specificity = options.get("sensitivity", 1), options.get("specificity", 1)
            positive = sensitivity * failed + (1 - specificity) * free
            negative = (1 - sensitivity) * failed + specificity * free
            status = data[event].to_numpy()
            chance = chance * np.select([status == 1, status == 0], [positive, negative], 1)
        if "died" in options:
            return chance
        total, steps = np.r_[0, res.obs_cumhaz], np.searchsorted(res.obs_cumhaz.index, c, "right")
        risk = b * np.exp(oracles.linear(res, data, "obs_"))
        jump = risk * np.diff(total, prepend=0)[steps]
        return chance * jump ** data["natural"].to_numpy() * np.exp(-risk * total[steps])

    return given


@pytest.mark.parametrize("way", STATUSES)
def test_a_lognormal_fit_has_the_likelihood_and_frailties_of_integration(way):
    data, res = seen_as(way)
    given, variance = statuses_given(way, res, data), res.params["frailty_var"]
    assert res.converged and variance > 0.05
    likelihood = lognormal_mean(given, variance)
    assert_allclose(res.model.loglikeobs(res.params), np.log(likelihood), atol=1e-6)
    posterior = lognormal_mean(lambda b: b * given(b), variance) / likelihood
    assert_allclose(np.ravel(res.frailties), posterior, 1e-5)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("way", ["hazards", "odds"])
def test_the_lognormal_integral_of_statuses_at_any_variance(way, variance):
    """The component is called itself, since a model would fit death's jumps anew."""
    frailty = seen_as(way)[1]._fitted.family.distribution.frailty
    options = STATUSES[way][1]
    r, rng = options.get("r", 0), np.random.default_rng(0)
    hazards = np.exp(rng.uniform(-6, 2.5, (3, 40)))
    failed, died = rng.random((2, 40)) < 0.5, 1.0 * (rng.random(40) < 0.5)
    known = failed | (rng.random((2, 40)) < 0.8)

    def given(b):
        scaled = b[..., None] * hazards[:2]
        chances = np.where(failed, oracles.failure(scaled, r), oracles.survival(scaled, r))
        return np.where(known, chances, 1).prod(axis=1) * b**died * np.exp(-b * hazards[2])

    *events, death = (Jet.variable(f"h{j}", hazard) for j, hazard in enumerate(hazards))
    arguments = events, death, variance, Statuses(failed, known, Jet(1.0), died)
    likelihood = lognormal_mean(given, variance)
    with np.errstate(all="ignore"):
        found = frailty.log_statuses(*arguments).value, frailty.posterior_mean(*arguments)
    assert_allclose(found[0], np.log(likelihood), atol=1e-7)
    assert_allclose(found[1], lognormal_mean(lambda b: b * given(b), variance) / likelihood, 1e-5)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("r", [0, 1.5])
def test_the_lognormal_likelihood_of_groups(r, variance):
    data, res = in_groups(r)
    rate = res.params["baseline_0"] * np.exp(oracles.linear(res, data))
    left, right = rate * data["left"].to_numpy(), rate * data["right"].to_numpy()
    starts = np.unique(data["group"], return_index=True)[1]

    def given(b):
        rows = oracles.survival(b * left, r) - oracles.survival(b * right, r)
        return np.multiply.reduceat(rows, starts, axis=1)

    expected = np.log(lognormal_mean(given, variance))
    assert_allclose(res.model.loglikeobs(at_variance(res, variance)), expected, atol=1e-7)


@pytest.mark.parametrize("variance", VARIANCES)
def test_the_lognormal_likelihood_of_an_imperfect_test(variance):
    data, options = animals(100), STATUSES["imperfect"][1]
    res = seen_as("two events")[1]
    model = build("CurrentStatusFrailty", data, died=None, frailty="lognormal", **options)
    rates = np.outer(data["c"] * np.exp(oracles.linear(res, data)), res.params[-2:])

    def given(b):
        positive = 0.05 + 0.85 * oracles.failure(b[..., None] * rates)
        return np.where(data[["d1", "d2"]], positive, 1 - positive).prod(axis=-1)

    expected = np.log(lognormal_mean(given, variance))
    assert_allclose(model.loglikeobs(at_variance(res, variance)), expected, atol=1e-7)


@pytest.mark.parametrize("variance", [0, 1e-3, 0.5, 20])
@pytest.mark.parametrize("way", [*STATUSES, "groups"])
def test_the_lognormal_derivatives(way, variance):
    res = (in_groups(1.5) if way == "groups" else seen_as(way))[1]
    params, step = at_variance(res, variance).to_numpy(), 1e-5
    # The differences look only forwards, since a variance cannot be negative.
    direction = np.random.default_rng(0).uniform(0.5, 1, len(params))
    model = res.model
    for function, derivative in [(model.loglike, model.score), (model.score, model.hessian)]:
        here, near, far = (function(params + k * step * direction) for k in range(3))
        slope = (4 * near - 3 * here - far) / (2 * step)
        assert_allclose(derivative(params) @ direction, slope, 1e-4, 1e-3)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("r", [0, 1.5])
def test_lognormal_predictions(r, variance):
    data, res = in_groups(r)
    new, times = data[:1], np.array([0.01, 1, 5, 9])
    rate = res.params["baseline_0"] * np.exp(oracles.linear(res, new))

    def survival(variance):
        return lognormal_mean(lambda b: oracles.survival(b * rate * times, r), variance)

    assert_allclose(np.ravel(res.predict(new, times)), survival(res.params["frailty_var"]), 1e-7)
    # Predictions at another variance come from the component that the fit's own came from.
    frailty, hazard = res._fitted.family.distribution.frailty, Jet.variable("h", rate * times)
    with np.errstate(all="ignore"):
        found = frailty.log_statuses([hazard], None, variance, Statuses.surviving(Jet(times)))
    assert_allclose(np.exp(found.value), survival(variance), 1e-7)


@pytest.mark.parametrize("r", [0, 1.5])
def test_the_lognormal_hazard_and_quantiles_follow_from_the_curve(r):
    data, res = in_groups(r)
    new = data[:1]
    slope = oracles.jacobian(lambda t: np.ravel(res.predict(new, t, "cumhaz")), [2.0])
    assert_allclose(res.predict(new, [2.0], "hazard"), slope, 1e-5)
    time = res.predict_quantile(new, 0.3, method="wald")["predicted"]
    assert_allclose(res.predict(new, time.to_numpy(), "cdf"), 0.3, 1e-6)


@pytest.mark.parametrize("variance", VARIANCES)
def test_kendalls_tau_of_the_lognormal(variance):
    """(b - b') / (b + b') is tanh(d / 2), where d is normal with twice the variance."""
    res = in_groups(0)[1]
    tau = res._fitted.family.distribution.frailty.kendall_tau
    expected = lognormal_mean(lambda b: np.tanh(np.log(b) / 2) ** 2, 2 * variance)
    assert_allclose(tau(variance), expected, atol=1e-6)
    assert res.kendall_tau == pytest.approx(tau(res.params["frailty_var"]))


@pytest.mark.parametrize("way", STATUSES)
def test_the_closed_forms_of_the_gamma_equal_the_general_quadrature(way, monkeypatch):
    res = seen_as(way, "gamma")[1]

    def evaluated():
        points = [at_variance(res, variance) for variance in (0, 1e-3, 0.5, 4, 20)]
        functions = res.model.loglikeobs, res.model.score, res.model.hessian
        return [function(point) for point in points for function in functions]

    closed = evaluated()
    monkeypatch.setattr(Gamma, "log_statuses", MultiplicativeFrailty.log_statuses)
    general = evaluated()
    assert not np.array_equal(closed[-1], general[-1])
    for ours, theirs in zip(closed, general):
        assert_allclose(theirs, ours, 1e-5, 1e-5)


def test_what_follows_a_lognormal_fit():
    data = csreg.simulate.tumours_with_death(400, 1, frailty="lognormal", variance=np.expm1(1))
    data = data.rename(columns={"died": "natural"})
    res = build("CurrentStatusFrailty", data, frailty="lognormal").fit()
    assert (np.abs(res.params[:5] - [0.5, -0.5, 0.3, 0.3, 1]) < 3 * res.bse[:5]).all()
    assert "lognormal" in str(res.summary())
    # The seed of the data would draw x1 over again, as log b.
    again = build("CurrentStatusFrailty", data.assign(**res.simulate(2)), frailty="lognormal").fit()
    assert (np.abs(again.params - res.params) < 3 * res.bse).all()

    gamma = build("CurrentStatusFrailty", data, "x1").fit()
    assert len(csreg.compare({"lognormal": res, "gamma": gamma})) == 2
    with pytest.raises(ValueError, match="nested"):
        res.compare_lr_test(gamma)
    with pytest.raises(ValueError, match="frailty='lognormal'"):
        seen_as("odds")[1].model.fit(method="em")


def test_bfgs_finds_the_lognormal_maximum():
    for _, res in (seen_as("two events"), in_groups(1.5)):
        oracles.assert_same_fit(res.model.fit(method="bfgs"), res, 1e-3)


@pytest.mark.parametrize("model", RESPONSES)
def test_without_a_frailty_death_is_cox_on_its_own_formula(model):
    data = animals()
    res = build(model, data, "x1", death_formula=OWN, frailty=None).fit()
    cox = sm.PHReg.from_formula(f"c {OWN}", data, status=data["natural"], ties="breslow").fit()
    deaths = res.params.filter(like="obs_").index
    assert list(deaths) == [f"obs_{name}" for name in cox.model.exog_names]
    assert_allclose([res.params[deaths], res.bse[deaths]], [cox.params, cox.bse], 1e-4)


@pytest.mark.parametrize("model", RESPONSES)
@pytest.mark.parametrize("event, death", [("1", "x1"), ("x1", "1"), ("1", "1")])
def test_an_empty_formula_holds_its_effects_at_zero(model, event, death):
    data = animals(100)
    res = build(model, data, event, death_formula=f"~ {death}").fit()
    full = build(model, data, "x1").fit()
    assert res.converged and "frailty_var" in str(res.summary())
    assert ("x1" in res.params, "obs_x1" in res.params) == (event == "x1", death == "x1")
    padded = res.params.reindex(full.params.index, fill_value=0)
    assert full.model.loglike(padded) == pytest.approx(res.llf, abs=1e-6)
    assert full.compare_lr_test(res)[2] == len(full.params) - len(res.params)
    assert len(res.lr_test_terms()) == len(res.summary_frame()) == [event, death].count("x1")


@pytest.mark.parametrize("model", RESPONSES)
def test_arrays_give_the_fit_of_the_formulas(model):
    data, res = animals(), with_own_formula(model)
    deaths = np.column_stack([data["pen"] == "b", data["pen"] == "c", data["x2"]])
    endog = data[RESPONSES[model][6:-1].split(", ")]
    options = {"died": data["natural"], "exog_death": deaths, "baseline": "linear"}
    arrays = getattr(csreg, model)(endog, data[["x1"]], **options).fit()
    oracles.assert_same_fit(arrays, res)
    event = {"event": "d1"} if "d2" in endog else {}
    expected = res.predict({"x1": [0.3]}, [1.0], **event)
    assert_allclose(arrays.predict([[0.3]], [1.0], **event), expected, 1e-5)


@pytest.mark.parametrize("model", RESPONSES)
def test_a_row_missing_in_either_formula_is_lost_in_both(model):
    data = animals()
    data.loc[3, "x1"] = np.nan
    data.loc[7, "pen"] = None
    res = build(model, data, "x1", death_formula=OWN).fit()
    assert res.nobs == len(data) - 2
    oracles.assert_same_fit(res, build(model, data.dropna(), "x1", death_formula=OWN).fit())
    with pytest.raises(ValueError, match="pen"):
        build(model, data.dropna(subset="x1"), "x1", death_formula=OWN, missing="raise")


@pytest.mark.parametrize("model", RESPONSES)
def test_predictions_need_no_column_of_death_and_survive_saving(model):
    res, new = with_own_formula(model), pd.DataFrame({"x1": [0.0, 0.3]})
    event = {"event": "d1"} if model == "CurrentStatusFrailty" else {}
    expected = res.predict(new.assign(x2=1, pen="b"), [1.0], **event)
    summary, file = str(res.summary()), io.BytesIO()
    res.save(file)
    file.seek(0)
    loaded = csreg.load(file)
    assert str(loaded.summary()) == summary
    for fit in (res, loaded):
        assert_allclose(fit.predict(new, [1.0], **event), expected)
        mean = fit.predict_standardized(new, 1.0, method="wald", **event)
        assert_allclose(mean["predicted"], expected.mean())
        assert len(fit.predict_quantile(new, 0.3, method="wald", **event)) == 2


@pytest.mark.parametrize("model", RESPONSES)
def test_tables_and_figures_show_the_terms_of_death(model):
    data, res = animals(), with_own_formula(model)
    assert "natural" in str(res.summary())
    labelled = res.summary_frame(method="wald", labels=True).xs("b", level="level")
    pen = data.query("pen == 'b'")
    assert_allclose(labelled[["subjects", "events"]], [[len(pen), pen["natural"].sum()]])

    levels = ["obs_pen[T.b]", "obs_pen[T.c]"]
    effects, cov = res.params[levels], res.cov_params().loc[levels, levels]
    terms = res.wald_test_terms().table
    assert set(terms.index) == {"x1", "obs_x2", "obs_pen"}
    assert_allclose(terms.loc["obs_pen", "statistic"], effects @ np.linalg.solve(cov, effects))
    pairs = res.t_test_pairwise("obs_pen").result_frame
    assert_allclose(pairs["coef"], [*effects, effects.iloc[1] - effects.iloc[0]])
    shown = " ".join(text.get_text() for text in res.plot_effects().axes[0].get_yticklabels())
    # Differences in rates cannot share an axis with the ratios of death.
    assert ("pen" in shown) == (model != "AdditiveHazardsFrailty")


@pytest.mark.parametrize("model", RESPONSES)
def test_fits_are_nested_only_if_both_formulas_are(model):
    data, res = animals(), with_own_formula(model)
    smaller = build(model, data, "x1", death_formula="~ x2").fit()
    statistic, _, df = res.compare_lr_test(smaller)
    assert df == 2
    assert statistic == pytest.approx(res.lr_test_terms().loc["obs_pen", "statistic"], abs=1e-3)
    with pytest.raises(ValueError, match="nested"):
        res.compare_lr_test(build(model, data, "x1").fit())


@pytest.mark.parametrize("model", RESPONSES)
def test_simulated_deaths_follow_their_own_formula(model):
    """Here the two formulas have as many columns, so only the values could show a mix-up."""
    data = csreg.simulate.tumours_with_death(400, 1, beta=(0, 0.5), gamma=(1, 0))
    data = data.rename(columns={"died": "natural"})
    res = build(model, data, "x2", death_formula="~ x1").fit()
    assert res.tvalues["obs_x1"] > 4
    again = build(model, data.assign(**res.simulate(2)), "x2", death_formula="~ x1").fit()
    assert (np.abs(again.params - res.params)[:2] < 3 * res.bse[:2]).all()


@pytest.mark.parametrize("model", ["OddsRateFrailty", "AdditiveHazardsFrailty"])
def test_em_and_the_third_column_give_the_same_fit(model):
    res = with_own_formula(model)
    oracles.assert_same_fit(res.model.fit(method="em"), res, 1e-3)
    options = {"baseline": "linear", "death_formula": OWN}
    third = getattr(csreg, model).from_formula("cbind(c, d1, natural) ~ x1", animals(), **options)
    oracles.assert_same_fit(third.fit(), res)
    assert "natural" in str(third.fit().summary())


def test_the_bootstrap_keeps_each_subjects_covariates_of_death():
    options = {"death_formula": "~ x1", "frailty": "lognormal", "baseline": SMALL}
    model = build("OddsRateFrailty", animals(300), "x2", **options)
    boot = model.fit(cov_type="bootstrap", cov_kwds={"nrep": 12, "seed": 1})
    low, high = boot.conf_int(cols="obs_x1", method="percentile").iloc[0]
    assert 0 < low < boot.params["obs_x1"] < high
