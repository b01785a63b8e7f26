"""A quadrature rule for each subject's or group's frailty, placed on its own posterior.

In u = log b, the log of the prior times the likelihood is concave, for every r. So Newton's method
finds its mode m, and then the two points at which it has fallen far enough to stop.

Between those the rule is the trapezoid's. For a mixture of exponentials in b times a gamma density
of shape k, its relative error with the step h is at most 2 |Γ(k + 2πi/h)| / Γ(k). The posterior's
curvature takes the place of k.

A prior's left tail can be as slow as e^{u/θ}. So the nodes are evenly spaced in t, with
u = t - e^{c - t}. That makes the tail fall doubly exponentially beyond a point c, which the prior
chooses.

The density's derivatives in θ grow like 1/θ. So near θ = 0 a *stencil* takes the rule's place:
fixed nodes around b = 1, with weights that match the prior's moments as polynomials in θ.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.polynomial import Polynomial, chebyshev
from scipy import special

from csreg._common import Array

# From values of u with a column for each unit: the log-likelihoods, and two derivatives in u.
Conditional = Callable[[Array], Array]
CentralMoments = Callable[[int], list[Polynomial]]

_STENCIL_NODES = 17
_WIDEST_STENCIL = 0.25  # The half width, which serves variances up to about 0.002.
_STENCIL_DEVIATIONS = 5.6  # A stencil must reach this many standard deviations of b.


class Prior(Protocol):
    """What the rule needs to know about the distribution of u = log b."""

    def log_density(self, u: Array, variance: float) -> Array:
        """Return the log density of the log frailty u."""

    def log_density_slopes(self, u: Array, variance: float) -> tuple[Array, Array]:
        """Return the first and second derivatives in u of the log frailty's log density."""

    def variance_slopes(self, u: Array, variance: float) -> Array:
        """Return the density's derivatives of order 0, 1 and 2 in the variance, divided by it."""

    def mode(self, failures: Array, exposure: Array, variance: float) -> Array:
        """Return the u = log b that maximizes its density times b^failures exp(-b exposure)."""

    def tail_start(self, mode: Array, fastest: Array) -> Array:
        """Return the log frailty below which the quadrature's nodes may thin out."""

    @staticmethod
    def central_moments(count: int) -> list[Polynomial]:
        """Return E (b - 1)^n for the frailty b and n < `count`, as polynomials in the variance."""


@dataclass(frozen=True)
class Posterior:
    """The nodes b, with a column for each unit, and the `weights` that its data give them.

    `by_variance` are the weights' derivatives in θ, but for a multiple of the weights themselves.
    `log_likelihood` has rows for the marginal log-likelihood and its two derivatives in θ.
    """

    frailty: Array
    weights: Array
    by_variance: Array
    log_likelihood: Array


class Rule(NamedTuple):
    """Nodes u = log b with a column for each unit, and their weights.

    A weight and its two derivatives in θ are exp(`logs`) times the three arrays of `factors`.
    """

    nodes: Array
    logs: Array | float
    factors: Array

    @property
    def frailty(self) -> Array:
        """Return the frailty b = exp(u) at each node, kept above 0."""
        return np.maximum(np.exp(self.nodes), 1e-300)

    def posterior(self, log_likelihood: Array) -> Posterior:
        """Return the frailty's posterior and the marginal log-likelihood, from each node's."""
        logs = self.logs + log_likelihood
        top = logs.max(axis=0)
        weights = self.factors * np.exp(logs - top)
        total, first, second = weights.sum(axis=1)
        slope = first / total
        marginal = np.array([top + np.log(total), slope, second / total - slope**2])
        return Posterior(self.frailty, weights[0] / total, weights[1] / total, marginal)


def node_sum(weights: Array, entry: Array | float) -> Array:
    """A weighted sum over the nodes. Far in a tail, a weight of 0 can meet an infinite entry."""
    if np.ndim(entry) < 2:
        return entry * weights.sum(axis=0)
    sums = np.einsum("qi,qi->i", weights, entry)
    if np.isfinite(sums).all():
        return sums
    return np.where(weights == 0, 0, weights * entry).sum(axis=0)


