"""A lethal tumour: its generator, `test_fit`'s row and the summary's note. Data are simulated."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import csreg
from csreg import simulate
from csreg.inference.estimate import constrained_covariance
from csreg.results.diagnostics.cumulative import _residuals, paths_of
from csreg.results.diagnostics.lethality import excess_among_deaths

FORMULA = "cbind(day, tumor, died) ~ dose"


def noted(res):
    return "IllnessDeath" in str(res.summary())


@pytest.fixture(scope="module")
def lethal():
    data = simulate.lethal_tumour(600, 1, interim=(365, 550))
    return data, csreg.OddsRateFrailty.from_formula(FORMULA, data).fit()


def test_the_generator_has_the_hazards_that_it_states():
    data = simulate.lethal_tumour(200_000, 1, beta=0.5, gamma=0.7, survival_days=90)
    for dose, rows in data.groupby("dose"):
        rate = np.exp(0.5 * dose) / 900**3
        spared = np.exp(-((730 / 850) ** 4) * np.exp(0.7 * dose))
        ill = integrate.quad(
            lambda u, a=rate: 3 * a * u**2 * np.exp(-a * u**3 - (730 - u) / 90), 0, 730
        )[0]
        shares = [((rows["died"] == 0) & (rows["tumor"] == k)).mean() for k in (0, 1)]
        assert_allclose(shares, [spared * np.exp(-rate * 730**3), spared * ill], atol=0.005)
    harmless = simulate.lethal_tumour(20_000, 1, survival_days=np.inf, interim=(100, 550))
    assert set(harmless.query("died == 0")["day"]) == {100, 550, 730}
    assert (harmless["day"] == 100).mean() == pytest.approx(0.15, abs=0.01)
    for wrong in ({"survival_days": 0}, {"interim": [800]}, {"interim_share": 2}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            simulate.lethal_tumour(10, **wrong)


def test_the_row_is_the_sum_by_the_gamma_frailtys_closed_form(lethal):
    data, res = lethal
    dead = data.query("died == 1")
    theta = res.params["frailty_var"]
    # The marginal survival is (1 + θ Λ)^(-1/θ), which gives the cumulative hazard Λ at b = 1.
    survival = np.diag(res.predict(dead, times=dead["day"].to_numpy(), which="survival"))
    onset = (survival**-theta - 1) / theta
    death = np.ravel(res.obs_cumhaz.loc[dead["day"]])
    death = death * np.exp(res.params["obs_dose"] * dead["dose"])
    free = (1 + theta * onset / (1 + theta * death)) ** -(1 / theta + 1)
    table = res.test_fit(200, seed=1)
    assert table.loc["died", "statistic"] == pytest.approx((dead["tumor"] - 1 + free).sum())
    assert table.loc["GLOBAL", "statistic"] == table["pvalue"][:-1].min()
    marked = res.plot_test_fit("died", seed=1).axes[0].lines[0].get_xdata()[0]
    assert marked == pytest.approx(table.loc["died", "statistic"])


def _two_tumours(**options):
    data = simulate.tumours_with_death(100, 1).astype({"d2": float})
    data["c"] = np.ceil(2 * data["c"])
    if "sensitivity" in options:
        ill = data[["d1", "d2"]] == 1
        chance = np.where(ill, options["sensitivity"], 1 - options["specificity"])
        data[["d1", "d2"]] = 1.0 * (np.random.default_rng(2).random(ill.shape) < chance)
    data.loc[:20, "d2"] = np.nan
    formula = "cbind(c, d1, d2) ~ x1"
    return csreg.CurrentStatusFrailty.from_formula(formula, data, died="died", **options)


MODELS = {
    # Its frailty variance is well above 0, so the jumps of the hazard of death matter.
    "lethal": lambda: csreg.OddsRateFrailty.from_formula(
        FORMULA, simulate.lethal_tumour(300, 1).round({"day": -1}), baseline="weibull"
    ),
    "odds": lambda: csreg.OddsRateFrailty.from_formula(
        "cbind(c, d, died) ~ x1",
        simulate.odds_rate(200, 1, r=1).round({"c": 1}),
        r=1,
        freq_weights=1 + np.arange(200) % 3,
    ),
    "additive": lambda: csreg.AdditiveHazardsFrailty.from_formula(
        "cbind(c, d, died) ~ z", simulate.additive_hazards(60, 1), time_scale=1
    ),
    "lognormal": lambda: _two_tumours(frailty="lognormal", baseline="weibull"),
    "errors": lambda: _two_tumours(sensitivity=0.95, specificity=0.97, baseline="weibull"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_variance_agrees_with_numerical_derivatives(name):
    res = MODELS[name]().fit()
    fitted = res._fitted
    likelihood, point, sample = (
        fitted.prepared.likelihood,
        fitted.estimate.point,
        fitted.data.sample,
    )
    covariance = constrained_covariance(fitted.problem, fitted.estimate)
    weights = sample.weights * sample.died

    def in_jumps(function):
        steps = 1e-6 * np.eye(len(point))[likelihood.size :]
        return np.array([function(point + step) - function(point) for step in steps]) / 1e-6

    information = -in_jumps(lambda at: likelihood.evaluate(at).point_gradient[likelihood.size :])
    by_jump = in_jumps(lambda at: np.array(_residuals(fitted, None, at)) @ weights)
    paths = [path for path in paths_of(fitted).paths if path.name == "died"]
    excess, variance, _ = excess_among_deaths(fitted)
    for j, path in enumerate(paths):
        size = np.abs(path.residuals)  # This is p or 1 - p.
        slopes = path.slopes[:, 0]
        expected = weights @ (size * (1 - size)) - slopes @ covariance @ slopes
        expected -= by_jump[:, j] @ np.linalg.solve(information, by_jump[:, j])
        assert excess[j] == pytest.approx(path.sums(sample.weights).item())
        assert variance[j] == pytest.approx(expected, abs=5e-3)
    if name != "lethal":
        assert not noted(res)


def test_the_note_names_the_lethal_event_alone_and_outlives_the_data(lethal):
    data, res = lethal
    assert noted(res)
    cyst = np.random.default_rng(1).random(len(data)) < data["day"] / 1500
    both = csreg.CurrentStatusFrailty.from_formula(
        "cbind(day, cyst, tumor) ~ dose", data.assign(cyst=cyst), died="died", effects="separate"
    ).fit()
    file = io.BytesIO()
    both.save(file, remove_data=True)
    file.seek(0)
    text = " ".join(str(csreg.load(file).summary()).split())
    assert "died have tumor (z = " in text and "cyst (z" not in text


def test_without_sacrifices_the_note_says_that_there_is_no_check(lethal):
    res = csreg.OddsRateFrailty.from_formula(FORMULA, lethal[0].query("died == 1")).fit()
    assert "died" not in res.test_fit(10, seed=1).index
    notes = res.summary().extra_txt
    assert "too few to check" in notes and "Those who died have" not in notes
