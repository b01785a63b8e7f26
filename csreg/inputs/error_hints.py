"""What a formula or a frame probably meant: habits from R and lifelines, and misread files."""

from __future__ import annotations

import ast
import difflib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd
from patsy.parse_formula import parse_formula

from csreg.inputs.columns import folded, listing

_CLUSTERS = "fit(cov_type='cluster', cov_kwds={'groups': 'id'})"
_GROUPS = (
    "Use csreg.IntervalCensoredFrailty with groups='id' for a random effect, whose effects compare "
    f"rows of one group, or call {_CLUSTERS} for the population's effects with robust errors. "
    "IntervalCensoredFrailty takes a status seen once as current_status(time, status)."
)
SURV = (
    "In place of Surv(...), write cbind(left, right) for an interval, or cbind(time, status) for a "
    "status seen once. For right-censored times, use IntervalCensored with "
    "cbind(time, np.where(event, time, np.inf)), in which event must be 0 or 1."
)
_R_FUNCTIONS = {
    "strata": "Take it out of the formula, and pass strata='x', or a list of columns.",
    "cluster": f"Take it out of the formula, and call {_CLUSTERS}.",
    "frailty": f"Take it out of the formula. {_GROUPS}",
    "offset": "Take it out of the formula, and pass offset='x', or an array.",
    "factor": "For a factor, write C(x).",
    "relevel": "For another reference level, write C(x, Treatment('level')).",
    "poly": "For a polynomial, write x + I(x**2).",
    "ns": "For a natural spline, write cr(x, df=4, constraints='center').",
    "ifelse": "Write np.where(condition, a, b).",
    "Surv": SURV,
}
_HEADER_WITHIN = 20  # the rows in which a misplaced header is looked for


def undefined_function(name: str, options: Collection[str]) -> ValueError:
    """Return the error for a formula that calls an unknown function, often one from R.

    The remedy depends on `options`, the per-row options that the model or test accepts.
    """
    remedy = f"Write np.{name}(...)." if hasattr(np, name) else "Import it first."
    remedy = _R_FUNCTIONS.get(name, remedy)
    if name == "strata" and name not in options:
        remedy = "There are no strata here. Take it out, and analyse each stratum by subset=."
    if name == "offset" and name not in options:
        remedy = "There is no offset here. Take it out."
    if name == "cluster" and "offset" not in options and "weights" not in options:
        remedy = f"For clusters, fit a regression such as IntervalCensored, and call {_CLUSTERS}."
        if "groups" in options:
            remedy = "Take it out of the formula, and pass groups='id'."
    return ValueError(f"The formula calls {name!r}, which is not defined. {remedy}")


def unreadable_formula(formula: str, frame: pd.DataFrame) -> str:
    """The remedy for a formula that cannot be parsed, if one is known."""
    for column in frame.columns:
        name = str(column)
        quoted = f'{name}"' in formula or f"{name}'" in formula
        if name in formula and name[:1].isalpha() and not (name.isidentifier() or quoted):
            return _quote(name)
    if "as.factor" in formula:
        return _R_FUNCTIONS["factor"]
    return "For powers, write ** in place of ^." if "^" in formula else ""


def _quote(column: str) -> str:
    """Return advice on writing a column in a formula when its name is not a Python name."""
    return f"The column {column!r} is not a Python name: write Q({column!r}), or rename it."


def refuse_dotted_columns(tree: ast.AST, frame: pd.DataFrame) -> None:
    """Refuse a column name such as `age.group`, which Python would read as an attribute."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node) in frame.columns:
            raise ValueError(_quote(ast.unparse(node)))


def bitwise_habit(tree: ast.AST, truth_values: bool) -> str:
    """What is wrong with an expression in which R's | or ^ is Python's bitwise operation."""
    match tree:
        case ast.BinOp(left, ast.BitOr()) if not truth_values or isinstance(left, ast.Constant):
            return (
                f"{ast.unparse(tree)!r} is a bitwise 'or' here, and not a random effect. For rows "
                f"in groups, take it out. {_GROUPS}"
            )
    for node in ast.walk(tree):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor) and not truth_values:
            return (
                f"{ast.unparse(node)!r} is a bitwise 'exclusive or' here. For a power, write ** "
                "inside I(), as in I(x**2)."
            )
    return ""


def vanishing_powers(formula: str) -> Iterator[str]:
    """Yield a warning for each `x**2` outside I(), which a formula reduces to plain x."""
    nodes = [parse_formula(formula)]
    for node in nodes:
        nodes += node.args
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            base, power = (arg.token.extra for arg in node.args)
            yield (
                f"In a formula, {base}**{power} is {base} itself. For the power, write "
                f"I({base}**{power})."
            )


def failed_transform(error: Exception) -> str:
    """Return the remedy if bs() was evaluated outside its knots, and otherwise no text."""
    if "outermost knots" in str(error):
        return (
            "bs() cannot go past the range that it was fitted on. Keep within it, give it a wider "
            "lower_bound= and upper_bound=, or use cr(x, df=4, constraints='center')."
        )
    return ""


def _header_row(name: Any, frame: pd.DataFrame) -> int | None:
    """The row that holds a column's name, as when the file has lines above its header."""
    for row, (label, *cells) in enumerate(frame.head(_HEADER_WITHIN).itertuples(name=None)):
        cells += label if isinstance(label, tuple) else [label]
        words = (w for c in cells if isinstance(c, str) for w in c.replace("\t", ";").split(";"))
        if str(name) in (word.strip() for word in words):
            return row
    return None


def unknown_column(name: Any, frame: pd.DataFrame) -> ValueError:
    """Return the error for a missing column, with a hint at a misread file or a misspelling."""
    columns = [str(column) for column in frame.columns]
    close = [c for c in columns if folded(c).lstrip("\ufeffï»¿") == folded(name)]
    hint = f"Its columns are {listing(columns, 10)}."
    row = _header_row(name, frame)
    if columns and columns[0].lstrip("\ufeffï»¿").startswith("sep="):
        hint += " The file starts with a sep= line: read it with skiprows=1 and that separator."
    elif frame.columns.nlevels > 1:
        hint += " The frame has several header rows: keep one, as with header=1."
    elif row is not None and not close:
        hint += (
            " That name is in a row of the data, so the file has a title or a second header above "
            f"its header: read it with header={row + 1}, or with skiprows=."
        )
    elif len(columns) <= 2 and any(mark in c for c in columns for mark in ";\t,"):
        hint += " The file seems to use another separator: read it with sep=';' or the like."
    elif close and close[0].startswith(("\ufeff", "ï»¿")):
        hint += " The file has a byte-order mark: read it with encoding='utf-8-sig'."
    elif close := close or difflib.get_close_matches(str(name), columns, 1):
        hint += f" Did you mean {close[0]!r}? Rename it, or write Q({close[0]!r})."
    return ValueError(f"There is no column {name!r} in the data. {hint}")
