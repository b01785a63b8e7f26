"""T has hazard λ₁(t) + x'β + b / time_scale; death has cumulative hazard Λ₂(t) e^{x'γ + b}."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csreg._common import Array
from csreg.derivatives.blocks import Block, Index
from csreg.derivatives.jets import Jet, chain
from csreg.distribution.baselines import Baselines
from csreg.distribution.effects import Effects, Measure
from csreg.distribution.frailty.additive_integral import Integral
from csreg.distribution.frailty.base import Frailty
from csreg.likelihoods.breslow import by_status
from csreg.likelihoods.family import Family
from csreg.observation.death import death_hazard
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Table
from csreg.sample import Sample


@dataclass(frozen=True)
class _Kernel:
    """The index "h" is Λ₁(t) + x'β t, and τ is t / time_scale."""

    normal: bool
    failed: bool
    tau: Array
    died: Array
    rough: bool = False

    @property
    def roughly(self) -> _Kernel:
        return replace(self, rough=True)

    def integral(self, u: dict[str, Array]) -> Integral:
        theta = float(u["theta"][0]) if "theta" in u else 0.0
        death = u["obs"] * np.exp(u["eta_obs"])
        return Integral(
            u["h"], death, self.tau, self.died, self.failed, self.normal, theta, self.rough
        )

    def __call__(self, u: dict[str, Array]) -> Jet:
        integral, (death, linear) = self.integral(u), death_hazard(u, self.died)
        jet = integral.log() if "theta" in u else integral.at_zero()
        return linear + chain(jet, {"death": death})


class RateDifferences(Effects):
    """On the inner scale β is a rate for each "time_unit", a typical time of the sample."""

    # Wald's errors leave out the constraints, and lose real effects.
    measure = Measure("rate difference per unit of time", method="profile")

    def parameters(self) -> list[Parameter]:
        unit = self.specification.option("time_unit")
        return [replace(effect, unit=effect.unit * unit) for effect in super().parameters()]

    def overview(self) -> dict[str, str]:
        return {"Model": "additive hazards"}


class AdditiveFrailty(Frailty):
    """A normal or uniform b of mean 0 adds to the event's hazard, and e^b multiplies death's."""

    mean, least = 0.0, -np.inf

    def overview(self) -> dict[str, str]:
        return super().overview() | {"Time scale": f"{self.specification.option('time_scale'):g}"}

    def draw(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        if self.specification.option("frailty") == "uniform":
            return np.sqrt(3 * variance) * rng.uniform(-1, 1, size)
        return np.sqrt(variance) * rng.standard_normal(size)

    def given_frailty(self, rises: Array, variance: float) -> Array:
        """A lognormal e^b wears off more slowly than a gamma, and has a mean above 1."""
        return rises * (1 + variance * np.cumsum(rises) / 2) * np.exp(-variance / 3)

    def on_death(self, frailty: Array) -> Array:
        return np.exp(frailty)

    def posterior_mean(self, block: Block, inputs: dict[str, Array], jet: Jet) -> Array:
        assert isinstance(block.kernel, _Kernel)
        with np.errstate(all="ignore"):
            return block.kernel.integral(inputs).posterior_mean()


class ShiftedBaselines(Baselines):
    """Centring the covariates adds a multiple of t. `constraints` take the place of bounds."""

    lower = -np.inf

    def couple(self, table: Table, scaling: Scaling) -> None:
        shift = np.outer(self.specification.baseline.identity_weights, self.specification.centre)
        scaling.shift[table.coefs[0][:, None], table.beta] = shift


@dataclass(frozen=True, eq=False)
class AdditiveFamily(Family):
    implied = {"death": True}
    variants = {Effects: RateDifferences, Frailty: AdditiveFrailty, Baselines: ShiftedBaselines}
    em = "ecme"
    monotone = False
    # The floor gives small samples several maxima.
    other_variances, hopeless_deviance, ridges = (0.2, 1.0), np.inf, True

    @property
    def time_scale(self) -> float:
        return self.option("time_scale")

    @property
    def time_unit(self) -> float:
        return self.option("time_unit")

    @property
    def levels(self) -> list[Array]:
        return []

    def __post_init__(self) -> None:
        if not len(self.identity):
            raise ValueError(
                f"The baseline ({self.baseline.describe()}) cannot represent t as a sum, so an "
                "additive fit would depend on the reference level. Use 'linear', 'quadratic', or "
                "an ISpline whose lower bound is 0."
            )

    @cached_property
    def identity(self) -> Array:
        """The w with t / time_unit = Σ w_j I_j(t)."""
        return self.baseline.identity_weights / self.time_unit

    def constraints(self, sample: Sample, inner: Array) -> Array:
        """a_j + w_j x'β ≥ 0 at the observed x with the lowest hazard."""
        at, exog = self.table, sample.exog
        lowest = np.argmin(exog @ (inner[at.beta] / self.spread))
        rows = np.eye(at.size)[at.coefs[0]]
        rows[:, at.beta] = np.outer(self.identity, self.standardised(exog[[lowest]]))
        return rows

    def blocks(self, sample: Sample) -> Iterator[Block]:
        assert sample.time is not None and sample.died is not None
        at, normal = self.table, self.frailty != "uniform"
        for rows, failed, indices in by_status(self, sample):
            time = sample.time[rows]
            design = np.vstack(
                [indices["eta_obs"].design * time / self.time_unit, self.basis(time)]
            )
            indices["h"] = Index(design, np.r_[at.beta, at.coefs[0]], failed)
            kernel = _Kernel(normal, failed, time / self.time_scale, sample.died[rows])
            yield Block(rows, sample.weights[rows], indices, kernel)

    def no_event(self, inputs: dict[str, Array]) -> dict[str, Array]:
        return {"h": np.full_like(inputs["h"], -1e30)}  # floored, whatever the frailty

    def combine(
        self, base: Array, eta: Array, times: Array, slopes: bool, frailty: float | Array | None
    ) -> tuple[Array, Array, Array]:
        span = np.ones_like(times) if slopes else times
        rate = eta / self.time_unit + (0.0 if frailty is None else frailty / self.time_scale)
        return base + rate * span, np.ones_like(eta), span / self.time_unit

    def log_survival(self, hazard: Array, variance: float | None, times: Array) -> Jet:
        tau, normal = times / self.time_scale, self.frailty != "uniform"
        integral = Integral(hazard, np.zeros_like(hazard), tau, 0.0, False, normal, variance or 0.0)
        return integral.at_zero() if variance is None else integral.log()

    def variance_drift(self, times: Array) -> Array | float:
        return 2 / times  # at a given h, S depends on t only through θ t²
