"""The two ways in: a formula with a frame, or arrays."""

from __future__ import annotations

import ast
from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from keyword import iskeyword
from typing import Any

import numpy as np
import pandas as pd
import patsy

from csreg._common import Array, warn
from csreg.inputs import error_hints
from csreg.inputs.columns import Column, as_frame, in_pandas
from csreg.inputs.design import Design, Factor, Values, any_of
from csreg.inputs.expressions import Expression
from csreg.inputs.missing_values import warn_if_invented
from csreg.inputs.other_software import as_mask, converted
from csreg.inputs.response import Layout
from csreg.inputs.row_wise import is_row_wise
from csreg.inputs.scope import Scope, by_position
from csreg.sample import DEATH, DOSE, EVENT


class Source(ABC):
    """Raw columns, before the missing rows are known."""

    scope: Scope
    formula: str | None = None
    frame: pd.DataFrame | None = None  # the rows of a formula's frame that the subset keeps
    as_status = False

    def __init__(self) -> None:
        self._matrices: dict[str, _Matrix] = {}

    def add_predictor(self, name: str, formula: str | None, exog: Any) -> None:
        """Read a further predictor from the options `<name>_formula` or `exog_<name>`, if given."""
        if formula is not None and exog is not None:
            raise ValueError(f"Give {name}_formula or exog_{name}, and not both.")
        if exog is not None:
            option, frame = f"exog_{name}", self.scope.frame
            table = _table(by_position(option, exog, frame.index))
            if len(table) != len(frame):
                raise ValueError(
                    f"{option} has {len(table)} rows, but the data have {len(frame)}. Give it a "
                    "row for every subject."
                )
            table = table.iloc[self.scope.positions]
            self._matrices[name] = _Matrix(option, table, "z", self.scope.labels)
        elif formula is not None:
            self._add_formula(name, _right_side(f"{name}_formula", formula, self.scope.frame))

    def _add_formula(self, name: str, terms: list[patsy.Term]) -> None:
        """Add a predictor without covariates; refuse formula terms, which need a data frame."""
        if terms:
            raise ValueError(
                f"{name}_formula needs a frame to look its columns up in. Use from_formula, or "
                f"give the columns as exog_{name}."
            )
        labels = self.scope.labels
        self._matrices[name] = _Matrix(name, pd.DataFrame(index=labels), "z", labels)

    def add_dose(self, dose: Any, acts_on_death: bool) -> None:
        """Read the dose as a predictor of its own. Death's default covariates gain it too."""
        if isinstance(dose, str):
            raise ValueError(f"There is no frame to look {dose!r} up in. Give dose as an array.")
        column = Scope(self.scope.frame, {}).option("dose", dose)
        self.add_predictor(
            DOSE, None, pd.DataFrame({DOSE: column.numbers()}, self.scope.frame.index)
        )
        if acts_on_death and DEATH not in self._matrices:
            self._dose_on_death()

    def _dose_on_death(self) -> None:
        """Give death the event's covariates and the dose, which came as an array."""
        both = self._matrices[DEATH] = copy(self._matrices[EVENT])
        both.values = both.values | self._matrices[DOSE].values
        both.design = Design.of_columns(list(both.values))

    @abstractmethod
    def response(self, layout: Layout) -> tuple[list[Column], dict[str, Array]]:
        """The response's columns, and by name the rows whose inputs are missing."""

    def missing_covariates(self, usable: Array) -> dict[str, Array]:
        """By name, the rows that lack each covariate. Other `usable` rows will be kept."""
        missing: dict[str, Array] = {}
        for matrix in self._matrices.values():
            for name, values in matrix.values.items():
                missing[name] = values.missing() | missing.get(name, False)
        return missing

    def designs(self, rows: Array) -> dict[str, tuple[Design, Array]]:
        """Each predictor's design, and its matrix on the rows that are kept."""
        labels = self.scope.labels[rows]
        return {name: matrix.on_rows(rows, labels) for name, matrix in self._matrices.items()}


class _Matrix:
    """A design matrix that came as an array. Columns without names get a `letter` and a number."""

    def __init__(self, option: str, table: pd.DataFrame, letter: str, labels: pd.Index) -> None:
        names = _names(table, [f"{letter}{j + 1}" for j in range(table.shape[1])])
        if len(set(names)) < len(names):
            raise ValueError(f"{option} has several columns of the same name. Rename them.")
        self.design = Design.of_columns(names)
        self.values = {
            name: Values(matrix=_numeric(Column.of(name, table.iloc[:, j], labels))[:, None])
            for j, name in enumerate(names)
        }

    def on_rows(self, rows: Array, labels: pd.Index) -> tuple[Design, Array]:
        """Return the description of the covariates, and their design matrix on the given rows."""
        values = {name: value.take(rows) for name, value in self.values.items()}
        return self.design, self.design.matrix(values, labels)


