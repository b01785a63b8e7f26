import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests import designs


def test_an_exact_time_at_a_right_end_takes_the_intervals():
    res = csreg.Turnbull([1] * 5 + [2] + [3] * 5, [3] * 5 + [2] + [3] * 5).fit()
    assert_allclose(res.intervals, [[2, 2, 1 / 6], [3, 3, 5 / 6]])
    assert_allclose(res.predict([1.9, 2, 2.9, 3]), [1, 5 / 6, 5 / 6, 0], atol=1e-9)


def test_an_exact_time_at_a_left_end_stays_apart():
    res = csreg.Turnbull([1, 1, 5], [3, 1, 5], freq_weights=[5, 2, 3]).fit()
    assert_allclose(res.intervals, [[1, 1, 0.2], [1, 3, 0.5], [5, 5, 0.3]])
    assert_allclose(res.predict([0, 1, 2, 3, 5], "cdf"), [0, 0.2, 0.2, 0.7, 1])
    assert res.llf == pytest.approx(np.log([0.5, 0.2, 0.3]) @ [5, 2, 3])


def test_current_status_pools_adjacent_violators():
    time, failed = np.arange(1.0, 7), np.array([0, 1, 0, 0, 1, 1])
    res = csreg.Turnbull(np.where(failed, 0, time), np.where(failed, time, np.nan)).fit()
    assert_allclose(res.predict(time, "cdf"), [0, 1 / 3, 1 / 3, 1 / 3, 1, 1])


def test_right_censored_times_give_kaplan_meier():
    rng = np.random.default_rng(1)
    time, failed = rng.integers(1, 30, 200), rng.random(200) < 0.7
    expected = SurvfuncRight(time, failed)
    res = csreg.Turnbull(time, np.where(failed, time, np.inf)).fit()
    assert_allclose(res.predict(expected.surv_times), expected.surv_prob, atol=1e-7)


def test_no_point_would_raise_the_likelihood_and_the_mass_at_zero_is_its_share():
    data = designs.with_mass(500, 1)
    res = csreg.Turnbull(data["left"], data["right"]).fit()
    left, right = data["left"].mask(data["right"] == 0, -1).to_numpy(), data["right"].to_numpy()

    def covers(points):
        return (left[:, None] < points) & (points <= right[:, None])

    probabilities = covers(res.intervals["right"].to_numpy()) @ res.intervals["mass"].to_numpy()
    assert res.converged and res.llf == pytest.approx(np.log(probabilities).sum())
    assert (1 / probabilities @ covers(np.unique(right)) / 500).max() < 1 + 1e-7
    assert res.predict(0, "cdf").item() == pytest.approx((right == 0).mean())
    with pytest.warns(ConvergenceWarning):
        assert not csreg.Turnbull(data["left"], data["right"]).fit(maxiter=1).converged


def test_bad_input():
    with pytest.raises(ValueError, match="greater than"):
        csreg.Turnbull([3, 1], [2.5, 4])
    with pytest.raises(ValueError, match="missing"):
        csreg.Turnbull([1, np.nan], [2, np.nan])
