"""What the summary says about the penalty on the baseline."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg._common import warn
from csreg.inference.estimate import Estimate, estimate
from csreg.inference.smoothing import has_failed, shifts, without_penalty
from csreg.results.fitted import Fitted


def _difference(fitted: Fitted, j: int, penalised: Estimate, free: Estimate) -> str:
    """A phrase that gives the estimate of parameter j with and without the penalty."""
    a, b = (fit.inner[j] / fitted.family.scaling.unit[j] for fit in (penalised, free))
    return f"{fitted.names[j]!r} is {a:.3g} with that penalty and {b:.3g} without it"


def penalty_overview(fitted: Fitted) -> dict[str, str]:
    """Return the header's line on a penalty that cross-validation chose, if there is one."""
    fit = fitted.estimate
    if fit.smooth or not fit.smoothing.any() or fitted.choice.scores is None:
        return {}
    extremes = dict.fromkeys(f"{kappa:.3g}" for kappa in (fit.smoothing.min(), fit.smoothing.max()))
    return {"Penalty:": f"smoothing {' to '.join(extremes)}, cross-validated"}


def smoothing_notes(fitted: Fitted) -> list[str]:
    """Say which penalty is in use and why, unless the header says all that there is to say."""
    fit, choice = fitted.estimate, fitted.choice
    checked = choice.checked if fitted.prepared.smoothing.guarded else None
    grid_failed = choice.scores is not None and np.isnan(choice.scores).any()
    in_doubt = grid_failed or (checked and (choice.dropped or has_failed(checked, fit)))
    if penalty_overview(fitted) and not in_doubt:
        return []
    if fit.smooth:
        how = "a tenth of that of smoothing='auto'" if checked else "by the marginal likelihood"
        text = f"Smooth baseline, with the weight {fit.smoothing[0]:.3g}, {how}."
    elif fit.smoothing.any():
        kappas = ", ".join(f"{kappa:.4g}" for kappa in np.atleast_1d(fitted.smoothing))
        how = "" if choice.scores is None else ", by cross-validation"
        text = f"Penalised baseline: smoothing = {kappas}{how}."
    elif checked:
        text = "No penalty is used."
    else:
        return []
    if checked and choice.dropped:
        if has_failed(choice.dropped, fit):
            why = "the fit with it did not converge"
        else:
            other = fit if has_failed(checked, fit) else checked
            j = int(np.argmax(shifts(other, choice.dropped) * ~fitted.family.table.is_height))
            why = (
                f"{_difference(fitted, j, choice.dropped, other)}, over half a standard error apart"
            )
        text += (
            f" The cross-validated penalty was dropped because {why}. smoothing='cv' gives that "
            "fit, and smoothing=None the one with no penalty."
        )
    elif checked and has_failed(checked, fit):
        text += (
            " It is kept because the fit without it did not converge. It may shrink a strong "
            "frailty: compare a fit with fewer knots and smoothing=None."
        )
    elif checked:
        text += (
            " It is kept because it moves no effect or variance by more than half a standard "
            f"error. smoothing={'auto' if checked.smooth else None!r} gives a fit without it."
        )
    if fit.smoothing.any():
        text += " AIC and BIC count effective parameters."
    if grid_failed:
        text += " Some fits on the grid failed, and are NaN in cv_scores."
    return [text]


def check_penalty(fitted: Fitted) -> None:
    """Warn once if a penalty that the user asked for moves the variance by a standard error."""
    fit = fitted.estimate
    unchecked = fitted.choice.checked is None and not fit.smooth and fitted.data.rows is not None
    if unchecked and len(fitted.family.table.variance) and fit.smoothing.any() and not fit.failure:
        (j,) = fitted.family.table.variance
        free = estimate(without_penalty(fitted.problem))
        fitted.choice = replace(fitted.choice, checked=free)
        if not free.failure and shifts(fit, free)[j] > 1:
            # Only a model that cross-validates takes "guarded".
            remedy = "auto" if fitted.choice.scores is None else "guarded"
            fitted.doubts.append(
                f"The penalty moves the variance by more than a standard error: "
                f"{_difference(fitted, j, fit, free)}. Use smoothing={remedy!r} or None."
            )
            warn(fitted.doubts[-1])
