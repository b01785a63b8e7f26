"""The single-event likelihood with effects that change with time, for a score test at no change.

Σ c_k x_k ∫ g dΛ is added to Λ, so that to first order β_k becomes β_k + c_k g(t). With the fitted
Λ, g = Λ / (1 + Λ) runs from 0 to 1 in any unit of time, and ∫ g dΛ = Λ - log(1 + Λ).
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from csreg._common import Array
from csreg.likelihoods.base import Block, Evaluation, Index, Likelihood

if TYPE_CHECKING:
    from csreg.likelihoods.interval import IntervalFamily


class TimeEffects(Likelihood):
    """The c follow the fitted parameters."""

    family: IntervalFamily

    def __init__(self, family: IntervalFamily, fitted: Likelihood, theta: Array) -> None:
        self.family, self.sample, self._theta = family, fitted.sample, theta
        self.size = fitted.size + len(family.centre)
        self._added = np.arange(fitted.size, self.size)
        self.blocks = [self._extend(block) for block in fitted.blocks]

    def _columns(self, block: Block) -> Array:
        return self.family.positions.terms[self.sample.strata[block.rows[0]]]

    def _terms(self, block: Block, times: Array, slopes: bool = False) -> Array:
        """What multiplies the baseline's coefficients and then the c, in Λ or in its slope."""
        coefs, exog = self._theta[self._columns(block)], block.indices["eta"].design
        own = self.family.terms(times)
        total = coefs @ own
        if not slopes:
            return np.vstack([own, exog * (total - np.log1p(total))])
        own = self.family.terms(times, slopes=True)
        return np.vstack([own, exog * total / (1 + total) * (coefs @ own)])

    def _extend(self, block: Block) -> Block:
        has, columns = block.indices, np.r_[self._columns(block), self._added]
        kind = 1 if "rate" in has else 0 if "width" not in has else 2 if "left" in has else 3
        terms = partial(self._terms, block)
        wider: dict[str, Index] = self.family.indices(self.sample, block.rows, kind, terms, columns)
        return replace(block, indices=has | wider)

    def evaluate(self, point: Array) -> Evaluation:
        """The Hessian is taken as if log Λ, and not Λ, were linear in the coefficients.

        That adds the score in the direction ∇Λ ∇Λ' / Λ, whose mean is 0. Without it, noise often
        makes the information on c negative. With it, a log-concave model's cannot be. Late entry
        breaks that guarantee, so `csreg.inference.proportional` then uses another information.
        """
        at, sample = super().evaluate(point), self.sample
        hessian = at.hessian.copy()
        for block, _, jet in self.jets(point):
            columns, rows = np.r_[self._columns(block), self._added], block.rows
            by = {
                k: block.weights * jet.grad.get(k, 0.0) for k in ("entry", "left", "width", "rate")
            }
            ends = [(sample.right[rows, 0], by["width"])] if "width" in block.indices else []
            if "left" in block.indices:
                ends.append((sample.left[rows, 0], by["left"] - by["width"]))
            if sample.entry is not None:
                first = by["left" if "left" in block.indices else "width"]
                ends.append((sample.entry[rows], by["entry"] - first))
            local = np.zeros((len(columns),) * 2)
            for times, slope in ends:  # `slope` is ∂l / ∂Λ at these times
                terms = self._terms(block, times)
                total = point[columns] @ terms
                relative = np.divide(terms, total, out=np.zeros_like(terms), where=total > 0)
                local += (relative * slope) @ terms.T
                if "rate" in block.indices and times is ends[0][0]:  # the direction's own slope
                    rates = self._terms(block, times, slopes=True)
                    cross = (relative * by["rate"]) @ (
                        rates - relative * (point[columns] @ rates) / 2
                    ).T
                    local += cross + cross.T
            hessian[np.ix_(columns, columns)] += local
        return replace(at, hessian=hessian)
