"""Run an expression's Python on a frame, watching its conditions and stateful transforms.

Names have the values that they have in patsy: the frame's columns in wide types, then the caller's
variables. Three kinds of node are routed through `Run`: calls, for the transforms;
comparisons and the conditions of `where`, for their missing values; and `astype`, which hides some.
"""

from __future__ import annotations

import ast
import builtins
import contextlib
import copy
import math
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from csreg._common import MAX_COLUMNS, Array, warn
from csreg.inputs import error_hints
from csreg.inputs.columns import in_numpy, in_pandas, is_missing
from csreg.inputs.other_software import level_key, restored, restored_table
from csreg.inputs.scope import Scope, has_labels

BOX: Any = type(patsy.builtins.C([]))  # what C(data, contrast, levels) returns
_BUILTINS: dict[str, Any] = {
    **vars(builtins),
    **{name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__},
    "np": np,
}
_COMPARING = {"isin", "eq", "ne", "lt", "le", "gt", "ge", "between"}
HANDLING_MISSING = {"fillna", "isna", "isnull", "notna", "notnull", "isnan", "nan_to_num"}
_TAKING_A_TABLE = {"map", "replace", "isin"}
_LOOKING_UP = {"reindex", "get", "take"}


class Refusal(ValueError):
    """An error that already names its cause and its remedy."""


class UndefinedFunction(Refusal):
    """The formula calls a function that does not exist. The best remedy depends on the model."""

    def __init__(self, name: str) -> None:
        super().__init__(f"The formula calls {name!r}, which is not defined.")
        self.name = name


class NothingToLearn(Exception):
    """A stateful transform has no complete row."""


def name_of(node: ast.AST) -> Any:
    """The column that a node names, as `x` or `Q("x")` do, or None."""
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
        return node.args[0].value if isinstance(node.args[0], ast.Constant) else None
    return node.id if isinstance(node, ast.Name) else None


