"""Profile, percentile and Wald bands, and survival given survival. The data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import csreg
from tests import designs, late_entry, oracles
from tests.designs import DESIGNS
from tests.results.test_prediction import ROWS, inner_times, written_out
from tests.studies.bands import SHAPES, draw_shape

# Old versions of SLSQP, the independent optimiser here, warn of their own steps.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")

STATUS = DESIGNS["CurrentStatus"]
CUTOFF = stats.chi2.ppf(0.95, 1)


def by_brute_force(res, prediction):
    """The least and the greatest prediction within the cut-off, by SLSQP on the user's scale."""
    model, start = res.model, res.params.to_numpy()
    free = res.params.index.str.contains("x1|x2")
    region = {
        "type": "ineq",
        "fun": lambda p: CUTOFF / 2 - res.llf + max(model.loglike(p), res.llf - 1e3),
        "jac": model.score,
    }
    found = [
        optimize.minimize(
            lambda p, sign=sign: sign / 20 * prediction(pd.Series(p, res.params.index)),
            start,
            method="SLSQP",
            bounds=[(None if effect else 1e-9, None) for effect in free],
            constraints=region,
            options={"ftol": 1e-10},
        )
        for sign in (1, -1)
    ]
    assert all(end.success for end in found)
    return [20 * found[0].fun, -20 * found[1].fun]


def survival(res, params, time):
    """Of the first of ROWS, or of the first of all its events, in closed form."""
    basis = oracles.ispline(res.model.baseline, np.array([time]))[0]
    curves = params.filter(like="baseline").to_numpy().reshape(-1, len(basis))
    total = (curves @ basis).sum() + params.get("cumhaz_at_zero", 0)
    h, variance = total * np.exp(ROWS.iloc[0] @ params[["x1", "x2"]]), params.get("frailty_var", 0)
    return np.exp(-np.log1p(variance * h) / variance if variance else -h)


@pytest.mark.parametrize("name", list(DESIGNS)[:5])
@pytest.mark.full_in("Frailty")
def test_profile_limits_against_a_general_optimiser(name):
    options = {"smoothing": 0} if DESIGNS[name].options else {}
    res = DESIGNS[name].fit(DESIGNS[name].draw(150, 2), **options)
    time = inner_times(res)[1]
    expected = by_brute_force(res, lambda p: survival(res, p, time))
    assert_allclose(res.get_prediction(ROWS[:1], time).conf_int()[0], expected, atol=3e-4)


def test_a_limit_is_found_at_a_variance_far_from_the_estimate():
    """The variance is estimated at 2.2, and near there the lower limit of the risk is 0.89."""
    design = DESIGNS["OddsRateFrailty"]
    res = design.build(design.draw(200, 3), "x2").fit()
    effect, variance, heights = 0.3295, 0.0773, [0.0262, 0, 0.327, 0.287, 0, 0, 0.284, 0]
    assert 2 * (res.llf - res.model.loglike([effect, 0.5048, variance, *heights])) < CUTOFF
    cumhaz = oracles.ispline(res.model.baseline, np.array([6.0]))[0] @ heights * np.exp(effect)
    risk = 1 - (1 + variance * cumhaz) ** (-1 / variance)
    assert risk - 0.005 < res.get_prediction({"x2": [1]}, 6.0, "cdf").conf_int()[0, 0] <= risk


@pytest.mark.full
def test_other_predictions_against_a_general_optimiser():
    res, row = STATUS.fit(designs.statuses(150, 2)), ROWS[:1]
    early, late = inner_times(res)[[0, 2]]

    def curves(p):
        return written_out(res, p, np.array([late]))[:, 0]

    cases = [
        (
            res.get_prediction(row, late, given=early).summary_frame(),
            lambda p: survival(res, p, late) / survival(res, p, early),
        ),
        (
            res.get_prediction(row, late, "hazard").summary_frame(),
            lambda p: np.log(survival(res, p, late - 0.01) / survival(res, p, late + 0.01)) / 0.02,
        ),
        (
            res.baseline_cumhaz(late),
            lambda p: oracles.ispline(res.model.baseline, np.array([late]))[0] @ p.iloc[2:],
        ),
        (res.predict_standardized(ROWS, late), lambda p: curves(p).mean()),
        (res.predict_standardized(row, late, reference=ROWS[1:]), lambda p: curves(p) @ [1, -1]),
    ]
    for table, prediction in cases:
        assert table["predicted"].item() == pytest.approx(prediction(res.params), 1e-6)
        assert_allclose(table.iloc[0, 2:], by_brute_force(res, prediction), atol=3e-4)


