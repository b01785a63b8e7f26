"""A frailty b that multiplies the hazards, integrated out by quadrature.

Given b, a subject's events and death are independent. With l_j the log-likelihood of the j-th at
its hazard b H_j, and E the mean over the subject's posterior, Louis' formulas give

    ∂ log L / ∂H_j = E s_j,    ∂² log L / ∂H_j ∂H_k = Cov(s_j, s_k) + [j = k] E b² l_j'',

where s_j = b l_j'. A distribution supplies only its density and its moments.
"""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np
from numpy.polynomial import Polynomial

from csreg._common import Array
from csreg.derivatives.jets import Jet, chain, pair
from csreg.distribution.frailty.base import Frailty, Statuses
from csreg.distribution.frailty.quadrature import Posterior, adaptive_rule, node_sum


def time_at_risk(hazard: Array, failed: Array | bool, r: float) -> Array:
    """Return about how much of an interval's cumulative hazard a subject lives through.

    It serves a first guess at the frailty's posterior. A failure comes about halfway through a
    short interval, and early in a long one.
    """
    return np.where(failed, hazard / (2 + hazard), hazard / (1 + r * hazard))


def finite_rate(hazard: Array, r: float) -> Array:
    """Bound how fast an interval's likelihood changes with the frailty: 0 at an infinite hazard."""
    return (1 + r) * np.where(hazard < 1e40, hazard, 0)


class MultiplicativeFrailty(Frailty, ABC):
    """A subclass gives the distribution of u = log b, whose log density must be concave."""

    @abstractmethod
    def log_density(self, u: Array, variance: float) -> Array:
        """Return the log density of the log frailty u."""

    @abstractmethod
    def log_density_slopes(self, u: Array, variance: float) -> tuple[Array, Array]:
        """The first and the second derivative of `log_density` in u."""

    @abstractmethod
    def variance_slopes(self, u: Array, variance: float) -> Array:
        """The density's derivatives of order 0, 1 and 2 in the variance, over the density."""

    @abstractmethod
    def mode(self, failures: Array, exposure: Array, variance: float) -> Array:
        """The u at which the density times b^failures exp(-b exposure) is highest."""

    @staticmethod
    @abstractmethod
    def central_moments(count: int) -> list[Polynomial]:
        """E (b - 1)^n for n from 0, each as a series in the variance of at most `count` terms."""

    def tail_start(self, mode: Array, fastest: Array) -> Array:
        """The u below which the quadrature's nodes may thin out. By default they never do."""
        return mode - 700

    def _given(self, hazards: list[Array], statuses: Statuses, b: Array) -> list[Jet]:
        """Return the log-likelihood of each event, then of surviving death, given the frailty b.

        The derivatives are in "h", which is b times the cumulative hazard.
        """
        link, logs = self.specification.link, []
        for j, hazard in enumerate(hazards):
            scaled = Jet.variable("h", b * hazard)
            is_event = j < len(statuses.failed)
            logs.append(statuses.log_chance(j, link.at(scaled, {})) if is_event else -scaled)
        return logs

    def _posterior(
        self, hazards: list[Array], variance: float, statuses: Statuses
    ) -> tuple[Posterior, list[Jet]]:
        """Return the frailty's posteriors, and each outcome's log-likelihood at their nodes."""
        r, events = self.specification.link.r, len(statuses.failed)
        died = 0.0 if statuses.died is None else statuses.died
        # A test that can err gives a factor between two positive bounds. It is not log-concave, and
        # cannot move the posterior far, so the rule is placed without it.
        concave = np.ones((len(hazards), len(hazards[0])), dtype=bool)
        concave[:events] = statuses.errors.floor == 0 if statuses.errors else statuses.known

        def conditional(u: Array) -> Array:
            """Return the concave log-likelihood terms at u = log b, with two derivatives."""
            b, found = np.exp(u), np.array([died * u, died + 0 * u, 0 * u])
            for hazard, log, used in zip(hazards, self._given(hazards, statuses, b), concave):
                slope = b * hazard * log.grad["h"]
                bend = slope + b * hazard * (b * hazard * log.second("h", "h"))
                found += np.where(used, [log.value, slope, bend], 0)
            return found

        at_risk = [time_at_risk(h, failed, r) for h, failed in zip(hazards, statuses.failed)]
        exposure = np.sum([*at_risk, *hazards[events:]], axis=0, where=concave)
        failures = statuses.failed.sum(axis=0) + died + np.zeros(len(exposure))
        fastest = sum(finite_rate(hazard, r) for hazard in hazards)
        rule = adaptive_rule(self, variance, conditional, failures, exposure, np.asarray(fastest))
        logs = self._given(hazards, statuses, rule.frailty)
        return rule.posterior(sum(log.value for log in logs) + died * rule.nodes), logs

    def log_statuses(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Jet:
        """Return each subject's log-likelihood, averaged over the frailty, with derivatives."""
        hazards = events if death is None else [*events, death]
        posterior, logs = self._posterior([h.value for h in hazards], variance, statuses)
        b, weights = posterior.frailty, posterior.weights
        value, by_variance, twice = posterior.log_likelihood
        jet = Jet(value, {"theta": by_variance}, {("theta", "theta"): twice})
        deviations: dict[str, Array] = {}
        for j, log in enumerate(logs):
            # A derivative in H brings a factor b. One in a test's rate does not.
            names = {own: f"hazard{j}" if own == "h" else own for own in log.grad}
            for own, name in names.items():
                score = b * log.grad[own] if own == "h" else log.grad[own]
                jet.grad[name] = node_sum(weights, score)
                deviations[name] = deviation = score - jet.grad[name]
                weighted = np.where(weights == 0, 0, weights * deviation)
                for other, its_deviation in deviations.items():
                    jet.hess[pair(name, other)] = node_sum(weighted, its_deviation)
                jet.hess[pair(name, "theta")] = node_sum(posterior.by_variance, deviation)
            for both, second in log.hess.items():
                key = pair(*(names[own] for own in both))
                jet.hess[key] += node_sum(weights * b ** both.count("h"), second)
        return chain(jet, {f"hazard{j}": hazard for j, hazard in enumerate(hazards)})

    def posterior_mean(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Array:
        """Return the mean of each subject's frailty given the subject's statuses, by quadrature."""
        hazards = events if death is None else [*events, death]
        posterior = self._posterior([h.value for h in hazards], variance, statuses)[0]
        return node_sum(posterior.weights, posterior.frailty)

    @np.errstate(all="ignore")
    def kendall_tau(self, variance: float) -> float | None:
        """Return Kendall's τ between two times that share the frailty, or None unless r = 0.

        Under proportional hazards it is E ((b - b') / (b + b'))², for two independent draws.
        """
        if not self.specification.link.is_identity:
            return None
        if not np.isfinite(variance):
            return 1.0 if variance == np.inf else np.nan
        prior = self._posterior([np.zeros(1)], variance, Statuses.surviving(Jet(0.0)))[0]
        b, weights = prior.frailty, prior.weights[:, 0]
        return (
            max(float(weights @ ((b - b.T) / (b + b.T)) ** 2 @ weights), 0.0) if variance else 0.0
        )

    def lacks(self, request: str) -> str:
        """Return the frailty option if `request` is EM, which it rules out, or else ""."""
        return f"frailty={self.name!r}" if request == "em" else ""
