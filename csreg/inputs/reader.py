"""Drop the missing rows of a source, check the rest, and make the sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose, warn
from csreg.inputs.columns import Column, refuse_rows
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import any_of
from csreg.inputs.error_hints import undefined_function
from csreg.inputs.expression_evaluation import UndefinedFunction
from csreg.inputs.missing_values import usable_rows, warn_if_outcome_lost
from csreg.inputs.near_ties import tie_times
from csreg.inputs.response import Layout, Response
from csreg.inputs.scope import Scope
from csreg.inputs.sources import Source
from csreg.inputs.subjects import check_subject_options, with_subjects
from csreg.inputs.surveys import by_subject, check_weighting, read_counts, read_rate
from csreg.sample import RATES, Sample

_LABELS = ("strata", "groups", "subject")  # the options that are not numbers


def read(source: Source, layout: Layout, missing: str | None, **per_row: Any) -> Dataset:
    """Read a source with per-row options, such as `offset`, each a column's name or an array."""
    try:
        return _read(source, layout, missing, per_row)
    except UndefinedFunction as error:
        raise undefined_function(error.name, per_row) from None


def _read(source: Source, layout: Layout, missing: str | None, per_row: dict[str, Any]) -> Dataset:
    """Build the dataset from the response, the covariates and the per-row options.

    Rows with a missing value are dropped or refused, as `missing` says, and rows of weight zero are
    left out. Sampling weights are scaled to a mean of 1.
    """
    choose("missing", missing, ("drop", "raise", "none", None))
    drop = missing == "drop" or (missing is None and source.formula is not None)
    scope = source.scope
    columns, unknown = source.response(layout)
    # The rows that lack each input, by its kind and name: an option may also be a covariate.
    absent = {("variable", name): mask for name, mask in unknown.items()}
    names = [column.name for column in columns]
    per_row = {k: value for k, value in per_row.items() if value is not None}
    options = {k: scope.option(k, value) for k, value in per_row.items() if k not in RATES}
    check_weighting(options)
    check_subject_options(options)
    positives = None
    if "trials" in options and len(columns) == 2:
        columns[1], positives = read_counts(
            columns[1], options["trials"], options["trials"].numbers()
        )
    count = min(layout.time_count(source.as_status, len(columns)), len(columns))
    times = tie_times(columns[:count] + [options[k] for k in options if k == "entry"])
    if "entry" in options:
        options["entry"] = times[-1]
    response = layout.read(times[:count] + columns[count:], source.as_status)
    numbers = {k: _read_numbers(k, column) for k, column in options.items() if k not in _LABELS}

    absent["variable", ", ".join(names)] = response.missing
    for key, column in options.items():
        absent["option", column.name] = np.isnan(numbers[key]) if key in numbers else column.empty()
    rates = _read_rates(per_row, layout.events(names), scope, response, absent)
    weighting = next((k for k in ("freq_weights", "weights", "trials") if k in numbers), "")
    weights = numbers.get(weighting, np.ones(len(response.missing)))
    usable = ~any_of(list(absent.values()), len(weights)) & (weights > 0)
    for name, mask in source.missing_covariates(usable).items():
        absent["variable", name] = mask
    lacking: dict[str, Array] = {}
    for (_, name), mask in absent.items():
        lacking[name] = mask | lacking.get(name, False)
    incomplete = any_of(list(lacking.values()), len(weights))
    rows = usable_rows(lacking, weights, scope.labels, drop)
    if incomplete.any() and positives is None:
        outcomes = _possible_outcomes(response, numbers.get("died", response.died))
        warn_if_outcome_lost(outcomes, lacking, columns, rows)
    if "entry" in options:
        _truncate(response, options["entry"], np.where(incomplete, np.nan, numbers["entry"]), names)

    others = source.designs(rows)
    exogs = {name: matrix for name, (_, matrix) in others.items()}
    sample, strata = _sample_of(response, exogs, options, numbers | rates, rows, weighting)
    groups, origin = None, None
    if "groups" in options:
        groups, codes = _read_groups(options["groups"], np.flatnonzero(~incomplete), weights)
        sample = replace(sample, groups=codes[rows])
    if "subject" in options:
        sample, groups = with_subjects(sample, options["subject"].take(rows), weighting)
    if positives is not None:
        sample, origin = by_subject(sample, positives[rows])
    lost = int(incomplete.sum())
    given = per_row.get(weighting)
    arrays = {}
    if given is not None and not isinstance(given, str):  # for averages over the same frame
        arrays["freq_weights"] = Scope(scope.frame, {}).option(weighting, given).numbers()
    kept = Scope(scope.frame, arrays, scope.positions[rows])
    return Dataset(
        formula=source.formula,
        design=others.pop("event")[0],
        response=names,
        events=layout.events(names),
        as_status=source.as_status,
        strata=strata,
        sources={k: _source_of(per_row[k], scope) for k in options},
        counts={"used": len(rows), "missing": lost, "zero_weight": len(weights) - len(rows) - lost},
        simulated=bool(scope.frame.attrs.get("simulated")),
        rows=sample,
        index=kept.labels,
        scope=kept,
        frame=source.frame,
        groups=groups,
        origin=origin,
        other_designs={name: own for name, (own, _) in others.items()},
    )


def _possible_outcomes(response: Response, died: Array | None) -> dict[str, Array]:
    """For each outcome in words, mark the rows that have it or do not say."""
    failed = np.isfinite(response.right)
    outcomes: dict[str, Any] = {"is free of the event": ~failed.all(axis=1)}
    outcomes["has the event"] = failed.any(axis=1) | response.missing
    return outcomes if died is None else outcomes | {"died": died != 0, "is alive": died != 1}


