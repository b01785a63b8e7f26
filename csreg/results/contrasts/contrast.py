"""Compare two settings of a variable, by the quantities and limits that predictions have."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, special

from csreg import control
from csreg._common import Array
from csreg.inference.prediction_limit_steps import AugmentedLagrangian
from csreg.inputs.design import Design, Term
from csreg.likelihoods.predicted_quantities import Compared, Difference, LinearPredictor, Quantity
from csreg.likelihoods.restricted_mean import MeanDifference, RestrictedMean
from csreg.results.contrasts.contrast_results import Contrast, level_text
from csreg.results.contrasts.populations import Rows
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.effects import effects_method, effects_table
from csreg.results.plots.labels import time_label
from csreg.results.prediction.delta_method import Delta
from csreg.results.prediction.limits import (
    band_critical_values,
    band_method,
    profile_band,
    region_of,
)
from csreg.results.prediction.prediction_results import FALLING, PROBABILITIES, PredictionResults
from csreg.results.prediction.request import (
    check_which,
    curve_numbers,
    curves_for,
    linear_predictor,
    read_start,
    read_times,
    row_curves,
    warn_if_unseen,
)
from csreg.results.prediction.standardized import mean_table
from csreg.results.reports.period_tables import period_names
from csreg.sample import DOSE, EVENT, Covariates
from csreg.solvers.maximise import maximise
from csreg.solvers.newton import newton

_COLUMNS = ["estimate", "se", "ci_lower", "ci_upper", "pvalue"]
_STIFFNESS = 1e6  # Held at 0 so stiffly, a contrast's likelihood ratio is short by about 1e-6 z².

Population = tuple[Covariates, Array]


class _Cell(NamedTuple):
    """One row of the table before any exponential, and its gradient on the inner scale."""

    label: Any
    numbers: Array
    gradient: Array


def _wald_pvalue(estimate: Array, error: Array) -> Array:
    """Return Wald's p-value, which is 1 for a contrast that is exactly 0."""
    with np.errstate(all="ignore"):
        return np.where(estimate == 0, 1.0, 2 * special.ndtr(-np.abs(estimate / error)))


@dataclass(frozen=True)
class _Effects:
    """The mean difference in x'β, in each period."""

    fitted: Fitted
    event: Any
    alpha: float
    method: str
    varies: bool

    def cells(self, first: Population, second: Population) -> Iterator[_Cell]:
        """Yield the contrast of two populations of the same rows."""
        fitted, family = self.fitted, self.fitted.family
        (rows, weights), (others, _) = first, second
        gap = np.average(rows.exog - others.exog, axis=0, weights=weights)
        in_period = family.distribution.effects.in_period
        # A variable whose effect is the same in every period needs only one row.
        periods = period_names(fitted) if self.varies else [None]
        for period, acts in zip(periods, in_period):
            row = Covariates((gap * acts)[None], np.zeros(1), np.zeros(1, dtype=int))
            quantity = linear_predictor(fitted, row, self.event)
            value, slopes = quantity.evaluate(fitted.estimate.inner, True)
            yield _Cell(period, self._numbers(quantity, value.item()), slopes[0, 0])

    def _numbers(self, quantity: LinearPredictor, value: float) -> Array:
        """Return the estimate, its error, its limits and its p-value."""
        fitted, matrix = self.fitted, np.zeros((1, len(self.fitted.params)))
        matrix[0, quantity.effects] = quantity.rows.exog[0]
        if not matrix.any():
            return np.array([0, 0, 0, 0, 1.0])
        if len(used := np.flatnonzero(matrix)) == 1:  # It is a multiple of one row of the table.
            row = effects_table(fitted, self.alpha, self.method).loc[fitted.names[used[0]]]
            coef, *limits = matrix.sum() * row[["coef", "ci_lower", "ci_upper"]].to_numpy()
            return np.array([coef, abs(matrix.sum()) * row["se"], *np.sort(limits), row["pvalue"]])
        error = np.sqrt(
            fitted.cov_params(matrix, None, None, fitted.finite_covariance, None).item()
        )
        if fitted.estimate.on_ridge:  # Two infinite effects can have a finite difference.
            error = Delta.of(fitted, quantity).errors.item()
        if self.method == "wald":
            reach = critical_value(self.alpha) * error
            return np.array(
                [value, error, value - reach, value + reach, _wald_pvalue(np.array(value), error)]
            )
        with region_of(fitted, self.alpha) as region:
            low, high = profile_band(fitted, region, quantity, self.alpha).ravel()
        if np.isnan(error):  # It runs off along a ridge, and has no limit on that side.
            value = np.copysign(np.inf, value)
            low, high = min(low, value), max(high, value)
        return np.array([value, error, low, high, self._ratio_pvalue(quantity, error)])

    def _ratio_pvalue(self, quantity: Quantity, error: float) -> float:
        """Return the p-value of the likelihood ratio for a contrast of 0, scaled as its limits."""
        fitted, problem = self.fitted, self.fitted.problem
        held = AugmentedLagrangian(
            problem.likelihood,
            problem.smoothing,
            smooth=problem.smooth,
            quantity=quantity,
            target=0.0,
            mu=0.0,
            rho=_STIFFNESS / (error**2 if error > 0 else 1.0),
        )
        start = fitted.family.start(problem.likelihood.sample)
        near = newton(held, held.prepare(fitted.estimate.point))
        best = maximise(held, near=near, known=[start, *fitted.estimate.rivals]).solution
        statistic = max(2 * (fitted.estimate.objective - best.value), 0.0)
        scale = band_critical_values(fitted, quantity, self.alpha).item() / critical_value(
            self.alpha
        )
        return float(special.chdtrc(1, statistic / scale**2))


