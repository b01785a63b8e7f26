"""Restricted means against closed forms and numerical integration. The data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import csreg
from tests.laws import laws
from tests.laws.options import Case
from tests.laws.study import study_of

NEW = pd.DataFrame({"x": [0.0, 1.0]})
FORMULA = "cbind(left, right) ~ x"


def intervals(times, x, gap=0.25, end=3.0):
    left = np.minimum(np.floor(times / gap) * gap, end)
    return pd.DataFrame({"left": left, "right": np.where(times < end, left + gap, np.inf), "x": x})


def weibull_data(shape=1.5, gap=0.25):
    rng = np.random.default_rng(1)
    x = np.arange(200) % 2.0
    return intervals((rng.exponential(size=200) * np.exp(-0.5 * x)) ** (1 / shape) * 1.5, x, gap)


def fit(data=None, **options):
    data = weibull_data() if data is None else data
    return csreg.IntervalCensored.from_formula(FORMULA, data, **options).fit()


def power_law(res, which="cumhaz"):
    """Return each new row's a and k in a t^k, which is -log S or the odds of failure."""
    values = res.predict(NEW, [1, 1.5]).to_numpy()
    values = -np.log(values) if which == "cumhaz" else 1 / values - 1
    return values[:, :1], np.log(values[:, 1:] / values[:, :1]) / np.log(1.5)


@pytest.mark.parametrize(("shape", "gap"), [(0.3, 0.25), (1.5, 0.25), (20, 0.02)])
def test_weibull_means_are_incomplete_gamma_functions(shape, gap):
    res = fit(weibull_data(shape, gap), baseline="weibull")
    a, k = power_law(res)
    times = np.array([2, 0, 0.01, 1.4, 1e4, np.inf])
    expected = a ** (-1 / k) * special.gamma(1 + 1 / k) * special.gammainc(1 / k, a * times**k)
    assert_allclose(res.predict(NEW, times, "rmst"), expected, rtol=1e-7)


@pytest.mark.parametrize("shape", [0.4, 0.9, 2.0])
def test_log_logistic_mean_is_infinite_unless_its_shape_exceeds_one(shape):
    res = fit(weibull_data(shape), baseline="weibull", r=1)
    a, k = power_law(res, "odds")
    expected = np.where(k > 1, a ** (-1 / k) / np.sinc(1 / k), np.inf)
    assert (k > 1).all() == (shape > 0.4)
    assert_allclose(res.predict(NEW, np.inf, "rmst"), expected, rtol=1e-6)
    table = res.get_prediction(NEW, np.inf, "rmst").summary_frame()
    difference = res.predict_standardized(NEW[1:], np.inf, "rmst", reference=NEW[:1])
    for found in (table, difference):
        assert (found.iloc[:, 1:].isna() == (shape == 0.4)).all(axis=None)


@pytest.mark.parametrize("options", [{}, {"baseline": "gompertz"}, {"r": 2}, {"link": "probit"}])
def test_time_still_to_come_agrees_with_quad(options):
    res = fit(**options)
    given = [0.3, 1.1]
    found = res.predict(NEW, [1.0, 2.8], "rmst", given=given).to_numpy()
    for row, start in enumerate(given):
        one = NEW[row : row + 1]
        area = integrate.quad(
            lambda t, one=one: res.predict(one, t).iloc[0, 0], start, 2.8, epsabs=1e-5
        )[0]
        assert_allclose(found[row, 1], area / res.predict(one, start).iloc[0, 0], rtol=1e-5)
    assert found[1, 0] == 0


def test_exponential_limits_are_those_of_the_rates_profile():
    data = weibull_data(1.0)
    res = csreg.IntervalCensored.from_formula(
        "cbind(left, right) ~ 1", data, baseline="exponential"
    ).fit()

    def root(rate):
        llf = np.log(np.exp(-rate * data.left) - np.exp(-rate * data.right)).sum()
        return 2 * (res.llf - llf) - stats.chi2.ppf(0.95, 1)

    rate = res.predict(NEW, 1, "cumhaz").iloc[0, 0]
    rates = np.array([optimize.brentq(root, rate, 5), optimize.brentq(root, 0.1, rate)])
    found = res.get_prediction(NEW[:1], [0, 2, np.inf], "rmst")
    expected = [[0, 0], -np.expm1(-2 * rates) / rates, 1 / rates]
    assert_allclose(found.conf_int(), expected, rtol=1e-4)
    error = res.get_prediction(NEW[:1], 1, "cumhaz").se[0]
    slope = (2 * rate * np.exp(-2 * rate) + np.expm1(-2 * rate)) / rate**2
    assert_allclose(found.se, [0, -slope * error, error / rate**2], rtol=1e-6)
    assert pickle.loads(pickle.dumps(found)).summary_frame().equals(found.summary_frame())


