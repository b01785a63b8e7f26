"""The family of one event that is seen in an interval, at an exact time or as a status."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from csreg._common import Array
from csreg.derivatives.row_blocks import Block, Index, chunks
from csreg.distribution.component import Component
from csreg.distribution.effects import Effects
from csreg.distribution.period_effects import PeriodEffects
from csreg.likelihoods.family import Family
from csreg.observation.censoring import Censoring, IntervalKernel, Kind
from csreg.observation.misclassification import Misclassification
from csreg.sample import Sample, rows_by_key


class IntervalFamily(Family):
    """One event, with a baseline for each stratum. Rows' likelihoods are given any frailty."""

    em = "poisson"
    takes_laws = True

    def component_classes(self) -> list[type[Component]]:
        """Return the classes of the model's parts. With cuts, its effects change at them."""
        own = {Effects: PeriodEffects} if self.option("cuts") else {}
        return [own.get(kind, kind) for kind in super().component_classes()]  # type: ignore[arg-type]

    def could_vary(self, sample: Sample) -> bool:
        """Whether the model has plain hazard ratios, which `varying` could let change with time."""
        is_plain = self.distribution.is_proportional and sample.sensitivity is None
        return is_plain and not (
            self.option("mass") or self.lacks("varying") or self.baseline.is_step
        )

    def lacks(self, request: str) -> str:
        """Name the option that a request, such as "em", does not support, or return ""."""
        if request in ("em", "bfgs") and self.baseline.implies:
            return f"baseline={self.baseline.choice!r}"
        if request == "em" and not self.link.is_identity:
            return "r > 0" if self.link.r else f"link={self.option('link')!r}"
        if request == "em" and self.distribution.steps:
            return str(self.distribution.steps[0].switch)
        return super().lacks(request)

    def blocks(self, sample: Sample) -> Iterator[Block]:
        """Yield the rows in sets of one stratum and one kind of censoring, with their formula."""
        left, right = sample.left[:, 0], sample.right[:, 0]
        has_past = left >= 0 if self.option("mass") else sample.survived[:, 0]
        kinds = np.select(
            [np.isinf(right), left == right, has_past],
            [Kind.RIGHT_CENSORED, Kind.EXACT, Kind.INTERVAL],
            Kind.LEFT_CENSORED,
        )
        keys = (sample.strata * len(Kind) + kinds).astype(np.int16)
        for group in rows_by_key(keys):
            for rows in chunks(group):
                curve, kind = divmod(int(keys[rows[0]]), len(Kind))
                covariates = sample.select(rows)
                baseline = partial(self.distribution.effects.baseline_of, covariates, curve)
                indices = self.indices(sample, rows, Kind(kind), baseline)
                indices |= self.distribution.indices(covariates, [curve])
                errors = Misclassification.of(sample, rows)
                indices |= self.rate_indices(covariates)
                censoring = Censoring(self.distribution.after_frailty, Kind(kind), errors)
                kernel = IntervalKernel(self.distribution, censoring, curve)
                yield Block(rows, sample.weights[rows], indices, kernel)

    def marginals(self, sample: Sample) -> Iterator[tuple[Family, Sample]]:
        """Yield the model without its frailty, on which the penalty is cross-validated."""
        family = self.with_options(frailty=None) if self.frailty else self
        yield family, sample

    def indices(
        self, sample: Sample, rows: Array, kind: Kind, cumulative: Callable[..., Index]
    ) -> dict[str, Index]:
        """Return the rises of the baseline over each stretch of these rows' follow-up.

        "entry" runs from 0 to entry, "left" from there to the last time free of the event, and
        "width" over the interval of failure. "rate" is λ(t) at an exact time. `cumulative` gives α
        + Λ or its slope.
        """
        left, right = sample.left[rows, 0], sample.right[rows, 0]
        indices = {}
        reached = None if sample.entry is None else cumulative(sample.entry[rows])
        if reached and not self.distribution.is_proportional:
            indices["entry"] = reached
        if kind.has_left:
            at_left = cumulative(left)
            indices["left"] = at_left - reached if reached else at_left
            reached = at_left
        if kind is Kind.EXACT:
            indices["rate"] = cumulative(left, slopes=True)
        if kind.has_width:
            at_right = cumulative(right)
            indices["width"] = replace(at_right - reached if reached else at_right, fails=True)
        return indices
