import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests import designs


def test_an_exact_time_at_a_right_end_takes_the_intervals():
    res = csreg.Turnbull([1] * 5 + [2] + [3] * 5, [3] * 5 + [2] + [3] * 5).fit()
    assert_allclose(res.intervals, [[2, 2, 1 / 6], [3, 3, 5 / 6]])
    assert_allclose(res.predict([1.9, 2, 2.9, 3]), [1, 5 / 6, 5 / 6, 0], atol=1e-9)


def test_an_exact_time_at_a_left_end_stays_apart():
    res = csreg.Turnbull([1, 1, 5], [3, 1, 5], freq_weights=[5, 2, 3]).fit()
    assert_allclose(res.intervals, [[1, 1, 0.2], [1, 3, 0.5], [5, 5, 0.3]])
    assert_allclose(res.predict([0, 1, 2, 3, 5], "cdf"), [0, 0.2, 0.2, 0.7, 1])
    assert res.llf == pytest.approx(np.log([0.5, 0.2, 0.3]) @ [5, 2, 3])


def test_current_status_pools_adjacent_violators():
    time, failed = np.arange(1.0, 7), np.array([0, 1, 0, 0, 1, 1])
    res = csreg.Turnbull(np.where(failed, 0, time), np.where(failed, time, np.nan)).fit()
    assert_allclose(res.predict(time, "cdf"), [0, 1 / 3, 1 / 3, 1 / 3, 1, 1])


def test_right_censored_times_give_kaplan_meier():
    rng = np.random.default_rng(1)
    time, failed = rng.integers(1, 30, 200), rng.random(200) < 0.7
    expected = SurvfuncRight(time, failed)
    res = csreg.Turnbull(time, np.where(failed, time, np.inf)).fit()
    assert_allclose(res.predict(expected.surv_times), expected.surv_prob, atol=1e-7)


def test_no_point_would_raise_the_likelihood_and_the_mass_at_zero_is_its_share():
    data = designs.with_mass(500, 1)
    res = csreg.Turnbull(data["left"], data["right"]).fit()
    left, right = data["left"].mask(data["right"] == 0, -1).to_numpy(), data["right"].to_numpy()

    def covers(points):
        return (left[:, None] < points) & (points <= right[:, None])

    probabilities = covers(res.intervals["right"].to_numpy()) @ res.intervals["mass"].to_numpy()
    assert res.converged and res.llf == pytest.approx(np.log(probabilities).sum())
    assert (1 / probabilities @ covers(np.unique(right)) / 500).max() < 1 + 1e-7
    assert res.predict(0, "cdf").item() == pytest.approx((right == 0).mean())
    with pytest.warns(ConvergenceWarning):
        assert not csreg.Turnbull(data["left"], data["right"]).fit(maxiter=1).converged


def test_bad_input():
    with pytest.raises(ValueError, match="greater than"):
        csreg.Turnbull([3, 1], [2.5, 4])
    with pytest.raises(ValueError, match="missing"):
        csreg.Turnbull([1, np.nan], [2, np.nan])


@pytest.fixture(scope="module")
def lives():
    """Simulated exact and right-censored times with late entry, in two arms."""
    rng = np.random.default_rng(1)
    entry, arm = rng.integers(-3, 4, 120).clip(0) / 2, np.resize(["a", "b"], 120)
    time = entry + np.ceil(rng.exponential(np.where(arm == "a", 5, 9))) + 0.25
    right = np.where(rng.random(120) < 0.75, time, np.inf)
    return pd.DataFrame({"entry": entry, "time": time, "right": right, "arm": arm})


def test_groups_with_entry_give_kaplan_meier_and_its_likelihood_ratio_limits(lives):
    res = csreg.Turnbull.from_formula("cbind(time, right) ~ arm", lives, entry="entry").fit()
    table = pickle.loads(pickle.dumps(res)).get_prediction([4, 9]).summary_frame()
    for arm, own in lives.groupby("arm"):
        km = SurvfuncRight(own["time"], np.isfinite(own["right"]), own["entry"])
        assert_allclose(res.predict(km.surv_times).loc[arm], km.surv_prob, atol=1e-7)
        assert res.predict_quantile().loc[arm, "predicted"] == km.quantile(0.5)
        n, d = (values[km.surv_times <= 9] for values in (km.n_risk, km.n_events))

        def deviance(shift, n=n, d=d):
            """Of Thomas and Grunkemeier (1975), whose hazards are d / (n + shift)."""
            return (
                2 * (n * np.log1p(shift / n) - (n - d) * np.log1p(shift / (n - d))).sum() - 3.841459
            )

        shifts = [optimize.brentq(deviance, 0, end) for end in (1e-6 - (n - d).min(), 999)]
        assert_allclose(
            table.loc[arm, 9][2:], [np.prod(1 - d / (n + s)) for s in shifts], atol=1e-4
        )
    text = str(res.summary())
    assert "arm = b" in text and f"{res.predict_quantile().loc['b', 'ci_upper']:g}" in text
    assert "median" in repr(res) and len(res.plot(bands=True).axes[0].get_legend().texts) == 2


