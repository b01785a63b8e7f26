"""Limits of predictions from the profile likelihood and from replicates, and which to use."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg import control
from csreg._common import Array, choose, warn
from csreg._progress import progress
from csreg.inference.band_tracing import BandEdge
from csreg.inference.prediction_limits import Region, Resolution
from csreg.likelihoods.predicted_quantities import LinearPredictor, Quantity
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import replicates_of, warn_of_higher_maximum
from csreg.results.prediction.delta_method import depends_on, unknown_directions

# The default band is Wald's past this much work, which takes about ten seconds. The work of a
# profile is predictions times rows, and that of percentiles is predictions times replicates.
MOST_PROFILE_WORK = 5e6
MOST_PERCENTILE_WORK = 1e8
_FIXED_COST_IN_ROWS = 5000  # The fixed cost of a fit counts as this many rows.


def lacks_errors(fitted: Fitted, quantity: Quantity) -> str:
    """Name the fit's option that leaves this quantity without delta method errors, or return ''."""
    if isinstance(quantity, LinearPredictor):
        return ""
    return fitted.family.baseline.lacks("curve_errors")


def band_method(fitted: Fitted, method: str | None, quantity: Quantity, repeats: float = 1) -> str:
    """Choose how to compute the limits of `repeats` such quantities.

    A named method is checked against the fit. The default is percentiles after a bootstrap, and
    otherwise the profile likelihood. It falls back on Wald's if those do not apply or would be
    slow. The answer is 'none' if the fit gives no limits.
    """
    errors = fitted.errors
    choices = (None, "profile", "percentile", "wald")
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
        fitted.problem  # noqa: B018 (This raises an error if the data were removed.)
    elif method == "percentile":
        replicates_of(fitted)
    if method is not None:
        return method
    drawn = len(errors.replicates.draws) if errors.replicates else 0
    rates = fitted.family.table.rates
    # Replicates cannot leave a rate's bound, and those at a prevalence of 0 may have failed.
    has_failures = errors.replicates and errors.replicates.failed
    are_unfair = len(rates) and (fitted.estimate.held[rates].any() or has_failures)
    if are_unfair and fitted.data.rows is not None:
        drawn = 0
    if drawn < 2 and fitted.data.rows is None:
        return "wald"
    if drawn < 2 and not fitted.estimate.is_result:
        warn(
            "The fit has found no maximum, so these limits are Wald's, and neither they nor the "
            "predictions can be relied on. See the summary's notes.",
            ConvergenceWarning,
        )
        return "wald"
    count = len(quantity.distinct()[0]) * quantity.times.shape[1] * repeats
    if drawn >= 2:
        method = "percentile"
        work = count * drawn * quantity.rows_read / MOST_PERCENTILE_WORK
    else:
        rows = len(fitted.problem.likelihood.sample) * fitted.family.nodes + quantity.rows_read
        method = "profile"
        work = count * (rows + _FIXED_COST_IN_ROWS) / MOST_PROFILE_WORK
    if work <= 1:
        return method
    warn(
        f"So many distinct predictions would take long by method={method!r}, so their limits are "
        "Wald's, which are less exact. Ask for fewer, or name either method."
    )
    return "wald"


@contextmanager
def region_of(fitted: Fitted, alpha: float) -> Iterator[Region]:
    """Yield the region that gives the profile limits, and afterwards warn of trouble."""
    region = Region(fitted.limit_starts(alpha, for_bands=True))
    yield region
    if region.starts is fitted.limit_starts(alpha):
        warn_of_higher_maximum(fitted, region.starts, region.higher)
    if region.unconverged:
        warn(
            f"{region.unconverged} of the profile limits did not converge, and may be too narrow. "
            f"Use a bootstrap, or {fitted.prepared.steadier_baseline}.",
            ConvergenceWarning,
        )


@np.errstate(all="ignore")
def band_critical_values(fitted: Fitted, curve: Quantity, alpha: float) -> Array:
    """Return the root of the deviance at the profile limits of one curve, at each of its times.

    After a robust fit the deviance is z² times the design effect of that prediction.
    """
    z = np.full(curve.times.shape[1], critical_value(alpha))
    if not fitted.is_robust:
        return z
    effects = fitted.band_design_effects
    unknown = unknown_directions(effects.fit)
    for k, gradient in enumerate(curve.evaluate(fitted.estimate.inner, True)[1][0]):
        is_undefined = depends_on(gradient, unknown)
        z[k] *= np.sqrt(effects.mean if is_undefined else effects.of_gradient(gradient))
    return z


