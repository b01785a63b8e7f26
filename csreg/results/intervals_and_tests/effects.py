"""The table of effects."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from csreg import control
from csreg._common import Array, choose, warn
from csreg._progress import progress
from csreg.likelihoods.predicted_quantities import LogTimeRatio
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import (
    profile_critical_value,
    profile_intervals,
    profile_limits,
)
from csreg.results.intervals_and_tests.likelihood_ratio_tests import table_ratio_statistic
from csreg.results.prediction.limits import region_of
from csreg.results.reports.publication_table import labelled


def effects_method(fitted: Fitted, alpha: float, method: str | None) -> tuple[str, str]:
    """The method for the table of effects, and a note if it is not the one wanted."""
    errors = fitted.errors
    effects = fitted.family.table.regression.tolist()
    if choose("method", method, (None, "wald", "profile")) is None:
        model_based = not (fitted.is_robust or errors.replicates)
        trusted = model_based and fitted.converged
        facts = fitted.prepared.sample_summary
        alive = facts.nobs - (facts.deaths or 0)
        method = fitted.family.table_method(facts.timed, alive) if trusted else "wald"
        # With a test's rates in doubt, a group's prevalence may be 0 and its ratios infinite.
        has_rates = len(fitted.family.table.rates) and fitted.converged and not errors.replicates
        if fitted.estimate.on_ridge or has_rates:
            method = "profile"
    kept = all((j, alpha, False) in fitted.intervals and (j,) in fitted.ratios for j in effects)
    if method == "profile" and fitted.data.rows is None and not kept:
        return "wald", (
            "The effects have Wald limits and tests, because profiles need the data that "
            "remove_data dropped. For profiles, use a fit that has its data."
        )
    return str(method), ""


def _limiting_values(fitted: Fitted, alpha: float) -> Array:
    """Return the parameters, with each effect that runs off at its limit of inf or -inf.

    It runs to the side where its profile interval is open. If both sides are open and 0 fits as
    well as any value, as between two groups without failures, the effect is undefined and NaN.
    """
    values = fitted.params.copy()
    if not fitted.estimate.on_ridge:
        return values
    for j in np.flatnonzero(fitted.estimate.diverging).tolist():
        low, high = profile_limits(fitted, j, alpha)
        if np.isinf(low) and np.isinf(high):
            is_flat = table_ratio_statistic(fitted, j) < control.FLAT_ROOT**2
            values[j] = np.nan if is_flat else np.copysign(np.inf, values[j])
        elif np.isinf(low):
            values[j] = -np.inf
        elif np.isinf(high):
            values[j] = np.inf
    return values


def effects_table(fitted: Fitted, alpha: float, method: str) -> pd.DataFrame:
    """Tabulate the regression effects with Wald or profile tests and limits.

    The ratios are the exponentials of the effects, and are NaN for an effect that is no log ratio.
    """
    z = critical_value(alpha)
    effects = fitted.family.table.regression
    coef, se, pvalues = fitted.params[effects], fitted.bse[effects], fitted.pvalues[effects]
    scores = fitted.tvalues[effects]
    limits = np.array([coef, coef - z * se, coef + z * se])
    if method == "profile":
        limits[1:] = profile_intervals(fitted, effects, alpha).T
        tested = progress(effects, "likelihood ratios", unit="fit")
        pvalues = special.chdtrc(1, [table_ratio_statistic(fitted, j) for j in tested])
        limits[0] = _limiting_values(fitted, alpha)[effects]
        se, scores = np.where(np.isfinite(limits[0]), [se, scores], np.nan)
    # An effect on a cured share of 0 is undefined, and can have any value.
    undefined = fitted.estimate.held[effects]
    limits[:, undefined] = [[np.nan], [-np.inf], [np.inf]]
    pvalues = np.where(undefined, 1.0, pvalues)
    with np.errstate(over="ignore"):
        ratios = np.exp(limits)
    for group in fitted.family.effect_groups:
        if not group.measure.ratio:
            ratios[:, np.isin(effects, group.positions)] = np.nan
    table = [limits[0], se, scores, pvalues, *limits[1:], *ratios]
    columns = "coef se z pvalue ci_lower ci_upper ratio ratio_lower ratio_upper".split()
    return pd.DataFrame(np.transpose(table), [fitted.names[j] for j in effects], columns)


def summary_frame(
    fitted: Fitted, alpha: float = 0.05, method: str | None = None, labels: bool = False
) -> pd.DataFrame:
    """Return the table of effects, with the method that was used in `attrs['method']`."""
    used, note = effects_method(fitted, alpha, method)
    if note and method:
        warn(note)
    table = effects_table(fitted, alpha, used)
    table.attrs["method"] = used
    return labelled(fitted, table) if labels else table


def _time_ratio_limit(fitted: Fitted, j: int, shape: Any, sign: float, alpha: float) -> float:
    """Return one profile limit of -β / k, and keep it. Without the data a new one is NaN."""
    key = f"limit of time ratio {j}, side {sign:g}, alpha {alpha:g}"
    if key not in fitted.checks and fitted.data.rows is not None:
        quantity = LogTimeRatio(fitted.family, np.zeros((1, 1)), j, shape)
        with region_of(fitted, alpha) as region:
            limit = region.limit(quantity, sign, profile_critical_value(fitted, j, alpha))
        fitted.checks[key] = float(limit.value)
    return fitted.checks.get(key, np.nan)


def time_ratios(fitted: Fitted, alpha: float) -> pd.DataFrame:
    """Tabulate the effects as ratios of event times, with delta method limits.

    For a baseline a t^k, Λ e^{x'β} = a (t e^{x'β / k})^k, so the effects multiply the time by
    exp(-x'β / k). An infinite effect gives a ratio of 0 or inf, and its other limit is the
    profile's. If k is estimated, that needs the data.
    """
    z = critical_value(alpha)
    params = fitted.params
    powers = fitted.family.time_powers()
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
        table = np.c_[coef, se, np.exp(coef[:, None] + np.outer(se, [0, -z, z]))]
    if fitted.estimate.on_ridge and effects_method(fitted, alpha, None)[0] == "profile":
        values = _limiting_values(fitted, alpha)
        for row, (j, shape) in enumerate(powers.items()):
            if not np.isfinite(values[j]):
                ends = -np.array(profile_limits(fitted, j, alpha))[::-1]
                for side in np.flatnonzero(np.isfinite(ends) & (shape is not None)):
                    ends[side] = _time_ratio_limit(fitted, j, shape, 2.0 * side - 1, alpha)
                table[row] = [-values[j], np.nan, *np.exp([-values[j], *ends])]
    columns = ["coef", "se", "time_ratio", "ci_lower", "ci_upper"]
    return pd.DataFrame(table, [fitted.names[j] for j in powers], columns)
