"""The law of w, where exp(Q w) / Q² has a gamma distribution of shape 1 / Q² (Prentice, 1974).

At Q = 0 it is the standard normal. Its log density is smooth through that value when written as

    log f = -log(2π) / 2 - s(Q) - φ(w),    φ(w) = (e^y - 1 - y) / Q²,    y = Q w,

where s is the remainder of Stirling's series. scipy's incomplete gamma function has no derivative
in the shape, and underflows in the tails. So the tail beyond w, on the side away from the mode at
0, is written as f(w) R(w), with Mills' ratio

    R(w) = ∫ exp(φ(w) - φ(w + u)) |du|,    φ(w + u) - φ(w) = u φ'(w) + e^y φ(u).

That integrand falls from 1, and can be differentiated in w and in Q. All rows share one Q, and
log R changes slowly, so it is found at a few values of w and interpolated.

The variables of every jet here are "w" and "q".
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from scipy import special
from scipy.interpolate import PPoly

from csreg._common import Array
from csreg.derivatives.jets import Jet, where

# The log of any float is within the first of these. At the second value of y the thin tail is 0,
# and the square of e^y is still finite.
_LARGEST_W, _LARGEST_Y = 750.0, 300.0
_FALL = 36.0  # The integral ends where its integrand is below e^-36.
_NODES, _WEIGHTS = legendre.leggauss(40)
_PANELS = 14  # on each side of 0
_POINTS = (1 + chebyshev.chebpts1(12)) / 2  # within a panel
_SERIES = 1 / special.factorial(np.arange(4, 16))
_STIRLING = np.zeros(27)  # These are the coefficients of s in powers of Q.
_STIRLING[2::4] = special.bernoulli(14)[2::2] / (np.arange(2, 15, 2) * np.arange(1, 14, 2))
_STIRLING_SLOPES = [polynomial.polyder(_STIRLING, order) for order in range(3)]


def _jet(value: Array, w: Array, q: Array, ww: Array, qw: Array, qq: Array) -> Jet:
    """Return the jet with this value, these two slopes and these three second derivatives."""
    return Jet(value, {"w": w, "q": q}, {("w", "w"): ww, ("q", "w"): qw, ("q", "q"): qq})


def _remainders(y: Array) -> list[Array]:
    """Return P₀ to P₄, where P_k is e^y less the first k terms of its series, over y^k.

    They have P_k = 1 / k! + y P_{k+1}, which is stable downward near 0 and upward elsewhere. Their
    derivatives are P_k - k P_{k+1}.
    """
    near = np.abs(y) < 0.5
    divisor = np.where(near, 1.0, y)
    found = [np.exp(y)]
    for first_term in (1, 1, 1 / 2, 1 / 6):
        found.append((found[-1] - first_term) / divisor)
    small = y[near]
    found[4][near] = series = polynomial.polyval(small, _SERIES)
    for k, first_term in ((3, 1 / 6), (2, 1 / 2), (1, 1)):
        found[k][near] = series = first_term + small * series
    return found


def _fall(w: Array, q: float) -> Jet:
    """Return φ(w), by which the log density is below that at its mode."""
    p0, p1, p2, p3, p4 = _remainders(q * w)
    w2 = w * w
    in_q = w2 * w * (p2 - 2 * p3), w2 * w2 * (p2 - 4 * p3 + 6 * p4)
    return _jet(w2 * p2, w * p1, in_q[0], p0, w2 * (p1 - p2), in_q[1])


@lru_cache(8)
def _at_mode(q: float) -> Jet:
    """Return the log density at w = 0."""
    if abs(q) < 0.3:
        s, first, second = (polynomial.polyval(q, series) for series in _STIRLING_SLOPES)
    else:
        a = 1 / q**2
        s = special.gammaln(a) - (a - 0.5) * np.log(a) + a - np.log(2 * np.pi) / 2
        slope, bend = special.psi(a) - np.log(a) + 0.5 / a, special.zeta(2, a) - 1 / a - 0.5 / a**2
        first, second = -2 * slope / q**3, 4 * bend * a**3 + 6 * slope * a**2
    return Jet(-np.log(2 * np.pi) / 2 - s, {"q": -first}, {("q", "q"): -second})


def _log_mills_ratio(w: Array, q: float) -> Jet:
    """Return log R at each w, by Gauss and Legendre's rule."""
    w, y = w[:, None], q * w[:, None]
    p0, p1, p2, p3, _ = _remainders(y)
    slope = _jet(w * p1, p0, w * w * (p1 - p2), q * p0, w * p0, w**3 * (p1 - 2 * p2 + 2 * p3))

    # The exponent is at least u φ'(w), and at least φ(u). Each gives a u past which it is too low.
    outward = q * np.sign(w)
    end = np.minimum(_FALL / np.abs(slope.value), np.sqrt(2 * _FALL) - _FALL * outward.clip(max=0))
    if q:
        thin = np.log1p(q * q * _FALL / np.maximum(p0, 1) + abs(q) * end) / abs(q)
        end = np.where(outward > 0, np.minimum(end, thin), end)
    # In the thick tail the integrand bends within 1 / |Q|, so the nodes are closer together there.
    spread = np.arcsinh(np.maximum(-outward * end, 1))
    t = spread * (1 + _NODES) / 2
    u = np.sign(w) * end * np.sinh(t) / np.sinh(spread)
    weights = end * spread * np.cosh(t) / np.sinh(spread) * _WEIGHTS / 2

    in_u = _fall(u, q)
    further = Jet(in_u.value, {"q": in_u.grad["q"]}, {("q", "q"): in_u.second("q", "q")})
    growth = _jet(p0, q * p0, w * p0, q * q * p0, (1 + y) * p0, w * w * p0)
    exponent = slope.map(lambda entry: u * entry) + growth * further
    return (-exponent).exp().map(lambda entry: np.einsum("ij,ij->i", weights, entry)).log()


