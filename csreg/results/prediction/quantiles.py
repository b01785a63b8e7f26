"""Quantiles of the event time, with intervals from where the bands cross the same level."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from csreg._common import Array
from csreg.results.prediction.bands import Predictor, log_band
from csreg.sample import Covariates


def _first_crossing(
    reached: Callable[[Array], Array], start: Array, end: float, points: int
) -> Array:
    """For each row, the first position from `start` toward `end` at which `reached` holds."""
    grid = np.linspace(np.nan_to_num(start), end, points, axis=1)
    hits, rows = reached(grid), np.arange(len(start))
    first = hits.argmax(axis=1)
    before, after = grid[rows, np.maximum(first - 1, 0)], grid[rows, first]
    for _ in range(42):
        middle = (before + after) / 2
        hit = reached(middle[:, None])[:, 0]
        before, after = np.where(hit, before, middle), np.where(hit, middle, after)
    return np.where(hits.any(axis=1) & ~np.isnan(start), after, np.nan)


def quantiles(predictor: Predictor, rows: Covariates, q: float, z: float) -> tuple[Array, Array]:
    """Columns of the quantile, its error and its limits; and the rows that rest on the unknown."""
    family, target = predictor.curves.family, -np.log1p(-q)
    baseline = family.baseline
    # Positions from 0 to 1 stand for the baseline's range, which may have no end.
    end = 1 - 1e-12 if baseline.extrapolates else 1.0
    points = 12 if family.monotone else 200  # a curve that can fall can cross twice

    def time(position: Array) -> Array:
        if baseline.extrapolates:
            return baseline.upper * position / (1 - position)
        return baseline.lower + position * (baseline.upper - baseline.lower)

    def band(position: Array) -> tuple[Array, Array]:
        return log_band(*predictor.with_errors(rows, time(position))[:2], z)

    found = _first_crossing(
        lambda u: predictor.values(rows, time(u)) >= target, np.zeros(len(rows)), end, points
    )
    at = time(np.nan_to_num(found))[:, None]
    _, errors, unknown = predictor.with_errors(rows, at)
    with np.errstate(all="ignore"):
        hazards = predictor.values(rows, at, hazard=True)
        errors = np.where(at > 0, errors / hazards, 0 * errors)[:, 0]
    low = _first_crossing(lambda u: band(u)[1] < target, found, 0.0, 40)
    high = _first_crossing(lambda u: band(u)[0] >= target, found, end, 40)
    table = np.column_stack(
        [time(found), errors, np.nan_to_num(time(low)), np.nan_to_num(time(high), nan=np.inf)]
    )
    table[np.isnan(found) | np.isnan(errors), 1:] = np.nan
    return table, unknown[:, 0] & ~np.isnan(found)
