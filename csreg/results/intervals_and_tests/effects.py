"""The table of effects."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from csreg import control
from csreg._common import Array, choose, warn
from csreg._progress import progress
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import (
    profile_intervals,
    profile_limits,
)
from csreg.results.intervals_and_tests.likelihood_ratio_tests import table_ratio_statistic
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


def limiting_values(fitted: Fitted, alpha: float) -> Array:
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
        limits[0] = limiting_values(fitted, alpha)[effects]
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
