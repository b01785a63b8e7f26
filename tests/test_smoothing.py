"""The choice of a penalty, and the count of parameters under one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csreg
from csreg.inference.linear_algebra import shrinkage
from tests import designs
from tests.designs import DESIGNS, SMALL


def teeth(seed, variance, **options):
    data = designs.teeth(500, seed, variance)
    return csreg.CurrentStatusFrailty.from_formula("cbind(age, d1, d2) ~ x", data, **options)


def words(res):
    return " ".join(str(res.summary()).split())


def test_the_default_recovers_a_strong_frailty_that_the_penalty_shrinks():
    fits = [teeth(seed, 3.0, smoothing_grid=[0.01, 1.5]).fit() for seed in range(7)]
    medians = np.median([res.params[["frailty_var", "x"]] for res in fits], axis=0)
    assert_allclose(medians, [3.0, 0.5], 0.25)
    res = pickle.loads(pickle.dumps(fits[0]))
    assert not res.smoothing.any() and res.cv_scores.shape == (2, 2)
    assert "dropped because 'frailty_var' is" in words(res) and "widen" not in words(res)
    assert_allclose(res.params, teeth(0, 3.0, smoothing=None).fit().params)
    marks = [line.get_xdata()[0] for line in res.plot_cv().axes[0].lines[1::2]]
    assert marks == res.cv_scores.idxmin().tolist()


def test_the_default_keeps_a_penalty_that_moves_nothing():
    data, formula = csreg.datasets.load_ed01_like(), "cbind(c, d1, d2) ~ dose"
    default, paper = (
        csreg.CurrentStatusFrailty.from_formula(formula, data, **options).fit()
        for options in ({}, {"smoothing": "cv"})
    )
    assert default.params.equals(paper.params) and default.smoothing.all()
    assert "It is kept because it moves no" in words(default) and "kept" not in words(paper)


@pytest.mark.parametrize("options", [{"smoothing": "cv", "smoothing_grid": [1]}, {"smoothing": 1}])
def test_a_penalty_that_was_asked_for_warns_where_it_moves_the_variance(options):
    res = teeth(0, 3.0, **options).fit()
    with pytest.warns(UserWarning, match="moves the variance"):
        res.summary()
    assert words(res).count("moves the variance") == 1


def test_select_guards_each_candidate():
    model = teeth(0, 3.0, smoothing_grid=[1.0])
    found = model.select(knots=[3])
    assert not found.best.smoothing.any()
    assert found.table["aic"][0] == pytest.approx(found.best.aic)


def test_effective_parameters_are_the_trace_of_the_smoother():
    data = designs.statuses(400, 1)
    res = DESIGNS["CurrentStatus"].fit(data, "1", baseline=csreg.ISpline(2, 3), smoothing=5.0)
    information, differences = res.model.information(res.params), np.diff(np.eye(5), 2, axis=0)
    smoother = np.linalg.solve(information + 5 * differences.T @ differences, information)
    assert res.df_modelwc == pytest.approx(np.trace(smoother))


def test_negative_curvature_counts_as_none():
    # By hand: the three directions keep 3 / (3 + 1), 0 and all of themselves.
    for curvature in (-0.5, -1.0, -1.0001, -7.0):
        found = shrinkage(np.diag([3.0, curvature, 2.0]), np.diag([1.0, 1.0, 0.0]))
        assert 3 - found == pytest.approx(0.75 + 0 + 1)


@pytest.mark.parametrize("seed", range(10, 16))
def test_effective_parameters_have_no_poles(seed):
    data = designs.intervals(300, seed)
    model = DESIGNS["IntervalCensored"].build(data, r=1, smoothing="cv")
    res = model.fit()
    # The penalty leaves the two effects and a straight line of coefficients free.
    assert 4 <= res.df_modelwc <= len(res.params)
    assert np.abs(np.diff(res.cv_scores["event"].iloc[1:] * 300)).max() < 1.5


def test_a_penalised_ratio_counts_effective_parameters_only_for_other_baselines():
    design, data = DESIGNS["CurrentStatus"], designs.statuses(500, 1)
    options = {"baseline": csreg.ISpline(2, 5), "smoothing": 100.0}
    strata, common = design.fit(data, "x1", strata="x2", **options), design.fit(data, **options)
    df = strata.compare_lr_test(common)[2]
    assert df == pytest.approx(strata.df_modelwc - common.df_modelwc) and 1 < df < 3
    df = common.compare_lr_test(design.fit(data, "x1", **options))[2]
    assert df == 1 and isinstance(df, int)


def test_every_spline_model_takes_the_guard():
    res = DESIGNS["CurrentStatus"].fit(
        designs.statuses(200, 1), baseline=SMALL, smoothing="guarded"
    )
    assert res.converged and "smoothing" in words(res)