@pytest.mark.parametrize("positives", [0, 7, 20])
@pytest.mark.parametrize("link", [None, "probit"])
def test_a_saturated_fit_has_the_binomial_likelihood_interval(positives, link):
    """With coefficients at 0 and at infinity too. Another time lets the model be fitted."""
    time, other = (1, 2) if positives == 0 else (2, 1)
    counts = {"c": [time] * 2 + [other] * 2, "d": [1, 0, 1, 0]}
    counts["w"] = [positives, 20 - positives, *([19, 1] if time == 1 else [1, 999])]
    spline = csreg.ISpline(1, [1.0])
    res = STATUS.fit(counts, "1", baseline=spline, freq_weights="w", link=link)
    limits = res.get_prediction({"x": [0]}, time, "cdf").conf_int()[0]
    deviances = 2 * (
        stats.binom.logpmf(positives, 20, positives / 20)
        - stats.binom.logpmf(positives, 20, limits)
    )
    assert_allclose(deviances, CUTOFF * np.array([positives > 0, positives < 20]), atol=0.01)


@pytest.fixture(scope="module")
def one_rate():
    """Of 200 subjects, 60 have failed by time 1, so the rate follows from a binomial share."""
    return STATUS.fit({"c": [1], "d": [60], "n": [200]}, "1", baseline="linear", trials="n")


def limits_of_one_rate(alpha):
    def excess(share):
        deviance = 2 * (stats.binom.logpmf(60, 200, 0.3) - stats.binom.logpmf(60, 200, share))
        return deviance - stats.chi2.isf(alpha, 1)

    return -np.log1p([-optimize.brentq(excess, 0.3, end) for end in (0.01, 0.99)])


@pytest.mark.parametrize("alpha", [0.01, 0.3])
def test_profile_limits_follow_the_level_and_the_order_of_the_times(one_rate, alpha):
    times, rates = [2, 0.5, 2, 1], limits_of_one_rate(alpha)
    band = one_rate.get_prediction({}, times, "cumhaz", method="profile").conf_int(alpha)
    assert_allclose(band, np.outer(times, rates), 1e-3)


@pytest.mark.parametrize("alpha", [0.01, 0.3])
def test_a_wald_band_is_that_of_a_binomial_share_on_the_cloglog_scale(one_rate, alpha):
    rate, error = -np.log(0.7), np.sqrt(0.3 * 0.7 / 200)
    reach = stats.norm.isf(alpha / 2) * error / (0.7 * rate)
    limits = -np.expm1(-rate * np.exp([-reach, reach]))
    table = one_rate.get_prediction({}, 1, "cdf", method="wald").summary_frame(alpha)
    assert_allclose(table.iloc[0], [0.3, error, *limits], 1e-5)


def test_a_quantiles_profile_limits_are_where_the_band_reaches_it():
    res = STATUS.fit(designs.statuses(60, 1), "1", baseline="weibull")
    low, high = res.predict_quantile({}, 0.9, method="profile").iloc[0, 2:]
    band = res.get_prediction({}, [low, high], "cdf", method="profile").conf_int()
    assert_allclose([band[0, 1], band[1, 0]], 0.9, atol=1e-4)


def test_a_mass_of_zero_has_an_upper_limit_by_each_method():
    res = DESIGNS["InstantaneousFailure"].fit(designs.intervals(200, 1), "1")
    profile, wald = (res.prob_instantaneous(method=m)["ci_upper"].item() for m in (None, "wald"))
    assert profile == pytest.approx(-np.expm1(-res.conf_int(0.05, 0, "profile").iloc[0, 1]), 1e-3)
    assert profile < wald < 3 * profile


def test_additive_limits_of_an_effect_are_those_of_its_profile():
    res = DESIGNS["AdditiveHazardsFrailty"].fit(designs.additive(150, 1), "x2", frailty=None)
    limits = res.get_prediction({"x2": [1]}, which="linear", method="profile").conf_int()
    assert_allclose(limits, res.conf_int(cols="x2", method="profile"), atol=1e-3)


def test_limits_never_fall_and_are_left_until_they_are_asked_for():
    res = csreg.CurrentStatus.from_formula(
        "cbind(day, tumor) ~ environment", csreg.datasets.load_mice()
    ).fit()
    found = res.get_prediction({"environment": ["germfree"] * 500}, np.linspace(0, 1000, 12), "cdf")
    assert found.method == "profile" and not found._limits
    limits = found.conf_int()[:12]
    # Each limit is solved on its own, so two that are equal differ by the search's tolerance.
    assert (np.diff(limits, axis=0) > -1e-6).all() and (np.diff(limits[1:]) > 0.01).all()
    assert limits[2, 1] < 0.6
    again = pickle.loads(pickle.dumps(found))
    pd.testing.assert_frame_equal(again.summary_frame(), found.summary_frame())
    with pytest.warns(UserWarning, match="Wald's"):
        assert np.isfinite(again.conf_int(0.1)[:6]).all()


