"""The lognormal frailty: u = log b is normal with mean 0 and variance θ, as in coxme and lme4."""

from __future__ import annotations

from math import comb, factorial

import numpy as np
from numpy.polynomial import Polynomial
from scipy import special

from csreg._common import Array
from csreg.distribution.frailty.base import register
from csreg.distribution.frailty.multiplicative import MultiplicativeFrailty


@register
class Lognormal(MultiplicativeFrailty):
    """Its median is 1, so the baseline is that of a typical subject."""

    name = "lognormal"

    def log_density(self, u: Array, variance: float) -> Array:
        """Return the normal log density of the log frailty u."""
        return -(u * u / variance + np.log(2 * np.pi * variance)) / 2

    def log_density_slopes(self, u: Array, variance: float) -> tuple[Array, Array]:
        """Return the first and second derivatives in u of the log frailty's log density."""
        return -u / variance, np.full_like(u, -1 / variance)

    def variance_slopes(self, u: Array, variance: float) -> Array:
        """Return the density's derivatives of order 0, 1 and 2 in the variance, divided by it.

        By the heat equation these are Hermite polynomials in z = u / √θ.
        """
        z_squared = u * u / variance
        first = (z_squared - 1) / (2 * variance)
        second = (z_squared * (z_squared - 6) + 3) / (2 * variance) ** 2
        return np.array([np.ones_like(u), first, second])

    def mode(self, failures: Array, exposure: Array, variance: float) -> Array:
        """Return the u = log b that maximizes its density times b^failures exp(-b exposure).

        u / θ = failures - exposure e^u is solved by Lambert's W, and ω(x) is W(e^x).
        """
        shift = variance * failures
        return shift - special.wrightomega(np.log(variance * exposure) + shift).real

    @staticmethod
    def central_moments(count: int) -> list[Polynomial]:
        """Return E (b - 1)^n for the frailty b and n < `count`, as series in the variance θ.

        The power is expanded, with E b^k = exp(k² θ / 2). Integers keep the sums exact.
        """

        def coefficient(n: int, power: int) -> float:
            """Return the coefficient of θ^power in E (b - 1)^n."""
            total = sum((-1) ** (n - k) * comb(n, k) * k ** (2 * power) for k in range(n + 1))
            return total / (2**power * factorial(power))

        return [Polynomial([coefficient(n, m) for m in range(count)]) for n in range(count)]

    def draw(self, variance: float, size: int, rng: np.random.Generator) -> Array:
        """Return `size` random frailties whose logarithms are normal with mean 0."""
        return np.exp(np.sqrt(variance) * rng.standard_normal(size))
