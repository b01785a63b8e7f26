"""-log S(t) = G_r((α + Λ(t)) e^{x'β}), for intervals, exact times and late entry."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from csreg._common import Array
from csreg.likelihoods.base import Block, Index, Likelihood, chunks
from csreg.likelihoods.family import Family
from csreg.likelihoods.jets import Jet, chain, log_failure, proportional, transformed
from csreg.likelihoods.time_effects import TimeEffects
from csreg.sample import Sample


def _kernel(r: float, offset: Array, u: dict[str, Array]) -> Jet:
    """Survive to `left`, given survival to `entry`; then fail within `width`, or at `rate`.

    Each index is the rise of α + Λ over its own stretch of time, and is absent if that is empty.
    """
    eta = u["eta"] + offset
    risk = np.exp(eta)
    stretches = ["entry", "left", "width"]
    hazards = {k: proportional(risk, "eta", u[k], k) for k in stretches if k in u}
    entry, left, width = (Jet.variable(k, hazards[k].value) if k in u else None for k in stretches)
    parts = [] if left is None else [-transformed(left, r, entry)]
    before = left + entry if left and entry else left or entry
    if width:
        parts.append(log_failure(transformed(width, r, before)))
    if "rate" in u:  # the hazard is λ(t) e^η / (1 + r H)
        parts.append(Jet.variable("rate", u["rate"]).log() + Jet.variable("eta", eta))
        if r and before:
            parts.append(transformed(before, r).map(lambda term: -r * term))
    return chain(sum(parts[1:], parts[0]), hazards)


class IntervalFamily(Family):
    """One event without a frailty. Its curves are the strata."""

    def blocks(self, sample: Sample) -> Iterator[Block]:
        left, right = sample.left[:, 0], sample.right[:, 0]
        has_past = left >= 0 if self.mass else sample.survived[:, 0]
        kinds = np.select([np.isinf(right), left == right, has_past], [0, 1, 2], 3)
        keys = (sample.strata * 4 + kinds).astype(np.int16)
        order = np.argsort(keys, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            for rows in chunks(group):
                curve, kind = divmod(int(keys[rows[0]]), 4)
                indices = self.indices(sample, rows, kind, self.terms, self.positions.terms[curve])
                indices["eta"] = Index(self.standardised(sample.exog[rows]), self.positions.beta)
                kernel = partial(_kernel, self.r, sample.offset[rows] - self.offset_mean)
                yield Block(rows, sample.weights[rows], indices, kernel)

    def indices(
        self, sample: Sample, rows: Array, kind: int, terms: Callable[..., Array], columns: Array
    ) -> dict[str, Index]:
        """`kind` is 0 if right-censored, 1 if exact, 2 if in an interval, 3 if left-censored."""
        left, right, indices = sample.left[rows, 0], sample.right[rows, 0], {}
        reached: Array | float = 0.0
        if sample.entry is not None:
            reached = terms(sample.entry[rows])
            if self.r:
                indices["entry"] = Index(reached, columns)
        if kind != 3:
            at_left = terms(left)
            indices["left"], reached = Index(at_left - reached, columns), at_left
        if kind == 1:
            indices["rate"] = Index(terms(left, slopes=True), columns)
        if kind >= 2:
            indices["width"] = Index(terms(right) - reached, columns, fails=True)
        return indices

    def log_survival(self, hazard: Array, variance: float | None, times: Array) -> Jet:
        return -transformed(Jet.variable("h", hazard), self.r)

    def with_time_effects(self, likelihood: Likelihood, theta: Array) -> Likelihood:
        return TimeEffects(self, likelihood, theta)
