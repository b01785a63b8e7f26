"""Residuals, influence and posterior frailties."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from csreg._common import Array
from csreg.likelihoods.parts.frailty import Frailty
from csreg.results.fitted import Fitted
from csreg.results.prediction.curves import predictor_of


def _interval_hazards(fitted: Fitted) -> tuple[Array, Array]:
    """-log S at each row's left and right end, given what else the row is known to have done.

    That is survival to entry, or in the informative models the time and manner of observation.
    """
    sample = fitted.data.sample
    at_time = fitted.setup.likelihood.cumhaz_given_visit(fitted.estimate.point)
    if at_time is not None:
        return np.where(sample.failed, 0, at_time), np.where(sample.failed, at_time, np.inf)
    left, right = np.empty(sample.left.shape), np.empty(sample.left.shape)
    for j, event in enumerate(fitted.data.events):
        ends = np.column_stack([sample.left[:, j], sample.right[:, j]])
        predictor = predictor_of(fitted, event)
        values = predictor.values(sample, np.where(np.isfinite(ends), ends, 0))
        if sample.entry is not None:
            values = np.maximum(values - predictor.values(sample, sample.entry[:, None]), 0)
        left[:, j], right[:, j] = np.where(np.isfinite(ends), values, ends.clip(0)).T
    return np.where(sample.known, left, np.nan), right


def _by_row(fitted: Fitted, values: Array, name: str) -> pd.Series | pd.DataFrame:
    if values.shape[1] > 1:
        return pd.DataFrame(values, fitted.data.labels, fitted.data.events)
    return pd.Series(values[:, 0], fitted.data.labels, name=name)


def _martingale(left: Array, right: Array) -> Array:
    """1 - E(U | left < U ≤ right) for a unit exponential U."""
    return 1 / special.exprel(right - left) - left


def resid_martingale(fitted: Fitted) -> pd.Series | pd.DataFrame:
    return _by_row(fitted, _martingale(*_interval_hazards(fitted)), "martingale")


def resid_deviance(fitted: Fitted) -> pd.Series | pd.DataFrame:
    left, right = _interval_hazards(fitted)
    with np.errstate(all="ignore"):
        width = right - left

        def log_probability(scale: Array | float) -> Array:
            """Of the interval over its width, which for an exact time is the density."""
            return np.log(scale * special.exprel(-scale * width)) - scale * left

        best = np.where(width > 0, np.log1p(width / left) / width, 1 / left)
        one_sided = np.where(np.isinf(right), left, -np.log(-np.expm1(-right)))
        gain = np.where(
            (left == 0) | np.isinf(right),
            one_sided,
            log_probability(best) - log_probability(1.0),
        )
        values = np.sign(_martingale(left, right)) * np.sqrt(2 * np.maximum(gain, 0))
    return _by_row(fitted, values, "deviance")


def resid_probability(fitted: Fitted) -> pd.Series | pd.DataFrame:
    left, right = _interval_hazards(fitted)
    return _by_row(fitted, 1 - np.exp(-left) - np.exp(-right), "probability")


def dfbeta(fitted: Fitted) -> pd.DataFrame:
    family, fit = fitted.family, fitted.estimate
    with np.errstate(all="ignore"):
        scores = np.where(fit.held, 0, fitted.setup.likelihood.scores(fit.point))
        change = (
            scores @ np.nan_to_num(fit.covariance) @ family.scaling.outward_jacobian(fit.inner).T
        )
    count = family.table.coefs[0][0]
    change = np.where(np.isnan(fit.covariance.diagonal()), np.nan, change)
    return pd.DataFrame(change[:, :count], fitted.data.labels, fitted.names[:count])


def frailties(fitted: Fitted) -> pd.Series:
    fitted.family.part(Frailty)
    means = fitted.setup.likelihood.frailties(fitted.estimate.point)
    return pd.Series(means, fitted.data.labels, name="frailty")
