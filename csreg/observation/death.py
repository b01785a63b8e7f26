"""A Cox model for the observation time, which shares the frailty with the events."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, proportional
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component, Specification
from csreg.distribution.predictors import EffectGroup, Measure
from csreg.distribution.transformations import Inputs
from csreg.parameters.table import Parameter, Role
from csreg.sample import DEATH, Covariates, Sample

_SMALL_JUMP = 0.005  # below this, h and 1 - exp(-h) agree to 0.25% at the mean covariates


class Death(Component):
    """Death has the cumulative hazard Λ₂(t) e^{z'γ} at b = 1, where z is the predictor "death".

    Its parameters are the effects γ. The jumps of Λ₂ are in `BreslowLikelihood`, which hands
    Λ₂(t) to the kernels as the input "obs".
    """

    switch = "death"
    predictor_name = DEATH
    section = "effects"
    absent = "This model does not describe the observation time, as those with deaths do."

    @classmethod
    def for_model(cls, specification: Specification) -> Component | None:
        """Return the component if death is a Cox model. An illness-death model has its own."""
        return cls(specification) if specification.option("death") else None

    def parameters(self) -> list[Parameter]:
        """Return the effects on the hazard of death, each named "obs_" and its covariate."""
        return self.predictor.parameters("obs_{column}", Role.DEATH_EFFECT)

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return the design that gives these rows' linear predictor of death, "eta_obs"."""
        return {"eta_obs": self.predictor.index(rows, self.positions)}

    @staticmethod
    def hazard(inputs: Inputs) -> Jet:
        """Return the cumulative hazard of death at a frailty of 1, Λ₂ e^{z'γ}, with derivatives."""
        return proportional(np.exp(inputs["eta_obs"]), "eta_obs", inputs["obs"], "obs")

    @staticmethod
    def log_risk(inputs: Inputs, died: Array) -> Jet:
        """The term z'γ in the log-likelihood of those who died."""
        return Jet(died * inputs["eta_obs"], {"eta_obs": died})

    def effect_groups(self) -> list[EffectGroup]:
        """Return the effects on the observation time, to be reported as hazard ratios."""
        measure, outcome = Measure("hazard ratio", "HR"), "the observation time"
        return [
            EffectGroup(
                self.predictor, self.positions, measure, outcome=outcome, counts_deaths=True
            )
        ]

    def outcomes(self, sample: Sample) -> dict[str, Array]:
        """A group without deaths has an infinite effect on death."""
        return {"no deaths": np.asarray(sample.died)}

    def lacks(self, request: str) -> str:
        """Return "died" if `request` is BFGS, which a model of deaths rules out, or else ""."""
        return "died" if request == "bfgs" else ""

    def cumhaz(self, gamma: Array, log_jumps: Array) -> Array:
        """Return death's baseline cumulative hazard after each jump, at covariates of 0.

        `gamma` holds the effects in the user's units, and `log_jumps` are at centred covariates.
        """
        with np.errstate(over="ignore"):
            return np.cumsum(np.exp(log_jumps - self.predictor.centre @ gamma))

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
