"""The right-hand side of a formula as a recipe for the design matrix.

patsy names the columns and chooses the contrasts. The recipe that it yields is plain data, so it
pickles, and it builds the matrix in one vectorised pass for training and new data alike.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from csreg._common import MAX_COLUMNS, Array
from csreg.inputs.columns import Column, refuse_rows
from csreg.inputs.expressions import Categorical, Expression, Scope


@dataclass
class Values:
    """An evaluated factor: a categorical column, or a matrix of numbers."""

    column: Column | None = None
    matrix: Array | None = None
    contrast: Any = None
    order: Any = None

    @classmethod
    def of(cls, name: str, raw: Any, labels: pd.Index, categorical: bool = False) -> Values:
        if isinstance(raw, Categorical):
            return cls(Column.of(name, raw.data, labels), None, raw.contrast, raw.levels)
        if np.ndim(raw) == 2 and len(raw) == len(labels) and np.shape(raw)[1] != 1:
            return cls(matrix=np.asarray(raw, dtype=float))
        column = Column.of(name, raw, labels)
        if column.is_numeric and not categorical:
            return cls(matrix=column.numbers()[:, None])
        if not categorical:
            column.refuse_disguised_numbers()
        return cls(column)

    def missing(self) -> Array:
        if self.matrix is not None:
            return any_of(list(np.isnan(self.matrix).T), len(self.matrix))
        assert self.column is not None
        return self.column.empty()

    def take(self, rows: Array) -> Values:
        if self.matrix is not None:
            return replace(self, matrix=self.matrix[rows])
        assert self.column is not None
        return replace(self, column=self.column.take(rows))


@dataclass
class Factor:
    """An expression and, if it is categorical, its levels.

    `row_wise` is False if a row's value depends on other rows, as in `I(x - x.mean())`.
    """

    expression: Expression
    levels: list[Any] | None = None
    row_wise: bool = True

    def encode(self, values: Values, labels: pd.Index) -> Array:
        """Level codes, or a matrix of finite numbers."""
        if self.levels is not None:
            assert values.column is not None
            return values.column.codes(self.levels)
        if values.matrix is None:
            assert values.column is not None
            values = Values(matrix=values.column.numbers()[:, None])
        assert values.matrix is not None
        refuse_rows(
            any_of(list(np.isinf(values.matrix).T), len(labels)),
            labels,
            f"The covariate {self.expression.name!r} is infinite",
            "Correct or remove these rows, or change its transformation.",
        )
        return values.matrix


@dataclass
class Term:
    """A term's name and columns. Each of its parts multiplies some factors together.

    A part maps a factor's code to its contrast matrix, or to None if it is numeric.
    """

    name: str
    columns: list[int]
    parts: list[dict[str, Array | None]]


@dataclass
class Design:
    """Column names, terms and factors, and the caller's variables that the factors use."""

    names: list[str]
    terms: list[Term]
    factors: dict[str, Factor]
    variables: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of_columns(cls, names: list[str]) -> Design:
        """The design of a model built from arrays: each column is a numeric term."""
        _check_width(len(names), "exog")
        factors = {name: Factor(Expression(f"Q({name!r})")) for name in names}
        return cls(
            names, [Term(name, [j], [{name: None}]) for j, name in enumerate(names)], factors
        )

    @classmethod
    def of_terms(
        cls, terms: list[patsy.Term], factors: dict[str, Factor], values: dict[str, Values]
    ) -> Design:
        """Let patsy code the terms as if there were an intercept, which the baseline holds."""
        example: dict[str, Any] = {}
        widths = {}
        for code, factor in factors.items():
            value = values[code]
            if factor.levels is None:
                assert value.matrix is not None
                example[code], widths[code] = value.matrix[:1], value.matrix.shape[1]
            else:
                widths[code] = len(factor.levels) - 1
                if not widths[code]:
                    raise ValueError(
                        f"The covariate {code!r} is constant: {factor.levels[0]!r} is its only "
                        "level in the rows used. Remove it from the formula."
                    )
                example[code] = patsy.builtins.C(factor.levels[:1], value.contrast, factor.levels)
        # patsy's contrast matrices are levels by levels, so refuse before it makes them.
        least = {term.name(): math.prod(widths[f.code] for f in term.factors) for term in terms}
        _check_width(sum(least.values()), max(least, key=least.__getitem__, default=""))
        lookups = [patsy.Term([patsy.LookupFactor(f.code) for f in t.factors]) for t in terms]
        try:
            (info,) = patsy.design_matrix_builders(
                [[patsy.INTERCEPT, *lookups]], lambda: iter([example]), patsy.EvalEnvironment([])
            )
        except patsy.PatsyError as error:
            raise ValueError(f"The formula's factors cannot be coded: {error}") from error
        coded = []
        for term, subterms in list(info.term_codings.items())[1:]:
            parts = [
                {f.name(): getattr(s.contrast_matrices.get(f), "matrix", None) for f in s.factors}
                for s in subterms
            ]
            span = info.term_slices[term]
            coded.append(Term(term.name(), list(range(span.start - 1, span.stop - 1)), parts))
        widest = max(coded, key=lambda term: len(term.columns), default=None)
        _check_width(len(info.column_names) - 1, widest.name if widest else "")
        return cls(info.column_names[1:], coded, factors)

    def matrix(self, values: dict[str, Values], labels: pd.Index) -> Array:
        """The design matrix of complete rows."""
        encoded = {code: f.encode(values[code], labels) for code, f in self.factors.items()}
        matrix = np.empty((len(labels), len(self.names)))
        start = 0
        for part in (part for term in self.terms for part in term.parts):
            block = np.ones((len(labels), 1))
            for code, contrast in part.items():
                columns = encoded[code] if contrast is None else contrast[encoded[code]]
                # As in patsy, the first factor's columns vary fastest.
                width = columns.shape[1] * block.shape[1]
                block = (columns[:, :, None] * block[:, None, :]).reshape(len(labels), width)
            matrix[:, start : start + block.shape[1]] = block
            start += block.shape[1]
        return matrix

    def new_matrix(self, frame: pd.DataFrame) -> Array:
        """The design matrix of new data, with NaN in the rows that lack a value."""
        scope = Scope(frame, self.variables, outside_columns=False)
        missing = np.zeros(len(frame), dtype=bool)
        for code, factor in self.factors.items():
            if not factor.row_wise:
                raise ValueError(
                    f"{code!r} depends on all the rows, so it would mean something else in new "
                    "data. Refit with center() or standardize(), or with a computed column."
                )
            missing |= factor.expression.hidden_missing(scope)
        matrix = np.full((len(frame), len(self.names)), np.nan)
        rows = np.flatnonzero(~missing)
        if len(rows):
            scope = replace(scope, rows=rows)
            values = {
                code: Values.of(
                    f.expression.name, f.expression.evaluate(scope), scope.labels, bool(f.levels)
                )
                for code, f in self.factors.items()
            }
            whole = np.flatnonzero(~any_of([v.missing() for v in values.values()], len(rows)))
            values = {code: value.take(whole) for code, value in values.items()}
            matrix[rows[whole]] = self.matrix(values, scope.labels[whole])
        return matrix


def any_of(masks: list[Array], length: int) -> Array:
    """The rows that are set in any mask."""
    return np.logical_or.reduce([np.zeros(length, dtype=bool), *masks])


def _check_width(columns: int, term: str) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The design needs at least {columns:,} columns, past the limit of {MAX_COLUMNS}, and "
            f"{term!r} has the most. If it is an identifier, remove it; to allow for clusters, "
            "use cov_type='cluster'."
        )
