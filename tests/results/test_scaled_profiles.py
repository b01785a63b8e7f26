"""Profile limits after a robust fit, against binomial regressions. The data are simulated."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import csreg
from csreg.results import saving

CLUSTERED = {"cov_type": "cluster", "cov_kwds": {"groups": "id"}}
CUT_OFF = stats.chi2.ppf(0.95, 1)
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    cluster = np.repeat(np.arange(40), 5)
    x, age = cluster % 2, rng.uniform(0.5, 2, 200)
    rate = 0.5 * np.exp(0.5 * x) * rng.gamma(0.5, 2, 40)[cluster]
    positive = (rng.exponential(size=200) < rate * age).astype(int)
    weight = rng.uniform(10, 50, 200) * (1 + positive)
    return pd.DataFrame({"id": cluster, "x": x, "age": age, "positive": positive, "w": weight})


def exponential(data, terms="x", **options):
    formula = f"cbind(age, positive) ~ {terms}"
    return csreg.CurrentStatus.from_formula(formula, data, baseline="exponential", **options)


def binomial_limits(data, weights, tested, other):
    """The scaled limits and statistic of the column `tested` in a complementary log-log model."""
    columns = np.column_stack([tested, other]).astype(float)
    y, log_age = data["positive"].to_numpy(), np.log(data["age"].to_numpy())

    def glm(exog, offset):
        return sm.GLM(y, exog, CLOGLOG, offset=offset, var_weights=weights)

    model = glm(columns, log_age)
    full = model.fit(tol=1e-12)
    bread = np.linalg.inv(-model.hessian(full.params, observed=True))
    totals = pd.DataFrame(model.score_obs(full.params)).groupby(data["id"]).sum().to_numpy()
    robust = bread @ totals.T @ totals @ bread * len(totals) / (len(totals) - 1)
    effect = robust[0, 0] / bread[0, 0]
    assert effect > 1.2  # Otherwise unscaled limits would pass.

    def statistic(value):
        fixed = glm(columns[:, 1:], log_age + value * columns[:, 0]).fit()
        return (fixed.deviance - full.deviance) / effect

    centre = full.params[0]
    limits = [
        optimize.brentq(lambda value: statistic(value) - CUT_OFF, centre, centre + step, xtol=1e-6)
        for step in (-1.5, 1.5)
    ]
    return np.array(limits), statistic(0)


@pytest.mark.parametrize("weights", [None, "w"])
def test_limits_and_tests_are_those_of_a_scaled_deviance(data, weights):
    res = exponential(data, weights=weights).fit(**CLUSTERED)
    scaled = (data["w"] / data["w"].mean()).to_numpy() if weights else np.ones(200)

    limits, statistic = binomial_limits(data, scaled, data["x"], np.ones(200))
    assert_allclose(res.conf_int(cols="x", method="profile").iloc[0], limits, atol=1e-3)
    row = res.summary_frame(method="profile").loc["x"]
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(statistic, 1), rel=1e-3)

    rates = np.exp(binomial_limits(data, scaled, np.ones(200), data["x"])[0])
    ends = ["ci_lower", "ci_upper"]
    band = res.get_prediction({"x": [0]}, [1, 1.5], "cumhaz").conf_int()
    assert_allclose(band, np.outer([1, 1.5], rates), rtol=1e-3)
    assert_allclose(res.baseline_cumhaz([1])[ends].iloc[0], rates, rtol=1e-3)
    median = res.predict_quantile({"x": [0]}, 0.5)[ends].iloc[0]
    assert_allclose(median, np.log(2) / rates[::-1], rtol=1e-3)


def test_a_design_effect_below_one_narrows_nothing(data):
    """Each cluster pairs a positive with a negative, so that their scores cancel."""
    paired = data.assign(id=data.groupby("positive").cumcount() % 30)
    robust, plain = exponential(paired, "1").fit(**CLUSTERED), exponential(paired, "1").fit()
    assert robust.bse.iloc[0] < 0.8 * plain.bse.iloc[0]
    assert_allclose(*(res.get_prediction({}, 1).conf_int() for res in (robust, plain)), rtol=1e-6)


def copies(rows):
    """Five copies of each row in a cluster, which say no more than the row."""
    return pd.concat([rows.assign(id=np.arange(len(rows)))] * 5, ignore_index=True)


def test_copies_of_rows_do_not_narrow_the_limit_of_an_estimate_at_its_bound():
    rows = csreg.simulate.instantaneous_failure(200, seed=1, p=0)
    once, repeated = (
        csreg.InstantaneousFailure.from_formula("cbind(left, right) ~ x1", own, baseline="weibull")
        for own in (rows, copies(rows))
    )
    want = once.fit().prob_instantaneous().iloc[0]
    got = repeated.fit(**CLUSTERED).prob_instantaneous().iloc[0]
    assert got["predicted"] == 0
    assert got["ci_upper"] == pytest.approx(want["ci_upper"], rel=0.2)


def test_copies_of_rows_do_not_narrow_the_limits_beside_an_infinite_effect(data):
    rows = data.assign(positive=data["positive"] * data["x"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The fits warn of the infinite effect.
        fits = [exponential(rows).fit(), exponential(copies(rows)).fit(**CLUSTERED)]
        effects = [res.conf_int(cols="x", method="profile").iloc[0] for res in fits]
        bands = [res.get_prediction({"x": [0]}, 1, "cdf").conf_int()[0, 1] for res in fits]
    assert_allclose(*effects, atol=0.2)
    assert_allclose(*bands, rtol=0.2)


def test_scaled_limits_outlast_the_data(data):
    res = exponential(data).fit(**CLUSTERED)
    table = res.summary_frame(method="profile")
    res.remove_data()
    loaded = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(loaded.summary_frame(method="profile"), table)


def test_limits_saved_before_they_were_scaled_keep_their_numbers_and_warn(data):
    plain, robust = exponential(data).fit(), exponential(data).fit(**CLUSTERED)
    table = plain.summary_frame(method="profile")
    robust._fitted.intervals.update(plain._fitted.intervals)
    state = saving.decode(
        saving.state_of(csreg.CurrentStatus, robust._fitted.prepared, robust._fitted)
    )
    del state["results"]["profile_scales"]
    with pytest.warns(UserWarning, match="Fit the model again"):
        loaded = saving.restore(saving.encode(state)).summary_frame(method="profile")
    kept = ["pvalue", "ci_lower", "ci_upper"]
    assert_allclose(loaded[kept], table[kept], rtol=1e-6)
