"""The table of effects in plain words, with reference levels and counts."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.distribution.predictors import EffectGroup
from csreg.inputs.design import Design, Term
from csreg.results.fitted import Fitted
from csreg.sample import Sample


def _level_text(level: Any) -> str:
    """Return a factor's category as text, writing 1.0 as "1"."""
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _suffixes(design: Design, term: Term, name: str) -> str:
    """What a column's name holds in brackets after its factors' codes, such as "b" for "g[T.b]"."""
    for part in term.parts:
        pattern = ":".join(re.escape(code) + r"(?:\[(.*)\])?" for code in part)
        if match := re.fullmatch(pattern, name, re.DOTALL):
            words = {str(v): _level_text(v) for k in part for v in design.factors[k].levels or ()}
            found = (text.removeprefix("T.") for text in match.groups() if text)
            return ", ".join(words.get(text, text) for text in found)
    return ""


def _rows(design: Design, term: Term, exog: Array | None) -> Iterator[tuple[str, int | None, Any]]:
    """Yield the label, design column and subjects for each row that a term has in the table.

    The column is None for a reference level. The subjects are a mask for a factor's level, True
    (everyone) for a numeric covariate, and None where they cannot be counted.
    """
    (code, contrast), *others = term.parts[0].items()
    levels = design.factors[code].levels
    compares = contrast is not None and np.isin(contrast, (0, 1)).all() and len(term.parts) == 1
    if compares and levels and not others and (contrast.sum(axis=0) == 1).all():  # type: ignore[union-attr]
        for level, row in zip(levels, np.asarray(contrast)):
            members = None if exog is None else (exog[:, term.columns] == row).all(axis=1)
            yield _level_text(level), term.columns[row.argmax()] if row.any() else None, members
        return
    for j in term.columns:
        members = None if contrast is not None or others else True
        yield _suffixes(design, term, design.unrepeated()[j]), j, members


def labelled(fitted: Fitted, table: pd.DataFrame) -> pd.DataFrame:
    """Label a table of effects by term and category, and add reference categories and counts.

    `table` has a row for each coefficient. The counts of subjects and events are NaN if the data
    were removed, and for a contrast or interaction, which has no subjects of its own.
    """
    sample = fitted.data.rows
    rows = {}
    for own in fitted.prepared.effects:
        group, design = own.group, own.design
        exog = None if sample is None else sample.exog_of(group.predictor.name)
        reference = pd.Series(np.nan, table.columns)
        reference[["coef", "ratio"]] = 0, 1 if group.measure.ratio else np.nan
        for term in design.terms:
            codes = dict.fromkeys(code for part in term.parts[::-1] for code in part)
            name = ":".join(design.factors[code].expression.plain_name for code in codes)
            name += "".join(re.findall(r":period_\d+$", term.name))
            for level, column, members in _rows(design, term, exog):
                counts = [np.nan, np.nan]
                if sample is not None and members is not None:
                    counts = _counts(sample, group, members)
                values = reference
                if column is not None:
                    values = table.loc[fitted.names[group.positions[column]]]
                while (own.outcome, name, level) in rows:  # Two terms may read alike.
                    level += "'"
                rows[own.outcome, name, level] = [*counts, *values]
    index = pd.MultiIndex.from_tuples(list(rows), names=["outcome", "term", "level"])
    frame = pd.DataFrame(list(rows.values()), index, ["subjects", "events", *table.columns])
    frame.attrs = table.attrs
    return frame if len(fitted.prepared.effects) > 1 else frame.droplevel("outcome")


def _counts(sample: Sample, group: EffectGroup, members: Array | bool) -> list[float]:
    """The numbers of subjects and of events among some rows."""
    counts = sample.counts * members
    if group.status is not None:
        counts = counts * (sample.failed[:, 0] == group.status)
    if group.counts_deaths:
        return [counts.sum(), counts @ sample.died]
    events = slice(None) if group.events is None else list(group.events)
    return [
        sample.count_subjects(np.logical_and(members, sample.known[:, events].any(axis=1))),
        counts @ sample.failed[:, events].sum(axis=1) if group.is_seen else np.nan,
    ]
