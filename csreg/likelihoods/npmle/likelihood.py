"""The profile likelihood of the effects, under a baseline that is a step function.

Each evaluation maximises over the jumps, starting from the last maximum. By the envelope theorem
the gradient is that at fixed jumps. The positive jumps follow β by dC/dβ = I_CC⁻¹ ∂²l/∂C∂β, for the
information I_CC in their cumulative values, and that gives the profile's Hessian and its scores.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array
from csreg.baselines.step_values import StepIndex
from csreg.likelihoods.base import Evaluation, Likelihood
from csreg.likelihoods.family import Family
from csreg.likelihoods.npmle.jump_intervals import Cells
from csreg.likelihoods.npmle.jumps import Jumps, Peak
from csreg.sample import Sample


@dataclass
class _Curve:
    """A stratum's rows and covariates, with its last maximum and how that follows the effects."""

    rows: Array
    jumps: Jumps
    exog: list[Array]
    beta: Array | None = None
    peak: Peak | None = None
    follow: Array | None = None
    start: Array | None = None

    def starting_jumps(self, beta: Array) -> Array | None:
        """Return starting jumps for the effects `beta`, extrapolated from the last maximum.

        Before the first maximum they are `start`, which may be None.
        """
        if self.peak is None or self.follow is None:
            return self.start
        jumps, support = self.peak.jumps, self.peak.support
        totals = np.cumsum(jumps[support])  # their logarithms are nearly linear in the effects
        moved = totals * np.exp(
            np.nan_to_num(self.follow[1:] @ (beta - self.beta) / totals).clip(-5, 5)
        )
        predicted = np.maximum(np.diff(moved, prepend=0), jumps[support] / 10)
        jumps[support] = np.where(jumps[support] > 0, predicted, 0.0)
        return jumps


