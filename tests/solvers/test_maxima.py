"""A fit reaches the highest maximum, or says that it did not converge. The data are simulated."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from csreg import control
from csreg.distribution.frailty.base import Frailty
from csreg.inference.estimate import estimate
from csreg.solvers import maximise
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem
from tests import oracles
from tests.designs import DESIGNS, SMALL

DATA = Path(__file__).parents[1] / "data"


def late_entry(n, seed, r):
    """Statuses under the odds-rate model with Λ(t) = t, given survival to the entry `e`."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x": rng.normal(size=n)})
    data["g"], data["st"] = rng.integers(2, size=n), rng.integers(2, size=n)
    data["e"], risk = rng.uniform(0, 0.8, n), np.exp(0.7 * data["x"] - 0.5 * data["g"])
    time = np.expm1(r * rng.exponential(size=n) + np.log1p(r * risk * data["e"])) / (r * risk)
    data["t"] = data["e"] + rng.uniform(0.1, 2, n)
    return data.assign(s=(time < data["t"]) * 1)


def test_a_maximum_between_zero_and_the_usual_starts_is_found():
    data = pd.read_csv(DATA / "simulated_two_maxima.csv")
    models = [
        csreg.OddsRateFrailty.from_formula(
            "cbind(t, s, died) ~ x + g", data, baseline=SMALL, frailty=frailty
        )
        for frailty in ("gamma", None)
    ]
    res, null = (model.fit() for model in models)
    local = models[0].fit({**null.params, "frailty_var": 0})
    assert local.converged and local.params["frailty_var"] == 0
    assert res.converged and res.params["frailty_var"] > 0.1 and res.llf > local.llf + 0.2


@pytest.mark.filterwarnings("ignore:A profile limit of 'g' is approximate")
@pytest.mark.full
def test_a_plateau_above_the_finite_maximum_is_reported():
    model = late_entry_model()
    with pytest.warns(UserWarning) as caught:
        res = model.fit()
    assert any(w.category is ConvergenceWarning and "infinite" in str(w.message) for w in caught)
    assert not res.converged and "are sound" not in str(res.summary())


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("n", "seed"), [(20, 8), (20, 28), (40, 37), (20, 68)])
def test_late_entry_does_not_stop_at_the_maximum_nearest_to_no_effect(n, seed):
    data = late_entry(n, seed, 3)
    model = csreg.CurrentStatus.from_formula(
        "cbind(t, s) ~ x + g", data, r=3, entry="e", baseline=SMALL
    )
    local, res = model.fit([0, 0, 0.5, 0.5, 0.5]), model.fit()
    assert local.converged and not res.converged
    # The higher likelihood, from its definition. Logs keep the diverging risks in range.
    eta = data[["x", "g"]].to_numpy() @ res.params[["x", "g"]]
    with np.errstate(divide="ignore"):
        logs = [np.logaddexp(0, np.log(3 * oracles.baseline(res, data[k])) + eta) for k in "et"]
        survival = np.exp((logs[0] - logs[1]) / 3)
    assert np.log(np.where(data["s"], 1 - survival, survival)).sum() > local.llf + 0.3


