import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import csreg
from tests import designs, oracles
from tests.designs import DESIGNS

ROWS = pd.DataFrame({"x1": [0.2, 0.9], "x2": [1, 0]}, ["b", "a"])


def inner_times(res):
    return res.model.baseline.knots[0] * np.array([0.4, 0.9, 1.3])


def written_out(res, params, times, event=None, frailty=None):
    """Survival of ROWS at any parameters, by integration over the frailty."""
    params, model = pd.Series(params, res.params.index), res.model
    prefixes = [f"{name}_" for name in event or ["d1", "d2"]] if "d1_baseline_0" in params else [""]
    basis = oracles.ispline(model.baseline, times)
    base = sum(basis @ params.filter(regex=f"^{p}baseline").to_numpy() for p in prefixes)
    eta, variance = (ROWS @ params[["x1", "x2"]]).to_numpy()[:, None], params.get("frailty_var", 0)

    def one(h, t):
        if not isinstance(model, csreg.AdditiveHazardsFrailty):
            given = lambda b: np.exp(-b * h)  # noqa: E731
            return oracles.gamma_mean(given, variance) if frailty is None else given(frailty)
        tau = t / model.time_scale
        given = lambda b: np.exp(-max(h + b * tau, 0))  # noqa: E731
        return (
            oracles.additive_mean(given, variance, "normal", -h / tau)
            if frailty is None
            else given(frailty)
        )

    if isinstance(model, csreg.AdditiveHazardsFrailty):
        return np.vectorize(one)(base + eta * times, times)
    return np.vectorize(one)((base + params.get("cumhaz_at_zero", 0)) * np.exp(eta), times)


@pytest.fixture
def dependent(design):
    """A fit whose frailty variance, if it has one, is well away from 0."""
    strong = {"variance": 0.6} if "Frailty" in design.model.__name__ else {}
    res = design.fit(design.draw(1000, 1, **strong))
    assert res.params.get("frailty_var", 1) > 0.1
    return res


def test_curves_against_integration(dependent):
    res, times = dependent, inner_times(dependent)
    expected, found = written_out(res, res.params, times), res.predict(ROWS, times)
    assert found.index.equals(ROWS.index) and found.columns.tolist() == list(times)
    assert_allclose(found, expected, 1e-8)
    assert_allclose(res.predict(ROWS, times, "cdf"), 1 - expected, 1e-7)
    assert_allclose(res.predict(ROWS, times, "cumhaz"), -np.log(expected), 1e-7)
    assert_allclose(res.predict(ROWS, which="linear")["linear"], oracles.linear(res, ROWS))
    after, before = (res.predict(ROWS, times + h, "cumhaz").to_numpy() for h in (1e-5, -1e-5))
    assert_allclose(res.predict(ROWS, times, "hazard"), (after - before) / 2e-5, 1e-5)
    if "frailty_var" in res.params:
        assert_allclose(
            res.predict(ROWS, times, frailty=0.5), written_out(res, res.params, times, frailty=0.5)
        )


def test_odds_rate_marginal_survival_against_integration():
    res = designs.mice(r=1.5).fit()
    hazard = oracles.baseline(res, 700.0)
    expected = oracles.gamma_mean(
        lambda b: oracles.survival(b * hazard, 1.5), res.params["frailty_var"]
    )
    assert res.predict({"environment": "conventional"}, 700).iloc[0, 0] == pytest.approx(
        expected, 1e-8
    )


@pytest.mark.parametrize("which", ["survival", "hazard"])
def test_bands_are_the_delta_method(dependent, which):
    res, times = dependent, inner_times(dependent)[1:2]

    def curve(params):
        if which == "survival":
            return written_out(res, params, times).ravel()
        ratio = written_out(res, params, times - 1e-3) / written_out(res, params, times + 1e-3)
        return np.log(ratio).ravel() / 2e-3

    slopes = oracles.jacobian(curve, res.params, 1e-4)
    errors = np.sqrt(((slopes @ res.cov_params().to_numpy()) * slopes).sum(axis=1))
    table = res.get_prediction(ROWS, times, which, method="wald").summary_frame(0.1)
    assert table.columns.tolist() == ["predicted", "se", "ci_lower", "ci_upper"]
    assert_allclose(table["se"], errors, 1e-3)
    if which == "survival" and not res.at_bound.any():
        s = table["predicted"]
        assert_allclose(
            table["ci_lower"], s ** np.exp(special.ndtri(0.95) * errors / (-s * np.log(s))), 1e-3
        )


