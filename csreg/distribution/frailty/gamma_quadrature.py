"""Deterministic rules for expectations over a gamma variable of mean 1.

Both use the trapezoid rule in log b. For a mixture of exponentials in b its relative error is at
most 2 |Γ(k + 2πi/h)| / Γ(k), whatever their rates, where k is the shape and h the step.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special
from scipy.linalg import eigh_tridiagonal

from csreg._common import Array
from csreg.distribution.frailty.quadrature import stencil_rule, trapezoid_step

_TAIL = 1e-15
_GAUSS_NODES = 7


def log_density(shape: float, u: Array) -> Array:
    """The log density of u = log b, where b is gamma with mean 1 and this shape."""
    if shape < 100:
        constant = shape * np.log(shape) - shape - special.gammaln(shape)
    else:  # Stirling's series, since the terms above cancel
        constant = np.log(shape / (2 * np.pi)) / 2 - (1 / 12 - 1 / (360 * shape**2)) / shape
    return constant + shape * (u - np.expm1(u))


def density_slopes(k: float, u: Array) -> Array:
    """The density's derivatives of order 0, 1 and 2 in the variance 1 / k, over the density."""
    if k < 100:
        digamma_gap = np.log(k) - special.digamma(k)
        trigamma_gap = 1 - k * special.zeta(2, k)
    else:  # The terms above cancel for a large shape, so their series are used.
        digamma_gap = (1 / 2 + (1 / 12 - (1 / 120 - 1 / (252 * k * k)) / k**2) / k) / k
        trigamma_gap = -(1 / 2 + (1 / 6 - (1 / 30 - 1 / (42 * k * k)) / k**2) / k) / k
    score = -(k**2) * (digamma_gap + u - np.expm1(u))
    return np.array([np.ones_like(u), score, score * (score - 2 * k) + k**3 * trigamma_gap])


def central_moments(count: int) -> list[Polynomial]:
    """E (b - 1)^n as polynomials in θ, by μ_{n+1} = n θ (μ_n + μ_{n-1})."""
    theta = Polynomial([0, 1])
    moments = [Polynomial([1]), Polynomial([0])]
    for n in range(1, count - 1):
        moments.append(n * theta * (moments[n] + moments[n - 1]))
    return moments


def _trapezoid(shape: float, step: float, low: float, high: float) -> tuple[Array, Array]:
    """Nodes u = log b from `low` to `high`, and their log weights."""
    u = step * np.arange(np.floor(np.log(low) / step), np.ceil(np.log(high) / step) + 1)
    return u, np.log(step) + log_density(shape, u)


def _gauss(nodes: Array, weights: Array) -> tuple[Array, Array]:
    """The Gauss rule of a discrete distribution, by Lanczos' method."""
    vectors = [np.sqrt(weights / weights.sum())]
    for _ in range(_GAUSS_NODES - 1):
        basis, vector = np.array(vectors), nodes * vectors[-1]
        for _ in range(2):
            vector -= (basis @ vector) @ basis
        vectors.append(vector / np.linalg.norm(vector))
    jacobi = (np.array(vectors) * nodes) @ np.array(vectors).T
    points, eigenvectors = eigh_tridiagonal(np.diag(jacobi), np.diag(jacobi, 1))
    return points, eigenvectors[0] ** 2 * weights.sum()


def fixed_variance_rule(variance: float, rate: float, absolute: bool) -> tuple[Array, Array]:
    """Nodes and log weights for functions that vary no faster than exp(-rate b).

    With `absolute`, what happens on a negligible mass near b = 0 need not be resolved.
    """
    if absolute:
        rate = min(rate, 1 / max(variance * special.gammaincinv(1 / variance, 1e-13), 1e-100))
    return _fixed_variance_rule(variance, int(np.ceil(np.log2(np.clip(rate, 1e-3, 1e150)))))


@lru_cache(maxsize=4096)
def _fixed_variance_rule(variance: float, octave: int) -> tuple[Array, Array]:
    """Quadrature nodes and log weights for a gamma variable b of mean 1 and this variance.

    The rule suits functions that vary no faster than exp(-2^octave b). The rate is rounded to a
    power of 2 so that rules can be cached.
    """
    shape = 1 / variance
    cut = 2.0**-octave
    step = trapezoid_step(shape + 1, 1e-10)
    low = variance * special.gammaincinv(shape, _TAIL) / (1 + 4 * variance / cut)
    high = variance * special.gammainccinv(shape + 2, 1e-13)
    u, log_weights = _trapezoid(shape, step, max(low, 1e-16 * min(cut, 1)), high)
    nodes = np.exp(u)
    near = nodes < cut
    if near.sum() <= 2 * _GAUSS_NODES:
        return nodes, log_weights
    # Below the cut the integrand is nearly a polynomial, so a few Gauss nodes stand for the many.
    top = log_weights[near].max()
    tail = np.exp(log_weights[near] - top)
    if low < nodes[0]:  # the weights further down form a geometric series
        tail[0] /= -np.expm1(-shape * step)
    points, weights = _gauss(nodes[near] / cut, tail)
    log_tail = np.log(np.maximum(weights, 1e-300)) + top
    return np.r_[points * cut, nodes[~near]], np.r_[log_tail, log_weights[~near]]


def free_variance_rule(
    variance: float, rate: float, power: int, spare: int = 0
) -> tuple[Array, Array]:
    """Nodes, and rows of weights with their first and second derivatives in the variance.

    It is for functions that vary no faster than exp(-rate b) and vanish like b^power at 0. They
    may have a further factor b^spare.
    """
    if near_zero := stencil_rule(central_moments, variance, min(0.25, 1.5 / (power + spare))):
        return near_zero
    k = 1 / variance
    # 1 - exp(-x) falls no faster than x exp(-x/2), so the integrand lies right of that gamma's.
    tilted = special.gammaincinv(k + power, _TAIL) / (1 + variance * power * rate / 2)
    low = max(special.gammaincinv(k, _TAIL), tilted)
    high = special.gammainccinv(k + power + spare + 2, _TAIL)
    u, log_weights = _trapezoid(k, trapezoid_step(k + power + spare + 2, 1e-14), low / k, high / k)
    return np.exp(u), np.exp(log_weights) * density_slopes(k, u)
