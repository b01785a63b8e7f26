"""The effects as ratios of event times.

For a baseline a t^k, Λ e^{x'β} = a (t e^{x'β / k})^k, so the effects multiply the time by
exp(-x'β / k).
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, warn
from csreg.likelihoods.predicted_quantities import LogTimeRatio
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.effects import effects_method, limiting_values
from csreg.results.intervals_and_tests.intervals import profile_critical_value, profile_limits
from csreg.results.prediction.limits import region_of


def time_ratios(fitted: Fitted, alpha: float, method: str | None) -> pd.DataFrame:
    """Return the table, and warn if its limits cannot be taken at their word."""
    table = time_ratio_table(fitted, alpha, method)
    if method and (note := effects_method(fitted, alpha, method)[1]):
        warn(note)
    if not fitted.estimate.is_result:
        warn(
            "The fit has found no maximum, so its time ratios cannot be relied on. See the "
            "summary's notes.",
            ConvergenceWarning,
        )
    elif method is None and (note := disagreement(fitted, table, alpha)):
        warn(note)
    return table


def time_ratio_table(fitted: Fitted, alpha: float, method: str | None) -> pd.DataFrame:
    """Tabulate the time ratios, with the method of their limits in `attrs["method"]`.

    The default is Wald's, unless a test's rates are estimated. An infinite effect gives a ratio of
    0 or inf, and its other limit is the profile's.
    """
    z, params, powers = critical_value(alpha), fitted.params, fitted.family.time_powers()
    of_effects = effects_method(fitted, alpha, method)[0]
    used = of_effects if method or len(fitted.family.table.rates) else "wald"
    coef = np.zeros(len(powers))
    gradients = np.zeros((len(powers), len(params)))
    with np.errstate(all="ignore"):
        for row, (j, shape) in enumerate(powers.items()):
            k = 1.0 if shape is None else params[shape]
            coef[row] = -params[j] / k
            gradients[row, j] = -1 / k
            if shape is not None:
                gradients[row, shape] = params[j] / k**2
        se = np.sqrt(fitted.cov_params(gradients, None, None, None, None).diagonal())
        logs = coef[:, None] + np.outer(se, [-z, z])
    values = limiting_values(fitted, alpha) if of_effects == "profile" else params
    for row, (j, shape) in enumerate(powers.items()):
        if is_infinite := of_effects == "profile" and not np.isfinite(values[j]):
            coef[row], se[row] = -values[j], np.nan
        # A shape that is estimated at 0 leaves no estimate from which to seek a limit.
        if is_infinite or (used == "profile" and np.isfinite(coef[row])):
            logs[row] = _profile_limits(fitted, j, shape, coef[row], alpha)
    with np.errstate(over="ignore"):
        numbers = np.c_[coef, se, np.exp(coef), np.exp(logs)]
    columns = ["coef", "se", "time_ratio", "ci_lower", "ci_upper"]
    table = pd.DataFrame(numbers, [fitted.names[j] for j in powers], columns)
    table.attrs["method"] = used
    return table


def disagreement(fitted: Fitted, table: pd.DataFrame, alpha: float) -> str:
    """Say so if Wald's limits of a time ratio and Wald's test of its effect disagree."""
    if table.attrs["method"] != "wald" or not fitted.converged:
        return ""
    z, effects = critical_value(alpha), list(fitted.family.time_powers())
    is_clear = np.abs(fitted.params[effects]) > z * fitted.bse[effects]
    if (is_clear == (table["coef"].abs() > z * table["se"])).all():
        return ""
    return (
        "Wald's limits of a time ratio disagree with Wald's test of its effect, since each takes "
        "the uncertainty of baseline_shape differently. Report time_ratios(method='profile'), "
        "which agree with the likelihood ratio test."
    )


def _profile_limits(fitted: Fitted, j: int, shape: Any, coef: float, alpha: float) -> Array:
    """Return the profile limits of -β / k, and keep them. Without the data a new one is NaN."""
    limits = np.zeros(2)
    if shape is None or not np.isfinite(coef):  # The effect's own open ends are the ratio's.
        limits = -np.array(profile_limits(fitted, j, alpha))[::-1]
    for side in np.flatnonzero(np.isfinite(limits) & (shape is not None)):
        sign = 2.0 * side - 1
        key = f"limit of time ratio {j}, side {sign:g}, alpha {alpha:g}"
        if key not in fitted.checks and fitted.data.rows is not None:
            quantity = LogTimeRatio(fitted.family, np.zeros((1, 1)), j, shape)
            with region_of(fitted, alpha) as region:
                limit = region.limit(quantity, sign, profile_critical_value(fitted, j, alpha))
            fitted.checks[key] = float(limit.value)
        limits[side] = fitted.checks.get(key, np.nan)
    return limits
