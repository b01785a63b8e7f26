"""Evaluate the Python expressions inside a formula."""

from __future__ import annotations

import ast
import builtins
import difflib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from csreg._common import Array
from csreg.inputs.columns import Column, folded, listing, plain

_COMPARING = {"isin", "eq", "ne", "lt", "le", "gt", "ge", "between", "astype"}
_HANDLING_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}


@dataclass
class Categorical:
    """What `C(data, contrast, levels)` gives in a formula."""

    data: Any
    contrast: Any = None
    levels: Any = None


_BUILTINS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "C": Categorical,
    "np": np,
}


def by_position(name: str, values: Any, labels: pd.Index) -> Any:
    """Refuse a Series whose labels say that its rows are in another order than the data's."""
    index = values.index if isinstance(values, pd.Series | pd.DataFrame) else labels
    if len(index) == len(labels) and not index.equals(labels) and index.isin(labels).all():
        raise ValueError(
            f"{name!r} has the row labels of the data in another order. Align it with "
            ".reindex(data.index), or pass .to_numpy() to match the rows by position."
        )
    return values


@dataclass(frozen=True)
class Scope:
    """The names that a formula sees: some rows of a frame, then the caller's variables.

    `used` collects the caller's variables, other than columns, that prediction will need again.
    """

    frame: pd.DataFrame
    variables: Mapping[str, Any]
    rows: Array | None = None
    used: dict[str, Any] = field(default_factory=dict)
    outside_columns: bool = True

    @property
    def positions(self) -> Array:
        return np.arange(len(self.frame)) if self.rows is None else self.rows

    @property
    def labels(self) -> pd.Index:
        return self.frame.index if self.rows is None else self.frame.index[self.rows]

    def take(self, rows: Array) -> Scope:
        return Scope(self.frame, self.variables, self.positions[rows], self.used)

    def _restrict(self, values: Any) -> Any:
        if not isinstance(values, pd.Series | pd.DataFrame):
            return np.asarray(values) if self.rows is None else np.asarray(values)[self.rows]
        values = (values if self.rows is None else values.iloc[self.rows]).reset_index(drop=True)
        return plain(values) if isinstance(values, pd.Series) else values

    def is_column(self, name: Any) -> bool:
        if name in self.frame.columns:
            return True
        value = self.variables.get(name) if self.outside_columns else None
        sized = isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.Categorical | list)
        return sized and np.shape(value)[:1] == (len(self.frame),)  # type: ignore[arg-type]

    def __getitem__(self, name: Any) -> Any:
        if name in self.frame.columns:
            if isinstance(self.frame[name], pd.DataFrame):
                raise ValueError(f"The data have several columns named {name!r}. Rename them.")
            return self._restrict(self.frame[name])
        if self.is_column(name):
            return self._restrict(by_position(name, self.variables[name], self.frame.index))
        if name in self.variables:
            self.used[name] = self.variables[name]
            return self.used[name]
        if name in _BUILTINS:
            return _BUILTINS[name]
        raise self.unknown(name)

    def function(self, name: str) -> Any:
        """Look up a name that is called, so that a column named C does not hide `C(...)`."""
        if callable(self.variables.get(name)):
            self.used[name] = self.variables[name]
            return self.used[name]
        if name not in _BUILTINS:
            raise ValueError(f"The formula calls {name!r}, which is not defined. Import it first.")
        return _BUILTINS[name]

    def unknown(self, name: Any) -> ValueError:
        columns = [str(column) for column in self.frame.columns]
        close = [c for c in columns if folded(c).lstrip("\ufeffï»¿") == folded(name)]
        close = close or difflib.get_close_matches(str(name), columns, 1)
        hint = f"Its columns are {listing(columns, 10)}."
        if len(columns) <= 2 and any(mark in c for c in columns for mark in ";\t,"):
            hint += " The file seems to use another separator: read it with sep=';' or the like."
        elif close and close[0].startswith(("\ufeff", "ï»¿")):
            hint += " The file has a byte-order mark: read it with encoding='utf-8-sig'."
        elif close:
            hint += f" Did you mean {close[0]!r}? Rename it, or write Q({close[0]!r})."
        return ValueError(f"There is no column {name!r} in the data. {hint}")

    def option(self, name: str, value: Any) -> Column:
        """A per-row option, given as a column name or as an array as long as the data."""
        if isinstance(value, str):
            if value not in self.frame.columns:
                raise self.unknown(value)
            return Column.of(value, self[value], self.labels)
        whole = Column.of(name, by_position(name, value, self.frame.index), self.frame.index)
        return whole if self.rows is None else whole.take(self.rows)


class _Rewrite(ast.NodeTransformer):
    """Send names through a Scope, and calls through the hook that tracks stateful transforms."""

    def visit_Call(self, node: ast.Call) -> ast.AST:
        called = node.func
        self.generic_visit(node)
        target = ast.Constant(called.id) if isinstance(called, ast.Name) else node.func
        return ast.Call(ast.Name("__call", ast.Load()), [target, *node.args], node.keywords)


