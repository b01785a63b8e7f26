"""baseline="step". All the data are simulated, but for the mice and the diabetes."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import csreg
from csreg.likelihoods.npmle import jump_information
from tests import designs, late_entry, oracles
from tests.designs import DESIGNS

# Old versions of SLSQP, the independent optimiser here, warn of their own steps.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")

STATUS, INTERVALS = DESIGNS["CurrentStatus"], DESIGNS["IntervalCensored"]
ROW = {"x1": [0.0], "x2": [1]}


@pytest.fixture(scope="module")
def res():
    return INTERVALS.fit(designs.intervals(200, 1), baseline="step")


@pytest.mark.parametrize(("r", "effect"), [(0, 0.6784639), (1, 0.8973501)])
def test_the_mice_give_the_estimates_of_ic_sp(r, effect):
    """The values are those of icenReg's ic_sp, whose odds are of survival."""
    mice = csreg.datasets.load_mice()
    res = csreg.CurrentStatus.from_formula(
        "cbind(day, tumor) ~ environment", mice, baseline="step", r=r
    ).fit()
    assert res.params.item() == pytest.approx(effect, abs=1e-3) and res.aic == 2 - 2 * res.llf
    assert r or res.llf == pytest.approx(-76.56894, abs=1e-4)


@pytest.mark.parametrize("options", [{"entry": "e"}, {"r": 1.5}, {"link": "probit"}], ids=str)
def test_the_maximum_against_a_jump_at_every_end(options):
    data = designs.varied(designs.intervals(60, 1)).round({"left": 0, "e": 0})
    data["right"] = np.maximum(np.ceil(data["right"]), data["left"])
    data["e"] = (
        data["e"].clip(upper=data["left"]) * ("entry" in options) * (data["left"] < data["right"])
    )
    data = data[data["right"].clip(upper=99).eq(99) | (data["right"] < 9)]
    res = INTERVALS.fit(data, baseline="step", offset="o", freq_weights="w", **options)
    left, right = (
        (data["left"] - 0.25 * (data["left"] == data["right"])).to_numpy(),
        data["right"].to_numpy(),
    )
    times = np.arange(0.5, 9, 0.5)

    def loss(p):
        risk = np.exp(data[["x1", "x2"]].to_numpy() @ p[:2] + data["o"].to_numpy())
        h = [risk * ((times <= t[:, None]) @ p[2:]) for t in (data["e"].to_numpy(), left, right)]
        s = [
            stats.norm.sf(np.log(x + 1e-99))
            if "link" in options
            else oracles.survival(x, options.get("r", 0))
            for x in h
        ]
        return -data["w"].to_numpy() @ np.log(
            (s[1] - s[2] * np.isfinite(right)) / (s[0] + 1e-200) + 1e-99
        )

    bounds = [(-3, 3)] * 2 + [(1e-9, 9)] * len(times)
    best = optimize.minimize(
        loss,
        np.r_[0, 0, 0 * times + 0.05],
        method="SLSQP",
        bounds=bounds,
        options={"ftol": 1e-9, "maxiter": 300},
    )
    assert_allclose([*res.params, res.llf], [*best.x[:2], -best.fun], atol=1e-3)


def test_grouped_times_with_entry_are_a_cloglog_glm_with_its_errors():
    rng = np.random.default_rng(1)
    gaps = pd.DataFrame(
        {
            "start": rng.integers(4, size=500),
            "x": rng.standard_normal(500),
            "id": np.arange(500) // 5,
        }
    )
    gaps = gaps.assign(
        stop=gaps["start"] + 1, d=1 * (rng.exponential(size=500) < 0.4 * np.exp(gaps["x"] / 2))
    )
    model = csreg.CurrentStatus.from_formula(
        "cbind(stop, d) ~ x", gaps, entry="start", baseline="step"
    )
    glm = sm.GLM.from_formula(
        "d ~ 0 + C(start) + x", gaps, family=sm.families.Binomial(sm.families.links.CLogLog())
    )
    for kind in ("nonrobust", "HC0"):
        res, expected = model.fit(cov_type=kind), glm.fit(method="newton", cov_type=kind)
        assert_allclose(
            [res.params["x"], res.bse["x"], res.llf],
            [expected.params["x"], expected.bse["x"], expected.llf],
            1e-5,
        )
    assert_allclose(
        res.predict({"x": [0]}, [1, 2, 3, 4], "cumhaz").iloc[0],
        np.exp(expected.params[:4]).cumsum(),
        1e-5,
    )


def test_predictions_with_an_offset_are_those_of_a_cloglog_glm():
    data = designs.statuses(300, 1)
    data = data.assign(c=np.where(data["c"] < data["c"].median(), 1, 2), o=0.7 + data["x1"] / 2)
    res = STATUS.fit(data, "x2", baseline="step", offset="o")
    family = sm.families.Binomial(sm.families.links.CLogLog())
    glm = sm.GLM.from_formula("d ~ 0 + C(c) + x2", data, family=family, offset=data["o"]).fit()
    found = res.predict({"x2": [0], "o": [0.4]}, [1, 2], "cumhaz").iloc[0]
    assert_allclose(found, np.exp(glm.params[:2] + 0.4), 1e-4)