def _sample_of(
    response: Response,
    exogs: dict[str, Array],
    options: dict[str, Column],
    numbers: dict[str, Array],
    rows: Array,
    weighting: str,
) -> tuple[Sample, list[Any] | None]:
    """Return the sample of the `rows` that are kept, and the levels of any strata."""
    strata, codes = None, np.zeros(len(rows), dtype=int)
    if "strata" in options:
        column = options["strata"].take(rows)
        strata = column.levels()
        codes = column.codes(strata)
    parts = {"time": response.time, "exit": response.exit, "died": response.died}
    parts |= {name: numbers[name] for name in ("died", "entry", *RATES) if name in numbers}
    weights = numbers.get(weighting, np.ones(len(response.missing)))
    if weighting == "weights":
        parts["sampling"] = weights = weights / weights[rows].mean()
    elif weighting == "freq_weights" and (weights[rows] != np.round(weights[rows])).any():
        warn(
            f"{options[weighting].name!r} (freq_weights) has values that are not whole numbers, "
            "but they are taken as counts of subjects. For sampling weights, use weights= in a "
            "regression model."
        )
    sample = Sample(
        exogs["event"],
        numbers["offset"][rows] if "offset" in numbers else np.zeros(len(rows)),
        codes,
        weights[rows],
        response.left[rows],
        response.right[rows],
        other_exog={name: matrix for name, matrix in exogs.items() if name != "event"},
        **{name: values[rows] for name, values in parts.items() if values is not None},
    )
    return sample, strata


def _source_of(option: Any, scope: Scope) -> str | list[str] | None:
    """Return the column name or names that an option gives, or None if it is an array."""
    if scope.names_columns(option):
        return list(option) if len(option) > 1 else option[0]
    return option if isinstance(option, str) else None


def _read_numbers(option: str, column: Column) -> Array:
    """Read a per-row option as finite numbers, of which only an offset may be negative."""
    if option == "died":
        return column.deaths()
    values = column.numbers()
    column.refuse(np.isinf(values), f"({option}) is infinite", "Correct or remove these rows.")
    if option != "offset":
        column.refuse(values < 0, f"({option}) is negative", "Use values from 0 up.")
    return values


def _read_rates(
    per_row: dict[str, Any],
    events: list[str],
    scope: Scope,
    response: Response,
    absent: dict[tuple[str, str], Array],
) -> dict[str, Array]:
    """The sensitivity and the specificity if the test errs. Rows that lack one join `absent`."""
    if not set(RATES) & set(per_row):
        return {}
    known = np.isfinite(response.left) | np.isfinite(response.right)
    rates = {}
    for name in RATES:
        rates[name] = np.where(known, read_rate(name, per_row.get(name, 1), events, scope), 1.0)
        absent["rate", name] = any_of(list(np.isnan(rates[name]).T), len(known))
    refuse_rows(
        (rates["sensitivity"] + rates["specificity"]).min(axis=1) <= 1,
        scope.labels,
        "sensitivity + specificity is 1 or less, so that the test is no better than chance,",
        "Check them: a good test has both near 1.",
    )
    refuse_rows(
        ((response.right == 0) & (rates["specificity"] == 1)).any(axis=1),
        scope.labels,
        "A test is positive at time 0, where it could only be a false positive,",
        "Give a specificity below 1, or correct these rows.",
    )
    return rates if any((rate < 1).any() for rate in rates.values()) else {}


def _read_groups(column: Column, complete: Array, weights: Array) -> tuple[pd.Index, Array]:
    """The labels of the groups that have a weight, and each row's number among them."""
    own = column.take(complete)
    levels = own.levels()
    codes = own.codes(levels)
    shared = np.zeros(len(levels))
    shared[codes] = weights[complete]
    own.refuse(
        np.isin(codes, codes[shared[codes] != weights[complete]]),
        "has a group whose freq_weights differ",
        "Here they count whole groups. For counts of rows within a group, repeat the rows instead, "
        "as in data.loc[data.index.repeat(data['count'])], and leave freq_weights out.",
    )
    if (shared > 0).sum() < 2:
        raise ValueError(
            f"{column.name!r} has one group only, which cannot show a frailty. Check the groups, "
            "or use csreg.IntervalCensored."
        )
    numbers = np.zeros(len(weights), dtype=int)
    numbers[complete] = (np.cumsum(shared > 0) - 1)[codes]
    return pd.Index(levels, name=column.name, tupleize_cols=False)[shared > 0], numbers


def _truncate(response: Response, column: Column, entry: Array, names: list[str]) -> None:
    """Check the times of entry, and start open left ends there."""
    left, right = response.left[:, 0], response.right[:, 0]
    seen = np.where(left > 0, left, np.inf) if response.time is None else response.time
    last = names[0]
    if response.exit is not None:  # The subject is followed for death after its last visit.
        seen, last = response.exit, names[0 if response.time is not None else 2]
    remedy = "A subject must be event-free at entry, and be seen after it: correct these rows."
    refuse_rows(entry > seen, column.labels, f"{column.name!r} (entry) is past {last!r},", remedy)
    if ((entry >= right) & (left == right)).any():
        remedy += (
            " Equal ends are read as the exact time of a failure. For a subject who was never "
            "seen to fail, the right end must be empty or inf."
        )
    problem = f"{column.name!r} (entry) is not before the failure,"
    refuse_rows(entry >= right, column.labels, problem, remedy)
    response.left = np.fmax(left, entry)[:, None]
