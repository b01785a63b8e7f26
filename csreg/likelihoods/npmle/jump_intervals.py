"""The intervals on which a nonparametric baseline can jump.

They are Turnbull's innermost ones, where a left end is followed at once by a right end. A time of
entry counts as a right end too, since a jump just before it spares the one who enters (Frydman,
1994).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array


@dataclass(frozen=True)
class Cells:
    """The cells (`left`, `right`], and for each row the numbers of the cells that it spans.

    A row survives the cells from `entry` up to `start`, and fails in one from there up to `stop`.
    A cell that nobody survives has an `infinite` jump. A row that can fail in one is certain to,
    and counts as right-censored: its `stop` is its `start`.
    """

    left: Array
    right: Array
    entry: Array | None
    start: Array
    stop: Array
    infinite: Array

    @classmethod
    def of(cls, left: Array, right: Array, entry: Array | None = None) -> Cells:
        """Find Turnbull's innermost intervals, and the range of them that each row spans.

        All the ends are sorted together, and a cell is a left end followed at once by a right end
        or a time of entry.
        """
        count = len(left)
        closed = (left == right) | np.isneginf(left)
        ends = [np.maximum(left, 0), right] + ([] if entry is None else [entry])
        times, ranks = _ranked(np.concatenate(ends))
        # At one time, a closed left end comes first, then the right ends, then an open left end.
        opens = 3 * ranks[:count] + np.where(closed, 0, 2)
        closes = 3 * ranks[count:] + 1
        present = np.zeros(3 * len(times), dtype=bool)
        present[opens] = present[closes] = True
        keys = np.flatnonzero(present)
        found = np.flatnonzero((keys[:-1] % 3 != 1) & (keys[1:] % 3 == 1))
        present[:] = False
        present[keys[found + 1]] = True
        size = len(found)
        passed = np.cumsum(present)  # the cells that have ended by each key
        start, stop = passed[opens], passed[closes[:count]]
        first = None if entry is None else passed[closes[count:]]
        survived = spanning(0 * start if first is None else first, start, size) > 0
        infinite = ~survived & (spanning(start, stop, size) > 0)
        before = np.r_[0, np.cumsum(infinite)]
        stop = np.where(before[stop] > before[start], start, stop)
        return cls(
            left=times[keys[found] // 3],
            right=times[keys[found + 1] // 3],
            entry=first,
            start=start,
            stop=stop,
            infinite=infinite,
        )

    def __len__(self) -> int:
        return len(self.left)


def spanning(start: Array, stop: Array, size: int) -> Array:
    """Count, for each of `size` cells, the ranges [start, stop) that contain it."""
    return np.cumsum(np.bincount(start, None, size + 1) - np.bincount(stop, None, size + 1))[:-1]


def _ranked(values: Array) -> tuple[Array, Array]:
    """Return the sorted distinct times, with 0 and inf added, and each value's rank there."""
    inner = np.flatnonzero((values > 0) & (values < np.inf))
    times, own = np.unique(values[inner], return_inverse=True)
    ranks = np.where(values > 0, len(times) + 1, 0)
    ranks[inner] = own + 1
    return np.concatenate([[0], times, [np.inf]]), ranks
