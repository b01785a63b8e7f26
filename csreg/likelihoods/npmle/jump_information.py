"""The information in the cumulative values of some jumps, and Newton's step with it.

A row depends on two of the values, so the matrix is sparse, and is nearly a graph's Laplacian.
Holding a jump at 0 merges its value with the one before. Value 0 is fixed at 0.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from csreg._common import Array

_SMALL = 250  # values: up to so many, a dense matrix is the quicker
_RIDGE = 1e-11  # of the diagonal. It keeps a step finite where the likelihood is a plane.

# Freeing and dropping many jumps at once can cycle. So a jump may be freed again only in the first
# turns of a Newton step, and after those the set of free jumps can only shrink.
_FREEING_TURNS = 8
# This caps the cost of a step. One that is cut short may leave negative jumps, which the line
# search clips. Both counts are practical limits, and neither comes from theory.
_MOST_TURNS = 15


@dataclass(frozen=True)
class JumpInformation:
    """The information matrix in the cumulative values of a step baseline, from value 0 on."""

    matrix: Any

    @classmethod
    def of(cls, diagonal: Array, low: Array, high: Array, links: Array) -> JumpInformation:
        """Build the matrix from its diagonal, adding `links` at (low, high) and (high, low)."""
        size = len(diagonal)
        if size <= _SMALL:
            half = np.bincount(low * size + high, links, size * size).reshape(size, size)
            return cls(half + half.T + np.diag(diagonal))
        upper = sparse.csr_matrix((links, (low, high)), (size, size))
        return cls((upper + upper.T + sparse.diags(diagonal)).tocsr())

    def solve(self, free: Array, right: Array) -> Array:
        """Solve matrix @ x = right for the cumulative values, changing only the `free` jumps.

        A value after a fixed jump is merged with the one before it, and value 0 stays at 0.
        """
        starts = np.flatnonzero(free) + 1
        places = np.r_[0, np.cumsum(free)]
        if not len(starts):
            return 0 * right
        merged = self.matrix
        if isinstance(merged, np.ndarray):
            merged = np.add.reduceat(np.add.reduceat(merged, starts), starts, axis=1)
        elif free.all():
            merged = merged[1:, 1:]
        else:
            each = np.arange(starts[0], len(places))
            join = sparse.csr_matrix((np.ones(len(each)), (places[each] - 1, each)))
            merged = join @ merged @ join.T
        sums = np.add.reduceat(right, starts).reshape(len(starts), -1)
        solved = _solve(merged, sums)
        return np.vstack([0 * solved[:1], solved])[places].reshape(right.shape)

    def step(self, jumps: Array, gradient: Array, kept: Array) -> tuple[Array, Array]:
        """Return Newton's step in the baseline's jumps under jumps ≥ 0, and a mask of free jumps.

        `gradient` is that of the log-likelihood in the cumulative values, from value 0 on. A free
        jump is one that is not held at 0.

        This is an active-set method. Each turn solves for the free jumps and holds at 0 all that
        turn negative. In the first turns it also frees again those whose slope is positive. The
        `kept` ones always stay free, since some row needs each.
        """
        free = np.ones(len(jumps), dtype=bool)
        for turn in range(_MOST_TURNS):
            dropped = np.r_[0, np.cumsum(np.where(free, 0, -jumps))]
            values = dropped + self.solve(free, gradient - self.matrix @ dropped)
            change = np.where(free, np.diff(values), -jumps)
            slopes = np.cumsum((gradient - self.matrix @ values)[:0:-1])[::-1]
            wanted = kept | np.where(
                free, jumps + change >= 0, (slopes > 0) & (turn < _FREEING_TURNS)
            )
            if (wanted == free).all():
                break
            free = wanted
        return change, free


def _solve(matrix: Any, right: Array) -> Array:
    """Solve a symmetric system, with a tiny ridge, for each column of `right`.

    A small matrix is solved by Cholesky's method, or by its diagonal alone if it is not positive
    definite. A large one is solved by preconditioned conjugate gradients.
    """
    diagonal = matrix.diagonal()
    ridge = _RIDGE * (np.abs(diagonal) + np.median(np.abs(diagonal))) + 1e-100
    if len(diagonal) <= _SMALL:
        dense = matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
        try:  # by NumPy, whose threads would otherwise hold up those of SciPy's own BLAS
            root = np.linalg.cholesky(dense + np.diag(ridge))
        except np.linalg.LinAlgError:
            return right / (np.abs(diagonal) + ridge)[:, None]
        return lapack.dpotrs(root.T, right)[0]
    # Neighbours dominate, so the tridiagonal part is a good preconditioner.
    *factors, failed = lapack.dpttrf(diagonal + ridge, matrix.diagonal(1))
    if failed:
        factors = [np.abs(diagonal) + ridge, 0 * diagonal[1:]]
    solved, residual = np.zeros_like(right), right.copy()
    direction = lapack.dpttrs(*factors, residual)[0]
    first = size = (residual * direction).sum(axis=0)
    for _ in range(500):
        if (size <= 1e-14 * first).all():
            break
        image = matrix @ direction + ridge[:, None] * direction
        length = size / ((direction * image).sum(axis=0) + 1e-300)
        solved += length * direction
        residual -= length * image
        scaled = lapack.dpttrs(*factors, residual)[0]
        last, size = size, (residual * scaled).sum(axis=0)
        direction = scaled + size / (last + 1e-300) * direction
    return solved