def is_hazard_at_time_zero(fitted: Fitted, quantity: Quantity) -> Array:
    """Mark the times at which the quantity is a power law's hazard at time 0.

    That hazard jumps from inf to 0 as the shape passes 1, so it needs limits of its own.
    """
    is_hazard = quantity.is_hazard and not quantity.signed
    return fitted.family.baseline.singular_hazard(quantity.times[0]) & is_hazard


def with_hazard_at_time_zero(
    fitted: Fitted, quantity: Quantity, alpha: float, limits: Array
) -> Array:
    """Set the limits of a power law's hazard at time 0, in place, and return all the limits.

    They are 0 and inf if a shape's interval on the log scale holds 1, except under the probit link.
    So they are if the link has a parameter. Otherwise both equal the estimate.
    """
    if (origin := is_hazard_at_time_zero(fitted, quantity)).any():
        shapes = fitted.family.table.shapes
        shape = fitted.params[shapes]
        margin = critical_value(alpha) * fitted.bse[shapes]
        limits[..., origin] = quantity.values(fitted.estimate.point)[:, origin]
        may_be_one = not (np.abs(np.log(shape)) > margin / shape).all()
        is_power = np.isfinite(fitted.family.link.order(fitted.estimate.inner))
        if (may_be_one and is_power) or len(fitted.family.table.forms):
            limits[0, :, origin], limits[1, :, origin] = 0, np.inf
    return limits


def _solved_limits(region: Region, curve: Quantity, sign: float, z: Array) -> Array:
    """Return one side's limits of a curve. Each is solved on its own, whatever else is asked."""
    each = progress(range(len(z)), "profile limits", unit="limit")
    return np.array([_limit(region, curve.at(curve.times[:, [k]]), sign, z[k]) for k in each])


def _limit(region: Region, cell: Quantity, sign: float, z: float) -> float:
    """Return one limit of one value.

    At the time inf a curve that falls to 0 has no slope, though the region may hold curves that
    level off. Its limit is then at least that of the parameters which are extreme at a late time.
    """
    value, baseline = region.limit(cell, sign, z).value, cell.family.baseline
    if np.isinf(cell.times).all() and len(baseline.plateau_shapes(cell.family.table.shapes)):
        late = region.limit(cell.at(np.array([[control.LATE_TIME * baseline.upper]])), sign, z)
        value = sign * np.fmax(sign * value, sign * cell.values(late.inner).item())
    return value


def profile_band(
    fitted: Fitted,
    region: Region,
    quantity: Quantity,
    alpha: float,
    resolution: Resolution | None = None,
) -> Array:
    """Return pointwise profile likelihood limits, indexed by side, curve and time.

    `quantity` has one row of times. Each distinct curve and time is solved once. For a figure,
    only as many are solved as its `resolution` needs.
    """
    curves, kinds = quantity.distinct()
    times, columns = np.unique(quantity.times, return_inverse=True)
    limits = np.zeros((2, len(curves), len(times)))
    solved = ~is_hazard_at_time_zero(fitted, curves.at(times[None]))
    for row in progress(range(len(curves) if solved.any() else 0), "bands", unit="curve"):
        curve = curves.select(slice(row, row + 1)).at(times[None, solved])
        z = band_critical_values(fitted, curve, alpha)
        for sign, found in zip((-1, 1), limits[:, row]):
            if resolution is None:
                found[solved] = _solved_limits(region, curve, sign, z)
            else:
                found[solved] = BandEdge(region, curve, sign, z, resolution).trace()
    # The band may come from a less penalized fit, so widen it to hold the estimate.
    values = curves.at(times[None]).values(fitted.estimate.point)
    limits[0], limits[1] = np.minimum(limits[0], values), np.maximum(limits[1], values)
    if resolution and quantity.rises:  # A drawn limit at one time bounds the others too.
        limits[0] = np.minimum.accumulate(limits[0, :, ::-1], axis=1)[:, ::-1]
        limits[1] = np.maximum.accumulate(limits[1], axis=1)
    return with_hazard_at_time_zero(fitted, quantity, alpha, limits[:, kinds][..., columns.ravel()])


def replicated(fitted: Fitted, quantity: Quantity) -> Iterator[tuple[slice, Array]]:
    """Yield slices of the curves, with their values under each bootstrap replicate in axis 0."""
    draws = replicates_of(fitted).points
    for rows, part in quantity.parts(len(draws) // 20):
        yield rows, np.array([part.evaluate(inner, False)[0] for inner in draws])
