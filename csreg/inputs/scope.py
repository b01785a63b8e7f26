"""The rows of a frame that are in use, and the caller's variables beside them."""

from __future__ import annotations

import inspect
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column, combined, in_pandas
from csreg.inputs.error_hints import unknown_column
from csreg.inputs.other_software import restored


def callers_variables(environment: Any = None) -> Mapping[str, Any]:
    """What a formula sees: the variables of whoever called the caller, or as `eval_env` says."""
    if environment is None or isinstance(environment, int):
        frame = inspect.currentframe()
        for _ in range(2 + max(environment or 0, 0)):
            frame = frame.f_back if frame else None
        hidden = frame is None or environment == -1
        return {} if hidden or not frame else ChainMap(dict(frame.f_locals), frame.f_globals)
    return getattr(environment, "namespace", environment)


def by_position(name: str, values: Any, labels: pd.Index) -> Any:
    """Refuse a Series whose labels say that its rows are in another order than the data's."""
    index = values.index if isinstance(values, pd.Series | pd.DataFrame) else labels
    if len(index) == len(labels) and not index.equals(labels) and has_labels(values, labels):
        raise ValueError(
            f"{name!r} has the row labels of the data in another order. Align it with "
            ".reindex(data.index), or pass .to_numpy() to match the rows by position."
        )
    return values


def has_labels(values: Any, labels: pd.Index) -> bool:
    """Whether this is a pandas object with a row for each of these labels."""
    labelled = isinstance(values, pd.Series | pd.DataFrame)
    return labelled and values.index.nlevels == labels.nlevels and labels.isin(values.index).all()


@dataclass(frozen=True)
class Scope:
    """Some `rows` of a frame, by position, and the caller's `variables`.

    `used` collects the variables, other than columns, that prediction will need again.
    `outside_columns` is False for new data, which must bring every column themselves.
    """

    frame: pd.DataFrame
    variables: Mapping[str, Any]
    rows: Array | None = None
    used: dict[str, Any] = field(default_factory=dict)
    outside_columns: bool = True

    @property
    def positions(self) -> Array:
        """The positions in the data frame of the rows in use."""
        return np.arange(len(self.frame)) if self.rows is None else self.rows

    @property
    def labels(self) -> pd.Index:
        """The data frame's labels for the rows in use."""
        return self.frame.index if self.rows is None else self.frame.index[self.rows]

    def take(self, rows: Array) -> Scope:
        """Return a copy that uses only `rows`, counted among the rows now in use."""
        return replace(self, rows=self.positions[rows])

    def restrict(self, values: Any) -> Any:
        """The rows in use, of something that is as long as the frame."""
        if isinstance(values, pd.Series | pd.DataFrame):
            values = values.set_axis(self.frame.index)
            return values if self.rows is None else values.iloc[self.rows]
        values = np.asarray(values) if isinstance(values, list) else values
        return values if self.rows is None else values[self.rows]

    def is_outside_column(self, name: Any) -> bool:
        """Return whether a caller's variable has one value for each row of the frame."""
        value: Any = in_pandas(self.variables.get(name)) if self.outside_columns else None
        kinds = np.ndarray | pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray | list
        sized = isinstance(value, kinds) and getattr(value, "ndim", 1) > 0
        return sized and len(value) == len(self.frame)

    def is_column(self, name: Any) -> bool:
        """Whether `name` is a column of the data frame, or an outside variable that acts as one."""
        return name in self.frame.columns or self.is_outside_column(name)

    def __getitem__(self, name: Any) -> Any:
        """A column of the frame, or a variable of its length, with the user's labels."""
        return restored(self.stored(name))

    def stored(self, name: Any) -> Any:
        """Return the rows in use of a column or caller's variable, in its original dtype."""
        if name in self.frame.columns:
            values = self.frame[name]
            if isinstance(values, pd.DataFrame):
                message = f"The data have several columns named {name!r}. Rename them."
                if self.frame.columns.nlevels > 1:
                    message += " It has two header rows: read it with header=1."
                raise ValueError(message)
            return values if self.rows is None else values.iloc[self.rows]
        if not self.is_outside_column(name):
            raise unknown_column(name, self.frame)
        return self.restrict(by_position(name, in_pandas(self.variables[name]), self.frame.index))

    def option(self, name: str, value: Any) -> Column:
        """A per-row option, given as a column name or as an array as long as the data."""
        if isinstance(value, str):
            if value not in self.frame.columns:
                raise unknown_column(value, self.frame)
            return Column.of(value, self[value], self.labels)
        if name in ("strata", "groups", "subject") and self.names_columns(value):
            return combined([self.option(name, column) for column in value])
        whole = Column.of(name, by_position(name, value, self.frame.index), self.frame.index)
        return whole if self.rows is None else whole.take(self.rows)

    def names_columns(self, value: Any) -> bool:
        """Whether this is a list of column names, and not a label for each row."""
        if not isinstance(value, list | tuple) or not value or not isinstance(value[0], str):
            return False
        if len(value) == len(self.frame):
            return len(set(value)) == len(value) and all(v in self.frame.columns for v in value)
        return any(v in self.frame.columns for v in value[:20])
