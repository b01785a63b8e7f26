"""The families of statuses that share a frailty with each other, or with death."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import BLOCK_ROWS, QUADRATURE_ROWS, Block, chunks
from csreg.distribution.baselines import Baselines
from csreg.distribution.effects import Effects
from csreg.distribution.frailty.additive import AdditiveFrailty
from csreg.distribution.frailty.base import Frailty, Statuses
from csreg.distribution.rate_differences import RateDifferences, ShiftedBaselines
from csreg.likelihoods.family import Family
from csreg.likelihoods.interval_family import IntervalFamily
from csreg.observation.death import Death
from csreg.observation.misclassification import Misclassification
from csreg.observation.statuses import StatusKernel, base_name
from csreg.sample import Covariates, Sample


class StatusFamily(Family):
    """Its curves are the events, each of which is seen at the subject's one time."""

    def _alike_rows(self, sample: Sample) -> Iterator[Array]:
        """Rows with the same number of failures, or with two events the same statuses."""
        assert sample.time is not None
        failures = sample.failed.sum(axis=1)
        misclassified = sample.sensitivity is not None
        if misclassified:  # One formula then serves all the rows.
            keys = np.zeros_like(failures)
        elif self.n_curves == 2:
            # Each status is a digit in base 3: unknown is 0, survived 1 and failed 2.
            keys = (sample.failed.astype(int) + sample.known) @ [1, 3]
        else:
            keys = failures
        # The jumps of the hazard of death are gathered fastest in order of time.
        order = np.argsort(sample.time) if self.option("death") else np.arange(len(sample))
        for key in np.flatnonzero(np.bincount(keys)):
            group = order[keys[order] == key]
            by_quadrature = misclassified or failures[group[0]] > 2
            yield from chunks(group, QUADRATURE_ROWS if by_quadrature else BLOCK_ROWS)

    @property
    def _mixes_statuses(self) -> bool:
        """Whether one formula serves rows of different statuses, as with several events."""
        return self.n_curves > 1

    def _row_sets(self, sample: Sample) -> list[Array]:
        """The sets of alike rows. Small ones are joined if they can be: each has a fixed cost."""
        sets: list[Array] = []
        for rows in self._alike_rows(sample):
            if self._mixes_statuses and sets and len(sets[-1]) + len(rows) <= QUADRATURE_ROWS:
                rows = np.concatenate([sets.pop(), rows])
            sets.append(rows)
        return sets

    def blocks(self, sample: Sample) -> Iterator[Block]:
        """Yield the subjects in sets with like statuses, with the formula of their likelihood."""
        assert sample.time is not None
        distribution, events = self.distribution, range(self.n_curves)
        all_failed, all_known = sample.failed, sample.known
        for rows in self._row_sets(sample):
            covariates, times = sample.select(rows), sample.time[rows]
            failed, known = all_failed[rows].T, all_known[rows].T
            if (failed == failed[:, :1]).all() and (known == known[:, :1]).all():
                failed, known = failed[:, :1].copy(), known[:, :1].copy()
            indices = distribution.indices(covariates, events)
            indices |= distribution.frailty.indices(covariates)
            shared = self.cumulative(0, times)
            for j in events:
                # An unknown status must not depend on the baseline, so it is read at time 0.
                base = shared if known[j].all() else self.cumulative(j, times * known[j])
                indices[base_name(j)] = replace(
                    base, columns=self.table.baselines[j], fails=failed[j]
                )
            died = None
            if self.option("death") and sample.died is not None:
                died = sample.died[rows]
                indices |= self.component(Death).indices(covariates)
            if errors := Misclassification.of(sample, rows):
                indices |= self.rate_indices(covariates)
            statuses = Statuses(failed, known, Jet(times), died, errors)
            yield Block(rows, sample.weights[rows], indices, StatusKernel(distribution, statuses))

    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        """Return the rows whose status for event `curve` is known, and that event's column."""
        return np.flatnonzero(sample.known[:, curve]), curve

    def curves_of(
        self, rows: Covariates, events: list[int]
    ) -> list[tuple[list[int], Array | slice]]:
        """Return one pair, these events' baselines and all rows, since there are no strata."""
        return [(events, slice(None))]

    def marginals(self, sample: Sample) -> Iterator[tuple[Family, Sample]]:
        """Proportional hazards for each event alone, without the frailty."""
        alone = IntervalFamily(self.baseline, self.centre, self.spread, self.offset_mean)
        return ((alone, sample.event(j)) for j in range(self.n_curves))


class OddsRateFamily(StatusFamily):
    """-log S(t | b) = G_r(b Λ₁(t) e^{x'β}), and death has the cumulative hazard b Λ₂(t) e^{z'γ}."""

    implied = {"death": True}
    em = "gamma-poisson"


class AdditiveFamily(StatusFamily):
    """The event's hazard is λ₁(t) + x'β + b / time_scale, and death's is λ₂(t) e^{z'γ + b}."""

    implied = {"death": True}
    variants = {Effects: RateDifferences, Frailty: AdditiveFrailty, Baselines: ShiftedBaselines}
    em = "ecme"

    @property
    def _mixes_statuses(self) -> bool:
        """True, since the integral over the frailty takes failures and survivors together."""
        return True

    def check(self) -> None:
        """Refuse parts that cannot go together, and a baseline that cannot represent Λ(t) = t."""
        super().check()
        if not len(self.baseline.identity_weights):
            raise ValueError(
                f"The baseline ({self.baseline.describe()}) cannot represent t as a sum, so an "
                "additive fit would depend on the reference level. Use 'linear', 'quadratic', or "
                "an ISpline whose lower bound is 0."
            )
