"""Survival and failure probabilities under a gamma frailty, as jets in "h" and "theta".

The frailty b has mean 1 and variance θ, and E exp(-b h) = (1 + θ h)^(-1/θ). A row that has
survived a cumulative hazard H and had d deaths has b / (1 + θ H) in its place, with the shape
1/θ + d. Everything here has its limit at θ = 0.
"""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from csreg._common import Array
from csreg.derivatives.jets import Jet, log_failure, pair
from csreg.distribution.frailty.gamma_quadrature import fixed_variance_rule

_PAIRS = (("h", "h"), ("h", "theta"), ("theta", "theta"))
# From this many rows, the quadrature is interpolated in log h by piecewise polynomials.
_TABLE_FROM = 1500
_DEGREE = 6  # The degree of the polynomials.
_PIECES = 4  # The number of pieces for each unit of log h.
_SPAN = 16  # The number of pieces that are computed and cached together.


def log_laplace(h: Array, theta: float, deaths: Any = None) -> Jet:
    """Return log E exp(-b h) for a gamma frailty b, with its derivatives in h and θ.

    It is -(1/θ + d) log(1 + θ h), where d is `deaths`, in a form that is accurate as θ h → 0.
    """
    x = theta * h
    shrink = 1 / (1 + x)
    m = h * shrink
    y = theta * m
    # log(1 + x) = y + y²/2 + y³ rest, and rest = 1/3 + y/4 + ... keeps its digits as θ h → 0.
    rest: Any = 1 / 3
    if theta:
        small = y <= 0.005
        large = np.where(small, 1.0, y)
        rest = (np.log1p(x) - y * (1 + 0.5 * y)) / (large * large * large)
        if len(near := y[small]):
            rest[small] = 1 / 3 + near * (1 / 4 + near * (1 / 5 + near * (1 / 6 + near * (1 / 7))))
    half = 0.5 + y * rest
    square = m * m
    value, by_h, by_theta = -m * (1 + y * half), -shrink, square * half
    seconds = [theta * shrink * shrink, m * shrink, -2 * rest * square * m]
    if deaths is not None:  # multiply by 1 + d θ
        c = 1 + deaths * theta
        seconds = [
            c * seconds[0],
            c * seconds[1] + deaths * by_h,
            c * seconds[2] + 2 * deaths * by_theta,
        ]
        value, by_h, by_theta = c * value, c * by_h, c * by_theta + deaths * value
    return Jet(value, {"h": by_h, "theta": by_theta}, dict(zip(_PAIRS, seconds)))


def after_surviving(name: str, hazard: Array, survived: str, total: Array, theta: float) -> Jet:
    """Return the hazard as rescaled by having survived the cumulative hazard `total`.

    Survivors have smaller gamma frailties, so h = hazard / (1 + θ total). The derivatives in
    `hazard`, `total` and θ are named `name`, `survived` and "theta".
    """
    shrink = 1 / (1 + theta * total)
    h, by_total, by_theta = hazard * shrink, -theta * shrink, -total * shrink
    return Jet(
        h,
        {name: shrink, survived: h * by_total, "theta": h * by_theta},
        {
            pair(name, survived): shrink * by_total,
            pair(name, "theta"): shrink * by_theta,
            (survived, survived): 2 * h * by_total * by_total,
            pair(survived, "theta"): h * (2 * by_total * by_theta - shrink),
            ("theta", "theta"): 2 * h * by_theta * by_theta,
        },
    )


def renamed(jet: Jet, name: str) -> Jet:
    """Return the same value and derivatives, with the variable "h" renamed to `name`."""
    new = {"h": name}
    return Jet(
        jet.value,
        {new.get(a, a): first for a, first in jet.grad.items()},
        {pair(new.get(a, a), new.get(b, b)): second for (a, b), second in jet.hess.items()},
    )


