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
    "odds_rate",
    "tumours_with_death",
]

_QUANTILES = (np.arange(400) + 0.5) / 400  # for the expectations that tune a design


def _frame(**columns: Array) -> pd.DataFrame:
    frame = pd.DataFrame({k: v.astype(int) if v.dtype == bool else v for k, v in columns.items()})
    frame.attrs["simulated"] = True
    return frame


def _check(name: str, value: float, low: float, high: float = np.inf) -> None:
    if not low <= value < high:
        raise ValueError(f"{name} must be from {low:g} up to {high:g}, not {value!r}.")


def _frailty(kind: str, variance: float, u: Array) -> Array:
    """Quantiles of a gamma or lognormal frailty with mean 1."""
    choose("frailty", kind, ("gamma", "lognormal"))
    _check("variance", variance, 0)
    if not variance:
        return np.ones_like(u)
    if kind == "gamma":
        return variance * special.gammaincinv(1 / variance, u)
    spread = np.log1p(variance)
    return np.exp(np.sqrt(spread) * special.ndtri(u) - spread / 2)


def _tune(
    name: str, target: float, share: Callable[[float], float], low: float, high: float
) -> float:
    ends = sorted([share(low), share(high)])
    _check(name, target, *ends)
    return optimize.brentq(lambda value: share(value) - target, low, high)


def _truncated_exponential(rate: float, u: Array) -> Array:
    """Quantiles of the density proportional to exp(-rate t) on [0, 2]."""
    return -np.log1p(u * np.expm1(-2 * rate)) / rate if rate else 2 * u


@lru_cache
def _visit_rate(
    left_censored: float, beta: tuple[float, ...], variance: float, frailty: str
) -> float:
    risk = np.exp(np.add.outer([0, beta[0]], beta[1] * _QUANTILES[10::20]))
    hazards = np.outer(risk, _frailty(frailty, variance, _QUANTILES[2::5])).ravel()

    def share(rate: float) -> float:
        return -np.expm1(-np.outer(hazards, _truncated_exponential(rate, _QUANTILES[2::5]))).mean()

    return _tune("left_censored", left_censored, share, -20.0, 1000.0)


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
    rng, n = np.random.default_rng(seed), check_count("n", n, 1)
    z1, z2 = rng.integers(2, size=n), rng.random(n)
    hazard = _frailty(frailty, variance, rng.random(n)) * np.exp(np.c_[z1, z2] @ np.asarray(beta))
    c = _truncated_exponential(
        _visit_rate(left_censored, tuple(beta), variance, frailty), rng.random(n)
    )
    d1, d2 = rng.exponential(size=(2, n)) <= hazard * c
    return _frame(c=c, d1=d1, d2=d2, z1=z1, z2=z2)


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
    rng, n = np.random.default_rng(seed), check_count("n", n, 1)
    choose("baseline", baseline, ("quadratic", "log"))
    _check("r", r, 0)
    _check("sacrifice", sacrifice, 0)
    x1, x2 = rng.integers(2, size=n), rng.random(n)
    b, x = _frailty(frailty, variance, rng.random(n)), np.c_[x1, x2]
    with np.errstate(divide="ignore"):
        death = np.sqrt(rng.exponential(size=n) / (0.05 * b * np.exp(x @ np.asarray(gamma))))
    c = np.minimum(death, sacrifice)
    hazard = (
        (0.05 * c**2 if baseline == "quadratic" else 0.5 * np.log1p(c))
        * b
        * np.exp(x @ np.asarray(beta))
    )
    d = rng.exponential(size=n) <= (np.log1p(r * hazard) / r if r else hazard)
    return _frame(c=c, d=d, died=death <= sacrifice, x1=x1, x2=x2)