@np.errstate(all="ignore")
def _scale(which: str, ratio: bool, curve: Quantity, values: Array) -> tuple[Array, Array]:
    """Return a prediction, or for a ratio its logarithm, and the slope in the carried `values`."""
    if isinstance(curve, RestrictedMean):
        return np.log(curve.in_time(values)), -1 / np.where(np.isinf(curve.widths), values, 1.0)
    if which in FALLING:
        return -values, -np.ones_like(values)
    if which in PROBABILITIES:
        return np.log(-np.expm1(-values)), 1 / np.expm1(values)
    return (np.log(values), 1 / values) if ratio else (values, np.ones_like(values))


@np.errstate(invalid="ignore")
def _with_open_ends(table: Array, on_ridge: bool) -> Array:
    """Return log ratios with their errors and limits, where any that has run off is infinite.

    If one curve can be 0, the search for a limit ends only where the numbers do.
    """
    value, error, low, high = table.T
    far = np.log(control.UNBOUNDED_GROWTH)
    low = np.where(low < np.minimum(value, 0) - far, -np.inf, low)
    high = np.where(high > np.maximum(value, 0) + far, np.inf, high)
    end = np.where(value > 0, high, low)
    has_run_off = on_ridge & np.isinf(end) & (np.abs(value) > -np.log(control.VANISHED))
    return np.c_[np.where(has_run_off, end, value), np.where(has_run_off, np.nan, error), low, high]


@dataclass(frozen=True)
class _Curves:
    """The difference or the ratio of two populations' curves, at each time."""

    fitted: Fitted
    event: Any
    alpha: float
    method: str | None
    which: str
    ratio: bool
    start: Array | None
    times: tuple[Array, Array, Array]

    def cells(self, *populations: Population) -> Iterator[_Cell]:
        """Yield the contrast of two populations."""
        fitted, which, (times, inside, blank) = self.fitted, self.which, self.times
        members = [
            row_curves(fitted, rows, inside, self.event, None, which == "hazard", self.start, which)
            for rows, _ in populations
        ]
        warn_if_unseen(fitted, *members)
        means = [curves_for(own, which).mean(w) for own, (_, w) in zip(members, populations)]
        is_area = fitted.family.predictions()[which].is_area
        carried: list[Any] = [RestrictedMean.of(mean) for mean in means] if is_area else means
        index = pd.Index(times)
        if self.ratio or not (is_area or which in PROBABILITIES):
            quantity = Compared(
                fitted.family, inside, *carried, scale=partial(_scale, which, self.ratio)
            )  # type: ignore[misc]
            method = band_method(fitted, self.method, quantity)
            found = PredictionResults(fitted, quantity, method, "linear", index, blank)
            table = found.summary_frame(self.alpha).to_numpy()
            table = _with_open_ends(table, fitted.estimate.on_ridge) if self.ratio else table
            gradients = quantity.evaluate(fitted.estimate.point, True)[1][0]
        else:
            table = mean_table(
                fitted, means, which, self.method, index, blank, self.alpha
            ).to_numpy()
            kind = MeanDifference if is_area else Difference
            gradients = kind(fitted.family, inside, *means).evaluate(fitted.estimate.point, True)[
                1
            ][0]
        table = np.c_[table, _wald_pvalue(table[:, 0], table[:, 1])]
        return map(_Cell, times, table, gradients)


def _variables(design: Design, term: Term) -> set[str]:
    """Return the columns that a term reads."""
    codes = {code for part in term.parts for code in part}
    return codes.union(*(design.factors[code].expression.names for code in codes))


def _varies(fitted: Fitted, variable: str) -> bool:
    """Whether the variable is in a term that has an effect for each period."""
    design, always = fitted.data.design, fitted.family.distribution.effects.in_period.min(axis=0)
    varying = [term for term in design.terms if not always[term.columns[0]]]
    return any(variable in _variables(design, term) for term in varying)


def _interacts(fitted: Fitted, variable: str, by: str) -> bool:
    """Whether a term, or the strata, let the variable act differently in each subgroup."""
    data = fitted.data
    terms = [_variables(design, term) for design in data.designs for term in design.terms]
    terms.append(set(np.atleast_1d(data.sources.get("strata") or [])))
    return any({variable, by} <= own for own in terms)


