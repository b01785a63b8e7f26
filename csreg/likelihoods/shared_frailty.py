"""The rows of a group share a frailty b: -log S(t | x, b) = G_r(b Λ(t) e^{x'β}).

Given b the rows are independent, each with its usual log-likelihood l_i at the hazards b H. With E
the mean over a group's posterior, and s = Σ ∇l_i its score given b, Louis' formulas give

    ∇ log L = E s,    ∇² log L = E Σ ∇²l_i + E (s - E s)(s - E s)'.

The first two terms are sums over rows, so rows carry them as in any other likelihood, each with an
equal share of its group's value and of the derivatives in θ. The last is added group by group.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Block, Index
from csreg.distribution.frailty.base import Frailty
from csreg.distribution.frailty.multiplicative import (
    MultiplicativeFrailty,
    finite_rate,
    time_at_risk,
)
from csreg.distribution.frailty.quadrature import Posterior, Rule, adaptive_rule, node_sum
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.family import Family
from csreg.observation.censoring import IntervalKernel
from csreg.sample import Sample

_ROWS = 4000  # in a batch of groups, so that their values at all the nodes stay in the cache


@dataclass(frozen=True)
class _Members:
    """Rows with one formula, sorted by group, and which of `count` groups each is in."""

    block: Block
    groups: Array
    count: int

    @cached_property
    def _adder(self) -> sparse.csr_array:
        """The sparse 0/1 matrix, of shape (groups, rows), that sums rows within their groups."""
        size = len(self.groups)
        starts = np.searchsorted(self.groups, np.arange(self.count + 1))
        return sparse.csr_array((np.ones(size), np.arange(size), starts), (self.count, size))

    def totals(self, values: Array) -> Array:
        """Sums by group, along the last axis."""
        return (self._adder @ values.T).T


class _Rows:
    """Some members at one point of the parameters."""

    def __init__(self, members: _Members, point: Array) -> None:
        self.members, self.block = members, members.block.at(point)
        assert isinstance(self.block.kernel, IntervalKernel)
        self.kernel = self.block.kernel
        self.inputs = {name: index.value(point) for name, index in self.block.indices.items()}
        self.hazards = self.kernel.hazards(self.inputs)

    def given(self, frailty: Array) -> tuple[Jet, Array, dict[str, Array]]:
        """Return the rows' log-likelihoods given frailties b, each row's b, and the hazards b H.

        `frailty` has a row for each quadrature node and a column for each group.
        """
        b = frailty[:, self.members.groups]
        scaled = {name: b * hazard.value for name, hazard in self.hazards.items()}
        return self.kernel.censoring.log_likelihood(scaled, self.inputs), b, scaled

    def gradients(self, name: str, columns: Array) -> Array:
        """Return each row's gradient of the named cumulative hazard, in the sorted `columns`."""
        gradients = np.zeros((len(self.block.rows), len(columns)))
        for key, slope in self.hazards[name].grad.items():
            index = self.block.indices[key]
            gradients[:, columns.searchsorted(index.columns)] += (index.design * slope).T
        return gradients


