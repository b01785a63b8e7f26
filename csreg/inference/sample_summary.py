"""What is worth knowing about a sample after its rows are gone."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array
from csreg.likelihoods.family import Family
from csreg.sample import Sample, bits, mix


@dataclass(frozen=True)
class SampleSummary:
    """The number of subjects, their counts by kind for each event, and a digest of the responses.

    The digest is a weighted sum over the rows, so that neither their order nor repeating them in
    place of weights changes it. `timed` says whether each row has one observation time. `groups`
    holds their number, their least and greatest size, and a digest of which responses they join.
    `sampled` says that there are sampling weights, and `misread` that a test errs.
    `accuracy_digest` then tells which sensitivity and specificity go with which responses.
    `subjects` is their number where a subject can have several rows, and `nobs` then counts rows.
    """

    nobs: float
    kinds: dict[str, list[float]]
    deaths: float | None
    digest: list[float]
    timed: bool
    death_times: Array | None
    onset: float = 0.0
    first_entry: float = 0.0
    first_time: float = 0.0
    groups: list[float] | None = None
    sampled: bool = False
    misread: bool = False
    accuracy_digest: list[float] | None = None
    subjects: float | None = None

    @classmethod
    def of(cls, family: Family, sample: Sample) -> SampleSummary:
        """Return the counts, times and checksums that a fit keeps to describe its sample."""
        death_times = None
        if sample.time is not None and sample.died is not None:
            death_times = np.unique(sample.time[sample.died == 1])
        first_times = [
            ends.min(initial=np.inf, where=ends > 0) for ends in (sample.left, sample.right)
        ]
        return cls(
            nobs=sample.nobs,
            kinds={
                name: (sample.counts @ rows).tolist() for name, rows in family.kinds(sample).items()
            },
            deaths=None if sample.died is None else float(sample.counts @ sample.died),
            digest=_digest(sample, response_keys(sample)),
            timed=sample.time is not None,
            death_times=death_times,
            onset=sample.onset(),
            first_entry=0.0 if sample.entry is None else float(sample.entry.min()),
            first_time=float(min(first_times)),
            groups=None if sample.groups is None else _groups(sample),
            sampled=sample.sampling is not None,
            misread=sample.sensitivity is not None,
            accuracy_digest=accuracy_digest(sample),
            subjects=None if sample.subjects is None else sample.count_subjects(),
        )

    def same_responses(self, other: SampleSummary) -> bool:
        """Return whether two samples have the same responses, judged by their checksums."""
        return bool(np.allclose(self.digest, other.digest, rtol=0, atol=1e-11 * self.nobs))

    def same_accuracy(self, other: SampleSummary) -> bool | None:
        """Whether the test has the same errors in both, or None if an old file does not say."""
        if not (self.misread and other.misread):
            return self.misread == other.misread
        if self.accuracy_digest is None or other.accuracy_digest is None:
            return None
        return bool(np.allclose(self.accuracy_digest, other.accuracy_digest, 0, 1e-11 * self.nobs))


def response_keys(sample: Sample) -> Array:
    """A hash of each row's response, whatever the order of its events."""
    state = mix(mix(bits(sample.left)) + bits(sample.right)).sum(axis=1, dtype=np.uint64)
    for extra in (sample.entry, sample.died):
        state = mix(state + (np.uint64(0) if extra is None else bits(extra)))
    if sample.time is None and sample.exit is not None:
        state = mix(state + bits(sample.exit))
    return state


def accuracy_digest(sample: Sample) -> list[float] | None:
    """Return a checksum of the responses with their sensitivity and specificity, if any."""
    if sample.sensitivity is None or sample.specificity is None:
        return None
    state = mix(mix(bits(sample.left)) + bits(sample.right))
    for rates in (sample.sensitivity, sample.specificity):
        state = mix(state + bits(rates.round(12)))
    return _digest(sample, state.sum(axis=1, dtype=np.uint64))


def _digest(sample: Sample, state: Array) -> list[float]:
    """Return a checksum that ignores the order of the rows, from a 64-bit hash of each.

    It holds the number of subjects, and the weighted sums of the two halves of the hashes.
    """
    halves = (state >> np.uint64(32), state & np.uint64(2**32 - 1))
    return [sample.nobs, *(float(np.sum(sample.weights * half)) / 2**32 for half in halves)]


def _groups(sample: Sample) -> list[float]:
    """Return the number of groups, their least and greatest size, and a checksum of them."""
    sizes, weights = np.bincount(sample.units), sample.of_units(sample.weights)
    keys = sample.by_unit(response_keys(sample) / 2.0**64)
    return [float(value) for value in (weights.sum(), sizes.min(), sizes.max(), weights @ keys**2)]
