"""Predicted curves, quantiles and population averages."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose, warn
from csreg.inference.linear_algebra import quadratic_forms
from csreg.inputs.columns import Column, as_frame, listing
from csreg.inputs.expressions import Scope
from csreg.likelihoods.curves import Curves
from csreg.results.bands import (
    COLUMNS,
    PredictionResults,
    Predictor,
    long_index,
    on_scale,
    unknown_directions,
)
from csreg.results.base import Unavailable, critical_value
from csreg.results.intervals import Intervals
from csreg.results.quantiles import quantiles
from csreg.sample import Covariates

_WHICH = ("survival", "cdf", "cumhaz", "hazard", "linear")


def _warn_if_unknown(unknown: Array, bands: bool = True) -> None:
    if unknown.any():
        warn(
            "Some predictions depend on a baseline coefficient that is infinite or not identified, "
            f"so {'their bands are NaN' if bands else 'the data do not determine them'}. Use other "
            "times, fewer knots or smoothing."
        )


class Predictions(Intervals):
    def _events(self, event: Any) -> list[int]:
        events = self._data.events
        if event is None:
            return list(range(len(events)))
        wanted = [event] if isinstance(event, str) or np.ndim(event) == 0 else list(event)
        if not wanted or len(set(wanted)) < len(wanted) or not set(wanted) <= set(events):
            raise ValueError(
                f"event must name one or more of {listing(events, 30)}, not {event!r}."
            )
        return [events.index(name) for name in wanted]

    def _predictor(self, event: Any = None, frailty: Any = None, count: int = 0) -> Predictor:
        family = self._family
        if frailty is not None:
            if not self.model._takes_frailty:
                raise ValueError("This model has no frailty. Leave frailty= out.")
            values = np.asarray(frailty, dtype=float)
            allowed = np.isfinite(values).all() and (family.additive or (values >= 0).all())
            if values.shape not in ((), (count,)) or not allowed:
                raise ValueError(
                    "frailty must be one finite number, or one for each row, and a gamma frailty "
                    "cannot be negative."
                )
            frailty = values if values.ndim else float(values)
        curves = Curves(family, self._fit.theta, self._events(event), frailty)
        return Predictor(curves, self._covariance.matrix, unknown_directions(self._fit))

    def _times(self, times: Any) -> tuple[Array, Array, Array]:
        """The times; a row of them with 0 for those out of range; and NaN for those, else 0."""
        baseline = self._family.baseline
        if times is None:
            times = np.linspace(baseline.lower, baseline.upper, 20)
        given = np.atleast_1d(times)
        column = Column.of("times", given, pd.RangeIndex(len(given)))
        times = column.numbers()
        column.refuse(~(times >= 0), "is negative or missing", "Give times from 0 up.")
        outside = np.isinf(times)
        if not baseline.extrapolates:
            outside = (times > baseline.upper) | ((times < baseline.lower) & (times > 0))
        outside[~outside] = np.isnan(baseline.values(times[~outside])).any(axis=0)
        if outside.any():
            warn(
                f"The baseline, fitted on ({baseline.lower:g}, {baseline.upper:g}), says nothing "
                f"at the times {listing(times[outside])}, which are outside its bounds: the "
                "predictions there are NaN. To extrapolate, use a parametric baseline."
            )
        return times, np.where(outside, 0.0, times)[None], np.where(outside, np.nan, 0.0)

    def _linear(self, rows: Covariates, event: Any, times: Any) -> tuple[Array, Array, pd.Index]:
        """x'β plus the offset, and its standard error, in a column for each time."""
        events, at = self._events(event), self._family.positions
        if self._family.separate and len(events) > 1:
            raise ValueError("Each event has its own linear predictor. Name one with event=.")
        effects = at.effects[events[0]]
        variances = quadratic_forms(rows.exog, self.cov_params_default[np.ix_(effects, effects)])
        values = rows.exog @ self.params[effects] + rows.offset
        columns = (
            pd.Index(["linear"]) if times is None else pd.Index(np.atleast_1d(times), name="time")
        )
        wide = np.zeros(len(columns))
        return values[:, None] + wide, (np.sqrt(variances) + 0 * values)[:, None] + wide, columns

    def _warn_if_rising(self, predictor: Predictor, rows: Covariates, times: Array) -> None:
        """Only an additive hazard can be negative. Look at the times asked for, and before them."""
        if self._family.additive and times.size:
            grid = np.union1d(times, np.linspace(0, times.max(), 9))
            lowest = np.fmin.reduce(predictor.values(rows, grid[None], hazard=True), initial=0.0)
            negative = lowest * self._family.baseline.upper < -1e-7
            if negative.any():
                warn(
                    f"The additive hazard is negative at time {grid[negative][0]:g} for some rows, "
                    "so their survival curve rises there. The model is strained at that time."
                )

    def predict(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "survival",
        *,
        event: str | list[str] | None = None,
        frailty: Any = None,
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> pd.DataFrame:
        """Predict curves.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data, which go through the formula as the training data did. The default is the
            training rows. A row with a missing value keeps its place and gets NaN.
        times : float or array_like, optional
            The default is 20 times across the baseline's range. Past a spline's bounds the
            predictions are NaN, with a warning.
        which : {"survival", "cdf", "cumhaz", "hazard", "linear"}
            "cumhaz" is -log S, and "hazard" its derivative. "linear" is x'β plus the offset, in
            one column unless `times` is given.
        event : str or list of str, optional
            One event, or several for the time to the first of them. The default is all of them.
        frailty : float or array_like, optional
            Predict at this value of b. The default is to average over it.
        offset, strata : optional
            A column name, one value or an array. The default is the column that the model used.
        transform : bool
            If False, `exog` holds the columns of the design matrix.

        Returns
        -------
        DataFrame
            A row for each row of `exog` and a column for each time.
        """
        choose("which", which, _WHICH)
        rows, labels = self._data.covariates(exog, offset, strata, transform)
        predictor = self._predictor(event, frailty, len(rows))
        if which == "linear":
            values, _, columns = self._linear(rows, event, times)
            return pd.DataFrame(values, labels, columns)
        times, inside, blank = self._times(times)
        # A probability has its limit at an infinite coefficient, but a hazard does not.
        unknown = unknown_directions(self._fit, infinite=which in ("cumhaz", "hazard"))
        if len(unknown):
            values, _, flags = replace(predictor, unknown=unknown).with_errors(
                rows, inside, which == "hazard"
            )
            _warn_if_unknown(flags, bands=False)
        else:
            values = predictor.values(rows, inside, which == "hazard")
        self._warn_if_rising(predictor, rows, inside)
        return pd.DataFrame(on_scale(values + blank, which), labels, pd.Index(times, name="time"))

    def get_prediction(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "survival",
        *,
        event: str | list[str] | None = None,
        frailty: Any = None,
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> PredictionResults:
        """Predict curves with pointwise bands. The arguments are those of `predict`.

        The bands are Wald intervals for the log of the cumulative hazard or of the hazard, so they
        stay in range. An additive hazard and the linear predictor have plain Wald intervals.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has a row for each row of `exog` and time.
        """
        choose("which", which, _WHICH)
        rows, labels = self._data.covariates(exog, offset, strata, transform)
        predictor = self._predictor(event, frailty, len(rows))
        if which == "linear":
            values, errors, columns = self._linear(rows, event, times)
            index = labels if times is None else long_index(labels, columns.to_numpy(), "time")
            return PredictionResults(values, errors, which, index, signed=True)
        times, inside, blank = self._times(times)
        values, errors, unknown = predictor.with_errors(rows, inside, which == "hazard")
        _warn_if_unknown(unknown)
        self._warn_if_rising(predictor, rows, inside)
        signed = which == "hazard" and self._family.additive
        return PredictionResults(
            values + blank, errors + blank, which, long_index(labels, times, "time"), signed
        )

    def predict_quantile(
        self,
        exog: Any = None,
        q: Any = 0.5,
        alpha: float = 0.05,
        *,
        event: str | list[str] | None = None,
        frailty: Any = None,
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> pd.DataFrame:
        """Predict the first time by which a share `q` has failed.

        Parameters
        ----------
        exog, event, frailty, offset, strata, transform
            As for `predict`.
        q : float or array_like
            Probabilities between 0 and 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, with a row for each row of `exog`
            (and each `q`, if there are several). They are NaN where the curve does not get to `q`.
            The limits are where the bands of `get_prediction` do, or inf if one never does.
        """
        z, levels = critical_value(alpha), np.array(q, dtype=float, ndmin=1)
        if levels.ndim != 1 or not len(levels) or not ((levels > 0) & (levels < 1)).all():
            raise ValueError(f"q must be between 0 and 1, such as 0.5 for the median, not {q!r}.")
        rows, labels = self._data.covariates(exog, offset, strata, transform)
        predictor = self._predictor(event, frailty, len(rows))
        tables, unknown = zip(*(quantiles(predictor, rows, level, z) for level in levels))
        _warn_if_unknown(np.array(unknown))
        index = long_index(labels, levels, "q") if np.ndim(q) else labels
        return pd.DataFrame(np.stack(tables, axis=1).reshape(-1, 4), index, COLUMNS)

    def _average(
        self, predictor: Predictor, rows: Covariates, weights: Array, times: Array
    ) -> tuple[Array, Array]:
        """The weighted mean probability of failure, and its gradient."""
        mean, slope = np.zeros(times.shape[1]), np.zeros((times.shape[1], len(self.params)))
        share = weights / weights.sum()
        for part, cumhaz, gradients in predictor.pieces(rows, times, gradient=True):
            mean += share[part] @ -np.expm1(-cumhaz)
            # The floor keeps a dependence on an infinite coefficient visible where S is 0.
            slope += np.einsum(
                "it,itp->tp", share[part, None] * np.maximum(np.exp(-cumhaz), 1e-200), gradients
            )
        return np.minimum(mean, 1), slope

    def _mean_curve(
        self,
        predictor: Predictor,
        rows: Covariates,
        weights: Array,
        which: str,
        grid: tuple[Array, Array, Array],
    ) -> PredictionResults:
        times, inside, blank = grid
        mean, slope = self._average(predictor, rows, weights, inside)
        errors, unknown = predictor.errors(slope)
        _warn_if_unknown(unknown)
        with np.errstate(all="ignore"):
            cumhaz, errors = -np.log1p(-mean), np.where(mean < 1, errors / (1 - mean), 0 * errors)
        return PredictionResults(
            cumhaz + blank, errors + blank, which, pd.Index(times, name="time")
        )

    def _population(
        self, data: Any, weights: Any, offset: Any, strata: Any
    ) -> tuple[Covariates, Array]:
        rows, labels = self._data.covariates(data, offset, strata)
        frame = (
            pd.DataFrame(index=labels)
            if data is None or self._data.formula is None
            else as_frame(data)
        )
        if weights is None and self._data.sources.get("freq_weights") in frame.columns:
            weights = self._data.sources["freq_weights"]
        if weights is None:
            counts = self._data.sample.weights if data is None else np.ones(len(rows))
        else:
            column = (
                self._data.column("weights", weights)
                if data is None
                else Scope(frame, {}).option("weights", weights)
            )
            counts = column.numbers()
            column.refuse(
                (counts < 0) | np.isinf(counts), "is negative or infinite", "Use weights from 0 up."
            )
        missing = np.isnan(rows.offset + counts)
        if not counts[~missing].sum() > 0:
            raise ValueError(
                "The population has no complete row with a positive weight. Check the data."
            )
        if missing.any():
            warn(
                f"{missing.sum()} rows ({listing(labels[missing])}) lack a value, and are left "
                "out of the average."
            )
        return rows.select(~missing), counts[~missing]

    def predict_standardized(
        self,
        data: Any = None,
        times: Any = None,
        which: str = "survival",
        alpha: float = 0.05,
        *,
        reference: Any = None,
        weights: Any = None,
        event: str | list[str] | None = None,
        frailty: float | None = None,
        offset: Any = None,
        strata: Any = None,
    ) -> pd.DataFrame:
        """Average the predicted curve over a population, whose covariates are taken as fixed.

        Parameters
        ----------
        data : DataFrame, optional
            The population, such as ``data.assign(dose=1)``. The default is the training rows.
        times, event, frailty, offset, strata
            As for `predict`.
        which : {"survival", "cdf"}
            The probability to average.
        alpha : float
            One minus the confidence level.
        reference : DataFrame, optional
            A second population, such as ``data.assign(dose=0)``. The result is then the curve of
            `data` minus the curve of `reference`.
        weights : str or array_like, optional
            The default is the model's `freq_weights` column, if the population has it.

        Returns
        -------
        DataFrame
            A row for each time, with the columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        choose("which", which, _WHICH[:2])
        predictor, grid = self._predictor(event, frailty), self._times(times)
        population = self._population(data, weights, offset, strata)
        if reference is None:
            return self._mean_curve(predictor, *population, which, grid).summary_frame(alpha)
        times, inside, blank = grid
        mean, slope = self._average(predictor, *population, inside)
        other = self._average(
            predictor, *self._population(reference, weights, offset, strata), inside
        )
        errors, unknown = predictor.errors(slope - other[1])
        _warn_if_unknown(unknown | predictor.errors(slope)[1])
        gap = (mean - other[0]) * (1 if which == "cdf" else -1)
        index = pd.Index(times, name="time")
        frame = PredictionResults(
            gap + blank, errors + blank, "linear", index, signed=True
        ).summary_frame(alpha)
        return frame.clip(-1, 1)

    def baseline_cumhaz(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        event: str | None = None,
        stratum: Any = None,
    ) -> pd.DataFrame:
        """The baseline Λ(t) at x = 0, with paper 1's bands: Λ ± z se, cut off at 0.

        Parameters
        ----------
        times : float or array_like, optional
            The default is 20 times across the baseline's range.
        alpha : float
            One minus the confidence level.
        event, stratum : optional
            Which baseline. The default is all of them.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, indexed by time. With several
            baselines the event or stratum is the first level of the index.
        """
        family, theta, z = self._family, self._fit.theta, critical_value(alpha)
        at, predictor, strata = family.positions, self._predictor(event), self._data.strata
        names = self._data.events if strata is None else strata
        curves = predictor.curves.events if strata is None else list(range(len(strata)))
        if stratum is not None:
            if stratum not in (strata or []):
                raise ValueError(
                    f"There is no stratum {stratum!r}. The strata are [{listing(strata or [])}]."
                )
            curves = [names.index(stratum)]
        times, inside, blank = self._times(times)
        basis, origin, frames = (
            family.baseline.values(inside[0]).T,
            -family.centre / family.spread,
            {},
        )
        for curve in curves:
            eta = np.full(len(times), origin @ theta[at.effects[curve]] - family.offset_mean)
            gradients = np.zeros((len(times), at.size))
            with np.errstate(all="ignore"):
                values, by_base, by_eta = family.combine(
                    basis @ theta[at.coefs[curve]], eta, inside[0], False, None
                )
                gradients[:, at.coefs[curve]] = by_base[:, None] * basis
                gradients[:, at.effects[curve]] = np.outer(by_eta, origin)
                errors, unknown = predictor.errors(gradients)
                low = np.where(values < 0, values - z * errors, np.maximum(values - z * errors, 0))
                table = np.column_stack([values, errors, low, values + z * errors]) + blank[:, None]
            _warn_if_unknown(unknown)
            frames[names[curve]] = pd.DataFrame(table, pd.Index(times, name="time"), COLUMNS)
        if len(frames) == 1:
            return frames.popitem()[1]
        return pd.concat(frames, names=["event" if strata is None else "stratum"])

    @property
    def obs_cumhaz(self) -> pd.Series:
        """The Breslow estimate of Λ₂ at x = 0, indexed by the times of its jumps."""
        family, point = self._family, self._fit.point
        if not family.informative:
            raise Unavailable(
                "Only OddsRateFrailty and AdditiveHazardsFrailty model the observation time."
            )
        level = family.centre @ self.params[family.positions.gamma]
        with np.errstate(over="ignore"):
            values = np.cumsum(np.exp(point[len(self.params) :] - level))
        return pd.Series(
            values, pd.Index(self.model._facts.death_times, name="time"), name="obs_cumhaz"
        )

    def prob_instantaneous(
        self, exog: Any = None, alpha: float = 0.05, *, offset: Any = None, strata: Any = None
    ) -> pd.DataFrame:
        """P(T = 0), for `InstantaneousFailure`.

        The interval is a Wald interval for log α + x'β. Where α is estimated at 0 its upper limit
        comes from the profile likelihood.

        Parameters
        ----------
        exog, offset, strata
            As for `predict`, but the default is x = 0, in each stratum.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        family, theta, z = self._family, self._fit.theta, critical_value(alpha)
        at = family.positions
        if not family.mass:
            raise NotImplementedError(
                "This model has no mass at time zero. Use InstantaneousFailure."
            )
        if exog is None:
            labels = pd.Index(["x = 0"] if self._data.strata is None else self._data.strata)
            origin = np.zeros((len(labels), len(at.beta)))
            rows = self._data.covariates(origin, offset or 0.0, self._data.strata, transform=False)[
                0
            ]
            if strata is not None:
                raise ValueError("Without exog there is a row for each stratum. Leave strata= out.")
        else:
            rows, labels = self._data.covariates(exog, offset, strata)
        values, errors, _ = self._predictor().with_errors(rows, np.zeros((1, 1)))
        frame = PredictionResults(values, errors, "cdf", labels).summary_frame(alpha)
        x = family.standardised(rows.exog).T
        for curve in np.intersect1d(np.flatnonzero(theta[at.masses] == 0), rows.strata):
            # Near α = 0 the deviance is z² α / limit + (δ / se)² for a shift δ in x'β. The upper
            # limit is the largest α e^δ that keeps it at z².
            limit = self._profile_limits(at.masses[curve], alpha, at_centre=True)[1]
            reach = z * z * quadratic_forms(x, self._covariance.matrix[np.ix_(at.beta, at.beta)])
            shift = np.sqrt(1 + reach) - 1
            with np.errstate(over="ignore"):
                hazard = (
                    limit
                    * 2
                    / (shift + 2)
                    * np.exp(x @ theta[at.beta] + rows.offset - family.offset_mean + shift)
                )
            upper = -np.expm1(family.log_survival(hazard, None, hazard).value)
            frame["ci_upper"] = np.where(rows.strata == curve, upper, frame["ci_upper"])
        return frame
