"""Limits of predictions from the profile likelihood and from replicates, and which to use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, choose, warn
from csreg.inference.estimate import DIVERGING
from csreg.inference.prediction_limits import Region
from csreg.likelihoods.predicted_quantities import LinearPredictor, Quantity
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import replicates_of, warn_if_robust

# The default is Wald's past this much work, which takes about ten seconds: predictions times rows
# for a profile, where a fit's fixed cost counts as _FIXED rows, and times replicates for those.
MOST_PROFILE_WORK, _FIXED, MOST_PERCENTILE_WORK = 5e6, 5000, 1e8
_FEW = 30


def _has_region(fitted: Fitted) -> bool:
    """A group without failures has an infinite effect, but leaves the rest well determined.

    Any other divergence, or one among a few subjects, leaves a region too crooked to search.
    """
    by_group = fitted.estimate.failure == DIVERGING and bool(fitted.prepared.group_notes)
    return fitted.converged or (by_group and fitted.nobs > _FEW)


def lacks_errors(fitted: Fitted, quantity: Quantity) -> str:
    """The option, if any, under which this quantity has errors only from a bootstrap."""
    if isinstance(quantity, LinearPredictor):
        return ""
    return fitted.family.baseline.lacks("curve_errors")


def band_method(fitted: Fitted, method: str | None, quantity: Quantity, repeats: float = 1) -> str:
    """The method asked for if the fit allows it, or the default for `repeats` such quantities."""
    errors, choices = fitted.errors, (None, "profile", "percentile", "wald")
    if option := lacks_errors(fitted, quantity):
        if choose("method", method, choices) == "percentile" or (errors.replicates and not method):
            replicates_of(fitted)
            return "percentile"
        warn(
            f"With {option}, curves have limits only from a bootstrap, so these are NaN. Fit "
            "a spline, or use cov_type='bootstrap'."
        )
        return "none"
    if choose("method", method, choices) == "profile":
        fitted.problem  # noqa: B018 (it needs the data)
        warn_if_robust(fitted, "A profile band", "method='wald'")
    elif method == "percentile":
        replicates_of(fitted)
    if method is not None:
        return method
    drawn = len(errors.replicates.draws) if errors.replicates else 0
    if drawn < 2 and (fitted.is_robust or fitted.data.rows is None or not _has_region(fitted)):
        return "wald"
    count = len(quantity.distinct()[0]) * quantity.times.shape[1] * repeats
    if drawn >= 2:
        method, work = "percentile", count * drawn * quantity.rows_read / MOST_PERCENTILE_WORK
    else:
        rows = len(fitted.problem.likelihood.sample) + quantity.rows_read + _FIXED
        method, work = "profile", count * rows / MOST_PROFILE_WORK
    if work <= 1:
        return method
    warn(
        f"So many distinct predictions would take long by method={method!r}, so their limits are "
        "Wald's, which are less exact. Ask for fewer, or name either method."
    )
    return "wald"


@contextmanager
def regions(fitted: Fitted) -> Iterator[list[Region]]:
    """The lower and the upper side of the fit's region. What they find doubtful is warned of."""
    sides = [Region(*fitted.for_bands, sign) for sign in (-1, 1)]
    yield sides
    if any(side.higher and side.fit is fitted.estimate for side in sides) and fitted.converged:
        warn(
            "A profile band reaches a higher likelihood than the fit, which is therefore a local "
            "maximum. Refit from other start_params.",
            ConvergenceWarning,
        )
    if unconverged := sum(side.unconverged for side in sides):
        warn(
            f"{unconverged} of the profile limits did not converge, and may be too narrow. Use a "
            f"bootstrap, or {fitted.prepared.steadier_baseline}.",
            ConvergenceWarning,
        )


def at_origin(fitted: Fitted, quantity: Quantity) -> Array:
    """Which times give a power law's hazard at 0. It jumps from inf to 0 as the shape passes 1."""
    is_hazard = not (quantity.rises or quantity.signed)
    return fitted.family.baseline.singular_hazard(quantity.times[0]) & is_hazard


def with_origin(fitted: Fitted, quantity: Quantity, alpha: float, limits: Array) -> Array:
    """The limits, with those `at_origin` decided by the shapes' intervals on the log scale."""
    if (origin := at_origin(fitted, quantity)).any():
        shapes = fitted.family.table.shapes
        shape, reach = fitted.params[shapes], critical_value(alpha) * fitted.bse[shapes]
        limits[..., origin] = quantity.values(fitted.estimate.point)[:, origin]
        either = not (np.abs(np.log(shape)) > reach / shape).all()
        if either and fitted.family.link.name != "probit":
            limits[0, :, origin], limits[1, :, origin] = 0, np.inf
    return limits


def profile_band(fitted: Fitted, quantity: Quantity, alpha: float) -> Array:
    """The lower and the upper limits. `quantity` has one row of times."""
    curves, kinds = quantity.distinct()
    times, columns = np.unique(quantity.times, return_inverse=True)
    limits = np.zeros((2, len(curves), len(times)))
    solved = ~at_origin(fitted, curves.at(times[None]))
    z = critical_value(alpha)
    with regions(fitted) as sides:
        for row in range(len(curves)):
            curve = curves.select(slice(row, row + 1))
            for side, found in zip(sides, limits[:, row]):
                side.restart()
                for k in np.flatnonzero(solved):
                    found[k] = side.limit(curve.at(times[None, [k]]), z).value
                    if quantity.rises and side.sign > 0 and found[k] == np.inf:
                        found[k:] = np.inf
                        break
    values = curves.at(times[None]).values(fitted.estimate.point)  # which may be of a stiffer fit
    limits[0], limits[1] = np.minimum(limits[0], values), np.maximum(limits[1], values)
    if quantity.rises:  # parameters that reach a limit at one time bound the others too
        limits[0] = np.minimum.accumulate(limits[0, :, ::-1], axis=1)[:, ::-1]
        limits[1] = np.maximum.accumulate(limits[1], axis=1)
    return with_origin(fitted, quantity, alpha, limits[:, kinds][..., columns.ravel()])


def replicated(fitted: Fitted, quantity: Quantity) -> Iterator[tuple[slice, Array]]:
    """The values under each replicate, in the first axis, for a few curves at a time."""
    draws = replicates_of(fitted).points
    for rows, part in quantity.parts(len(draws) // 20):
        yield rows, np.array([part.evaluate(inner, False)[0] for inner in draws])
