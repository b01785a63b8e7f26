"""The nodes of the integral over an unseen onset, and the check that they are enough.

The integrand is hard at both ends. Near 0, a Weibull hazard is a power of the time u, which is
smooth in s = log(end / u). Near `end`, a lethal illness gives a factor exp(-ρ s) with a large ρ.
Panels in w = log(s + c) follow both.

Each panel has Lobatto's rule. Its nodes hold the panel's ends, so no spike there is missed. The
last Legendre coefficients of the integrand then show whether the panel is too wide.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from csreg._common import Array

NODES = 12
USUAL_NODES = 2 * NODES  # A row has one panel between two visits, and three from time 0.
_OFFSET = 0.02  # This is c.
# The first panels are cut at these shares of `end`, which suits Weibull shapes from 0.5 to 10.
_CUTS = np.exp(-np.array([2.5, 0.27]))
_PARTS = 4  # A panel that is too wide is cut into so many.
# The rule's error is about the square of the last coefficients, as a share of the whole integral.
_ROUGH = 2e-4
_MOST_DECAYS = 200  # So many panels reach a cumulative hazard of 1e120.
_NARROWEST = 1e-9  # In a narrower panel, the rounding of the times is more than that error.


def _lobatto() -> tuple[Array, Array, Array]:
    """Return the nodes on (0, 1), their weights, and the map to the last two coefficients."""
    last = legendre.Legendre.basis(NODES - 1)
    nodes = np.r_[-1, np.sort(last.deriv().roots().real), 1]
    weights = 1 / (NODES * (NODES - 1) * last(nodes) ** 2)
    coefficients = np.linalg.inv(legendre.legvander(nodes, NODES - 1))[-2:]
    # The ends lie just inside, since a spline's hazard can jump at a knot.
    return ((nodes + 1) / 2).clip(1e-11, 1 - 1e-11), weights, (coefficients / weights).T


_POINTS, _WEIGHTS, _LAST_COEFFICIENTS = _lobatto()


def decay_rule(fastest: float) -> tuple[Array, Array]:
    """Return nodes and weights on (0, 1) for exp(-x H), at any H up to the `fastest`."""
    count = int(np.clip(np.nan_to_num(np.log(fastest) / np.log(_PARTS)), 0, _MOST_DECAYS))
    cuts = np.r_[0, float(_PARTS) ** np.arange(-count, 1)]
    widths = np.diff(cuts)[:, None]
    return (cuts[:-1, None] + widths * _POINTS).ravel(), (widths * _WEIGHTS).ravel()


@dataclass(frozen=True)
class Panels:
    """Stretches of w, from `low` to `high`, each with its row and that row's `end`."""

    rows: Array
    end: Array
    low: Array
    high: Array

    @classmethod
    def between(cls, start: Array, stop: Array, end: Array, knots: tuple[float, ...]) -> Panels:
        """Cover each row from `start` to `stop`. They are also cut at a spline's knots."""
        inner = np.c_[np.outer(end, _CUTS), np.tile(knots, (len(end), 1))]
        cuts = np.c_[start, np.sort(inner, axis=1), stop]
        cuts = np.minimum(np.maximum(cuts, start[:, None]), stop[:, None])
        rows, k = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
        low, high = (np.log1p(np.log(end[rows] / cuts[rows, j]) / _OFFSET) for j in (k + 1, k))
        return cls(rows, end[rows], low, high)

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def nodes(self) -> tuple[Array, Array, Array]:
        """The row, the time and the weight of each node, panel by panel."""
        span = (self.high - self.low)[:, None]
        s = _OFFSET * np.expm1(self.low[:, None] + span * _POINTS)
        times = self.end[:, None] * np.exp(-s)
        weights = _WEIGHTS * span * (s + _OFFSET) * times
        return self.rows.repeat(NODES), times.ravel(), weights.ravel()

    def are_rough(self, terms: Array, totals: Array) -> Array:
        """Mark the panels that are too wide, from the nodes' terms and each row's integral."""
        last = np.abs(terms.reshape(-1, NODES) @ _LAST_COEFFICIENTS).sum(axis=1)
        return last > _ROUGH * totals[self.rows] + np.finfo(float).tiny

    @property
    def can_split(self) -> Array:
        """A mask of the panels that are wide enough to be cut again."""
        return self.high - self.low > _NARROWEST

    def split(self, chosen: Array) -> Panels:
        """Return the parts of the chosen panels."""
        cuts = np.linspace(self.low[chosen], self.high[chosen], _PARTS + 1, axis=1)
        rows, end = self.rows[chosen].repeat(_PARTS), self.end[chosen].repeat(_PARTS)
        return Panels(rows, end, cuts[:, :-1].ravel(), cuts[:, 1:].ravel())
