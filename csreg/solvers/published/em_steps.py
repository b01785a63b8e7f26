"""One iteration of each published EM algorithm.

By Fisher's identity a derivative of the log-likelihood is the expected derivative of the
complete-data one, so the E-steps read their expectations off the likelihood's own quadrature.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Block
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.death_hazard_jumps import BreslowLikelihood
from csreg.observation.censoring import IntervalKernel, Kind
from csreg.observation.statuses import base_name
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem


class Algorithm(ABC):
    """An EM algorithm for a problem.

    `conditional` marks any parameters over which `finish` maximises the observed likelihood.
    """

    conditional: Array | None = None

    def __init__(self, problem: Problem) -> None:
        self.problem, self.likelihood = problem, problem.likelihood
        self.table = problem.likelihood.family.table

    @abstractmethod
    def step(self, point: Array) -> Array:
        """An E-step and an M-step."""

    def finish(self, point: Array) -> tuple[Array, Evaluation]:
        """Complete an iteration, and return the point with its evaluation."""
        return point, self.problem.evaluate(point)


def algorithm_for(problem: Problem) -> Algorithm:
    algorithms: dict[str, Any] = {"poisson": Poisson, "gamma-poisson": GammaPoisson, "ecme": Ecme}
    return algorithms[problem.likelihood.family.em](problem)


def _climb(function: Callable[[Array], tuple[float, Array, Array]], start: Array) -> Array:
    """One Newton step, halved until it raises a concave M-step objective."""
    value, gradient, information = function(start)
    if not np.isfinite(information).all():
        return start
    step = np.linalg.lstsq(information, gradient, rcond=None)[0]
    for _ in range(30):
        if gradient @ step < 1e-9 or function(start + step)[0] >= value:
            return start + step
        step /= 2
    return start


class _PoissonCounts:
    """Expected counts Z_il of mean a_l · exposure_il · e^{x'β}, and the M-step for a and β."""

    def __init__(self, problem: Problem, point: Array) -> None:
        self.problem, self.point = problem, point
        self.beta = problem.likelihood.family.table.beta
        self.counts, self.moment = np.zeros(problem.size), np.zeros(len(self.beta))
        self.exposures: list[tuple[Array, Array, Array]] = []

    def add(self, block: Block, name: str, rate: Array) -> None:
        """Add counts with E Z_il = rate_i · a_l · design_li."""
        index = block.indices[name]
        coefs = np.where(self.problem.held, 0, self.point[: self.problem.size])[index.columns]
        self.counts[index.columns] += coefs * (index.design @ (block.weights * rate))
        self.moment += block.indices["eta"].design @ (block.weights * rate * (coefs @ index.design))

    def expose(self, block: Block, name: str, multiplier: Array) -> None:
        """Add exposure: the design times `multiplier`, which holds e^η at the present β."""
        index = block.indices[name]
        exposure = index.design * (block.weights * multiplier)
        self.exposures.append((index.columns, exposure, block.indices["eta"].design))

    def _totals(self, change: Array) -> tuple[Array, list[Array]]:
        """Each coefficient's total exposure if β moves by `change`, and the rows' factors."""
        totals, risks = np.zeros(self.problem.size), []
        for columns, exposure, exog in self.exposures:
            risks.append(np.exp(change @ exog))
            totals[columns] += exposure @ risks[-1]
        return np.where(self.counts > 0, totals, 1.0), risks

    def _profile(self, change: Array) -> tuple[float, Array, Array]:
        """Σ Z_i x'β - Σ_l Z_l log(total exposure of l), in which a has been maximised out."""
        totals, risks = self._totals(change)
        coefs, size = self.counts / totals, len(change)
        means, information = np.zeros((len(totals), size)), np.zeros((size, size))
        for (columns, exposure, exog), risk in zip(self.exposures, risks):
            means[columns] += exposure @ (exog * risk).T / totals[columns, None]
            information += (exog * risk * (coefs[columns] @ exposure)) @ exog.T
        information -= (means.T * self.counts) @ means
        value = float(self.moment @ change - self.counts @ np.log(totals))
        return value, self.moment - self.counts @ means, information

    def maximise(self, point: Array) -> None:
        """Put the new β and a into `point`."""
        change = _climb(self._profile, np.zeros(len(self.beta)))
        point[self.beta] += change
        moving = np.flatnonzero(self.problem.likelihood.family.table.is_height & ~self.problem.held)
        point[moving] = (self.counts / self._totals(change)[0])[moving]


def _uncertain(problem: Problem, block: Block, name: str) -> Array:
    """Mark the rows whose failure is not made certain by an infinite baseline coefficient."""
    index = block.indices[name]
    return index.design[problem.infinite[index.columns]].sum(axis=0) == 0


class Poisson(Algorithm):
    """Withana Gamage et al.: a failure in an interval is a positive count of a Poisson process."""

    def step(self, point: Array) -> Array:
        counts = _PoissonCounts(self.problem, point)
        for block in self.likelihood.blocks:
            inputs = self.likelihood.inputs(block, point)
            risk = np.exp(inputs["eta"])
            assert isinstance(block.kernel, IntervalKernel)
            kind = block.kernel.kind
            if kind.has_left:
                counts.expose(block, "left", risk)
            if kind is Kind.EXACT:
                counts.add(block, "rate", 1 / inputs["rate"])
            if kind.has_width:
                live = risk * _uncertain(self.problem, block, "width")
                counts.add(block, "width", live / -np.expm1(-risk * inputs["width"]))
                counts.expose(block, "width", live)
        point = point.copy()
        counts.maximise(point)
        return point


class _Informative(Algorithm):
    likelihood: BreslowLikelihood

    def _death_step(self, point: Array, jets: list[tuple[Block, dict[str, Array], Jet]]) -> None:
        """Update, in `point`, the effects γ on death and the log jumps of its baseline Λ₂.

        This M-step is a Newton step on Cox's partial likelihood and then Breslow's estimate, with
        each subject's risk weighted by the expected frailty multiplier, E b or E e^b.
        """
        likelihood, sample = self.likelihood, self.likelihood.sample
        exog, expected = likelihood.exog, np.empty(len(sample))
        for block, _, jet in jets:
            expected[block.rows] = -jet.grad["obs"]  # the expected multiplier times e^{x'γ}
        moment = exog @ (sample.weights * likelihood.died)

        def partial_likelihood(change: Array) -> tuple[float, Array, Array]:
            """Cox's log partial likelihood at γ + `change`, with its score and information."""
            risk = expected * np.exp(change @ exog)
            totals = likelihood.at_risk(risk)
            means = (
                np.reshape([likelihood.at_risk(risk * x) for x in exog], (-1, len(totals))) / totals
            )
            cumhaz = np.r_[0, np.cumsum(likelihood.deaths / totals)][likelihood.steps]
            information = (exog * (sample.weights * risk * cumhaz)) @ exog.T
            information -= (means * likelihood.deaths) @ means.T
            value = moment @ change - likelihood.deaths @ np.log(totals)
            return value, moment - means @ likelihood.deaths, information

        change = _climb(partial_likelihood, np.zeros(len(exog)))
        point[self.table.gamma] += change
        totals = likelihood.at_risk(expected * np.exp(change @ exog))
        point[likelihood.size :] = np.log(likelihood.deaths / totals)


class GammaPoisson(_Informative):
    """Xu et al.: given b and a gamma variable φ of variance r, the event is a Poisson count."""

    def step(self, point: Array) -> Array:
        problem, likelihood = self.problem, self.likelihood
        theta, jets = likelihood.family.variance(point), list(likelihood.jets(point))
        base = base_name(0)
        counts, score = _PoissonCounts(problem, point), 0.0
        for block, inputs, jet in jets:
            exposure = -jet.grad[base]  # ∂l/∂Λ₁ = E Z / Λ₁ - E(φ b) e^η
            if block.indices[base].fails.all():
                died, death = likelihood.died[block.rows], inputs["obs"] * np.exp(inputs["eta_obs"])
                log_death = -(1 / theta + died) * np.log1p(theta * death) if theta else -death
                probability = np.exp(jet.value - died * inputs["eta_obs"] - log_death)
                mean_b = (1 + theta * died) / (1 + theta * death)  # given the death data alone
                live = _uncertain(problem, block, base)
                rate = np.exp(inputs["eta"]) * mean_b / probability * live
                counts.add(block, base, rate)
                exposure = (exposure + rate) * live
            counts.expose(block, base, exposure)
            score += float(block.weights @ jet.grad["theta"]) if theta else 0.0
        point = point.copy()
        counts.maximise(point)
        self._death_step(point, jets)
        if theta and not problem.held[self.table.variance].any():
            point[self.table.variance] = _variance_step(theta, score / likelihood.sample.nobs)
        return point


def _variance_step(theta: float, mean_score: float) -> float:
    """Return the M-step's new variance θ of a gamma frailty.

    The shape k = 1/θ solves log k - ψ(k) = mean(E b - E log b) - 1. The right side is found from
    the mean score in θ.
    """

    def gap(variance: float) -> float:
        """log k - ψ(k) for the shape k = 1 / variance, by its series if the variance is small."""
        if variance < 1e-3:
            return variance / 2 + variance**2 / 12 - variance**4 / 120
        return float(-np.log(variance) - special.digamma(1 / variance))

    target = gap(theta) + theta**2 * mean_score
    if not 0 < target < np.inf:
        return theta
    return optimize.brentq(lambda v: gap(v) - target, target / 2, 3 * target, xtol=1e-300)


@dataclass(frozen=True)
class _GivenJumps(Problem):
    """The same problem with Λ₂ held where it is."""

    def evaluate(self, point: Array) -> Evaluation:
        at, extra = super().evaluate(point), len(point) - self.size
        return replace(
            at,
            gradient=at.point_gradient[: self.size],
            hessian=at.fixed_hessian,
            slack=0.0,
            complete=lambda step: np.pad(step, (0, extra)),
        )


class Ecme(_Informative):
    """Li et al.'s steps for γ and Λ₂. The rest maximise the observed likelihood given those."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.conditional = np.ones(problem.size, dtype=bool)
        self.conditional[self.table.gamma] = False
        given = _GivenJumps(problem.likelihood, problem.smoothing, problem.pinned)
        self._given = given.pin(self.table.gamma)

    def step(self, point: Array) -> Array:
        point = point.copy()
        self._death_step(point, list(self.likelihood.jets(point)))
        return point

    def finish(self, point: Array) -> tuple[Array, Evaluation]:
        """Maximise over the other parameters with γ and Λ₂ held, and evaluate the result."""
        point = newton(self._given, point, 50).point
        return point, self.problem.evaluate(point)