def log_status(h: Array, theta: float, r: float, failed: bool, deaths: Any = None) -> Jet:
    """log E S(b h), or log(1 - E S(b h)) if `failed`, where S(h) = exp(-G_r(h)).

    For r > 0, S(h) = E exp(-φ h) with φ gamma of mean 1 and variance r. So b is integrated out
    exactly, and the quadrature is over φ, whose distribution holds no parameter.
    """
    if r < 1e-12:
        log_survival = log_laplace(h, theta, deaths)
        return log_failure(-log_survival) if failed else log_survival
    if len(h) < _TABLE_FROM:
        return _by_quadrature(h, theta, r, failed, deaths)
    with np.errstate(all="ignore"):
        position = _PIECES * np.log(h)
    inside = np.abs(position) < 40 * _PIECES
    position = np.where(inside, position, 0)
    piece = np.floor(position).astype(int)
    low, high = piece.min() // _SPAN, piece.max() // _SPAN
    table = np.concatenate([_table(theta, r, failed, span) for span in range(low, high + 1)])
    rows = 2 * (piece - low * _SPAN)
    if deaths is not None:  # Each piece has a row without a death and then a row with one.
        rows = rows + np.asarray(deaths, dtype=int)
    powers = polynomial.polyvander(position - piece - 0.5, _DEGREE)
    entries = np.einsum("iek,ik->ei", table.take(rows, axis=0), powers, order="C")
    if not inside.all():
        own = deaths if np.ndim(deaths) == 0 else deaths[~inside]
        entries[:, ~inside] = _entries(_by_quadrature(h[~inside], theta, r, failed, own))
    return Jet(entries[0], {"h": entries[1], "theta": entries[2]}, dict(zip(_PAIRS, entries[3:])))


def _entries(jet: Jet) -> Array:
    """Stack a value, its two first and its three second derivatives in h and θ as rows."""
    return np.array([jet.value, jet.grad["h"], jet.grad["theta"], *(jet.hess[p] for p in _PAIRS)])


@lru_cache(maxsize=64)
def _table(theta: float, r: float, failed: bool, span: int) -> Array:
    """Return polynomials in log h that interpolate a status's log probability and derivatives.

    Each piece of this `span` of log h has a row without a death and a row with one. The functions
    are analytic within π of the real axis, so pieces this narrow leave errors near 1e-12.
    """
    points = chebyshev.chebpts1(_DEGREE + 1) / 2
    h = np.exp((span * _SPAN + np.arange(_SPAN)[:, None] + 0.5 + points) / _PIECES)
    h, deaths = np.broadcast_arrays(h[:, None], np.array([[0.0], [1.0]]))
    values = _entries(_by_quadrature(h.ravel(), theta, r, failed, deaths.ravel()))
    inverse = np.linalg.inv(polynomial.polyvander(points, _DEGREE))
    return np.ascontiguousarray(values.reshape(6, 2 * _SPAN, -1).transpose(1, 0, 2) @ inverse.T)


def _by_quadrature(h: Array, theta: float, r: float, failed: bool, deaths: Any) -> Jet:
    """Return the log probability of survival, or of failure if `failed`, with its derivatives.

    The survival probability is the gamma frailty's Laplace transform at φ h, averaged by quadrature
    over a gamma variable φ of mean 1 and variance r.
    """
    rate = float(np.max(h, initial=0.0, where=np.isfinite(h))) * (1 + theta)
    nodes, log_weights = fixed_variance_rule(r, rate, absolute=failed)
    at = log_laplace(nodes[:, None] * h, theta, deaths)
    if failed:
        weights = -np.exp(log_weights)
        top = 0.0
        summands = np.exp(at.value)
        total = weights @ np.expm1(at.value)
    else:
        weights = np.ones_like(nodes)
        summands = at.value + log_weights[:, None]
        top = summands.max(axis=0)
        summands = np.exp(summands - top)
        total = weights @ summands
    by_h, by_theta = summands * at.grad["h"], summands * at.grad["theta"]
    scaled = weights * nodes  # the derivatives in h bring a factor φ
    seconds = (
        (scaled * nodes) @ (by_h * at.grad["h"] + summands * at.hess["h", "h"]),
        scaled @ (by_h * at.grad["theta"] + summands * at.hess["h", "theta"]),
        weights @ (by_theta * at.grad["theta"] + summands * at.hess["theta", "theta"]),
    )
    jet = Jet(
        total, {"h": scaled @ by_h, "theta": weights @ by_theta}, dict(zip(_PAIRS, seconds))
    ).log()
    jet.value = jet.value + top
    return jet
