"""The right-hand side of a formula as a recipe for the design matrix.

patsy names the columns and chooses the contrasts. The recipe that it yields is plain data, so it
pickles, and it builds the matrix in one vectorised pass for training and new data alike.
"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from csreg._common import MAX_COLUMNS, Array
from csreg.inputs.columns import Column, listing, refuse_rows, sort_levels
from csreg.inputs.expression_evaluation import BOX
from csreg.inputs.expressions import Expression
from csreg.inputs.other_software import level_key, restored
from csreg.inputs.scope import Scope


@dataclass
class Values:
    """An evaluated factor: a categorical column, or a matrix of numbers."""

    column: Column | None = None
    matrix: Array | None = None
    contrast: Any = None
    order: Any = None

    @classmethod
    def of(cls, name: str, raw: Any, labels: pd.Index, categorical: bool = False) -> Values:
        """Classify the value of a formula's expression as categorical or numeric.

        `C(...)`, text and truth values give a categorical column, as does any single column if
        `categorical` is set. Numbers give a matrix with a row for each label.
        """
        if isinstance(raw, BOX):
            data = raw.data
            if (
                getattr(getattr(data, "dtype", None), "kind", "") in ("i", "u")
                and pd.isna(data).any()
            ):
                data = pd.Series(data).astype(object)  # levels 1, 2 and not 1.0, 2.0
            return cls(Column.of(name, data, labels), None, raw.contrast, restored(raw.levels))
        if np.ndim(raw) == 2 and len(raw) == len(labels) and np.shape(raw)[1] != 1:
            if isinstance(raw, pd.DataFrame):
                raw = np.column_stack(
                    [Column.of(name, v, labels).numbers() for _, v in raw.items()]
                )
            return cls(matrix=np.asarray(restored(raw), dtype=float))
        column = Column.of(name, raw, labels)
        if column.is_numeric and not categorical:
            return cls(matrix=column.numbers()[:, None])
        if not categorical:
            column.refuse_disguised_numbers()
        return cls(column)

    def missing(self) -> Array:
        """Return a mask of the rows that have a missing value."""
        if self.matrix is not None:
            return any_of(list(np.isnan(self.matrix).T), len(self.matrix))
        assert self.column is not None
        return self.column.empty()

    def declared(self) -> list[Any]:
        """Return all declared categories in patsy's order, including those that no row has."""
        assert self.column is not None
        values = self.column.values
        if self.order is not None:
            return list(self.order)
        if isinstance(values.dtype, pd.CategoricalDtype):
            return values.cat.categories.tolist()
        return sort_levels(self.column.distinct()[1])

    def keeping(self, declared: list[Any], levels: list[Any]) -> Values:
        """Return a copy whose contrast is adapted to the `levels` that occur in the rows used.

        When some `declared` levels are absent, polynomial contrasts keep the scores of the other
        levels, and a reference level given by position stays the same level.
        """
        contrast = self.contrast() if isinstance(self.contrast, type) else self.contrast
        if contrast is None or len(declared) == len(levels):
            return self
        assert self.column is not None
        places = [declared.index(level) for level in levels]
        if isinstance(contrast, patsy.Poly):
            scores = np.arange(len(declared)) if contrast.scores is None else contrast.scores
            if len(scores) == len(declared):
                contrast = patsy.Poly(np.asarray(scores)[places])
        elif isinstance(contrast, patsy.Treatment | patsy.Sum):
            key = "reference" if isinstance(contrast, patsy.Treatment) else "omit"
            level = getattr(contrast, key)
            if (
                isinstance(level, int)
                and level not in declared
                and -len(declared) <= level < len(declared)
            ):
                level = declared[level]
            if level is not None and level not in levels:
                raise ValueError(
                    f"The reference level {level!r} of {self.column.name!r} is not in the rows "
                    f"used. Choose one of {listing(levels, 10)}."
                )
            contrast = type(contrast)(level)
        return replace(self, contrast=contrast)

    def take(self, rows: Array) -> Values:
        """Return a copy with only the given rows."""
        if self.matrix is not None:
            return replace(self, matrix=self.matrix[rows])
        assert self.column is not None
        return replace(self, column=self.column.take(rows))