def test_errors_and_intervals_come_from_the_profile(res):
    model, data = res.model, res.model.data.frame
    assert_allclose(
        model.score(res.params + 0.1), oracles.jacobian(model.loglike, res.params + 0.1, 1e-3), 1e-3
    )
    assert_allclose(
        model.hessian(res.params), oracles.jacobian(model.score, res.params, 1e-4), 1e-3, 1e-2
    )
    upper = res.conf_int(cols="x2", method="profile").iloc[0, 1]
    held = INTERVALS.fit(data, "x1", baseline="step", offset=upper * data["x2"])
    assert 2 * (res.llf - held.llf) == pytest.approx(3.84, abs=0.01)
    smaller = INTERVALS.fit(data, "x1", baseline="step")
    assert res.compare_lr_test(smaller)[0] == pytest.approx(res.lr_test_terms()["statistic"]["x2"])


@pytest.mark.parametrize("r", [0, 1])
def test_without_covariates_it_is_turnbulls_estimate_in_each_stratum(r):
    data = csreg.datasets.load_diabetes()
    res = csreg.IntervalCensored.from_formula(
        "cbind(left, right) ~ 1", data, baseline="step", strata="gender", r=r
    ).fit()
    curves = csreg.Turnbull.from_formula("cbind(left, right) ~ gender", data).fit()
    assert res.llf == pytest.approx(curves.llf) and "step function" in str(
        res.summary(baseline=True)
    )
    new = {"gender": ["female", "male"]}
    assert_allclose(res.predict(new, [5, 15, 44]), curves.predict([5, 15, 44]), atol=1e-6)
    with pytest.warns(UserWarning, match="only from a bootstrap"):
        assert_allclose(
            res.predict_quantile(new)["predicted"], curves.predict_quantile()["predicted"]
        )
    assert res.resid_martingale.notna().all() and res.resid_probability.mean() == pytest.approx(
        0, abs=1e-6
    )


def test_the_sparse_solver_agrees_with_the_dense_one(monkeypatch):
    data = designs.varied(designs.intervals(300, 1))
    dense = INTERVALS.fit(data, baseline="step", r=0.5)
    monkeypatch.setattr(jump_information, "_SMALL", 3)
    sparse = INTERVALS.fit(data, baseline="step", r=0.5)
    assert_allclose([sparse.params, sparse.bse], [dense.params, dense.bse], 1e-5)


def test_curves_have_bands_only_after_a_bootstrap(res):
    with pytest.warns(UserWarning, match="Fit a spline"):
        table = res.get_prediction(ROW, 5).summary_frame()
    assert table.isna().iloc[0].tolist() == [False, True, True, True]
    assert (
        not res.plot_survival().axes[0].collections
        and res.plot_fit()
        and res.plot_residuals("deviance")
    )
    boot = res.model.fit(cov_type="bootstrap", cov_kwds={"nrep": 25, "seed": 1})
    boot.remove_data()
    table = pickle.loads(pickle.dumps(boot)).get_prediction(ROW, 5).summary_frame().iloc[0]
    spline = INTERVALS.fit(res.model.data.frame).get_prediction(ROW, 5).summary_frame().iloc[0]
    assert table["ci_lower"] < table["predicted"] < table["ci_upper"]
    assert 0.7 < table["se"] / spline["se"] < 2
    assert boot.plot_survival(ROW).axes[0].collections and len(res.simulate(1, [3, 6])) == 200


def test_late_entry_recovers_the_effects():
    res = INTERVALS.fit(
        late_entry.draw("IntervalCensored", 600, 1, exact=0.2),
        baseline="step",
        entry="e",
        offset="o",
    )
    assert (
        np.abs(res.params - [0.7, -0.5]) < 3 * res.bse
    ).all() and res.resid_deviance.notna().all()


def test_separation_is_reported():
    data = designs.statuses(80, 1).assign(x2=lambda d: d["d"])
    with pytest.warns(UserWarning) as caught:
        assert not STATUS.fit(data, baseline="step").converged
    assert any("'x2' is infinite" in str(warning.message) for warning in caught)


def test_what_it_cannot_do_is_refused_by_name(res):
    data = designs.varied(designs.statuses(60, 1))
    for call, name in [
        (lambda: res.predict(ROW, 1, "hazard"), "no hazard"),
        (res.plot_hazard, "no hazard"),
        (res.test_proportional, "test_proportional"),
        (lambda: res.model.fit(method="em"), "'em'"),
        (lambda: res.model.select(baseline=["step", "linear"]), "select"),
        (lambda: csreg.compare({"a": res, "b": INTERVALS.fit(res.model.data.frame)}), "jumps"),
        (lambda: STATUS.build(data, baseline="step", smoothing="auto"), "smoothing"),
        (lambda: STATUS.build(data, baseline="step", sensitivity=0.9), "sensitivity"),
        (lambda: STATUS.build(data, baseline="step", entry="e", r=1), "entry"),
        (lambda: designs.mice().select(baseline=["step"]), "only CurrentStatus"),
    ]:
        with pytest.raises((ValueError, NotImplementedError), match=f"step.*{name}|{name}.*step"):
            call()
