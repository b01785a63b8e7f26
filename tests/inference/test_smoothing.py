"""The choice of a penalty, and the count of parameters under one."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import csreg
from csreg.inference.linear_algebra import shrinkage
from tests import designs, oracles
from tests.benchmark import analyses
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
    assert res.cv_scores.shape == (2, 2)
    assert "dropped because 'frailty_var' is" in words(res) and "widen" not in words(res)
    assert_allclose(
        10 * res.smoothing,
        teeth(0, 3.0, smoothing="auto", baseline=res.model.baseline).fit().smoothing,
    )
    marks = [line.get_xdata()[0] for line in res.plot_cv().axes[0].lines[1::2]]
    assert marks == res.cv_scores.idxmin().tolist()


def test_the_default_keeps_a_penalty_that_moves_nothing():
    data, formula = csreg.datasets.load_ed01_like(), "cbind(c, d1, d2) ~ dose"
    default, paper = (
        csreg.CurrentStatusFrailty.from_formula(formula, data, **options).fit()
        for options in ({}, {"smoothing": "cv"})
    )
    assert default.params.equals(paper.params) and default.smoothing.all()
    assert "Penalty: smoothing 1.5, cross-validated" in words(default)
    assert "kept" not in words(default) + words(paper)


@pytest.mark.parametrize("options", [{"smoothing": "cv", "smoothing_grid": [1]}, {"smoothing": 1}])
def test_a_penalty_that_was_asked_for_warns_where_it_moves_the_variance(options):
    res = teeth(0, 3.0, **options).fit()
    with pytest.warns(UserWarning, match="moves the variance"):
        res.summary()
    assert words(res).count("moves the variance") == 1


@pytest.mark.filterwarnings("ignore:The group")
@pytest.mark.full
def test_an_infinite_effect_does_not_switch_the_guard_off():
    data = designs.teeth(500, 2, 3.0, events=3).assign(treated=np.arange(500) % 2)
    data["d3"] *= data["treated"]
    res = csreg.CurrentStatusFrailty.from_formula(
        "cbind(age, d1, d2, d3) ~ x + treated", data, effects="separate", smoothing_grid=[1.0]
    ).fit()
    assert "at an infinite effect" in words(res) and "did not converge" not in words(res)
    assert "dropped because 'frailty_var' is" in words(res)
    assert abs(res.params["frailty_var"] - 3.0) < 2 * res.bse["frailty_var"]


@pytest.mark.filterwarnings("ignore:The group")
def test_a_penalty_that_moves_nothing_beside_an_infinite_effect_gets_no_note():
    text = words(analyses.four_tumours(np.random.default_rng(1))().fit())
    assert "at an infinite effect" in text and "Penalty:" in text and "kept" not in text


def test_select_guards_each_candidate():
    model = teeth(0, 3.0, smoothing_grid=[1.0])
    found = model.select(knots=[3])
    assert "dropped" in words(found.best)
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


def smooth_objective(res, weight):
    """The penalised log-likelihood in β and the hazard's log coefficients, from the definition."""
    spline = res.model.baseline
    edges = np.r_[[0] * 3, spline.knots, [spline.bounds[1]] * 3]
    size = len(edges) - 3
    widths = (edges[3:] - edges[:-3]) / 3
    u = np.log([edges[j : j + 4].mean() for j in range(size)])

    def objective(p):
        bends = np.diff(np.diff(p[-size:]) / np.diff(u))
        penalty = np.sum(bends**2 / ((u[2:] - u[:-2]) / 2))
        return (
            res.model.loglike(np.r_[p[:-size], widths * np.exp(p[-size:])]) - weight * penalty / 2
        )

    return objective, np.r_[res.params[:-size], np.log(res.params[-size:] / widths)]


def test_the_smooth_fit_maximises_its_objective_and_its_weight_the_marginal_likelihood():
    # The hazard has a hump. Near a Weibull hazard the marginal likelihood would be flat.
    rng = np.random.default_rng(1)
    t, x = rng.uniform(0, 2, 3000), rng.standard_normal(3000)
    cumhaz = (1.5 * (1 - (1 + 3 * t) * np.exp(-3 * t)) + 0.1 * t) * np.exp(0.5 * x)
    data = {"age": t, "x": x, "d1": rng.exponential(size=3000) < cumhaz}
    res = csreg.CurrentStatus.from_formula(
        "cbind(age, d1) ~ x", data, baseline=csreg.ISpline(knots=3), smoothing="auto"
    ).fit()

    def laplace(weight):
        objective, point = smooth_objective(res, weight)
        top = optimize.minimize(lambda p: -objective(p), point, tol=1e-8)
        hessian = oracles.jacobian(lambda p: oracles.jacobian(objective, p, 1e-3), top.x, 1e-3)
        value = -top.fun + 4 / 2 * np.log(weight) - np.linalg.slogdet(-hessian)[1] / 2
        return value, top.x - point, np.linalg.inv(-hessian)[0, 0] ** 0.5

    value, moved, error = laplace(res.smoothing)
    assert np.abs(moved).max() < 1e-3 and res.bse["x"] == pytest.approx(error, 1e-3)
    assert value > max(laplace(res.smoothing * factor)[0] for factor in (1 / 4, 4))


@pytest.mark.parametrize("name", [*list(DESIGNS)[:4], "IntervalCensoredFrailty"])
@pytest.mark.full_in("Frailty")
def test_a_smooth_fit_ignores_units_and_does_all_that_others_do(name):
    design = DESIGNS[name]
    data = design.draw(200, 1)
    other = data.assign(**data[design.times] * 1e4, x1=data["x1"] + 20)
    res, scaled = (design.build(rows, smoothing="auto").fit() for rows in (data, other))
    assert res.converged and not res.at_bound.filter(like="baseline").any()
    assert_allclose(scaled.tvalues[:2], res.tvalues[:2], 1e-3)
    assert "Smooth baseline" in words(pickle.loads(pickle.dumps(res)))
    assert_allclose(res.conf_int(0.05, [0, 1], "profile"), res.conf_int(0.05, [0, 1]), atol=0.1)
    for kind, keywords in [("opg", {}), ("profile", {}), ("bootstrap", {"nrep": 20, "seed": 1})]:
        assert_allclose(res.model.fit(cov_type=kind, cov_kwds=keywords).bse[:2], res.bse[:2], 0.5)
    with pytest.raises(ValueError, match="does not cover"):
        res.model.fit(method="bfgs")


@pytest.mark.parametrize("seed", range(3))
def test_the_defaults_search_finds_the_least_loss_of_the_whole_grid(seed):
    data, design = designs.two_events(150, seed), DESIGNS["CurrentStatusFrailty"]
    whole, searched = (design.build(data, smoothing=way).fit() for way in ("cv", "guarded"))
    fitted = searched._fitted
    assert np.isinf(fitted.choice.scores).mean() > 0.5
    assert_allclose((fitted.choice.dropped or fitted.estimate).smoothing, whole.smoothing)
    searched.remove_data()
    assert_allclose(searched.cv_scores, whole.cv_scores)