def _parse(option: str, formula: Any, frame: pd.DataFrame) -> patsy.ModelDesc:
    """Parse the formula given as the argument `option`, with a clear error if it is unreadable."""
    if not isinstance(formula, str):
        raise TypeError(f"{option} must be a string, not {type(formula).__name__}.")
    try:
        parsed = patsy.ModelDesc.from_formula(formula)
        for term in parsed.lhs_termlist + parsed.rhs_termlist:
            for factor in term.factors:
                ast.parse(factor.code.strip(), mode="eval")
    except (patsy.PatsyError, SyntaxError) as error:
        remedy = error_hints.unreadable_formula(formula, frame)
        message = f"The {option} {formula!r} cannot be read: {error}\n{remedy}"
        raise ValueError(message.strip()) from error
    for message in error_hints.vanishing_powers(formula) if "**" in formula else ():
        warn(message)
    return parsed


def _right_side(option: str, formula: Any, frame: pd.DataFrame) -> list[patsy.Term]:
    """Return the terms of a one-sided formula, without the intercept; refuse a left side."""
    parsed = _parse(option, formula, frame)
    if parsed.lhs_termlist:
        raise ValueError(f"{option} has no left side. Write it as '~ dose + sex', or '~ 1'.")
    return [term for term in parsed.rhs_termlist if term.factors]


class FormulaSource(Source):
    """A formula, its frame and the caller's variables."""

    def __init__(self, formula: str, data: Any, subset: Any, variables: Mapping[str, Any]) -> None:
        super().__init__()
        # Before pandas 3, a shallow copy would follow the user's later edits.
        frame = as_frame(data).copy(deep=int(pd.__version__.split(".")[0]) < 3)
        self.formula = formula
        self.scope = Scope(frame, variables, _subset_rows(frame, subset))
        self.frame = frame if subset is None else frame.iloc[self.scope.rows]
        parsed = _parse("formula", formula, frame)
        self._left = [factor.code for term in parsed.lhs_termlist for factor in term.factors]
        self._call = ast.parse(self._left[0], mode="eval").body if self._left else None
        # The predictors share their factors, so all of them learn from the same rows.
        self._terms: dict[str, list[patsy.Term]] = {}
        self._factors: dict[str, Factor] = {}
        self._values: dict[str, Values] = {}
        self._add_formula("event", [term for term in parsed.rhs_termlist if term.factors])

    def _add_formula(self, name: str, terms: list[patsy.Term]) -> None:
        """Record the formula terms of the predictor `name`, and the variables that they use."""
        self._terms[name] = terms
        for code in (factor.code for term in terms for factor in term.factors):
            self._factors.setdefault(code, Factor(Expression(code)))

    def add_dose(self, dose: Any, acts_on_death: bool) -> None:
        """Read the dose, whose column then serves new rows as a formula's variable does."""
        acts_on_death &= DEATH not in self._terms and DEATH not in self._matrices
        if not isinstance(dose, str):
            return super().add_dose(dose, acts_on_death)
        self.scope.option("dose", dose).numbers()  # This refuses an absent column, or one of words.
        code = dose if dose.isidentifier() and not iskeyword(dose) else f"Q({dose!r})"
        self._add_formula(DOSE, [patsy.Term([patsy.EvalFactor(code)])])
        if acts_on_death:
            self._add_formula(DEATH, self._terms[EVENT] + self._terms[DOSE])

    def _dose_on_death(self) -> None:
        """Refuse, since a formula's terms and an array make no one design."""
        raise ValueError("With deaths, give dose as the name of a column, or give death_formula.")

    def response(self, layout: Layout) -> tuple[list[Column], dict[str, Array]]:
        """Evaluate the left side. Return its columns, and by name the rows with unknown ends."""
        call = self._call
        scope = replace(self.scope, used={})
        function = getattr(getattr(call, "func", None), "id", None)
        if len(self._left) == 1 and function is None and scope.is_column(self._left[0]):
            return _columns_of(scope[self._left[0]], layout, scope.labels), {}
        if len(self._left) != 1 or function not in ("cbind", "current_status"):
            remedy = f" {error_hints.SURV}" if function == "Surv" else ""
            raise ValueError(f"The left side of the formula must be {layout.usage}.{remedy}")
        assert isinstance(call, ast.Call)
        if call.keywords:
            raise ValueError(f"{function} takes its columns in order, without keywords.")
        self.as_status = function == "current_status"
        columns = []
        unknown = {}
        everyone = np.ones(len(scope.labels), dtype=bool)
        ends = layout.time_count(self.as_status, len(call.args)) >= 2
        for argument in call.args:
            expression = Expression(ast.get_source_segment(self._left[0], argument) or "")
            expression.check_comparisons(scope)
            found = expression.evaluate(scope, everyone, open_ends=ends)
            expression.warn_of_habits(found.value)
            columns.append(Column.of(expression.name, found.value, scope.labels))
            if found.unknown.any():
                # An unknown status is an empty cell, but an empty end of an interval is open.
                if ends:
                    unknown[expression.name] = found.unknown
                else:
                    values = columns[-1].values.astype(object).mask(found.unknown)
                    columns[-1] = replace(columns[-1], values=values)
        return columns, unknown

    def missing_covariates(self, usable: Array) -> dict[str, Array]:
        """Evaluate each covariate, and return by name a mask of the rows that lack it.

        Transforms such as `center` must learn only from the rows that are kept, so they are
        evaluated again whenever a covariate removes more of the `usable` rows.
        """
        missing = super().missing_covariates(usable)
        usable = usable & ~any_of(list(missing.values()), len(usable))
        scope = self.scope
        waiting = list(self._factors)
        # Plain expressions go first, so that no transform sees a row that they lose.
        waiting.sort(key=lambda code: self._factors[code].expression.is_stateful(scope))
        learnt: list[str] = []
        while waiting:
            code = waiting.pop(0)
            expression = self._factors[code].expression
            if code not in self._values:
                expression.check_comparisons(scope)
            found = expression.evaluate(scope, usable)
            if code not in self._values:
                expression.warn_of_habits(found.value)
            self._values[code] = Values.of(expression.name, found.value, scope.labels)
            lacking = self._values[code].missing()
            if expression.transforms or not usable.any():  # they leave the other rows empty
                lacking &= usable
                if code not in learnt:
                    learnt.append(code)
            lacking |= found.unknown & (usable.any() or not expression.is_stateful(scope))
            missing[expression.name] = lacking | missing.get(expression.name, False)
            if (usable & lacking).any():
                usable = usable & ~lacking
                waiting += [c for c in learnt if c not in waiting and usable.any()]
        return missing

    def designs(self, rows: Array) -> dict[str, tuple[Design, Array]]:
        """Return each predictor's design, and its matrix on the `rows` that are kept.

        Each factor also records what prediction needs: its levels, and whether its value in a row
        depends on the other rows.
        """
        scope = self.scope.take(rows)
        values = {}
        for code, factor in self._factors.items():
            values[code] = value = self._values[code].take(rows)
            if value.column is not None:
                factor.levels = value.column.levels(value.order)
                if value.contrast is not None:
                    values[code] = value.keeping(self._values[code].declared(), factor.levels)
        found = super().designs(rows)
        for name, terms in self._terms.items():
            codes = [factor.code for term in terms for factor in term.factors]
            design = Design.of_terms(terms, {code: self._factors[code] for code in codes}, values)
            design.variables = self.scope.used
            found[name] = design, design.matrix(values, scope.labels)
        for code, factor in self._factors.items():
            if not factor.expression.is_column_or_its_factor:
                types = {name: scope[name].dtype for name in factor.expression.columns}
                factor.categories = {
                    name: (dtype.categories.tolist(), bool(dtype.ordered))
                    for name, dtype in types.items()
                    if isinstance(dtype, pd.CategoricalDtype)
                }
                factor.row_wise = is_row_wise(factor, values[code], scope)
                if factor.row_wise:
                    warn_if_invented(factor.expression, scope)
        return found


