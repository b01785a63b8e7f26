"""The delta method, and Wald bands that stay in range."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import quadratic_forms
from csreg.likelihoods.predicted_quantities import MeanCurve, Quantity, RowCurves
from csreg.results.fitted import Fitted


def depends_on(gradients: Array, directions: Array) -> Array:
    """Whether each prediction moves along any of these directions in the parameters."""
    with np.errstate(all="ignore"):
        change, size = np.abs(gradients @ directions.T), np.abs(gradients) @ np.abs(directions.T)
        return (change > 1e-5 * size).any(axis=-1)


def unknown_directions(fit: Estimate, infinite: bool = True) -> Array:
    """Return, as rows, the directions in which the data do not determine the parameters.

    These are the directions in which the likelihood is flat and, if `infinite`, the parameters
    whose estimate is infinite.
    """
    axes = np.flatnonzero(fit.infinite & infinite)[:, None] == np.arange(len(fit.held))
    return np.vstack([fit.flat, axes])


def undetermined(fit: Estimate, quantity: Quantity, infinite: bool) -> bool:
    """Whether any prediction changes along a direction that the data do not determine."""
    directions = unknown_directions(fit, infinite)
    return bool(len(directions)) and any(
        depends_on(part.evaluate(fit.point, True)[1], directions).any()
        for _, part in quantity.parts(len(fit.inner))
    )


def never_fails(fitted: Fitted, curve: Quantity) -> Array:
    """Mark the curves in which an infinite effect has taken a hazard to 0.

    Their means and quantiles are infinite, and not what they are where the solver stopped.
    """
    if isinstance(curve, MeanCurve):
        return np.array([never_fails(fitted, curve.members).any()])
    if not (fitted.estimate.on_ridge and isinstance(curve, RowCurves)):
        return np.zeros(len(curve), dtype=bool)
    return curve.is_endless(fitted.estimate.point)


@dataclass(frozen=True)
class Delta:
    """Values with their standard `errors`, which are NaN along an `unknown` direction.

    `down` and `up` also let the parameters at a bound move. `scaling` is the error from the
    parameters that act on the log scale: all but the heights.
    """

    values: Array
    errors: Array
    down: Array
    up: Array
    scaling: Array
    unknown: Array

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, fitted: Fitted, quantity: Quantity) -> Delta:
        """Evaluate a quantity at the estimate, with variance g'Vg for its gradient g.

        The one-sided errors add the squared change from letting each parameter at a bound move off
        it.
        """
        fit = fitted.estimate
        family = fitted.family
        across = fitted.errors.across
        covariance = fitted.delta_covariance if across is None else across
        shape = (len(quantity), quantity.times.shape[1])
        directions = unknown_directions(fit)
        found = np.empty((5, *shape))
        unknown = np.empty(shape, dtype=bool)
        is_log = ~family.table.is_height & bool(family.levels)
        boundary_moves = fitted.boundary_moves
        for rows, part in quantity.parts(len(fit.inner)):
            values, slopes = part.evaluate(fit.point, True)
            # A row depends only on its own stratum's baseline, so the others are left out.
            used = np.flatnonzero(slopes.any(axis=(0, 1)))
            slopes, own = slopes[..., used], covariance[used[:, None], used]
            unknown[rows] = depends_on(slopes, directions[:, used])
            variance = np.where(unknown[rows], np.nan, quadratic_forms(slopes, own))
            if across is not None:
                variance[depends_on(slopes, fit.ridge[:, used])] = np.nan
            moves = slopes @ boundary_moves[:, used].T
            sides = [variance + ((sign * moves).clip(0) ** 2).sum(axis=-1) for sign in (-1, 1)]
            logs = np.flatnonzero(is_log[used])
            scaling = quadratic_forms(slopes[..., logs], own[logs[:, None], logs])
            found[0, rows] = values
            found[1:, rows] = np.sqrt([variance, *sides, scaling])
        return cls(*found, unknown)  # type: ignore[call-arg]

    @property
    def at_bound(self) -> Array:
        """Mark the values whose uncertainty comes mostly from parameters at a bound.

        Their `errors` take those parameters as known, and so are far too small.
        """
        return ~(3 * self.errors > np.maximum(self.down, self.up))

    def arrays(self) -> list[Array]:
        """Return the arrays that this object holds, in the order of its fields."""
        return [getattr(self, field.name) for field in fields(self)]

    @np.errstate(all="ignore")
    def limits(self, z: float, signed: bool) -> tuple[Array, Array]:
        """Return lower and upper Wald limits, formed on the log scale unless `signed`.

        A cumulative hazard near 0 is like a small count. With x = z se / value, its upper limit
        grows as 1 + 2x and not as e^x, which holds only for the part that comes from `scaling`.
        """
        values = self.values
        if signed:
            return values - z * self.down, values + z * self.up
        positive = values > 0
        counted = (values + 2 * z * self.up) * np.exp(
            z * self.scaling / np.where(positive, values, np.inf)
        )
        logged = np.where(positive, values * np.exp(z * self.up / values), np.inf)
        low = np.where(positive, values * np.exp(-z * self.down / values), 0 * self.down)
        return low, np.minimum(counted, logged)
