"""One expression of a formula: its value on a frame, and the rows where that value is unknown."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from csreg._common import Array, warn
from csreg.inputs import error_hints
from csreg.inputs.columns import Column, appearance, folded, is_missing, listing
from csreg.inputs.expression_evaluation import BOX, NothingToLearn, Program, Refusal, Run, name_of
from csreg.inputs.other_software import restored
from csreg.inputs.scope import Scope, has_labels

_MOST_DOUBTS = 4  # conditions with missing values, of which every combination of truths is tried


@dataclass(frozen=True)
class Evaluated:
    """A `value`, with the rows in which it is `unknown` although it does not look missing."""

    value: Any
    unknown: Array


def _names(node: ast.AST) -> Iterator[Any]:
    """The variables under a node."""
    called = node.func if isinstance(node, ast.Call) else None
    if name_of(node) is not None:
        yield name_of(node)
        return
    for child in ast.iter_child_nodes(node):
        if not (child is called and isinstance(child, ast.Name)):
            yield from _names(child)


class Expression:
    """One factor or response column of a formula.

    `transforms` holds the stateful transforms (`center`, `bs`, ...) in the order of their calls,
    and `columns` the frame's columns that were read while they were learnt.
    """

    def __init__(self, code: str, transforms: list[Any] | None = None) -> None:
        self.code = code
        self.transforms = transforms or []
        self._tree = ast.parse(code.strip(), mode="eval").body
        self.column = name_of(self._tree)
        self.names = set(_names(self._tree))
        self.columns: set[Any] = set()

    @property
    def name(self) -> str:
        """The column's name if the expression is just a column, and otherwise its code."""
        return self.code if self.column is None else str(self.column)

    @property
    def is_column_or_its_factor(self) -> bool:
        """Whether it is `x` or `C(x, ...)`, whose categories are kept with the design."""
        return name_of(self._inside_c) is not None

    @property
    def _inside_c(self) -> Any:
        """The syntax tree of x if the expression is `C(x, ...)`, and otherwise the whole tree."""
        tree = self._tree
        is_factor = isinstance(tree, ast.Call) and getattr(tree.func, "id", "") == "C" and tree.args
        return tree.args[0] if is_factor else tree  # type: ignore[attr-defined]

    @property
    def plain_name(self) -> str:
        """Its name without any C(...) or Q(...) around it."""
        tree = self._inside_c
        column = name_of(tree)
        if column is not None:
            return str(column)
        return self.code if tree is self._tree else ast.unparse(tree)

    def is_stateful(self, scope: Scope) -> bool:
        """Return whether it calls a transform that learns from the data, such as `center`."""
        calls = [node.func for node in ast.walk(self._tree) if isinstance(node, ast.Call)]
        names = [getattr(called, "id", getattr(called, "attr", "")) for called in calls]
        functions = [f for n in names for f in (scope.variables.get(n), vars(patsy).get(n))]
        return any(hasattr(function, "__patsy_stateful_transform__") for function in functions)

    def evaluate(
        self, scope: Scope, learn_from: Array | None = None, open_ends: bool = False
    ) -> Evaluated:
        """The value that pandas and patsy give it.

        Transforms learn from the rows `learn_from`, or else are replayed. With `open_ends` the
        value is the end of an interval. It then counts as known even if another outcome of a
        condition on missing data would leave it empty.
        """
        count = len(scope.labels)
        if self.column is not None:
            return Evaluated(scope[self.column], np.zeros(count, dtype=bool))
        error_hints.refuse_dotted_columns(self._tree, scope.frame)
        program = Program(self.code)
        try:
            run, value = self._run(program, scope, learn_from)
        except NothingToLearn:
            return Evaluated(np.full(count, np.nan), np.ones(count, dtype=bool))
        if learn_from is not None:
            self.transforms, self.columns = run.transforms, run.columns
        return Evaluated(value, self._unknown(run, value, open_ends))

    def _run(self, program: Program, scope: Scope, rows: Array | None) -> tuple[Run, Any]:
        """Run the program, and return the run with its value.

        The columns first keep their pandas dtypes. If that fails, they are converted to NumPy's,
        with NaN for missing values. If that fails too, the first error is reported.
        """
        errors: list[Exception] = []
        for as_numpy in (False, True):
            run = Run(program, scope, None if rows is not None else self.transforms, rows)
            run.as_numpy = as_numpy
            try:
                return run, self._aligned(run.value(), scope, program)
            except (Refusal, NothingToLearn):
                raise
            except Exception as error:
                errors.append(error)
        for column in self._columns(scope, self.names):
            if not column.is_numeric:
                column.refuse_disguised_numbers()
        first = errors[0]
        remedy = error_hints.bitwise_habit(self._tree, False) or error_hints.failed_transform(first)
        message = (
            f"The formula's {self.code!r} cannot be evaluated: {type(first).__name__}: {first}"
        )
        if remedy:
            message += f". {remedy}"
        raise ValueError(message) from first

    @classmethod
    def _aligned(cls, value: Any, scope: Scope, program: Program) -> Any:
        """Put a Series back in the frame's row order, since pandas arithmetic may sort it."""
        labels = scope.labels
        if isinstance(value, BOX):
            return BOX(cls._aligned(value.data, scope, program), value.contrast, value.levels)
        if not isinstance(value, pd.Series | pd.DataFrame) or value.index.equals(labels):
            return value
        # What is looked up by key has the keys for labels, and is already in the rows' order.
        if len(value) == len(labels):
            by_label = not program.keyed(scope.frame)
        else:
            by_label = scope.outside_columns
        if by_label and value.index.is_unique and has_labels(value, labels):
            return value.loc[labels]
        return value

    def _unknown(self, run: Run, value: Any, open_ends: bool) -> Array:
        """The rows whose value would change with the truth of a condition on a missing value.

        `x == 2` is False where x is missing. But `(x == 2) | (y == 1)` is known where y is 1.
        """
        unknown, doubts = run.hidden, run.doubts
        if not doubts:
            return unknown
        doubtful = np.logical_or.reduce(list(doubts.values()))
        if len(doubts) > _MOST_DOUBTS:
            return unknown | doubtful
        for truths in itertools.product((False, True), repeat=len(doubts)):
            again = Run(run.program, run.scope, run.transforms, run.rows)
            again.as_numpy, again.truths = run.as_numpy, dict(zip(doubts, truths))
            try:
                other = self._aligned(again.value(), run.scope, run.program)
                unknown[doubtful] |= _differ(value, other, doubtful, open_ends)
            except Exception:  # a value that only one truth can give is not known
                return unknown | doubtful
        return unknown

    def _columns(self, scope: Scope, names: set[Any]) -> list[Column]:
        """Return the data frame's columns that are among `names`, sorted by name."""
        found = [n for n in sorted(names, key=str) if n in scope.frame.columns]
        return [Column.of(str(name), scope[name], scope.labels) for name in found]

    def warn_of_habits(self, value: Any) -> None:
        """Warn if

        or ^ seems meant as in R, for a random effect or a power.
        """
        if self.column is None:
            data = value.data if isinstance(value, BOX) else value
            truths = np.ndim(data) == 1 and pd.api.types.infer_dtype(data) == "boolean"
            if habit := error_hints.bitwise_habit(self._tree, truths):
                warn(habit)

    def check_comparisons(self, scope: Scope) -> None:
        """Refuse `x == 'dead'` where x holds ' Dead', which would quietly be False."""
        for node in ast.walk(self._tree):
            if isinstance(node, ast.Compare) and isinstance(node.ops[0], ast.Eq | ast.NotEq):
                sides = [node.left, *node.comparators]
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute):
                sides = [node.func.value, *node.args] if node.func.attr in ("isin", "eq") else []
            else:
                continue
            constants = [c for side in sides for c in getattr(side, "elts", [side])]
            targets = [restored(c.value) for c in constants if isinstance(c, ast.Constant)]
            for column in self._columns(scope, set(map(name_of, sides)) - {None}):
                _refuse_near_matches(column, targets)


