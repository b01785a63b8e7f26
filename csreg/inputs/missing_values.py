"""What dropping the incomplete rows has done, and the missing values that a term has hidden."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import MissingDataError

from csreg._common import Array, warn
from csreg.inputs.columns import Column, listing
from csreg.inputs.expression_evaluation import BOX, HANDLING_MISSING
from csreg.inputs.expressions import Expression
from csreg.inputs.scope import Scope

_FILLS = 5  # So many of a column's own values are tried in its empty cells.
# These plainly deal with missing values too.
_FILLING = {"combine_first", "fmax", "fmin", "isfinite", "nanmax", "nanmean", "nanmin", "nansum"}


class MissingValuesError(MissingDataError, ValueError):
    """Caught both as statsmodels' error for missing data and as a ValueError."""


def usable_rows(lacking: dict[str, Array], weights: Array, labels: pd.Index, drop: bool) -> Array:
    """Return the complete rows of positive weight. `lacking` marks those without each input."""
    incomplete = np.logical_or.reduce(list(lacking.values()))
    names = listing(name.strip() for name, mask in lacking.items() if mask.any())
    if incomplete.any() and not drop:
        raise MissingValuesError(
            f"Values of {names} are missing in {incomplete.sum()} of the rows "
            f"({listing(labels[incomplete])}). Fill them in, or pass missing='drop'."
        )
    rows = np.flatnonzero(~incomplete & (weights > 0))
    if not len(rows):
        cause = f"values of {names} are missing" if names else "none has a positive weight"
        cause = cause if len(weights) else "none was given"
        raise ValueError(f"No rows are left to fit: {cause}. Check the data and the subset.")
    return rows


def warn_if_outcome_lost(
    outcomes: dict[str, Array], lacking: dict[str, Array], columns: list[Column], rows: Array
) -> None:
    """Warn if no row that is kept has some outcome, which those dropped have or may have.

    Each of the `outcomes` marks the rows that are not known to be without it. `columns` are the
    response's.
    """
    dropped = np.logical_or.reduce(list(lacking.values()))
    for outcome, possible in outcomes.items():
        if (lost := possible & dropped).any() and not possible[rows].any():
            names = [name for name, mask in lacking.items() if mask[lost].any()]
            if (whole := ", ".join(column.name for column in columns)) in names:
                names.remove(whole)
                names += [column.name for column in columns if column.empty()[lost].all()] or [
                    whole
                ]
            warn(
                f"{lost.sum()} rows are dropped because {listing(names)} is empty in them, and "
                f"that leaves no subject who {outcome}. If a blank stands for that outcome, fill "
                "it in, or the estimates are wrong."
            )


def warn_if_invented(expression: Expression, scope: Scope) -> None:
    """Warn if a term has a value in rows that lack a column which it reads and depends on.

    It depends on the column if its value changes when the empty cells are filled in.
    """
    words = set(re.findall(r"\w+", expression.code))
    if expression.is_column_or_its_factor or words & (HANDLING_MISSING | _FILLING):
        return
    for name in sorted(expression.names & set(scope.frame.columns), key=str):
        empty = Column.of(str(name), scope[name], scope.labels).empty()
        if empty.any() and (count := _changed_by_filling(expression, scope, name, empty).sum()):
            warn(
                f"{name!r} is missing in {count} of the rows, but {expression.code!r} gives them a "
                "value, as if it were known. Drop those rows first, or fill the column in."
            )


def _changed_by_filling(expression: Expression, scope: Scope, name: str, empty: Array) -> Array:
    """Mark those of the `empty` rows whose value changes with what is put into their cell."""

    def values(frame: pd.DataFrame) -> Array:
        """Return the term's values in those rows."""
        value = expression.evaluate(replace(scope, frame=frame)).value
        return (
            pd.DataFrame(value.data if isinstance(value, BOX) else value)
            .astype(str)
            .to_numpy()[empty]
        )

    column = scope.frame[name].reset_index(drop=True)
    known = column.iloc[scope.positions[~empty]].drop_duplicates()
    known = known.sort_values() if known.dtype != object else known
    changed, before = np.full(empty.sum(), not len(known)), values(scope.frame)
    for place in np.unique(np.linspace(0, len(known) - 1, min(_FILLS, len(known))).astype(int)):
        filled, frame = column.copy(), scope.frame.copy(deep=False)
        filled.iloc[scope.positions[empty]] = known.iloc[place]
        frame[name] = filled.array
        changed |= (values(frame) != before).any(axis=1)
    return changed