def test_the_default_method_follows_the_fit_and_the_work():
    data = designs.statuses(200, 1)
    model = STATUS.build(data, baseline=designs.SMALL)
    res, robust = model.fit(), model.fit(cov_type="HC0")
    assert robust.get_prediction(ROWS, 1).method == "profile"
    with pytest.warns(UserWarning, match="So many distinct predictions"):
        assert res.get_prediction().method == "wald"
    with pytest.raises(ValueError, match="cov_type='bootstrap'"):
        res.get_prediction(ROWS, 1, method="percentile")
    res.remove_data()
    assert res.get_prediction(ROWS, 1).method == "wald"
    with pytest.raises(ValueError, match="remove_data"):
        res.get_prediction(ROWS, 1, method="profile")


def test_percentile_bands_are_those_of_the_replicates():
    model = STATUS.build(designs.statuses(100, 1), baseline="linear")
    res = model.fit(cov_type="bootstrap", cov_kwds={"nrep": 30, "seed": 1})
    draws = model.fit().bootstrap(30, rng=1)[2]
    rates = draws[:, 2] * np.exp(draws[:, :2] @ ROWS.iloc[0])
    res.remove_data()
    table = res.get_prediction(ROWS[:1], 3, "cumhaz").summary_frame(0.2)
    assert_allclose(table.iloc[0, 1:], [3 * rates.std(ddof=1), *np.quantile(3 * rates, [0.1, 0.9])])
    limits = res.predict_quantile(ROWS[:1]).iloc[0, 2:]
    assert_allclose(limits, np.quantile(np.log(2) / rates, [0.025, 0.975]), 1e-6)


@pytest.mark.parametrize("with_data", [True, False])
def test_wald_bands_move_a_coefficient_at_zero_and_stay_narrow_near_zero(with_data):
    res, times = STATUS.build(designs.statuses(200, 1), "1").fit(), np.linspace(1, 31, 7)
    exact = res.get_prediction({"x": [0]}, times, "hazard").conf_int()
    if not with_data:
        res.remove_data()
    table = res.get_prediction({"x": [0]}, times, "hazard", method="wald").summary_frame()
    assert (table["predicted"] == 0).any() and (table["se"] > 0).all()
    assert (table["ci_upper"] > 0.8 * exact[:, 1]).all()
    assert res.get_prediction({"x": [0]}, 0.01, "cdf", method="wald").conf_int()[0, 1] < 0.3


def test_copies_within_clusters_do_not_narrow_a_wald_band_at_a_coefficient_of_zero():
    """Nine copies of a subject say no more than one, if together they are a cluster.

    One fewer is positive at time 2 than at time 1, which just holds the hazard between them at 0.
    """
    failed = np.r_[np.arange(2000) < 600, np.arange(2000) < 599]
    data = pd.DataFrame({"c": np.repeat([1, 2], 2000), "d": failed, "subject": np.arange(4000)})
    spline = csreg.ISpline(1, [1.0])
    single = STATUS.fit(data, "1", baseline=spline)
    copied = STATUS.build(data.assign(copies=9), "1", baseline=spline, freq_weights="copies").fit(
        cov_type="cluster", cov_kwds={"groups": "subject"}
    )
    expected, found = (
        res.get_prediction({}, 1.5, "hazard", method="wald").summary_frame().iloc[0]
        for res in (single, copied)
    )
    assert found["predicted"] == 0 < found["ci_upper"]
    assert_allclose(found, expected, 0.01)


def test_survival_given_survival():
    data = late_entry.draw("IntervalCensored", 300, 1)
    data[["e", "left", "right"]] += 10 * (data[["e", "left", "right"]] > 0)
    res = DESIGNS["IntervalCensored"].build(data, entry="e", offset="o").fit()
    row = {"x1": [0], "x2": [0], "o": [0]}
    with pytest.warns(UserWarning, match="Nobody entered before time 10.*given=10"):
        plain = res.predict(row, [10.3, 11], "cumhaz").iloc[0]
    table = res.get_prediction(row, [10.1, 10.3, 11], given=10.3).summary_frame()
    assert_allclose(table["predicted"], [1, 1, np.exp(plain[10.3] - plain[11])])
    assert table["ci_lower"].iloc[2] < np.exp(-0.7) < table["ci_upper"].iloc[2] < 0.7
    median = res.predict_quantile(row, given=10.3)["predicted"].item()
    assert res.predict(row, median, given=10.3).iloc[0, 0] == pytest.approx(0.5)
    assert res.plot_survival(row, given=10.3, bands=False).axes[0].lines[0].get_xdata()[0] == 10.3
    with pytest.raises(ValueError, match="given must be a time"):
        res.predict(row, 11, given=-1)


