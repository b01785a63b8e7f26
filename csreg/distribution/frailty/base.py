"""What every frailty does, shown by the simplest: none at all, so that b is 1."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import ClassVar, Protocol, Self, TypeVar

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.derivatives.jets import Jet, log_failure, where
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component, Specification
from csreg.distribution.starts import Direction, Search, Start
from csreg.distribution.transformations import Inputs
from csreg.parameters.table import Parameter, Role
from csreg.sample import Covariates, Sample


class TestErrors(Protocol):
    """The chance of a test's results, which is `floor` plus a multiple of F or of S."""

    @property
    def floor(self) -> Array:
        """Return each result's least probability: the rate of false results of its kind."""

    @property
    def estimated(self) -> Collection[str]:
        """Name the rates that are variables of its jets."""

    def at(self, inputs: Inputs) -> Self:
        """Return the same results, with any rates that `inputs` hold."""

    def event(self, j: int | tuple[slice, None]) -> Self:
        """Return the test's error rates for event `j` alone."""

    def chance(self, cumhaz: Array) -> tuple[Array, Array]:
        """Return the probability of the test's result at this -log S, and its slope in -log S."""

    def log(self, cumhaz: Jet) -> Jet:
        """Return the log probability of the test's result, with derivatives, from -log S."""


@dataclass(frozen=True)
class Statuses:
    """What some subjects show at their one `time`, whose likelihood is averaged over the frailty.

    `failed` and `known` have a row for each event, and a column for each subject or one for all.
    `died` is 1 where the time is that of a death that shares the frailty.
    """

    failed: Array
    known: Array
    time: Jet
    died: Array | None = None
    errors: TestErrors | None = None

    @classmethod
    def surviving(cls, time: Jet) -> Statuses:
        """Return the status of one event that has not happened by `time`: its likelihood is S."""
        return cls(np.zeros((1, 1), dtype=bool), np.ones((1, 1), dtype=bool), time)

    def log_chance(self, event: int, cumhaz: Jet) -> Jet:
        """The log probability of one event's status, from its -log S given the frailty."""
        if self.errors:
            return self.errors.event(event).log(cumhaz)
        failed, known = self.failed[event], self.known[event]
        if failed.all():
            return log_failure(cumhaz)
        survived = -cumhaz if known.all() else cumhaz.map(lambda entry: -1.0 * known * entry)
        return where(failed, log_failure(cumhaz), survived) if failed.any() else survived


class Frailty(Component):
    """A frailty b, and its variance θ, which is the variable "theta" of its jets.

    Attributes
    ----------
    name : str
        The value of `frailty=` that asks for it.
    neutral, least : float
        The b that changes nothing, and the least that b can be.
    """

    section = "variance"
    absent = "This model has no frailty."
    name: ClassVar[str]
    neutral: ClassVar[float] = 1.0
    least: ClassVar[float] = 0.0

    @classmethod
    def for_model(cls, specification: Specification) -> Component | None:
        """Return the frailty that the model asks for, or None if it has no `frailty` option."""
        if "frailty" not in specification.options:
            return None
        return FRAILTIES.get(specification.option("frailty"), Frailty)(specification)

    def parameters(self) -> list[Parameter]:
        """Return the frailty variance as the one parameter, or none without a frailty."""
        if not self.specification.option("frailty"):
            return []
        # The likelihood changes on the scale of 1 + θ.
        return [Parameter("frailty_var", Role.VARIANCE, lower=0, reach=(1.0, 1.0))]

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return the design that gives every row the frailty variance "theta", if there is one."""
        if not self.declared:
            return {}
        return {"theta": Index(np.ones((1, len(rows))), self.positions)}

    def rival_starts(self, search: Search) -> list[Start]:
        """Return other variances, since there can be a maximum near 0 and another away from it."""
        if search.held[self.positions].all() or search.sample.nobs >= control.LARGE_SAMPLE:
            return []
        variances = {control.USUAL_VARIANCE}
        if search.is_refit:  # It has no fit without the frailty to compare with.
            variances.add(control.SMALL_VARIANCE)
        if search.sample.nobs <= control.SMALL_SAMPLE or search.needs_scatter:
            variances.add(control.LARGE_VARIANCE)
        elif not search.is_refit:
            variances.add(control.RAISED_VARIANCE)
        return [self._at_variance(search, variance) for variance in sorted(variances)]

    def _at_variance(self, search: Search, variance: float) -> Start:
        """Return the maximum that was found, with another variance."""
        inner = search.found.copy()
        inner[self.positions] = variance
        return Start(inner, self.positions, is_nearby=True)

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return the variance, which the whole baseline must follow along a bent ridge."""
        return [Direction(j) for j in self.positions]

    def given(self, hazard: Jet, frailty: float | Array, time: Jet) -> Jet:
        """Return the cumulative hazard of a subject whose frailty b is known: b times `hazard`."""
        if np.ndim(frailty) == 0 and frailty == 1:
            return hazard
        return hazard.map(lambda entry: frailty * entry)

    def log_statuses(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Jet:
        """Return each subject's log-likelihood, averaged over the frailty, with derivatives.

        It is log E[b^died exp(-b H_death) Π P(status | b H_event)], where `events` and `death` are
        the cumulative hazards H at b = 1.
        """
        link = self.specification.link
        logs = [statuses.log_chance(j, link.at(event, {})) for j, event in enumerate(events)]
        if death is not None:
            logs.append(-death)
        return sum(logs[1:], logs[0])

    def posterior_mean(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Array:
        """Return the mean of each subject's frailty given the subject's statuses."""
        return np.full(len(events[0].value), self.neutral)

    def draw(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        """Return `size` random frailties. With no frailty, each is the value that has no effect."""
        return np.full(size, self.neutral)

    def on_death(self, frailty: Array) -> Array:
        """What a frailty multiplies the hazard of death by."""
        return frailty

    def conditional_rises(self, rises: Array, variance: float) -> Array:
        """Guess the baseline cumulative hazard's increments given b, from the population's.

        The frail fail first, so the baseline given the frailty is the steeper. This is the gamma's.
        """
        totals = np.minimum(np.cumsum(rises), 30)
        return rises * np.exp(np.minimum(variance * (totals - rises.clip(max=30) / 2), 6))

    def kendall_tau(self, variance: float) -> float | None:
        """Kendall's τ between two times that share b, or None if it is not known."""
        return None

    def overview(self) -> dict[str, str]:
        """Return the summary's line that names the frailty distribution."""
        return {"Frailty": self.specification.option("frailty") or "none"}

    def notes(self, values: Array) -> list[str]:
        """Return a note for the summary if the frailty variance is estimated at 0."""
        if not (values == 0).any():
            return []
        return [
            "The frailty variance is estimated at 0, its bound, so the effects and their errors "
            "are those under independence. Its interval shows how much dependence the data allow."
        ]


# The frailties that multiply the hazard, by name.
FRAILTIES: dict[str, type[Frailty]] = {}
SomeFrailty = TypeVar("SomeFrailty", bound=type[Frailty])


def register(kind: SomeFrailty) -> SomeFrailty:
    """Offer a frailty in every model whose frailty multiplies the hazard."""
    FRAILTIES[kind.name] = kind
    return kind
