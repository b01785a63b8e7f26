"""Every integral over a frailty against adaptive integration, for variances from 0 to 20."""

import itertools

import numpy as np
import pytest

from csreg.distribution.frailty import gamma_laplace as gamma
from csreg.distribution.frailty import gamma_statuses
from csreg.distribution.frailty.additive_integral import Integral
from tests import oracles

VARIANCES = [0, 1e-6, 1e-3, 0.05, 0.4, 2, 20]
HAZARDS = np.array([1e-7, 0.01, 0.7, 9.0, 300.0])


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("r", [0, 0.1, 1, 2, 10])
def test_odds_rate_status_given_death_or_sacrifice(variance, r):
    for failed, died in itertools.product([False, True], [0, 1]):
        status = oracles.failure if failed else oracles.survival
        hazards = HAZARDS[:-1] if r < 1 and variance < 0.4 else HAZARDS
        expected = [
            oracles.gamma_mean(lambda b, h=h, f=status, d=died: b**d * f(b * h, r), variance)
            for h in hazards
        ]
        found = gamma.log_status(hazards, variance, r, failed, np.full(len(hazards), died))
        np.testing.assert_allclose(found.value, np.log(expected), atol=1e-8, rtol=0)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("events", [2, 3, 8, 30])
def test_many_failures_keep_their_digits(variance, events):
    spread = np.random.default_rng(events).uniform(0.2, 2, (events, 1))
    hazards = spread * HAZARDS
    found = gamma_statuses._log_all_failed(
        {f"f{j}": h for j, h in enumerate(hazards)}, np.full(len(HAZARDS), events), variance, None
    )
    expected = [
        oracles.gamma_mean(lambda b, h=h: oracles.failure(b * h).prod(), variance)
        for h in hazards.T
    ]
    np.testing.assert_allclose(found.value, np.log(expected), atol=1e-8, rtol=0)


@pytest.mark.parametrize("variance", VARIANCES)
def test_subjects_with_different_numbers_of_failures_share_a_block(variance):
    counts, scales, died = np.array(list(itertools.product(range(5), [1e-7, 0.7, 9], [0, 1]))).T
    counts = counts.astype(int)
    hazards = np.array([[0.3], [1], [1.7], [0.6]]) * scales * (np.arange(4)[:, None] < counts)
    found = gamma_statuses._log_all_failed(
        {f"f{j}": h for j, h in enumerate(hazards)}, counts, variance, died
    )
    expected = [
        oracles.gamma_mean(lambda b, h=h[:k], d=d: b**d * oracles.failure(b * h).prod(), variance)
        for h, k, d in zip(hazards.T, counts, died)
    ]
    np.testing.assert_allclose(found.value, np.log(expected), atol=1e-8, rtol=0)


@pytest.mark.parametrize("variance", VARIANCES)
@pytest.mark.parametrize("frailty", ["normal", "uniform"])
@pytest.mark.parametrize("failed", [False, True])
def test_additive_integral_across_its_kink(variance, frailty, failed):
    rows = np.array(list(itertools.product([0.002, 0.6, 5], [0.01, 1, 8], [0.05, 1, 6], [0, 1])))
    status = oracles.failure if failed else oracles.survival

    def expected(h, death, tau, died):
        def given(b):
            return np.exp(died * b - death * np.exp(b)) * status(max(h + tau * b, 0))

        return np.log(oracles.additive_mean(given, variance, frailty, -h / tau))

    with np.errstate(all="ignore"):
        found = Integral(*rows.T, failed, frailty == "normal", variance).log()
    np.testing.assert_allclose(found.value, [expected(*row) for row in rows], atol=1e-8, rtol=0)


@pytest.mark.parametrize("failed", [False, True])
@pytest.mark.parametrize(("variance", "r"), [(0, 1), (0.4, 0.05), (20, 5)])
def test_a_large_block_is_interpolated_to_the_digits_of_a_small_one(variance, r, failed):
    h, deaths = np.r_[np.geomspace(1e-9, 1e3, 1998), 1e-30, 1e30], np.resize([0.0, 1, 1], 2000)
    large = gamma._entries(gamma.log_status(h, variance, r, failed, deaths))[:, ::-21]
    small = gamma._entries(gamma.log_status(h[::-21], variance, r, failed, deaths[::-21]))
    scale = np.minimum(h, 1e9)[::-21] ** np.array(
        [[0], [1], [0], [2], [1], [0]]
    )  # to derivatives in log h
    np.testing.assert_allclose(large * scale, small * scale, 1e-6, 1e-8)


@pytest.mark.parametrize("variance", [1e-4, 0.3, 9.0])
def test_additive_survival_in_closed_form_equals_the_quadrature(variance):
    h, tau = np.array(list(itertools.product([-0.5, 0, 0.004, 0.3, 4, 60], [0.01, 0.4, 2]))).T
    h, tau = np.append(h, 0.0), np.append(tau, 0.0)  # This row is read at time 0.
    integral = Integral(h, np.zeros_like(h), tau, 0.0, False, True, variance)
    with np.errstate(all="ignore"):
        found, expected = integral.log_survival(), integral.log()
    np.testing.assert_allclose(found.value, expected.value, atol=1e-9)
    for name, first in found.grad.items():
        np.testing.assert_allclose(first, expected.grad[name], rtol=1e-6, atol=1e-6)
    for names, second in found.hess.items():
        np.testing.assert_allclose(second, expected.hess[names], rtol=1e-5, atol=1e-7 / variance**2)