def test_a_groups_hazard_is_that_of_its_mean_survival():
    res = STATUS.fit(designs.statuses(150, 2))
    (ax,) = res.plot_hazard(times=[3.0, 6.0], by=np.zeros(150), method="wald").axes
    after, before = (
        res.predict(times=np.array([3, 6]) + h).mean().to_numpy() for h in (1e-4, -1e-4)
    )
    assert_allclose(ax.lines[0].get_ydata(), np.log(before / after) / 2e-4, 1e-6)


def test_a_smooth_band_allows_for_a_hump_that_the_chosen_weight_irons_out():
    cumhaz, covered = SHAPES["a hump"][0], []
    hazard = (cumhaz(0.5 + 1e-6) - cumhaz(0.5)) / 1e-6
    for seed in range(10):
        data = draw_shape("a hump", 200, np.random.default_rng(seed))
        res = STATUS.build(data, smoothing="auto").fit()
        low, high = res.get_prediction({"x1": [0], "x2": [0]}, 0.5, "hazard").conf_int()[0]
        covered.append(low < hazard < high)
    assert sum(covered) >= 9


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_group_without_events_leaves_every_band_binomial():
    counts = {"c": 1, "d": [1, 0, 0], "x2": [1, 1, 0], "w": [16, 184, 50]}
    res = STATUS.fit(pd.DataFrame(counts), "x2", baseline="linear", freq_weights="w")
    limits = res.get_prediction({"x2": [0, 1]}, 1, "cdf").conf_int()
    deviances = 2 * (stats.binom.logpmf(16, 200, 0.08) - stats.binom.logpmf(16, 200, limits[1]))
    assert not res.converged
    assert_allclose(deviances, CUTOFF, 1e-2)
    assert_allclose(limits[0], [0, -np.expm1(-CUTOFF / 100)], 1e-2, 1e-6)


@pytest.mark.parametrize("method", ["profile", "wald"])
def test_an_error_that_rests_on_coefficients_at_zero_is_the_bands_width(method):
    mice = csreg.datasets.load_mice()
    res = csreg.CurrentStatus.from_formula("cbind(day, tumor) ~ environment", mice).fit()
    table = res.get_prediction(mice[:1], [50, 100, 200], "cdf", method=method).summary_frame()
    assert_allclose(table["se"], (table["ci_upper"] - table["ci_lower"]) / 3.92, 1e-3)


@pytest.mark.parametrize("method", ["profile", "wald"])
@pytest.mark.parametrize(
    ("shape", "link", "expected"),
    [(0.5, "probit", [0, 0]), (0.4, None, [np.inf] * 2), (1, None, [0, np.inf]), (3, None, [0, 0])],
)
def test_a_weibull_hazard_at_time_zero_follows_the_shapes_interval(shape, link, expected, method):
    rng = np.random.default_rng(1)
    time = rng.uniform(0.05, 2, 500)
    failure = np.exp(rng.normal(size=500)) if link else rng.exponential(size=500)
    data = pd.DataFrame({"c": time, "d": failure < time**shape})
    res = STATUS.fit(data, "1", baseline="weibull", **{"link": link} if link else {})
    limits = res.get_prediction({}, [0, 1], "hazard", method=method).conf_int()
    assert limits[0].tolist() == expected and np.isfinite(limits[1]).all()


def test_a_stratum_that_enters_late_warns_although_another_does_not():
    data = designs.statuses(400, 1).assign(s=np.arange(400) % 2)
    late = data["c"].median()
    data = data.assign(e=late * data["s"], c=data["c"] + late * data["s"])
    res = STATUS.fit(data, "1", strata="s", entry="e", smoothing="auto")
    res.predict({"s": [0]}, late)
    with pytest.warns(UserWarning, match=f"given={late:g}"):
        res.predict({"s": [1]}, 1.5 * late)
    with pytest.warns(UserWarning, match=f"given={late:g}"):
        res.plot_survival({"s": [1, 0]}, bands=False)


def test_an_exponential_hazard_has_the_same_band_at_time_zero_as_later():
    res = STATUS.fit(designs.statuses(200, 1), "1", baseline="exponential")
    limits = res.get_prediction({}, [0, 1], "hazard").conf_int()
    assert_allclose(limits[0], limits[1], 1e-3)
