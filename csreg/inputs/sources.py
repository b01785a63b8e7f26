"""The two ways in: a formula with a frame, or arrays."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from csreg._common import Array
from csreg.inputs.columns import Column, as_frame, refuse_rows
from csreg.inputs.design import Design, Factor, Values
from csreg.inputs.expressions import Expression, Scope
from csreg.inputs.response import Layout


class Source(ABC):
    """Raw columns, before the missing rows are known."""

    scope: Scope
    formula: str | None = None
    as_status = False

    @abstractmethod
    def response(self, layout: Layout) -> tuple[list[Column], dict[str, Array]]:
        """The response's columns, and by name the rows whose inputs are missing."""

    @abstractmethod
    def missing_covariates(self) -> dict[str, Array]:
        """By name, the rows that lack each covariate."""

    @abstractmethod
    def design(self, rows: Array) -> tuple[Design, Array]:
        """The design and its matrix on the rows that are kept."""


class FormulaSource(Source):
    """A formula, its frame and the caller's variables."""

    def __init__(self, formula: str, data: Any, subset: Any, variables: Mapping[str, Any]) -> None:
        if not isinstance(formula, str):
            raise TypeError(f"formula must be a string, not {type(formula).__name__}.")
        frame = as_frame(data)
        self.formula, self.scope = formula, Scope(frame, variables, _subset_rows(frame, subset))
        try:
            parsed = patsy.ModelDesc.from_formula(formula)
            self._left = [f.code for term in parsed.lhs_termlist for f in term.factors]
            self._terms = [term for term in parsed.rhs_termlist if term.factors]
            codes = [factor.code for term in self._terms for factor in term.factors]
            self._factors = {code: Factor(Expression(code)) for code in codes}
            self._call = ast.parse(self._left[0], mode="eval").body if self._left else None
        except (patsy.PatsyError, SyntaxError) as error:
            raise ValueError(f"The formula {formula!r} cannot be read: {error}") from error
        self._values: dict[str, Values] = {}

    def response(self, layout: Layout) -> tuple[list[Column], dict[str, Array]]:
        call, scope = self._call, replace(self.scope, used={})
        function = getattr(getattr(call, "func", None), "id", None)
        if len(self._left) == 1 and function is None and scope.is_column(self._left[0]):
            return _columns_of(scope[self._left[0]], layout, scope.labels), {}
        if len(self._left) != 1 or function not in ("cbind", "current_status"):
            raise ValueError(f"The left side of the formula must be {layout.usage}.")
        assert isinstance(call, ast.Call)
        if call.keywords:
            raise ValueError(f"{function} takes its columns in order, without keywords.")
        self.as_status = function == "current_status"
        columns, hidden = [], {}
        for argument in call.args:
            expression = Expression(ast.get_source_segment(self._left[0], argument) or "")
            column = Column.of(expression.name, expression.evaluate(scope, True), scope.labels)
            if expression.column is None:
                # Where the value itself is empty the layout decides: it may be an open end.
                hidden[column.name] = expression.hidden_missing(scope) & ~column.empty()
            columns.append(column)
        return columns, hidden

    def _evaluate(self, expression: Expression, scope: Scope) -> Values:
        return Values.of(expression.name, expression.evaluate(scope, learn=True), scope.labels)

    def missing_covariates(self) -> dict[str, Array]:
        missing = {}
        for code, factor in self._factors.items():
            expression = factor.expression
            missing[expression.name] = expression.hidden_missing(self.scope)
            if not expression.is_stateful(self.scope):  # those learn from the kept rows alone
                self._values[code] = self._evaluate(expression, self.scope)
                missing[expression.name] |= self._values[code].missing()
        return missing

    def design(self, rows: Array) -> tuple[Design, Array]:
        scope, values = self.scope.take(rows), {}
        for code, factor in self._factors.items():
            if code in self._values:
                values[code] = self._values[code].take(rows)
            else:
                values[code] = self._evaluate(factor.expression, scope)
                remedy = "Remove the rows for which its argument is undefined."
                refuse_rows(values[code].missing(), scope.labels, f"{code!r} is NaN", remedy)
            column = values[code].column
            if column is not None:
                factor.levels = self._whole_levels(factor, column.levels(values[code].order))
            if factor.expression.column is None:
                factor.row_wise = _is_row_wise(factor, values[code], scope)
        design = Design.of_terms(self._terms, self._factors, values)
        design.variables = self.scope.used
        return design, design.matrix(values, scope.labels)

    def _whole_levels(self, factor: Factor, levels: list[Any]) -> list[Any]:
        """Name the levels of a nullable integer column 1, 2 although they were read as floats."""
        frame = self.scope.frame
        kinds = {frame[name].dtype.kind for name in factor.expression.names if name in frame}
        whole = all(isinstance(level, float) and level.is_integer() for level in levels)
        nullable = any(frame[name].hasnans for name in factor.expression.names if name in frame)
        return [int(level) for level in levels] if whole and nullable and kinds == {"i"} else levels