@pytest.mark.parametrize("name", list(DESIGNS)[:4])
def test_the_likelihood_rebuilt_from_predictions(name):
    data = DESIGNS[name].draw(150, 1)
    res = DESIGNS[name].fit(data, **{} if "d1" in data else {"r": 0.5})

    def s(times, **event):
        curves = res.predict(times=times.clip(0, res.model.baseline.bounds[1]), **event)
        return np.where(np.isinf(times), 0, np.diag(curves))

    if "d1" in data:
        a, b, both = (s(data["c"], event=event) for event in ("d1", "d2", ["d1", "d2"]))
        rows = np.choose(data["d1"] * 2 + data["d2"], [both, a - both, b - both, 1 - a - b + both])
    elif "d" in data:
        rows = np.abs(data["d"] - s(data["c"]))
    else:
        rows = np.where(data["right"] == 0, 1, s(data["left"])) - s(data["right"])
    assert np.log(rows).sum() == pytest.approx(res.llf)


@pytest.mark.parametrize(("method", "within"), [("wald", 1e-8), ("profile", 1e-3)])
def test_quantiles_invert_the_curve_and_its_bands(res, method, within):
    table = res.predict_quantile(ROWS, 0.55, method=method)
    for label, row in table.iterrows():
        bands = res.get_prediction(
            ROWS.loc[[label]], row[["predicted", "ci_lower"]], "cdf", method=method
        ).summary_frame()
        assert bands["predicted"].iloc[0] == pytest.approx(0.55, abs=1e-8) or row["predicted"] == 0
        assert bands["ci_upper"].iloc[1] == pytest.approx(0.55, abs=within) or row["ci_lower"] == 0
        assert row["ci_lower"] <= row["predicted"] <= row["ci_upper"]
    assert (
        res.predict_quantile(ROWS, [0.5, 1 - 1e-15]).xs(1 - 1e-15, level="q").isna().all(axis=None)
    )


def test_exponential_median_by_hand():
    res = DESIGNS["IntervalCensored"].fit(
        {"left": [1, 2, 3, 6], "right": [1, 2, 3, 6]}, "1", baseline="linear"
    )
    median = np.log(2) * 3  # the mean is 3, and the log rate has an error of 1/2
    expected = [median, median / 2, median * np.exp(-0.979982), median * np.exp(0.979982)]
    assert_allclose(res.predict_quantile(method="wald").iloc[0], expected, 1e-5)
    limits = res.predict_quantile(alpha=0.2, method="wald").iloc[0, 2:]
    assert_allclose(limits, median * np.exp([-0.640776, 0.640776]), 1e-5)
    # The deviance of a rate of u times the estimate is 8 (u - 1 - log u).
    rates = median / res.predict_quantile().iloc[0, 2:]
    assert_allclose(8 * (rates - 1 - np.log(rates)), 3.841459, 1e-3)


def test_standardized_curves_and_their_difference(res):
    times = inner_times(res)
    slopes = oracles.jacobian(lambda p: written_out(res, p, times[:1])[:, 0], res.params)
    covariance, curves = slopes @ res.cov_params().to_numpy() @ slopes.T, res.predict(ROWS, times)
    for shares, table in [
        ([0.25, 0.75], res.predict_standardized(ROWS, times, weights=[1, 3], method="wald")),
        ([1, -1], res.predict_standardized(ROWS[:1], times, reference=ROWS[1:], method="wald")),
    ]:
        assert_allclose(table["predicted"], shares @ curves.to_numpy())
        assert table["se"].iloc[0] == pytest.approx(np.sqrt(shares @ covariance @ shares), 2e-3)


def test_the_standardized_curve_of_the_training_rows_counts_their_weights():
    data, times = designs.varied(designs.statuses(100, 1)), np.array([1.0, 3])
    res = DESIGNS["CurrentStatus"].fit(data, baseline="linear", freq_weights="w")
    curves = np.exp(-res.params.iloc[-1] * np.outer(np.exp(oracles.linear(res, data)), times))
    for population in (None, data):
        found = res.predict_standardized(population, times)["predicted"]
        assert_allclose(found, np.average(curves, 0, data["w"]))


