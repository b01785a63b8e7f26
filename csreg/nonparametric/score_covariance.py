"""The covariance of the statistics of a rank test.

Row i stands for w subjects, has the score u, and has a vector x: the indicators of its group, or
its dose. The scores sum to 0 in each stratum, so the statistic is T = Σ w x u = Σ w (x - m) u,
where m is the mean of x in the row's stratum.

Over the permutations within a stratum of N subjects, T has the covariance σ² Σ w (x - m)(x - m)',
with σ² = Σ w u² / (N - 1). The strata are independent, so their covariances add.

With clusters, the covariance is the sum of t t' over the clusters, where t is a cluster's part of
T. Centring the scores shrinks those parts. If a cluster holds the share h of a stratum, the mean of
its scores there has only 1 - h of its variance left. So that mean is first divided by √(1 - h),
which is Bell and McCaffrey's correction. Without it, strata that each hold one treated and one
untreated cluster would give half the true variance.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from csreg._common import Array


def _sums_by(codes: Array, weights: Array) -> sparse.csr_array:
    """Return the matrix that takes weighted sums of the rows with each code."""
    return sparse.csr_array((weights, (codes, np.arange(len(codes)))))


@dataclass(frozen=True)
class RankScores:
    """Each row's score, weight and stratum, and a sparse matrix with each row's x."""

    scores: Array
    weights: Array
    strata: Array
    x: sparse.csr_array

    @property
    def _sizes(self) -> Array:
        """The number of subjects in each stratum."""
        return np.bincount(self.strata, self.weights)

    @property
    def _means(self) -> Array:
        """The mean of x in each stratum."""
        return (_sums_by(self.strata, self.weights) @ self.x).toarray() / self._sizes[:, None]

    def total(self) -> Array:
        """Return the statistic T."""
        return self.x.T @ (self.weights * self.scores)

    def permutation_covariance(self) -> Array:
        """Return the covariance of T over the permutations of the subjects within each stratum."""
        sizes, means = self._sizes, self._means
        squares = np.bincount(self.strata, self.weights * self.scores**2)
        variances = np.divide(squares, sizes - 1, out=np.zeros(len(sizes)), where=sizes > 1)
        weighted = self.x.T.multiply(self.weights * variances[self.strata])
        return (weighted @ self.x).toarray() - (means.T * sizes * variances) @ means

    def cluster_covariance(self, clusters: Array) -> Array:
        """Return the sandwich covariance of T, from the number of each row's cluster."""
        # A cell is the part of a cluster that lies in one stratum.
        cells = np.unique(clusters * len(self._sizes) + self.strata, return_inverse=True)[1]
        cell_sizes = np.bincount(cells, self.weights)[cells]
        cell_means = np.bincount(cells, self.weights * self.scores)[cells] / cell_sizes
        remaining = 1 - cell_sizes / self._sizes[self.strata]
        # A cell that is a whole stratum has a mean of 0, which needs no correction.
        remaining[remaining <= 0] = 1
        corrected = self.scores + cell_means * (1 / np.sqrt(remaining) - 1)
        by_cluster = _sums_by(clusters, self.weights * corrected)
        by_stratum = by_cluster @ _sums_by(self.strata, np.ones(len(clusters))).T
        parts = (by_cluster @ self.x).toarray() - by_stratum @ self._means
        return parts.T @ parts
