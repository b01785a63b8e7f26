"""The additive model's integral over the frailty b = σ z, as a jet in "h", "death" and "theta".

    L = E[exp(d b - H e^b) P(h + τ b)],

where P(u) is exp(-max(u, 0)) for a survivor and one minus that for a failure, H is the cumulative
hazard of death, and z is standard normal or uniform with variance 1. On each side of the kink at
u = 0 the integrand is log-concave, so Gauss-Legendre is used on the range that holds its mass.

Derivatives. Write the integrand as f = K(b) P(u), with K = exp(d b - H e^b). Off the kink P'' =
-P', and P' is 1 - P for a failure and -P for a survivor where u > 0, and 0 where u < 0. Under the
integral,

    ∂/∂h gives K P',    ∂/∂H gives -e^b f,    ∂/∂σ gives z ∂f/∂b = z ((d - H e^b) f + τ K P'),

and second derivatives repeat these. P' jumps by ±1 at the kink z₀ = -h / (τ σ), so P'' has a point
mass there. With s = ±K(σ z₀) density(z₀) / σ, it adds s / τ to ∂²/∂h², s z₀ to ∂²/∂h∂σ, and s τ z₀²
to ∂²/∂σ². The chain rule through σ = √θ gives the derivatives in θ.

The range. Up to a constant, the log of the integrand is at most

    k(z) = ρ σ z - H e^{σ z} - z² / 2,

where ρ is d - τ for a survivor above the kink and d otherwise, and a uniform z has no last term.
k' = 0 at z = ρ σ - W(H θ e^{ρ θ}) / σ, for Lambert's W, or at log(ρ / H) / σ if z is uniform. The
range ends where k has fallen by `_DROP`. A parabola under -k puts a first end outside that point on
each side, as does the growth of H e^{σ z} on the right, and Newton's method then moves each inward.

Near θ = 0 the derivatives in θ are differences of terms of order 1 / σ³, so a series in θ is used.

Survival without a hazard of death, which every prediction needs, has a closed form if z is normal.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.derivatives.jets import Jet, chain, log_failure, where

_DROP = 24.0  # the range ends where the integrand has fallen by exp(-_DROP)
_SERIES_BELOW = 1e-9  # variances for which derivatives by quadrature would lose their digits
_ROUNDING = 1e-10  # a hazard on its constraint may come out this far below 0
_EDGE = np.sqrt(3.0)


@cache
def _legendre(count: int) -> tuple[Array, Array]:
    """The powers 0, 1 and 2 of the nodes on (-1, 1), and their transpose times the weights."""
    nodes, weights = special.roots_legendre(count)
    powers = nodes[:, None] ** np.arange(3)
    return powers, powers.T * weights


def _exp_line(nodes: Array, level: Array, slope: Array) -> Array:
    """exp(level + slope x) at nodes x that are symmetric about 0, with half the exponentials."""
    half = len(nodes) // 2
    values, centre = np.empty((len(nodes), len(level))), np.exp(level)
    upper = np.exp(np.multiply(nodes[half:, None], slope, out=values[half:]), out=values[half:])
    np.divide(centre, upper[: -half - 1 : -1], out=values[:half])
    upper *= centre
    return values


def _lambert(log: Array) -> Array:
    """W(exp(log)) to eight digits: Winitzki's approximation, and two steps of Newton's method."""
    soft = np.maximum(log, 0) + np.log1p(np.exp(-np.abs(log)))
    w = soft * (1 - np.log1p(soft) / (2 + soft))
    for _ in range(2):
        w *= (1 + log - np.log(w)) / (1 + w)
    return w


def floored(h: Array) -> Jet:
    """The cumulative hazard floored at 0, max(h, 0), with its derivative in "h"."""
    return Jet(np.maximum(h, 0), {"h": np.where(h > -_ROUNDING, 1.0, 0.0)})


class _Piece(NamedTuple):
    """A range of z for each row, in which u > 0 if `positive`. It is empty for the other status."""

    low: Array
    high: Array
    positive: bool
    failed: bool


@dataclass
class Integral:
    """The additive model's likelihood, integrated over the frailty.

    `h`, `death`, `tau` and `died` are the h, H, τ and d of the module's formula. `failed` is the
    status of each row, or one for all. The frailty has variance `theta`, and is normal if `normal`,
    or else uniform.
    """

    h: Array
    death: Array
    tau: Array
    died: Any
    failed: Any
    normal: bool
    theta: float

    @property
    def sigma(self) -> float:
        """The frailty's standard deviation."""
        return float(np.sqrt(self.theta))

    def _log_kernel(self, z: Array, rate: Any) -> Array:
        """The log of exp(rate b - H e^b) times the density of z, less its constant."""
        b = self.sigma * z
        return rate * b - self.death * np.exp(b) - (0.5 * z * z if self.normal else 0.0)

    def _range(self, rate: Any, low: Any, high: Any) -> tuple[Array, Array, Array]:
        """The part of [low, high] that holds the mass of `_log_kernel`, and its maximum there."""
        sigma, death = self.sigma, self.death
        quadratic = 1.0 if self.normal else 0.0  # The curvature of minus the log density of z.
        if self.normal:
            shifted = np.log(death * self.theta) + rate * self.theta
            mode = rate * sigma - _lambert(np.maximum(shifted, -700)) / sigma
        else:
            mode = np.where(rate > 0, np.log(rate / death) / sigma, -np.inf)
        mode = np.clip(mode, low, high)
        top = self._log_kernel(mode, rate)
        steep = death * np.exp(sigma * mode)
        slope = sigma * (rate - steep) - quadratic * mode

        def reach(fall: Array, curvature: Any) -> Array:
            """The distance over which a parabola of this slope and curvature falls `_DROP`."""
            return 2 * _DROP / (np.sqrt(fall * fall + 2 * _DROP * curvature) + fall)

        wall = np.log1p(_DROP / steep + np.sqrt(2 * _DROP / steep)) / sigma
        above = np.minimum(reach(np.maximum(-slope, 0), quadratic + self.theta * steep), wall)
        ends = np.clip([mode - reach(np.maximum(slope, 0), quadratic), mode + above], low, high)
        # From outside, Newton's method on a concave function stays outside.
        for _ in range(2):
            excess = self._log_kernel(ends, rate) - top + _DROP
            slope = sigma * (rate - death * np.exp(sigma * ends)) - quadratic * ends
            ends = np.where(excess < 0, ends - excess / slope, ends)
        return ends[0], ends[1], top

    def _pieces(self) -> tuple[Array, Array, list[_Piece]]:
        """Split the range of integration at the kink, where the event's hazard u reaches 0.

        Return the kink, a log scale that keeps the integrand from overflowing, and the pieces.
        """
        size, edge = len(self.h), 1e6 if self.normal else _EDGE
        failed, died = np.full(size, self.failed), np.full(size, self.died)
        kink = np.where(self.tau > 0, -self.h / (self.tau * self.sigma), -np.inf)
        split = kink.clip(-edge, edge)
        # Every row has a range above the kink, and a survivor has one on the floor below it.
        alive = np.flatnonzero(~failed)
        both = replace(self, death=np.concatenate([self.death, self.death[alive]]))
        ranges = both._range(
            rate=np.concatenate([np.where(failed, died, died - self.tau), died[alive]]),
            low=np.concatenate([split, np.full(len(alive), -edge)]),
            high=np.concatenate([np.full(size, edge), split[alive]]),
        )
        low, high, top = (entry[:size] for entry in ranges)
        floor_low, floor_high, floor_top = floor = np.zeros((3, size))
        floor[:, alive] = [entry[size:] for entry in ranges]
        top = np.where(failed, top, np.where(split < edge, top - self.h, -np.inf))
        floor_top = np.where(~failed & (split > -edge), floor_top, -np.inf)
        floor_high = np.where(floor_top < top - _DROP, floor_low, floor_high)
        # 1 - exp(-u) may rise within a small part of the range, which then gets its own rule.
        middle = np.where(failed, (split + _DROP / (self.tau * self.sigma)).clip(low, high), low)
        pieces = [
            _Piece(low, middle, positive=True, failed=True),
            _Piece(middle, np.where(failed, high, low), positive=True, failed=True),
            _Piece(low, np.where(failed, low, high), positive=True, failed=False),
            _Piece(floor_low, floor_high, positive=False, failed=False),
        ]
        return kink, np.maximum(top, floor_top), pieces

    def _moments(self, top: Array, pieces: list[_Piece]) -> tuple[Array, Array]:
        """The integrals of f e^{jb} z^k for j, k ≤ 2, and of ∂f/∂h e^{jb} z^k for j ≤ 1.

        On a range, z is linear in the rule's nodes. So the exponent, but for H e^b, is a quadratic
        in them, and both it and the sums are matrix products.
        """
        count = int(26 + 9 * min(self.sigma, 12))
        powers, weighted = _legendre(count)
        sigma = self.sigma
        quadratic = 0.5 if self.normal else 0.0  # The coefficient of -z² in z's log density.
        masses, rises = np.zeros((3, 3, len(top))), np.zeros((2, 3, len(top)))
        died = np.full(len(top), self.died)
        for low, high, positive, failed in pieces:
            rows: Any = np.flatnonzero(high > low)
            if not len(rows):
                continue
            rows = slice(None) if len(rows) == len(low) else rows
            middle, half = (high + low)[rows] / 2, (high - low)[rows] / 2
            rate, level = sigma * died[rows], -top[rows]
            h, slope = self.h[rows], sigma * self.tau[rows]
            if positive and not failed:
                rate, level = rate - slope, level - h
            terms = [
                level + middle * (rate - quadratic * middle),
                half * (rate - 2 * quadratic * middle),
                -quadratic * half**2,
            ]
            growth = _exp_line(powers[:, 1], sigma * middle, sigma * half)
            values = np.empty((5 if failed else 3, *growth.shape))
            np.multiply(growth, -self.death[rows], out=values[0])
            values[0] += powers @ np.array(terms)
            np.exp(values[0], out=values[0])
            if failed:
                minus = powers[:, :2] @ np.array([-h - slope * middle, -slope * half])
                # The plain exponential is the quicker, and loses digits only where every u is tiny.
                tiny = minus[count // 2].max() > -1e-3
                minus = np.expm1(minus) if tiny else np.exp(minus) - 1
                np.multiply(values[0], 1 + minus, out=values[3])
                np.multiply(values[3], growth, out=values[4])
                values[0] *= np.negative(minus, out=minus)
            for j in (1, 2):
                np.multiply(values[j - 1], growth, out=values[j])
            zero, one, two = (weighted @ values * half).transpose(1, 0, 2)
            first = middle * zero + half * one
            sums = np.stack([zero, first, middle * (first + half * one) + half**2 * two], axis=1)
            masses[..., rows] += sums[:3]
            if positive:
                rises[..., rows] += sums[3:] if failed else -sums[:2]
        return masses, rises

    def log(self) -> Jet:
        """Each row's log-likelihood over the frailty, with derivatives in h, H and θ."""
        if self.theta < _SERIES_BELOW:
            return self._series()
        kink, top, pieces = self._pieces()
        masses, rises = self._moments(top, pieces)
        d, death, tau = self.died, self.death, self.tau
        total, by_death, death2 = masses[:, 0]
        by_h, h_death = rises[:, 0]
        # ∂/∂b of the integrands of f and of f e^b, and of ∂f/∂h, each times z and z².
        pushed = d * masses[:2, 1:] - death * masses[1:, 1:] + tau * rises[:, 1:]
        h_sigma, turned = (d - tau) * rises[0, 1:] - death * rises[1, 1:]
        by_sigma, death_sigma = pushed[0, 0], pushed[1, 0] + masses[1, 1]
        sigma2 = d * pushed[0, 1] - death * (pushed[1, 1] + masses[1, 2]) + tau * turned
        # P'' has a point mass at the kink.
        edge = 1e3 / max(self.sigma, 2.0) if self.normal else _EDGE
        inside = np.abs(kink) < edge
        z = np.where(inside, kink, 0.0)
        point_mass = np.where(
            inside, np.exp(self._log_kernel(z, self.died) - top) / self.sigma, 0.0
        )
        point_mass = np.where(self.failed, point_mass, -point_mass)
        jet = Jet(
            total,
            {"h": by_h, "death": -by_death, "sigma": by_sigma},
            {
                ("h", "h"): np.where(inside, point_mass / self.tau, 0.0) - by_h,
                ("death", "h"): -h_death,
                ("death", "death"): death2,
                ("h", "sigma"): h_sigma + point_mass * z,
                ("death", "sigma"): -death_sigma,
                ("sigma", "sigma"): sigma2 + point_mass * self.tau * z * z,
            },
        ).log()
        jet.value += top - (0.5 * np.log(2 * np.pi) if self.normal else np.log(2 * _EDGE))
        sigma = self.sigma
        root = Jet(sigma, {"theta": 0.5 / sigma}, {("theta", "theta"): -0.25 / sigma**3})
        return chain(jet, {"sigma": root})

    def log_survival(self) -> Jet:
        """Return `log` for survivors without a hazard of death, with derivatives in h and θ.

        For a normal frailty, u = h + τ b is normal with the variance v = τ² θ. With x = h / √v,

            S = E exp(-max(u, 0)) = Φ(-x) + A,    A = exp(v / 2 - h) Φ(x - √v).

        Then ∂S/∂h = -A and ∂A/∂h = p - A, where p is the density of u at 0. The derivatives in v
        follow from the heat equation, ∂/∂v = ½ ∂²/∂h².
        """
        if self.theta < _SERIES_BELOW or not self.normal:
            return self.log()
        h, half = self.h, self.tau**2 / 2
        varies = self.tau > 0  # At time 0 the frailty adds nothing.
        spread = np.where(varies, self.tau * self.sigma, 1.0)
        x = np.where(varies, h / spread, np.inf)
        # Where √v > x the terms of log A nearly cancel, and the scaled error function avoids that.
        log_above = np.where(
            x < spread,
            np.log(special.erfcx(np.maximum(spread - x, 0) / np.sqrt(2)) / 2) - x * x / 2,
            self.theta * half - h + special.log_ndtr(x - spread),
        )
        value = np.logaddexp(special.log_ndtr(-x), log_above)
        # These are A / S and p / S, and then the higher derivatives of S in h, over S.
        above = np.exp(log_above - value)
        density = np.exp(-x * x / 2 - value) / (np.sqrt(2 * np.pi) * spread)
        pull = np.where(density > 0, x / spread, 0.0)  # It is -∂ log p / ∂h.
        second = above - density
        third = density * pull - second
        fourth = density * (1 / spread**2 - pull * pull) - third
        return Jet(
            value,
            {"h": -above, "theta": half * second},
            {
                ("h", "h"): second - above * above,
                ("h", "theta"): half * (third + above * second),
                ("theta", "theta"): half * half * (fourth - second * second),
            },
        )

    def at_zero(self) -> Jet:
        """Return each row's log-likelihood without a frailty, with its derivatives."""
        status = -floored(self.h)
        if np.any(self.failed):
            failure = log_failure(Jet.variable("h", np.maximum(self.h, 0)))
            status = failure if np.all(self.failed) else where(self.failed, failure, status)
        return status + -Jet.variable("death", self.death)

    def _series(self) -> Jet:
        """The log-likelihood and its derivatives for a variance θ near 0, by a Taylor series.

        For the likelihood f given the frailty, E f(b) = f + θ f''/2 + θ² E z⁴ f''''/24 + ... Below,
        p1 to p4 are the derivatives of log f at b = 0.
        """
        jet, tau, death = self.at_zero(), self.tau, self.death
        s1 = jet.grad["h"]  # s1, ..., s4 are the derivatives of log P
        s2 = np.where(self.failed, -s1 * (1 + s1), 0.0)
        s3 = -s2 * (1 + 2 * s1)
        s4 = -s3 * (1 + 2 * s1) - 2 * s2 * s2
        p1, p2, p3, p4 = (tau**k * s - death for k, s in enumerate((s1, s2, s3, s4), 1))
        p1 = p1 + self.died
        first = (p2 + p1 * p1) / 2
        fourth = p4 + 4 * p1 * p3 + 3 * p2 * p2 + 6 * p1 * p1 * p2 + p1**4
        # A survivor on the floor loses τ E max(b, 0), whose slope in θ is infinite at 0. Take its
        # secant over the range of this series.
        slope = first
        spread = tau * np.sqrt(_SERIES_BELOW)
        near = np.logical_not(self.failed) & (np.abs(self.h) < 8 * spread)
        if near.any():
            z = np.abs(self.h) / spread
            if self.normal:
                excess = np.exp(-z * z / 2) / np.sqrt(2 * np.pi) - z * special.ndtr(-z)
            else:
                excess = np.maximum(_EDGE - z, 0) ** 2 / (4 * _EDGE)
            slope = first - np.where(near, spread * excess / _SERIES_BELOW, 0)
        return jet + Jet(
            self.theta * slope,
            {"theta": slope},
            {
                ("h", "theta"): tau * (tau * s3 / 2 + p1 * s2),
                ("death", "theta"): -0.5 - p1,
                ("theta", "theta"): fourth * (3.0 if self.normal else 1.8) / 12 - first * first,
            },
        )

    def posterior_mean(self) -> Array:
        """The mean of the frailty b given each row's data."""
        if self.theta < _SERIES_BELOW:
            return self.theta * (self.died - self.death + self.tau * self.at_zero().grad["h"])
        _, top, pieces = self._pieces()
        masses, _ = self._moments(top, pieces)
        return self.sigma * masses[0, 1] / masses[0, 0]
