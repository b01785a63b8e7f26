"""Read what surveys bring: counts, the errors of a test, sampling weights, strata and clusters."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column, listing
from csreg.inputs.dataset import Dataset
from csreg.inputs.scope import Scope
from csreg.inputs.validation import Validation
from csreg.sample import RATES, Clusters, Sample


def check_weighting(options: dict[str, Column]) -> None:
    """Refuse more than one of `weights`, `freq_weights` and `trials`."""
    given = [name for name in ("weights", "freq_weights", "trials") if name in options]
    if len(given) > 1:
        raise ValueError(
            f"{given[0]} cannot go with {given[1]}. Leave one out: freq_weights and trials count "
            "subjects, and sampling weights need a row for each subject."
        )


def read_counts(positives: Column, trials: Column, totals: Array) -> tuple[Column, Array]:
    """Check counts of positives against their totals.

    Return a status column that is 1 where the count is above zero, and the counts.
    """
    counts = positives.numbers()
    for column, values in ((trials, totals), (positives, counts)):
        column.refuse(
            (values < 0) | np.isinf(values) | (np.round(values) != values) & ~np.isnan(values),
            "is not a whole number from 0 up",
            "With trials=, give counts and not shares: correct these rows.",
        )
    positives.refuse(
        counts > totals,
        f"has more positives than {trials.name!r} has trials",
        "Correct these rows.",
    )
    return Column.of(positives.name, np.sign(counts), positives.labels), counts


def by_subject(sample: Sample, positives: Array) -> tuple[Sample, Array]:
    """Split each row of counts into a row of positives and a row of negatives.

    Return the new sample, weighted by the counts, and the original row of each of its rows.
    """
    assert sample.time is not None
    counts = np.c_[positives, sample.weights - positives].ravel()
    origin, negative = np.divmod(np.flatnonzero(counts), 2)
    split = sample.take(origin)
    negative = negative[:, None] == 1
    left = np.where(negative, sample.time[origin, None], split.left)
    right = np.where(negative, np.inf, split.right)
    return replace(split, weights=counts[counts > 0], left=left, right=right), origin


def given_rates(*rates: Any) -> dict[str, Any]:
    """Return the sensitivity and the specificity by name, omitting any that is None or 1."""
    return {
        name: rate
        for name, rate in zip(RATES, rates)
        if not (rate is None or (isinstance(rate, numbers.Real) and rate == 1))
    }


def read_rate(name: str, value: Any, events: list[str], scope: Scope) -> Array:
    """A sensitivity or a specificity for each row and event, which is NaN where it is missing."""
    if _is_by_event(value, events):
        if unknown := [key for key in dict(value) if key not in events]:
            raise ValueError(
                f"{name} names {listing(unknown)}, but the events are {listing(events, 30)}."
            )
    elif isinstance(value, Validation) and len(events) > 1:
        raise ValueError(
            f"Each event needs its own Validation. Give {name} a dict with the keys "
            f"{listing(events, 30)}."
        )
    else:
        value = dict.fromkeys(events, value)
    columns = []
    for event in events:
        rate = value.get(event, 1.0)
        remedy = "Give a probability, such as 0.95 for 95%, or counts as csreg.Validation(95, 100)."
        if isinstance(rate, Validation):  # The rate starts off its bound.
            rate = (rate.correct + 0.5) / (rate.total + 1)
        if isinstance(rate, str) or np.ndim(rate):
            column = scope.option(name, rate)
            columns.append(column.numbers())
            column.refuse(
                (columns[-1] <= 0) | (columns[-1] > 1), f"({name}) is not in (0, 1]", remedy
            )
        elif isinstance(rate, numbers.Real) and 0 < float(rate) <= 1:
            columns.append(np.full(len(scope.labels), float(rate)))
        else:
            raise ValueError(f"{name} must be above 0 and at most 1, not {rate!r}. {remedy}")
    return np.column_stack(columns)


def _is_by_event(value: Any, events: list[str]) -> bool:
    """Return whether a rate is given for each event by name, in a dict or a Series."""
    return isinstance(value, Mapping) or (
        isinstance(value, pd.Series) and set(value.index) <= set(events)
    )


def accuracy_options(data: Dataset, *rates: Any) -> dict[str, Any]:
    """Return the options "test", with the two rates in words, and any "validation".

    The latter has a row for each estimated rate: its event's number, its name and its two counts.
    """

    def words(rate: Any) -> str:
        """Describe a test's accuracy as a number, a column or "by row", per event if given."""
        if _is_by_event(rate, data.events):
            return ", ".join(f"{event} {words(rate.get(event, 1))}" for event in data.events)
        if isinstance(rate, str):
            return rate
        if isinstance(rate, Validation):
            return f"{rate.correct:.0f} of {rate.total:.0f}"
        return "by row" if np.ndim(rate) else f"{rate:g}"

    if data.sample.sensitivity is None:
        return {"test": None}
    options: dict[str, Any] = {"test": [words(1 if rate is None else rate) for rate in rates]}
    for j, event in enumerate(data.events):
        for name, rate in zip(RATES, rates):
            own = rate.get(event) if _is_by_event(rate, data.events) else rate
            if isinstance(own, Validation):
                row = j, name, int(own.correct), int(own.total)
                options["validation"] = (*options.get("validation", ()), row)
    return options


