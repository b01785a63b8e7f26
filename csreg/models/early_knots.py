"""Further default knots, at early visit times that the spline could not follow otherwise.

Of a spline's pieces the first, I₁, rises earliest. So whatever the coefficients,

    Λ(t) / Λ(s) ≤ I₁(t) / I₁(s)    for t < s.

With visits at 10, 100 and 1,000, the first knot falls at 400, and that allows Λ(10) only an
eighth of Λ(100). Where Turnbull's estimate breaks the bound by more than its own error, which is
about 1 / √failures on the log scale, that time gets a knot.
"""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.baselines.spline import SplineBaseline
from csreg.sample import Sample
from csreg.solvers.turnbull import turnbull

_FEWEST_FAILURES = 5  # A time at which fewer are found is too uncertain to need a knot.


def with_early_knots(spline: SplineBaseline, sample: Sample, times: Array) -> SplineBaseline:
    """Return the default spline with a knot at each early time that it could not follow.

    `times` are the sample's distinct times. Knots are added one at a time, the latest first,
    because each changes the first piece of the spline.
    """
    for _ in times:  # Each turn makes one of them a knot.
        knots = spline.choice.knots
        first_edge = knots[0] if knots else spline.upper
        before = times[times <= first_edge]
        # Early times are compared with the last one up to the first knot, or else the second time.
        reference = before[-1] if len(before) > 1 else times[:2][-1]
        needing_knots = [
            time
            for event in range(sample.left.shape[1])
            for time in _times_needing_knots(spline, sample, event, reference)
            if time < first_edge
        ]
        if not needing_knots:
            break
        bounds = (spline.lower, spline.upper)
        spline = SplineBaseline(spline.choice.degree, (max(needing_knots), *knots), bounds)
    return spline


def _times_needing_knots(
    spline: SplineBaseline, sample: Sample, event: int, reference: float
) -> Array:
    """Return the early times at which an event's cumulative hazard is too high for the spline.

    The spline keeps Λ(t) / Λ(reference) below the same ratio of its first piece. A time is returned
    if Turnbull's estimate, corrected for any test errors, passes that bound by more than 1 /
    √failures on the log scale.
    """
    right = sample.right[:, event]
    # Closer to `reference`, the bound is so nearly linear that noise alone would break it.
    early = (right > 0) & (right <= reference / 3)
    visits, codes = np.unique(right[early], return_inverse=True)
    failures = np.bincount(codes, sample.counts[early])
    enough = failures >= _FEWEST_FAILURES
    visits = visits[enough]
    failures_so_far = np.cumsum(failures)[enough]
    if not len(visits):
        return visits
    event_sample = sample.event(event)
    times = np.append(visits, reference)
    steps = turnbull(
        event_sample.left[:, 0], event_sample.right[:, 0], event_sample.weights, event_sample.entry
    )
    cdf = steps.after(0.0).cdf(times)
    if event_sample.sensitivity is not None and event_sample.specificity is not None:
        false_positive = 1 - event_sample.specificity.mean()
        cdf = (steps.cdf(times) - false_positive) / (
            event_sample.sensitivity.mean() - false_positive
        )
    first_piece = spline.values(times)[0]
    with np.errstate(all="ignore"):
        ratios = -np.log1p(-cdf) / first_piece
        excess = np.log(ratios[:-1] / ratios[-1])
    return visits[excess > 1 / np.sqrt(failures_so_far)]