class StepLikelihood(Likelihood):
    """The profile likelihood of the effects, with a step baseline maximised out.

    Its points may end with the fitted steps, which only predictions read.
    """

    def __init__(self, family: Family, sample: Sample) -> None:
        self.family, self.sample = family, sample
        self.size = family.table.size
        self.blocks = []
        self._exog = family.predictor().standardised(sample)
        self._curves = []
        order = np.argsort(sample.strata, kind="stable")
        ends = np.cumsum(np.bincount(sample.strata, minlength=family.n_curves))
        for rows in np.split(order, ends[:-1]):
            own = sample if family.n_curves == 1 else sample.take(rows)
            jumps = Jumps(
                Cells.of(own.left[:, 0], own.right[:, 0], own.entry), own.weights, family.link
            )
            self._curves.append(
                _Curve(rows, jumps, [self._exog[:, rows[part.rows]] for part in jumps.sets])
            )

    def carried(self, other: Likelihood, point: Array) -> Array:
        """Take starting jumps from the fit `other` on other rows, and return a copy of `point`.

        Each jump moves to the first cell here that ends at or after it. They are not used if over a
        tenth of the cells are exact times.
        """
        assert isinstance(other, StepLikelihood)
        for ours, theirs in zip(self._curves, other._curves):
            if theirs.peak is not None and len(ours.jumps.cells):
                cells, jumps = theirs.jumps.cells, theirs.peak.jumps
                right = ours.jumps.cells.right
                usable = np.isfinite(cells.right) & (jumps > 0)
                places = np.searchsorted(right, cells.right[usable]).clip(0, len(right) - 1)
                exact = (ours.jumps.cells.left == right).mean() > 0.1  # which all need a jump
                ours.start = None if exact else np.bincount(places, jumps[usable], len(right))
        return point.copy()

    @np.errstate(all="ignore")
    def _solve(
        self, curve: _Curve, beta: Array, scores: Array | None = None
    ) -> tuple[float, Array, Array, float]:
        """Maximise over one stratum's jumps at the effects `beta`.

        Return the profile log-likelihood, its gradient and Hessian, and the Newton decrement that
        is left if the jumps did not converge. Efficient scores are written into any `scores`.
        """
        jumps, rows = curve.jumps, curve.rows
        if not jumps.sets:  # The stratum has no rows, or none that says anything about the effects.
            return 0.0, np.zeros(self.size), np.zeros((self.size, self.size)), 0.0
        risk = np.exp(
            beta @ self._exog[:, rows] + self.sample.offset[rows] - self.family.offset_mean
        )
        peak = jumps.maximise(risk, curve.starting_jumps(beta), 100)
        if not peak.converged and (curve.peak or curve.start is not None):
            peak = jumps.maximise(risk, None, 100)
        places = np.r_[0, np.cumsum(peak.support)]
        gradient, hessian = np.zeros(self.size), np.zeros((self.size,) * 2)
        cross = np.zeros((places[-1] + 1, self.size))
        slopes = []
        for own, x, jet, hazards in zip(
            jumps.sets, curve.exog, peak.state.jets, peak.state.hazards
        ):
            # η scales every hazard H, so ∂/∂η = Σ H ∂/∂H.
            mixed = {
                a: jet.grad[a] + sum(hazards[b] * jet.second(a, b) for b in hazards)
                for a in hazards
            }
            slopes.append(sum(hazards[name] * jet.grad[name] for name in hazards))
            gradient += x @ (own.weights * slopes[-1])
            hessian += (
                x * (own.weights * sum(hazards[name] * mixed[name] for name in hazards))
            ) @ x.T
            for j, column in enumerate(x * (own.weights * risk[own.rows])):
                jumps.gather(cross[:, j], own, {k: column * v for k, v in mixed.items()}, places)
        follow = peak.information.solve(peak.free, cross) if self.size else cross
        if peak.converged:
            curve.beta, curve.peak, curve.follow = beta.copy(), peak, follow
            gradient += np.cumsum(peak.change) @ cross[1:]
        for own, x, jet, slope in zip(jumps.sets, curve.exog, peak.state.jets, slopes):
            if scores is not None:
                scores[rows[own.rows]] = (x * slope).T
                for name, (a, b) in own.stretches.items():
                    moves = follow[places[b]] - (0 if a is None else follow[places[a]])
                    scores[rows[own.rows]] += (risk[own.rows] * jet.grad[name])[:, None] * moves
        hessian = hessian + cross.T @ follow
        if peak.converged:
            return peak.state.value + peak.decrement / 2, gradient, hessian, 0.0
        # An infinite or NaN decrement makes the value NaN, so that the point is refused.
        value = peak.state.value if np.isfinite(peak.decrement) else np.nan
        return value, gradient, hessian, abs(peak.decrement)

    def evaluate(self, point: Array) -> Evaluation:
        """Return the profile log-likelihood and its derivatives, summed over the strata."""
        parts = [self._solve(curve, point[: self.size]) for curve in self._curves]
        value, gradient, hessian, slack = (np.sum(terms, axis=0) for terms in zip(*parts))
        hessian = (hessian + hessian.T) / 2
        rest = np.zeros(len(point) - self.size)
        return Evaluation(
            value=value,
            gradient=gradient,
            hessian=hessian,
            point_gradient=np.r_[gradient, rest],
            fixed_hessian=hessian,
            slack=slack,
            complete=lambda step: np.r_[step, rest],
        )

    def row_values(self, point: Array) -> Array:
        """Return each row's log-likelihood, with the baseline's jumps fitted at these effects."""
        values = np.zeros(len(self.sample))
        self.evaluate(point)
        for curve in self._curves:
            for own, jet in zip(curve.jumps.sets, curve.peak.state.jets if curve.peak else ()):
                values[curve.rows[own.rows]] = jet.value
        return values

    def scores(self, point: Array) -> Array:
        """Return each row's efficient score: its gradient as the jumps stay at their maximum."""
        scores = np.zeros((len(self.sample), self.size))
        for curve in self._curves:
            self._solve(curve, point[: self.size], scores)
        return scores

    def for_curves(self, point: Array) -> Array:
        """Return the effects, followed by a (stratum, time, jump) triple for each fitted step.

        Predictions read the baseline from these. A stratum without rows is marked as unknown.
        """
        beta = point[: self.size]
        steps = []
        for stratum, curve in enumerate(self._curves):
            if not np.array_equal(curve.beta, beta):  # type: ignore[arg-type]
                self._solve(curve, beta)
            cells = curve.jumps.cells
            jumps = np.where(cells.infinite, np.inf, curve.peak.jumps if curve.peak else 0)
            steps.append(StepIndex.table(stratum, cells.right, jumps))
            if not len(curve.rows):
                # A stratum without rows has no estimate. Marking it as unknown after a negative
                # time makes its predictions NaN at every time, 0 included.
                steps.append(StepIndex.unknown_after(stratum, time=-1.0))
        return np.concatenate([beta, *steps])

    def completed(self, point: Array) -> Array:
        """Return the effects and fitted steps, with marks where a stratum's follow-up ends early.

        The baseline is unknown after such a mark. A stratum in which everyone has failed needs
        none.
        """
        point = self.for_curves(point)
        ends = []
        for stratum, curve in enumerate(self._curves):
            last = self.sample.take(curve.rows).distinct_times().max(initial=0.0)
            cells = curve.jumps.cells
            all_failed = len(cells) and cells.infinite[-1] and np.isfinite(cells.right[-1])
            if len(curve.rows) and last < self.family.baseline.upper and not all_failed:
                ends.append(StepIndex.unknown_after(stratum, last))
        return np.concatenate([point, *ends])
