"""Predictions with their errors and pointwise bands."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from csreg._common import Array, warn
from csreg.likelihoods.predicted_quantities import Quantity
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import deviation, percentiles
from csreg.results.prediction.delta_method import Delta, undetermined
from csreg.results.prediction.limits import (
    lacks_errors,
    profile_band,
    region_of,
    replicated,
    with_hazard_at_time_zero,
)
from csreg.results.saving.old_objects import upgrade_prediction

COLUMNS = ["predicted", "se", "ci_lower", "ci_upper"]
# Predictions are carried as a cumulative hazard H. These are exp(-H), and these 1 - exp(-H).
FALLING = ("survival", "alive", "healthy")
_RISING = ("cdf", "incidence", "prevalence")
PROBABILITIES = FALLING + _RISING


def on_scale(cumhaz: Array, which: str) -> Array:
    """Turn a cumulative hazard H into survival exp(-H) or the cdf 1 - exp(-H).

    For any other `which`, the values are returned as they are.
    """
    if which in FALLING:
        return np.exp(-cumhaz)
    if which in _RISING:
        return -np.expm1(-cumhaz)
    return cumhaz


def warn_if_unknown(fitted: Fitted, unknown: ArrayLike, bands: bool = True) -> None:
    """Warn if `unknown` marks any prediction as resting on an undetermined coefficient."""
    if np.any(unknown):
        consequence = "their Wald bands are NaN" if bands else "the data do not determine them"
        warn(
            "Some predictions depend on a baseline coefficient that is infinite or not identified, "
            f"so {consequence}. Use "
            f"other times, or {fitted.prepared.steadier_baseline}."
        )


def warn_if_undetermined(fitted: Fitted, quantity: Quantity, which: str) -> None:
    """Warn if the data do not determine some of the predictions.

    An infinite baseline coefficient counts only for hazards and cumulative hazards, because a
    probability still has a limit there.
    """
    infinite = which in ("cumhaz", "hazard")
    warn_if_unknown(fitted, undetermined(fitted.estimate, quantity, infinite), bands=False)


def meaningful(errors: Array, lost: Array, limits: Callable[[], Array]) -> Array:
    """Return the standard errors, with those marked `lost` taken from the 95% band instead.

    The replacement is the band's width over 2z. `limits` computes the lower and upper 95% limits,
    and is called only if an error needs replacing.
    """
    if not np.any(lost):
        return errors
    with np.errstate(invalid="ignore"):
        return np.where(lost, np.abs(np.subtract(*limits())) / (2 * critical_value(0.05)), errors)


class PredictionResults:
    """Predictions with their standard errors. Limits are computed when they are first asked for.

    Attributes
    ----------
    predicted, se : ndarray
        A value for each row and time, with the times running fastest. `se` is the delta method's
        error, or the replicates' deviation. Where that means nothing, it is the width of the 95%
        band over 2z.
    method : str
        That of the limits: "profile", "percentile" or "wald", or "none" for a step baseline.
    """

    predicted: Array
    method: str

    def __init__(
        self,
        fitted: Fitted,
        quantity: Quantity,
        method: str,
        which: str,
        index: pd.Index,
        blank: Array | float = 0.0,
        covariates: pd.DataFrame | None = None,
    ) -> None:
        """`blank` is NaN for the times that are out of range, and 0 for the others."""
        *arrays, unknown = Delta.of(fitted, quantity).arrays()
        if lacks_errors(fitted, quantity):
            arrays[1:] = [np.nan * arrays[0]] * 4  # the delta method would take the steps as known
        if method == "wald":
            warn_if_unknown(fitted, unknown)
        else:
            warn_if_undetermined(fitted, quantity, which)
        self._delta = Delta(*((array + blank).ravel() for array in arrays), unknown.ravel())  # type: ignore[call-arg]
        self._source: tuple[Fitted, Quantity] | None = (fitted, quantity)
        self._which = which
        self._index = index
        self._signed = quantity.signed
        self._covariates = covariates
        self._limits: dict[float, Array] = {}
        self.method = method
        self.predicted = on_scale(self._delta.values, which)

    def _percentiles(self, alpha: float) -> Array:
        """Return three rows: the bootstrap's lower limits, upper limits and standard errors."""
        assert self._source is not None
        fitted, quantity = self._source
        curves, kinds = quantity.distinct()
        found = np.empty((3, len(curves), curves.times.shape[1]))
        for rows, values in replicated(fitted, curves):
            found[:2, rows] = percentiles(values, alpha)
            with np.errstate(all="ignore"):
                found[2, rows] = deviation(self._replicates_on_scale(curves.select(rows), values))
        return found[:, kinds]

    def _replicates_on_scale(self, curves: Quantity, values: Array) -> Array:
        """Return the replicates' values of these curves on the scale of the predictions."""
        return on_scale(values, self._which)

    def _errors_on_scale(self) -> Array:
        """Return the delta method's errors on the scale of the predictions."""
        if self._which in PROBABILITIES:  # S = exp(-H), so se(S) = S se(H).
            return self._delta.errors * np.exp(-self._delta.values)
        return self._delta.errors.copy()

    def _limits_at(self, alpha: float) -> Array:
        """Return the lower and upper limits as rows, before any change to a probability.

        Profile and percentile limits are slow, so they are cached. Percentile limits have a third
        row, of standard errors.
        """
        z = critical_value(alpha)
        if alpha in self._limits:
            return self._limits[alpha]
        if self.method in ("wald", "none"):
            return self._wald_limits(alpha, z)
        if self._source is None:
            warn(f"Pickling dropped the fit, so the limits at alpha={alpha} are Wald's.")
            return self._wald_limits(alpha, z)
        if self.method == "profile":
            fitted, quantity = self._source
            with region_of(fitted, alpha) as region:
                found = profile_band(fitted, region, quantity, alpha)
        else:
            found = self._percentiles(alpha)
        found = found.reshape(len(found), -1)
        self._limits[alpha] = np.where(np.isnan(self.predicted), np.nan, found)
        return self._limits[alpha]

    def _wald_limits(self, alpha: float, z: float) -> Array:
        """Return the lower and upper Wald limits, for the normal quantile `z` of `alpha`."""
        limits = np.array(self._delta.limits(z, self._signed))
        if self._source is not None and limits.size:
            fitted, quantity = self._source
            by_curve = limits.reshape(2, len(quantity), -1)
            limits = with_hazard_at_time_zero(fitted, quantity, alpha, by_curve).reshape(2, -1)
        return np.where(np.isnan(self.predicted), np.nan, limits)

    @cached_property
    def se(self) -> Array:
        """The standard error of each prediction."""
        assert self._source is not None
        delta = self._delta
        with np.errstate(all="ignore"):
            if self.method == "percentile":
                errors = self._limits_at(0.05)[2]
                lost = ~(errors <= np.ptp(self.conf_int(), axis=1))  # a few replicates dominate it
            else:
                errors = self._errors_on_scale()
                binding = self.method == "profile" and self._source[0].estimate.binding
                lost = (~(errors > 0) | delta.at_bound | binding) & ~np.isnan(delta.values)
        return meaningful(errors, lost, lambda: self.conf_int().T)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The pointwise band at level ``1 - alpha``.

        Returns
        -------
        ndarray
            A row for each prediction, with its lower and its upper limit.
        """
        band = on_scale(self._limits_at(alpha)[:2].T.copy(), self._which)
        return band[:, ::-1] if self._which in FALLING else band

    def summary_frame(self, alpha: float = 0.05, *, covariates: bool = False) -> pd.DataFrame:
        """The predictions as a long table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        covariates : bool
            Show each row's covariates, in the first columns.

        Returns
        -------
        DataFrame
            The columns `predicted`, `se`, `ci_lower` and `ci_upper`, at level ``1 - alpha``.
        """
        table = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        return beside(
            self._covariates if covariates else None, pd.DataFrame(table, self._index, COLUMNS)
        )

    def __copy__(self) -> PredictionResults:
        copy = object.__new__(type(self))
        vars(copy).update(vars(self))
        return copy

    def __deepcopy__(self, memo: dict[int, Any]) -> PredictionResults:
        copy = self.__copy__()
        copy.predicted = self.predicted.copy()
        return copy

    def __getstate__(self) -> dict[str, Any]:
        """Pickle without the fit, but with the 95% limits and any others already computed."""
        self.summary_frame()
        return vars(self) | {"_source": None, "_delta": self._delta.arrays()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        upgrade_prediction(state)
        vars(self).update(state, _delta=Delta(*state["_delta"]))


def long_index(labels: pd.Index, values: Array, name: str) -> pd.MultiIndex:
    """Return a pandas index that pairs each row label with each of `values`, which run fastest."""
    repeated = labels.repeat(len(values))
    levels = [repeated.get_level_values(k) for k in range(labels.nlevels)]
    names = list(labels.names) if any(labels.names) or labels.nlevels > 1 else ["row"]
    return pd.MultiIndex.from_arrays([*levels, np.tile(values, len(labels))], names=[*names, name])


def beside(covariates: pd.DataFrame | None, table: pd.DataFrame) -> pd.DataFrame:
    """Return the long table with each row's covariates, if any, as its first columns."""
    if covariates is None or not len(covariates):
        return table
    rows = covariates.iloc[np.arange(len(table)) // max(len(table) // len(covariates), 1)]
    rows = rows.rename(columns={name: f"{name} (covariate)" for name in COLUMNS})
    return pd.concat([rows.reset_index(drop=True), table.reset_index(drop=True)], axis=1).set_axis(
        table.index
    )
