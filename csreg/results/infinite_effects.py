"""Fits whose likelihood is highest at an infinite effect, as with no tumours in the controls.

The solver then stops far out along a ridge, where the likelihood no longer rises. That height is
the supremum, so likelihood ratios and profile limits are as valid as after any other fit. Whatever
does not change along the ridge has a finite estimate and an ordinary standard error.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.covariance import covariance
from csreg.inference.ridge import across_ridge
from csreg.inputs.sample_checks import empty_cell
from csreg.results.fitted import Fitted
from csreg.solvers.problem import LARGEST_VARIANCE


def has_infinite_effect(fitted: Fitted) -> bool:
    """Whether the likelihood has reached its supremum, and that lies at an infinite effect.

    An effect can also have no information because the baseline can stand in for it. It then stays
    near its start, and no group of subjects explains it.
    """
    fit, family = fitted.estimate, fitted.family
    if not fit.diverging.any() or fit.diverging[family.table.shapes].any():
        return False
    if not fit.decrement < control.DIVERGING_DECREMENT:
        return False
    if family.variance(fit.inner) >= LARGEST_VARIANCE:
        return False
    if family.transitions and not all(fit.inner[coefs].any() for coefs in family.table.coefs):
        return False  # A transition's hazard is 0, so its effects mean nothing.
    ran_off = (np.abs(fit.inner[fit.diverging]) > control.FLAT_DISTANCE).any()
    return bool(ran_off) or any(map(empty_cell, fitted.prepared.group_notes))


def reached_supremum(fitted: Fitted) -> bool:
    """Whether likelihood ratios can be measured from this fit."""
    return fitted.converged or has_infinite_effect(fitted)


class Ridge(NamedTuple):
    """The `directions` of a ridge as rows, and the `covariance` across it, on the inner scale.

    For a quantity with gradient g that is constant along the ridge, the variance is g'Vg.
    """

    directions: Array
    covariance: Array


def ridge_of(fitted: Fitted) -> Ridge | None:
    """Return the ridge that has made some variances NaN, or None if there is none to be had."""
    fit, errors = fitted.estimate, fitted.errors
    if errors.replicates or fitted.data.rows is None or not has_infinite_effect(fitted):
        return None
    if not np.isnan(errors.matrix).any():
        return None
    problem = fitted.problem
    across = across_ridge(problem, fit)
    if across is None:
        return None
    matrix = covariance(problem, across, errors.kind, fitted.clusters).matrix
    return Ridge(across.flat, matrix)


def finite_covariance(fitted: Fitted) -> Array:
    """Return the covariance of `params`, with NaN only for those that move along a ridge.

    The solver's baseline is that of the mean covariates, which runs off with any infinite effect.
    The baseline at x = 0 is still finite unless the reference group is the empty one.
    """
    ridge = ridge_of(fitted)
    if ridge is None:
        return fitted.covariance
    scaling, inner = fitted.family.scaling, fitted.estimate.inner
    along = ridge.directions.T @ ridge.directions
    # A parameter stays in place if the terms of its change along the ridge cancel.
    change = scaling.outward_covariance(inner, along).diagonal()
    terms = scaling.outward_covariance(inner, np.diag(along.diagonal())).diagonal()
    moves = change > 1e-10 * terms
    return np.where(moves | moves[:, None], np.nan, fitted.outward(ridge.covariance))