def _check_spline_size(kind: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> None:
    """Refuse a basis past the limit before patsy allocates it."""
    if kind.__name__ == "TE":
        size = math.prod(np.shape(basis)[1] for basis in args if np.ndim(basis) == 2)
    else:
        given = dict(zip(("x", "df", "knots", "degree"), args)) | kwargs
        counts = [given.get("df"), given.get("degree"), np.size(given.get("knots", []))]
        size = max(int(count) for count in counts if isinstance(count, int | np.integer))
    constraints = kwargs.get("constraints")
    if kind.__name__ == "TE" and constraints is not None:
        size -= len(np.atleast_2d(constraints))
    if size > MAX_COLUMNS:
        raise Refusal(
            f"A spline of the formula needs {size:,} columns, past the limit of "
            f"{MAX_COLUMNS}. Use a smaller df, or fewer knots."
        )


def _onto_bounds(values: Any, knots: Array) -> Any:
    """Move values that equal a spline's boundary knot, up to rounding, onto that knot.

    A saved `bs` may hold its bounds in single precision, just inside the values that they stand
    for, and patsy refuses values outside the bounds.
    """
    for bound in (float(np.min(knots)), float(np.max(knots))):
        if level_key(bound) != bound:
            values = values + (values == level_key(bound)) * (bound - level_key(bound))
    return values


def _hook(name: str, *arguments: ast.expr) -> ast.Call:
    """Build the syntax tree of a call to the method `_<name>` of `Run`."""
    return ast.Call(ast.Name(f"__{name}", ast.Load()), list(arguments), [])


class Program(ast.NodeTransformer):
    """An expression, compiled with the hooks of `Run`."""

    def __init__(self, code: str) -> None:
        self._nodes = list(ast.walk(ast.parse(code.strip(), mode="eval")))
        self._local = {node.arg for node in self._nodes if isinstance(node, ast.arg)}
        self._local |= {
            node.id
            for node in self._nodes
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        # An expression that decodes bytes itself must be given bytes.
        self.decodes = any(getattr(node, "attr", "") == "decode" for node in self._nodes)
        self._sites = 0
        self._watching = True
        tree = self.visit(ast.parse(code.strip(), mode="eval"))
        self.compiled = compile(ast.fix_missing_locations(tree), "<formula>", "eval")

    def keyed(self, frame: pd.DataFrame) -> set[str]:
        """The variables that are indexed by a column, as in `table[id]` or `table.loc[id]`."""
        found = set()
        for node in self._nodes:
            if isinstance(node, ast.Subscript):
                table, keys = node.value, [node.slice]
            elif isinstance(node, ast.Call) and getattr(node.func, "attr", "") in _LOOKING_UP:
                table, keys = node.func, node.args
            else:
                continue
            while isinstance(table, ast.Attribute | ast.Subscript):
                table = table.value
            named = {name_of(part) for key in keys for part in ast.walk(key)} - {None}
            if isinstance(table, ast.Name) and any(name in frame.columns for name in named):
                found.add(table.id)
        return found

    def tables(self, frame: pd.DataFrame) -> set[str]:
        """The variables in which values are looked up. They are no columns, however long."""
        calls = [node for node in self._nodes if isinstance(node, ast.Call) and node.args]
        given = [c.args[-1] for c in calls if getattr(c.func, "attr", "") in _TAKING_A_TABLE]
        inside = (part for node in given for part in ast.walk(node))
        return self.keyed(frame) | {part.id for part in inside if isinstance(part, ast.Name)}

    def _site(self) -> ast.Constant:
        """Return a new number that identifies one condition in the expression."""
        self._sites += 1
        return ast.Constant(self._sites)

    def visit_Constant(self, node: ast.Constant) -> ast.AST:
        """Convert a literal as the columns are converted, so that b'a' matches the text 'a'."""
        return node if self.decodes else ast.Constant(restored(node.value))

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Rewrite a comparison so that `Run._compare` can record its missing operands."""
        self.generic_visit(node)
        if not self._watching or len(node.ops) > 1:
            return node
        compare: Any = ast.parse("lambda a, b: a < b", mode="eval").body
        compare.body.ops = node.ops
        return _hook("compare", self._site(), compare, node.left, *node.comparators)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        """Rewrite a call to pass through `Run`, which tracks transforms and missing values."""
        method = getattr(node.func, "attr", "")
        watching = self._watching
        # Where the user deals with the missing values, they are as pandas has them.
        self._watching &= (method or getattr(node.func, "id", "")) not in HANDLING_MISSING
        self.generic_visit(node)
        self._watching = watching
        if isinstance(node.func, ast.Name) and node.func.id not in self._local:
            node.func = _hook("function", ast.Constant(node.func.id))
        if watching and method == "where" and node.args:
            node.args[0] = _hook("condition", self._site(), node.args[0])
        if watching and method in _COMPARING:
            call = _hook("compare", self._site(), node.func, *node.args)
        else:
            call = _hook(
                "cast" if watching and method == "astype" else "call", node.func, *node.args
            )
        call.keywords = node.keywords
        return call


class Run(dict[str, Any]):
    """One run of a program. It is the program's namespace, and looks names up on first use.

    Attributes
    ----------
    transforms, rows
        Transforms to replay, or None to learn them; and a mask of the rows that they may see.
    as_numpy : bool
        Whether nullable and Arrow columns are turned into NumPy's types.
    truths : dict
        For some conditions, the truth that they get where an operand is missing.
    doubts : dict
        For each condition with missing operands, a mask of their rows.
    hidden : ndarray
        The rows whose missing value a cast or a transform may have hidden.
    columns : set
        The frame's columns that were read.
    """

    def __init__(
        self, program: Program, scope: Scope, transforms: list[Any] | None, rows: Array | None
    ) -> None:
        hooks = ("call", "cast", "compare", "condition", "function")
        super().__init__({f"__{name}": getattr(self, f"_{name}") for name in hooks})
        self.program, self.scope, self.rows = program, scope, rows
        self.transforms = transforms or []
        self._learning = transforms is None
        self._replay = iter(self.transforms)
        self._count = len(scope.labels)
        self.as_numpy = False
        self.hidden = np.zeros(self._count, dtype=bool)
        self.truths: dict[int, bool] = {}
        self.doubts: dict[int, Array] = {}
        self.columns: set[Any] = set()

    def value(self) -> Any:
        """Evaluate the compiled expression once, then drop the references to the data."""
        try:
            with np.errstate(all="ignore"):
                return eval(self.program.compiled, self)
        finally:
            self.clear()  # it holds its own methods, and with them the frame

    def __missing__(self, name: Any) -> Any:
        """Look a name up in the frame, then in the caller's variables, then in the built-ins."""
        scope = self.scope
        if name in scope.frame.columns:
            self.columns.add(name)
            value = scope.stored(name) if self.program.decodes else scope[name]
        elif scope.is_outside_column(name) and name not in self.program.tables(scope.frame):
            value = self._outside(name)
        elif name in scope.variables:
            value = self._remember(name)
            return value if self.program.decodes else restored_table(value)
        elif name in _BUILTINS:
            return _BUILTINS[name]
        else:
            raise Refusal(error_hints.unknown_column(name, scope.frame))
        if self.as_numpy and isinstance(value, pd.Series):
            return in_numpy(value).infer_objects()
        return value

    def _outside(self, name: str) -> Any:
        """A variable as long as the frame. A Series goes by its labels if it has the frame's."""
        value, labels = in_pandas(self.scope.variables[name]), self.scope.frame.index
        if isinstance(value, pd.Series | pd.DataFrame) and not value.index.equals(labels):
            if value.index.is_unique and has_labels(value, labels):
                value = value.loc[labels]
            elif self._learning:
                warn(
                    f"{name!r} has other row labels than the data, and is matched with them by "
                    "position. If that is meant, pass .to_numpy()."
                )
        value = self.scope.restrict(value)
        return value if self.program.decodes else restored(value)

    def _remember(self, name: str) -> Any:
        """A variable that predictions will need. Data are copied, so that edits cannot reach it."""
        used = self.scope.used
        value = self.scope.variables[name]
        if name not in used:
            used[name] = value
            if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | list | dict | set):
                with contextlib.suppress(TypeError, copy.Error):
                    used[name] = copy.deepcopy(value)
        return used[name]

    def _function(self, name: str) -> Any:
        """Look up a name that is called, so that a column named C does not hide `C(...)`."""
        function = self.scope.variables.get(name)
        if callable(function) and function is not _BUILTINS.get(name):
            return self._remember(name)
        if name not in _BUILTINS:
            raise UndefinedFunction(name)
        return _BUILTINS[name]

    def _by_row(self, value: Any) -> bool:
        """Return whether the value is an array with one entry for each row of the data."""
        return getattr(value, "shape", ())[:1] == (self._count,)

    def _call(self, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Call a function of the formula, treating Q() and stateful transforms specially."""
        if function is patsy.builtins.Q:
            return self[args[0]]
        kind = getattr(function, "__patsy_stateful_transform__", None)
        return function(*args, **kwargs) if kind is None else self._transform(kind, args, kwargs)

    def _transform(self, kind: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        """Apply a stateful transform to its complete rows, and give the others NaN."""
        if kind.__module__.startswith("patsy"):
            _check_spline_size(kind, args, kwargs)
        given: dict[Any, Any] = dict([*enumerate(args), *kwargs.items()])
        data = [k for k, v in given.items() if (k == "x" or isinstance(k, int)) and self._by_row(v)]
        rows = np.ones(self._count, dtype=bool) if self.rows is None else self.rows.copy()
        for key in data:
            lacking = is_missing(given[key])
            rows = rows & ~lacking
            self.hidden = self.hidden | lacking
        if not rows.any():
            raise NothingToLearn
        for key in data:
            part = given[key][rows]
            given[key] = in_numpy(part).infer_objects() if isinstance(part, pd.Series) else part
        args = tuple(given.pop(k) for k in range(len(args)))
        if self._learning:
            self.transforms.append(kind())
            self.transforms[-1].memorize_chunk(*args, **given)
            self.transforms[-1].memorize_finish()
        transform = next(self._replay)
        if not self._learning and args and hasattr(transform, "_all_knots"):
            args = (_onto_bounds(args[0], transform._all_knots), *args[1:])
        result = transform.transform(*args, **given)
        if self._learning and data and is_missing(result).any():
            raise Refusal(
                f"The formula's {kind.__name__.lower()}(...) is NaN. Remove the rows for which its "
                "argument is infinite, and check that it is not constant."
            )
        if rows.all() or not data:
            return result
        whole = pd.DataFrame(result).set_axis(np.flatnonzero(rows)).reindex(range(self._count))
        whole = whole.set_axis(self.scope.labels)
        whole = whole if np.ndim(result) > 1 else whole.iloc[:, 0]
        return whole if isinstance(result, pd.Series | pd.DataFrame) else whole.to_numpy()

    def _cast(self, method: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Call `astype`, and record the rows whose missing value it turned into a real one."""
        result = method(*args, **kwargs)
        before = getattr(method, "__self__", None)
        if self._by_row(before):
            self.hidden |= is_missing(before) & ~is_missing(result)
        return result

    def _compare(self, site: int, function: Any, /, *args: Any, **kwargs: Any) -> Any:
        """Evaluate a comparison, and record the rows in which an operand is missing."""
        result = function(*args, **kwargs)
        receiver = getattr(function, "__self__", None)
        if np.ndim(result) != 1 or not self._by_row(result):
            return result
        operands = [receiver, *args]
        if function.__name__ == "isin":  # whose last argument is a list of values
            operands = operands[:-1]
        lacking = np.zeros(self._count, dtype=bool)
        for operand in filter(self._by_row, operands):
            lacking |= is_missing(operand)
        # A nullable result has its missing values already.
        return self._doubt(site, result, lacking & ~is_missing(result))

    def _condition(self, site: int, condition: Any) -> Any:
        """Return the condition of a `where`, recording its missing rows and making them False."""
        if np.ndim(condition) != 1 or not self._by_row(condition):
            return condition
        lacking = is_missing(condition)
        if lacking.any():
            known = pd.Series(condition).astype(object).mask(lacking, False).astype(bool)
            condition = known if isinstance(condition, pd.Series) else known.to_numpy()
        return self._doubt(site, condition, lacking)

    def _doubt(self, site: int, truths: Any, lacking: Array) -> Any:
        """Record that condition number `site` is undetermined in the rows `lacking`.

        Return its truth values. If this run assumes a truth value for the condition, those rows get
        it, so that the caller can see whether the result depends on it.
        """
        if lacking.any():
            self.doubts[site] = lacking
            if site in self.truths:
                truths = truths.copy()
                truths[lacking] = self.truths[site]
        return truths
