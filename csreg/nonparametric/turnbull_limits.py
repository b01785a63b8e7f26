"""Likelihood ratio limits for Turnbull's estimate.

The log-likelihood plus μ log S(t) is that of the sample with μ more subjects who survive to t. So
fitting that sample, for a rising μ, traces the profile of S(t) upward. Subjects who have failed by
t trace it downward. A limit is where the sample's own deviance reaches z².
"""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from csreg._common import Array
from csreg.solvers.turnbull import Steps, turnbull


class _Trial(NamedTuple):
    """A point of the profile: the subjects added, the square root of the deviance, and F(t)."""

    mu: float
    root: float
    cdf: float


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
        """The time at which the curve starts, which is when the first subject is at risk."""
        if self.entry is None:
            return -np.inf
        given = self.given or 0
        return max(given, float(self.entry.min(initial=np.inf, where=self.right > given)))

    def _tilted(
        self, time: float, failed: bool, mu: float, near: Steps
    ) -> tuple[float, float, Steps]:
        """Refit with μ more subjects who have `failed` by `time`, or who have survived it.

        Returns F(time), the square root of the real sample's deviance, and the new estimate.
        The fit starts from the estimate `near`.
        """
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
        """Return the upper or the lower limit of F(time), where the deviance reaches z².

        The square root of the deviance is nearly a power of μ, so the search is the secant method
        in log μ. It keeps the last trial inside the interval and the last one outside.
        """
        estimate = float(self.steps.after(self.given).cdf(np.array(time)))
        bound = 1.0 if upper else 0.0
        if estimate == bound or time <= self._origin or time == estimate == 0:
            return estimate
        share = estimate if upper else 1 - estimate
        mu = z * z / 2 + z * np.sqrt(self.weights.sum() * share / (1 - share) / 3)
        inside = _Trial(0.0, 0.0, estimate)
        outside: _Trial | None = None
        near, power = self.steps, 1.0
        for _ in range(40):
            cdf, root, near = self._tilted(time, upper, mu, near)
            if root < z and (abs(cdf - bound) < 1e-6 or mu > 1e6 * self.weights.sum()):
                return bound
            closest = min(inside, outside or inside, key=lambda trial: abs(trial.root - z))
            if root < z:
                inside = _Trial(mu, root, cdf)
            else:
                outside = _Trial(mu, root, cdf)
            if abs(root - z) < 2e-3 * z or (outside and outside.mu < 1.001 * inside.mu):
                break
            if closest.mu and closest.root > 1e-3 and root > 1e-3:
                slope = np.log(root / closest.root) / np.log(mu / closest.mu)
                power = float(np.clip(slope, 0.2, 2))
            mu *= float(np.clip((z / max(root, 1e-3)) ** (1 / power), 0.05, 8))
            if outside and not inside.mu < mu < outside.mu:
                mu = np.sqrt(inside.mu * outside.mu)
        if abs(root - z) < 2e-3 * z or not outside:
            return float(np.clip(estimate + (cdf - estimate) * z / max(root, 0.99 * z), 0, 1))
        # The profile is a straight line between the two trials, and no μ gives a point on it.
        part = (z * z - inside.root**2) / (outside.root**2 - inside.root**2)
        return inside.cdf + part * (outside.cdf - inside.cdf)

    def quantile_limits(self, q: float, z: float) -> tuple[float, float]:
        """The first times at which the upper and the lower limit of F reach q.

        The limits change only at the ends of the intervals, so those are searched by bisection.
        """
        ends = np.unique(np.r_[self.given or 0, self.left, self.right])
        ends = ends[np.isfinite(ends) & (ends >= (self.given or 0))]
        after = (ends + np.append(ends[1:], 2 * ends[-1] + 1)) / 2
        middle = int(np.searchsorted(self.steps.after(self.given).cdf(ends), q - 1e-9))
        low = bisect_left(after, True, 0, middle, key=partial(self._reaches, q, z, True))
        high = bisect_left(after, True, middle, len(ends), key=partial(self._reaches, q, z, False))
        return tuple(np.append(ends, np.inf)[[low, high]])

    def _reaches(self, q: float, z: float, upper: bool, time: float) -> bool:
        """Whether the upper or the lower confidence limit of F(time) is at least q."""
        return self.limit(time, z, upper) >= q