@pytest.mark.parametrize("positives", [0, 6, 20])
def test_one_visit_gives_the_binomial_likelihood_interval(positives):
    data = {"t": [2, 2], "d": [1, 0], "n": [positives, 20 - positives]}
    res = csreg.Turnbull.from_formula("current_status(t, d) ~ 1", data, freq_weights="n").fit()
    limits = res.get_prediction(2, "cdf").conf_int()[0]
    deviances = 2 * (
        stats.binom.logpmf(positives, 20, positives / 20)
        - stats.binom.logpmf(positives, 20, limits)
    )
    assert_allclose(deviances, 3.841459 * np.array([positives > 0, positives < 20]), atol=0.01)


def test_a_quantiles_limits_are_where_the_band_reaches_it():
    data = designs.intervals(120, 1)
    res = csreg.Turnbull(data["left"], data["right"]).fit()
    low, high = res.predict_quantile(0.4).iloc[0, 2:]
    band = res.get_prediction(np.add.outer([low, high], [-1e-6, 1e-6]).ravel(), "cdf").conf_int()
    assert band[0, 1] < 0.4 <= band[1, 1] and band[2, 0] < 0.4 <= band[3, 0]


def test_a_median_given_survival_is_that_of_the_survivors(lives):
    later = lives[lives["time"] > 8]
    conditional = csreg.Turnbull(lives["time"], lives["right"]).fit(given=8)
    survivors = csreg.Turnbull(later["time"], later["right"]).fit()
    assert_allclose(conditional.predict_quantile(), survivors.predict_quantile())


def test_an_early_fall_to_zero_is_named_and_given_mends_it(lives):
    data = pd.concat(
        [
            lives.assign(entry=lives["entry"] + 0.2),
            pd.DataFrame([[0, 0.1, 0.1, "a"]], [999], lives.columns),
        ]
    )
    model = csreg.Turnbull(data["time"], data["right"], entry=data["entry"])
    with pytest.warns(UserWarning, match="falls to 0 by time 0.1.*given=0.1"):
        assert model.fit().predict(5).item() == 0
    rest = csreg.Turnbull(lives["time"], lives["right"], entry=lives["entry"] + 0.2).fit()
    assert_allclose(
        *(r.get_prediction(5).summary_frame() for r in (model.fit(given=0.1), rest)), atol=1e-4
    )
    fit = csreg.IntervalCensored.from_formula(
        "cbind(time, right) ~ 1", data, entry="entry", baseline="linear"
    ).fit()
    (ax,) = fit.plot_fit().axes
    assert "given survival to 0.2" in ax.get_ylabel()
    assert_allclose(ax.lines[1].get_ydata(), rest.predict(ax.lines[1].get_xdata()), atol=1e-7)


def test_several_columns_make_combinations_and_missing_rows_are_counted(lives):
    data = lives.assign(late=lives["entry"] > 0.5, arm=lives["arm"].mask(lives.index == 3))
    res = csreg.Turnbull.from_formula("cbind(time, right) ~ arm + late", data).fit()
    assert res.predict(3).index.tolist() == [("a", False), ("a", True), ("b", False), ("b", True)]
    assert res.nobs == 119 and "missing values: 1" in str(res.summary())


@pytest.mark.parametrize("others", [0, 200])
def test_the_drawn_band_widens_before_the_first_failure(others):
    time = np.r_[np.full(10, 5.0), np.full(10, 8.0), np.linspace(8, 9, others)]
    res = csreg.Turnbull(np.where(time > 5, 0, time), np.where(time > 5, time, np.inf)).fit()
    band = res.plot(bands=True).axes[0].collections[0].get_paths()[0]
    lowest = np.exp(-stats.chi2.ppf(0.95, 1) / 20)  # ten of ten survive to time 5
    assert band.contains_points([(3, lowest + 0.01), (3, lowest - 0.01)]).tolist() == [True, False]
    assert band.contains_points([(6.5, 0.05), (6.5, 0.95)]).all()


def test_a_prediction_past_the_follow_up_warns_unless_all_have_failed():
    with pytest.warns(UserWarning, match="'all' ends at time 3"):
        assert csreg.Turnbull([1, 3], [2, np.inf]).fit().predict(50).item() == pytest.approx(0.5)
    assert csreg.Turnbull([1, 3], [2, 4]).fit().predict(50).item() == 0
