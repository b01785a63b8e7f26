"""The gamma frailty, of mean 1 and variance θ."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.distribution.frailty import gamma_quadrature
from csreg.distribution.frailty.base import Statuses, register
from csreg.distribution.frailty.gamma_statuses import one_event, several_events
from csreg.distribution.frailty.multiplicative import MultiplicativeFrailty
from csreg.distribution.transformations import OddsRate


@register
class Gamma(MultiplicativeFrailty):
    """With an odds-rate link and known rates, statuses have closed forms, which are faster."""

    name = "gamma"
    central_moments = staticmethod(gamma_quadrature.central_moments)

    def log_density(self, u: Array, variance: float) -> Array:
        """Return the log density of u = log b, for a gamma frailty b of mean 1."""
        return gamma_quadrature.log_density(1 / variance, u)

    def log_density_slopes(self, u: Array, variance: float) -> tuple[Array, Array]:
        """Return the first and second derivatives in u of the log frailty's log density."""
        return -np.expm1(u) / variance, -np.exp(u) / variance

    def variance_slopes(self, u: Array, variance: float) -> Array:
        """Return the density's derivatives of order 0, 1 and 2 in the variance, divided by it."""
        return gamma_quadrature.density_slopes(1 / variance, u)

    def mode(self, failures: Array, exposure: Array, variance: float) -> Array:
        """Return the u = log b that maximizes its density times b^failures exp(-b exposure)."""
        return np.log((1 + variance * failures) / (1 + variance * exposure))

    def tail_start(self, mode: Array, fastest: Array) -> Array:
        """Return the log frailty u below which the quadrature's nodes may thin out.

        Left of the mode, and of every b at which some hazard matters, the tail is e^{u/θ}.
        """
        return np.maximum(np.minimum(mode - 2.5, -np.log(fastest) - 1), mode - 40)

    def log_statuses(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Jet:
        """Return each subject's log-likelihood, averaged over the frailty, with derivatives."""
        has_rates = statuses.errors and statuses.errors.estimated
        if has_rates or not isinstance(self.specification.link, OddsRate):
            return super().log_statuses(events, death, variance, statuses)
        if len(events) > 1:
            return several_events(events, death, variance, statuses)
        return one_event(events[0], death, variance, self.specification.link.r, statuses)

    def posterior_mean(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Array:
        """Return the mean of each subject's frailty b given the subject's statuses.

        Integration by parts gives E b = 1 + θ (died + ∂ log L / ∂ log c), for hazards c H.
        """
        scaled = [Jet(event.value, {"log c": event.value}) for event in events]
        death = None if death is None else Jet(death.value, {"log c": death.value})
        slope = self.log_statuses(scaled, death, variance, statuses).grad["log c"]
        return 1 + variance * (slope if statuses.died is None else slope + statuses.died)

    def draw(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        """Return `size` random gamma frailties of mean 1, which are all 1 at a variance of 0."""
        return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)

    def kendall_tau(self, variance: float) -> float | None:
        """Return Kendall's τ = θ / (θ + 2) under proportional hazards, and otherwise None."""
        if not self.specification.link.is_identity:
            return None
        return 1.0 if variance == np.inf else variance / (variance + 2)

    def lacks(self, request: str) -> str:
        """Return "", since a gamma frailty rules out no fitting method or other request."""
        return ""