def _range(q: float) -> Array:
    """Return the least and the greatest w at which the law is computed."""
    sides = np.array([-1, 1])
    return sides * _LARGEST_Y / np.maximum(sides * q, _LARGEST_Y / _LARGEST_W)


@lru_cache(8)
def _table(q: float) -> tuple[PPoly, float]:
    """Return log R and its derivatives as piecewise polynomials in asinh(c w), and that c."""
    scale = max(abs(q), 1)
    low, high = np.arcsinh(scale * _range(q))
    breaks = np.r_[np.linspace(low, 0, _PANELS + 1), np.linspace(0, high, _PANELS + 1)[1:]]
    widths = np.diff(breaks)
    jet = _log_mills_ratio(np.sinh(breaks[:-1] + widths * _POINTS[:, None]).ravel() / scale, q)
    entries = [jet.value, jet.grad["w"], jet.grad["q"]]
    entries += [jet.second("w", "w"), jet.second("q", "w"), jet.second("q", "q")]
    values = np.transpose(entries).reshape(len(_POINTS), -1)
    coefs = np.linalg.solve(np.vander(_POINTS), values).reshape(len(_POINTS), len(widths), -1)
    return PPoly(coefs / np.vander(widths, len(_POINTS)).T[..., None], breaks), scale


def cumhaz(w: Array, q: float, log_slope: bool = False) -> Jet:
    """Return -log S at w, or with `log_slope` the log of its slope in w."""
    w = np.clip(w, *_range(q))
    table, scale = _table(q)
    log_ratio = _jet(*np.moveaxis(table(np.arcsinh(scale * w)), -1, 0))
    log_density = _at_mode(q) + -_fall(w, q)
    log_tail, is_upper = log_density + log_ratio, w >= 0
    cdf = np.where(is_upper, 0, np.exp(log_tail.value))
    odds = cdf / (1 - cdf)
    value = np.where(is_upper, -log_tail.value, -np.log1p(-cdf))
    found = log_tail.through(value, odds - is_upper, odds * (1 + odds))
    return where(is_upper, -log_ratio, log_density + found) if log_slope else found
