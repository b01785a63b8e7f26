"""A model's equations without its data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from csreg._common import Array
from csreg.baselines import Baseline
from csreg.likelihoods.base import Block, Index, Likelihood
from csreg.likelihoods.jets import Jet
from csreg.likelihoods.parameters import Positions, Scaling
from csreg.sample import Covariates, Sample


@dataclass(frozen=True, eq=False)
class Family(ABC):
    """What the solvers, inference and prediction need to know about a model.

    Its parameters, `theta`, are on the inner scale: covariates are centred at `centre` and divided
    by `spread`, and the baseline refers to that centre. `scaling` maps them to the user's scale.
    The defaults here are those of effects that multiply the cumulative hazard.
    """

    baseline: Baseline
    centre: Array
    spread: Array
    offset_mean: float = 0.0
    n_curves: int = 1
    r: float = 0.0
    frailty: str | None = None
    separate: bool = False
    mass: bool = False

    informative: ClassVar[bool] = False  # whether the observation time is modelled too
    additive: ClassVar[bool] = False  # whether effects are rate differences
    # Further starts, and the deviance from the best fit past which one is not followed up.
    other_variances: ClassVar[tuple[float, ...]] = (1.0,)
    hopeless_deviance: ClassVar[float] = 4.0

    @classmethod
    def for_sample(cls, sample: Sample, baseline: Baseline, **options: Any) -> Self:
        share = sample.weights / sample.nobs
        centre = share @ sample.exog
        spread = np.sqrt([share @ (column - c) ** 2 for column, c in zip(sample.exog.T, centre)])
        return cls(baseline, centre, spread, float(share @ sample.offset), **options)

    @cached_property
    def positions(self) -> Positions:
        extras = (self.informative, self.frailty is not None, self.mass)
        return Positions(len(self.centre), self.n_curves, self.baseline.size, self.separate, extras)

    @cached_property
    def scaling(self) -> Scaling:
        """The user's parameters are its outer scale, and `theta` its inner one."""
        at, scaling = self.positions, Scaling.identity(self.positions.size)
        scaling.unit[at.regression] = np.resize(self.spread, len(at.regression))
        for effects, coefs, terms in zip(at.effects, at.coefs, at.terms):
            scaling.unit[coefs] = self.baseline.units
            scaling.level[terms] = self.offset_mean
            scaling.growth[terms[:, None], effects] = self.centre
        return scaling

    @cached_property
    def lower(self) -> Array:
        """Lower bounds: 0 for the variance, α and the baseline coefficients."""
        return np.where(np.arange(self.positions.size) < len(self.positions.regression), -np.inf, 0)

    # ---- The likelihood

    def likelihood(self, sample: Sample) -> Likelihood:
        return Likelihood(self, sample)

    @abstractmethod
    def blocks(self, sample: Sample) -> Iterator[Block]:
        """Split the rows into blocks that each share a formula."""

    def standardised(self, exog: Array) -> Array:
        """Centred and scaled covariates, a row for each column of `exog`."""
        return (np.ascontiguousarray(exog.T) - self.centre[:, None]) / self.spread[:, None]

    def terms(self, times: Array, slopes: bool = False) -> Array:
        """What multiplies α and each baseline coefficient at these times, which may be -inf."""
        values = (self.baseline.slopes if slopes else self.baseline.values)(np.maximum(times, 0))
        return np.vstack([(times >= 0) & (not slopes), values]) if self.mass else values

    def variance_index(self, rows: Array) -> dict[str, Index]:
        variance = self.positions.variance
        return {"theta": Index(np.ones((1, len(rows))), variance)} if len(variance) else {}

    def variance(self, theta: Array) -> float:
        return float(theta[self.positions.variance].sum())

    def start(self, sample: Sample) -> Array:
        """No effects, no frailty, and equal coefficients that give about the observed failures."""
        at, theta = self.positions, np.zeros(self.positions.size)
        few = sample.take(slice(None, None, 1 + len(sample) // 5000))
        for curve, terms in enumerate(at.terms):
            rows, j = self.curve_rows(few, curve)
            weights, failed = few.weights[rows], few.failed[rows, j]
            seen = np.where(failed, few.right[rows, j], few.left[rows, j])
            share = (weights @ failed + 0.5) / (weights.sum() + 1)
            height = (weights @ self.terms(seen).sum(axis=0) + 0.5) / (weights.sum() + 1)
            theta[terms] = share / np.sqrt(1 - min(share, 0.9)) / height
        return theta

    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        """The rows that a curve applies to, and the column of the response that it describes."""
        return np.flatnonzero(sample.strata == curve), 0

    def constraints(self, likelihood: Likelihood, theta: Array) -> Array:
        """The rows C of C theta ≥ 0 that are nearest to binding at `theta`, bounds aside."""
        return np.zeros((0, len(theta)))

    def with_time_effects(self, likelihood: Likelihood, theta: Array) -> Likelihood:
        """The likelihood with a further parameter for each covariate's change with time."""
        raise NotImplementedError(
            "The test of proportionality is for CurrentStatus, IntervalCensored and "
            "InstantaneousFailure: a frailty itself makes marginal effects change with time."
        )

    # ---- The distribution of the event time

    def curves_of(self, rows: Covariates, events: list[int]) -> list[tuple[int, Any]]:
        """The curves that add up to these events' cumulative hazard, each with its rows."""
        return [(int(curve), rows.strata == curve) for curve in np.unique(rows.strata)]

    def combine(
        self, base: Array, eta: Array, times: Array, slopes: bool, frailty: float | Array | None
    ) -> tuple[Array, Array, Array]:
        """H from Λ(t) and η at a given frailty, with ∂H/∂Λ and ∂H/∂η. With `slopes`, from λ(t)."""
        risk = np.exp(eta) * (1.0 if frailty is None else frailty)
        value = risk * base
        return value, risk, value

    @abstractmethod
    def log_survival(self, hazard: Array, variance: float | None, times: Array) -> Jet:
        """log S in the variables "h" and "theta", averaged over a frailty of this variance."""

    def variance_drift(self, times: Array) -> Array | float:
        """The ρ in d log S / dt = (∂/∂h) dh/dt + (∂/∂θ) θ ρ."""
        return 0.0

    def draw_frailty(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        return rng.gamma(1 / variance, variance, size) if variance else np.ones(size)

    def posterior_frailty(self, block: Block, inputs: dict[str, Array], jet: Jet) -> Array:
        """E(b | row). A gamma b scales every e^η, so by parts E b = 1 + θ Σ ∂l/∂η."""
        etas = [first for name, first in jet.grad.items() if name.startswith("eta")]
        return 1 + inputs["theta"] * sum(etas)