def _subset_rows(frame: pd.DataFrame, subset: Any) -> Array | None:
    """Return the positions that a mask or a list of labels selects, or None for all rows."""
    if subset is None:
        return None
    try:
        return np.atleast_1d(
            pd.Series(np.arange(len(frame)), frame.index).loc[as_mask(in_pandas(subset))]
        )
    except (KeyError, IndexError, ValueError, pd.errors.IndexingError) as error:
        raise ValueError(
            f"subset must be a boolean mask as long as the data, or row labels: {error}"
        ) from error


def _table(values: Any) -> pd.DataFrame:
    """Return an array, dict or table of the user's as a pandas DataFrame."""
    values = converted(values)
    return as_frame(values) if isinstance(values, dict | pd.DataFrame) else pd.DataFrame(values)


def _names(table: pd.DataFrame, defaults: list[str]) -> list[str]:
    """Return the table's column names as strings, or `defaults` if its columns are unnamed."""
    unnamed = isinstance(table.columns, pd.RangeIndex) or table.columns.tolist() == [""]
    return defaults if unnamed else list(map(str, table.columns))


def _columns_of(endog: Any, layout: Layout, labels: pd.Index) -> list[Column]:
    """Split the response `endog` into named columns, with default names if it has none."""
    table = _table(endog)
    names = _names(table, layout.default_names(table.shape[1]))
    return [Column.of(name, table.iloc[:, j], labels) for j, name in enumerate(names)]


class ArraySource(Source):
    """A response with a column for each of its parts, and a design matrix without a constant."""

    def __init__(self, endog: Any, exog: Any) -> None:
        super().__init__()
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
        self._matrices["event"] = _Matrix("exog", table, "x", labels)

    def response(self, layout: Layout) -> tuple[list[Column], dict[str, Array]]:
        """Return the columns of `endog`, and an empty dict, since no formula was evaluated."""
        return _columns_of(self._endog, layout, self.scope.labels), {}


def _numeric(column: Column) -> Array:
    """Return the column as numbers, or raise an error that points to from_formula for factors."""
    try:
        return column.numbers()
    except ValueError as error:
        raise ValueError(f"{error} For a factor, use from_formula.") from None
