import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csreg
from csreg import baselines
from tests import designs, oracles
from tests.designs import DESIGNS

INTERVALS = DESIGNS["IntervalCensored"]


@pytest.mark.parametrize("degree", [1, 2, 3, 5])
def test_pieces_are_integrated_b_splines(degree):
    spline = csreg.ISpline(degree, [1, 2.5, 6], bounds=(0.5, 8))
    baseline, times = baselines.resolve(spline, np.array([1.0, 8.0]), 10), np.linspace(0, 8, 57)
    assert baseline.size == 3 + degree
    assert_allclose(baseline.values(times).T, oracles.ispline(spline, times), atol=1e-13)
    inside = times[5:-1] + 0.01
    slopes = (oracles.ispline(spline, inside + 1e-6) - oracles.ispline(spline, inside)) / 1e-6
    assert_allclose(baseline.slopes(inside).T, slopes, atol=1e-4)


@pytest.mark.parametrize(("nobs", "count"), [(999, 9), (1000, 10), (10**6, 20), (26, 2)])
def test_default_count_is_the_integer_cube_root(nobs, count):
    assert len(baselines.resolve(None, np.arange(1.0, 100), nobs).choice.knots) == count


@pytest.mark.parametrize("distinct", [1, 2, 3, 5])
def test_default_has_no_more_coefficients_than_times(distinct):
    assert baselines.resolve(None, np.arange(1.0, distinct + 1), 1000).size == distinct


def test_knots_pool_distinct_ends_and_leave_entry_out():
    data = {"left": [0, 1, 2, 9, 9, 9, 9], "right": [2, 3, 4, np.inf, np.inf, np.inf, np.inf]}
    options = {"entry": np.full(7, 0.5), "right": "1"}
    spline = INTERVALS.build(data, baseline=csreg.ISpline(1, 3), **options).baseline
    assert (spline.knots, spline.bounds) == ((2, 3, 4), (0, 9))
    spline = INTERVALS.build(data, baseline=csreg.ISpline(1, 3, "uniform"), **options).baseline
    assert spline.knots == (3, 5, 7)


@pytest.mark.parametrize(
    ("name", "functions"),
    [("linear", [lambda t: t]), ("quadratic", [abs, np.square]), ("log", [math.log1p])],
)
def test_named_baselines_equal_their_functions_and_extrapolate(name, functions):
    data = designs.intervals(200, 1)
    named, given = (INTERVALS.fit(data, baseline=b) for b in (name, csreg.Basis(functions)))
    assert_allclose(named.params, given.params, atol=1e-8)
    expected = sum(a * f(1000.0) for a, f in zip(named.params.iloc[2:], functions))
    for res in (named, given):
        assert res.predict({"x1": 0, "x2": 0}, 1000, "cumhaz").iloc[0, 0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: csreg.Basis([np.exp]), "0 at 0"),
        (lambda: csreg.Basis([np.sin]), "increasing"),
        (lambda: csreg.Basis([np.negative]), "increasing"),
        (lambda: csreg.Basis([]), "list of"),
        (lambda: "pareto", "not available"),
        (lambda: csreg.ISpline(0), "degree"),
        (lambda: csreg.ISpline(knots=10**9), "limit"),
        (lambda: csreg.ISpline(knots=[2, 1]), "increasing order"),
        (lambda: csreg.ISpline(knots=[1e6]), "inside the bounds"),
        (lambda: csreg.ISpline(bounds=(0, 1)), "past the spline's bounds"),
        (lambda: csreg.ISpline(knots=[9], bounds=(5, 99)), "probability 0"),
    ],
)
def test_bad_baselines(make, message):
    with pytest.raises(ValueError, match=message):
        INTERVALS.build(designs.intervals(100, 1), baseline=make())


@pytest.mark.parametrize("baseline", ["log", csreg.ISpline(bounds=(1e-5, 9))])
def test_an_additive_baseline_must_represent_t(baseline):
    with pytest.raises(ValueError, match="cannot represent t"):
        DESIGNS["AdditiveHazardsFrailty"].build(designs.additive(100, 1), baseline=baseline)
