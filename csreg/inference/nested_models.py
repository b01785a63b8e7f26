"""Whether one model is a special case of another, on the same subjects in any order."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from csreg._common import Array
from csreg.inference.sample_summary import response_keys
from csreg.likelihoods.family import Family
from csreg.sample import EVENT, Sample

_CLOSE = 1e-6


def _strata(sample: Sample) -> Array:
    """Return an indicator column for each stratum of the sample."""
    return 1.0 * (sample.strata[:, None] == np.unique(sample.strata))


class Subjects:
    """Two samples of the same responses, whose rows need not correspond.

    Subjects with equal responses are interchangeable in a likelihood. So columns Z of the smaller
    model are X B + shift in the larger one only if the two agree in their sums over each group of
    equal responses. Those sums usually fix B, and the sums of products then confirm it.

    `pairings` are guesses at the row of `small` that belongs to each row of `large`.
    """

    def __init__(self, large: Sample, small: Sample, pairings: Iterable[Array]) -> None:
        self.large, self.small = large, small
        ours, theirs = response_keys(large), response_keys(small)
        self.pairings = [rows for rows in pairings if np.array_equal(ours, theirs[rows])]
        distinct = np.union1d(ours, theirs)
        self._sum_large, self._sum_small = (
            sparse.csr_array(
                (sample.weights, (np.searchsorted(distinct, keys), np.arange(len(sample)))),
                (len(distinct), len(sample)),
            )
            for sample, keys in ((large, ours), (small, theirs))
        )

    def _agree(self, ours: Array, theirs: Array) -> bool:
        """Return whether the two samples' columns look equal, up to the order of their rows.

        Their sums and sums of squares are compared within each group of equal responses.
        """
        blend = np.sqrt(np.pi + np.arange(ours.shape[1]))  # ties the columns to each other
        a, b = (np.c_[v, v * v, (v @ blend) ** 2] for v in (ours, theirs))
        return _close(self._sum_large @ a, self._sum_small @ b)

    def spans(self, columns: Array, wanted: Array, shift: Array) -> bool | None:
        """Whether `wanted` is `columns @ B + shift`, or None if that cannot be told."""
        sums, target = self._sum_large @ columns, self._sum_small @ wanted - self._sum_large @ shift
        coefs, _, rank, _ = np.linalg.lstsq(sums, target, rcond=1e-9)
        if not _close(sums @ coefs, target):
            return False
        guesses = [coefs]
        guesses += [np.linalg.lstsq(columns, wanted[r] - shift, None)[0] for r in self.pairings]
        # Few distinct responses leave B open. Each wanted column may still be one of `columns`.
        guesses.append(np.array([[_close(a, b) for b in target.T] for a in sums.T], dtype=float))
        if any(self._agree(columns @ guess + shift, wanted) for guess in guesses):
            return True
        return False if self.pairings or rank == np.linalg.matrix_rank(columns) else None

    def strata_within(self) -> bool | None:
        """Whether each stratum of the smaller model is made of strata of the larger one."""
        wanted = _strata(self.small)
        return self.spans(_strata(self.large), wanted, np.zeros((len(self.large), wanted.shape[1])))

    def covariates_within(self, large: Family, small: Family) -> bool | None:
        """Whether the larger model can give every linear predictor of the smaller one."""
        columns = np.c_[large.predictor().standardised(self.large).T, _strata(self.large)]
        offset = self.small.offset - small.offset_mean
        wanted = np.c_[small.predictor().standardised(self.small).T, offset]
        shift = np.zeros((len(self.large), wanted.shape[1]))
        shift[:, -1] = self.large.offset - large.offset_mean
        verdicts = [self.spans(columns, wanted, shift)]
        for name in {group.predictor.name for group in small.effect_groups} - {EVENT}:
            wanted = small.predictor(name).standardised(self.small).T
            columns = np.c_[large.predictor(name).standardised(self.large).T, np.ones(len(shift))]
            verdicts.append(self.spans(columns, wanted, np.zeros((len(shift), wanted.shape[1]))))
        if False in verdicts:
            return False
        return None if None in verdicts else True


def _close(a: Array, b: Array) -> bool:
    """Return whether each column of `a` equals that of `b` to rounding.

    The columns are standardised, so one that is tiny throughout counts as 0.
    """
    size = np.maximum(np.linalg.norm(b, axis=0), 1)
    return bool((np.linalg.norm(a - b, axis=0) <= _CLOSE * size).all())
