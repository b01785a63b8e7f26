"""A quadrature rule for each group's frailty, centred and scaled on its own posterior.

In u = log b, the log of the prior times the group's likelihood is concave, for every r. So Newton's
method finds its mode m, and then the two points at which it has fallen far enough to stop.

Between those the rule is the trapezoid's, whose step depends only on the shape 1/θ plus the number
of failures (see `quadrature`). With few failures and a large θ, the left tail is as slow as
e^{u/θ}. So the nodes are evenly spaced in t, with u = t - e^{c - t}. That makes the tail fall
doubly exponentially beyond c, which lies left of m and of every b at which some row's hazard
matters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.distribution.frailty.gamma_quadrature import (
    density_slopes,
    log_density,
    stencil_rule,
    trapezoid_step,
)

# From values of u with a column for each group: the log-likelihoods, and two derivatives in u.
Conditional = Callable[[Array], Array]


class Rule(NamedTuple):
    """Nodes u = log b with a column for each group, and their weights.

    A weight and its two derivatives in θ are exp(`logs`) times the three arrays of `factors`.
    """

    nodes: Array
    logs: Array | float
    factors: Array


def group_rule(
    theta: float,
    conditional: Conditional,
    failures: Array,
    exposure: Array,
    fastest: Array,
    rough: bool,
) -> Rule:
    """`exposure` is about each group's hazard at risk, and `fastest` bounds its rates."""
    if theta < 0.002:  # the widest stencil reaches no further
        _, slope, bend = conditional(np.zeros((1, len(failures))))
        speed = np.nan_to_num(np.abs(slope) + np.sqrt(np.abs(bend)), posinf=0).max()
        half_width = 2.0 ** np.floor(np.log2(np.clip(1.5 / speed, 1e-6, 0.25)))
        if stencil := stencil_rule(theta, half_width):
            nodes = np.log(stencil[0])[:, None] + 0 * exposure
            return Rule(nodes, 0.0, stencil[1][..., None])
    k = 1 / theta

    def posterior(u: Array) -> tuple[Array, Array, Array]:
        (value, slope, bend), b = conditional(u), np.exp(u)
        return value + k * (u - b), slope + k * (1 - b), np.maximum(k * b - bend, 1e-300)

    # The derivatives in θ cancel by k², so a small θ needs more digits.
    error = (1e-10 if theta > 0.05 else 1e-14) * (1e5 if rough else 1)
    fall, mode = 1 - np.log(error), np.log((k + failures) / (k + exposure))[None]
    for turn in range(60):
        top, slope, curvature = posterior(mode)
        if not (slope**2 > 0.2 * np.minimum(curvature, curvature**2)).any():
            break
        mode = mode + np.clip(slope / curvature, -2 * 0.9**turn, 2 * 0.9**turn)
    # Where a gamma of this curvature falls that far. A tangent then can only overshoot.
    x = fall / curvature
    ends = mode + np.r_[-np.minimum(np.sqrt(2 * x) + x, 600), np.log1p(np.sqrt(2 * x) + x)]
    ends[1] = np.minimum(ends[1], np.maximum(mode[0], 0) + np.log(9 + 2 * (fall + failures) / k))
    for _ in range(20):
        value, slope, _ = posterior(ends)
        excess = np.nan_to_num(value - top + fall, nan=-fall, neginf=-fall)
        reach = np.abs(ends - mode)
        shift = np.clip(np.nan_to_num(excess / np.abs(slope), nan=-np.inf), -reach / 2, 3 * reach)
        ends = np.maximum(ends + np.array([[-1], [1]]) * shift, -690)
        if not (np.abs(shift) > 0.25 * reach).any():
            break
    bend = np.maximum(np.minimum(mode[0] - 2.5, -np.log(fastest) - 1), mode[0] - 40)
    # e^{c - t} is Lambert's W of e^{c - u}.
    start, stop = ends + special.wrightomega(np.nan_to_num(bend - ends)).real
    counts, kinds = np.unique(failures, return_inverse=True)
    steps = trapezoid_step(k + counts + 1, error)[kinds]
    count = int(np.clip(np.nan_to_num((stop - start) / steps).max(), 8, 4000)) + 2
    t = np.linspace(start, stop, count)
    stretch = np.exp(bend - t)
    nodes = t - stretch
    logs = log_density(k, nodes) + np.log((1 + stretch) * ((stop - start) / (count - 1)))
    return Rule(nodes, logs, density_slopes(k, nodes))
