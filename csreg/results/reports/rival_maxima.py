"""The note on another maximum, which fits almost as well as the best and says something else."""

from __future__ import annotations

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.request import row_curves

_CURVE_GAP = 0.1  # Two curves of risk that are this far apart would be reported differently.
_MOST_ROWS = 1000  # So many rows give a mean curve well enough.
_TIMES = np.linspace(0.1, 1, 10)  # The curves are compared at these shares of the last time.


def rival_note(fitted: Fitted) -> str:
    """Describe the highest other maximum within the 95% cut-off that moves an effect or a curve."""
    fit = fitted.estimate
    for k in np.argsort(-fit.rival_objectives) if fit.is_result else ():
        loss = fit.objective - fit.rival_objectives[k]
        if loss < critical_value(0.05) ** 2 / 2:
            changes = [describe(fitted, fit.rivals[k]) for describe in (_effect, _curve)]
            if any(changes) and _is_maximum(fitted, fit.rivals[k]):
                return (
                    f"The likelihood has another maximum, only {loss:.2f} lower, so the data do "
                    f"not choose between the two. There {', and '.join(filter(None, changes))}. "
                    "Report the limits by method='profile', which span both."
                )
    return ""


def _is_maximum(fitted: Fitted, point: Array) -> bool:
    """Whether the likelihood falls on the way back from any plateau that this point lies on.

    It is flat in a component that is switched off, and in a very large baseline coefficient.
    """
    problem, nudged = fitted.problem, point.copy()
    top = problem.evaluate(point).value
    if len(is_off := np.flatnonzero(fitted.family.is_switched_off(point))):
        nudged[is_off[0]] = np.log(control.VANISHED)
        return problem.evaluate(nudged).value < top
    default = fitted.family.start(problem.likelihood.sample)
    high = np.flatnonzero(fitted.family.table.is_height & (point[: problem.size] > default))
    for heights in np.geomspace(point[high], default[high]) if len(high) else ():
        nudged[high] = heights
        if abs(gain := problem.evaluate(nudged).value - top) > control.HIGHER_MAXIMUM:
            return gain < 0
    return True


def _effect(fitted: Fitted, rival: Array) -> str:
    """Give both values of the effect that moves by most standard errors, if by more than one."""
    at = fitted.family.table.regression
    at = at[~fitted.family.is_switched_off(rival)[at] & (fitted.bse[at] > 0)]
    values = fitted.family.scaling.outward(rival[: len(fitted.params)])
    shifts = np.abs(values - fitted.params)[at] / fitted.bse[at]
    if not shifts.max(initial=0) > 1:
        return ""
    j = at[shifts.argmax()]
    return f"{fitted.names[j]} is {values[j]:.3g} and not {fitted.params[j]:.3g}"


def _curve(fitted: Fitted, rival: Array) -> str:
    """Give both values of the sample's mean risk where they differ most, if by enough."""
    sample = fitted.data.sample
    sample = sample.take(slice(None, None, 1 + len(sample) // _MOST_ROWS))
    times = _TIMES * fitted.family.baseline.upper
    for event in fitted.data.events:
        curve = row_curves(fitted, sample, times[None], event).mean(sample.weights)
        ours, theirs = (-np.expm1(-curve.values(own)[0]) for own in (fitted.estimate.point, rival))
        k = np.nan_to_num(np.abs(ours - theirs)).argmax()
        if abs(ours[k] - theirs[k]) > _CURVE_GAP:
            of = f" of {event}" if len(fitted.data.events) > 1 else ""
            values = f"{theirs[k]:.3f} and not {ours[k]:.3f}"
            return f"the mean risk{of} by time {times[k]:.4g} is {values}"
    return ""
