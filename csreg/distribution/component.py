"""A model's specification, and the components that it is made of."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, ClassVar, TypeVar

import numpy as np

from csreg._common import Array, Unavailable
from csreg.baselines.base import Baseline
from csreg.baselines.named_laws import LAWS, Law
from csreg.derivatives.row_blocks import Index
from csreg.distribution.predictors import EffectGroup, Predictor
from csreg.distribution.starts import Direction, Runaway, Search, Start
from csreg.distribution.transformations import Link, OddsRate, Probit
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Table
from csreg.sample import EVENT, Covariates, Sample

SomeComponent = TypeVar("SomeComponent", bound="Component")


@dataclass(frozen=True, eq=False)
class Specification(ABC):
    """A model's choices, without its rows. These fields are all that is saved of it.

    Attributes
    ----------
    centre, spread : ndarray
        The means and deviations of the event's covariates. On the inner scale the baselines refer
        to those means, and to `offset_mean`.
    n_curves : int
        The number of baselines: one for each stratum, or for each event.
    options : dict
        Plain values that the components read.
    other_centrings : dict
        The centre and the spread of each predictor that has a design of its own, by name.
    """

    baseline: Baseline
    centre: Array
    spread: Array
    offset_mean: float = 0.0
    n_curves: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)
    other_centrings: Mapping[str, tuple[Array, Array]] = field(default_factory=dict)

    # The options that every model of this kind has.
    implied: ClassVar[Mapping[str, Any]] = {}

    def option(self, name: str, default: Any = None) -> Any:
        """Return an option as the baseline fixes it, as given, or as the model implies it."""
        if name in self.baseline.implies:
            return self.baseline.implies[name]
        return self.options.get(name, self.implied.get(name, default))

    def state(self) -> dict[str, Any]:
        """The fields as plain values, but for the baseline."""
        return {own.name: getattr(self, own.name) for own in fields(self)[1:]}

    def predictor(self, name: str = EVENT) -> Predictor:
        """Return the named linear predictor, with the event's covariates if it has no others."""
        return Predictor(name, *self.other_centrings.get(name, (self.centre, self.spread)))

    def curve_predictor(self, curve: int) -> Predictor:
        """Return the linear predictor that acts on one stratum's or event's baseline."""
        return self.predictor()

    @cached_property
    def link(self) -> Link:
        """The link from cumulative hazard to survival: a component, probit or the odds rate."""
        for own in self.components:
            if isinstance(own, Link):
                return own
        return Probit() if self.option("link") == "probit" else OddsRate(self.option("r", 0.0))

    def law(self) -> Law | None:
        """Return the named law of the event's time, also if a Weibull and a link spell it."""
        if not (self.baseline.is_power and self.baseline.shape):
            return None
        for law in LAWS.values():
            if all(self.option(name) == value for name, value in law.link.items()):
                return law
        return None

    @abstractmethod
    def component_classes(self) -> list[type[Component]]:
        """The components that a model of this kind may have, in the order of `params`."""

    @cached_property
    def components(self) -> list[Component]:
        """The parts that this model has, such as effects and baselines, in parameter order."""
        built = (kind.for_model(self) for kind in self.component_classes())
        return [component for component in built if component is not None]

    def component(self, kind: type[SomeComponent]) -> SomeComponent:
        """The component that a request needs, or its own error if the model lacks it."""
        for component in self.components:
            if isinstance(component, kind):
                return component
        raise Unavailable(kind.absent)

    @cached_property
    def table(self) -> Table:
        """The table of all the model's parameters, with their positions, bounds and starts."""
        return Table([own for c in self.components for own in c.declared], self.n_curves)

    @abstractmethod
    def cumulative(self, curve: int, times: Array, slopes: bool = False) -> Index:
        """Return a baseline cumulative hazard at the times, or with `slopes` its hazard.

        It is a function of the parameters, and the cumulative hazard includes any mass at zero.
        """

    @abstractmethod
    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        """The rows that a curve applies to, and the column of the response that it describes."""


