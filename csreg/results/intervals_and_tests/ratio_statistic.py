"""The likelihood ratio statistic, which both the tests and the profile intervals use."""

from __future__ import annotations

from typing import Any

from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import warn
from csreg.inference.restricted_fit import without_effects
from csreg.results.fitted import Fitted
from csreg.results.infinite_effects import reached_supremum


def checked_statistic(fitted: Fitted, restricted: float, converged: bool) -> float:
    """Return twice the fit's gain over the log-likelihood `restricted`, and at least 0.

    Warn if either fit did not converge, or if the restricted one is better.
    """
    statistic = 2 * (fitted.estimate.objective - restricted)
    if not (converged and reached_supremum(fitted) and statistic > -1e-4):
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
        solution = without_effects(fitted.problem, fitted.estimate, list(key))
        fitted.ratios[key] = checked_statistic(fitted, solution.value, solution.decrement < 1e-4)
    return fitted.ratios[key]
