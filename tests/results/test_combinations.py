"""What follows a fit where two options meet. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest

import csreg
from tests import designs

STATUSES, INTERVALS = csreg.CurrentStatus.from_formula, csreg.IntervalCensored.from_formula
RATES = {"sensitivity": 0.9, "specificity": 0.95}


def screened(n, seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n), "z": rng.normal(size=n)})
    data["t"] = rng.uniform(0.2, 4, n)
    failed = -np.expm1(-0.35 * data["t"] ** 1.4 * np.exp(0.6 * data["x"] + 0.5 * data["z"]))
    data["read"] = rng.random(n) < 0.05 + 0.85 * failed
    return data.assign(true=rng.random(n) < failed)


def test_ratios_and_limits_under_an_imperfect_test_equal_refits():
    """In this sample the upper limit lies on a ridge beyond a valley in the last coefficients."""
    data = screened(200, 11)
    res = STATUSES("cbind(t, read) ~ x + z", data, **RATES).fit()

    def deviance(effect):
        held = STATUSES("cbind(t, read) ~ z", data, offset=effect * data["x"], **RATES)
        return 2 * (res.llf - held.fit().llf)

    assert res.lr_test_terms().loc["x", "statistic"] == pytest.approx(deviance(0), abs=1e-4)
    limits = res.conf_int(cols="x", method="profile").iloc[0]
    assert list(map(deviance, limits)) == pytest.approx([3.8415] * 2, abs=2e-3)


def test_ratios_under_late_entry_and_odds_equal_refits():
    data = designs.varied(designs.intervals(90, 2))
    full, small = (
        INTERVALS(f"cbind(left, right) ~ {terms}", data, entry="e", r=1, baseline="weibull").fit()
        for terms in ("x1 + x2", "x2")
    )
    expected = 2 * (full.llf - small.llf)
    assert full.lr_test_terms().loc["x1", "statistic"] == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("baseline", ["weibull", "step", designs.SMALL])
def test_a_replicate_without_a_stratum_says_nothing_about_its_curve(baseline):
    data = screened(400, 2).assign(farm=np.arange(400) // 40)
    data["region"] = np.where(data["farm"] < 2, "small", "large")
    model = STATUSES("cbind(t, true) ~ x", data, strata="region", baseline=baseline)
    res = model.fit(cov_type="bootstrap", cov_kwds={"groups": "farm", "nrep": 40, "seed": 1})
    assert "replicates lack a stratum" in str(res.summary()) and np.isfinite(res.bse).all()
    with pytest.warns(UserWarning, match="lack a stratum"):
        low, high = res.get_prediction({"x": [0], "region": ["small"]}, 2.0).conf_int()[0]
    assert 0.1 < low < high < 0.8  # The truth is 0.4.
    assert np.isfinite(res.get_prediction({"x": [0], "region": ["large"]}, 2.0).conf_int()).all()


@pytest.mark.filterwarnings("ignore:With baseline='step'")
def test_a_step_curve_ends_with_its_stratums_follow_up():
    data = screened(400, 1).assign(s=np.resize(["long", "short"], 400))
    data = data[(data["s"] == "long") | (data["t"] < 1.5)]
    data = data.assign(true=data["true"] & ~data["t"].between(1.45, 1.5))  # Some outlive it.
    short, new = data[data["s"] == "short"], {"s": ["short", "long"]}
    res = STATUSES("cbind(t, true) ~ 1", data, strata="s", baseline="step").fit()
    alone = STATUSES("cbind(t, true) ~ 1", short, baseline="step").fit()
    last = short["t"].max()
    with pytest.warns(UserWarning, match="follow-up of the stratum 'short' ends"):
        found = res.predict(new, [last, 3.5]).to_numpy()
    assert found[0, 0] == pytest.approx(alone.predict({}, last).iloc[0, 0])
    assert np.isnan(found).tolist() == [[False, True], [False, False]]
    level = alone.predict({}, last, "cdf").iloc[0, 0] - 1e-6
    quantiles = [fit.predict_quantile(new, level)["predicted"].iloc[0] for fit in (res, alone)]
    assert quantiles[0] == pytest.approx(quantiles[1])
    with pytest.raises(ValueError, match="past their follow-up"):
        INTERVALS("current_status(t, true) ~ 1", data, strata="s", baseline="step").fit().simulate(
            1, visits=[3.5]
        )


def test_a_step_curve_that_collapses_under_late_entry_names_a_start_that_works():
    times = np.arange(2.0, 12)
    data = pd.DataFrame({"entry": [0, *[1.0] * 10], "time": [0.5, *times]})
    res = INTERVALS("cbind(time, time) ~ 1", data, entry="entry", baseline="step").fit()
    with pytest.warns(UserWarning, match="falls to 0 by time 0.5.*given=0.5"):
        res.predict({}, 4)
    expected = np.exp(-np.log(10 / 7))
    assert res.predict({}, 4, given=0.5).iloc[0, 0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("baseline", ["linear", None])
def test_additive_dfbeta_is_the_derivative_in_a_subjects_weight(baseline):
    """A whole refit can differ more: it moves default knots, and may free a constraint."""
    rng = np.random.default_rng(4)
    x, frailty = rng.normal(size=250), rng.gamma(1.25, 0.8, 250)
    c = np.minimum(rng.exponential(size=250) / (0.3 * frailty), 4)
    found = rng.exponential(size=250) < 0.35 * frailty * np.exp(0.7 * x) * c**1.4
    data = pd.DataFrame({"x": x, "c": c, "found": found, "died": c < 4})

    def model(**options):
        return csreg.AdditiveHazardsFrailty.from_formula(
            "cbind(c, found, died) ~ x", data, time_scale=2.5, **options
        )

    res = model(baseline=baseline).fit()
    assert "constraint" in str(res.summary(method="wald"))
    for row in (3, 40):
        with pytest.warns(UserWarning, match="not whole numbers"):
            lighter = model(
                baseline=res.model.baseline, freq_weights=1 - 0.01 * (data.index == row)
            )
        change = (res.params["x"] - lighter.fit(res.params).params["x"]) / 0.01
        assert res.dfbeta.loc[row, "x"] == pytest.approx(change, rel=0.02)


def test_select_on_a_winner_starts_from_its_baseline():
    best = STATUSES("cbind(t, true) ~ x", screened(200, 4)).select(baseline=["weibull"]).best
    again = best.model.select(r=[0])
    assert again.best.model.baseline == "weibull" and again.best.llf == pytest.approx(best.llf)


@pytest.mark.parametrize("without_data", [False, True])
def test_accuracies_are_compared_by_their_values(without_data):
    data = screened(600, 5).assign(same=0.9, other=0.8)

    def fit(terms, rate):
        res = STATUSES(f"cbind(t, read) ~ {terms}", data, sensitivity=rate, baseline="linear").fit()
        if without_data:
            res.remove_data()
        return res

    large, small = fit("x", data["same"].to_numpy()), fit("1", 0.9)
    assert large.compare_lr_test(small)[0] == pytest.approx(2 * (large.llf - small.llf))
    with pytest.raises(ValueError, match="another test"):
        large.compare_lr_test(fit("1", data["other"].to_numpy()))
