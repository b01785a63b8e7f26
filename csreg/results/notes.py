"""What is doubtful about a fit, in words."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

from csreg.inputs.columns import listing
from csreg.results.base import BaseResults
from csreg.solvers.problem import OUT_OF_ITERATIONS

_FEW_CLUSTERS = 30
_LARGEST_EXPONENT = 300  # the variance of a baseline coefficient holds twice this exponent


def _named(res: BaseResults, mask: Any) -> str:
    return listing(name for name, chosen in zip(res._names, mask) if chosen)


def warnings_of(res: BaseResults) -> list[tuple[str, type[Warning]]]:
    """The doubts that are also raised as warnings when the fit is made."""
    fit, family = res._fit, res._family
    found: list[tuple[str, type[Warning]]] = [
        (text, UserWarning) for text in res.model._group_notes
    ]
    if fit.diverging.any():
        text = (
            f"The fit did not converge: the effect of {_named(res, fit.diverging)} is infinite or "
            "not identified, as when a covariate separates failures from survivors. Remove it, or "
            "merge its levels."
        )
        found.append((text, ConvergenceWarning))
    elif fit.failure:
        remedy = "Check the covariates for extreme values, try other start_params"
        remedy = "Raise maxiter" if fit.failure == OUT_OF_ITERATIONS else remedy
        text = (
            f"The fit did not converge: {fit.failure}. Do not rely on it. {remedy}, or use a "
            "simpler model."
        )
        found.append((text, ConvergenceWarning))
    lost = np.isnan(res._covariance.matrix.diagonal())
    if lost.any():
        text = (
            f"The standard error of {_named(res, lost)} is NaN, because the matrix behind the "
            f"{res.cov_type} covariance is singular. Use fewer covariates or knots, or another "
            "cov_type."
        )
        found.append((text, HessianInversionWarning))
    levels = np.r_[
        family.scaling.exponent(fit.theta),
        family.centre @ res.params[family.positions.gamma] if family.informative else 0,
    ]
    if np.abs(levels).max() > _LARGEST_EXPONENT and not fit.failure:
        text = (
            "The baseline at x = 0 is out of floating-point range. Effects and predictions are "
            "right, but the baseline's own values are not: centre the covariates with center(x)."
        )
        found.append((text, UserWarning))
    replicates = res._covariance.replicates
    if replicates and replicates.failed:
        found.append((replicates.describe_failures(), ConvergenceWarning))
    return found


def notes_of(res: BaseResults) -> list[str]:
    """Every note for the summary, the most serious first."""
    fit, family, errors = res._fit, res._family, res._covariance
    at, notes = family.positions, [text for text, _ in warnings_of(res)] + res._doubts
    if res._data.simulated:
        notes.append("The data are simulated.")
    if res._selected:
        notes.append(f"{res._selected} The errors and p-values do not allow for that search.")
    if family.frailty and not family.variance(fit.theta):
        notes.append(
            "The frailty variance is estimated at 0, its bound, so the effects and their errors "
            "are those under independence. Its interval shows how much dependence the data allow."
        )
    if (fit.theta[at.masses] == 0).any():
        notes.append(
            "The mass at zero is estimated at 0, its bound. Its upper limit is from the profile."
        )
    sound = "" if fit.failure else "The effects are sound. "
    if fit.infinite.any():
        notes.append(
            f"{_named(res, fit.infinite)}: infinite, since everyone seen that late had failed, and "
            f"held at a large value. {sound}Late predictions have no bands."
        )
    if len(fit.flat):
        notes.append(
            f"{_named(res, fit.flat.any(axis=0))}: not identified by the data. {sound}Predictions "
            "that depend on these have no bands."
        )
    if fit.binding:
        notes.append(
            "The constraint that keeps the hazard non-negative is active. The errors leave it out, "
            "so Wald intervals may be wider than profile intervals."
        )
    if fit.smoothing.any():
        kappas = ", ".join(f"{kappa:.4g}" for kappa in np.atleast_1d(res.smoothing))
        how = "" if res.cv_scores is None else ", by cross-validation"
        notes.append(
            f"Penalised baseline: smoothing = {kappas}{how}. AIC and BIC count effective "
            "parameters."
        )
    if res.cv_scores is not None:
        grid = res.model._smoothing.grid
        if np.isin(fit.smoothing, grid[[0, -1]]).any() and len(grid) > 1:
            notes[-1] += " The choice is at an end of smoothing_grid, which could be widened."
        if res.cv_scores.isna().to_numpy().any():
            notes[-1] += " Some fits on the grid failed, and are NaN in cv_scores."
    if 0 < errors.clusters < _FEW_CLUSTERS:
        notes.append(f"With only {errors.clusters} clusters, the errors may be too small.")
    if errors.replicates and (errors.replicates.unbounded & ~fit.held).any():
        notes.append(
            f"{_named(res, errors.replicates.unbounded & ~fit.held)}: infinite in some bootstrap "
            "replicates, so their errors and late bands say only that they are very uncertain."
        )
    return notes