def _is_row_wise(factor: Factor, values: Values, scope: Scope) -> bool:
    """Whether the first and the last row, each taken alone, get the values that they have here."""
    for row in np.array([[0], [len(scope.labels) - 1]]):
        one = scope.take(row)
        try:
            alone = Values.of("", factor.expression.evaluate(one), one.labels, bool(factor.levels))
            mine, theirs = (factor.encode(v, one.labels) for v in (alone, values.take(row)))
        except ValueError:
            return False
        if mine.shape != theirs.shape or not np.allclose(mine, theirs, 1e-6, 1e-12):
            return False
    return True


def _subset_rows(frame: pd.DataFrame, subset: Any) -> Array | None:
    if subset is None:
        return None
    try:
        return np.atleast_1d(pd.Series(np.arange(len(frame)), frame.index).loc[subset])
    except (KeyError, IndexError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean mask as long as the data, or row labels: {error}"
        ) from error


def _table(values: Any) -> pd.DataFrame:
    if isinstance(values, dict | pd.DataFrame) or hasattr(values, "to_pandas"):
        return as_frame(values)
    return pd.DataFrame(values)


def _names(table: pd.DataFrame, defaults: list[str]) -> list[str]:
    return defaults if isinstance(table.columns, pd.RangeIndex) else list(map(str, table.columns))


def _columns_of(endog: Any, layout: Layout, labels: pd.Index) -> list[Column]:
    table = _table(endog)
    names = _names(table, layout.default_names(table.shape[1]))
    return [Column.of(name, table.iloc[:, j], labels) for j, name in enumerate(names)]


class ArraySource(Source):
    """A response with a column for each of its parts, and a design matrix without a constant."""

    def __init__(self, endog: Any, exog: Any) -> None:
        self._endog = _table(endog)
        table = pd.DataFrame(index=self._endog.index) if exog is None else _table(exog)
        if len(table) != len(self._endog):
            raise ValueError(
                f"endog has {len(self._endog)} rows and exog has {len(table)}. Give each a row "
                "for every subject."
            )
        labelled = [v.index for v in (endog, exog) if isinstance(v, pd.Series | pd.DataFrame)]
        if len(labelled) == 2 and not labelled[0].equals(labelled[1]):
            raise ValueError("The row labels of endog and exog differ. Align them first.")
        labels = labelled[0] if labelled else table.index
        self.scope = Scope(pd.DataFrame(index=labels), {})
        self.scope.frame.attrs = dict(self._endog.attrs)
        names = _names(table, [f"x{j + 1}" for j in range(table.shape[1])])
        if len(set(names)) < len(names):
            raise ValueError("exog has several columns of the same name. Rename them.")
        self._design = Design.of_columns(names)
        self._values = {
            name: Values(matrix=_numeric(Column.of(name, table.iloc[:, j], labels))[:, None])
            for j, name in enumerate(names)
        }

    def response(self, layout: Layout) -> tuple[list[Column], dict[str, Array]]:
        return _columns_of(self._endog, layout, self.scope.labels), {}

    def missing_covariates(self) -> dict[str, Array]:
        return {name: value.missing() for name, value in self._values.items()}

    def design(self, rows: Array) -> tuple[Design, Array]:
        values = {name: value.take(rows) for name, value in self._values.items()}
        return self._design, self._design.matrix(values, self.scope.labels[rows])


def _numeric(column: Column) -> Array:
    try:
        return column.numbers()
    except ValueError as error:
        raise ValueError(f"{error} For a factor, use from_formula.") from None
