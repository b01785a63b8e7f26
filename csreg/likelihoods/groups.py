"""The rows of a group share a gamma frailty b: -log S(t | x, b) = G_r(b Λ(t) e^{x'β}).

Given b the rows are independent, each with its usual log-likelihood l_i at the hazards b H. With E
the mean over a group's posterior, and s = Σ ∇l_i its score given b, Louis' formulas give

    ∇ log L = E s,    ∇² log L = E Σ ∇²l_i + E (s - E s)(s - E s)'.

The first two terms are sums over rows, so rows carry them as in any other likelihood, each with an
equal share of its group's value and of the derivatives in θ. The last is added group by group.
"""

from __future__ import annotations

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from csreg._common import Array
from csreg.derivatives.blocks import Block
from csreg.derivatives.jets import Jet
from csreg.distribution.frailty.quadrature import Rule, group_rule
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.family import Family
from csreg.likelihoods.interval import IntervalKernel, Kind
from csreg.sample import Sample

_ROWS = 4000  # in a batch of groups, so that their values at all the nodes stay in the cache


@dataclass(frozen=True)
class _Members:
    """A block, and which of its batch's `count` groups each row is in. They are in order."""

    block: Block
    groups: Array
    count: int

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.groups, np.arange(self.count + 1))

    @cached_property
    def _adder(self) -> sparse.csr_array:
        size = len(self.groups)
        return sparse.csr_array((np.ones(size), np.arange(size), self._starts), (self.count, size))

    def totals(self, values: Array) -> Array:
        """Sums by group, along the last axis."""
        return (self._adder @ values.T).T

    def scores(self, slopes: Array, gradients: Array) -> Array:
        """For each node and group, the sum over its rows of slope · gradient."""
        nodes, size = slopes.shape
        starts = np.append(self._starts[:-1] + size * np.arange(nodes)[:, None], nodes * size)
        columns = np.tile(np.arange(size, dtype=np.int32), nodes)
        layout = (slopes.ravel(), columns, starts.astype(np.int32))
        return sparse.csr_array(layout, (nodes * self.count, size)) @ gradients


class _Rows:
    """Some members at one point of the parameters."""

    def __init__(self, members: _Members, point: Array) -> None:
        self.members, self.block = members, members.block.at(point)
        assert isinstance(self.block.kernel, IntervalKernel)
        self.kernel, self.is_exact = self.block.kernel, self.block.kernel.kind is Kind.EXACT
        self.inputs = {name: index.value(point) for name, index in self.block.indices.items()}
        self.hazards = self.kernel.hazards(self.inputs)

    def given(self, frailty: Array) -> tuple[Jet, Array, dict[str, Array]]:
        """The log-likelihoods in the hazards b H, for rows of b by group; that b; and those b H."""
        b = frailty[:, self.members.groups]
        scaled = {name: b * hazard.value for name, hazard in self.hazards.items()}
        return self.kernel.in_hazards(scaled), b, scaled

    def gradients(self, name: str, size: int) -> Array:
        """Those of one of the hazards H in the parameters, a row for each."""
        gradients = np.zeros((len(self.block.rows), size))
        for key, slope in self.hazards[name].grad.items():
            index = self.block.indices[key]
            gradients[:, index.columns] = (index.design * slope).T
        return gradients


@dataclass(frozen=True)
class _Batch:
    """Whole groups, with their weights, sizes and counts of failures and of exact times."""

    members: list[_Members]
    weights: Array
    sizes: Array
    failures: Array
    exact: Array

    def rule(self, rows: list[_Rows], theta: float, r: float, rough: bool) -> Rule:
        def conditional(u: Array) -> Array:
            found = np.zeros((3, *u.shape))
            for own in rows:
                jet, _, scaled = own.given(np.exp(u))
                slope = sum(scaled[name] * first for name, first in jet.grad.items())
                bend = slope + sum(
                    (1 + (a != b)) * scaled[a] * scaled[b] * second
                    for (a, b), second in jet.hess.items()
                )
                found += own.members.totals(np.vstack([jet.value, slope, bend])).reshape(
                    found.shape
                )
            found[0] += self.exact * u
            found[1] += self.exact
            return found

        exposure, fastest = np.zeros((2, len(self.sizes)))
        for own in rows:
            for name, hazard in own.hazards.items():
                value = hazard.value
                # A failure comes about halfway through a short stretch, and early in a long one.
                spent = value / (1 + r * value) if name == "left" else value / (2 + value)
                finite = np.where(value < 1e40, value, 0)
                sums = own.members.totals(np.array([spent, finite]))
                exposure, fastest = exposure + sums[0], fastest + sums[1]
        return group_rule(theta, conditional, self.failures, exposure, (1 + r) * fastest, rough)


