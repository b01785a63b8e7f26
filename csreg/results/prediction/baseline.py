"""The fitted baselines: Λ, the observation time's Λ₂, and the mass at zero."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg.inference.linear_algebra import quadratic_forms
from csreg.inputs.columns import level_name, listing
from csreg.likelihoods.parts.death import Death
from csreg.likelihoods.parts.mass import Mass
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import profile_limits
from csreg.results.prediction.bands import COLUMNS, PredictionResults
from csreg.results.prediction.curves import predictor_of, read_times, warn_if_unknown


def baseline_cumhaz(
    fitted: Fitted,
    times: Any = None,
    alpha: float = 0.05,
    *,
    event: str | None = None,
    stratum: Any = None,
) -> pd.DataFrame:
    family, inner, z = fitted.family, fitted.estimate.inner, critical_value(alpha)
    at, predictor, strata = family.table, predictor_of(fitted, event), fitted.data.strata
    names = fitted.data.events if strata is None else strata
    curves = predictor.curves.events if strata is None else list(range(len(strata)))
    if stratum is not None:
        if isinstance(stratum, tuple) and stratum not in (strata or []):
            stratum = level_name(stratum)
        if stratum not in (strata or []):
            raise ValueError(
                f"There is no stratum {stratum!r}. The strata are [{listing(strata or [])}]."
            )
        curves = [names.index(stratum)]
    times, inside, blank = read_times(fitted, times)
    origin, without_mass = -family.centre / family.spread, inner.copy()
    without_mass[at.masses] = 0
    frames = {}
    for curve in curves:
        eta = np.full(len(times), origin @ inner[at.effects[curve]] - family.offset_mean)
        gradients = np.zeros((len(times), at.size))
        index = family.cumulative(curve, inside[0]).at(without_mass)
        with np.errstate(all="ignore"):
            values, by_base, by_eta = family.combine(
                index.value(without_mass), eta, inside[0], False, None
            )
            gradients[:, index.columns] = by_base[:, None] * index.design.T
            gradients[:, at.masses] = 0
            gradients[:, at.effects[curve]] = np.outer(by_eta, origin)
            errors, unknown = predictor.errors(gradients)
            low = np.where(values < 0, values - z * errors, np.maximum(values - z * errors, 0))
            table = np.column_stack([values, errors, low, values + z * errors]) + blank[:, None]
        warn_if_unknown(unknown)
        frames[names[curve]] = pd.DataFrame(table, pd.Index(times, name="time"), COLUMNS)
    if len(frames) == 1:
        return frames.popitem()[1]
    return pd.concat(frames, names=["event" if strata is None else "stratum"])


def obs_cumhaz(fitted: Fitted) -> pd.Series:
    family, point = fitted.family, fitted.estimate.point
    values = family.part(Death).cumhaz(
        fitted.params[family.table.gamma], point[len(fitted.params) :]
    )
    return pd.Series(
        values, pd.Index(fitted.setup.census.death_times, name="time"), name="obs_cumhaz"
    )


def prob_instantaneous(
    fitted: Fitted, exog: Any = None, alpha: float = 0.05, *, offset: Any = None, strata: Any = None
) -> pd.DataFrame:
    family, inner, z = fitted.family, fitted.estimate.inner, critical_value(alpha)
    at = family.table
    family.part(Mass)
    if exog is None:
        labels = pd.Index(["x = 0"] if fitted.data.strata is None else fitted.data.strata)
        origin = np.zeros((len(labels), len(at.beta)))
        rows, _ = fitted.data.covariates(origin, offset or 0.0, fitted.data.strata, False)
        if strata is not None:
            raise ValueError("Without exog there is a row for each stratum. Leave strata= out.")
    else:
        rows, labels = fitted.data.covariates(exog, offset, strata)
    values, errors, _ = predictor_of(fitted).with_errors(rows, np.zeros((1, 1)))
    frame = PredictionResults(values, errors, "cdf", labels).summary_frame(alpha)
    x = family.standardised(rows.exog).T
    for curve in np.intersect1d(np.flatnonzero(inner[at.masses] == 0), rows.strata):
        # Near α = 0 the deviance is z² α / limit + (δ / se)² for a shift δ in x'β. The upper
        # limit is the largest α e^δ that keeps it at z².
        limit = profile_limits(fitted, at.masses[curve], alpha, at_centre=True)[1]
        reach = z * z * quadratic_forms(x, fitted.errors.matrix[np.ix_(at.beta, at.beta)])
        shift = np.sqrt(1 + reach) - 1
        eta = x @ inner[at.beta] + rows.offset - family.offset_mean
        with np.errstate(over="ignore"):
            hazard = 2 * limit / (shift + 2) * np.exp(eta + shift)
        upper = -np.expm1(family.log_survival(hazard, None, hazard).value)
        frame["ci_upper"] = np.where(rows.strata == curve, upper, frame["ci_upper"])
    return frame
