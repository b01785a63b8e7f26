"""The rows that a contrast averages over, and the values that it gives them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column, as_frame, listing
from csreg.results.fitted import Fitted
from csreg.results.prediction.standardized import own_population, read_population
from csreg.sample import Covariates, first_rows

_FEW_VALUES = 5  # A number with no more values than this is taken as a factor is.
_POINTS = 50
_MOST_SUBGROUPS = 50


@dataclass(frozen=True)
class Rows:
    """Rows of a frame. `own` are their positions among the fitted rows, if they are those."""

    fitted: Fitted
    frame: pd.DataFrame
    own: Array | None

    @classmethod
    def of(cls, fitted: Fitted, data: Any) -> Rows:
        """Return the rows of `data`, or else the fitted ones."""
        own = fitted.data
        if data is not None:
            return cls(fitted, as_frame(data), None)
        if own.rows is not None and own.formula is None:
            columns = dict(zip(own.design.unrepeated(), own.given.exog.T))
            for name, design in own.other_designs.items():
                columns |= dict(zip(design.names, own.given.exog_of(name).T))
            frame = pd.DataFrame(columns, own.labels)
        elif own.scope is None or own.frame is None:
            raise ValueError("A loaded fit has no frame, so contrast needs data=.")
        else:
            frame = own.scope.frame.iloc[own.scope.positions]
        return cls(fitted, frame, np.arange(len(frame)))

    def column(self, argument: str, name: Any) -> Column:
        """Return the column that an argument names."""
        if not isinstance(name, str) or name not in self.frame:
            raise ValueError(
                f"{argument} must be one of the columns {listing(self.frame, 12)}, not {name!r}."
            )
        return Column.of(name, self.frame[name], self.frame.index)

    def subgroups(self, by: str | None) -> dict[Any, Rows]:
        """Return the rows with each value of the column `by`."""
        if by is None:
            return {None: self}
        column = self.column("by", by)
        levels = column.levels()
        codes = column.codes(levels)
        column.refuse(codes < 0, "is missing", "Every row needs a subgroup: fill in or drop these.")
        if len(levels) > _MOST_SUBGROUPS:
            raise ValueError(f"{by!r} has {len(levels)} values. Cut it into a few subgroups.")
        masks = {level: codes == k for k, level in enumerate(levels)}
        return {
            level: Rows(self.fitted, self.frame[mask], None if self.own is None else self.own[mask])
            for level, mask in masks.items()
        }

    def factor_levels(self, variable: str) -> list[Any]:
        """Return the variable's levels if a formula has it as a factor, or else none."""
        for design in self.fitted.data.designs:
            for factor in design.factors.values():
                if factor.levels and factor.expression.plain_name == variable:
                    return list(factor.levels)
        return []

    def settings(self, variable: str, values: Any, reference: Any) -> tuple[list[Any], Any]:
        """Return the values to give the variable and the one to compare with, or their defaults."""
        column = self.column("variable", variable)
        levels = self.factor_levels(variable)
        if not levels:
            levels = column.levels()
            if column.is_numeric and len(levels) > _FEW_VALUES:
                low, median, high = np.nanquantile(column.numbers(), [0.01, 0.5, 0.99])
                levels = [median, *np.linspace(low, high, _POINTS)]
        reference = levels[0] if reference is None else reference
        if values is None:
            is_grid = len(levels) == _POINTS + 1 and column.is_numeric
            values = levels[1:] if is_grid else [level for level in levels if level != reference]
        if not len(values := list(values) if np.ndim(values) else [values]):
            raise ValueError(f"{variable!r} has no other value than {reference!r}. Give values=.")
        return values, reference

    def population(
        self, variable: str, value: Any, which: str, event: Any
    ) -> tuple[Covariates, Array]:
        """Return the covariates and the weights of these rows, if all had this value."""
        fitted, data = self.fitted, self.fitted.data
        frame = self.frame.assign(**{variable: pd.Series([value]).repeat(len(self.frame)).array})
        if self.own is None:
            return read_population(fitted, frame, None, None, None, which, event)
        members, weights = own_population(fitted) if which != "linear" else _first_rows(fitted)
        inside = np.isin(members, self.own)
        given, frame = data.given.select(members[inside]), frame[np.isin(self.own, members)]
        offset = None if data.sources.get("offset") else given.offset
        strata = None
        if data.strata is not None and not data.sources["strata"]:
            strata = np.array(data.strata, dtype=object)[given.strata]
        predictors = fitted.family.predictors(which, event)
        return data.covariates(frame, predictors, offset, strata)[0], weights[inside]

    def counts(self, events: list[int]) -> list[float]:
        """Return the numbers of subjects and of events. Those of new rows are not known."""
        if self.own is None:
            return [len(self.frame), np.nan]
        data, sample = self.fitted.data, self.fitted.data.sample
        members = np.isin(data.by_sample(np.arange(len(data.labels))), self.own)
        failures = sample.failed[:, events].sum(axis=1)
        return [sample.count_subjects(members), (sample.counts * members) @ failures]


def _first_rows(fitted: Fitted) -> tuple[Array, Array]:
    """Return each subject's first row and its weight. A ratio needs no warning of late entry."""
    given = fitted.data.given
    rows = (
        np.arange(len(given)) if given.subjects is None else first_rows(given.subjects, given.entry)
    )
    return rows, given.weights[rows]
