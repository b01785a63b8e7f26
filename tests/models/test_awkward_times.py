"""Times that are huge, tiny, far apart or at zero. All the data are made up or simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests import designs

INTERVALS = csreg.IntervalCensored.from_formula


def life_table(edges, counts, open_end=np.inf):
    return pd.DataFrame({"left": edges, "right": [*edges[1:], open_end], "n": counts})


def fit_table(table, **options):
    return INTERVALS("cbind(left, right) ~ 1", table, freq_weights="n", **options).fit()


@pytest.mark.parametrize("method", ["profile", "wald"])
def test_quantiles_far_below_the_largest_time(method):
    edges, counts = [0, 3, 7, 12, 20], [18, 30, 26, 19, 9]
    res = fit_table(life_table(edges, counts, 1e25), baseline="weibull")
    a, k = res.params
    found = res.predict_quantile({}, [1e-9, 0.5], method=method)
    assert found["predicted"].tolist() == pytest.approx((-np.log1p([-1e-9, -0.5]) / a) ** (1 / k))
    plain = fit_table(life_table(edges, counts), baseline="weibull")
    expected = plain.predict_quantile({}, [1e-9, 0.5], method=method)
    np.testing.assert_allclose(found.iloc[1], expected.iloc[1], rtol=1e-3)


@pytest.mark.parametrize("open_end", [999, 9999, 1e6])
@pytest.mark.filterwarnings("ignore:No row has an open right end")
def test_gompertz_with_a_number_for_an_open_end(open_end):
    edges, counts = np.array([0, 1, 3, 5, 8]), np.array([7, 21, 28, 40, 35])

    def loss(p):
        survival = np.exp(-np.exp(p[0]) * np.expm1(p[1] * edges) / p[1])
        return -counts @ np.log(-np.diff(survival, append=0))

    best = optimize.minimize(loss, [-2.5, 0.1], method="Nelder-Mead", tol=1e-10)
    res = fit_table(life_table(edges, counts, open_end), baseline="gompertz")
    assert res.converged and res.llf == pytest.approx(-best.fun, abs=1e-6)
    assert res.params["baseline_shape"] == pytest.approx(best.x[1], rel=1e-4)


@pytest.mark.parametrize("baseline", ["weibull", "gompertz", designs.SMALL])
@pytest.mark.parametrize("link", [{}, {"r": 1}, {"link": "probit"}])
def test_a_tiny_interval_is_a_density_times_its_width(baseline, link):
    rng = np.random.default_rng(3)
    x = rng.normal(size=80)
    time = 900 * rng.weibull(1.4, 80) * np.exp(-0.3 * x)
    data = pd.DataFrame({"x": x, "time": time, "before": time - 1e-6})
    exact, tiny = (
        INTERVALS(f"cbind({left}, time) ~ x", data, baseline=baseline, **link).fit()
        for left in ("time", "before")
    )
    assert tiny.converged and tiny.params["x"] == pytest.approx(exact.params["x"], rel=1e-4)
    assert tiny.llf == pytest.approx(exact.llf + 80 * np.log(1e-6), abs=1e-3)


def test_default_knots_follow_readings_a_decade_apart():
    rng, edges, covered = np.random.default_rng(5), [0, 10, 100, 1e3, 1e4, 1e5], 0
    cdf = stats.weibull_min(0.5, scale=800).cdf
    for _ in range(40):
        res = fit_table(life_table(edges, rng.multinomial(300, np.diff(cdf(edges), append=1))))
        low, high = res.get_prediction({}, 10, "cdf").conf_int()[0]
        covered += low <= cdf(10) <= high
    assert covered >= 35


def test_default_knots_stay_where_the_spline_can_follow():
    edges = np.array([0, 10, 100, 1e3, 1e4, 1e5])
    counts = np.diff(stats.expon(scale=800).cdf(edges), append=1) * 1000
    assert len(fit_table(life_table(edges, counts.round() + 1)).model.baseline.knots) == 2


def survey():
    ages, positives = np.array([0, 2, 5, 9]), np.array([6, 11, 25, 38])
    rows = {"age": np.tile(ages, 2), "status": np.repeat([1, 0], 4)}
    return pd.DataFrame(rows | {"n": np.r_[positives, 50 - positives]}), ages, positives / 50


def test_a_status_seen_once_says_nothing_about_time_zero():
    data, ages, shares = survey()
    model = csreg.Turnbull.from_formula("current_status(age, status) ~ 1", data, freq_weights="n")
    np.testing.assert_allclose(model.fit().predict(ages, "cdf").iloc[0], shares, atol=1e-6)


def test_the_coding_that_is_advised_for_a_survey_gives_its_share_at_zero():
    data = survey()[0].rename(columns={"age": "time"})
    with pytest.raises(ValueError, match="left = 0 .* left = -inf") as error:
        csreg.CurrentStatus.from_formula("cbind(time, status) ~ 1", data, freq_weights="n")
    advised = str(error.value).split("survey: ")[1].removesuffix(".")
    res = csreg.InstantaneousFailure.from_formula(
        f"{advised} ~ 1", data, freq_weights="n", baseline="weibull"
    ).fit()
    assert res.predict({}, 0, "cdf").iloc[0, 0] == pytest.approx(6 / 50, abs=0.005)


@pytest.mark.parametrize("r", [0, 1])
def test_a_step_curve_that_is_exactly_at_a_level_has_reached_it(r):
    data = pd.DataFrame({"left": np.arange(12.0), "right": np.arange(1.0, 13)})
    res = INTERVALS("cbind(left, right) ~ 1", data, baseline="step", r=r).fit()
    with pytest.warns(UserWarning, match="only from a bootstrap"):
        found = res.predict_quantile({}, [0.25, 0.5, 0.75])
    assert found["predicted"].tolist() == pytest.approx([3, 6, 9])


@pytest.mark.filterwarnings("ignore")
def test_a_level_without_failures_spoils_no_other_contrast():
    data = designs.intervals(150, 1).assign(g=np.resize(list("abc"), 150))
    data.loc[data["g"] == "b", ["left", "right"]] = 5.0, np.inf
    whole, rest = (
        INTERVALS("cbind(left, right) ~ g", rows, baseline="weibull").fit()
        for rows in (data, data[data["g"] != "b"])
    )
    ratios = [res.time_ratios().loc["g[T.c]"] for res in (whole, rest)]
    np.testing.assert_allclose(*ratios, rtol=1e-3)


def test_a_density_that_piles_up_has_an_infinite_shape():
    data = pd.DataFrame({"left": [2, 3, 5, 8.0], "right": [np.inf, np.inf, np.inf, 8]})
    with pytest.warns() as caught:
        INTERVALS("cbind(left, right) ~ 1", data, baseline="weibull").fit()
    said = [str(w.message) for w in caught if w.category is ConvergenceWarning]
    assert "'baseline_shape' is infinite" in said[0]


def test_the_remedy_for_right_censored_times_gives_events_over_exposure():
    data = pd.DataFrame({"time": [2.5, 4, 9, 11, 16], "event": [1, 0, 1, 1, 0]})
    with pytest.raises(ValueError, match="right-censored") as error:
        INTERVALS("cbind(time, event) ~ 1", data)
    advised = str(error.value).split("write ")[1].split(". If")[0]
    res = INTERVALS(f"{advised} ~ 1", data, baseline="exponential").fit()
    assert res.params.iloc[0] == pytest.approx(3 / 42.5)


def test_strata_are_advised_only_where_they_exist():
    data = designs.two_events(30, 1)
    with pytest.raises(ValueError, match="no strata here"):
        csreg.CurrentStatusFrailty.from_formula("cbind(c, d1, d2) ~ strata(x2)", data)
    with pytest.raises(ValueError, match="pass strata="):
        csreg.CurrentStatus.from_formula("cbind(c, d1) ~ strata(x2)", data)


def test_counts_within_groups_are_told_to_repeat_their_rows():
    data = pd.concat(life_table([0, 2, 5], [3, 6, 1 + dish]).assign(dish=dish) for dish in (1, 2))
    with pytest.raises(ValueError, match="repeat the rows"):
        csreg.IntervalCensoredFrailty.from_formula(
            "cbind(left, right) ~ 1", data, groups="dish", freq_weights="n"
        )


def test_simulated_counts_need_no_row_for_each_subject():
    data = pd.DataFrame({"age": [1.0, 2, 4], "total": 10**11})
    data["positive"] = (data["total"] * (0.1 + 0.9 * -np.expm1(-0.2 * data["age"]))).round()
    res = csreg.CurrentStatus.from_formula(
        "cbind(age, positive) ~ 1", data, trials="total", baseline="linear", specificity=0.9
    ).fit()
    np.testing.assert_allclose(res.simulate(1)["positive"], data["positive"], rtol=1e-4)