def impossible_shares(data: Dataset, sample: Sample) -> list[str]:
    """Describe the events whose share of positives no prevalence could give with these rates."""
    found = []
    if sample.sensitivity is None or sample.specificity is None:
        return []
    for j, event in enumerate(data.events):
        share, least, most = (
            np.average(values[:, j], weights=sample.weights * sample.known[:, j])
            for values in (sample.failed, 1 - sample.specificity, sample.sensitivity)
        )
        if not least <= share <= most:
            found.append(
                f"{share:.1%} of {event!r} are positive, but a test of this sensitivity and "
                f"specificity can give only {least:.1%} to {most:.1%}. Check the two: the fit "
                "rests on them."
            )
    return found


def read_clusters(data: Dataset, groups: Any, strata: Any) -> Clusters:
    """Number the clusters for a robust covariance, and find the stratum of each.

    In a sampling design, clusters whose rows were all left out still count. A stratum with one
    cluster is refused, as is a cluster that splits a subject or a group with a shared frailty.
    """
    sample = data.sample
    options = {"groups": groups}
    if strata is not None:
        options["strata"] = strata
    used = [data.row_levels(name, value) for name, value in options.items()]
    column, scope = used[0][0], data.scope
    whole = [(own, names) for _, own, names in used]
    in_design = strata is not None or sample.sampling is not None
    if in_design and scope is not None and len(scope.positions) != len(scope.frame):
        spans = [
            isinstance(v, str) or scope.names_columns(v) or np.size(v) == len(scope.frame)
            for v in options.values()
        ]
        if all(spans):
            every = [Scope(scope.frame, {}).option(name, value) for name, value in options.items()]
            whole = [(own.codes(names), names) for own in every for names in [own.levels()]]
            rows = scope.positions if data.origin is None else scope.positions[data.origin]
            used = [(column, own[rows], names) for own, names in whole]
    count = len(whole[0][1])  # labels may repeat across strata

    def cluster_keys(codes: list[Array]) -> Array:
        """Give each pair of group and stratum one number, or -1 if either is missing."""
        if strata is None:
            return codes[0]
        return np.where(np.minimum(*codes) < 0, -1, codes[0] + count * codes[1])

    keys = cluster_keys([own for _, own, _ in used])
    present = cluster_keys([own for own, _ in whole])
    present = np.unique(present[present >= 0])
    cluster_strata = np.full_like(present, -1) if strata is None else present // count
    clusters = Clusters(np.searchsorted(present, keys), cluster_strata)
    if strata is not None:
        found, own = np.unique(clusters.strata, return_inverse=True)
        if lonely := [whole[1][1][j] for j in found[np.bincount(own) < 2]]:
            raise ValueError(
                f"The stratum {listing(lonely)} has one group only, which gives no variance. Merge "
                "it with a similar stratum."
            )
        clusters = replace(clusters, strata=own)
    elif len(present) < 2:
        raise ValueError(f"{column.name!r} has one group only. Clusters need at least two.")
    if sample.groups is not None:
        column.refuse(
            sample.of_units(clusters.rows)[sample.units] != clusters.rows,
            "splits a group that shares a frailty",
            "A cluster must hold whole groups. For the groups themselves, use cov_type='HC0'.",
        )
    if sample.subjects is not None:
        column.refuse(
            sample.of_units(clusters.rows)[sample.units] != clusters.rows,
            "splits the rows of a subject",
            "Each subject must lie within one of the groups, and one stratum of a design. For the "
            "subjects themselves, use cov_type='HC0'.",
        )
    return clusters
