"""The fitted baselines: Λ, the observation time's Λ₂, and the mass at zero."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, Unavailable
from csreg.distribution.mass_at_zero import Mass
from csreg.inputs.columns import level_name, listing
from csreg.likelihoods.predicted_quantities import BaselineCurve, Quantity
from csreg.observation.death import Death
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prediction.limits import band_method
from csreg.results.prediction.prediction_results import PredictionResults
from csreg.results.prediction.request import event_numbers, read_times, row_curves
from csreg.results.saving.old_formats import apply_saved_mass_limits


def baseline_curves(fitted: Fitted, event: Any = None, stratum: Any = None) -> dict[Any, int]:
    """Map the name of each requested event, transition or stratum to its baseline's number."""
    strata = fitted.data.strata
    names = fitted.family.curve_names(fitted.data.events)
    curves = event_numbers(fitted, event, names)
    if strata is not None:
        names = strata
        curves = list(range(len(strata)))
    if stratum is not None:
        if isinstance(stratum, tuple) and stratum not in (strata or []):
            stratum = level_name(stratum)
        if stratum not in (strata or []):
            raise ValueError(
                f"There is no stratum {stratum!r}. The strata are [{listing(strata or [])}]."
            )
        curves = [names.index(stratum)]
    return {names[curve]: curve for curve in curves}


def baseline_table(
    fitted: Fitted, quantity: Quantity, times: Array, alpha: float, method: str, blank: Any = 0.0
) -> pd.DataFrame:
    """Tabulate one baseline cumulative hazard at `times`, with its error and limits.

    Wald limits are Λ ± z se here, and the lower one is cut off at 0 unless Λ is negative.
    """
    found = PredictionResults(
        fitted, quantity, method, "cumhaz", pd.Index(times, name="time"), blank
    )
    table = found.summary_frame(alpha)
    if method == "wald":  # Λ ± z se
        values = found.predicted
        margin = critical_value(alpha) * found.se
        with np.errstate(invalid="ignore"):
            table["ci_lower"] = np.where(
                values < 0, values - margin, np.maximum(values - margin, 0)
            )
        table["ci_upper"] = np.where(values == 0, table["ci_upper"], values + margin)
    return table


def baseline_cumhaz(
    fitted: Fitted, times: Any, alpha: float, event: str | None, stratum: Any, method: str | None
) -> pd.DataFrame:
    """Tabulate the baseline cumulative hazard with limits, stacked by event or stratum."""
    critical_value(alpha)
    curves = baseline_curves(fitted, event, stratum)
    times, inside, blank = read_times(fitted, times)
    method = band_method(fitted, method, BaselineCurve(fitted.family, inside, 0), len(curves))
    frames = {
        name: baseline_table(
            fitted, BaselineCurve(fitted.family, inside, curve), times, alpha, method, blank
        )
        for name, curve in curves.items()
    }
    if len(frames) == 1:
        return frames.popitem()[1]
    return pd.concat(frames, names=["event" if fitted.data.strata is None else "stratum"])


def obs_cumhaz(fitted: Fitted) -> pd.Series:
    """Return the baseline cumulative hazard of the observation time, at each time of death."""
    family, point = fitted.family, fitted.estimate.point
    if refusal := family.refusal("obs_cumhaz"):
        raise Unavailable(refusal)
    values = family.component(Death).cumhaz(
        fitted.params[family.table.gamma], point[len(fitted.params) :]
    )
    return pd.Series(
        values, pd.Index(fitted.prepared.sample_summary.death_times, name="time"), name="obs_cumhaz"
    )


def prob_instantaneous(
    fitted: Fitted, exog: Any, alpha: float, offset: Any, strata: Any, method: str | None
) -> pd.DataFrame:
    """Tabulate P(T = 0) with limits for each row of `exog`, or else at x = 0 in each stratum."""
    critical_value(alpha)
    family = fitted.family
    family.component(Mass)
    if exog is None:
        labels = pd.Index(["x = 0"] if fitted.data.strata is None else fitted.data.strata)
        designs = fitted.data.designs
        origin = np.zeros((len(labels), len({name for own in designs for name in own.names})))
        rows, _ = fitted.data.covariates(
            origin, family.predictors(), offset or 0.0, fitted.data.strata, False
        )
        if strata is not None:
            raise ValueError("Without exog there is a row for each stratum. Leave strata= out.")
    else:
        rows, labels = fitted.data.covariates(exog, family.predictors(), offset, strata)
    curves = row_curves(fitted, rows, np.zeros((1, 1)))
    method = band_method(fitted, method, curves)
    frame = PredictionResults(fitted, curves, method, "cdf", labels).summary_frame(alpha)
    if method == "wald":
        apply_saved_mass_limits(fitted, rows, alpha, frame)
    return frame


def mass_at_origin(fitted: Fitted, alpha: float) -> Array:
    """Return the summary's rows for P(T = 0) at x = 0, cached so that they outlast the data."""
    if alpha not in fitted.masses:
        method = None if fitted.estimate.is_result else "wald"  # The summary has its own note.
        table = prob_instantaneous(fitted, None, alpha, None, None, method)
        fitted.masses[alpha] = table.to_numpy()
    return fitted.masses[alpha]
