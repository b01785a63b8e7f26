"""The likelihood ratio statistic, which both the tests and the profile intervals use."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import warn
from csreg.results.fitted import Fitted
from csreg.solvers.maximise import maximise


def checked_statistic(fitted: Fitted, restricted: float, converged: bool) -> float:
    """Return twice the fit's gain over the log-likelihood `restricted`, and at least 0.

    Warn if either fit did not converge, or if the restricted one is better.
    """
    statistic = 2 * (fitted.estimate.objective - restricted)
    if not (converged and fitted.estimate.is_result and statistic > -1e-4):
        warn(
            "The likelihood ratio is doubtful: a fit did not converge, or the restricted model "
            "fits better. Refit from other start_params, or use a simpler model.",
            ConvergenceWarning,
        )
    return max(statistic, 0.0)


def ratio_statistic(fitted: Fitted, positions: Any) -> float:
    """The likelihood ratio statistic for these effects at 0, computed on first use and kept."""
    key = tuple(map(int, positions))
    if key not in fitted.ratios:
        fit, near = fitted.estimate, fitted.estimate.point.copy()
        near[list(key)] = 0
        # A coefficient that is infinite in the full fit may be finite without these effects.
        restricted = replace(fitted.problem, found_infinite=False).pin(list(key))
        is_bent = fitted.limit_starts(0.05).is_bent
        solution = maximise(restricted, near=near, known=fit.rivals, is_bent=is_bent).solution
        fitted.ratios[key] = checked_statistic(fitted, solution.value, solution.decrement < 1e-4)
    return fitted.ratios[key]
