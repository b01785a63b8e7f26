"""Plots of a fit. Each takes `ax` and returns the figure."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose
from csreg._plotting import MARKERS, axes, finish, literal, style
from csreg.inputs.columns import as_frame
from csreg.results.base import critical_value
from csreg.results.diagnostics import Diagnostics
from csreg.results.standardized import Standardized
from csreg.results.summary import Summaries
from csreg.sample import Covariates
from csreg.solvers.turnbull import step_cdf, turnbull

_MOST_CURVES = 24
_PROBABILITY = {"survival": "survival probability", "cdf": "cumulative incidence"}


def _band(ax: Any, k: int, table: pd.DataFrame, label: str | None, bands: bool = True) -> None:
    times = table.index.to_numpy()
    ax.plot(times, table["predicted"].to_numpy(), label=label and literal(label), **style(k))
    if bands:
        limits = table[["ci_lower", "ci_upper"]].to_numpy().T
        ax.fill_between(times, *limits, color=style(k)["color"], alpha=0.13, linewidth=0)


def _binned_means(across: Array, values: Array, weights: Array) -> list[Array]:
    """The means of both, at each of a few distinct x or else in eighths of the rows."""
    edges = np.unique(across)
    if len(edges) > 8:
        edges = np.quantile(across, np.linspace(0, 1, 9)[1:-1])
    _, bins = np.unique(np.searchsorted(edges, across), return_inverse=True)
    return [np.bincount(bins, weights * v) / np.bincount(bins, weights) for v in (across, values)]


class Plots(Diagnostics, Standardized, Summaries):
    @property
    def _time_label(self) -> str:
        names = self._data.response
        return names[0] if self.model._facts.timed else f"time ({names[0]}, {names[1]})"

    def _grid(self, times: Any) -> Any:
        baseline = self._family.baseline
        return np.linspace(baseline.lower, baseline.upper, 150) if times is None else times

    def _finish(self, ax: Any, xlabel: str, ylabel: str) -> Any:
        return finish(ax, xlabel, ylabel, self._data.simulated)

    def _each_event(self, event: Any) -> list[tuple[Any, str]]:
        """The events to draw, each with the start of its label."""
        events = self._data.events
        if event is None:
            return [(name, f"{name}, " * (len(events) > 1)) for name in events]
        self._events(event)
        return [(event, f"{' or '.join(np.atleast_1d(event))}, " * (len(events) > 1))]

    def _populations(self, exog: Any, by: Any) -> Iterator[tuple[str, Covariates, Array]]:
        if exog is None:
            sample = self._data.sample
            for label, rows in self._data.grouping(by).items():
                yield label, sample.select(rows), sample.weights[rows]
            return
        covariates, labels = self._data.covariates(exog)
        if by is not None or len(labels) > _MOST_CURVES:
            raise ValueError(
                f"Give by=, or an exog of at most {_MOST_CURVES} rows: each is a curve."
            )
        frame = (
            as_frame(exog)
            if self._data.formula
            else pd.DataFrame(covariates.exog, columns=self._data.design.names)
        )
        used = self._data.columns_used
        for k, label in enumerate(labels):
            values = [f"{name} = {frame[name].iloc[k]}" for name in frame if name in used]
            named = isinstance(label, str) or not values
            yield (
                str(label) if named else ", ".join(values),
                covariates.select(slice(k, k + 1)),
                np.ones(1),
            )

    def plot_survival(
        self,
        exog: Any = None,
        times: Any = None,
        which: str = "survival",
        *,
        by: Any = None,
        event: str | list[str] | None = None,
        alpha: float = 0.05,
        bands: bool = True,
        ax: Any = None,
    ) -> Any:
        """Draw survival or cumulative incidence with pointwise bands.

        Parameters
        ----------
        exog : DataFrame, optional
            Draw a curve for each of these rows.
        times : array_like, optional
            The default spans the baseline's range.
        which : {"survival", "cdf"}
            "cdf" is the cumulative incidence.
        by : str or array_like, optional
            Without `exog`, draw the mean curve of each group of training rows. The default is the
            strata, or else the first term that has a few levels.
        event : str or list of str, optional
            As for `predict`, but the default draws each event.
        alpha : float
            One minus the confidence level.
        bands : bool
            Whether to draw the bands.
        ax : matplotlib Axes, optional
            Where to draw.
        """
        choose("which", which, tuple(_PROBABILITY))
        grid, events = self._times(self._grid(times)), self._each_event(event)
        populations = list(self._populations(exog, by))
        ax, k = axes(ax), 0
        for name, prefix in events:
            predictor = self._predictor(name)
            for label, rows, weights in populations:
                table = self._mean_curve(predictor, rows, weights, which, grid).summary_frame(alpha)
                _band(ax, k, table, prefix + label, bands)
                k += 1
        ax.set_ylim(-0.02, 1.02)
        return self._finish(ax, self._time_label, _PROBABILITY[which])

    def plot_fit(
        self, by: Any = None, which: str = "survival", *, event: str | None = None, ax: Any = None
    ) -> Any:
        """Draw each group's mean fitted curve over its Turnbull estimate.

        The Turnbull estimate takes the observation times as uninformative, so it and an
        informative model differ by the bias that the model corrects.

        Parameters
        ----------
        by, which, event, ax
            As for `plot_survival`.
        """
        choose("which", which, tuple(_PROBABILITY))
        sample, times = self._data.sample, self._grid(None)
        if sample.entry is not None and sample.entry.any():
            raise NotImplementedError(
                "The Turnbull estimate does not allow for entry. Use plot_residuals."
            )
        if not isinstance(event, str | None):
            raise ValueError("plot_fit draws events one at a time. Name one.")
        groups, events, ax, k = self._data.grouping(by), self._each_event(event), axes(ax), 0
        for name, prefix in events:
            j = self._events(name)[0]
            for label, rows in groups.items():
                group = sample.take(rows[sample.known[rows, j]])
                if not len(group):
                    continue
                fitted = self._average(self._predictor(name), group, group.weights, times[None])[0]
                steps = turnbull(group.left[:, j], group.right[:, j], group.weights)
                corners = np.unique(
                    np.r_[0, steps.right[np.isfinite(steps.right)], group.distinct_times()[-1:]]
                )
                curves = [fitted, step_cdf(steps.right, steps.mass, corners)]
                fitted, observed = curves if which == "cdf" else [1 - curve for curve in curves]
                ax.plot(times, fitted, label=literal(prefix + label), linewidth=2, **style(k))
                ax.step(corners, observed, where="post", linewidth=0.9, **style(k))
                k += 1
        ax.plot([], [], color="0.4", linewidth=0.9, label="thin steps: Turnbull")
        ax.set_ylim(-0.02, 1.02)
        return self._finish(ax, self._time_label, _PROBABILITY[which])

    def plot_baseline(self, times: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw `baseline_cumhaz` with its bands, as far as the data determine it.

        Parameters
        ----------
        times, alpha, ax
            As for `plot_survival`.
        """
        table, ax = self.baseline_cumhaz(self._grid(times), alpha), axes(ax)
        table = table.where(table["se"].notna() | table["se"].isna().all(), axis=0)
        if table.index.nlevels == 1:
            _band(ax, 0, table, None)
        else:
            for k, (name, part) in enumerate(table.groupby(level=0, sort=False)):
                _band(ax, k, part.droplevel(0), str(name))
        return self._finish(ax, self._time_label, "baseline cumulative hazard at x = 0")

    def plot_effects(self, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw a forest plot of the effects in `summary_frame`.

        Parameters
        ----------
        alpha, ax
            As for `plot_survival`.
        """
        from_table = ["ratio", "ratio_lower", "ratio_upper"]
        table, family, label = self.summary_frame(alpha), self._family, self._kind()[2]
        if table.empty:
            raise ValueError("The model has no covariates, so there are no effects to draw.")
        if family.additive:  # γ is a log ratio, which cannot share an axis with a rate
            table, from_table = table.iloc[family.positions.beta], ["coef", "ci_lower", "ci_upper"]
            label += f" per unit of {self._time_label}"
        elif family.informative and family.r:
            label += " (obs_: hazard ratio)"
        ax, heights = axes(ax), np.arange(len(table))
        middle, low, high = table[from_table].to_numpy().T
        ax.hlines(heights, low, high, color="black")
        ax.plot(middle, heights, "s", color="black")
        ax.axvline(0 if family.additive else 1, color="0.5", linestyle=":")
        if not family.additive:
            from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

            ax.set_xscale("log")
            decades = np.ptp(np.log10(ax.get_xlim()))
            if decades < 4:
                ticks = (1, 1.2, 1.5, 2, 3, 4, 5, 6, 8) if decades < 1 else (1, 2, 5)
                ax.xaxis.set_major_locator(LogLocator(subs=ticks))
            ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            ax.xaxis.set_minor_formatter(NullFormatter())
        ax.set_yticks(heights, [literal(name) for name in table.index])
        ax.set_ylim(len(table) - 0.5, -0.5)
        return self._finish(ax, f"{label}, with {100 * (1 - alpha):g}% interval", "term")

    def plot_residuals(
        self, kind: str = "martingale", x: Any = None, *, event: str | None = None, ax: Any = None
    ) -> Any:
        """Draw residuals, with their means in bins, which should stay near 0.

        Parameters
        ----------
        kind : {"martingale", "deviance", "probability"}
            The residuals.
        x : str or array_like, optional
            A column to draw them against. The default is the linear predictor.
        event, ax
            As for `plot_survival`.
        """
        choose("kind", kind, ("martingale", "deviance", "probability"))
        sample = self._data.sample
        residuals = getattr(self, f"resid_{kind}").to_numpy().reshape(sample.left.shape)
        events, ax, names = self._each_event(event), axes(ax), self._data.design.names
        for k, (name, prefix) in enumerate(events):
            if x is None:
                across = self._linear(sample, name, None)[0][:, 0]
            elif isinstance(x, str) and x in names:
                across = sample.exog[:, names.index(x)]
            else:
                across = self._data.column("x", x).numbers()
            values = residuals[:, self._events(name)[0]]
            shown = np.isfinite(values + across)
            across, values, weights = across[shown], values[shown], sample.weights[shown]
            marker, colour = MARKERS[k % len(MARKERS)], style(k)["color"]
            ax.scatter(across, values, s=12, marker=marker, color=colour, alpha=0.3, linewidths=0)
            means = _binned_means(across, values, weights)
            ax.plot(*means, marker=marker, label=literal(prefix + "mean"), **style(k))
        ax.axhline(0, color="0.5", linewidth=0.8)
        xlabel = x if isinstance(x, str) else getattr(x, "name", None) or "x"
        return self._finish(ax, "linear predictor" if x is None else xlabel, f"{kind} residual")

    def plot_profile(self, name: str | None = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw a parameter's profile deviance, with the χ²₁ cut-off.

        Parameters
        ----------
        name : str, optional
            An effect, α or the variance. The default is the variance, or else the first parameter.
        alpha, ax
            As for `plot_survival`.
        """
        at, z = self._family.positions, critical_value(alpha)
        (j,) = self._interval_positions(
            next(iter(at.variance), 0) if name is None else name, "profile"
        )
        self._warn_if_robust("A profile", "Wald intervals")
        profile, factor = self._profile(j)
        gaps = np.array(self._profile_limits(j, alpha)) / factor - profile.centre
        gaps = np.where(
            np.isfinite(gaps), 1.25 * gaps, np.array([-1, 1]) * (5 + abs(profile.centre))
        )
        low, high = np.maximum(profile.centre + gaps, self._family.lower[j])
        values = np.union1d(np.linspace(low, high, 41), profile.centre)
        deviances, ax = profile.curve(values), axes(ax)
        ax.plot(values * factor, deviances, **style(0))
        ax.axhline(z * z, color="0.4", linestyle="--", label=f"{100 * (1 - alpha):g}% cut-off")
        ax.plot(self.params[j], 0, "o", color="black", label="estimate", clip_on=False)
        ax.set_ylim(min(0, np.nanmin(deviances)) - 0.1, 1.8 * z * z)
        return self._finish(ax, self._names[j], "profile deviance")

    def plot_cv(self, *, ax: Any = None) -> Any:
        """Draw `cv_scores` above their minimum, and mark the chosen κ.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.
        """
        scores = self.cv_scores
        if scores is None:
            raise ValueError("This fit has no cross-validation. Fit a spline with smoothing='cv'.")
        ax, chosen = axes(ax), self.model._smoothing.best(scores.to_numpy())
        for k, (name, curve) in enumerate((scores - scores.min()).items()):
            ax.plot(curve.index.to_numpy(), curve.to_numpy(), label=literal(name), **style(k))
            ax.plot(chosen[k], 0, MARKERS[k % len(MARKERS)], color=style(k)["color"])
        if scores.index[0] > 0 and scores.index[-1] > 100 * scores.index[len(scores) // 2]:
            ax.set_xscale("log")
        return self._finish(ax, "smoothing (κ)", "cross-validation loss above its minimum")
