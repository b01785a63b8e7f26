"""A sample together with everything that ties it to the user's names and rows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column, as_frame, in_pandas, level_name, listing
from csreg.inputs.design import Design
from csreg.inputs.other_software import restored
from csreg.inputs.scope import Scope, has_labels
from csreg.sample import DOSE, Covariates, Sample

_MOST_GROUPS = 12


@dataclass(frozen=True)
class Dataset:
    """What the reader makes of the user's data.

    Attributes
    ----------
    response, events : list of str
        Names of the response's columns and of the events.
    as_status : bool
        Whether an interval response was written as `current_status(time, status)`.
    strata : list or None
        The levels of the strata.
    sources : dict
        For each per-row option in use, its column name or names, or None if it was an array.
    counts : dict
        Rows "used", dropped as "missing", and left out for a "zero_weight".
    simulated : bool
        Whether the frame's `attrs` say that it is simulated.
    rows, index
        The sample and its row labels, or None once the data have been removed.
    scope : Scope or None
        The user's frame and the rows of it that are used. A loaded fit has no columns in it.
    frame : DataFrame or None
        The frame that a formula was evaluated on.
    groups : Index or None
        The labels of the groups that share a frailty, or of the subjects that `subject` names.
    origin : ndarray or None
        With `trials`, the sample splits each row used by status. This is the row that each of its
        rows comes from.
    other_designs : dict
        By name, those of the predictors that have a formula or a matrix of their own.
    """

    formula: str | None
    design: Design
    response: list[str]
    events: list[str]
    as_status: bool
    strata: list[Any] | None
    sources: dict[str, Any]
    counts: dict[str, int]
    simulated: bool
    rows: Sample | None
    index: pd.Index | None
    scope: Scope | None = None
    frame: pd.DataFrame | None = None
    groups: pd.Index | None = None
    origin: Array | None = None
    other_designs: dict[str, Design] = field(default_factory=dict)

    @property
    def designs(self) -> list[Design]:
        """The event's design, and then those of the other predictors."""
        return [self.design, *self.other_designs.values()]

    def design_of(self, predictor: str) -> Design:
        """A predictor's design, which is the event's unless it has its own."""
        return self.other_designs.get(predictor, self.design)

    def designs_of(self, predictors: Sequence[str]) -> dict[str, Design]:
        """The event's design, then those of these predictors that have one of their own."""
        others = {
            name: self.other_designs[name] for name in predictors if name in self.other_designs
        }
        return {"event": self.design} | others

    @property
    def sample(self) -> Sample:
        """The rows to be fitted, as arrays. Raises ValueError if the data were removed."""
        if self.rows is None:
            raise ValueError(
                "This needs the data, which remove_data has dropped. Use a fit that has its data."
            )
        return self.rows

    @property
    def labels(self) -> pd.Index:
        """The user's row labels, or 0, 1, 2, ... if there are none."""
        return pd.RangeIndex(len(self.sample)) if self.index is None else self.index

    def by_sample(self, values: Any) -> Any:
        """Expand values from the user's rows to the sample's rows.

        The two differ only with `trials`, where the sample has one row for the positives of a
        user's row and another for its negatives.
        """
        return values if self.origin is None else values[self.origin]

    def by_given(self, values: Array) -> Array:
        """Collapse values from the sample's rows to the user's rows.

        With `trials`, a user's row is split into positives and negatives, whose values are summed
        with their counts as weights. Otherwise the values are returned unchanged.
        """
        if self.origin is None:
            return values
        starts = np.flatnonzero(np.diff(self.origin, prepend=-1))
        return np.add.reduceat((values.T * self.sample.weights).T, starts)

    def totals(self, values: Array) -> Array:
        """Weighted sums over the sample's rows, for each row used, group or subject."""
        if self.origin is None:
            return self.sample.by_unit((values.T * self.sample.weights).T)
        return self.by_given(values)

    @property
    def given(self) -> Sample:
        """The rows used, each with the weight of all its subjects and the status of the first."""
        if self.origin is None:
            return self.sample
        first = self.sample.take(np.flatnonzero(np.diff(self.origin, prepend=-1)))
        return replace(first, weights=self.by_given(np.ones(len(self.origin))))

    @property
    def sample_labels(self) -> pd.Index:
        """The user's label for each row that enters the likelihood."""
        return self.by_sample(self.labels)

    @property
    def weighting(self) -> str:
        """The option that says how much each row counts, if there is one."""
        return next((k for k in ("freq_weights", "weights", "trials") if k in self.sources), "")

    @property
    def unit_labels(self) -> pd.Index:
        """The labels of the independent units: any frailty groups or subjects, or else the rows."""
        return self.labels if self.groups is None else self.groups

    @property
    def died_name(self) -> str:
        """The name of the death indicator, from the `died` option or the response."""
        if "died" in self.sources:
            return self.sources["died"] or "died"
        return self.response[-1] if len(self.response) > len(self.events) + 1 else "died"

    def columns_used(self, predictors: Sequence[str]) -> set[Any]:
        """The names that a prediction from these predictors may look up in new data."""
        designs = self.designs_of(predictors).values()
        expressions = [factor.expression for own in designs for factor in own.factors.values()]
        names = {name for expression in expressions for name in expression.names}
        return names | {self.sources.get("offset"), *np.atleast_1d(self.sources.get("strata", []))}

    @property
    def response_name(self) -> str:
        """The response as the left side of a formula, such as "cbind(left, right)"."""
        return f"{'current_status' if self.as_status else 'cbind'}({', '.join(self.response)})"

    def source_name(self, option: str) -> str | None:
        """The column that a per-row option came from, in words."""
        source = self.sources[option]
        return ":".join(source) if isinstance(source, list) else source

    def without_rows(self) -> Dataset:
        """Return a copy with the row-by-row data removed."""
        return replace(
            self, rows=None, index=None, scope=None, frame=None, groups=None, origin=None
        )

    def column(self, name: str, value: Any) -> Column:
        """Read a per-row argument, and return its values in the rows used in the fit.

        `value` is a column's name, a Series that is matched by its labels, or an array as long as
        either the data or the rows used. `name` is the argument's name, for messages.
        """
        scope = self.scope
        if isinstance(value, str):
            if scope is None or not len(scope.frame.columns):
                raise ValueError(
                    f"This model has no frame to look {value!r} up in. Give {name} as an array."
                )
            return scope.option(name, value)
        value = in_pandas(value)
        if has_labels(value, self.labels) and value.index.is_unique and self.labels.is_unique:
            if value.index.equals(self.labels) or scope is None or not len(scope.frame.columns):
                return Column.of(name, value.loc[self.labels], self.labels)
        elif isinstance(value, pd.Series) and value.index.equals(self.labels):
            return Column.of(name, value, self.labels)
        if scope is not None and (
            np.size(value) == len(scope.frame) or np.size(value) != len(self.labels)
        ):
            return scope.option(name, value)
        return Scope(pd.DataFrame(index=self.labels), {}).option(name, value)

    def array_weights(self, labels: pd.Index) -> Array | None:
        """Return the weights that were given as an array, for the rows with these labels.

        The labels must be those of the whole frame, of its subset, or of the rows used in the fit.
        For any other rows the weights are unknown, and the result is None.
        """
        scope = self.scope
        if scope is not None and "freq_weights" in scope.variables:
            weights = scope.variables["freq_weights"]
            if len(labels) == len(weights) and labels[scope.positions].equals(self.labels):
                return weights
            if (
                scope.frame.index.is_unique
                and self.frame is not None
                and labels.equals(self.frame.index)
            ):
                return weights[scope.frame.index.get_indexer(labels)]
        own = self.rows is not None and labels.equals(self.labels)
        return self.given.weights if own else None

    def row_levels(self, name: str, value: Any) -> tuple[Column, Array, list[Any]]:
        """Read a grouping variable: its column, each fitted row's group number, and the groups."""
        column = self.column(name, value)
        levels = column.levels()
        codes = column.codes(levels)
        column.refuse(codes < 0, "is missing", "Every row needs a group: fill in or drop these.")
        return column, self.by_sample(codes), levels

    def _natural_groups(self, predictors: Sequence[str]) -> dict[str, tuple[Any, list[Any]]]:
        """The codes and levels of the strata, the factors and the covariates with few values."""
        found: dict[str, tuple[Any, list[Any]]] = {}
        if self.strata is not None:
            found[self.source_name("strata") or "stratum"] = (self.sample.strata, self.strata)
        designs = self.designs_of(predictors)
        order = sorted(
            designs, key=lambda name: name != DOSE
        )  # A figure is by dose, if by anything.
        for name, term in ((own, term) for own in order for term in designs[own].terms):
            (code, contrast), *others = term.parts[0].items()
            if others:
                continue
            factor = designs[name].factors[code]
            columns = self.sample.exog_of(name)[:, term.columns]
            most = _MOST_GROUPS if name == DOSE else _MOST_GROUPS // 2
            if contrast is not None and factor.levels:
                names = list(factor.expression.names)
                codes = sum(j * (columns == row).all(axis=1) for j, row in enumerate(contrast))
                # Bins such as I(age > 50) go by their code, and can be asked for by their variable.
                found[factor.expression.plain_name] = (codes, factor.levels)
                found.setdefault(str(names[0]) if len(names) == 1 else code, (codes, factor.levels))
            elif columns.shape[1] == 1 and len(np.unique(columns)) <= most:
                levels, codes = np.unique(columns[:, 0], return_inverse=True)
                found[factor.expression.name] = (codes, [f"{level:g}" for level in levels])
        return found

    def grouping(self, by: Any, predictors: Sequence[str]) -> dict[str, Array]:
        """Labelled groups of rows: by a column, an array, or the first term that has groups."""
        sample = self.sample
        found = self._natural_groups(predictors)
        if by is None:
            by = next((k for k, (_, levels) in found.items() if len(levels) <= _MOST_GROUPS), None)
            if by is None:
                return {"all": np.arange(len(sample))}
        in_frame = isinstance(by, str) and self.scope is not None and by in self.scope.frame
        if isinstance(by, str) and by in found and not in_frame:
            name = by
            codes, levels = found[by]
        else:
            column, codes, levels = self.row_levels("by", by)
            name = column.name if isinstance(by, str) else "group"
        if len(levels) > _MOST_GROUPS:
            raise ValueError(
                f"{name!r} has {len(levels)} values. Cut it into at most {_MOST_GROUPS} groups."
            )
        levels = [f"{level:.15g}" if isinstance(level, float) else level for level in levels]
        return {f"{name} = {level}": np.flatnonzero(codes == j) for j, level in enumerate(levels)}

    def covariates(
        self,
        exog: Any,
        predictors: Sequence[str],
        offset: Any = None,
        strata: Any = None,
        transform: bool = True,
    ) -> tuple[Covariates, pd.Index]:
        """Read new data, or the training rows for None. An incomplete row has a NaN offset."""
        designs = self.designs_of(predictors)
        del designs["event"]
        if exog is None:
            given = self.given
            others = dict(given.other_exog)
            frame = pd.DataFrame(index=self.labels)
            matrix = given.exog
            offset = given.offset if offset is None else offset
            if strata is None and self.strata is not None:
                strata = np.array(self.strata, dtype=object)[given.strata]
        elif self.formula is not None and transform:
            frame = _new_frame(exog)
            matrix = self.design.new_matrix(frame)
            others = {name: design.new_matrix(frame) for name, design in designs.items()}
        else:
            names = [name for own in (self.design, *designs.values()) for name in own.unrepeated()]
            frame = self._design_frame(exog, list(dict.fromkeys(names)))
            others = {k: Design.of_columns(v.names).new_matrix(frame) for k, v in designs.items()}
            own = Design.of_columns(list(dict.fromkeys(self.design.unrepeated())))
            matrix = own.new_matrix(frame)[:, list(map(own.names.index, self.design.unrepeated()))]
        shift = np.zeros(len(frame))
        codes = np.zeros(len(frame), dtype=int)
        if offset is not None or "offset" in self.sources:
            column = self._option("offset", offset, frame)
            shift = column.numbers()
            column.refuse(np.isinf(shift), "is infinite", "Correct or remove these rows.")
        if self.strata is not None:
            codes = self._option("strata", strata, frame).codes(self.strata)
        elif strata is not None:
            raise ValueError("The model has no strata. Leave strata= out.")
        incomplete = np.isnan(np.hstack([matrix, *others.values()])).any(axis=1) | (codes < 0)
        shift = np.where(incomplete, np.nan, shift)
        return Covariates(matrix, shift, codes.clip(0), other_exog=others), frame.index

    def new_rows_of(self, design: Design, exog: Any) -> tuple[Array, pd.Index]:
        """Read new data for one predictor alone, and return its matrix and the rows' labels."""
        if self.formula is not None:
            frame = _new_frame(exog)
            return design.new_matrix(frame), frame.index
        frame = self._design_frame(exog, design.names)
        return Design.of_columns(design.names).new_matrix(frame), frame.index

    def shown(self, exog: Any, rows: Covariates, predictors: Sequence[str]) -> pd.DataFrame:
        """The columns that a prediction read, or those of the design where there is no frame."""
        used = self.columns_used(predictors)
        if self.formula is not None and exog is not rows:
            if exog is not None:
                frame = _new_frame(exog)
                return frame[[name for name in frame if name in used]]
            if self.scope is not None and self.frame is not None:
                frame = self.scope.frame
                frame = frame[[name for name in frame if name in used]]
                return frame.iloc[self.scope.positions]
        columns = {
            column: values
            for name, design in self.designs_of(predictors).items()
            for column, values in zip(design.names, rows.exog_of(name).T)
        }
        return pd.DataFrame(columns, pd.RangeIndex(len(rows)))

    def _option(self, name: str, value: Any, frame: pd.DataFrame) -> Column:
        """Read the offset or the strata for the new rows of a prediction.

        Without a `value`, the column that the fit used is looked up in `frame`. A single value, or
        a tuple that names one stratum of several columns, applies to every row.
        """
        value = restored(value)
        if value is None:
            source = self.sources[name]
            if source is None or not all(c in frame.columns for c in np.atleast_1d(source)):
                where = "" if source is None else f"add the column {source!r} to them, or "
                raise ValueError(f"The model has {name}, so new rows need it: {where}pass {name}=.")
            value = source
        elif isinstance(value, tuple) and isinstance(self.sources.get(name), list):
            value = np.full(len(frame), level_name(value), dtype=object)
        elif np.ndim(value) == 0 and not (isinstance(value, str) and value in frame.columns):
            value = np.full(len(frame), value, dtype=object)
        return Scope(frame, {}).option(name, value)

    def _design_frame(self, exog: Any, names: list[str]) -> pd.DataFrame:
        """Label new rows of the design matrix: by name if they have names, else by position."""
        if isinstance(exog, pd.Series):
            exog = exog.to_frame().T if _is_row(exog) and set(names) <= set(exog.index) else exog
        exog = exog if isinstance(exog, pd.DataFrame) else in_pandas(exog)
        if isinstance(exog, dict | pd.DataFrame):
            frame = as_frame(exog, "exog")
            if not isinstance(frame.columns, pd.RangeIndex):
                return frame.rename(columns=str)
            exog = frame
        values = np.asarray(restored(exog))
        if values.ndim < 2:
            values = values.reshape((-1, 1) if len(names) == 1 else (1, -1))
        if values.ndim != 2 or values.shape[1] != len(names):
            raise ValueError(
                f"exog has shape {np.shape(exog)}, but the model has {len(names)} covariates "
                f"({listing(names)}). Give a column for each, without a constant."
            )
        labelled = isinstance(exog, pd.Series | pd.DataFrame) and len(exog) == len(values)
        return pd.DataFrame(values, exog.index if labelled else None, names)


def _new_frame(exog: Any) -> pd.DataFrame:
    """Return new data as a DataFrame, taking a Series with text labels as a single row."""
    return as_frame(exog.to_frame().T.infer_objects() if _is_row(exog) else exog, "exog")


def _is_row(exog: Any) -> bool:
    """Whether this is one row of a frame, as `data.iloc[0]` is."""
    return isinstance(exog, pd.Series) and all(isinstance(label, str) for label in exog.index)
