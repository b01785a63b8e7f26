"""Draw lives from an illness-death fit, and record them as a bioassay or a cohort would.

Everyone is alive and healthy at entry. An onset and a death when healthy are drawn independently,
and the earlier one happens. After an onset, death is drawn anew from the hazard of the ill, which
is a function of age and so starts from its value at the onset.
"""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.likelihoods.family import Family
from csreg.likelihoods.onset_integral import HEALTHY_DEATH, ILL_DEATH, ONSET
from csreg.sample import Sample

_HALVINGS = 50  # Bisection then places a time to within 1e-15 of the follow-up.


def _draw_transition(
    family: Family,
    point: Array,
    sample: Sample,
    curve: int,
    start: Array,
    end: Array,
    rng: np.random.Generator,
) -> Array:
    """Draw the time of a transition for those at risk from `start`. It is inf if after `end`.

    That time is when the cumulative hazard has risen by a unit exponential variable.
    """

    def baseline(times: Array) -> Array:
        """Return the transition's cumulative baseline hazard."""
        return family.cumulative(curve, times).at(point).value(point)

    risk = np.exp(family.distribution.effects.index(sample, curve).value(point))
    target = baseline(start) + rng.exponential(size=len(sample)) / risk
    low, high = start, end
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        reached = baseline(middle) >= target
        low, high = np.where(reached, low, middle), np.where(reached, middle, high)
    return np.where(baseline(end) >= target, high, np.inf)


def draw_histories(
    family: Family,
    point: Array,
    sample: Sample,
    ends: Array,
    visits: Array | None,
    rng: np.random.Generator,
) -> list[Array]:
    """Return the columns of the response, for subjects who are followed until `ends`.

    Without `visits` they are the time, the status then, and whether it was a death. With them, the
    illness is seen only at the visits that a subject lives to attend.
    """
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    onset = _draw_transition(family, point, sample, ONSET, entry, ends, rng)
    healthy_death = _draw_transition(family, point, sample, HEALTHY_DEATH, entry, ends, rng)
    ill_death = _draw_transition(
        family, point, sample, ILL_DEATH, np.minimum(onset, ends), ends, rng
    )
    ill = onset < healthy_death
    death = np.where(ill, ill_death, healthy_death)
    time = np.minimum(death, ends)
    died = np.isfinite(death).astype(int)
    if visits is None:
        return [time, ill.astype(int), died]
    attended = visits <= time[:, None]
    seen_ill = attended & (visits >= onset[:, None])
    left = np.where(attended & ~seen_ill, visits, 0).max(axis=1)
    right = np.where(seen_ill, visits, np.inf).min(axis=1)
    return [np.maximum(left, entry), right, time, died]