class GroupedLikelihood(Likelihood):
    """Its `row_values` and `scores` mean something only as sums over each group."""

    _rough = False

    def __init__(self, family: Family, sample: Sample) -> None:
        self.family, self.sample, self.size = family, sample, family.table.size
        units, weights = sample.units, sample.of_units(sample.weights)
        sizes, failures, exact = (
            np.bincount(units, rows)
            for rows in (None, sample.failed[:, 0], (sample.left == sample.right)[:, 0])
        )
        order = np.lexsort((sizes, failures))  # groups that are alike need about as many nodes
        ranks = np.argsort(order)[units]
        rows, ends = np.argsort(ranks, kind="stable"), np.r_[0, np.cumsum(sizes[order])]
        cuts = np.union1d(np.searchsorted(ends, np.arange(0, len(sample), _ROWS)), len(order))
        self._batches = []
        for first, last in zip(cuts, cuts[1:]):
            own, groups = rows[ends[first] : ends[last]], order[first:last]
            members = [
                _Members(
                    replace(block, rows=own[block.rows]),
                    ranks[own[block.rows]] - first,
                    last - first,
                )
                for block in family.adjusted_blocks(sample.take(own))
            ]
            self._batches.append(
                _Batch(members, *(v[groups] for v in (weights, sizes, failures, exact)))
            )
        self.blocks = [members.block for batch in self._batches for members in batch.members]

    def roughly(self) -> Likelihood:
        other = copy(self)
        other._rough = True
        return other

    def jets(self, point: Array) -> Iterator[tuple[Block, dict[str, Array], Jet]]:
        for batch in self._batches:
            yield from self._integrate(batch, point, None)

    @np.errstate(all="ignore")
    def evaluate(self, point: Array) -> Evaluation:
        spread = np.zeros((self.size, self.size))
        parts = (part for batch in self._batches for part in self._integrate(batch, point, spread))
        by_rows = self._sum((block, jet) for block, _, jet in parts)
        hessian = by_rows.hessian + spread
        return replace(by_rows, hessian=hessian, fixed_hessian=hessian)

    @np.errstate(all="ignore")
    def _integrate(
        self, batch: _Batch, point: Array, spread: Array | None
    ) -> list[tuple[Block, dict[str, Array], Jet]]:
        """The rows' posterior means. What they leave out of the Hessian is added to `spread`."""
        family, rows = self.family, [_Rows(members, point) for members in batch.members]
        theta = family.variance(point)
        rule = batch.rule(rows, theta, family.link.r, self._rough)
        frailty = np.maximum(np.exp(rule.nodes), 1e-300)
        given = [own.given(frailty)[:2] for own in rows]
        logs = rule.logs + batch.exact * rule.nodes
        logs = logs + sum(own.members.totals(jet.value) for own, (jet, _) in zip(rows, given))
        top = logs.max(axis=0)
        weights = rule.factors * np.exp(logs - top)
        total, first, second = weights.sum(axis=1)
        posterior, first, second = weights[0] / total, first / total, second / total
        shares = np.array([top + np.log(total), first, second - first**2]) / batch.sizes
        found, scores = [], np.zeros((posterior.size, self.size))
        for own, (jet, b) in zip(rows, given):
            value, by_theta, twice = shares[:, own.members.groups]
            once = posterior[:, own.members.groups] * b  # a derivative in H brings a factor b
            b_twice = once * b
            mean = Jet(
                value,
                {name: _mean(once, entry) for name, entry in jet.grad.items()}
                | {"theta": by_theta},
                {key: _mean(b_twice, entry) for key, entry in jet.hess.items()}
                | {("theta", "theta"): twice},
            )
            block = replace(own.block, indices=own.block.indices | family.variance_index(value))
            inputs = own.inputs | {"theta": np.full(len(value), theta)}
            found.append((block, inputs, own.kernel.in_indices(mean, own.hazards, own.inputs)))
            for name, slope in jet.grad.items() if spread is not None else ():
                scores += own.members.scores(b * slope, own.gradients(name, self.size))
        if spread is not None:
            by_node = scores.reshape(*posterior.shape, self.size)
            by_node -= np.einsum("qg,qgp->gp", posterior, by_node)
            spread += (scores.T * (posterior * batch.weights).ravel()) @ scores
            cross = (weights[1] * (batch.weights / total)).ravel() @ scores
            spread[family.table.variance] += cross
            spread[:, family.table.variance] += cross[:, None]
        return found

    def frailties(self, point: Array) -> Array:
        """E b - 1 is a sum over the group's rows."""
        return 1 + self.sample.by_unit(super().frailties(point) - 1)[self.sample.units]


def _mean(weights: Array, entry: Array | float) -> Array:
    """Over the nodes. Far out in a tail a weight of 0 can meet an infinite derivative."""
    if np.ndim(entry) == 0:
        return entry * weights.sum(axis=0)
    means = np.einsum("qi,qi->i", weights, entry)
    return (
        means
        if np.isfinite(means).all()
        else np.where(weights == 0, 0, weights * entry).sum(axis=0)
    )