@dataclass
class Factor:
    """An expression and, if it is categorical, its levels.

    `row_wise` is False if a row's value depends on other rows, as in `I(x - x.mean())`.
    `categories` has the levels of each categorical column that it reads, and if they are ordered.
    """

    expression: Expression
    levels: list[Any] | None = None
    row_wise: bool = True
    categories: dict[Any, tuple[list[Any], bool]] | None = None

    def on_new_rows(self, scope: Scope) -> tuple[Values, Array]:
        """Evaluate the factor on new data. Return its values and a mask of the missing rows.

        Categorical columns first get the levels that they had in the fit, so that codes and
        comparisons keep their meaning.
        """
        frame = scope.frame.copy(deep=False) if self.categories else scope.frame
        for name, (levels, ordered) in (self.categories or {}).items():
            column = Column.of(str(name), scope[name], scope.labels)
            if not ordered:  # an expression may be able to take a new level
                known = set(map(level_key, levels))
                levels = levels + [v for v in column.distinct()[1] if level_key(v) not in known]
            frame[name] = pd.Categorical.from_codes(column.codes(levels), levels, ordered)
        found = self.expression.evaluate(replace(scope, frame=frame))
        values = Values.of(self.expression.name, found.value, scope.labels, bool(self.levels))
        return values, found.unknown | values.missing()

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
                example[code] = value.matrix[:1]
                widths[code] = value.matrix.shape[1]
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

    def unrepeated(self) -> list[str]:
        """Name the covariate in each column, which is repeated if its effect varies by period."""
        names = [re.sub(r":period_\d+$", "", name) for name in self.names]
        return [name if names.count(name) > 1 else own for name, own in zip(names, self.names)]

    def matrix(self, values: dict[str, Values], labels: pd.Index) -> Array:
        """The design matrix of complete rows."""
        encoded = {code: f.encode(values[code], labels) for code, f in self.factors.items()}
        matrix = np.empty((len(labels), len(self.names)))
        places = iter([j for term in self.terms for j in term.columns])
        for part in (part for term in self.terms for part in term.parts):
            block = np.ones((len(labels), 1))
            for code, contrast in part.items():
                columns = encoded[code] if contrast is None else contrast[encoded[code]]
                # As in patsy, the first factor's columns vary fastest.
                width = columns.shape[1] * block.shape[1]
                block = (columns[:, :, None] * block[:, None, :]).reshape(len(labels), width)
            matrix[:, list(islice(places, block.shape[1]))] = block
        return matrix

    def new_matrix(self, frame: pd.DataFrame) -> Array:
        """The design matrix of new data, with NaN in the rows that lack a value."""
        scope = Scope(frame, self.variables, used=self.variables, outside_columns=False)
        values = {}
        missing = np.zeros(len(frame), dtype=bool)
        for code, factor in self.factors.items():
            if not factor.row_wise:
                raise ValueError(
                    f"{code!r} depends on all the rows, so it would mean something else in new "
                    "data. Refit with center() or standardize(), or with a computed column."
                )
            if len(frame):
                factor.expression.check_comparisons(scope)
                values[code], lacking = factor.on_new_rows(scope)
                missing |= lacking
        matrix = np.full((len(frame), len(self.names)), np.nan)
        rows = np.flatnonzero(~missing)
        if len(rows):
            whole = {code: value.take(rows) for code, value in values.items()}
            matrix[rows] = self.matrix(whole, scope.labels[rows])
        return matrix


def any_of(masks: list[Array], length: int) -> Array:
    """The rows that are set in any mask."""
    return np.logical_or.reduce([np.zeros(length, dtype=bool), *masks])


def _check_width(columns: int, term: str) -> None:
    """Refuse a design matrix with too many columns, naming `term` as the widest term."""
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The design needs at least {columns:,} columns, past the limit of {MAX_COLUMNS}, and "
            f"{term!r} has the most. If it is an identifier, remove it; to allow for clusters, "
            "use cov_type='cluster'."
        )
