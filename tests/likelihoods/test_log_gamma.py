"""The generalised gamma's -log S, and its derivatives in w and Q, against 60 digits."""

from itertools import product

import mpmath as mp
import numpy as np
import pytest

from csreg.distribution import log_gamma

# A gamma's shape is 1 / Q², so 0.0316 and 4.47 are the shapes 1,000 and 0.05.
QS = [-5, -2, -0.29, -0.03, 0, 0.0316, 0.31, 1, 4.47, 5]
WS = np.array([-200, -30, -2.5, -0.3, 0.02, 1.3, 7, 25, 150])


def exact_cumhaz(w, q):
    """By the incomplete gamma function. Near Q = 0 that is too slow, and the density is summed."""
    if q == 0:
        tail = mp.ncdf(-abs(w))
    elif abs(q) < 0.01:
        tail = mp.quad(lambda u: mp.exp(exact_log_density(w + mp.sign(w) * u, q)), [0, 1, 4, 20])
    else:
        x = mp.exp(q * w) / q**2
        tail = mp.gammainc(q**-2, *((x, mp.inf) if q * w > 0 else (0, x)), regularized=True)
    return -mp.log(tail) if w > 0 else -mp.log1p(-tail)


def exact_log_density(w, q):
    if q == 0:
        return mp.log(mp.npdf(w))
    a = q**-2
    return mp.log(abs(q)) + a * (mp.log(a) + q * w - mp.exp(q * w)) - mp.loggamma(a)


def by_differences(function, w, q):
    h = mp.mpf(10) ** -9
    steps = [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, -1)]
    c, a, b, d, e, f, g = (function(w + i * h, q + j * h) for i, j in steps)
    second = [a + b - 2 * c, (f + g - a - b - d - e + 2 * c) / 2, d + e - 2 * c]
    return [c, (a - b) / 2 / h, (d - e) / 2 / h, *(entry / h**2 for entry in second)]


def entries(jet):
    second = [jet.second(*names) for names in ("ww", "qw", "qq")]
    return np.array([jet.value, jet.grad["w"], jet.grad["q"], *second]).T


@pytest.mark.parametrize("q", QS)
@mp.workdps(60)
def test_the_tails_and_the_density_have_eight_digits(q):
    ws = WS[q * WS < np.where(WS > 0, 200, 6)] if q else WS[2:-3]
    cumhaz = log_gamma.cumhaz(ws, q)
    density = log_gamma.cumhaz(ws, q, log_slope=True) + -cumhaz
    pairs = [(exact_cumhaz, entries(cumhaz)), (exact_log_density, entries(density))]
    for (function, found), k in product(pairs, range(len(ws))):
        exact = np.array(by_differences(function, mp.mpf(ws[k]), mp.mpf(q)), dtype=float)
        # A derivative that is nearly 0 is judged beside the slope in w.
        floor = 1e-10 * abs(exact[1]) + 1e-290
        assert found[k] == pytest.approx(exact, rel=1e-8, abs=floor), (function.__name__, ws[k])
