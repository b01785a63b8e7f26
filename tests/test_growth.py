"""Many strata cost no more than they must, and give the numbers that each stratum gives alone."""

import gc
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import csreg
from csreg.likelihoods.base import Evaluation
from csreg.solvers import active_set
from csreg.solvers.subsample_start import subsample_of
from tests.benchmark.growth import interval_model, simulated, starting_point


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_block_allocates_nothing_as_large_as_the_hessian():
    likelihood = interval_model(simulated(1000, strata=100))._prepared.likelihood
    block, _, jet = next(likelihood.jets(starting_point(likelihood)))
    sums = np.zeros((likelihood.size + 1, likelihood.size))
    assert peak_bytes(lambda: block.add_derivatives(jet, sums)) < sums.nbytes / 10
    assert set(np.flatnonzero(sums.any(axis=0))) == set(block.columns)


@pytest.mark.parametrize("crossed", [False, True])
def test_the_hessian_of_groups_in_strata_is_the_slope_of_the_gradient(crossed, monkeypatch):
    monkeypatch.setattr("csreg.likelihoods.shared_frailty._ROWS", 50)  # so batches lack strata
    data = simulated(200, strata=10, group_size=4)
    if crossed:
        data["stratum"] = np.random.default_rng(0).permutation(data["stratum"])
    likelihood = interval_model(data)._prepared.likelihood
    point = starting_point(likelihood)
    hessian = likelihood.evaluate(point).hessian
    for direction in np.random.default_rng(1).normal(size=(3, len(point))):
        up, down = (likelihood.evaluate(point + h * direction).gradient for h in (1e-5, -1e-5))
        assert_allclose(hessian @ direction, (up - down) / 2e-5, rtol=1e-5, atol=1e-5)


def test_wald_errors_among_many_strata_are_those_of_the_stratum_alone():
    data = simulated(600, strata=12)
    formula = "cbind(left, right) ~ 1"
    together = csreg.IntervalCensored.from_formula(
        formula, data, strata="stratum", baseline="weibull"
    ).fit()
    own = data[data["stratum"] == 7]
    alone = csreg.IntervalCensored.from_formula(formula, own, baseline="weibull").fit()
    found, expected = (
        res.get_prediction(own[:1], [0, 0.5, 1], method="wald").summary_frame()
        for res in (together, alone)
    )
    assert_allclose(found, expected, rtol=1e-5)


def test_a_subsample_needs_rows_for_its_parameters():
    few, many = (interval_model(simulated(12_000, strata=count)) for count in (4, 100))
    assert subsample_of(few._prepared.likelihood) is not None
    assert subsample_of(many._prepared.likelihood) is None


def test_the_solves_of_a_bounded_step_do_not_grow_with_the_strata(monkeypatch):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(60, 6, 5))
    matrix = linalg.block_diag(*(root.T @ root for root in roots))
    gradient, floor = rng.normal(size=300), np.zeros(300)
    solves, solve = [], linalg.lapack.dgesv
    monkeypatch.setattr(linalg.lapack, "dgesv", lambda *system: solves.append(1) or solve(*system))
    found = active_set._ActiveSet(matrix, floor, np.zeros((0, 300)), np.zeros(0)).maximum(gradient)
    root = linalg.cholesky(matrix)
    expected = optimize.nnls(root, linalg.solve(root.T, gradient))[0]
    assert_allclose(found, expected, atol=1e-8)
    assert len(solves) < 15


def test_the_evaluations_of_earlier_steps_are_freed_at_once():
    """With a death each holds a number for every parameter and every time of death."""
    model = csreg.OddsRateFrailty.from_formula(
        "cbind(day, tumor) ~ environment", csreg.datasets.load_mice()
    )
    gc.collect()
    gc.disable()
    try:
        before = sum(isinstance(own, Evaluation) for own in gc.get_objects())
        model.fit()
        after = sum(isinstance(own, Evaluation) for own in gc.get_objects())
    finally:
        gc.enable()
    assert after - before <= 2
