"""Every solver reaches the same maximum, and says so when it does not."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from csreg import control
from csreg.solvers import active_set, maximise, multistart
from csreg.solvers.problem import Problem
from tests import designs, oracles
from tests.designs import DESIGNS, SMALL

WITHOUT_EM = ("CurrentStatusFrailty", "IntervalCensoredFrailty")
# IllnessDeath is left out, since Newton's is its only method.
OTHERS = [(name, "bfgs" if name in WITHOUT_EM else "em", {}) for name in designs.SPLINE_MODELS]
OTHERS += [
    ("OddsRateFrailty", "em", {"r": 1}),
    ("AdditiveHazardsFrailty", "em", {"frailty": "uniform"}),
]


@pytest.mark.parametrize(("name", "method", "options"), OTHERS)
def test_the_papers_algorithms_reach_newtons_maximum(name, method, options):
    model = DESIGNS[name].build(DESIGNS[name].draw(200, 7), baseline=csreg.ISpline(2, 3), **options)
    path = []
    other, newton = model.fit(method=method, callback=path.append), model.fit()
    assert other.converged and other.mle_settings["optimizer"] == method
    oracles.assert_same_fit(other, newton, 1e-3)
    assert ((other.params == 0) == (newton.params == 0)).all()
    if method == "em" and "Frailty" not in name:
        assert np.diff([model.loglike(params) for params in path]).min() > -1e-9


@pytest.mark.parametrize("name", ["IntervalCensored", "OddsRateFrailty"])
def test_em_counts_weights_and_offsets(name):
    data = DESIGNS[name].draw(150, 7)
    data[["o", "w"]] = designs.varied(data)[["o", "w"]]
    model = DESIGNS[name].build(data, baseline=SMALL, offset="o", freq_weights="w")
    path = []
    found, newton = model.fit(method="em", callback=path.append), model.fit()
    assert found.converged and len(path) > 1
    oracles.assert_same_fit(found, newton, 1e-3)


@pytest.mark.parametrize("name", ["OddsRateFrailty", "AdditiveHazardsFrailty"])
def test_the_joint_likelihood_never_falls_under_em(name):
    from csreg.solvers.problem import Problem
    from csreg.solvers.published.em import em

    likelihood = (
        DESIGNS[name].build(DESIGNS[name].draw(150, 2), baseline=SMALL)._prepared.likelihood
    )
    problem, values = Problem(likelihood, np.zeros(1)), []
    start = likelihood.family.start(likelihood.sample)
    start[likelihood.family.table.variance] = 0.5
    em(problem, likelihood.point(start), None, lambda p: values.append(problem.evaluate(p).value))
    assert len(values) > 5 and np.diff(values).min() > -1e-9


def test_an_optimiser_of_scipy_finds_nothing_higher(design, data):
    res = design.fit(data, baseline="linear", **{"smoothing": 0} if design.options else {})
    bounds = [(None, None) if name[-2:] in ("x1", "x2") else (0, None) for name in res.params.index]
    model = res.model
    found = optimize.minimize(
        model.nloglike, res.params * 1.1, jac=lambda p: -model.score(p), bounds=bounds, tol=1e-12
    )
    assert -found.fun == pytest.approx(res.llf, abs=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_the_constrained_step_solves_its_quadratic_programme(seed):
    rng = np.random.default_rng(seed)
    root, gradient, floor = (
        rng.normal(size=(8, 6)),
        3 * rng.normal(size=6),
        -rng.random(6) * (seed % 2),
    )
    matrix, rows = root.T @ root, rng.normal(size=(seed % 4, 6))
    solver = active_set._ActiveSet(matrix, floor, rows, np.zeros(len(rows)))
    if seed >= 10:  # It then starts from the solution for another gradient.
        solver.maximum(3 * rng.normal(size=6))
    found = solver.maximum(gradient)
    slack = np.r_[found - floor, rows @ found]
    assert slack.min() > -1e-9
    normals = np.vstack([np.eye(6), rows]).T * (slack < 1e-9)
    assert optimize.nnls(normals, matrix @ found - gradient)[1] < 1e-7  # the KKT conditions


def test_a_large_fit_is_the_same_from_a_subsample(design, monkeypatch):
    data = design.draw(2400, 1)
    from_subsample, used = maximise.from_subsample, []

    def watched(problem):
        solution = from_subsample(problem)
        if solution is not None:
            used.append((len(problem.likelihood.sample), problem.likelihood.family.frailty))
        return solution

    monkeypatch.setattr(maximise, "from_subsample", watched)
    direct = design.fit(data)
    assert not used
    monkeypatch.setattr(control, "LARGE_SAMPLE", 2000)
    started = design.fit(data)
    assert (len(data), started.model._family.frailty) in used
    oracles.assert_same_fit(started, direct)


def test_a_subsample_is_not_climbed_twice_from_the_default(monkeypatch):
    model, starts = DESIGNS["IllnessDeath"].build(DESIGNS["IllnessDeath"].draw(2400, 1)), []
    monkeypatch.setattr(control, "LARGE_SAMPLE", 2000)
    monkeypatch.setattr(multistart.Maxima, "_climb_from", lambda _, own, *rest: starts.append(own))
    assert maximise.from_subsample(Problem(model._prepared.likelihood, np.zeros(3))).converged
    assert len(starts) == 2  # These are the early onset and the late one.


@pytest.mark.parametrize(  # Rows that share a frailty are never merged.
    "design", [d for d in DESIGNS.values() if not d.grouped], ids=lambda d: d.model.__name__
)
def test_merging_identical_rows_changes_nothing(design, data, monkeypatch):
    data = data.loc[np.random.default_rng(1).integers(300, size=12_000)]
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(12_000) // 3}}

    def fits():
        model = design.build(data, baseline=SMALL)
        return model.fit(cov_type="HC0"), model.fit(**clusters)

    merged = fits()
    assert (
        len(merged[0].model._prepared.condensed.sample) <= 300 and len(merged[0].dfbeta) == 12_000
    )
    monkeypatch.setattr(control, "LARGE_SAMPLE", np.inf)
    for a, b in zip(merged, fits()):
        oracles.assert_same_fit(a, b)


def test_running_out_of_iterations_is_said_everywhere(design, data):
    with pytest.warns(UserWarning) as caught:  # the errors may be NaN too
        res = design.build(data, baseline=SMALL).fit(maxiter=1)
    assert caught[0].category is ConvergenceWarning and "maxiter" in str(caught[0].message)
    assert not res.converged and not res.mle_retvals["converged"]
    assert "NO (see the notes)" in str(res.summary())


def test_start_params(res):
    start = res.params.where(res.params.index.str.contains("x"), res.params * 3 + 0.1)
    oracles.assert_same_fit(res.model.fit(start_params=start[::-1]), res)
    with pytest.raises(ValueError, match="start_params needs"):
        res.model.fit(start_params=[0])
    with pytest.raises(ValueError, match="not negative"):
        res.model.fit(start_params=res.params * np.nan)


@pytest.mark.parametrize("options", [{"r": 1}, {"smoothing": 1}])
def test_em_names_what_it_does_not_cover(options):
    with pytest.raises(ValueError, match="does not cover.*newton"):
        DESIGNS["IntervalCensored"].build(designs.intervals(50, 1), **options).fit(method="em")


@pytest.mark.parametrize("method", ["newton", "bfgs"])
def test_events_that_repel_give_a_variance_of_exactly_zero(method):
    data = designs.two_events(300, 1)
    data["d2"] = data["d2"].where(data.index % 2 == 0, 1 - data["d1"])
    design = DESIGNS["CurrentStatusFrailty"]
    res = design.build(data, baseline=SMALL).fit(method=method)
    assert res.converged and res.params["frailty_var"] == 0 and res.at_bound["frailty_var"]
    assert not res.cov_params()["frailty_var"].any()
    assert_allclose(res.bse[:2], design.fit(data, frailty=None).bse[:2], 1e-4)
    assert res.test_frailty().pvalue == 1
    assert "estimated at 0" in str(res.summary())


def test_no_instantaneous_rows_give_the_interval_model():
    data = designs.intervals(200, 1)
    res = DESIGNS["InstantaneousFailure"].build(data, baseline=SMALL).fit(cov_type="nonrobust")
    assert res.params["cumhaz_at_zero"] == 0 and res.at_bound["cumhaz_at_zero"]
    oracles.assert_same_fit(res, DESIGNS["IntervalCensored"].fit(data))
    res = DESIGNS["InstantaneousFailure"].fit(data, "1")
    # With no failure at zero among n, the profile limit solves -2 n log(1 - p) = χ²₁.
    upper = 1 - np.exp(-3.841459 / 400)
    expected = [0, upper / 3.919928, 0, upper]
    assert_allclose(res.prob_instantaneous().iloc[0], expected, 1e-4)


def test_an_infinite_last_coefficient_leaves_the_effects_sound():
    data = designs.statuses(150, 1)
    data.loc[data["c"] > 15, "d"] = 1
    design = DESIGNS["CurrentStatus"]
    res = design.fit(data, baseline=csreg.ISpline(1, [5, 15]))
    early = design.fit(data[data["c"] <= 15], baseline=csreg.ISpline(1, [5], bounds=(0, 15)))
    assert res.converged and res.at_bound["baseline_2"] and np.isfinite(res.params).all()
    oracles.assert_same_fit(res, early)
    assert res.model.loglike(res.params) == pytest.approx(res.llf)
    with pytest.warns(UserWarning, match="infinite"):
        bands = res.get_prediction(data[:1], [10, 20], method="wald").summary_frame()
    assert bands["se"].isna().tolist() == [False, True]
    low, high = res.get_prediction(data[:1], 20).conf_int()[0]
    assert low == 0 < high < 0.3


def test_additive_hazards_stay_non_negative_and_keep_their_errors():
    design = DESIGNS["AdditiveHazardsFrailty"]
    data = designs.additive(200, 1, beta=3.0)
    data.loc[(data["x2"] == 0) & (data["c"] > 0.5), "d"] = 0
    res = design.fit(data, "x2", frailty=None, baseline=csreg.ISpline(2, 3))
    hazards = res.predict({"x2": [0, 1]}, np.linspace(0, data["c"].max(), 50), "hazard")
    assert res.converged and -1e-8 < hazards.to_numpy().min() < 1e-8
    assert res.bse["x2"] > 0.05 and "non-negative is active" in str(res.summary())
    flipped = design.fit(data, "I(1 - x2)", frailty=None, baseline=csreg.ISpline(2, 3))
    assert flipped.params.iloc[0] == pytest.approx(-res.params["x2"])
    assert flipped.params.filter(like="baseline").min() >= 0


@pytest.mark.parametrize("method", ["newton", "em"])
def test_the_higher_of_two_maxima_in_the_variance_is_found(method):
    design, data = DESIGNS["OddsRateFrailty"], designs.odds_rate(100, 30)
    start = {**design.build(data, frailty=None).fit().params, "frailty_var": 0}
    local, res = design.build(data).fit(start), design.build(data).fit(method=method)
    assert local.converged and local.params["frailty_var"] == 0
    assert res.converged and res.params["frailty_var"] > 1 and res.llf > local.llf + 0.3


def test_a_large_fit_leaves_independence_until_it_is_asked_for(monkeypatch):
    monkeypatch.setattr(control, "LARGE_SAMPLE", 2000)
    design = DESIGNS["CurrentStatusFrailty"]
    data = design.draw(4000, 1, variance=1.5)
    res, null = design.fit(data, smoothing=0), design.fit(data, smoothing=0, frailty=None)
    assert np.isnan(res._fitted.estimate.null_objective)
    res.remove_data()
    assert res.test_frailty().statistic == pytest.approx(2 * (res.llf - null.llf))