def test_population_means_and_their_difference():
    res = fit(baseline="weibull")
    times = [2, np.inf]
    rows = res.predict(NEW, times, "rmst", given=0.5).to_numpy()
    mean = res.predict_standardized(NEW, times, "rmst", weights=[1, 3], given=0.5)
    assert_allclose(mean.predicted, [0.25, 0.75] @ rows)
    options = {"reference": NEW[:1], "given": 0.5}
    profile = res.predict_standardized(NEW[1:], times, "rmst", **options)
    wald = res.predict_standardized(NEW[1:], times, "rmst", method="wald", **options)
    assert_allclose(profile.predicted, rows[1] - rows[0])
    assert_allclose(profile, wald, atol=0.3 * wald.se.max())


def test_steps_are_integrated_with_each_mass_at_the_right_end():
    data = pd.DataFrame({"left": [0, 2, 2, 5.0], "right": [1, 4, 4, 6.0]})
    times = [0, 0.5, 3, 6]
    expected = [0, 0.5, 1 + 2 * 0.75, (1 + 4 + 4 + 6) / 4]
    turnbull = csreg.Turnbull(data.left, data.right).fit()
    assert_allclose(turnbull.predict([*times, np.inf], "rmst"), [*expected, expected[-1]])
    later = csreg.Turnbull(data.left, data.right).fit(given=1.5)
    assert_allclose(later.predict([1, 6], "rmst"), [0, 14 / 3 - 1.5])
    with pytest.raises(ValueError, match="no limits for which='rmst'"):
        turnbull.get_prediction(3, "rmst")
    res = fit(baseline="step")
    heights = res.predict(NEW, np.arange(8) / 4).to_numpy()
    assert_allclose(res.predict(NEW, 2, "rmst").iloc[:, 0], heights.sum(axis=1) / 4)


def test_what_is_unknown_is_nan():
    res = fit()
    with pytest.warns(UserWarning, match="outside its bounds"):
        found = res.predict({"x": [0, np.nan]}, [0, 1, np.inf], "rmst")
    assert found.isna().to_numpy().tolist() == [[False, False, True], [True] * 3]


def test_a_cured_share_adds_its_whole_time_and_makes_the_mean_infinite():
    rng = np.random.default_rng(2)
    times = np.where(rng.random(200) < 0.3, np.inf, rng.exponential(0.5, 200))
    res = fit(intervals(times, np.arange(200) % 2.0), baseline="exponential", cure_formula="~ 1")
    cured = special.expit(res.params["cure_Intercept"])
    rate = -np.log((res.predict(NEW, 1).to_numpy() - cured) / (1 - cured))
    found = res.predict(NEW, [2, np.inf], "rmst").to_numpy()
    assert_allclose(found[:, :1], 2 * cured - (1 - cured) * np.expm1(-2 * rate) / rate)
    assert np.isposinf(found[:, 1]).all()


@pytest.mark.parametrize(
    ("shape", "options"), [(6.0, {"cure_formula": "~ 1"}), (1.05, {"baseline": "gompertz"})]
)
@pytest.mark.filterwarnings("ignore:No row has an open right end")
def test_a_finite_mean_has_no_upper_limit_where_a_plateau_is_plausible(shape, options):
    res = fit(weibull_data(shape), **options)
    table = res.get_prediction(NEW[:1], [2, np.inf], "rmst").summary_frame()
    assert np.isfinite(table[["predicted", "ci_lower"]]).all(axis=None)
    assert np.isinf(table.ci_upper).tolist() == [False, True]
    difference = res.predict_standardized(NEW[1:], [2, np.inf], "rmst", reference=NEW[:1])
    assert np.isinf(difference.ci_lower).tolist() == [False, True]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_additive_frailty_that_levels_off_has_an_infinite_mean():
    labels = {"baseline": "exponential", "missing": "drop", "weights": "column", "died": "column"}
    labels |= {"exog_death": "columns", "time_scale": "number", "cov_type": "cluster"}
    res = study_of(Case("AdditiveHazardsFrailty", labels, 168387)).fit()
    late, later = res.predict(laws.NEW, [1e8, 1e12], "cumhaz").to_numpy().T
    assert_allclose(late, later, rtol=1e-4)
    assert np.isposinf(res.predict(laws.NEW, np.inf, "rmst")).all(axis=None)
