"""The integral over an unseen time of onset, in the illness-death model.

The curves are numbered: 0 for onset, with the hazard λ; 1 for death when healthy, with μ₀; and 2
for death when ill, with μ₁. Let Λ, M₀ and M₁ be their cumulative hazards for a subject, effects
included. The chance of falling ill between `start` and `end`, and of then living to `exit`, is

    ∫ λ(u) exp{-[Λ(u) - Λ(entry)] - [M₀(u) - M₀(entry)] - [M₁(exit) - M₁(u)]} du.

The integrand is hard at both ends. Near 0, a Weibull λ is a power of u, which is smooth in
s = log(end / u). Near `end`, a lethal illness gives a factor exp(-ρ s) with a large ρ = μ₁ · end.
Gauss-Legendre nodes in w = log(s + c) follow both, if c is at most about 1 / ρ. The time before
ε = 1e-12 · end holds much of the mass if the shape is small. Nobody dies that early, so that piece
is 1 - exp(-Λ(ε)) times the chance of living on from ε.

Each node is a row of a `Block`, so the derivatives follow by the chain rule as in any likelihood.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, chain
from csreg.derivatives.row_blocks import Block, Index
from csreg.distribution.component import Specification
from csreg.distribution.composition import Distribution
from csreg.distribution.transformations import Inputs
from csreg.likelihoods.family import Family
from csreg.sample import Covariates

ONSET, HEALTHY_DEATH, ILL_DEATH = range(3)

_EARLIEST = 1e-12  # This is ε / end.
_LARGEST_OFFSET = 0.02  # This is c, unless the illness kills fast.
# A piece has this many nodes, and at least this many more for each unit of w that it spans.
_LEAST_NODES = 4
_NODES_PER_UNIT = 3


def log_survival(distribution: Distribution, inputs: Inputs, curves: list[int]) -> Jet:
    """Return the log of the chance of escaping some transitions.

    The input "rise<curve>" is the rise of that curve's baseline while the subject is at risk.
    """
    rises = [distribution.effects.hazard(f"rise{curve}", inputs, curve, None) for curve in curves]
    return -sum(rises[1:], rises[0])


def rise(family: Specification, curve: int, start: Array | None, end: Array) -> Index:
    """Return the rise of a curve's baseline between two times. A start of None is time 0."""
    at_end = family.cumulative(curve, end)
    return at_end if start is None else at_end - family.cumulative(curve, start)


@cache
def _legendre_rules(most: int) -> tuple[Array, Array]:
    """Return Gauss-Legendre points and weights on (0, 1). Row n holds the rule with n points."""
    points, weights = np.zeros((2, most + 1, most))
    for count in range(1, most + 1):
        x, w = np.polynomial.legendre.leggauss(count)
        points[count, :count], weights[count, :count] = (x + 1) / 2, w / 2
    return points, weights