@dataclass(frozen=True, eq=False)
class Component:
    """Some parameters of a model, with their equation and what the summary says of them.

    A component that is also a `Transformation` takes its place in the distribution, and so changes
    the likelihood, the predictions, the residuals and the simulation together.

    Attributes
    ----------
    switch : str or None
        The option that puts it in a model, or None if every model has it.
    predictor_name : str
        That of its own linear predictor, if it has one. The options `<name>_formula` and
        `exog_<name>` give its covariates.
    usual_baseline : str
        The default baseline of a model that has that predictor, if it is not the spline.
    section : str or None
        The kind of table that shows its parameters in the summary.
    title : str
        That of the table, if it is of a general kind: "estimates" or "profiled".
    absent : str
        The error for a request that needs it, of a model that lacks it.
    """

    specification: Specification

    switch: ClassVar[str | None] = None
    predictor_name: ClassVar[str] = ""
    usual_baseline: ClassVar[str] = ""
    section: ClassVar[str | None] = "estimates"
    title: ClassVar[str] = "Other parameters"
    absent: ClassVar[str] = ""

    @classmethod
    def for_model(cls, specification: Specification) -> Component | None:
        """The component as this model has it, or None if the model does not."""
        has_predictor = cls.predictor_name in specification.other_centrings
        if cls.switch is None or specification.option(cls.switch) or has_predictor:
            return cls(specification)
        return None

    @property
    def predictor(self) -> Predictor:
        """Its own linear predictor, or else the event's."""
        return self.specification.predictor(self.predictor_name or EVENT)

    def parameters(self) -> list[Parameter]:
        """Return the parameters that this part adds to the model, by default none."""
        return []

    @cached_property
    def declared(self) -> list[Parameter]:
        """The parameters that this part adds to the model, listed once and kept."""
        return self.parameters()

    @cached_property
    def positions(self) -> Array:
        """The positions of this part's parameters in the model's parameter vector."""
        components = self.specification.components
        before = sum(len(other.declared) for other in components[: components.index(self)])
        return before + np.arange(len(self.declared))

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return, by name, the quantities for each row that depend on this part's parameters."""
        return {}

    def couple(self, table: Table, scaling: Scaling) -> None:
        """Record in `scaling` how converting its parameters for the solvers involves others."""

    def start(self, sample: Sample, inner: Array) -> None:
        """Fill in the starting values that depend on the data."""

    def rival_starts(self, search: Search) -> list[Start]:
        """Return the starts that may lead to another maximum, if it can give several."""
        return []

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return the directions whose profile's ends are starts for every limit."""
        return []

    def degenerate(self, sample: Sample, inner: Array, fitted: Array) -> list[int]:
        """Return the positions that make `inner` a degenerate point, beside the `fitted` one.

        Such a point is no estimate, however high its likelihood.
        """
        return []

    def unbounded(self, inner: Array) -> list[int]:
        """Return the positions that can grow for ever from `inner`, in proportion, at no loss."""
        return []

    def runaways(self, sample: Sample, inner: Array) -> list[Runaway]:
        """Say what an infinite effect has done to some rows, in this part's own words."""
        return []

    def switched_off(self) -> Array | None:
        """Its parameters at a bound where it leaves the model and they lose all meaning, if any."""
        return None

    def effect_groups(self) -> list[EffectGroup]:
        """Those of its parameters that are effects of covariates."""
        return []

    def outcomes(self, sample: Sample) -> dict[str, Array]:
        """Return what a group of its own predictor may lack, and mark the rows that have it."""
        return {"no failures": sample.failed.max(axis=1)} if self.predictor_name else {}

    def leaves_plateau(self) -> bool:
        """Whether it lets the survival curve level off above 0."""
        return False

    def needs_open_ends(self) -> bool:
        """Whether it means nothing unless some subjects were never seen to fail."""
        return self.leaves_plateau()

    def lacks(self, request: str) -> str:
        """Return this part's name if it rules out a feature, such as "em", or else ""."""
        return ""

    def overview(self) -> dict[str, str]:
        """Its lines at the top of the summary."""
        return {}

    def notes(self, values: Array) -> list[str]:
        """Return notes for the summary, given this part's estimates on the solvers' scale."""
        return []

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Return notes on what these rows cannot show of it, given all the fit's parameters."""
        return []
