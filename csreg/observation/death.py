"""A Cox model for the observation time, which shares the frailty with the events."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, proportional
from csreg.distribution.component import Component
from csreg.distribution.effects import Measure
from csreg.parameters.table import Parameter, Role
from csreg.sample import Sample

_SMALL_JUMP = 0.005  # below this, h and 1 - exp(-h) agree to 0.25% at the mean covariates


def death_hazard(u: dict[str, Array], died: Array) -> tuple[Jet, Jet]:
    """Λ₂ e^{x'γ}, and the term d x'γ of the log-likelihood, from "eta_obs" and "obs"."""
    hazard = proportional(np.exp(u["eta_obs"]), "eta_obs", u["obs"], "obs")
    return hazard, Jet(died * u["eta_obs"], {"eta_obs": died})


class Death(Component):
    """Its parameters are the effects γ. The jumps of Λ₂ are in `BreslowLikelihood`."""

    switch = "death"
    section = "effects"
    absent = "This model does not describe the observation time, as those with deaths do."
    measure = Measure("hazard ratio", "HR")

    def parameters(self) -> list[Parameter]:
        return [
            Parameter("obs_{column}", Role.DEATH_EFFECT, column=column, unit=spread)
            for column, spread in enumerate(self.specification.spread)
        ]

    def cumhaz(self, gamma: Array, log_jumps: Array) -> Array:
        """Λ₂ at x = 0 after each jump, from the user's γ."""
        with np.errstate(over="ignore"):
            return np.cumsum(np.exp(log_jumps - self.specification.centre @ gamma))

    @staticmethod
    def draw(fitted: Sample, log_jumps: Array, risk: Array, rng: np.random.Generator) -> Array:
        """A time of death, or inf, for each risk, from the jumps at the deaths of a sample."""
        assert fitted.time is not None and fitted.died is not None
        dead = fitted.died == 1
        times, inverse = np.unique(fitted.time[dead], return_inverse=True)
        with np.errstate(divide="ignore", over="ignore"):
            # Breslow's likelihood fits h = risk · jump as the share of those at risk who die. At
            # a large jump of tied deaths, a chance of 1 - exp(-h) would give too few of them.
            jumps = np.exp(log_jumps)
            large = (np.bincount(inverse, fitted.weights[dead]) > 1) & (jumps > _SMALL_JUMP)
            steps = np.searchsorted(
                np.cumsum(np.where(large, 0, jumps)), rng.exponential(size=len(risk)) / risk
            )
            for step in np.flatnonzero(large):
                steps[(steps > step) & (rng.random(len(risk)) < risk * jumps[step])] = step
        return np.r_[times, np.inf][steps]