def _name_of(node: ast.AST) -> Any:
    """The column that a node names, as `x` or `Q("x")` do, or None."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return getattr(node.args[0], "value", None)
    return node.id if isinstance(node, ast.Name) else None


def _names(node: ast.AST) -> Iterator[Any]:
    """The variables under a node, leaving out those whose missing values the user handles."""
    called = node.func if isinstance(node, ast.Call) else None
    if getattr(called, "attr", getattr(called, "id", "")) in _HANDLING_MISSING:
        return
    if _name_of(node) is not None:
        yield _name_of(node)
        return
    for child in ast.iter_child_nodes(node):
        if not (child is called and isinstance(child, ast.Name)):
            yield from _names(child)


class Expression:
    """One factor or response column of a formula.

    `transforms` holds the stateful transforms (`center`, `bs`, ...) in the order of their calls.
    They learn from the data when `learn` is set, and are replayed on new data otherwise.
    """

    def __init__(self, code: str, transforms: list[Any] | None = None) -> None:
        self.code = code
        self.transforms = transforms or []
        self._tree = ast.parse(code.strip(), mode="eval").body
        self.column = _name_of(self._tree)
        self.names = set(_names(self._tree))

    @property
    def name(self) -> str:
        return self.code if self.column is None else str(self.column)

    def evaluate(self, scope: Scope, learn: bool = False) -> Any:
        if self.column is not None:
            if not scope.is_column(self.column):
                raise scope.unknown(self.column)
            return scope[self.column]
        self._check_comparisons(scope)
        if learn:
            self.transforms = []
        replay = iter(self.transforms)

        def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
            if isinstance(function, str):
                if function == "Q":
                    return scope[args[0]]
                function = scope.function(function)
            kind = getattr(function, "__patsy_stateful_transform__", None)
            if kind is None:
                return function(*args, **kwargs)
            if learn:
                self.transforms.append(kind())
                self.transforms[-1].memorize_chunk(*args, **kwargs)
                self.transforms[-1].memorize_finish()
            return next(replay).transform(*args, **kwargs)

        tree = ast.fix_missing_locations(
            _Rewrite().visit(ast.parse(self.code.strip(), mode="eval"))
        )
        nodes = list(ast.walk(self._tree))
        local = {getattr(n, "arg", None) for n in nodes if isinstance(n, ast.arg)}
        local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        free = {n.id for n in ast.walk(tree) if isinstance(n, ast.Name)} - local - {"__call"}
        namespace = {name: scope[name] for name in free}
        try:
            with np.errstate(all="ignore"):
                return eval(compile(tree, "<formula>", "eval"), {**namespace, "__call": call})
        except Exception as error:
            for column in self._columns(scope, [self._tree]):
                if not column.is_numeric:
                    column.refuse_disguised_numbers()
            raise ValueError(
                f"The formula's {self.code!r} cannot be evaluated: {type(error).__name__}: {error}"
            ) from error

    def _columns(self, scope: Scope, nodes: list[Any]) -> list[Column]:
        names = {name for node in nodes for name in _names(node) if scope.is_column(name)}
        values = {name: scope[name] for name in sorted(names, key=str)}
        return [Column.of(str(k), v, scope.labels) for k, v in values.items() if np.ndim(v) == 1]

    def is_stateful(self, scope: Scope) -> bool:
        calls = [node.func for node in ast.walk(self._tree) if isinstance(node, ast.Call)]
        names = [getattr(called, "id", getattr(called, "attr", "")) for called in calls]
        functions = [scope.variables.get(name, _BUILTINS.get(name)) for name in names]
        functions += [_BUILTINS.get(name) for name in names]
        return any(hasattr(function, "__patsy_stateful_transform__") for function in functions)

    def hidden_missing(self, scope: Scope) -> Array:
        """Rows with a missing input that the value would not show.

        `x == 2` is False where x is missing, and one missing x spoils all of `center(x)`.
        """
        nodes: list[Any] = [self._tree]
        if not self.is_stateful(scope):
            nodes = [
                node
                for node in ast.walk(self._tree)
                if isinstance(node, ast.Compare)
                or (isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _COMPARING)
            ]
        missing = np.zeros(len(scope.labels), dtype=bool)
        for column in self._columns(scope, nodes):
            missing |= column.empty()
        return missing

    def _check_comparisons(self, scope: Scope) -> None:
        """Refuse `x == 'dead'` where x holds ' Dead', which would quietly be False."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                sides = [node.left, *node.comparators]
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                sides = [node.func.value, *node.args] if node.func.attr in ("isin", "eq") else []
            else:
                continue
            constants = [c for side in sides for c in getattr(side, "elts", [side])]
            targets = [c.value for c in constants if isinstance(c, ast.Constant)]
            for column in self._columns(scope, [s for s in sides if _name_of(s) is not None]):
                _refuse_near_misses(column, targets)


def _refuse_near_misses(column: Column, targets: list[Any]) -> None:
    if column.is_numeric and not any(isinstance(target, str) for target in targets):
        return
    codes, values = column.distinct()
    wanted = {folded(target).removesuffix(".0") for target in targets}
    near = [v not in targets and folded(v).removesuffix(".0") in wanted for v in values]
    column.refuse(
        np.array([*near, False])[codes],
        f"is compared with {listing(targets)}, but has "
        f"{listing(v for v, miss in zip(values, near) if miss)}, which differs only in case, "
        "spaces or type,",
        "Clean the column, say with .str.strip().str.lower() or pd.to_numeric.",
    )
