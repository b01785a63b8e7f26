"""The curve that Kaplan and Meier's estimate of death should follow, if the model is right."""

from __future__ import annotations

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.results.fitted import Fitted
from csreg.results.prediction.request import curves_for, row_curves
from csreg.sample import Sample

_STEPS = 40  # The hazard of those at risk is taken as constant over so many stretches of time.


def expected_deaths(fitted: Fitted, group: Sample, times: Array, start: float) -> Array:
    """Return -log of the chance of being alive at the sorted `times`, from the time `start`.

    If all enter at 0, that is the group's mean curve. But each late entrant is healthy, and so
    lowers the death rate of those at risk. The hazard is then the mean of their own, each given
    health at entry, as in the expected survival of Ederer and Heise (1959).
    """
    point = fitted.estimate.point
    if group.entry is None or not group.entry.any():
        mean = curves_for(row_curves(fitted, group, times[None]), "alive").mean(group.weights)
        return mean.thinned(point, control.DRAWN_TOLERANCE / 10).values(point)[0]
    assert group.exit is not None
    edges, entry = np.linspace(start, max(times[-1], start), _STEPS + 1), group.entry[:, None]
    at_risk = np.clip(edges, entry, group.exit[:, None])
    cumhaz = curves_for(row_curves(fitted, group, at_risk, given=entry), "alive").values(point)
    deaths, exposure = group.weights @ np.diff(cumhaz), group.weights @ np.diff(at_risk)
    hazard = np.divide(deaths, exposure, out=np.zeros(_STEPS), where=exposure > 0)
    return np.interp(times, edges, np.r_[0, np.cumsum(hazard * np.diff(edges))])
