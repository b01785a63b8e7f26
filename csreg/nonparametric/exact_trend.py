"""The exact distribution of a sum of doses, given the total number of cases."""

from __future__ import annotations

import numpy as np
from scipy import stats

from csreg._common import Array

_FINEST = 1000  # The doses' range has at most so many steps.


def _steps(doses: Array) -> Array:
    """Return the doses as whole steps above the lowest, on the coarsest grid that holds them."""
    scaled = np.arange(1, _FINEST + 1)[:, None] * (doses - doses.min()) / np.ptp(doses)
    is_whole = (np.abs(scaled - scaled.round()) < 1e-6).all(axis=1)
    is_whole[-1] = True
    return scaled[is_whole.argmax()].round().astype(int)


def exact_tails(doses: Array, sizes: Array, cases: Array) -> tuple[float, float]:
    """Return the chances that the cases' doses add up to at least, and to at most, their sum.

    The groups' counts are multivariate hypergeometric. They are drawn one group at a time, and
    `chances[k]` holds the chance of each sum so far together with k cases still to come.
    """
    steps, total, others = _steps(doses), int(cases.sum()), int(sizes.sum())
    chances: dict[int, Array] = {total: np.ones(1)}
    for j in np.argsort(steps):
        step, size = steps[j], int(sizes[j])
        drawn: dict[int, Array] = {}
        for left, before in chances.items():
            counts = np.arange(max(0, left - (others - size)), min(size, left) + 1)
            for count, chance in zip(
                counts.tolist(), stats.hypergeom.pmf(counts, others, left, size)
            ):
                if (rest := left - count) not in drawn:
                    drawn[rest] = np.zeros((total - rest) * step + 1)
                drawn[rest][count * step :][: len(before)] += chance * before
        chances, others = drawn, others - size
    observed = int(steps @ cases)
    return min(chances[0][observed:].sum(), 1.0), min(chances[0][: observed + 1].sum(), 1.0)
