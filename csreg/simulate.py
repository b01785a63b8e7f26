"""Seeded generators for each model, with the published designs where there are any.

Each returns a DataFrame whose ``attrs["simulated"]`` is True, so that summaries and plots say so.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal

import numpy as np
import pandas as pd
from scipy import optimize, special

from csreg._common import Array, check_count, choose
from csreg._types import Seed

__all__ = [
    "additive_hazards",
    "bivariate_frailty",
    "grouped_frailty",
    "instantaneous_failure",
    "lethal_tumour",
    "odds_rate",
    "tumours_with_death",
]

_QUANTILES = (np.arange(400) + 0.5) / 400  # for the expectations that tune a design


def _simulated_frame(**columns: Array) -> pd.DataFrame:
    """Return the columns as a DataFrame marked as simulated, with truth values as 0 and 1."""
    frame = pd.DataFrame({k: v.astype(int) if v.dtype == bool else v for k, v in columns.items()})
    frame.attrs["simulated"] = True
    return frame


def _check_range(name: str, value: float, low: float, high: float = np.inf) -> None:
    if not low <= value < high:
        raise ValueError(f"{name} must be from {low:g} up to {high:g}, not {value!r}.")


def _frailty_quantiles(kind: str, variance: float, u: Array) -> Array:
    """Quantiles of a gamma or lognormal frailty with mean 1."""
    choose("frailty", kind, ("gamma", "lognormal"))
    _check_range("variance", variance, 0)
    if not variance:
        return np.ones_like(u)
    if kind == "gamma":
        return variance * special.gammaincinv(1 / variance, u)
    log_variance = np.log1p(variance)
    return np.exp(np.sqrt(log_variance) * special.ndtri(u) - log_variance / 2)


def _solve_for_share(
    name: str, target: float, share: Callable[[float], float], low: float, high: float
) -> float:
    """Return the value between `low` and `high` at which `share(value)` equals `target`.

    A target that cannot be reached is refused as a wrong value of the argument `name`.
    """
    ends = sorted([share(low), share(high)])
    _check_range(name, target, *ends)
    return optimize.brentq(lambda value: share(value) - target, low, high)


def _truncated_exponential(rate: float, u: Array) -> Array:
    """Quantiles of the density proportional to exp(-rate t) on [0, 2]."""
    return -np.log1p(u * np.expm1(-2 * rate)) / rate if rate else 2 * u


@lru_cache
def _visit_rate(
    left_censored: float, beta: tuple[float, ...], variance: float, frailty: str
) -> float:
    """Return the rate of the visit time that gives this expected share of failures found.

    The expectation over the covariates, the frailty and the visit time is a mean over evenly spaced
    quantiles of each.
    """
    risk = np.exp(np.add.outer([0, beta[0]], beta[1] * _QUANTILES[10::20]))
    hazards = np.outer(risk, _frailty_quantiles(frailty, variance, _QUANTILES[2::5])).ravel()

    def share(rate: float) -> float:
        return -np.expm1(-np.outer(hazards, _truncated_exponential(rate, _QUANTILES[2::5]))).mean()

    return _solve_for_share("left_censored", left_censored, share, -20.0, 1000.0)


def bivariate_frailty(
    n: int,
    seed: Seed = None,
    *,
    beta: Sequence[float] = (1.0, 0.6),
    variance: float = 0.5,
    frailty: Literal["gamma", "lognormal"] = "gamma",
    left_censored: float = 0.5,
) -> pd.DataFrame:
    """Two events with cumulative hazard ``b t exp(z'β)``, seen at one time in [0, 2].

    Parameters
    ----------
    n : int
        The number of subjects.
    seed : int or Generator, optional
        The source of randomness.
    beta : (float, float)
        The effects of `z1`, which is 0 or 1, and `z2`, which is uniform on (0, 1).
    variance : float
        That of the frailty b, whose mean is 1.
    frailty : {"gamma", "lognormal"}
        Its distribution.
    left_censored : float
        The expected share of events that have happened. It sets the rate of the exponential time.

    Returns
    -------
    DataFrame
        Simulated columns `c`, `d1`, `d2`, `z1` and `z2`.
    """
    rng = np.random.default_rng(seed)
    n = check_count("n", n, 1)
    z1, z2 = rng.integers(2, size=n), rng.random(n)
    hazard = _frailty_quantiles(frailty, variance, rng.random(n)) * np.exp(
        np.c_[z1, z2] @ np.asarray(beta)
    )
    rate = _visit_rate(left_censored, tuple(beta), variance, frailty)
    c = _truncated_exponential(rate, rng.random(n))
    d1, d2 = rng.exponential(size=(2, n)) <= hazard * c
    return _simulated_frame(c=c, d1=d1, d2=d2, z1=z1, z2=z2)


def odds_rate(
    n: int,
    seed: Seed = None,
    *,
    r: float = 0.0,
    beta: Sequence[float] = (0.2, 0.2),
    gamma: Sequence[float] = (0.2, 0.2),
    variance: float = 0.4,
    frailty: Literal["gamma", "lognormal"] = "gamma",
    baseline: Literal["quadratic", "log"] = "quadratic",
    sacrifice: float = 6.0,
) -> pd.DataFrame:
    """An odds-rate event, seen at a death with cumulative hazard ``0.05 t² b exp(x'γ)``.

    Parameters
    ----------
    n, seed, variance, frailty
        As for `bivariate_frailty`.
    r : float
        0 for proportional hazards, 1 for proportional odds.
    beta, gamma : (float, float)
        The effects on the event and on death of `x1`, which is 0 or 1, and `x2`, which is uniform.
    baseline : {"quadratic", "log"}
        The event's Λ: ``0.05 t²`` or ``0.5 log(1 + t)``.
    sacrifice : float
        When the survivors are examined.

    Returns
    -------
    DataFrame
        Simulated columns `c`, `d`, `died`, `x1` and `x2`.
    """
    rng = np.random.default_rng(seed)
    n = check_count("n", n, 1)
    choose("baseline", baseline, ("quadratic", "log"))
    _check_range("r", r, 0)
    _check_range("sacrifice", sacrifice, 0)
    x1, x2 = rng.integers(2, size=n), rng.random(n)
    b = _frailty_quantiles(frailty, variance, rng.random(n))
    x = np.c_[x1, x2]
    with np.errstate(divide="ignore"):
        death = np.sqrt(rng.exponential(size=n) / (0.05 * b * np.exp(x @ np.asarray(gamma))))
    c = np.minimum(death, sacrifice)
    baseline_cumhaz = 0.05 * c**2 if baseline == "quadratic" else 0.5 * np.log1p(c)
    cumhaz = baseline_cumhaz * b * np.exp(x @ np.asarray(beta))
    minus_log_survival = np.log1p(r * cumhaz) / r if r else cumhaz
    d = rng.exponential(size=n) <= minus_log_survival
    return _simulated_frame(c=c, d=d, died=death <= sacrifice, x1=x1, x2=x2)


def _additive_frailty(kind: str, variance: float, u: Array) -> Array:
    """Return the quantiles at `u` of a frailty with mean 0 for the additive hazards model.

    The truncated normal is confined to (-1, 1), and `variance` is that before the truncation.
    """
    choose("frailty", kind, ("truncated normal", "normal", "uniform"))
    _check_range("variance", variance, 0)
    if kind == "uniform" or not variance:
        return np.sqrt(3 * variance) * (2 * u - 1)
    tail = special.ndtr(-1 / np.sqrt(variance)) if kind == "truncated normal" else 0.0
    return np.sqrt(variance) * special.ndtri(tail + u * (1 - 2 * tail))


def additive_hazards(
    n: int,
    seed: Seed = None,
    *,
    beta: float = 0.2,
    gamma: float = 0.2,
    variance: float = 0.1,
    frailty: Literal["truncated normal", "normal", "uniform"] = "truncated normal",
    censored: float = 0.2,
) -> pd.DataFrame:
    """An event of hazard ``1 + β z + b``, seen at a death of hazard ``exp(γ z + b)``.

    Fit it with ``time_scale=1``.

    Parameters
    ----------
    n, seed
        As for `bivariate_frailty`.
    beta, gamma : float
        The effects of `z`, which is 0 or 1.
    variance : float
        That of b, before any truncation. Li et al.'s uniform frailty has 1/12.
    frailty : {"truncated normal", "normal", "uniform"}
        The truncation is to (-1, 1). Otherwise a negative cumulative hazard is floored at 0.
    censored : float
        The expected share that is sacrificed, all at one time.

    Returns
    -------
    DataFrame
        Simulated columns `c`, `d`, `died` and `z`.
    """
    rng = np.random.default_rng(seed)
    n = check_count("n", n, 1)
    rates = np.exp(np.add.outer([0, gamma], _additive_frailty(frailty, variance, _QUANTILES)))
    end = _solve_for_share(
        "censored", censored, lambda time: np.exp(-rates * time).mean(), 0.0, 1e9
    )
    z = rng.integers(2, size=n)
    b = _additive_frailty(frailty, variance, rng.random(n))
    death = rng.exponential(size=n) / np.exp(gamma * z + b)
    c = np.minimum(death, end)
    return _simulated_frame(
        c=c, d=rng.exponential(size=n) <= (1 + beta * z + b) * c, died=death <= end, z=z
    )


def _censor_by_visits(time: Array, visits: str, rng: np.random.Generator) -> tuple[Array, Array]:
    """Draw visits, and return each subject's last visit before failure and first one after it.

    A failure at time zero gives (0, 0), and one after the last visit has an infinite right end.
    """
    n = len(time)
    visit_counts = 1 + rng.poisson(3, n) if visits == "repeated" else np.ones(n, dtype=int)
    left = np.zeros(n)
    right = np.where(time == 0, 0, np.inf)
    visit_time = np.zeros(n)
    for k in range(visit_counts.max()):
        if visits == "uniform":
            visit_time = visit_time + rng.integers(1, 18, n)
        elif visits == "repeated":
            visit_time = visit_time + rng.exponential(2.5, n)
        else:
            visit_time = visit_time + rng.exponential(10, n)
        attends = (k < visit_counts) & np.isinf(right)
        left = np.where(attends & (visit_time < time), visit_time, left)
        right = np.where(attends & (visit_time >= time), visit_time, right)
    return left, right


def instantaneous_failure(
    n: int,
    seed: Seed = None,
    *,
    beta: Sequence[float] = (0.5, -0.5),
    p: float = 0.3,
    baseline: Literal["log", "linear"] = "log",
    visits: Literal["exponential", "uniform", "repeated"] = "exponential",
) -> pd.DataFrame:
    """Intervals with ``-log S = (α + Λ(t)) exp(x'β)``. With ``p=0`` nobody fails at time zero.

    Parameters
    ----------
    n, seed
        As for `bivariate_frailty`.
    beta : (float, float)
        The effects of `x1`, which is standard normal, and `x2`, which is 0 or 1.
    p : float
        The probability of failure at time zero for x = 0, which is ``1 - exp(-α)``.
    baseline : {"log", "linear"}
        Λ is ``log(1 + t) / log(11)`` or ``0.1 t``.
    visits : {"exponential", "uniform", "repeated"}
        One visit at an exponential time of mean 10; one in a week from 1 to 17; or one more than
        a Poisson number of mean 3, after exponential gaps of mean 2.5.

    Returns
    -------
    DataFrame
        Simulated columns `left`, `right`, `x1` and `x2`.
    """
    rng = np.random.default_rng(seed)
    n = check_count("n", n, 1)
    choose("baseline", baseline, ("log", "linear"))
    choose("visits", visits, ("exponential", "uniform", "repeated"))
    _check_range("p", p, 0, 1)
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    risk = np.exp(np.c_[x1, x2] @ np.asarray(beta))
    # At the failure time, (α + Λ) exp(x'β) is a unit exponential variable, and α = -log(1 - p).
    cumhaz = np.maximum(rng.exponential(size=n) / risk + np.log1p(-p), 0)
    with np.errstate(over="ignore"):
        time = np.expm1(cumhaz * np.log(11)) if baseline == "log" else 10 * cumhaz
    left, right = _censor_by_visits(time, visits, rng)
    return _simulated_frame(left=left, right=right, x1=x1, x2=x2)


def grouped_frailty(
    groups: int,
    seed: Seed = None,
    *,
    size: float = 4.0,
    beta: Sequence[float] = (0.5, -0.5),
    variance: float = 1.0,
    frailty: Literal["gamma", "lognormal"] = "gamma",
    r: float = 0.0,
) -> pd.DataFrame:
    """Rows in groups, with ``-log S = G_r(b (t / 5)^1.5 exp(x'β))``, each seen at four visits.

    The gaps between a row's visits are uniform on (0.5, 3.5).

    Parameters
    ----------
    groups : int
        The number of groups.
    seed, variance, frailty
        As for `bivariate_frailty`.
    size : float
        The mean number of rows in a group, which is one more than a Poisson number.
    beta : (float, float)
        The effects of `x1`, which is standard normal, and `x2`, which is 0 or 1 for a whole group.
    r : float
        0 for proportional hazards, 1 for proportional odds.

    Returns
    -------
    DataFrame
        Simulated columns `left`, `right`, `x1`, `x2` and `group`.
    """
    rng = np.random.default_rng(seed)
    count = check_count("groups", groups, 1)
    _check_range("size", size, 1)
    _check_range("r", r, 0)
    group = np.repeat(np.arange(count), 1 + rng.poisson(size - 1, count))
    x1, x2 = rng.standard_normal(len(group)), rng.integers(2, size=count)[group]
    b = _frailty_quantiles(frailty, variance, rng.random(count))[group]
    risk = b * np.exp(np.c_[x1, x2] @ np.asarray(beta))
    visits = rng.uniform(0.5, 3.5, (4, len(group))).cumsum(axis=0)
    # A row fails when G_r of its cumulative hazard passes a unit exponential variable.
    threshold = rng.exponential(size=len(group))
    cumhaz_at_failure = np.expm1(r * threshold) / r if r else threshold
    failed = risk * (visits / 5) ** 1.5 >= cumhaz_at_failure
    left = np.where(failed, 0, visits).max(axis=0)
    right = np.where(failed, visits, np.inf).min(axis=0)
    return _simulated_frame(left=left, right=right, x1=x1, x2=x2, group=group)


def tumours_with_death(
    n: int,
    seed: Seed = None,
    *,
    events: int = 2,
    beta: Sequence[float] = (0.5, -0.5),
    gamma: Sequence[float] = (0.3, 0.3),
    variance: float = 0.8,
    frailty: Literal["gamma", "lognormal"] = "gamma",
    sacrifice: float = 2.0,
) -> pd.DataFrame:
    """Events of cumulative hazard ``0.6 b t exp(x'β)``, seen at a death of ``0.4 b t² exp(x'γ)``.

    Parameters
    ----------
    n, seed, variance, frailty
        As for `bivariate_frailty`.
    events : int
        The number of tumours.
    beta, gamma : (float, float)
        The effects on the tumours and on death of `x1`, which is standard normal, and `x2`, which
        is 0 or 1.
    sacrifice : float
        When the survivors are examined.

    Returns
    -------
    DataFrame
        Simulated columns `c`, `d1`, `d2` and so on, `died`, `x1` and `x2`.
    """
    rng = np.random.default_rng(seed)
    n = check_count("n", n, 1)
    _check_range("sacrifice", sacrifice, 0)
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    b = _frailty_quantiles(frailty, variance, rng.random(n))
    x = np.c_[x1, x2]
    with np.errstate(divide="ignore"):
        death = np.sqrt(rng.exponential(size=n) / (0.4 * b * np.exp(x @ np.asarray(gamma))))
    c = np.minimum(death, sacrifice)
    cumhaz = 0.6 * b * c * np.exp(x @ np.asarray(beta))
    found = rng.exponential(size=(check_count("events", events, 1), n)) < cumhaz
    statuses = {f"d{j}": status for j, status in enumerate(found, 1)}
    return _simulated_frame(c=c, **statuses, died=death <= sacrifice, x1=x1, x2=x2)


def lethal_tumour(
    n: int,
    seed: Seed = None,
    *,
    beta: float = 0.0,
    gamma: float = 1.0,
    survival_days: float = 60.0,
    sacrifice: float = 730.0,
    interim: Sequence[float] = (),
    interim_share: float = 0.3,
) -> pd.DataFrame:
    """A bioassay with a tumour that kills, and by default a dose that is only toxic.

    The tumour's onset has the cumulative hazard ``(t / 900)³ exp(β dose)``, and death from other
    causes has ``(t / 850)⁴ exp(γ dose)``. A tumour adds ``1 / survival_days`` to the hazard of
    death. There is no frailty.

    Parameters
    ----------
    n, seed
        As for `bivariate_frailty`.
    beta, gamma : float
        The effects of `dose` on the onset and on death from other causes.
    survival_days : float
        The mean time that a tumour takes to kill. With ``np.inf`` it is harmless.
    sacrifice : float
        The day on which the survivors are examined.
    interim : sequence of float
        The days of earlier sacrifices, such as ``(365, 550)``.
    interim_share : float
        The chance that an animal is allotted to one of those days, which are equally likely.

    Returns
    -------
    DataFrame
        Simulated columns `day` (a death is rounded up to a whole day), `tumor`, `died` and `dose`,
        which is 0 and 1 in turn.
    """
    rng = np.random.default_rng(seed)
    n = check_count("n", n, 1)
    _check_range("sacrifice", sacrifice, 1)
    if not survival_days > 0:
        raise ValueError(f"survival_days must be above 0, not {survival_days!r}.")
    if not 0 <= interim_share <= 1:
        raise ValueError(f"interim_share must be from 0 to 1, not {interim_share!r}.")
    for day in interim:
        _check_range("Each day of interim", day, 1, sacrifice)
    dose = np.arange(n) % 2
    onset = 900 * (rng.exponential(size=n) / np.exp(beta * dose)) ** (1 / 3)
    other_death = 850 * (rng.exponential(size=n) / np.exp(gamma * dose)) ** (1 / 4)
    death = np.minimum(other_death, onset + survival_days * rng.exponential(size=n))
    planned = np.full(n, float(sacrifice))
    if len(interim):
        planned = np.where(rng.random(n) < interim_share, rng.choice(interim, n), planned)
    return _simulated_frame(
        day=np.minimum(np.ceil(death), planned),
        tumor=onset <= np.minimum(death, planned),
        died=death <= planned,
        dose=dose,
    )