@dataclass(frozen=True)
class _Batch:
    """Whole groups, with their weights, sizes and counts of failures and of exact times."""

    members: list[_Members]
    weights: Array
    sizes: Array
    failures: Array
    exact: Array

    @cached_property
    def columns(self) -> Array:
        """The sorted positions of the parameters that these groups' hazards depend on."""
        return np.unique(np.concatenate([own.block.columns for own in self.members]))

    def score_moments(
        self, rows: list[_Rows], given: list[tuple[Jet, Array]], posterior: Posterior
    ) -> tuple[Array, Array]:
        """Return the sums over the groups of Cov(s), and of the covariance of s with θ's score.

        A group's score s in `columns`, given the frailty, is the sum of b ∂l/∂(b H) ∇H over the
        hazards H of its rows. One sparse matrix, with a column for each such ∇H, forms these sums.
        """
        terms = [
            (own.members.groups, (b * slope).T, own.gradients(name, self.columns))
            for own, (jet, b) in zip(rows, given)
            for name, slope in jet.grad.items()
        ]
        groups, slopes, gradients = map(np.concatenate, zip(*terms))
        count, width = len(self.sizes), len(self.columns)
        places = groups[:, None] + count * np.arange(width)
        layout = (gradients.ravel(), places.ravel(), width * np.arange(len(groups) + 1))
        slopes -= np.einsum("iq,iq->i", posterior.weights.T[groups], slopes)[:, None]
        scores = sparse.csc_array(layout, (width * count, len(groups))) @ slopes
        scores = scores.reshape(width, posterior.weights.size)  # This is s - E s.
        with_variance = scores @ (posterior.by_variance * self.weights).T.ravel()
        # The scores are scaled in place, by the roots of the weights. A stencil has negative ones.
        weights = (posterior.weights * self.weights).T.ravel()
        scores *= np.sqrt(np.abs(weights))
        negative = scores[:, np.flatnonzero(weights < 0)]
        return scores @ scores.T - 2 * negative @ negative.T, with_variance

    def rule(self, rows: list[_Rows], frailty: MultiplicativeFrailty, theta: float) -> Rule:
        """Return an adaptive quadrature rule over u = log b for each group's frailty.

        The nodes are placed with `conditional`, which gives each group's log-likelihood given u and
        its first two derivatives in u.
        """

        def conditional(u: Array) -> Array:
            """Return each group's log-likelihood given log frailty u, and two derivatives in u."""
            found = np.zeros((3, *u.shape))
            for own in rows:
                jet, _, scaled = own.given(np.exp(u))
                slope = sum(scaled[name] * first for name, first in jet.grad.items())
                curvature = slope + sum(
                    (1 if a == b else 2) * scaled[a] * scaled[b] * second
                    for (a, b), second in jet.hess.items()
                )
                found += own.members.totals(np.vstack([jet.value, slope, curvature])).reshape(
                    found.shape
                )
            found[0] += self.exact * u
            found[1] += self.exact
            return found

        r = frailty.specification.link.r
        exposure, fastest = np.zeros((2, len(self.sizes)))
        for own in rows:
            for name, hazard in own.hazards.items():
                spent = time_at_risk(hazard.value, name != "left", r)
                sums = own.members.totals(np.array([spent, finite_rate(hazard.value, r)]))
                exposure, fastest = exposure + sums[0], fastest + sums[1]
        return adaptive_rule(frailty, theta, conditional, self.failures, exposure, fastest)