def _nodes(
    start: Array, end: Array, knots: tuple[float, ...], offset: float, density: int
) -> tuple[Array, Array, Array]:
    """Return the row, the time and the weight of each node, for intervals with start < end.

    An interval is cut at a spline's knots, so that the integrand is smooth on each piece.
    """
    cuts = np.clip([0, *knots, np.inf], start[:, None], end[:, None])
    w = np.log(np.log(end[:, None] / cuts) + offset)
    rows, pieces = np.nonzero(cuts[:, 1:] > cuts[:, :-1])
    low = w[rows, pieces + 1]
    span = w[rows, pieces] - low
    counts = _LEAST_NODES + np.ceil(density * span).astype(int)
    piece = np.repeat(np.arange(len(rows)), counts)
    place = np.arange(len(piece)) - (np.cumsum(counts) - counts)[piece]
    rules = _legendre_rules(32 * (1 + int(counts.max(initial=0)) // 32))
    points, weights = (table[counts[piece], place] for table in rules)
    row = rows[piece]
    shifted = np.exp(low[piece] + span[piece] * points)  # This is s + c, and also ds / dw.
    times = end[row] * np.exp(offset - shifted)
    return row, times, weights * span[piece] * shifted * times


@dataclass(frozen=True)
class _SecondDerivatives:
    """The Hessians of the rows' integrals, of which only weighted sums are ever formed."""

    nodes: list[tuple[Block, Jet]]
    size: int

    def __matmul__(self, weights: Array) -> Array:
        sums = np.zeros((self.size + 1, self.size))
        for block, jet in self.nodes:
            weighted = replace(block, weights=block.weights * weights[block.rows])
            weighted.add_derivatives(jet, sums)
        return sums[1:] + sums[1:].T


@dataclass(kw_only=True)
class OnsetIntegral(Index):
    """The integral for each row, as a function of all the parameters.

    It is 0 where `start` is not before `end`. But in the rows that are `exact`, it is the integrand
    at `end`. With an `exit` of None, death after the onset does not count.
    """

    family: Family
    rows: Covariates
    entry: Array | None
    start: Array
    end: Array
    exact: Array
    exit: Array | None

    is_linear: ClassVar[bool] = False

    @np.errstate(all="ignore")
    def at(self, point: Array) -> Index:
        """Return the integrals at these parameters, with their first and second derivatives."""
        count, size = len(self.end), len(self.columns)
        values, gradients = np.zeros(count), np.zeros((size, count))
        nodes = []
        for block in self._blocks(point):
            block = block.at(point)
            jet = block.kernel({name: index.value(point) for name, index in block.indices.items()})
            values += np.bincount(block.rows, block.weights * jet.value, count)
            for name, index in block.indices.items():
                slopes = index.design * (block.weights * jet.grad[name])
                for column, slope in zip(index.columns, slopes):
                    gradients[column] += np.bincount(block.rows, slope, count)
            nodes.append((block, jet))
        return Index(
            gradients, self.columns, known=values, curvature=_SecondDerivatives(nodes, size)
        )

    def _spacing(self, point: Array) -> tuple[float, int]:
        """Return c, and the number of nodes for each unit of w.

        Where the healthy have a large cumulative hazard A, the integrand is a peak of width
        1 / log A in w. Both numbers move in coarse steps, so that near a maximum no node moves.
        """
        family, effects = self.family, self.family.distribution.effects

        def at_end(curve: int, slopes: bool) -> Array:
            """Return a transition's cumulative hazard, or its hazard, at each row's `end`."""
            baseline = family.cumulative(curve, self.end, slopes).at(point).value(point)
            return baseline * np.exp(effects.index(self.rows, curve).value(point))

        largest = np.fmax.reduce(at_end(ONSET, False) + at_end(HEALTHY_DEATH, False), initial=1)
        density = _NODES_PER_UNIT * int(np.clip(np.ceil(np.log(largest) / 2), 1, 4))
        if self.exit is None:
            return _LARGEST_OFFSET, density
        lethality = np.fmax.reduce(at_end(ILL_DEATH, True) * self.end, initial=1)
        steps = np.clip(np.ceil(np.log(_LARGEST_OFFSET * lethality) / np.log(4)), 0, 12)
        return _LARGEST_OFFSET / 4**steps, density

    def _blocks(self, point: Array) -> list[Block]:
        """Return the nodes, and the pieces before ε, as blocks whose `rows` are their owners."""
        earliest = _EARLIEST * self.end
        spread = np.flatnonzero(self.start < self.end)
        start = np.maximum(self.start, earliest)
        row, times, weights = _nodes(
            start[spread], self.end[spread], self.family.baseline.knots, *self._spacing(point)
        )
        exact = np.flatnonzero(self.exact)
        rows, times = np.r_[spread[row], exact], np.r_[times, self.end[exact]]
        weights = np.r_[weights, np.ones(len(exact))]
        entry = None if self.entry is None else self.entry[rows]
        indices = self._after_onset(rows, times)
        indices["rate"] = self.family.cumulative(ONSET, times, slopes=True)
        for curve in (ONSET, HEALTHY_DEATH):
            indices[f"rise{curve}"] = rise(self.family, curve, entry, times)
        blocks = [Block(rows, weights, indices, self._integrand)]

        early = np.flatnonzero(self.start < earliest)
        if len(early):
            indices = self._after_onset(early, earliest[early])
            del indices[f"eta{HEALTHY_DEATH}"]
            indices["early"] = rise(self.family, ONSET, self.start[early], earliest[early])
            blocks.append(Block(early, np.ones(len(early)), indices, self._early_piece))
        return blocks

    def _after_onset(self, rows: Array, times: Array) -> dict[str, Index]:
        """Return the linear predictors, and the rise of M₁ from onsets at these times."""
        curves = [ONSET, HEALTHY_DEATH] if self.exit is None else [ONSET, HEALTHY_DEATH, ILL_DEATH]
        indices = {
            name: Index(index.design[:, rows], index.columns)
            for name, index in self.family.distribution.indices(self.rows, curves).items()
        }
        if self.exit is not None:
            indices[f"rise{ILL_DEATH}"] = rise(self.family, ILL_DEATH, times, self.exit[rows])
        return indices

    def _integrand(self, inputs: Inputs) -> Jet:
        """Return the density of an onset at each node, times the chance of living on."""
        distribution = self.family.distribution
        curves = [curve for curve in range(3) if f"rise{curve}" in inputs]
        exponent = log_survival(distribution, inputs, curves)
        exponent += distribution.effects.log_slope(inputs, ONSET)
        factor = np.exp(exponent.value)
        value = inputs["rate"] * factor
        product = Jet(
            value, {"rate": factor, "x": value}, {("rate", "x"): factor, ("x", "x"): value}
        )
        return chain(product, {"x": exponent})

    def _early_piece(self, inputs: Inputs) -> Jet:
        """Return the chance of an onset before ε, times the chance of living on."""
        distribution = self.family.distribution
        cumhaz = distribution.effects.hazard("early", inputs, ONSET, None)
        healthy = np.exp(-cumhaz.value)
        ill = cumhaz.through(-np.expm1(-cumhaz.value), healthy, -healthy)
        if self.exit is None:
            return ill
        return ill * log_survival(distribution, inputs, [ILL_DEATH]).exp()


def onset_integral(
    family: Family,
    rows: Covariates,
    entry: Array | None,
    start: Array,
    end: Array,
    exit: Array | None,
    exact: Array | None = None,
) -> OnsetIntegral:
    """Return the integral of each row, to be evaluated at any parameters by its `at`."""
    return OnsetIntegral(
        np.zeros(0),
        np.arange(family.table.size),
        family=family,
        rows=rows,
        entry=entry,
        start=start,
        end=end,
        exit=exit,
        exact=np.zeros(len(end), dtype=bool) if exact is None else exact,
    )
