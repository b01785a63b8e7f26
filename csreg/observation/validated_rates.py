"""A sensitivity or a specificity p that is estimated, from k right results in n known subjects.

The log-likelihood gains k log p + (n - k) log(1 - p). Those subjects are independent units beside
the rows, and the sum of their squared scores is their information, k / p² + (n - k) / (1 - p)².
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component
from csreg.distribution.starts import Direction, Search, Start
from csreg.observation.misclassification import rate_name
from csreg.parameters.table import Parameter, Role
from csreg.sample import Covariates, Sample

_LEVEL = 0.99  # A rate outside its own sample's exact interval at this level gets a note.


class ValidatedRates(Component):
    """Its option has a row for each rate: the event's number, the rate's name, k and n."""

    switch = "validation"
    section = "profiled"
    title = "Accuracy of the test"

    @property
    def samples(self) -> tuple[tuple[int, str, int, int], ...]:
        """The rows of its option."""
        return self.specification.option("validation")

    @property
    def _counts(self) -> Array:
        """The k and the n of each rate."""
        return np.array([own[2:] for own in self.samples], dtype=float).T

    def parameters(self) -> list[Parameter]:
        """Return the rates, each named for its event if there are several."""
        # Only a model of several events has this option. In any other the curves are strata.
        prefix = "{curve}" if "separate" in self.specification.options else ""
        return [
            Parameter(prefix + rate, Role.RATE, event, lower=0, start=(k + 0.5) / (n + 1))
            for event, rate, k, n in self.samples
        ]

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return the designs that give every row each rate."""
        ones = np.ones((1, len(rows)))
        return {
            rate_name(event, rate): Index(ones, j)
            for (event, rate, *_), j in zip(self.samples, self.positions[:, None])
        }

    @np.errstate(all="ignore")
    def log_likelihood(self, inner: Array) -> tuple[float, Array, Array]:
        """Return that of the validation samples, and each rate's score and information."""
        right, total = self._counts
        counts, p = np.array([right, total - right]), np.minimum(inner[self.positions], 1)
        chances = np.where(counts > 0, [p, 1 - p], 1.0)
        scores = counts / chances
        value = float((counts * np.log(chances)).sum())
        return value, scores[0] - scores[1], (scores / chances).sum(axis=0)

    def tested(self, sample: Sample, inner: Array) -> Sample:
        """Return the sample with these rates at their values in `inner`."""
        arrays: dict[str, Any] = {}
        for (event, rate, *_), j in zip(self.samples, self.positions):
            arrays.setdefault(rate, getattr(sample, rate).copy())[:, event] = min(inner[j], 1)
        return replace(sample, **arrays)

    def redrawn(self, rng: np.random.Generator) -> tuple[tuple[int, str, int, int], ...]:
        """Return its option, with each sample drawn anew for the bootstrap."""
        return tuple((j, rate, int(rng.binomial(n, k / n)), n) for j, rate, k, n in self.samples)

    def rival_starts(self, search: Search) -> list[Start]:
        """Return the default for a refit, in which groups at a prevalence of 0 may leave it."""
        return [Start(search.default)] if search.is_refit and len(search.table.beta) else []

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return the rates, which the whole curve must follow where it is near 0 or 1."""
        return [Direction(j) for j in self.positions]

    def lacks(self, request: str) -> str:
        """Name the option for the published solvers, which have no such parameters."""
        return "a Validation as sensitivity or specificity" if request in ("em", "bfgs") else ""

    def notes(self, values: Array) -> list[str]:
        """Say so if a rate is at its bound or far from its own sample, and which limits to use."""
        notes, tail = [], (1 - _LEVEL) / 2
        for (_, rate, k, n), value in zip(self.samples, values.clip(max=1)):
            # Clopper and Pearson's interval holds the rates at which neither tail is too small.
            if min(special.bdtr(k, n, value), special.bdtrc(k - 1, n, value)) < tail:
                notes.append(
                    f"The {rate} is estimated at {value:.3f}, outside the exact {_LEVEL:.0%} "
                    f"interval of its own sample, {k} of {n}. Either the curve is wrong and pulls "
                    "it away, or the test works otherwise in this survey. Look at plot_fit, and "
                    "try another baseline."
                )
            elif np.isclose(value, 1, 0, 1e-10):
                notes.append(
                    f"The {rate} ({k} of {n}) is estimated at 1, its bound. Standard errors and "
                    "percentiles take it as known. Limits by method='profile' do not."
                )
        if self.specification.baseline.extrapolates:
            notes.append(
                "The baseline's Wald limits cannot show that false positives may explain all the "
                "positives. For a prevalence or a hazard, report the limits of get_prediction."
            )
        return notes

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Say so if false positives explain all of an event's positives."""
        if all(inner[heights].any() for heights in self.specification.table.heights):
            return []
        refit = "The effects then mean nothing: refit without them, or with a factor as strata=. "
        return [
            "The test's false positives can explain all the positives, so a prevalence is "
            f"estimated at 0, its bound. {refit if diverging.any() else ''}Report its upper limit "
            "from get_prediction."
        ]
