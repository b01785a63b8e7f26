"""Draw new responses from a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.likelihoods.breslow import InformativeFamily
from csreg.results.prediction import Predictions
from csreg.sample import Sample

_SMALL_JUMP = 0.005  # below this, h and 1 - exp(-h) agree to 0.25% at the mean covariates


def _single_visits(sample: Sample, rng: np.random.Generator) -> Array:
    """Each subject's visit, borrowed within the stratum if a failure at time zero has hidden it."""
    assert sample.time is not None
    visits, hidden = sample.time.copy(), sample.right[:, 0] == 0
    for stratum in np.unique(sample.strata[hidden]):
        own = sample.strata == stratum
        seen = sample.time[own & ~hidden if (own & ~hidden).any() else ~hidden]
        visits[own & hidden] = rng.choice(seen, (own & hidden).sum())
    return visits


class Simulation(Predictions):
    def simulate(self, seed: Any = None, visits: Any = None, censor_at: Any = None) -> pd.DataFrame:
        """Draw a new response for each subject of the fit.

        Parameters
        ----------
        seed : int or Generator, optional
            The source of randomness.
        visits : array_like, optional
            For interval responses: the times at which everyone is seen, or a row of times for each
            row of the fit, with NaN for no visit. Current status data keep their observed times,
            except that a failure at time zero has time 0. A row that was such a failure has no
            visit of its own, and takes that of a random other subject of its stratum.
        censor_at : float or array_like, optional
            For the informative models: when those still alive are sacrificed. Deaths are drawn
            from `obs_cumhaz`. The default is the largest time.

        Returns
        -------
        DataFrame
            The response's columns, under the labels of the rows used. A row with `freq_weights`
            is repeated that many times. The informative models always have a third column, `died`.
        """
        family, data, rng = self._family, self._data, np.random.default_rng(seed)
        counts = data.sample.weights
        if (counts != np.round(counts)).any():
            raise ValueError(
                "simulate draws one response a subject, so freq_weights must be whole numbers."
            )
        if censor_at is not None and not family.informative:
            raise ValueError("censor_at is for the models with informative deaths. Leave it out.")
        if visits is not None and data.sample.time is not None and not data.as_status:
            raise ValueError("Current status data keep their observation times. Leave visits= out.")
        origin = np.repeat(np.arange(len(counts)), counts.astype(int))
        sample = data.sample.take(origin)
        frailty = (
            family.draw_frailty(family.variance(self._fit.theta), len(sample), rng)
            if family.frailty
            else None
        )
        names, times = list(data.response), sample.time
        died: list[Array] = []
        if isinstance(family, InformativeFamily):
            times, *died = self._draw_deaths(
                family, sample, frailty, self._ends(censor_at)[origin], rng
            )
            names = [*names, "died"][:3]
        if times is None or visits is not None:
            columns = self._draw_intervals(sample, self._visits(visits)[origin], rng)
            names = ["left", "right"] if data.as_status else names
        elif family.mass:  # a status is an interval from one visit, and from time zero
            left, right = self._draw_intervals(sample, _single_visits(sample, rng)[:, None], rng)
            failed = np.isfinite(right)
            columns = [np.where(failed, right, left), failed.astype(int)]
        else:
            statuses = [
                self._draw_failed(sample, times[:, None], event, frailty, rng)[:, 0]
                for event in data.events
            ]
            statuses = [
                s.astype(int) if known.all() else np.where(known, s, np.nan)
                for s, known in zip(statuses, sample.known.T)
            ]
            columns = [times, *statuses, *died]
        frame = pd.DataFrame(dict(enumerate(columns)), data.labels[origin]).set_axis(names, axis=1)
        frame.attrs["simulated"] = True
        return frame

    def _check_range(self, name: str, times: Array) -> None:
        baseline = self._family.baseline
        if (times < 0).any() or np.isinf(times).any():
            raise ValueError(f"{name} must be finite times from 0 up.")
        if not baseline.extrapolates and (times > baseline.upper).any():
            raise ValueError(
                f"{name} goes past the spline's upper bound of {baseline.upper:g}, where the fit "
                "says nothing. Use earlier times, or a parametric baseline."
            )

    def _ends(self, censor_at: Any) -> Array:
        times = self._data.sample.time
        assert times is not None
        ends = np.asarray(times.max() if censor_at is None else censor_at, dtype=float)
        if ends.shape not in ((), times.shape) or not ((ends > 0) & (ends <= times.max())).all():
            raise ValueError(
                "censor_at must be one positive time, or one for each row, and not past the "
                f"largest time, {times.max():g}, after which the fit says nothing about deaths."
            )
        return np.broadcast_to(ends, times.shape)

    def _visits(self, visits: Any) -> Array:
        if visits is None:
            raise ValueError(
                "Intervals depend on when subjects are seen. Give visits=, such as [6, 12, 18]."
            )
        times, count = np.array(visits, dtype=float, ndmin=2), len(self._data.sample)
        if times.ndim != 2 or len(times) not in (1, count) or not times.size:
            raise ValueError(f"visits must be a list of times, or {count} rows of them.")
        self._check_range("visits", times)
        return np.broadcast_to(times, (count, times.shape[1]))

    def _draw_failed(
        self, sample: Sample, times: Array, event: str, frailty: Any, rng: np.random.Generator
    ) -> Array:
        """Whether one event time, drawn for each row, is at or before each of its times."""
        predictor = self._predictor(event, frailty, len(sample))
        threshold = rng.exponential(size=(len(sample), 1))
        if sample.entry is not None:
            threshold += predictor.values(sample, sample.entry[:, None])
        return predictor.values(sample, times) >= threshold

    def _draw_intervals(
        self, sample: Sample, visits: Array, rng: np.random.Generator
    ) -> list[Array]:
        """Everyone is also seen at time zero, or at entry."""
        start = np.zeros(len(sample)) if sample.entry is None else sample.entry
        times = np.column_stack([start, np.fmax(visits, start[:, None])])
        failed = self._draw_failed(sample, times, self._data.events[0], None, rng)
        return [np.where(failed, 0, times).max(axis=1), np.where(failed, times, np.inf).min(axis=1)]

    def _draw_deaths(
        self,
        family: InformativeFamily,
        sample: Sample,
        frailty: Any,
        ends: Array,
        rng: np.random.Generator,
    ) -> tuple[Array, Array]:
        theta, log_jumps = np.split(self._fit.point, [len(self.params)])
        risk = np.exp(theta[family.positions.gamma] @ family.standardised(sample.exog))
        if frailty is not None:
            risk *= family.death_multiplier(frailty)
        fitted, times = self._data.sample, self.model._facts.death_times
        assert fitted.time is not None and fitted.died is not None
        dead = fitted.died == 1
        tied = np.bincount(np.searchsorted(times, fitted.time[dead]), fitted.weights[dead]) > 1
        with np.errstate(divide="ignore", over="ignore"):
            # Breslow's likelihood fits h = risk · jump as the share of those at risk who die. At
            # a large jump of tied deaths, a chance of 1 - exp(-h) would give too few of them.
            jumps = np.exp(log_jumps)
            large = tied & (jumps > _SMALL_JUMP)
            steps = np.searchsorted(
                np.cumsum(np.where(large, 0, jumps)), rng.exponential(size=len(risk)) / risk
            )
            for step in np.flatnonzero(large):
                steps[(steps > step) & (rng.random(len(risk)) < risk * jumps[step])] = step
        deaths = np.r_[times, np.inf][steps]
        return np.minimum(deaths, ends), (deaths <= ends).astype(int)
