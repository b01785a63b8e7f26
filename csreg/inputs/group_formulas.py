"""Read a formula whose right side names groups, and not covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.columns import Column, listing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design
from csreg.inputs.reader import read
from csreg.inputs.response import Layout
from csreg.inputs.sources import FormulaSource

MOST_GROUPS = 200


class _GroupSource(FormulaSource):
    """Its design has no columns. It keeps the right side's values on the rows used."""

    columns: list[Column]

    def designs(self, rows: Array) -> dict[str, tuple[Design, Array]]:
        """Store the grouping variables in `self.columns`, and return an empty design."""
        self.columns = []
        labels = self.scope.labels[rows]
        for code, factor in self._factors.items():
            values = self._values[code].take(rows)
            name = factor.expression.plain_name
            if values.column is not None:
                levels = values.column.levels(values.order)
                kept: Any = pd.Categorical.from_codes(
                    values.column.codes(levels), pd.Index(levels, tupleize_cols=False)
                )
            elif values.matrix is not None and values.matrix.shape[1] == 1:
                kept = values.matrix[:, 0]
                whole = (np.abs(kept) < 2**53).all() and (kept == np.round(kept)).all()
                kept = kept.astype(int) if whole else kept
            else:
                raise ValueError(f"{code!r} has several columns, so it names no groups. Use one.")
            self.columns.append(Column.of(name, kept, labels))
        return {"event": (Design.of_columns([]), np.zeros((len(rows), 0)))}


@dataclass(frozen=True)
class Grouped:
    """The data, each row's group, and the groups' labels: the combinations of values that occur."""

    data: Dataset
    codes: Array
    labels: pd.Index

    @classmethod
    def read(
        cls,
        formula: str,
        data: Any,
        subset: Any,
        variables: Mapping[str, Any],
        layout: Layout,
        missing: str | None = None,
        **per_row: Any,
    ) -> Grouped:
        """Read the data, and number the combinations of the right side's values that occur."""
        source = _GroupSource(formula, data, subset, variables)
        found = read(source, layout, missing, **per_row)
        levels = [column.levels() for column in source.columns]
        if not levels:
            codes = np.zeros(len(found.sample), dtype=int)
            return cls(found, codes, pd.Index(["all"], name="group"))
        codes = np.zeros(len(found.labels), dtype=int)
        parts = [column.codes(own) for column, own in zip(source.columns, levels)]
        for part, own in zip(parts, levels):
            _, first, codes = np.unique(
                codes * len(own) + part, return_index=True, return_inverse=True
            )
        values = [[own[j] for j in part[first]] for part, own in zip(parts, levels)]
        names = [column.name for column in source.columns]
        labels = pd.MultiIndex.from_arrays(values, names=names)
        codes = found.by_sample(codes)  # With `trials`, a row is split by status.
        return cls(found, codes, labels if len(names) > 1 else labels.get_level_values(0))

    def check_count(self, least: int) -> None:
        """Refuse data with fewer than `least` groups, or with more than MOST_GROUPS."""
        if len(self.labels) < least:
            raise ValueError(
                "The data have one group only, so there is nothing to compare. Name the groups on "
                "the right side of the formula, and check any subset."
            )
        if len(self.labels) > MOST_GROUPS:
            raise ValueError(
                f"{listing(self.labels.names)} makes {len(self.labels):,} groups, past the "
                f"limit of {MOST_GROUPS}. Cut it into a few with pd.cut, or fit a regression."
            )

    def doses(self, test: str) -> Array:
        """The labels as numbers."""
        if self.labels.nlevels > 1 or self.labels.dtype.kind not in "biuf":
            remedy = "Map the groups to numbers"
            remedy = "Choose by the others with subset=" if self.labels.nlevels > 1 else remedy
            raise ValueError(
                f"{test} needs one numeric column on the right side, such as a dose, and not "
                f"{listing(self.labels.names)}. {remedy}."
            )
        return self.labels.to_numpy(float)


def label_text(labels: pd.Index) -> list[str]:
    """Return a text for each group label, such as "arm = a, sex = f"."""
    rows = labels if labels.nlevels > 1 else [(label,) for label in labels]
    texts = [
        ", ".join(f"{name} = {value}" for name, value in zip(labels.names, row)) for row in rows
    ]
    return ["all"] if texts == ["group = all"] else texts
