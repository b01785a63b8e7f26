"""The test of fit by cumulative sums of residuals (Lin, Wei and Ying, 1993).

In some order z, the path is W(z) = Σ r_i 1(z_i ≤ z). Fitting moves the parameters by V Σ s_i, for
their covariance V and the scores s. So under the model W is near Σ (r_i 1(z_i ≤ z) + D(z)'V s_i),
where D is the path of the residuals' gradients. Its null draws multiply each independent unit's
term by a standard normal, which needs no refit and no model for the visits.

Where there are both deaths and sacrifices, the "died" path has one place: the sum over the deaths.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from csreg._common import Array, check_count
from csreg._progress import progress
from csreg.inference.estimate import constrained_covariance
from csreg.inference.parallel import repeat, streams
from csreg.results.diagnostics.lethality import has_deaths_and_sacrifices
from csreg.results.diagnostics.residuals import KINDS, has_statuses, interval_hazards
from csreg.results.fitted import Fitted
from csreg.results.prediction.request import linear_predictor, row_curves

# For intervals, the path in time has at most this many times, and this many times by rows.
_MOST_TIMES = 100
_MOST_CELLS = 4_000_000
_BATCH_CELLS = 2_000_000  # draws times rows, in one batch


@dataclass(frozen=True)
class Path:
    """One event's cumulative sums at `places`, and their gradients `slopes` in the parameters.

    The `residuals` are summed in an `order` and read at `ends`, or else have a column for each
    place.
    """

    name: str
    event: int
    places: Array
    residuals: Array
    order: Array | None = None
    ends: Array | None = None
    slopes: Array = field(default_factory=lambda: np.empty(0))

    def sums(self, weights: Array, residuals: Array | None = None) -> Array:
        """Return the weighted cumulative sums of the residuals, for each row of `weights`."""
        residuals = self.residuals if residuals is None else residuals
        if self.order is None:
            return weights @ residuals
        return np.cumsum((weights * residuals)[..., self.order], axis=-1)[..., self.ends]


@dataclass(frozen=True)
class Paths:
    """The cumulative residual paths, with what is needed to draw them under the model.

    For each row, `unit` is its independent unit, `spread` is the standard deviation of its normal
    multiplier, and `pull` is its influence V s on the parameters. `further_pull` has a row for the
    influence of each validation sample.
    """

    paths: list[Path]
    weights: Array
    unit: Array
    spread: Array
    pull: Array
    further_pull: Array

    def draws(self, count: int, rng: np.random.Generator) -> Iterator[Array]:
        """Draw `count` copies of each path under the model, by normal multipliers of the units."""
        weights = rng.standard_normal((count, self.unit.max() + 1))[:, self.unit] * self.spread
        moves = weights @ self.pull
        moves += rng.standard_normal((count, len(self.further_pull))) @ self.further_pull
        return (path.sums(weights) + moves @ path.slopes for path in self.paths)

    def largest(self, sums: Iterable[Array]) -> dict[str, Array]:
        """Return the largest absolute value of the paths of each name, over places and events."""
        found: dict[str, Array] = {}
        for path, values in zip(self.paths, sums):
            found[path.name] = np.maximum(np.abs(values).max(axis=-1), found.get(path.name, 0))
        return found

    def null_statistics(self, task: tuple[int, np.random.Generator]) -> Array:
        """Draw one batch of test statistics under the model, with a column for each name."""
        return np.column_stack(list(self.largest(self.draws(*task)).values()))


def _residuals(fitted: Fitted, times: Array | None, point: Array) -> list[Array]:
    """Return the residuals to be summed, at the parameters `point`.

    For statuses (`times` is None) there is one vector for each event. For intervals there are the
    martingale residuals, and a matrix of the scores for scaling the cumulative hazard up to each of
    `times`.
    """
    left, right = interval_hazards(fitted, point)
    with np.errstate(all="ignore"):
        if times is None:
            return list(np.nan_to_num(-KINDS["probability"](left, right)).T)
        sample = fitted.data.sample
        given = None if sample.entry is None else sample.entry[:, None]
        reached = row_curves(fitted, sample, times[None], given=given).values(point)
        before = np.minimum(reached, left)
        within = (np.minimum(reached, right) - left).clip(0)
        # -log S rises by `before` while the row survives, and by `within` while it may fail.
        failing = np.where(right > left, within / np.expm1(right - left), times >= sample.right)
        return [
            np.nan_to_num(KINDS["martingale"](left, right))[:, 0],
            np.nan_to_num(failing - before),
        ]


def _orders(fitted: Fitted, event: int) -> dict[str, Array]:
    """Return the variables to sort the residuals by, under their names.

    They are the linear predictor and each numeric covariate with more than two values, in
    whichever formula of the event's distribution it stands.
    """
    sample = fitted.data.sample
    linear = linear_predictor(fitted, sample, fitted.data.events[event]).values(
        fitted.estimate.inner
    )
    orders = {"linear predictor": linear[:, 0].round(12)}
    taken = ["time", "linear predictor", "GLOBAL"]
    if has_deaths_and_sacrifices(sample):
        taken.append("died")
    for predictor, design in fitted.data.designs_of(fitted.family.predictors()).items():
        exog = sample.exog_of(predictor)
        for term in design.terms:
            if all(contrast is None for part in term.parts for contrast in part.values()):
                for j in (j for j in term.columns if len(np.unique(exog[:, j])) > 2):
                    name = design.names[j]
                    orders[f"{name} (covariate)" if name in taken else name] = exog[:, j]
    return orders


def _check(fitted: Fitted) -> None:
    """Refuse a fit for which the cumulative residual test is not valid."""
    if fitted.prepared.sample_summary.sampled or fitted.errors.strata:
        raise ValueError(
            "test_fit cannot respect weights, or strata in cov_kwds. Add terms to the model and "
            "use wald_test, or look at plot_residuals."
        )
    if option := fitted.family.baseline.lacks("test_fit"):
        raise ValueError(f"test_fit does not cover {option}. Check the same model with a spline.")
    if not fitted.estimate.is_result:
        raise ValueError("test_fit needs a fit that has converged. See the summary's notes.")


def paths_of(fitted: Fitted) -> Paths:
    """Build the cumulative residual paths: in time, the linear predictor, covariates and deaths."""
    _check(fitted)
    sample = fitted.data.sample
    fit = fitted.estimate.across_ridge()
    likelihood = fitted.prepared.likelihood
    times = None
    covariance = constrained_covariance(fitted.problem, fit)
    if not has_statuses(fitted):
        times = sample.distinct_times()
        count = min(len(times), _MOST_TIMES, max(_MOST_CELLS // len(sample), 10))
        times = np.append(0.0, times[np.linspace(0, len(times) - 1, count).round().astype(int)])
    found = _residuals(fitted, times, fit.point)
    paths = []
    if times is not None:
        paths.append((1, Path("time", 0, times, found[1])))
    for j in range(len(fitted.data.events)):
        orders: dict[str, Any] = {"time": sample.time} if times is None else {}
        for name, values in (orders | _orders(fitted, j)).items():
            order = np.argsort(values)
            ends = np.flatnonzero(np.diff(values[order], append=np.inf))
            paths.append((j, Path(name, j, values[order][ends], found[j], order, ends)))
        if times is None and sample.died is not None and has_deaths_and_sacrifices(sample):
            dead = np.flatnonzero(sample.died)
            paths.append((j, Path("died", j, np.ones(1), found[j], dead, np.array([-1]))))
    # The paths' gradients come from forward differences, in steps that are small beside each
    # parameter's standard error.
    slopes = [np.zeros((len(fit.inner), len(path.places))) for _, path in paths]
    complete = likelihood.evaluate(fit.point).complete
    for k in progress(np.flatnonzero(fit.covariance.diagonal() > 0), "test_fit", unit="parameter"):
        size = 1e-5 * min(np.sqrt(fit.covariance[k, k]), 1 + abs(fit.inner[k]))
        step = complete(size * np.eye(1, len(fit.inner), int(k))[0]) - complete(0 * fit.inner)
        moved = _residuals(fitted, times, fit.point + step)
        for own, (j, path) in zip(slopes, paths):
            own[k] = path.sums(sample.weights, (moved[j] - found[j]) / size)
    # The multipliers of a row's copies add up, but those in one cluster are the same.
    unit = sample.units
    spread = np.sqrt(sample.weights)
    if fitted.clusters:
        unit = fitted.clusters.rows
        spread = sample.weights
    with np.errstate(all="ignore"):
        pull = np.where(covariance.any(axis=0), likelihood.scores(fit.point), 0) @ covariance
    whole = [replace(path, slopes=own) for own, (_, path) in zip(slopes, paths)]
    further = np.sqrt(fitted.family.beside_rows(fit.inner)[2])[:, None] * covariance
    return Paths(whole, sample.weights, unit, spread, pull, further[fitted.family.table.rates])


def test_fit(fitted: Fitted, nrep: int, seed: Any, n_jobs: int | None) -> pd.DataFrame:
    """Test the fit by comparing each path's largest absolute value with `nrep` null draws.

    The GLOBAL row compares the smallest of the p-values with its own null distribution.
    """
    nrep = check_count("nrep", nrep, 2)
    paths = paths_of(fitted)
    size = int(np.clip(_BATCH_CELLS // len(paths.weights), 1, 100))
    counts = np.diff(np.arange(0, nrep, size), append=nrep)
    tasks = list(zip(counts, map(np.random.default_rng, streams(seed, len(counts)))))
    observed = paths.largest(path.sums(paths.weights) for path in paths.paths)
    null = repeat(paths.null_statistics, tasks, n_jobs, "test_fit", "batch")
    # A path that the score equations hold at 0 differs from its draws only by rounding.
    statistics = np.vstack([list(observed.values()), *null])
    rounded = np.where(statistics < 1e-4 * np.sqrt(fitted.nobs), 0, statistics)
    pvalues = stats.rankdata(-rounded, "max", axis=0) / (nrep + 1)
    least = pvalues.min(axis=1)
    table = {
        "statistic": [*statistics[0], least[0]],
        "pvalue": [*pvalues[0], np.mean(least <= least[0])],
    }
    return pd.DataFrame(table, [*observed, "GLOBAL"])
