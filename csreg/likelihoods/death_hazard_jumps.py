"""Likelihoods with a Breslow step function Λ₂ for the observation time.

A point is the parameters followed by the logs of the jumps. A row depends on the jumps through
one cumulative value and at most one jump, so in terms of the cumulative values their block of the
Hessian is tridiagonal, and a banded solve eliminates them in linear time.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from csreg._common import Array
from csreg.derivatives.jets import Jet, pair
from csreg.derivatives.row_blocks import Block
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.family import Family
from csreg.observation.statuses import base_name
from csreg.sample import Sample


class BreslowLikelihood(Likelihood):
    """`times` are those of the jumps, and `steps` counts the jumps up to each row's time."""

    def __init__(self, family: Family, sample: Sample) -> None:
        super().__init__(family, sample)
        assert sample.time is not None and sample.died is not None
        self.died = sample.died
        distinct, inverse = np.unique(sample.time, return_inverse=True)
        deaths = np.bincount(inverse, sample.weights * sample.died)
        self.times, self.deaths = distinct[deaths > 0], deaths[deaths > 0]
        self.steps = np.cumsum(deaths > 0)[inverse]

    def at_risk(self, values: Array) -> Array:
        """For each jump, the weighted sum of `values` over the rows seen then or later."""
        sums = np.bincount(self.steps, self.sample.weights * values, len(self.times) + 1)
        return np.cumsum(sums[:0:-1])[::-1]

    @cached_property
    def exog(self) -> Array:
        """The centred and scaled covariates of the hazard of death, with a column for each row."""
        return self.family.predictor("death").standardised(self.sample)

    def point(self, inner: Array) -> Array:
        """Start the jumps at Breslow's estimate without a frailty."""
        predictor = self.family.predictor("death")
        slope = inner[self.family.table.gamma] / predictor.spread
        with np.errstate(all="ignore"):
            risk = np.exp(self.sample.exog_of("death") @ slope - predictor.centre @ slope)
            return np.r_[inner, np.log(self.deaths / self.at_risk(risk))]

    def carried(self, other: Likelihood, point: Array) -> Array:
        """Return a starting point from a point of `other`, the same model on other rows.

        The frailty inflates each jump over Breslow's estimate by a factor that is smooth in time,
        so its logarithm is interpolated to this sample's times of death.
        """
        assert isinstance(other, BreslowLikelihood)
        inner = point[: self.size]
        guess = self.point(inner)
        inflation = (point - other.point(inner))[self.size :]
        guess[self.size :] += np.interp(self.times, other.times, inflation)
        return guess

    def jets(self, point: Array) -> Iterator[tuple[Block, dict[str, Array], Jet]]:
        """Yield each set of like rows, its inputs, and its log-likelihoods with derivatives.

        The inputs include "obs", the cumulative baseline hazard of death Λ₂ at each row's time.
        """
        with np.errstate(over="ignore"):
            cumulative = np.concatenate([[0], np.exp(point[self.size :]).cumsum()])
        for block in self.blocks:
            block = block.at(point)
            inputs = self.inputs(block, point) | {"obs": cumulative[self.steps[block.rows]]}
            with np.errstate(all="ignore"):
                jet = block.kernel(inputs)
            yield block, inputs, jet

    def evaluate(self, point: Array) -> Evaluation:
        """Return the log-likelihood, with derivatives that profile out the death hazard's jumps."""
        return self._eliminate(point)[0]

    def _eliminate(self, point: Array) -> tuple[Evaluation, Array]:
        """Evaluate the log-likelihood, and profile the jumps out of its gradient and Hessian.

        The Hessian is the Schur complement of the jumps' tridiagonal block. The second result holds
        the derivatives in the parameters of the cumulative values of Λ₂, as the jumps stay at their
        maximum.
        """
        size = self.size
        # For each cumulative value: its cross derivatives, then its first and second derivative.
        totals = np.zeros((size + 2, len(self.times) + 1))
        sums = totals[:, 1:]  # the value before the first jump is fixed at 0

        def jets() -> Iterator[tuple[Block, Jet]]:
            """Yield the rows' log-likelihoods, adding their derivatives in Λ₂ to `totals`."""
            for block, _, jet in self.jets(point):
                steps, weights = self.steps[block.rows], block.weights
                first = weights * jet.grad["obs"]
                curvature = weights * jet.second("obs", "obs")
                parts = [(np.array([size, size + 1]), np.array([first, curvature]))]
                for name, index in block.indices.items():
                    if (second := jet.hess.get(pair(name, "obs"))) is not None:
                        parts.append((index.columns, index.design * (weights * second)))
                for columns, values in parts:
                    places = totals.shape[1] * columns[:, None] + steps
                    np.add.at(totals.ravel(), places.ravel(), values.ravel())
                yield block, jet

        with np.errstate(all="ignore"):
            fixed = self._sum(jets(), point)
            jumps = np.exp(point[size:])
            exposure = -np.cumsum(sums[-2, ::-1])[::-1]
            by_log_jump = self.deaths - jumps * exposure
            sums[-2] = by_log_jump / jumps
            sums[-2, :-1] -= sums[-2, 1:].copy()
            # These weights make it Newton's method in the log jumps. At the maximum they are the
            # d / jump² of the Hessian in the jumps themselves.
            solved = _tridiagonal_solve(exposure / jumps, sums[-1], sums[:-1].T)
            products = sums[:-1] @ solved
            products = (products + products.T) / 2

        def complete(step: Array) -> Array:
            """Extend a step in the parameters with the matching Newton step in the log jumps."""
            with np.errstate(all="ignore"):
                rises = solved[:, :-1] @ step + solved[:, -1]
                rises[1:] -= rises[:-1].copy()
                return np.concatenate([step, rises / jumps])

        evaluation = replace(
            fixed,
            value=fixed.value + float(self.deaths @ point[size:]),
            gradient=fixed.gradient + products[-1, :-1],
            hessian=fixed.hessian + products[:-1, :-1],
            point_gradient=np.concatenate([fixed.gradient, by_log_jump]),
            slack=float(products[-1, -1]),
            complete=complete,
        )
        return evaluation, solved[:, :-1]

    def row_values(self, point: Array) -> Array:
        """Return each row's log-likelihood, including the log of the jump of Λ₂ at a death."""
        return super().row_values(point) + self.died * np.r_[0, point[self.size :]][self.steps]

    def cumhaz_given_visit(self, point: Array) -> Array:
        """Return -log P(no event by the row's time | its time and whether it died), by event.

        This is the log-likelihood of the visit alone, less that of the visit and of being free of
        the event. It is NaN where the status is unknown.
        """
        sample, values = self.sample, np.zeros(self.sample.left.shape)
        assert sample.time is not None
        events = np.arange(sample.left.shape[1])
        for j in events:
            left = np.where(events == j, sample.time[:, None], -np.inf)
            alive = replace(sample, left=left, right=np.full_like(left, np.inf), sensitivity=None)
            for block, inputs, jet in BreslowLikelihood(self.family, alive).jets(point):
                never = np.full(len(block.rows), self.family.distribution.effects.no_event)
                with np.errstate(all="ignore"):
                    without_event = block.kernel(inputs | {base_name(int(j)): never})
                values[block.rows, j] = without_event.value - jet.value
        return np.where(sample.known, np.maximum(values, 0), np.nan)

    def scores(self, point: Array) -> Array:
        """Efficient scores: the jumps follow the parameters, so as to stay at their maximum."""
        jump_slopes = self._eliminate(point)[1]
        jumps = np.exp(point[self.size :])
        scores = np.zeros((len(self.sample), self.size))
        for block, _, jet in self.jets(point):
            steps = self.steps[block.rows]
            # These are the slopes of Λ₂ at and just before each row's time.
            now = np.where(steps > 0, jump_slopes[(steps - 1).clip(0)].T, 0.0)
            before = np.where(steps > 1, jump_slopes[(steps - 2).clip(0)].T, 0.0)
            via_jumps = (
                now * jet.grad["obs"] + (now - before) * self.died[block.rows] / jumps[steps - 1]
            )
            scores[block.rows] = (self._block_scores(block, jet) + via_jumps).T
        return scores


def _tridiagonal_solve(weights: Array, curvature: Array, right: Array) -> Array:
    """Solve with the matrix of the form Σ weight_k (c_k - c_{k-1})² - Σ curvature_k c_k².

    Far from the maximum that form may be indefinite. Less of the curvature then still gives a
    direction of ascent.
    """
    for share in (1.0, 0.5, 0.0):
        diagonal = weights + np.append(weights[1:], 0) - np.minimum(curvature, share * curvature)
        if len(weights) > 1:
            *factors, failed = lapack.dpttrf(diagonal, -weights[1:])
            if not failed:
                return lapack.dpttrs(*factors, right)[0]
        elif diagonal[0] > 0:  # SciPy refuses a matrix of order 1
            return right / diagonal
    return np.full_like(right, np.nan)
