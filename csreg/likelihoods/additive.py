"""T has hazard λ₁(t) + x'β + b / time_scale; death has cumulative hazard Λ₂(t) e^{x'γ + b}."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from csreg._common import Array
from csreg.likelihoods.additive_integral import Integral
from csreg.likelihoods.base import BLOCK_ROWS, QUADRATURE_ROWS, Block, Index, Likelihood
from csreg.likelihoods.breslow import InformativeFamily, death_hazard
from csreg.likelihoods.jets import Jet, chain
from csreg.likelihoods.parameters import Scaling
from csreg.sample import Sample


def _integral(normal: bool, failed: bool, tau: Array, died: Array, u: dict[str, Array]) -> Integral:
    theta = float(u["theta"][0]) if "theta" in u else 0.0
    return Integral(u["h"], u["obs"] * np.exp(u["eta_obs"]), tau, died, failed, normal, theta)


def _kernel(normal: bool, failed: bool, tau: Array, died: Array, u: dict[str, Array]) -> Jet:
    """The index "h" is Λ₁(t) + x'β t, and τ is t / time_scale."""
    integral = _integral(normal, failed, tau, died, u)
    death, linear = death_hazard(u, died)
    return linear + chain(integral.log() if "theta" in u else integral.at_zero(), {"death": death})


@dataclass(frozen=True, eq=False)
class AdditiveFamily(InformativeFamily):
    """On the inner scale β is a rate for each `time_unit`, a typical time of the sample."""

    time_scale: float = 1.0
    time_unit: float = 1.0

    additive = True
    other_variances = (0.2, 1.0)  # the floor gives small samples several maxima
    hopeless_deviance = np.inf

    def __post_init__(self) -> None:
        if not len(self.identity):
            raise ValueError(
                f"The baseline ({self.baseline.describe()}) cannot represent t, so an additive fit "
                "would depend on the reference level. Use 'linear', 'quadratic', or an ISpline "
                "whose lower bound is 0."
            )

    @cached_property
    def identity(self) -> Array:
        """The w with t / time_unit = Σ w_j I_j(t)."""
        return self.baseline.identity_weights() / self.time_unit

    @cached_property
    def scaling(self) -> Scaling:
        at, scaling = self.positions, Scaling.identity(self.positions.size)
        scaling.unit[at.beta], scaling.unit[at.gamma] = self.spread * self.time_unit, self.spread
        scaling.unit[at.coefs[0]] = self.baseline.units
        shift = np.outer(self.identity * self.time_unit, self.centre)
        scaling.shift[at.coefs[0][:, None], at.beta] = shift
        return scaling

    @cached_property
    def lower(self) -> Array:
        """The baseline has `constraints` in place of bounds."""
        lower = np.full(self.positions.size, -np.inf)
        lower[self.positions.variance] = 0
        return lower

    def constraints(self, likelihood: Likelihood, theta: Array) -> Array:
        """a_j + w_j x'β ≥ 0 at the observed x with the lowest hazard."""
        at, exog = self.positions, likelihood.sample.exog
        lowest = np.argmin(exog @ (theta[at.beta] / self.spread))
        rows = np.eye(at.size)[at.coefs[0]]
        rows[:, at.beta] = np.outer(self.identity, self.standardised(exog[[lowest]]))
        return rows

    def blocks(self, sample: Sample) -> Iterator[Block]:
        assert sample.time is not None and sample.died is not None
        at, normal = self.positions, self.frailty != "uniform"
        size = QUADRATURE_ROWS if self.frailty else BLOCK_ROWS
        for rows, failed, indices in self.groups(sample, size):
            time = sample.time[rows]
            design = np.vstack(
                [indices["eta_obs"].design * time / self.time_unit, self.terms(time)]
            )
            indices["h"] = Index(design, np.r_[at.beta, at.coefs[0]], failed)
            kernel = partial(_kernel, normal, failed, time / self.time_scale, sample.died[rows])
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

    def draw_frailty(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        if self.frailty == "uniform":
            return np.sqrt(3 * variance) * rng.uniform(-1, 1, size)
        return np.sqrt(variance) * rng.standard_normal(size)

    def death_multiplier(self, frailty: Array) -> Array:
        return np.exp(frailty)

    def posterior_frailty(self, block: Block, inputs: dict[str, Array], jet: Jet) -> Array:
        assert isinstance(block.kernel, partial)
        normal, failed, tau, died = block.kernel.args
        with np.errstate(all="ignore"):
            return _integral(normal, failed, tau, died, inputs).posterior_mean()
