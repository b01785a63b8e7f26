"""What a part is built from, and what it declares."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from csreg._common import Array
from csreg.baselines.base import Baseline
from csreg.derivatives.blocks import Block
from csreg.distribution.transformations import Link, OddsRate, Probit
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Table
from csreg.sample import Sample


@dataclass(frozen=True, eq=False)
class Specification:
    """A model's choices, without its rows. These fields are all that is saved of it.

    On the inner scale covariates are centred at `centre` and divided by `spread`, and the baselines
    refer to that centre and to the mean offset. `options` holds plain values that parts read.
    """

    baseline: Baseline
    centre: Array
    spread: Array
    offset_mean: float = 0.0
    n_curves: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)

    implied: ClassVar[Mapping[str, Any]] = {}  # options that every model of this kind has

    def option(self, name: str, default: Any = None) -> Any:
        return self.options.get(name, self.implied.get(name, default))

    def state(self) -> dict[str, Any]:
        """The fields as plain values, but for the baseline."""
        return {f.name: getattr(self, f.name) for f in fields(self)[1:]} | {
            "options": dict(self.options)
        }

    @cached_property
    def link(self) -> Link:
        return Probit() if self.option("link") == "probit" else OddsRate(self.option("r", 0.0))

    def standardised(self, exog: Array) -> Array:
        """Centred and scaled covariates, a row for each column of `exog`."""
        return (np.ascontiguousarray(exog.T) - self.centre[:, None]) / self.spread[:, None]


@dataclass(frozen=True)
class Component:
    """Some parameters of a model, with all that the solvers and the summary need to know of them.

    Attributes
    ----------
    switch : str or None
        The option that puts it in a model, or None if every model has it.
    section : str or None
        The kind of table that shows its parameters in the summary.
    title : str
        That of the table, if it is the general kind, "estimates".
    absent : str
        The error for a request that needs it, of a model that lacks it.
    """

    specification: Specification

    switch: ClassVar[str | None] = None
    section: ClassVar[str | None] = "estimates"
    title: ClassVar[str] = "Other parameters"
    absent: ClassVar[str] = ""

    @classmethod
    def is_in(cls, specification: Specification) -> bool:
        return cls.switch is None or bool(specification.option(cls.switch))

    def parameters(self) -> list[Parameter]:
        return []

    def couple(self, table: Table, scaling: Scaling) -> None:
        """Fill in how its inner parameters depend on others of the user's."""

    def start(self, family: Any, sample: Sample, inner: Array) -> None:
        """Fill in the starting values that depend on the data."""

    def adjust(self, block: Block, sample: Sample, positions: Array) -> Block:
        """Change a block's indices or kernel, if the family's own kernel leaves this part out."""
        return block

    def lacks(self, request: str) -> str:
        """The option to name when a request, such as "test_fit" or "em", does not cover this."""
        return ""

    def overview(self) -> dict[str, str]:
        """Its lines at the top of the summary."""
        return {}

    def notes(self, values: Array) -> list[str]:
        """What a reader should know, given its parameters on the inner scale."""
        return []
