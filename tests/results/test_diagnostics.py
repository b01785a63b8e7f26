import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import csreg
from tests import designs, late_entry, oracles
from tests.designs import DESIGNS, SMALL


def test_residuals_from_their_definitions():
    data = csreg.datasets.load_diabetes().iloc[::12]
    data = pd.concat(
        [data, pd.DataFrame({"left": [0, 20], "right": [9, np.inf], "gender": "male"})]
    )
    res = DESIGNS["IntervalCensored"].fit(data, "1", baseline="linear")
    for k, (a, b) in enumerate(res.params.item() * data[["left", "right"]].to_numpy()):
        mass = np.exp(-a) - np.exp(-b)
        mean = integrate.quad(lambda u: u * np.exp(-u), a, b)[0] / mass if mass else a

        def loss(s, a=a, b=b):
            scale = np.exp(s)
            return scale * a - (np.log(-np.expm1(-scale * (b - a))) if a < b else s)

        gain = loss(0) - optimize.minimize_scalar(loss, bounds=(-20, 20)).fun
        assert res.resid_martingale.iloc[k] == pytest.approx(1 - mean)
        assert res.resid_deviance.iloc[k] == pytest.approx(
            np.sign(1 - mean) * np.sqrt(2 * gain), abs=1e-4
        )
        assert res.resid_probability.iloc[k] == pytest.approx(1 - np.exp(-a) - np.exp(-b))
    assert res.resid_martingale.index.equals(data.index)


@pytest.mark.full_in("IllnessDeath")
def test_residuals_are_centred_when_the_model_is_right(design):
    res = design.fit(design.draw(3000, 1))
    for residuals in (res.resid_martingale, res.resid_probability):
        assert np.all(np.abs(residuals.mean()) < 3 * residuals.sem())
    assert np.isfinite(res.resid_deviance).all(axis=None)


