"""Residuals, influence and posterior frailties."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from csreg._common import Array
from csreg.distribution.frailty.base import Frailty
from csreg.inference.estimate import constrained_covariance
from csreg.observation.misclassification import apparent
from csreg.results.fitted import Fitted
from csreg.results.prediction.request import row_curves


def _ends(fitted: Fitted, j: int) -> Array:
    """Return two columns, the left and right ends of each row's interval for event j.

    Under a step baseline, an exact time becomes the interval of its jump.
    """
    left, right = fitted.data.sample.left[:, j], fitted.data.sample.right[:, j]
    start = np.where(left == right, fitted.family.baseline.exact_start(left), left)
    return np.column_stack([start, right])


def interval_hazards(fitted: Fitted, point: Array) -> tuple[Array, Array]:
    """-log S at each row's left and right end, given what else the row is known to have done.

    That is survival to entry, or in the informative models the time and manner of observation.
    With a test that errs, the event is a positive result.
    """
    sample = fitted.data.sample
    at_time = fitted.prepared.likelihood.cumhaz_given_visit(point)
    if at_time is None and sample.sensitivity is not None and sample.time is not None:
        given = None if sample.entry is None else sample.entry[:, None]
        each = (
            row_curves(fitted, sample, sample.time[:, None], event, given=given)
            for event in fitted.data.events
        )
        at_time = np.hstack([one.values(point) for one in each])
    if at_time is not None:
        tested = fitted.family.tested(sample, point)
        at_time = np.where(sample.known, apparent(at_time, tested), np.nan)
        return np.where(sample.failed, 0, at_time), np.where(sample.failed, at_time, np.inf)
    left, right = np.empty(sample.left.shape), np.empty(sample.left.shape)
    for j, event in enumerate(fitted.data.events):
        ends = _ends(fitted, j)
        given = None if sample.entry is None else sample.entry[:, None]
        curves = row_curves(
            fitted, sample, np.where(np.isfinite(ends), ends, 0), event, given=given
        )
        values = curves.values(point)
        left[:, j], right[:, j] = np.where(np.isfinite(ends), values, ends.clip(0)).T
    return np.where(sample.known, left, np.nan), right


def has_statuses(fitted: Fitted) -> bool:
    """Whether each row has one observation time that does not depend on its status.

    That fails with a mass at zero, where a failure at time zero hides the visit.
    """
    return fitted.data.sample.time is not None and not len(fitted.family.table.masses)


def _by_row(fitted: Fitted, values: Array, name: str) -> pd.Series | pd.DataFrame:
    """Label values by the user's rows: a series for one event, and a frame for several."""
    values = fitted.data.by_given(values)
    if values.shape[1] > 1:
        return pd.DataFrame(values, fitted.data.labels, fitted.data.events)
    return pd.Series(values[:, 0], fitted.data.labels, name=name)


def _martingale(left: Array, right: Array) -> Array:
    """Return martingale residuals from the cumulative hazards at the intervals' ends.

    Each is 1 - E(U | left < U ≤ right) for a unit exponential U.
    """
    return 1 / special.exprel(right - left) - left


def _deviance(left: Array, right: Array) -> Array:
    """Return deviance residuals from the cumulative hazards at the intervals' ends.

    Each is the signed root of twice the gain in a row's log-likelihood when its hazard is scaled by
    the factor that suits it best.
    """
    with np.errstate(all="ignore"):
        width = right - left

        def log_probability(scale: Array | float) -> Array:
            """Return the log of the interval's probability over its width, or of the density."""
            return np.log(scale * special.exprel(-scale * width)) - scale * left

        best = np.where(width > 0, np.log1p(width / left) / width, 1 / left)
        one_sided = np.where(np.isinf(right), left, -np.log(-np.expm1(-right)))
        gain = np.where(
            (left == 0) | np.isinf(right),
            one_sided,
            log_probability(best) - log_probability(1.0),
        )
        return np.sign(_martingale(left, right)) * np.sqrt(2 * np.maximum(gain, 0))


def _probability(left: Array, right: Array) -> Array:
    """Return probability-scale residuals, F(left) + F(right) - 1, from cumulative hazards."""
    return 1 - np.exp(-left) - np.exp(-right)


