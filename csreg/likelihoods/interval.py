"""-log S(t) = G((α + Λ(t)) e^{x'β}), for intervals, exact times and late entry."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np

from csreg._common import Array
from csreg.derivatives.blocks import Block, Index, chunks
from csreg.derivatives.jets import Jet, chain, log_failure, proportional
from csreg.distribution.transformations import Link
from csreg.likelihoods.family import Family
from csreg.observation.misclassification import Misclassification
from csreg.sample import Sample


class Kind(IntEnum):
    """What a row says about its failure."""

    RIGHT_CENSORED = 0
    EXACT = 1
    INTERVAL = 2
    LEFT_CENSORED = 3

    @property
    def has_left(self) -> bool:
        """Whether the row is known to have survived some time."""
        return self is not Kind.LEFT_CENSORED

    @property
    def has_width(self) -> bool:
        """Whether it failed within a stretch of time."""
        return self in (Kind.INTERVAL, Kind.LEFT_CENSORED)


@dataclass(frozen=True)
class IntervalKernel:
    """Survive to "left", given survival to "entry"; then fail within "width", or at "rate".

    Each index is the rise of α + Λ over its own stretch of time, and is absent if that is empty.
    """

    link: Link
    kind: Kind
    curve: int
    offset: Array
    reading: Misclassification | None = None

    def hazards(self, u: dict[str, Array]) -> dict[str, Jet]:
        """H over each stretch."""
        risk = np.exp(u["eta"] + self.offset)
        return {k: proportional(risk, "eta", u[k], k) for k in ("entry", "left", "width") if k in u}

    def in_hazards(self, hazards: dict[str, Array]) -> Jet:
        """The log-likelihood in those H, but for the log of λ(t) e^η at an exact time."""
        link = self.link
        entry, left, width = (
            Jet.variable(k, hazards[k]) if k in hazards else None
            for k in ("entry", "left", "width")
        )
        if self.reading and (stretch := width or left):
            return self.reading.log(link.rise(stretch, entry))
        logs = [] if left is None else [-link.rise(left, entry)]
        before = left + entry if left and entry else left or entry
        if width:
            logs.append(log_failure(link.rise(width, before)))
        if self.kind is Kind.EXACT and before and not link.is_identity:
            logs.append(link.log_slope(before))
        return sum(logs[1:], logs[0])

    def in_indices(self, jet: Jet, hazards: dict[str, Jet], u: dict[str, Array]) -> Jet:
        jet = chain(jet, hazards)
        if self.kind is Kind.EXACT:  # the hazard is λ(t) e^η G'(H)
            jet += Jet.variable("rate", u["rate"]).log() + Jet.variable(
                "eta", u["eta"] + self.offset
            )
        return jet

    def __call__(self, u: dict[str, Array]) -> Jet:
        hazards = self.hazards(u)
        jet = self.in_hazards({name: hazard.value for name, hazard in hazards.items()})
        return self.in_indices(jet, hazards, u)


class IntervalFamily(Family):
    """One event. Its curves are the strata, and its blocks are given any frailty."""

    em = "poisson"

    def em_lacks(self) -> str:
        link = "r > 0" if self.link.r else f"link={self.option('link')!r}"
        if self.option("test"):
            return "sensitivity or specificity"
        return super().em_lacks() if self.link.is_identity else link

    def blocks(self, sample: Sample) -> Iterator[Block]:
        left, right = sample.left[:, 0], sample.right[:, 0]
        has_past = left >= 0 if self.option("mass") else sample.survived[:, 0]
        kinds = np.select(
            [np.isinf(right), left == right, has_past],
            [Kind.RIGHT_CENSORED, Kind.EXACT, Kind.INTERVAL],
            Kind.LEFT_CENSORED,
        )
        keys = (sample.strata * len(Kind) + kinds).astype(np.int16)
        order = np.argsort(keys, kind="stable")
        for group in np.split(order, np.flatnonzero(np.diff(keys[order])) + 1):
            for rows in chunks(group):
                curve, kind = divmod(int(keys[rows[0]]), len(Kind))
                indices = self.indices(sample, rows, Kind(kind), partial(self.cumulative, curve))
                indices["eta"] = self.predictor(sample.exog[rows], self.table.beta)
                offset = sample.offset[rows] - self.offset_mean
                reading = Misclassification.of(sample, rows)
                kernel = IntervalKernel(
                    self.link, Kind(kind), curve, offset, reading and reading.event(0)
                )
                yield Block(rows, sample.weights[rows], indices, kernel)

    def marginals(self, sample: Sample) -> Iterator[tuple[Family, Sample]]:
        yield self.with_options(frailty=None) if self.frailty else self, sample

    def indices(
        self, sample: Sample, rows: Array, kind: Kind, cumulative: Callable[..., Index]
    ) -> dict[str, Index]:
        """The stretches of some rows, from the function that gives α + Λ or its slope."""
        left, right, indices = sample.left[rows, 0], sample.right[rows, 0], {}
        reached = None if sample.entry is None else cumulative(sample.entry[rows])
        if reached and not self.link.is_identity:
            indices["entry"] = reached
        if kind.has_left:
            at_left = cumulative(left)
            indices["left"], reached = at_left - reached if reached else at_left, at_left
        if kind is Kind.EXACT:
            indices["rate"] = cumulative(left, slopes=True)
        if kind.has_width:
            at_right = cumulative(right)
            indices["width"] = replace(at_right - reached if reached else at_right, fails=True)
        return indices
