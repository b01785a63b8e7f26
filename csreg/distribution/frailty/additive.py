"""The frailty of the additive model: b / time_scale adds to the event's hazard."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.derivatives.jets import Jet, chain
from csreg.distribution.component import Component, Specification
from csreg.distribution.frailty.additive_integral import Integral, floored
from csreg.distribution.frailty.base import Frailty, Statuses
from csreg.distribution.starts import Search, Start


class AdditiveFrailty(Frailty):
    """b is normal or uniform with mean 0, and e^b multiplies the hazard of death.

    Given b, the event's cumulative hazard is floored at 0.
    """

    neutral = 0.0
    least = -np.inf

    @classmethod
    def for_model(cls, specification: Specification) -> Component:
        """Return the additive model's frailty, whatever the options."""
        return cls(specification)

    @property
    def _is_normal(self) -> bool:
        """Whether the frailty is normal, and not uniform."""
        return self.specification.option("frailty") != "uniform"

    @property
    def _time_scale(self) -> float:
        """The time by which the frailty is divided before it is added to the hazard."""
        return self.specification.option("time_scale")

    def rival_starts(self, search: Search) -> list[Start]:
        """Return more variances, none of which is given up: deep valleys part this model's maxima.

        The floor also gives a variance of exactly 0 a maximum of its own, beside a higher one.
        """
        starts = super().rival_starts(search)
        if starts and not search.is_refit:
            starts.insert(0, self._at_variance(search, control.SMALL_VARIANCE))
        if ((search.found == 0) & ~search.held)[self.positions].any():
            off_zero = self._at_variance(search, control.VARIANCE_OFF_ZERO)
            starts.append(replace(off_zero, is_nearby=False))
        return [replace(start, loss=np.inf) for start in starts]

    def given(self, hazard: Jet, frailty: float | Array, time: Jet) -> Jet:
        """Return the cumulative hazard given the frailty b: max(H + b t / time_scale, 0)."""
        total = hazard + time.map(lambda entry: entry * frailty / self._time_scale)
        return chain(floored(total.value), {"h": total})

    def _integral(
        self, event: Jet, death: Jet | None, variance: float, statuses: Statuses
    ) -> Integral:
        """Set up the integral of these subjects' likelihood over the frailty."""
        return Integral(
            h=event.value,
            death=np.zeros_like(event.value) if death is None else death.value,
            tau=statuses.time.value / self._time_scale,
            died=0.0 if statuses.died is None else statuses.died,
            failed=statuses.failed[0],
            normal=self._is_normal,
            theta=variance,
        )

    def log_statuses(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Jet:
        """Return each subject's log-likelihood, averaged over the frailty, with derivatives."""
        integral, time = self._integral(events[0], death, variance, statuses), statuses.time
        if not self.declared:
            jet = integral.at_zero()
        elif death is None and not statuses.failed.any():
            jet = integral.log_survival()
        else:
            jet = integral.log()
        variables = {"h": events[0], "death": Jet(0.0) if death is None else death}
        if time.grad:
            # A hazard needs the derivative in time. Without death, b enters only as b t, so a
            # change of t acts as one of θ in proportion to t².
            ratio = time.map(lambda entry: entry / time.value)
            variables["theta"] = Jet.variable("theta", variance) * ratio * ratio
        return chain(jet, variables)

    def posterior_mean(
        self, events: list[Jet], death: Jet | None, variance: float, statuses: Statuses
    ) -> Array:
        """Return the mean of each subject's frailty given the subject's status and any death."""
        return self._integral(events[0], death, variance, statuses).posterior_mean()

    def draw(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        """Return `size` normal or uniform frailties of mean 0, or zeros without a frailty."""
        if not self.declared:
            return super().draw(variance, size, rng)
        if self._is_normal:
            return np.sqrt(variance) * rng.standard_normal(size)
        return np.sqrt(3 * variance) * rng.uniform(-1, 1, size)

    def on_death(self, frailty: Array) -> Array:
        """Return e^b, by which the frailty b multiplies the hazard of death."""
        return np.exp(frailty)

    def conditional_rises(self, rises: Array, variance: float) -> Array:
        """Guess the baseline cumulative hazard's increments given b, from the population's.

        A lognormal e^b wears off more slowly than a gamma, and has a mean above 1.
        """
        return rises * (1 + variance * np.cumsum(rises) / 2) * np.exp(-variance / 3)

    def overview(self) -> dict[str, str]:
        """Return the summary's lines for the frailty distribution and the time scale."""
        return super().overview() | {"Time scale": f"{self._time_scale:g}"}