def test_dfbeta_is_near_the_change_from_leaving_a_unit_out(design, data, res):
    options = {"time_scale": res.model.time_scale} if hasattr(res.model, "time_scale") else {}
    labels = data["group"] if design.grouped else data.index
    by_size = res.dfbeta["x2"].abs().sort_values().index
    for unit in by_size[[len(by_size) // 2, len(by_size) * 5 // 6]]:
        without = design.fit(data[labels != unit], baseline=res.model.baseline, **options)
        change = res.params["x2"] - without.params["x2"]
        assert res.dfbeta.loc[unit, "x2"] == pytest.approx(change, rel=0.2)


@pytest.mark.parametrize("name", ["OddsRateFrailty", "AdditiveHazardsFrailty"])
def test_posterior_frailties_by_integration(name):
    data = DESIGNS[name].draw(400, 5, variance=0.8)
    res, rows = DESIGNS[name].fit(data), data[:12]
    expected = oracles.informative_rows(
        res, rows, weight=lambda b: 50 + b
    ) - oracles.informative_rows(res, rows)
    assert_allclose(res.frailties[:12], np.exp(expected) - 50, atol=1e-6)


def test_proportionality_is_the_score_test_of_a_changing_effect():
    data = designs.varied(designs.intervals(300, 1))
    res = DESIGNS["IntervalCensored"].fit(data, baseline="linear")
    left, right = data["left"], data["right"]
    x = data[["x1", "x2"]].to_numpy() - data[["x1", "x2"]].mean().to_numpy()
    rate = res.params["baseline_0"] * np.exp(data[["x1", "x2"]].mean() @ res.params[:2])

    def cumhaz(p, t):  # ∫ g dΛ / Λ = 1 - log(1 + Λ) / Λ for g = Λ / (1 + Λ)
        fitted = np.clip(rate * t, 1e-300, 1e5)
        return fitted * np.exp(x @ p[:2] + p[2] + x @ p[3:] * (1 - np.log1p(fitted) / fitted))

    def loglike(p):
        s = lambda t: np.exp(-cumhaz(p, t))  # noqa: E731
        density = (s(right * (1 - 1e-4)) - s(right * (1 + 1e-4))) / 2e-4
        return np.log(np.where(left == right, density, s(left) - s(right))).sum()

    point = np.r_[res.params[:2], 0, 0, 0]
    score = oracles.jacobian(loglike, point, 1e-3)
    information = -oracles.jacobian(lambda p: oracles.jacobian(loglike, p, 1e-3), point, 1e-3)
    table = res.test_proportional()
    for term, kept in {"x1": [0, 1, 2, 3], "x2": [0, 1, 2, 4], "GLOBAL": range(5)}.items():
        expected = score[kept] @ np.linalg.solve(information[np.ix_(kept, kept)], score[kept])
        assert table.loc[term, "statistic"] == pytest.approx(expected, 1e-3)
    assert table["df"].tolist() == [1, 1, 2]


@pytest.mark.parametrize("r", [0, 1.5])
def test_proportionality_with_late_entry_by_numerical_derivatives(r):
    data = late_entry.draw("IntervalCensored", 200, 1, r, exact=0.3)
    data["w"] = 1 + data.index % 3
    options = {"r": r, "entry": "e", "offset": "o", "freq_weights": "w"}
    res = DESIGNS["IntervalCensored"].fit(data, baseline="linear", **options)
    entry, right, w, offset = data[["e", "right", "w", "o"]].to_numpy().T
    left, x = np.maximum(data["left"].to_numpy(), entry), data[["x1", "x2"]].to_numpy()
    failed, exact, centre = np.isfinite(right), left == right, w @ x / w.sum()
    level = centre @ res.params[:2] + w @ offset / w.sum()
    rate, x = res.params["baseline_0"] * np.exp(level), x - centre
    offset, right = offset - w @ offset / w.sum(), np.where(failed, right, left + 1)

    def cumhaz(p, t):
        base = rate * t * np.exp(p[2]) + x @ p[3:] * (rate * t - np.log1p(rate * t))
        h = base * np.exp(x @ p[:2] + offset)
        return np.log1p(r * h) / r if r else h

    def rise(p):  # over a short interval for an exact time
        return cumhaz(p, right * (1 + 1e-4 * exact)) - cumhaz(p, left * (1 - 1e-4 * exact))

    def rows(p):
        last = np.log(np.where(exact, rise(p), -np.expm1(-rise(p))))
        return cumhaz(p, entry) - cumhaz(p, left) + failed * last

    point = np.r_[res.params[:2], 0, 0, 0]
    scores, slopes = (oracles.jacobian(f, point, 1e-3) for f in (rows, rise))
    information = (slopes.T * w * failed / (2 * np.sinh(rise(point) / 2)) ** 2) @ slopes
    absorbed = np.linalg.solve(information[:3, :3], information[:3, 3:])
    efficient = scores[:, 3:] - scores[:, :3] @ absorbed
    total, variance = w @ scores[:, 3:], (efficient.T * w) @ efficient
    expected = [*total**2 / variance.diagonal(), total @ np.linalg.solve(variance, total)]
    assert_allclose(res.test_proportional()["statistic"], expected, rtol=2e-3)


def _late_entry_pvalues(n, seed, **design):
    data = late_entry.draw("CurrentStatus", n, seed, 1, **design)
    res = DESIGNS["CurrentStatus"].build(data, r=1, entry="e", offset="o").fit()
    return res.test_proportional()["pvalue"]


@pytest.mark.filterwarnings("ignore:.*infinite")
@pytest.mark.full
def test_proportionality_with_late_entry_tells_right_models_from_wrong():
    pvalues = pd.DataFrame([_late_entry_pvalues(300, seed) for seed in range(60)])
    assert pvalues.notna().all(axis=None)
    assert (pvalues < 0.05).sum().max() <= 8  # more has a chance of 0.3% for each
    assert _late_entry_pvalues(5000, 0, change=1)["x2"] < 0.001


def test_entry_at_zero_leaves_the_test_of_proportionality_alone():
    data, design = designs.intervals(200, 1).assign(e=0.0), DESIGNS["IntervalCensored"]
    tables = [design.fit(data, r=1, entry=entry).test_proportional() for entry in ("e", None)]
    assert_allclose(*tables, rtol=1e-5)


def test_proportionality_is_for_the_models_without_a_frailty(res):
    if "frailty_var" in res.params:
        with pytest.raises(NotImplementedError, match="frailty"):
            res.test_proportional()
    elif isinstance(res.model, csreg.IllnessDeath):
        with pytest.raises(NotImplementedError, match="IllnessDeath.*test_fit"):
            res.test_proportional()
    else:
        assert res.test_proportional()["pvalue"].between(0, 1).all()


@pytest.mark.full_in("IllnessDeath")
def test_a_fit_to_simulated_responses_recovers_the_fit(design):
    data = design.draw(4000, 1)
    res = design.fit(data)
    visits = (
        {"visits": np.linspace(0.1, 1, 6) * res.model.baseline.bounds[1]} if "left" in data else {}
    )
    if design.model is csreg.IllnessDeath:  # Its baselines are known only from interim sacrifices.
        visits = {"censor_at": np.resize(designs.SACRIFICES, len(data))}
    drawn = res.simulate(1, **visits)
    assert drawn.equals(res.simulate(1, **visits)) and drawn.attrs["simulated"]
    assert drawn.columns.tolist() == list(design.response)
    if "c" in data and "died" not in data:
        assert drawn["c"].equals(data["c"])
    again = design.fit(data.assign(**drawn), baseline=res.model.baseline)
    free = ~(res.at_bound | again.at_bound)
    assert (np.abs(again.params - res.params) < 3.5 * again.bse)[free].all()


def _as_status(data):
    failed = np.isfinite(data["right"])
    return data.assign(c=data["right"].where(failed, data["left"]), d=failed.astype(int))


def test_simulated_statuses_with_a_mass_at_zero():
    data = _as_status(csreg.simulate.instantaneous_failure(4000, 2, visits="uniform"))
    data["g"] = data["c"].where(data["c"] > 0, 1 + data.index % 17) > 8  # early and late visits
    res = csreg.InstantaneousFailure.from_formula(
        "current_status(c, d) ~ x1 + x2", data, baseline="log", strata="g"
    ).fit()
    drawn = res.simulate(1)
    at_zero, hidden = drawn["c"] == 0, data["c"] == 0
    assert drawn["d"][at_zero].all()
    for rows in (hidden, ~hidden):  # the old response has no say in the new one
        p = res.predict(data[rows], 0, "cdf").to_numpy()
        assert abs(at_zero[rows].sum() - p.sum()) < 3.5 * np.sqrt((p * (1 - p)).sum())
    assert drawn["c"][~at_zero & ~hidden].equals(data["c"][~at_zero & ~hidden])
    assert ((drawn["c"] > 8) == data["g"])[~at_zero].all()


@pytest.mark.parametrize("visits", [None, [1, 4, 9]])
@pytest.mark.parametrize("name", ["IntervalCensored", "InstantaneousFailure"])
def test_a_fit_to_simulated_statuses_recovers_the_fit_with_every_option(name, visits):
    mass = name == "InstantaneousFailure"
    data = _as_status(csreg.simulate.instantaneous_failure(3000, 1, p=0.3 * mass))
    data = designs.varied(data.drop(columns=["left", "right"]))
    options = {"r": 1, "strata": "g", "offset": "o", "baseline": "log"}
    options |= {} if mass else {"entry": "e"}

    def fit(response, rows, **more):
        model = DESIGNS[name].model
        return model.from_formula(f"{response} ~ x1 + x2", rows, **options, **more).fit()

    res = fit("current_status(c, d)", data, freq_weights="w")
    drawn = res.simulate(1, visits)
    response = "cbind(left, right)" if visits else "current_status(c, d)"
    again = fit(response, data.loc[drawn.index].assign(**drawn))
    assert (np.abs(again.params - res.params) < 3.5 * again.bse).all()


def test_simulated_deaths_at_a_few_tied_times_keep_their_shares():
    """Half of those at risk die at time 1, and half of the rest at time 2."""
    rows = [(1, 0, 1, 3000), (1, 1, 1, 1000), (2, 0, 1, 1000), (2, 1, 1, 1000), (2, 0, 0, 2000)]
    data = pd.DataFrame(rows, columns=["c", "d", "died", "w"])
    res = DESIGNS["OddsRateFrailty"].fit(
        data, "1", baseline="linear", frailty=None, freq_weights="w"
    )
    drawn = res.simulate(1)
    assert_allclose(drawn.groupby("c")["died"].sum() / 8000, [0.5, 0.25], atol=0.02)


def test_simulation_arguments():
    res = designs.mice().fit()
    drawn = res.simulate(1, censor_at=600)
    assert drawn["day"].max() == 600 and (drawn["died"] == 1)[drawn["day"] < 600].all()
    assert drawn["day"][drawn["died"] == 1].isin(res.obs_cumhaz.index).all()
    with pytest.raises(ValueError, match="censor_at"):
        res.simulate(1, censor_at=2000)
    with pytest.raises(ValueError, match="visits="):
        DESIGNS["IntervalCensored"].fit(designs.intervals(50, 1)).simulate(1)
    data = designs.statuses(50, 1).assign(w=3)
    assert (
        len(
            DESIGNS["CurrentStatus"].build(data, baseline=SMALL, freq_weights="w").fit().simulate(1)
        )
        == 150
    )


@pytest.mark.filterwarnings("ignore:The group")
def test_at_an_infinite_effect_every_check_of_the_fit_works():
    design = DESIGNS["CurrentStatus"]
    data = design.draw(150, 1)
    res = design.fit(data.assign(d=data["d"] * data["x2"]))
    assert (res.test_fit(seed=1)["pvalue"] > 0.01).all()  # The model is right in the other group.
    assert res.plot_fit().axes[0].lines and res.plot_residuals().axes[0].has_data()
