"""The smooth hazard under sampling weights, and the penalty of its bands."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import csreg
from csreg.inference.marginal_likelihood import smoothing_bias_variance
from tests import oracles
from tests.inference.test_smoothing import smooth_objective


def hump(n):
    """Simulated statuses under a hazard with a hump, with very unequal weights."""
    rng = np.random.default_rng(1)
    age = rng.uniform(0, 2, n)
    cumhaz = 1.5 * (1 - (1 + 3 * age) * np.exp(-3 * age)) + 0.1 * age
    failed = rng.exponential(size=n) < cumhaz
    return pd.DataFrame({"age": age, "d": failed, "w": rng.choice([1, 12], n, p=[0.85, 0.15])})


def smooth_fit(data, **options):
    spline = csreg.ISpline(knots=[0.4, 0.9, 1.4])
    return csreg.CurrentStatus.from_formula(
        "cbind(age, d) ~ 1", data, baseline=spline, smoothing="auto", **options
    ).fit()


def hessian_of(function, point):
    return oracles.jacobian(lambda p: oracles.jacobian(function, p, 1e-3), point, 1e-3)


def marginal_deviance(res, weight, scale=1.0):
    """-2 log marginal likelihood by Laplace's method, with the log-likelihood times `scale`."""
    unscaled, point = smooth_objective(res, weight)

    def objective(p):
        return scale * unscaled(p)

    top = optimize.minimize(lambda p: -objective(p), point, tol=1e-6)
    hessian = hessian_of(objective, top.x)
    rank = len(point) - 2
    return 2 * top.fun - rank * np.log(scale * weight) + np.linalg.slogdet(-hessian)[1]


def test_the_penalty_is_chosen_at_the_effective_sample_size():
    data = hump(8000)
    res = smooth_fit(data, weights="w")
    share = data["w"].mean() ** 2 / (data["w"] ** 2).mean()
    below, at, above = (marginal_deviance(res, res.smoothing * k, share) for k in (1 / 2, 1, 2))
    assert at < min(below, above)


def test_the_scale_of_the_weights_changes_nothing_and_equal_ones_are_none():
    data = hump(3000)
    unequal, scaled = (smooth_fit(data, weights=data["w"] * k) for k in (1, 37.3))
    assert_allclose(scaled.smoothing, unequal.smoothing, 1e-6)
    equal = smooth_fit(data, weights=np.full(len(data), 50.0))
    assert_allclose(equal.params, smooth_fit(data).params, 1e-6)


def test_bands_use_the_penalty_at_the_lower_limit_of_its_weight():
    """With the information held fixed, -2 log marginal likelihood has the slope below in log κ."""
    res = smooth_fit(hump(3000))
    (lightest,) = res._fitted.for_bands[0].smoothing

    def slope(weight):
        objective, point = smooth_objective(res, weight)
        unpenalised = smooth_objective(res, 0)[0]
        top = optimize.minimize(lambda p: -objective(p), point, tol=1e-6).x
        curvature, information = -hessian_of(objective, top), -hessian_of(unpenalised, top)
        shrunk = np.trace(np.linalg.solve(curvature, curvature - information))
        return 2 * (unpenalised(top) - objective(top)) - (len(top) - 2) + shrunk

    weights = np.geomspace(res.smoothing, lightest, 5)
    rise = integrate.simpson([slope(weight) for weight in weights], x=np.log(weights))
    assert lightest < res.smoothing
    assert rise == pytest.approx(3.84, abs=0.75)  # The fit takes longer steps than these.


@pytest.mark.parametrize("smoothing", ["cv", "guarded"])
def test_cross_validation_refuses_weights_and_its_advice_works(smoothing):
    data = hump(300)
    with pytest.raises(ValueError, match="true likelihood.*smoothing='auto'"):
        csreg.CurrentStatus.from_formula(
            "cbind(age, d) ~ 1", data, weights="w", smoothing=smoothing
        )
    assert smooth_fit(data, weights="w").converged


def test_the_variance_of_the_bias_is_what_the_information_leaves_of_the_model_based_variance():
    data = hump(3000)
    res = smooth_fit(data, weights="w")
    objective, point = smooth_objective(res, res.smoothing)
    covariance = np.linalg.inv(-hessian_of(objective, point))
    information = -hessian_of(smooth_objective(res, 0)[0], point)
    share = data["w"].mean() ** 2 / (data["w"] ** 2).mean()
    expected = (covariance - covariance @ information @ covariance) / share
    fit = res._fitted.estimate
    found = smoothing_bias_variance(res._fitted.problem, fit.point, fit.covariance)
    assert_allclose(found.diagonal() / fit.point**2, expected.diagonal(), 0.01)  # on the log scale
