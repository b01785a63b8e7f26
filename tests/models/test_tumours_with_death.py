"""CurrentStatusFrailty with `died`. All the data are simulated."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import csreg
from tests import oracles
from tests.designs import SMALL


def build(data, **options):
    formula = f"cbind(c, {', '.join(data.filter(regex='^d[0-9]'))}) ~ x1 + x2"
    options = {"died": "died", "baseline": SMALL, "smoothing": 0} | options
    return csreg.CurrentStatusFrailty.from_formula(formula, data, **options)


@pytest.mark.parametrize("events", [2, 8])
@pytest.mark.full_in("8")
def test_the_likelihood_by_integration_and_its_derivatives(events):
    data = csreg.simulate.tumours_with_death(120, 1, events=events).round({"c": 2})
    data.loc[::5, "d1"] = np.nan
    res = build(data, partial=True, baseline="linear").fit()
    total, c = np.r_[0, res.obs_cumhaz], data["c"].to_numpy()
    steps, risk = (
        np.searchsorted(res.obs_cumhaz.index, c, "right"),
        np.exp(oracles.linear(res, data, "obs_")),
    )
    hazards = np.outer(c * np.exp(oracles.linear(res, data)), res.params.filter(like="baseline"))
    statuses, found = data.filter(regex="^d[0-9]").to_numpy(), res.model.loglikeobs(res.params)
    for i in range(12):

        def observed(b, i=i):
            jump = b * risk[i] * np.diff(total, prepend=0)[steps[i]]
            return jump ** data["died"][i] * np.exp(-b * risk[i] * total[steps[i]])

        def given(b, i=i):
            return observed(b) * np.nanprod(np.abs(statuses[i] - np.exp(-b * hazards[i])))

        variance = res.params["frailty_var"]
        assert found[i] == pytest.approx(np.log(oracles.gamma_mean(given, variance)), abs=1e-6)
        if statuses[i, 1] == 0:  # the residual is given the time and manner of death
            alive = oracles.gamma_mean(
                lambda b, i=i: observed(b) * np.exp(-b * hazards[i, 1]), variance
            )
            expected = np.log(alive / oracles.gamma_mean(observed, variance))
            assert res.resid_martingale["d2"][i] == pytest.approx(expected, 1e-5)
    params, ways = 1.1 * res.params, np.random.default_rng(0).normal(size=(3, len(res.params)))
    for function, derivative in [
        (res.model.loglike, res.model.score),
        (res.model.score, res.model.hessian),
    ]:
        slopes = oracles.jacobian(
            lambda t, function=function: function(params + t @ ways), np.zeros(3)
        )
        assert_allclose(derivative(params) @ ways.T, slopes, 1e-4, 1e-3)


def test_without_the_frailty_it_is_the_separate_events_and_cox():
    data = csreg.simulate.tumours_with_death(250, 1, events=3).round({"c": 2})
    res = build(data, frailty=None, effects="separate").fit()
    cox = sm.PHReg.from_formula("c ~ x1 + x2", data, status=data["died"], ties="breslow").fit()
    assert_allclose(
        [res.params.filter(like="obs_"), res.bse.filter(like="obs_")], [cox.params, cox.bse], 1e-5
    )
    alone = csreg.CurrentStatus.from_formula("cbind(c, d3) ~ x1 + x2", data, baseline=SMALL).fit()
    assert_allclose(
        [res.params.filter(like="d3_"), res.bse.filter(like="d3_")], [alone.params, alone.bse], 1e-4
    )


def test_what_follows_the_default_fit():
    data = csreg.simulate.tumours_with_death(500, 1).rename(columns={"died": "natural"})
    res = build(data, died="natural", baseline=None, smoothing="guarded").fit()
    truth = {"x1": 0.5, "x2": -0.5, "obs_x1": 0.3, "obs_x2": 0.3, "frailty_var": 0.8}
    assert list(res.params.index[:5]) == list(truth)
    assert (np.abs(res.params[:5] - list(truth.values())) < 3 * res.bse[:5]).all()
    assert "sacrificed" in str(res.summary()) == str(pickle.loads(pickle.dumps(res)).summary())
    refit = build(data.assign(**res.simulate(1)), died="natural").fit()
    assert (np.abs(refit.params[:5] - res.params[:5]) < 3 * res.bse[:5]).all()
    with pytest.raises(ValueError, match="one is joint"):
        csreg.compare({"a": res, "b": build(data, died=None).fit()})
    with pytest.raises(ValueError, match="'bfgs' does not cover died"):
        res.model.fit(method="bfgs")
    with pytest.raises(ValueError, match="no deaths: 'natural'"):
        build(data.assign(natural=0), died="natural")
