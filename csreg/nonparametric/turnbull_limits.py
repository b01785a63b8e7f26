"""Likelihood ratio limits for Turnbull's estimate.

The log-likelihood plus μ log S(t) is that of the sample with μ more subjects who survive to t. So
fitting that sample, for a rising μ, traces the profile of S(t) upward. Subjects who have failed by
t trace it downward. A limit is where the sample's own deviance reaches z².
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial

import numpy as np

from csreg._common import Array
from csreg.solvers.turnbull import Steps, turnbull


@dataclass(frozen=True)
class Empirical:
    """One group's rows and their estimate. Probabilities are `given` survival to a time, if any."""

    left: Array
    right: Array
    weights: Array
    entry: Array | None
    steps: Steps
    given: float | None = None

    @property
    def _origin(self) -> float:
        """Nothing is known until someone is at risk, so the curve starts from there."""
        if self.entry is None:
            return -np.inf
        given = self.given or 0
        return max(given, float(self.entry.min(initial=np.inf, where=self.right > given)))

    def _tilted(
        self, time: float, failed: bool, mu: float, near: Steps
    ) -> tuple[float, float, Steps]:
        """F(t) and the root of the deviance, with μ subjects added."""
        origin = self._origin
        entry = None if self.entry is None else np.append(self.entry, origin)
        ends = (origin, time) if failed else (time, np.inf)
        steps = turnbull(
            np.append(self.left, ends[0]),
            np.append(self.right, ends[1]),
            np.append(self.weights, mu),
            entry,
            near=near,
        )
        cdf = float(steps.after(self.given).cdf(np.array(time)))
        llf = steps.llf - mu * (np.log(cdf) if failed else np.log1p(-cdf))
        return cdf, float(np.sqrt(max(2 * (self.steps.llf - llf), 0))), steps

    def limit(self, time: float, z: float, upper: bool) -> float:
        """A limit of F(t), by the secant method in log μ. The root is nearly a power of μ."""
        estimate, near = float(self.steps.after(self.given).cdf(np.array(time))), self.steps
        if estimate == upper or time <= self._origin or time == estimate == 0:
            return estimate
        share = estimate if upper else 1 - estimate
        mu = z * z / 2 + z * np.sqrt(self.weights.sum() * share / (1 - share) / 3)
        inside, outside, power = (0.0, 0.0, estimate), None, 1.0
        for _ in range(40):
            cdf, root, near = self._tilted(time, upper, mu, near)
            if root < z and (abs(cdf - upper) < 1e-6 or mu > 1e6 * self.weights.sum()):
                return float(upper)
            last = max(inside, outside or inside, key=lambda end: -abs(end[1] - z))
            if root < z:
                inside = (mu, root, cdf)
            else:
                outside = (mu, root, cdf)
            if abs(root - z) < 2e-3 * z or (outside and outside[0] < 1.001 * inside[0]):
                break
            if last[0] and last[1] > 1e-3 and root > 1e-3:
                power = float(np.clip(np.log(root / last[1]) / np.log(mu / last[0]), 0.2, 2))
            mu *= float(np.clip((z / max(root, 1e-3)) ** (1 / power), 0.05, 8))
            if outside and not inside[0] < mu < outside[0]:
                mu = np.sqrt(inside[0] * outside[0])
        if abs(root - z) < 2e-3 * z or not outside:
            return float(np.clip(estimate + (cdf - estimate) * z / max(root, 0.99 * z), 0, 1))
        # The profile has a straight piece here, which no μ lands on.
        part = (z * z - inside[1] ** 2) / (outside[1] ** 2 - inside[1] ** 2)
        return inside[2] + part * (outside[2] - inside[2])

    def quantile_limits(self, q: float, z: float) -> tuple[float, float]:
        """The first times at which the upper and the lower limit of F reach q.

        The limits change only at the ends of the intervals, so those are searched by bisection.
        """
        ends = np.unique(np.r_[self.given or 0, self.left, self.right])
        ends = ends[np.isfinite(ends) & (ends >= (self.given or 0))]
        after = (ends + np.append(ends[1:], 2 * ends[-1] + 1)) / 2
        middle = int(np.searchsorted(self.steps.after(self.given).cdf(ends), q - 1e-9))
        low, high = (
            bisect_left(after, True, *span, key=partial(self._reaches, q, z, upper))
            for upper, span in [(True, (0, middle)), (False, (middle, len(ends)))]
        )
        return tuple(np.append(ends, np.inf)[[low, high]])

    def _reaches(self, q: float, z: float, upper: bool, time: float) -> bool:
        return self.limit(time, z, upper) >= q
