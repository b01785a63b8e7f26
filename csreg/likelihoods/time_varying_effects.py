"""The single-event likelihood with effects that change with time, for a score test at no change.

If the effect of x_k is β_k + c_k g(t), then to first order in c a row's H is e^{x'β} M(t), with

    M(t) = ∫ (1 + Σ c_k x_k g) dΛ = Λ(t) + Σ c_k x_k ∫ g dΛ.

With the fitted Λ, g = Λ / (1 + Λ) runs from 0 to 1 in any unit of time, and ∫ g dΛ = Λ - log(1 +
Λ). So M takes the place of Λ in every index, and each c_k adds one row to the index's design.

The Hessian in the parameters p is Σ (∂²l/∂M²) ∇M ∇M' + Σ (∂l/∂M) ∇²M, over the ends of the rows.
The second sum is a score, so its mean is 0, and any smooth ∇²M gives a valid information. The one
used is that of an M whose logarithm is linear in p,

    ∇²M = ∇M ∇M' / M,    and for the slope m = dM/dt,    ∇²m = v ∇m' + ∇m v' - m v v',  v = ∇M / M.

The log-likelihood is concave in log M, so this information cannot be negative. With ∇²M = 0, noise
often makes it so. Late entry breaks the guarantee: see `csreg.inference.proportionality_test`.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from csreg._common import Array
from csreg.derivatives.row_blocks import Block, Index
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.interval_family import IntervalFamily
from csreg.observation.censoring import IntervalKernel, Kind


class TimeEffects(Likelihood):
    """The c follow the fitted parameters. It can be evaluated only at those, with c = 0."""

    family: IntervalFamily

    def __init__(self, fitted: Likelihood, inner: Array) -> None:
        if not isinstance(fitted.family, IntervalFamily) or fitted.family.frailty:
            raise NotImplementedError(
                "The test of proportionality is for CurrentStatus, IntervalCensored and "
                "InstantaneousFailure: a frailty itself makes marginal effects change with time."
            )
        if option := fitted.family.lacks("test_proportional"):
            raise NotImplementedError(f"test_proportional does not cover {option}. Leave it out.")
        self.family, self.sample, self._inner = fitted.family, fitted.sample, inner
        self.size = fitted.size + len(self.family.centre)
        self._added = np.arange(fitted.size, self.size)
        self.blocks = [self._extend(block) for block in fitted.blocks]

    def _cumulative(self, block: Block, times: Array, slopes: bool = False) -> Index:
        """Return M(t) = Λ + Σ c x (Λ - log(1 + Λ)) at c = 0, or its time slope, with its gradient.

        The c are the coefficients of the change in the effects with time.
        """
        assert isinstance(block.kernel, IntervalKernel)
        inner, curve = self._inner, block.kernel.curve
        own = self.family.cumulative(curve, times).at(inner)
        total = own.value(inner)
        change = total - np.log1p(total)
        if slopes:
            own = self.family.cumulative(curve, times, slopes=True).at(inner)
            change = total / (1 + total) * own.value(inner)
        design = np.vstack([own.design, block.indices["eta"].design * change])
        return Index(design, np.r_[own.columns, self._added], known=own.value(inner))

    def _extend(self, block: Block) -> Block:
        """Return these rows with baseline hazards that also depend on the time-varying effects."""
        assert isinstance(block.kernel, IntervalKernel)
        cumulative = partial(self._cumulative, block)
        wider = self.family.indices(self.sample, block.rows, block.kernel.kind, cumulative)
        return replace(block, indices=block.indices | wider)

    def evaluate(self, point: Array) -> Evaluation:
        """Evaluate the likelihood, adding Σ (∂l/∂M) ∇M ∇M' / M to the Hessian.

        M is the baseline with time-varying effects, and the sum is over the ends of each row's
        follow-up. The term treats log M as linear in the parameters, which keeps the information
        from being negative when there is no late entry.
        """
        at, sample = super().evaluate(point), self.sample
        hessian = at.hessian.copy()
        for block, _, jet in self.jets(point):
            assert isinstance(block.kernel, IntervalKernel)
            rows, kind = block.rows, block.kernel.kind
            by = {
                k: block.weights * jet.grad.get(k, 0.0) for k in ("entry", "left", "width", "rate")
            }
            ends = [(sample.right[rows, 0], by["width"])] if kind.has_width else []
            if kind.has_left:
                ends.append((sample.left[rows, 0], by["left"] - by["width"]))
            if sample.entry is not None:
                ends.append(
                    (sample.entry[rows], by["entry"] - by["left" if kind.has_left else "width"])
                )
            for k, (times, slope) in enumerate(ends):  # `slope` is ∂l/∂M at these times
                index = self._cumulative(block, times)
                total, design = index.value(point), index.design
                relative = np.divide(design, total, out=np.zeros_like(design), where=total > 0)
                local = (relative * slope) @ design.T
                if kind is Kind.EXACT and k == 0:
                    rate = self._cumulative(block, times, slopes=True)
                    cross = (relative * by["rate"]) @ (
                        rate.design - relative * rate.value(point) / 2
                    ).T
                    local += cross + cross.T
                hessian[np.ix_(index.columns, index.columns)] += local
        return replace(at, hessian=hessian)
