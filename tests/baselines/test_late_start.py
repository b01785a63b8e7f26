"""Times that start far from 0. All the data are simulated or made up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import csreg
from tests import designs
from tests.designs import DESIGNS


def shifted(design):
    data = design.draw(400, 1)
    times = data[design.times]
    return data.assign(**times.mask(times > 0, times + 100))


def test_a_normal_sample_far_from_zero_has_its_quantiles():
    truth = stats.norm(280, 10)
    days = np.floor(truth.ppf((np.arange(200) + 0.5) / 200))
    res = csreg.IntervalCensored(np.c_[days, days + 1]).fit()
    found = res.predict_quantile(np.zeros((1, 0)), [0.02, 0.05, 0.5])["predicted"]
    assert_allclose(found, truth.ppf([0.02, 0.05, 0.5]), atol=2)
    assert res.predict(None, 200, "cdf").iloc[0, 0] < 1e-3


def test_the_two_knots_by_hand():
    data = pd.DataFrame({"c": np.arange(20, 47.0), "d": [0, 0, 1] * 9})
    model = csreg.CurrentStatus(data)
    # The quartiles; then 21, the last time before a failure, and 21 - (26.5 - 21) / 2.
    assert model.baseline.knots == (18.25, 21, 26.5, 33, 39.5) and model.baseline.bounds == (0, 46)
    assert len(csreg.CurrentStatus(data.assign(c=data["c"] - 19)).baseline.knots) == 3


def test_a_late_start_only_moves_the_curve(design):
    design.skip_for(csreg.IllnessDeath, "has Weibull's baseline by default, and so no knots to add")
    data = shifted(design)
    res = design.build(data).fit()
    assert res.converged
    if design.model is not csreg.AdditiveHazardsFrailty:  # whose effects are rates from time 0
        early = design.build(design.draw(400, 1)).fit()
        times = np.array(early.model.baseline.knots[:3])
        assert_allclose(
            res.predict(data[:5], 100 + times), early.predict(data[:5], times), atol=0.04
        )
    assert len(res.model.baseline.knots) == 7 + 2 and "start late" not in str(res.summary())


@pytest.mark.parametrize("given", [{"knots": 4}, {"knots": [104, 110]}, {"bounds": (0, 200)}])
def test_a_given_spline_is_left_as_asked_with_a_note(given):
    design = DESIGNS["CurrentStatus"]
    res = design.fit(shifted(design), baseline=csreg.ISpline(**given))
    assert min(res.model.baseline.knots) > 100.5 and "start late" in str(res.summary())


def test_default_knots_given_again_need_no_note():
    design = DESIGNS["CurrentStatus"]
    data = shifted(design)
    assert "start late" not in str(design.fit(data, baseline=design.build(data).baseline).summary())


def test_start_params_without_the_added_knots_start_the_rest():
    data, formula = designs.teeth(216, 1, 1.0), "cbind(age, d1, d2) ~ x"
    model, former = (
        csreg.CurrentStatusFrailty.from_formula(formula, data, smoothing=0, baseline=spline)
        for spline in (None, csreg.ISpline(knots=6))
    )
    start = former.fit().params
    assert len(start) == model.nparams - 4
    for given in (start, start.to_numpy(), start.to_dict()):
        with pytest.warns(UserWarning):
            assert_allclose(model.fit(given, maxiter=0).params[:2], start[:2])
    assert model.fit(start).llf == pytest.approx(model.fit().llf)
