"""A log-likelihood as a sum over blocks of rows.

In every model a row's log-likelihood depends on the parameters only through a few
*indices*, such as x'β and Λ(t). A model supplies the derivatives in those indices, and the
gradient and Hessian follow here as matrix products.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Block
from csreg.likelihoods.family import Family
from csreg.observation.statuses import StatusKernel
from csreg.sample import Sample


@dataclass
class Evaluation:
    """The log-likelihood at a point, with its derivatives in the parameters.

    A point may carry nuisance values after its parameters. Then `gradient` and `hessian` are
    those of the quadratic model with the nuisance maximised out, `slack` is twice the gain from
    that alone, and `complete` extends a step in the parameters to the whole point.
    `point_gradient` is in the whole point, and `fixed_hessian` holds the nuisance fixed.
    """

    value: float
    gradient: Array
    hessian: Array
    point_gradient: Array
    fixed_hessian: Array
    slack: float = 0.0
    complete: Callable[[Array], Array] = field(default=lambda step: step)

    @property
    def is_finite(self) -> bool:
        """Whether the log-likelihood, its Hessian and any gain left in the nuisance are finite."""
        return bool(np.isfinite(self.value + self.slack) and np.isfinite(self.hessian).all())


class Unopposed(NamedTuple):
    """Masks of the baseline coefficients that only failures depend on, and that no row does.

    The likelihood rises with the first kind for ever: everyone seen that late had failed.
    """

    infinite: Array
    unused: Array


class Likelihood:
    """A family's log-likelihood on a sample, on the centred and scaled parameters."""

    def __init__(self, family: Family, sample: Sample) -> None:
        self.family, self.sample = family, sample
        self.size = family.table.size
        self.blocks = list(family.blocks(sample))

    def point(self, inner: Array) -> Array:
        """The parameters, followed by first guesses at any nuisance values."""
        return inner.copy()

    def at_variance(self, point: Array, variance: float) -> Array:
        """Return a starting point with this frailty variance, from a fit without a frailty.

        The baselines are rescaled so that the marginal survival stays about the same.
        """
        family, point = self.family, point.copy()
        frailty = family.distribution.frailty
        point[family.table.variance] = variance
        if family.levels and len(family.baseline.differences()):  # A spline rises piece by piece.
            for coefs in family.table.coefs:
                point[coefs] = frailty.conditional_rises(point[coefs], variance)
        point[self.size :] = np.log(frailty.conditional_rises(np.exp(point[self.size :]), variance))
        return point

    def carried(self, other: Likelihood, point: Array) -> Array:
        """Return a starting point from a point of `other`, the same model on other rows."""
        return point.copy()

    def completed(self, point: Array) -> Array:
        """Return the maximum with any nuisance values that the solver left out (none here)."""
        return point

    def for_curves(self, point: Array) -> Array:
        """Return the part of a fitted point that predictions need: here, the parameters alone."""
        return point[: self.size]

    def inputs(self, block: Block, point: Array) -> dict[str, Array]:
        """Return by name what these rows' likelihood depends on, such as x'β and Λ(t)."""
        return {name: index.value(point) for name, index in block.indices.items()}

    def jets(self, point: Array) -> Iterator[tuple[Block, dict[str, Array], Jet]]:
        """Yield the rows' log-likelihoods and derivatives, for each set of rows with one formula.

        An item holds the rows, their inputs such as x'β and Λ(t), and their log-likelihoods with
        the first and second derivatives in those inputs.
        """
        for block in self.blocks:
            block = block.at(point)
            inputs = self.inputs(block, point)
            # A trial point may be impossible. It then has a value of -inf or NaN, and is refused.
            with np.errstate(all="ignore"):
                jet = block.kernel(inputs)
            yield block, inputs, jet

    def evaluate(self, point: Array) -> Evaluation:
        """Return the weighted log-likelihood at this point, with its gradient and Hessian."""
        with np.errstate(all="ignore"):
            return self._sum(((block, jet) for block, _, jet in self.jets(point)), point)

    def _sum(self, jets: Iterator[tuple[Block, Jet]], point: Array) -> Evaluation:
        """Add the rows' log-likelihoods, and get the gradient and Hessian by the chain rule."""
        value = 0.0
        sums = np.zeros((self.size + 1, self.size))  # the gradient, then half the Hessian
        for block, jet in jets:
            value += float(block.weights @ jet.value)
            block.add_derivatives(jet, sums)
        gradient, half = sums[0].copy(), sums[1:]
        hessian = half + half.T
        if len(rates := self.family.table.rates):
            further, scores, information = self.family.beside_rows(point)
            value += further
            gradient[rates] += scores[rates]
            hessian[rates, rates] -= information[rates]
        return Evaluation(value, gradient, hessian, point_gradient=gradient, fixed_hessian=hessian)

    def row_values(self, point: Array) -> Array:
        """The log-likelihood of one copy of each row."""
        values = np.zeros(len(self.sample))
        for block, _, jet in self.jets(point):
            values[block.rows] = jet.value
        return values

    def scores(self, point: Array) -> Array:
        """Return the gradient of each row's log-likelihood, with shape (rows, parameters)."""
        scores = np.zeros((len(self.sample), self.size))
        for block, _, jet in self.jets(point):
            scores[block.rows] = self._block_scores(block, jet).T
        return scores

    def _block_scores(self, block: Block, jet: Jet) -> Array:
        """Return the gradients of these rows' log-likelihoods, with shape (parameters, rows)."""
        scores = np.zeros((self.size, len(block.rows)))
        for name, index in block.indices.items():
            scores[index.columns] += index.design * jet.grad[name]
        return scores

    def cumhaz_given_visit(self, point: Array) -> Array | None:
        """-log S at each row's time, given how it came to be seen, or None if that says nothing."""
        return self.family.cumhaz_given_visit(self.sample, point)

    def frailties(self, point: Array) -> Array:
        """The posterior mean of the frailty for each row."""
        means = np.full(len(self.sample), self.family.distribution.frailty.neutral)
        if not self.family.frailty:
            return means
        for block, inputs, _ in self.jets(point):
            assert isinstance(block.kernel, StatusKernel)
            with np.errstate(all="ignore"):
                means[block.rows] = block.kernel.posterior_frailty(inputs)
        return means

    @cached_property
    def unopposed(self) -> Unopposed:
        """Find the baseline coefficients whose estimate is infinite, and those that no row uses.

        A coefficient is opposed if raising it can lower some row's likelihood, as it does for a
        survivor. One that is used but not opposed has its maximum at infinity.
        """
        opposed = ~self.family.table.is_height
        used = np.zeros(self.size, dtype=bool)
        positive_heights = self.family.table.start + self.family.table.is_height
        for block in self.blocks:
            for index in block.at(positive_heights).indices.values():
                if not opposed[index.columns].all():
                    present = index.design != 0
                    used[index.columns] |= present.any(axis=1)
                    opposed[index.columns] |= (present & np.logical_not(index.fails)).any(axis=1)
        return Unopposed(~opposed & used, ~opposed & ~used)