def _additive_frailty(kind: str, variance: float, u: Array) -> Array:
    choose("frailty", kind, ("truncated normal", "normal", "uniform"))
    _check("variance", variance, 0)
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
    rng, n = np.random.default_rng(seed), check_count("n", n, 1)
    rates = np.exp(np.add.outer([0, gamma], _additive_frailty(frailty, variance, _QUANTILES)))
    end = _tune("censored", censored, lambda time: np.exp(-rates * time).mean(), 0.0, 1e9)
    z, b = rng.integers(2, size=n), _additive_frailty(frailty, variance, rng.random(n))
    death = rng.exponential(size=n) / np.exp(gamma * z + b)
    c = np.minimum(death, end)
    return _frame(c=c, d=rng.exponential(size=n) <= (1 + beta * z + b) * c, died=death <= end, z=z)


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
    rng, n = np.random.default_rng(seed), check_count("n", n, 1)
    choose("baseline", baseline, ("log", "linear"))
    choose("visits", visits, ("exponential", "uniform", "repeated"))
    _check("p", p, 0, 1)
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    level = np.maximum(
        rng.exponential(size=n) / np.exp(np.c_[x1, x2] @ np.asarray(beta)) + np.log1p(-p), 0
    )
    with np.errstate(over="ignore"):
        time = np.expm1(level * np.log(11)) if baseline == "log" else 10 * level
    counts = 1 + rng.poisson(3, n) if visits == "repeated" else np.ones(n, dtype=int)
    left, right, seen = np.zeros(n), np.where(time == 0, 0, np.inf), np.zeros(n)
    for k in range(counts.max()):
        gap = (
            rng.integers(1, 18, n)
            if visits == "uniform"
            else rng.exponential(2.5 if visits == "repeated" else 10, n)
        )
        seen, waiting = seen + gap, (k < counts) & np.isinf(right)
        left = np.where(waiting & (seen < time), seen, left)
        right = np.where(waiting & (seen >= time), seen, right)
    return _frame(left=left, right=right, x1=x1, x2=x2)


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
    rng, count = np.random.default_rng(seed), check_count("groups", groups, 1)
    _check("size", size, 1)
    _check("r", r, 0)
    group = np.repeat(np.arange(count), 1 + rng.poisson(size - 1, count))
    x1, x2 = rng.standard_normal(len(group)), rng.integers(2, size=count)[group]
    risk = _frailty(frailty, variance, rng.random(count))[group] * np.exp(
        np.c_[x1, x2] @ np.asarray(beta)
    )
    visits, level = (
        rng.uniform(0.5, 3.5, (4, len(group))).cumsum(axis=0),
        rng.exponential(size=len(group)),
    )
    failed = risk * (visits / 5) ** 1.5 >= (np.expm1(r * level) / r if r else level)
    left, right = (
        np.where(failed, 0, visits).max(axis=0),
        np.where(failed, visits, np.inf).min(axis=0),
    )
    return _frame(left=left, right=right, x1=x1, x2=x2, group=group)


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
        The effects on them and on death of `x1`, which is standard normal, and `x2`, which is 0 or
        1.
    sacrifice : float
        When the survivors are examined.

    Returns
    -------
    DataFrame
        Simulated columns `c`, `d1`, `d2` and so on, `died`, `x1` and `x2`.
    """
    rng, n = np.random.default_rng(seed), check_count("n", n, 1)
    _check("sacrifice", sacrifice, 0)
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    b, x = _frailty(frailty, variance, rng.random(n)), np.c_[x1, x2]
    with np.errstate(divide="ignore"):
        death = np.sqrt(rng.exponential(size=n) / (0.4 * b * np.exp(x @ np.asarray(gamma))))
    c = np.minimum(death, sacrifice)
    found = rng.exponential(size=(check_count("events", events, 1), n)) < 0.6 * b * c * np.exp(
        x @ np.asarray(beta)
    )
    statuses = {f"d{j}": status for j, status in enumerate(found, 1)}
    return _frame(c=c, **statuses, died=death <= sacrifice, x1=x1, x2=x2)
