"""Whether an expression gives a row the same value whatever the other rows are."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column
from csreg.inputs.design import Factor, Values, any_of
from csreg.inputs.scope import Scope

_MOST_LEVELS = 4
_SUBSET_SIZE = 25


def _extremes(values: Array) -> list[int]:
    """Return the positions of the least value, the greatest and the first missing one."""
    known = np.flatnonzero(~np.isnan(values))
    ends: Any = known[[values[known].argmin(), values[known].argmax()]] if len(known) else []
    return [*ends, *np.flatnonzero(np.isnan(values))[:1]]


def _unlike_rows(column: Column) -> list[int]:
    """Two rows that have a value, and not the same one if there are several."""
    codes = column.distinct()[0]
    known = np.flatnonzero(codes >= 0)
    return [known[codes[known].argmin()], known[codes[known].argmax()]] if len(known) else []


def _subsets(encoded: Array, inputs: list[Column]) -> Iterator[Array]:
    """Yield small sets of rows on which to test whether an expression depends on other rows.

    The first is a few rows in reverse. The others hold rows with an extreme or missing value.

    NumPy warns of the variance of one value and of the mean of none. So each of these rows comes
    twice, and one with a missing value comes with each complete one in turn.
    """
    yield np.arange(len(encoded))[:: -max(2, len(encoded) // _SUBSET_SIZE)]
    rows = {0, len(encoded) - 1}
    if encoded.ndim == 1:
        rows |= set(np.unique(encoded, return_index=True)[1][:_MOST_LEVELS])
    else:
        rows |= set(_extremes(encoded[:, 0]))
    for column in inputs:
        numeric = column.values.dtype.kind in "iuf"
        rows |= set(_extremes(column.numbers()) if numeric else np.flatnonzero(column.empty())[:1])
    chosen = np.array(sorted(rows))
    lacking = any_of([column.take(chosen).empty() for column in inputs], len(chosen))
    yield from (np.array([row, row]) for row in chosen[~lacking])
    for row in chosen[lacking]:
        partners = chosen if lacking.all() else chosen[~lacking]
        yield from (np.array([row, other, other]) for other in partners)


def is_row_wise(factor: Factor, values: Values, scope: Scope) -> bool:
    """Return whether a factor's value in each row depends on that row alone.

    The factor is evaluated again on small subsets of the rows, and compared with its `values` on
    all of them. `log(x)` passes. `I(x - x.mean())` fails, and so cannot be used to predict.
    """
    expression, names = factor.expression, sorted(factor.expression.columns, key=str)
    encoded = factor.encode(values, scope.labels)

    def evaluate(part: Scope, rows: Array | slice = slice(None)) -> Array:
        """Return the factor's design columns from `part` alone, or NaN if any is missing."""
        found = expression.evaluate(part)
        again = Values.of("", found.value, part.labels, bool(factor.levels))
        if (found.unknown | again.missing())[rows].any():
            return np.full(1, np.nan)
        return factor.encode(again, part.labels)[rows]

    def same(a: Array, b: Array) -> bool:
        """Whether two arrays have the same shape and, up to rounding, the same values."""
        return a.shape == b.shape and np.allclose(a, b, 1e-6, 1e-12, equal_nan=True)

    inputs = [Column.of(str(name), scope[name], scope.labels) for name in names]
    # New rows must bring any column that came from outside the frame.
    outside = [n for n in expression.names if n not in scope.used and scope.is_outside_column(n)]
    outside = [n for n in outside if n not in scope.frame.columns]

    def new_rows(rows: Array) -> Scope:
        """Return the given rows as if they were new data passed for prediction."""
        part = scope.take(rows)
        frame = pd.DataFrame({n: part.stored(n).array for n in names}, part.labels)
        variables = scope.used | {n: part.restrict(scope.variables[n]) for n in outside}
        return Scope(frame, variables, used=variables, outside_columns=False)

    subsets = list(_subsets(encoded, inputs))
    try:
        if not all(same(evaluate(new_rows(rows)), encoded[rows]) for rows in subsets):
            return False
    except ValueError:
        return False
    # A new row may lack a value that no row of the fit lacked, and be filled in from others.
    for column, name in zip(inputs, names):
        if "fillna" not in expression.code and "isna" not in expression.code:
            break
        filled = []
        for partner in _unlike_rows(column):
            trio = new_rows(np.array([0, partner, partner]))
            frame = trio.frame.reset_index(drop=True)
            frame[name] = frame[name].mask(np.array([True, False, False]))
            with contextlib.suppress(ValueError):
                filled.append(evaluate(replace(trio, frame=frame), slice(1)))
        if len(filled) == 2 and not same(*filled):
            return False
    return True