def adaptive_rule(
    prior: Prior,
    variance: float,
    conditional: Conditional,
    failures: Array,
    exposure: Array,
    fastest: Array,
) -> Rule:
    """Return quadrature nodes and weights placed on each subject's or group's frailty posterior.

    `conditional` gives the log-likelihood and its two derivatives in the log frailty. `exposure`
    is about the cumulative hazard lived through, and `fastest` bounds how fast the likelihood
    changes with the frailty.
    """
    if variance < (_WIDEST_STENCIL / _STENCIL_DEVIATIONS) ** 2:
        _, slope, bend = conditional(np.zeros((1, len(failures))))
        speed = np.nan_to_num(np.abs(slope) + np.sqrt(np.abs(bend)), posinf=0).max()
        half_width = 2.0 ** np.floor(np.log2(np.clip(1.5 / speed, 1e-6, _WIDEST_STENCIL)))
        if stencil := stencil_rule(prior.central_moments, variance, half_width):
            nodes = np.log(stencil[0])[:, None] + np.zeros(len(failures))
            return Rule(nodes, 0.0, stencil[1][..., None])

    def posterior(u: Array) -> tuple[Array, Array, Array]:
        """Return the unnormalized log posterior of u = log b, its slope and minus its curvature."""
        value, slope, bend = conditional(u)
        prior_slope, prior_bend = prior.log_density_slopes(u, variance)
        value = value + prior.log_density(u, variance)
        return value, slope + prior_slope, np.maximum(-prior_bend - bend, 1e-300)

    # The derivatives in θ cancel by 1 / θ², so a small θ needs more digits.
    error = 1e-10 if variance > 0.05 else 1e-14
    fall = 1 - np.log(error)
    mode = prior.mode(failures, exposure, variance)[None]
    for turn in range(60):
        top, slope, curvature = posterior(mode)
        if not (slope**2 > 0.2 * np.minimum(curvature, curvature**2)).any():
            break
        longest = 2 * 0.9**turn
        mode = mode + np.clip(slope / curvature, -longest, longest)

    # The ends start where a gamma of this curvature falls that far. A tangent can only overshoot.
    x = fall / curvature
    ends = mode + np.r_[-np.minimum(np.sqrt(2 * x) + x, 600), np.log1p(np.sqrt(2 * x) + x)]
    farthest = np.maximum(mode[0], 0) + np.log(9 + 2 * (fall + failures) * variance)
    ends[1] = np.minimum(ends[1], farthest)
    for _ in range(20):
        value, slope, _ = posterior(ends)
        excess = np.nan_to_num(value - top + fall, nan=-fall, neginf=-fall)
        reach = np.abs(ends - mode)
        shift = np.clip(np.nan_to_num(excess / np.abs(slope), nan=-np.inf), -reach / 2, 3 * reach)
        ends = np.maximum(ends + np.array([[-1], [1]]) * shift, -690)
        if not (np.abs(shift) > 0.25 * reach).any():
            break

    tail = prior.tail_start(mode[0], fastest)
    # e^{c - t} is Lambert's W of e^{c - u}.
    start, stop = ends + special.wrightomega(np.nan_to_num(tail - ends)).real
    beyond_prior = np.fmin(np.fmax(failures, np.floor(curvature[0] - 1 / variance)), 1e4)
    distinct, kinds = np.unique(beyond_prior, return_inverse=True)
    steps = trapezoid_step(1 / variance + distinct + 1, error)[kinds]
    count = int(np.clip(np.nan_to_num((stop - start) / steps).max(), 8, 4000)) + 2
    t = np.linspace(start, stop, count)
    stretch = np.exp(tail - t)
    nodes = t - stretch
    widths = (1 + stretch) * ((stop - start) / (count - 1))
    logs = prior.log_density(nodes, variance) + np.log(widths)
    return Rule(nodes, logs, prior.variance_slopes(nodes, variance))


def trapezoid_step(shape: Any, error: float) -> Any:
    """For each shape the largest step, on a fine grid, whose error bound is below `error`."""
    shape, grid = np.asarray(shape), np.linspace(5, 14, 37)
    frequencies = np.sqrt(shape[..., None] + 7) * grid
    bounds = (
        special.loggamma(shape[..., None] + 1j * frequencies).real
        - special.gammaln(shape)[..., None]
    )
    return 2 * np.pi / np.sqrt(shape + 7) / grid[np.argmax(bounds < np.log(error / 2), axis=-1)]


def stencil_rule(
    moments: CentralMoments, variance: float, half_width: float
) -> tuple[Array, Array] | None:
    """Return fixed frailty nodes near 1, and their weights with two derivatives in the variance.

    It is None unless the variance is so small that the frailty stays within `half_width` of 1.
    """
    if not variance < (half_width / _STENCIL_DEVIATIONS) ** 2:
        return None
    nodes, polynomials = _stencil(moments, half_width)
    return nodes, polynomials @ variance ** np.arange(polynomials.shape[2])


@cache
def _stencil(moments: CentralMoments, half_width: float) -> tuple[Array, Array]:
    """Return frailty nodes near 1, and their weights and two derivatives as polynomials in θ."""
    table = np.zeros((3, _STENCIL_NODES, _STENCIL_NODES))
    for n, moment in enumerate(moments(_STENCIL_NODES)):
        for order in range(3):
            coefs = moment.deriv(order).coef.astype(float)
            table[order, n, : len(coefs)] = coefs / half_width**n
    points = chebyshev.chebpts2(_STENCIL_NODES)
    return 1 + half_width * points, np.linalg.solve(np.vander(points, increasing=True).T, table)
