"""The covariance across the ridge on which the likelihood rises toward an infinite effect."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import flat_directions, invert
from csreg.solvers.problem import Problem


def across_ridge(problem: Problem, fit: Estimate) -> Estimate | None:
    """Return the fit with the ridge's directions as `flat`, or None if it has none.

    The information is singular along the ridge. Holding one effect for each of its directions
    gives a generalised inverse, and the choice of that effect changes no estimable variance.
    """
    information = -problem.evaluate(problem.prepare(fit.point)).hessian
    if not np.isfinite(information).all():
        return None
    free = np.flatnonzero(~fit.held)
    flat = flat_directions(information, free[np.argsort(fit.diverging[free], kind="stable")])
    if not flat:
        return None
    held = fit.held.copy()
    held[list(flat)] = True
    directions = np.array(list(flat.values()))
    return replace(fit, held=held, flat=directions, covariance=invert(information, ~held))
