"""Predicted curves with delta-method errors, and bands that stay in range."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import quadratic_forms
from csreg.likelihoods.curves import Curves
from csreg.results.fitted import critical_value
from csreg.sample import Covariates

COLUMNS = ["predicted", "se", "ci_lower", "ci_upper"]


def depends_on(gradients: Array, directions: Array) -> Array:
    """Whether each prediction moves along any of these directions in the parameters."""
    with np.errstate(all="ignore"):
        change, size = np.abs(gradients @ directions.T), np.abs(gradients) @ np.abs(directions.T)
        return (change > 1e-5 * size).any(axis=-1)


def unknown_directions(fit: Estimate, infinite: bool = True) -> Array:
    """The directions in which the data leave the parameters open."""
    return np.vstack([fit.flat, np.eye(len(fit.held))[fit.infinite & infinite]])


@dataclass(frozen=True)
class Predictor:
    """Curves, with the covariance of their parameters and the directions that are unknown."""

    curves: Curves
    covariance: Array
    unknown: Array

    def pieces(
        self, rows: Covariates, times: Array, hazard: bool = False, gradient: bool = False
    ) -> Iterator[tuple[slice, Array, Array]]:
        """`Curves.evaluate`, a few rows at a time so that memory stays small."""
        family, frailty = self.curves.family, self.curves.frailty
        width = max(len(self.curves.inner) * gradient, 40 if family.frailty else 4)
        size = max(1, 400_000 // (max(times.shape[1], 1) * width))
        for start in range(0, len(rows), size):
            part = slice(start, start + size)
            curves = (
                replace(self.curves, frailty=frailty[part])
                if isinstance(frailty, np.ndarray)
                else self.curves
            )
            own = times[part] if len(times) > 1 else times
            yield part, *curves.evaluate(rows.select(part), own, hazard, gradient)

    def values(self, rows: Covariates, times: Array, hazard: bool = False) -> Array:
        values = np.empty((len(rows), times.shape[1]))
        for part, value, _ in self.pieces(rows, times, hazard):
            values[part] = value
        return values

    def errors(self, gradients: Array) -> tuple[Array, Array]:
        """Standard errors, which are NaN where the second array marks an unknown direction."""
        unknown = depends_on(gradients, self.unknown)
        with np.errstate(all="ignore"):
            errors = np.sqrt(quadratic_forms(gradients, self.covariance))
        return np.where(unknown, np.nan, errors), unknown

    def with_errors(
        self, rows: Covariates, times: Array, hazard: bool = False
    ) -> tuple[Array, Array, Array]:
        """The values, then what `errors` returns."""
        shape = (len(rows), times.shape[1])
        values, errors, unknown = np.empty(shape), np.empty(shape), np.empty(shape, dtype=bool)
        for part, value, gradients in self.pieces(rows, times, hazard, gradient=True):
            values[part] = value
            errors[part], unknown[part] = self.errors(gradients)
        return values, errors, unknown


def log_band(values: Array, errors: Array, z: float) -> tuple[Array, Array]:
    """A Wald band on the log scale, or from 0 up at a value of 0."""
    with np.errstate(all="ignore"):
        factor = np.exp(z * errors / values)
        low = np.where(values > 0, values / factor, 0 * errors)
        return low, np.where(values > 0, values * factor, z * errors)


def on_scale(cumhaz: Array, which: str) -> Array:
    if which in ("survival", "cdf"):
        return np.exp(-cumhaz) if which == "survival" else -np.expm1(-cumhaz)
    return cumhaz


class PredictionResults:
    """Predictions with their standard errors.

    Attributes
    ----------
    predicted, se : ndarray
        A value for each row and time, with the times running fastest.
    """

    def __init__(
        self, values: Array, errors: Array, which: str, index: pd.Index, signed: bool = False
    ) -> None:
        self._values, self._errors = values.ravel(), errors.ravel()
        self._which, self._index, self._signed = which, index, signed
        self.predicted = on_scale(self._values, which)
        self.se = self._errors * (np.exp(-self._values) if which in ("survival", "cdf") else 1)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """The lower and upper limits of the pointwise band at level ``1 - alpha``."""
        z, values, errors = critical_value(alpha), self._values, self._errors
        limits = (
            (values - z * errors, values + z * errors)
            if self._signed
            else log_band(values, errors, z)
        )
        band = on_scale(np.column_stack(limits), self._which)
        return band[:, ::-1] if self._which == "survival" else band

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """A long table with the columns `predicted`, `se`, `ci_lower` and `ci_upper`."""
        table = np.column_stack([self.predicted, self.se, self.conf_int(alpha)])
        return pd.DataFrame(table, self._index, COLUMNS)


def long_index(labels: pd.Index, values: Array, name: str) -> pd.MultiIndex:
    """Each row label with each of the values."""
    repeated = labels.repeat(len(values))
    levels = [repeated.get_level_values(k) for k in range(labels.nlevels)]
    names = list(labels.names) if any(labels.names) or labels.nlevels > 1 else ["row"]
    return pd.MultiIndex.from_arrays([*levels, np.tile(values, len(labels))], names=[*names, name])
