"""Further default knots, at early readings that the spline could not follow otherwise.

Of a spline's pieces the first, I₁, rises earliest. So whatever the coefficients,

    Λ(t) / Λ(s) ≤ I₁(t) / I₁(s)    for t < s.

With readings at 10, 100 and 1,000, the first knot falls at 400, and that allows Λ(10) only an
eighth of Λ(100). Where Turnbull's estimate breaks the bound by more than its own error, which is
about 1 / √failures on the log scale, the reading gets a knot.
"""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.baselines.spline import SplineBaseline
from csreg.sample import Sample
from csreg.solvers.turnbull import turnbull

_FEWEST_FAILURES = 5  # A time at which fewer are found is too uncertain to need a knot.


def with_early_knots(spline: SplineBaseline, sample: Sample, times: Array) -> SplineBaseline:
    """`times` are the sample's distinct ones, on which the default `spline` was placed."""
    while True:
        knots = spline.choice.knots
        before = times[times <= (*knots, spline.upper)[0]]
        later = before[-1] if len(before) > 1 else times[:2][-1]
        events = range(sample.left.shape[1])
        missed = [t for j in events for t in _missed_readings(spline, sample, j, later)]
        missed = [t for t in missed if t < (*knots, spline.upper)[0]]
        if not missed:
            return spline
        bounds = (spline.lower, spline.upper)
        spline = SplineBaseline(spline.choice.degree, (max(missed), *knots), bounds)


def _missed_readings(spline: SplineBaseline, sample: Sample, event: int, later: float) -> Array:
    """The readings at which an event's cumulative hazard is too high, beside that at `later`."""
    right = sample.right[:, event]
    # Closer to `later`, the bound is so near a straight line that noise alone would break it.
    early = (right > 0) & (right <= later / 3)
    readings, codes = np.unique(right[early], return_inverse=True)
    failures = np.bincount(codes, sample.counts[early])
    readings, failures = (
        readings[failures >= _FEWEST_FAILURES],
        np.cumsum(failures)[failures >= _FEWEST_FAILURES],
    )
    if not len(readings):
        return readings
    own, times = sample.event(event), np.append(readings, later)
    steps = turnbull(own.left[:, 0], own.right[:, 0], own.weights, own.entry)
    cdf = steps.after(0.0).cdf(times)
    if own.sensitivity is not None and own.specificity is not None:
        false_positive = 1 - own.specificity.mean()
        cdf = (steps.cdf(times) - false_positive) / (own.sensitivity.mean() - false_positive)
    first_piece = spline.values(times)[0]
    with np.errstate(all="ignore"):
        ratios = -np.log1p(-cdf) / first_piece
        excess = np.log(ratios[:-1] / ratios[-1])
    return readings[excess > 1 / np.sqrt(failures)]