@pytest.mark.full
def test_replicates_of_a_small_frailty_sample_reach_the_maximum_of_a_full_search(monkeypatch):
    shortfalls = []

    def both(problem, method, near):
        fit = estimate(problem, method, near=near)
        shortfalls.append(estimate(problem, method).objective - fit.objective)
        return fit

    monkeypatch.setattr("csreg.inference.bootstrap.estimate", both)
    design = DESIGNS["OddsRateFrailty"]
    design.build(design.draw(100, 2)).fit(cov_type="bootstrap", cov_kwds={"nrep": 50, "seed": 1})
    assert len(shortfalls) == 50 and max(shortfalls) < 1e-6


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_an_imperfect_test_of_200_subjects_reaches_its_higher_maximum():
    rng = np.random.default_rng(25)
    data = pd.DataFrame({"x": rng.normal(size=200), "z": rng.integers(0, 2, 200)})
    data["t"] = rng.uniform(0.05, 2, 200)
    failed = rng.exponential(size=200) < data["t"] * np.exp(1.2 * data["x"] - 0.7 * data["z"])
    data["y"] = rng.random(200) < np.where(failed, 0.85, 0.1)
    model = csreg.CurrentStatus.from_formula(
        "cbind(t, y) ~ x + z", data, sensitivity=0.85, specificity=0.9
    )
    res = model.fit()
    local = model.fit([1, -1, *np.full(len(res.params) - 2, 0.2)])
    risk = np.exp(data[["x", "z"]].to_numpy() @ res.params[["x", "z"]])
    positive = 0.85 - 0.75 * np.exp(-oracles.baseline(res, data["t"]) * risk)
    assert res.converged and local.converged
    assert np.log(np.where(data["y"], positive, 1 - positive)).sum() > local.llf + 0.3


def small_model(name, n, seed):
    return DESIGNS[name].build(DESIGNS[name].draw(n, seed), baseline=SMALL)


def late_entry_model():
    data = pd.read_csv(DATA / "simulated_late_entry.csv")
    columns = {"entry": "e", "strata": "st", "offset": "o", "freq_weights": "w"}
    return csreg.CurrentStatus.from_formula(
        "cbind(t, s) ~ x + g", data, r=3, baseline=SMALL, **columns
    )


def problem_of(model):
    likelihood = model._prepared.likelihood
    return Problem(likelihood, np.zeros(likelihood.family.n_curves))


@pytest.mark.parametrize(
    ("variance", "name", "seed"), [(1.0, "OddsRateFrailty", 101), (4.0, "CurrentStatusFrailty", 62)]
)
def test_each_starting_variance_finds_what_the_others_miss(variance, name, seed, monkeypatch):
    problem = problem_of(small_model(name, 30, seed))
    best = maximise.maximise(problem).solution
    starts, position = Frailty.rival_starts, problem.likelihood.family.table.variance
    monkeypatch.setattr(
        Frailty,
        "rival_starts",
        lambda *own: [start for start in starts(*own) if start.inner[position] != variance],
    )
    local = maximise.maximise(problem).solution
    assert best.converged and local.converged and best.value > local.value + 0.005


def test_a_runaway_baseline_calls_for_scattered_starts_at_any_moderate_size(monkeypatch):
    problem = problem_of(late_entry_model())
    monkeypatch.setattr(control, "MODERATE_SAMPLE", 0)
    best = maximise.maximise(problem).solution
    monkeypatch.setattr(control, "RUNAWAY_HEIGHT", 1e200)
    assert best.value > maximise.maximise(problem).solution.value + 0.005


def test_the_best_rival_of_a_local_maximum_is_higher_and_keeps_what_is_held():
    problem = problem_of(small_model("CurrentStatusFrailty", 30, 43))
    variance = problem.likelihood.family.table.variance
    start = problem.likelihood.family.start(problem.likelihood.sample)
    start[variance] = 0
    at_zero = newton(problem.pin(variance), problem.prepare(start))
    assert maximise.maximise(problem.pin(variance), near=at_zero).solution.value == at_zero.value
    local = newton(problem.pin(0), at_zero.point)
    best = maximise.maximise(problem.pin(0), near=local).solution
    assert local.converged and best.converged and best.value > local.value + 0.005
    assert best.point[0] == local.point[0]


def test_the_best_rival_can_lie_at_a_variance_of_zero():
    problem = problem_of(small_model("CurrentStatusFrailty", 30, 53))
    family = problem.likelihood.family
    start = family.start(problem.likelihood.sample)
    start[family.table.variance] = 1
    adapted = newton(problem.pin(family.table.variance), problem.prepare(start))
    local = newton(problem, adapted.point)
    best = maximise.maximise(problem, near=local).solution
    assert local.converged and family.variance(local.point) > 1
    assert best.converged and family.variance(best.point) == 0 and best.value > local.value + 0.1
