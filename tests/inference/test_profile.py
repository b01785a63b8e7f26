"""Profile limits are found, on the highest ridge, with bounded work. The data are simulated."""

import numpy as np
import pytest
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from csreg import control, simulate
from csreg.results.intervals_and_tests.intervals import profile_of
from csreg.solvers.maximise import maximise
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem
from tests.benchmark import analyses
from tests.designs import DESIGNS

CUT = stats.chi2.ppf(0.95, 1)


@pytest.fixture
def evaluations(monkeypatch):
    """A list that grows with every evaluation of a likelihood."""
    calls, evaluate = [], Problem.evaluate
    monkeypatch.setattr(Problem, "evaluate", lambda *args: calls.append(1) or evaluate(*args))
    return calls


def additive(seed, **options):
    data = simulate.additive_hazards(200, seed)
    return csreg.AdditiveHazardsFrailty.from_formula("cbind(c, d, died) ~ z", data, **options).fit()


def tiny_penalised():
    return csreg.CurrentStatusFrailty.from_formula(
        "cbind(c, d1, d2) ~ z1 + z2", simulate.bivariate_frailty(15, 6), smoothing=0.01
    ).fit()


def deviance_over_a_grid(res, j, limit):
    """The least deviance with parameter j at `limit`, by full fits from a grid of variances."""
    problem, family = res._fitted.problem.pin(j), res._fitted.family
    (position,), values = family.table.variance, []
    for variance in (0.01, 0.1, 0.3, 1, 3):
        theta = 3 * family.start(problem.likelihood.sample)
        theta[position], theta[j] = variance, limit * family.scaling.unit[j]
        start = problem.prepare(problem.likelihood.point(theta))
        values.append(newton(problem, newton(problem.pin(position), start, 10).point).value)
    return 2 * (res._fitted.estimate.objective - np.nanmax(values))


@pytest.mark.parametrize("seed", [11, 23])
def test_additive_limits_lie_on_the_higher_of_two_ridges(seed):
    res = additive(seed)
    for limit in res.conf_int(cols="z", method="profile").iloc[0]:
        assert deviance_over_a_grid(res, 0, limit) == pytest.approx(CUT, abs=1e-3)


def test_limits_on_the_additive_constraint_take_few_evaluations(evaluations):
    res = additive(11, frailty=None)
    evaluations.clear()
    limits = res.conf_int(cols="z", method="profile").iloc[0]
    assert len(evaluations) <= 20
    profile, factor = profile_of(res._fitted, 0)
    assert profile.curve(limits.to_numpy() / factor) == pytest.approx([CUT, CUT], abs=1e-3)


def test_a_tiny_penalised_sample_has_limits_within_the_budget(evaluations):
    res = tiny_penalised()
    evaluations.clear()
    with pytest.warns(ConvergenceWarning, match="approximate"):  # the baseline passes 1e6 at `high`
        low, high = res.conf_int(cols="frailty_var", method="profile").iloc[0]
    assert len(evaluations) < 500 and 0 < low < res.params["frailty_var"] < high < np.inf
    problem = res._fitted.problem

    def loss(theta):
        at = problem.evaluate(theta)
        return (-at.value, -at.gradient) if at.is_finite else (1e6, 0 * theta)

    profile, _ = profile_of(res._fitted, 2)
    bounds = [(None, None)] * 2 + [(low, low)] + [(0, None)] * (problem.size - 3)
    best = optimize.minimize(loss, profile.solve(low).point, jac=True, bounds=bounds)
    assert 2 * (res._fitted.estimate.objective + best.fun) == pytest.approx(CUT, abs=0.01)


def test_a_spent_budget_gives_a_bracketed_limit_and_says_so(monkeypatch):
    exact, cut = (profile_of(additive(11)._fitted, 0)[0] for _ in range(2))
    low = exact.limit(-1, CUT**0.5)
    monkeypatch.setattr(control, "MOST_PROFILE_POINTS", 1)
    assert cut.limit(-1, CUT**0.5) == pytest.approx(low, rel=0.1)
    assert cut.approximate and not exact.approximate


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_limits_beside_an_infinite_effect_take_few_evaluations(evaluations):
    rng = np.random.default_rng(2)
    dose, time = np.arange(200) % 4, rng.uniform(0.2, 2, 200)
    data = {"c": time, "dose": dose, "d": rng.exponential(size=200) < time * dose / 3}
    res = csreg.CurrentStatus.from_formula("cbind(c, d) ~ C(dose)", data).fit()
    evaluations.clear()
    low, high = res.conf_int(method="profile").to_numpy().T
    assert len(evaluations) < 300 and (high == np.inf).all()
    profile, factor = profile_of(res._fitted, 0)
    assert profile.curve(low[:1] / factor) == pytest.approx([CUT], abs=1e-3)


def tumours_with_an_empty_cell():
    rng = np.random.default_rng(1)
    data = analyses.bioassay(240, rng, {"lung": 0.6, "kidney": 0.4})
    data.loc[data["dose"] == 0, "kidney"] = 0
    return csreg.CurrentStatusFrailty.from_formula(
        "cbind(day, lung, kidney) ~ C(dose)", data, died="died", effects="separate", smoothing=1
    ).fit()


def statistics_of_full_searches(res):
    fitted = res._fitted
    restricted = (fitted.problem.pin(j) for j in fitted.family.table.regression)
    return [2 * (fitted.estimate.objective - maximise(own).solution.value) for own in restricted]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_table_beside_an_infinite_effect_is_cheap_and_equals_its_refits(evaluations):
    res = tumours_with_an_empty_cell()
    evaluations.clear()
    table = res.summary_frame()
    assert np.isinf(table["coef"]).sum() == 3 and len(evaluations) < 25 * len(table)
    statistics = stats.chi2.isf(table["pvalue"], 1)
    assert statistics == pytest.approx(statistics_of_full_searches(res), abs=1e-6)
    for j in (0, 3):  # One effect is finite and the other infinite.
        assert deviance_over_a_grid(res, j, table["ci_lower"].iloc[j]) == pytest.approx(CUT, 1e-4)


def test_an_additive_table_makes_no_further_starts_on_a_single_hill(evaluations):
    res = analyses.additive(np.random.default_rng(4))().fit()
    evaluations.clear()
    table = res.summary_frame()
    assert len(evaluations) < 50 * len(table)
    statistics = stats.chi2.isf(table["pvalue"], 1)
    assert statistics == pytest.approx(statistics_of_full_searches(res), abs=1e-6)


def test_a_ratio_is_measured_to_the_higher_of_two_maxima_in_the_variance():
    design = DESIGNS["OddsRateFrailty"]
    res = design.build(design.draw(30, 12)).fit()
    problem, start = res._fitted.problem.pin(1), res._fitted.estimate.point.copy()
    start[1] = 0
    local = newton(problem, problem.prepare(start))
    statistics = res.lr_test_terms()["statistic"].to_numpy()
    assert statistics == pytest.approx(statistics_of_full_searches(res), abs=1e-6)
    assert local.converged and 2 * (res.llf - local.value) > statistics[1] + 0.5