class GroupedLikelihood(Likelihood):
    """Its `row_values` and `scores` mean something only as sums over each group."""

    def __init__(self, family: Family, sample: Sample) -> None:
        """Sort the groups by stratum, failures and size, and cut them into batches."""
        self.family, self.sample, self.size = family, sample, family.table.size
        units, weights = sample.units, sample.of_units(sample.weights)
        sizes, failures, exact = (
            np.bincount(units, rows)
            for rows in (None, sample.failed[:, 0], (sample.left == sample.right)[:, 0])
        )
        # Groups that are alike need about as many nodes, and a batch of few strata has few columns.
        order = np.lexsort((sizes, failures, sample.of_units(sample.strata)))
        ranks = np.argsort(order)[units]
        rows = np.argsort(ranks, kind="stable")
        ends = np.r_[0, np.cumsum(sizes[order])]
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
                for block in family.blocks(sample.take(own))
            ]
            self._batches.append(
                _Batch(members, *(v[groups] for v in (weights, sizes, failures, exact)))
            )
        self.blocks = [members.block for batch in self._batches for members in batch.members]

    def jets(self, point: Array) -> Iterator[tuple[Block, dict[str, Array], Jet]]:
        """Yield the rows' log-likelihoods and derivatives, with the shared frailty integrated out.

        An item holds a set of rows with one formula, their inputs such as x'β and Λ(t), and for
        each row an equal share of its group's marginal log-likelihood. The derivatives in the
        inputs are means over the frailty's posterior. The second ones lack the posterior covariance
        of the scores, which `evaluate` adds to the Hessian.
        """
        for batch in self._batches:
            yield from self._integrate(batch, point, None)

    @np.errstate(all="ignore")
    def evaluate(self, point: Array) -> Evaluation:
        """Return the marginal log-likelihood, its gradient, and its Hessian by Louis' formula."""
        score_covariance = np.zeros((self.size, self.size))
        parts = (
            part
            for batch in self._batches
            for part in self._integrate(batch, point, score_covariance)
        )
        by_rows = self._sum(((block, jet) for block, _, jet in parts), point)
        hessian = by_rows.hessian + score_covariance
        return replace(by_rows, hessian=hessian, fixed_hessian=hessian)

    def _posterior(
        self, batch: _Batch, rows: list[_Rows], point: Array
    ) -> tuple[Posterior, list[tuple[Jet, Array]]]:
        """The groups' posteriors, and each set of rows' log-likelihood and b at the nodes."""
        frailty = self.family.component(Frailty)
        assert isinstance(frailty, MultiplicativeFrailty)
        rule = batch.rule(rows, frailty, self.family.variance(point))
        nodes = rule.frailty
        given = [own.given(nodes)[:2] for own in rows]
        logs = sum(own.members.totals(jet.value) for own, (jet, _) in zip(rows, given))
        return rule.posterior(logs + batch.exact * rule.nodes), given

    @np.errstate(all="ignore")
    def _integrate(
        self, batch: _Batch, point: Array, score_covariance: Array | None
    ) -> list[tuple[Block, dict[str, Array], Jet]]:
        """Integrate out some groups' frailties, and return their rows' terms of the likelihood.

        Each row gets an equal share of its group's log-likelihood, and the posterior means of its
        own derivatives. The posterior covariance of the groups' scores, which completes the
        Hessian, is added in place to `score_covariance` if that is given.
        """
        variance = self.family.table.variance
        rows = [_Rows(members, point) for members in batch.members]
        posterior, given = self._posterior(batch, rows, point)
        weights, shares = posterior.weights, posterior.log_likelihood / batch.sizes
        found = []
        for own, (jet, b) in zip(rows, given):
            value, by_theta, twice = shares[:, own.members.groups]
            once = weights[:, own.members.groups] * b  # A derivative in H brings a factor b.
            b_twice = once * b
            mean = Jet(value, {"theta": by_theta}, {("theta", "theta"): twice})
            mean.grad |= {name: node_sum(once, entry) for name, entry in jet.grad.items()}
            mean.hess |= {key: node_sum(b_twice, entry) for key, entry in jet.hess.items()}
            theta = Index(np.ones((1, len(value))), variance)
            block = replace(own.block, indices=own.block.indices | {"theta": theta})
            found.append((block, own.inputs, own.kernel.in_indices(mean, own.hazards, own.inputs)))
        if score_covariance is not None:
            columns = batch.columns
            covariance, cross = batch.score_moments(rows, given, posterior)
            score_covariance[columns[:, None], columns] += covariance
            score_covariance[variance, columns] += cross
            score_covariance[columns, variance] += cross
        return found

    @np.errstate(all="ignore")
    def frailties(self, point: Array) -> Array:
        """Return for each row the posterior mean of its group's frailty."""
        means = np.empty(len(self.sample))
        for batch in self._batches:
            rows = [_Rows(members, point) for members in batch.members]
            posterior = self._posterior(batch, rows, point)[0]
            by_group = node_sum(posterior.weights, posterior.frailty)
            for members in batch.members:
                means[members.block.rows] = by_group[members.groups]
        return means