def _check_effect(fitted: Fitted, variable: str) -> None:
    """Refuse a variable whose effect is no one number."""
    data = fitted.data
    names = {name for own in data.design.factors.values() for name in own.expression.names}
    names |= set(data.design.unrepeated() if data.formula is None else ())
    places = {
        "is in the strata": variable in np.atleast_1d(data.sources.get("strata") or []),
        "is the dose": DOSE in data.other_designs
        and variable in data.columns_used([DOSE]) - data.columns_used([EVENT]),
        "is in no term of the event": variable not in names,
    }
    for place in filter(places.get, places):
        raise ValueError(
            f"{variable!r} {place}, so it has no one effect. Compare its curves, as by "
            "which='cdf' with times=."
        )


def _equal_pvalue(fitted: Fitted, cells: list[_Cell], subgroups: int) -> float:
    """Return the p-value of Wald's test that each contrast is the same in all the subgroups."""
    values = np.reshape([cell.numbers[0] for cell in cells], (subgroups, -1))
    gradients = np.reshape([cell.gradient for cell in cells], (*values.shape, -1))
    if subgroups < 2 or not np.isfinite(values).all():
        return np.nan
    gaps, slopes = (values[1:] - values[0]).ravel(), np.concatenate(gradients[1:] - gradients[0])
    used = (np.abs(slopes) > 1e-10 * np.abs(gradients).max(axis=(0, 1))).any(axis=0)
    covariance = slopes[:, used] @ fitted.delta_covariance[np.ix_(used, used)] @ slopes[:, used].T
    if not np.isfinite(covariance).all():
        return np.nan
    inverse, rank = linalg.pinvh(covariance, rtol=1e-10, return_rank=True)
    return float(special.chdtrc(rank, gaps @ inverse @ gaps)) if rank else np.nan


def contrast(
    fitted: Fitted,
    variable: str,
    values: Any,
    reference: Any,
    *,
    by: str | None,
    which: str,
    times: Any,
    ratio: bool,
    data: Any,
    event: Any,
    given: Any,
    alpha: float,
    method: str | None,
) -> Contrast:
    """Tabulate what would differ if everyone had each of the `values`, and not the `reference`."""
    critical_value(alpha)
    rows = Rows.of(fitted, data)
    values, reference = rows.settings(variable, values, reference)
    measure: _Effects | _Curves
    if which == "effect":
        if times is not None or given is not None:
            raise ValueError("which='effect' has no times. Name a curve, as by which='hazard'.")
        _check_effect(fitted, variable)
        curve_numbers(fitted, event, "linear")  # This refuses a transition, which has only curves.
        measure = _Effects(
            fitted,
            event,
            alpha,
            effects_method(fitted, alpha, method)[0],
            _varies(fitted, variable),
        )
        own = fitted.family.effect_groups[0].measure
        which, ratio, label, last = "linear", bool(own.ratio), own.name + own.condition, "period"
    else:
        check_which(fitted, which, ("linear",))
        prediction, start = fitted.family.predictions()[which], read_start(fitted, given, which)
        grid = read_times(fitted, times, start, prediction.has_limit)
        measure = _Curves(fitted, event, alpha, method, which, ratio, start, grid)
        name = (prediction.named_curve(event) or (0, prediction.label))[1]
        if start is not None and start.size == 1:
            name += f"{prediction.condition} {start.item():g}"
        label, last = f"{'ratio of' if ratio else 'difference in'} {name}", "time"
    keys, cells, subgroups = [], [], rows.subgroups(by)
    for level, members in subgroups.items():
        second = members.population(variable, reference, which, event)
        for value in values:
            for cell in measure.cells(members.population(variable, value, which, event), second):
                keys.append((level, value, cell.label))
                cells.append(
                    cell._replace(numbers=np.array([0, 0, 0, 0, 1.0]))
                    if value == reference
                    else cell
                )
    level_name = f"{last}_" if last in (by, variable) else last
    index = pd.MultiIndex.from_tuples(keys, names=[by, variable, level_name])
    table = pd.DataFrame([cell.numbers for cell in cells], index, _COLUMNS)
    if ratio:
        with np.errstate(over="ignore"):
            for name in ("estimate", "ci_lower", "ci_upper"):
                table[name] = np.exp(table[name])
    equal, caveat = None, ""
    if by is not None:
        events = [0] if len(fitted.data.events) == 1 else curve_numbers(fitted, event, which)
        counts = {level: members.counts(events) for level, members in subgroups.items()}
        table[["subjects", "events"]] = [counts[level] for level, *_ in keys]
        equal = _equal_pvalue(fitted, cells, len(subgroups))
        if not _interacts(fitted, variable, by):
            caveat = (
                f". The model has no interaction of {variable} and {by}, so they share one effect"
            )
    idle = [k for k, is_idle in [(0, by is None), (2, keys[0][2] is None)] if is_idle]
    table = table.droplevel(idle) if idle else table
    time = time_label(fitted) if last == "time" else ""
    return Contrast(
        equal,
        table,
        f"{label}, against {variable} = {level_text(reference)}",
        ratio,
        alpha,
        by,
        time,
        fitted.data.simulated,
        level_name if last == "period" else "",
        bool(rows.factor_levels(variable)),
        caveat,
    )