def test_baseline_bands_are_those_of_paper_1(res):
    prefix, times = "d2_" * ("d2_baseline_0" in res.params), inner_times(res)
    names = res.params.filter(regex=f"^{prefix}baseline").index
    basis = oracles.ispline(res.model.baseline, times)
    errors = np.sqrt(np.diag(basis @ res.cov_params().loc[names, names] @ basis.T))
    event = "onset" if isinstance(res.model, csreg.IllnessDeath) else prefix[:-1] or None
    table = res.baseline_cumhaz(times, event=event, method="wald")
    assert_allclose(table["predicted"], basis @ res.params[names])
    assert_allclose(table["ci_upper"], table["predicted"] + 1.959964 * errors, 1e-6)
    assert_allclose(table["ci_lower"], (table["predicted"] - 1.959964 * errors).clip(0), atol=1e-6)


def test_past_the_spline_is_nan_with_a_warning(data, res):
    with pytest.warns(UserWarning, match="outside its bounds"):
        found = res.predict(ROWS, [inner_times(res)[0], 1e4])
    assert found.isna().to_numpy().tolist() == [[False, True]] * 2
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The additive hazard is negative")
        assert res.predict().shape == (len(data), 20)


def test_new_rows_go_through_the_formula_as_the_training_rows_did(design, data):
    data["g"] = np.resize(["u", "v", "w"], len(data))
    res = design.fit(data, "bs(x1, df=3) + center(x2) + C(g, Sum)")
    times, new = inner_times(res)[:1], data.iloc[[7, 4, 7, 1]].copy()  # all of one level
    expected = res.predict(times=times).iloc[[7, 4, 7, 1]]
    new.iloc[2, new.columns.get_loc("x1")] = expected.iloc[2] = np.nan
    pd.testing.assert_frame_equal(res.predict(new, times), expected)
    assert res.get_prediction(new, times).summary_frame()["se"].isna().tolist() == [0, 0, 1, 0]
    with pytest.raises(ValueError, match="'z'.*known levels"):
        res.predict(new.assign(g="z"), times)
    with pytest.raises(ValueError, match="no column 'g'"):
        res.predict(ROWS, times)


def test_a_transform_of_all_the_rows_is_refused_for_new_ones():
    res = DESIGNS["CurrentStatus"].fit(designs.statuses(100, 1), "I(x1 - x1.mean())")
    with pytest.raises(ValueError, match="depends on all the rows"):
        res.predict(ROWS, 1)


def test_new_rows_bring_their_strata_and_offsets():
    data = designs.with_mass(300, 1).assign(o=lambda d: d["x2"] / 2, g=np.resize(["u", "v"], 300))
    res = DESIGNS["InstantaneousFailure"].fit(data, "x1", strata="g", offset="o")
    risk = np.exp(res.params["x1"] * 0.2 + 0.7)
    new, alpha = {"x1": 0.2, "g": "v", "o": 0.7}, res.params["v_cumhaz_at_zero"]
    expected = risk * (alpha + oracles.baseline(res, 3.0, "v_"))
    assert res.predict(new, 3, "cumhaz").iloc[0, 0] == pytest.approx(expected)
    assert res.predict({"x1": 0.2}, 3, "cumhaz", offset=0.7, strata="v").iloc[
        0, 0
    ] == pytest.approx(expected)
    assert res.prob_instantaneous(new)["predicted"].item() == pytest.approx(
        1 - np.exp(-alpha * risk)
    )
    assert res.prob_instantaneous()["predicted"]["v"] == pytest.approx(1 - np.exp(-alpha))
    with pytest.raises(ValueError, match="new rows need it"):
        res.predict({"x1": 0.2, "g": "v"}, 3)


def test_arrays_predict_by_name_or_position(design, data, res):
    fit, times = design.from_arrays(data, baseline=res.model.baseline).fit(), inner_times(res)
    for exog in (ROWS[["x2", "x1"]], ROWS.to_numpy()):
        assert_allclose(fit.predict(exog, times), res.predict(ROWS, times))
    assert_allclose(fit.predict(ROWS.iloc[0], times), res.predict(ROWS.iloc[0], times))


def test_a_rising_additive_curve_warns():
    data = designs.additive(500, 1).assign(c=lambda d: d["c"] ** 2)  # a hazard that falls
    res = DESIGNS["AdditiveHazardsFrailty"].fit(data, "x2", time_scale=1)
    with pytest.warns(UserWarning, match="rises"):
        curve = res.predict({"x2": 0}, frailty=-0.7)
    assert np.diff(curve).max() > 0