def _differ(value: Any, other: Any, rows: Array, open_ends: bool) -> Array:
    """Return, for the selected `rows`, whether two values of an expression differ.

    With `open_ends`, a row in which `other` is missing does not count as different.
    """
    a, b = (pd.DataFrame(v.data if isinstance(v, BOX) else v)[rows] for v in (value, other))
    a, b = (frame.astype(object).to_numpy(na_value=np.nan) for frame in (a, b))
    return ((a != b) & ~(is_missing(b)[:, None] & open_ends)).any(axis=1)


def _refuse_near_matches(column: Column, targets: list[Any]) -> None:
    """Refuse cells that differ from a compared constant only in case, spaces or type.

    Text that only looks the same in another way, as by its Unicode form, gives a warning.
    """
    if column.is_numeric and not any(isinstance(target, str) for target in targets):
        return
    codes, values = column.distinct()
    wanted = {folded(target).removesuffix(".0") for target in targets}
    near = [v not in targets and folded(v).removesuffix(".0") in wanted for v in values]
    column.refuse(
        np.array([*near, False])[codes],
        f"is compared with {listing(targets)}, but has "
        f"{listing(v for v, close in zip(values, near) if close)}, which differs only in case, "
        "spaces or type,",
        "Clean the column, say with .str.strip().str.lower() or pd.to_numeric.",
    )
    looks = {appearance(target): target for target in targets if isinstance(target, str)}
    for value in values:
        if isinstance(value, str) and value not in targets and appearance(value) in looks:
            warn(
                f"{column.name!r} is compared with {looks[appearance(value)]!r}, but has "
                f"{value!r}, which only looks the same. If they are one value, clean the column."
            )