KINDS = {"martingale": _martingale, "deviance": _deviance, "probability": _probability}


def residuals(fitted: Fitted, kind: str) -> pd.Series | pd.DataFrame:
    """Return the residuals of this kind for each row and event."""
    return _by_row(fitted, KINDS[kind](*interval_hazards(fitted, fitted.estimate.point)), kind)


@np.errstate(all="ignore")
def with_moments(fitted: Fitted, kind: str) -> tuple[Array, Array, Array]:
    """The residuals, and for each an estimate of its mean and its variance under the model.

    A status has two outcomes, so both are exact. An interval's other outcomes depend on visits
    that were not recorded. There the martingale and probability residuals still have a mean of 0.
    For the deviance, visits are borrowed from the ends of other rows.
    """
    left, right = interval_hazards(fitted, fitted.estimate.point)
    values = KINDS[kind](left, right)
    sample = fitted.data.sample
    if has_statuses(fitted):
        reached = np.where(sample.failed, right, left)
        alive = np.exp(-reached)
        ends = np.full_like(reached, np.inf)
        failed = KINDS[kind](0 * reached, reached)
        survived = KINDS[kind](reached, ends)
        mean = np.nan_to_num((1 - alive) * failed) + np.nan_to_num(alive * survived)
        return values, mean, np.nan_to_num(alive * (1 - alive) * (failed - survived) ** 2)
    mean = _mean_deviance(fitted)[:, None] if kind == "deviance" else np.zeros_like(values)
    return values, mean, (values - mean) ** 2


def _mean_deviance(fitted: Fitted, draws: int = 200) -> Array:
    """Each row's mean deviance residual, by the ratio of its chance of each interval to the mean.

    If visits are alike for all rows, the intervals of the sample are draws from the rows' mean
    distribution. Weighting them by P(interval | row) / mean P(interval) gives one row's.
    """
    sample = fitted.data.sample
    inner = fitted.estimate.point
    few = np.random.default_rng(0).permutation(len(sample))[: max(2_000_000 // len(sample), draws)]
    ends = _ends(fitted, 0)[few].T
    given = sample.entry
    curves = row_curves(
        fitted, sample, np.zeros((1, 1)), given=None if given is None else given[:, None]
    )
    left, right = (
        np.where(
            np.isfinite(end),
            curves.at(np.where(np.isfinite(end), end, 0)[None]).values(inner),
            end.clip(0),
        )
        for end in ends
    )
    chance = np.exp(-left) - np.exp(-right)
    exact = ends[0] == ends[1]
    if exact.any():
        density = replace(curves, times=ends[0][None, exact], hazard=True).values(inner)
        chance[:, exact] = density * np.exp(-left[:, exact])
    weights = np.nan_to_num(sample.weights[few] * chance / (sample.weights @ chance))
    values = np.nan_to_num(_deviance(left, right), posinf=0, neginf=0)
    return np.nan_to_num((weights * values).sum(axis=1) / weights.sum(axis=1))


def dfbeta(fitted: Fitted) -> pd.DataFrame:
    """Approximate each unit's influence on the estimates, as its score times the covariance.

    The baseline's coefficients are left out.
    """
    family, fit = fitted.family, fitted.estimate
    covariance = constrained_covariance(fitted.problem, fit)
    with np.errstate(all="ignore"):
        sample = fitted.data.sample
        scores = np.where(covariance.any(axis=0), fitted.prepared.likelihood.scores(fit.point), 0)
        if sample.sampling is not None:
            scores *= sample.sampling[:, None]
        scores = fitted.data.by_given(sample.by_unit(scores))
        change = scores @ covariance @ family.scaling.outward_jacobian(fit.inner).T
    count = np.append(family.table.coefs[0], family.table.size)[0]
    change = np.where(np.isnan(fit.covariance.diagonal()), np.nan, change)
    return pd.DataFrame(change[:, :count], fitted.data.unit_labels, fitted.names[:count])


def frailties(fitted: Fitted) -> pd.Series:
    """Return each unit's posterior mean frailty. A fit without a frailty is refused."""
    fitted.family.component(Frailty)
    means = fitted.prepared.likelihood.frailties(fitted.estimate.point)
    return pd.Series(fitted.data.sample.of_units(means), fitted.data.unit_labels, name="frailty")
