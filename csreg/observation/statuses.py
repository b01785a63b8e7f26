"""The likelihood of the statuses of one or more events at one time, which may be a death."""

from __future__ import annotations

from dataclasses import dataclass, replace

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.distribution.composition import Distribution
from csreg.distribution.frailty.base import Statuses
from csreg.distribution.transformations import Inputs
from csreg.observation.death import Death


def base_name(event: int) -> str:
    """Return the name of the input that holds an event's Λ(t)."""
    return f"base{event}"


@dataclass(frozen=True)
class StatusKernel:
    """A subject's likelihood, where d is 1 for a death and the frailty b is shared:

    (ΔΛ₂ e^{z'γ})^d E[b^d exp(-b Λ₂ e^{z'γ}) Π_j P(status of event j | b)].
    """

    distribution: Distribution
    statuses: Statuses

    def _arguments(self, inputs: Inputs) -> tuple[list[Jet], Jet | None, float, Statuses]:
        """The hazards of the events and of death at b = 1, the variance, and the statuses."""
        statuses = self.statuses
        if statuses.errors:
            statuses = replace(statuses, errors=statuses.errors.at(inputs))
        events = [
            self.distribution.hazard(base_name(j), inputs, j, statuses.time)
            for j in range(len(statuses.failed))
        ]
        death = None if statuses.died is None else Death.hazard(inputs)
        variance = float(inputs["theta"][0]) if "theta" in inputs else 0.0
        return events, death, variance, statuses

    def __call__(self, inputs: Inputs) -> Jet:
        """Return the log-likelihood of the statuses and any death, averaged over the frailty."""
        jet = self.distribution.frailty.log_statuses(*self._arguments(inputs))
        died = self.statuses.died
        return jet if died is None else jet + Death.log_risk(inputs, died)

    def posterior_frailty(self, inputs: Inputs) -> Array:
        """Return the mean of each subject's frailty given the statuses and any death."""
        return self.distribution.frailty.posterior_mean(*self._arguments(inputs))
