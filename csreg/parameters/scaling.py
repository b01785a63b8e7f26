"""The map between the user's scale of the parameters and the inner one."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array


@dataclass(frozen=True)
class Scaling:
    """inner = outer · unit · exp(level + growth @ outer) + shift @ outer.

    `growth` and `shift` read only effects and shapes, which are themselves only multiplied by their
    unit.
    """

    unit: Array
    level: Array
    growth: Array
    shift: Array

    @classmethod
    def identity(cls, size: int) -> Scaling:
        """Return the scaling that leaves each of `size` parameters unchanged."""
        return cls(np.ones(size), np.zeros(size), np.zeros((size, size)), np.zeros((size, size)))

    def _exponent_and_shift(self, outer: Array) -> tuple[Array, Array]:
        """The exponent and the shift. Entries that are not read may be infinite."""
        read = self.growth.any(axis=0) | self.shift.any(axis=0)
        return self.level + self.growth[:, read] @ outer[read], self.shift[:, read] @ outer[read]

    def exponent(self, inner: Array) -> Array:
        """Return the log of the factor that couples each parameter to the effects and shapes."""
        return self._exponent_and_shift(inner / self.unit)[0]

    def inward(self, outer: Array) -> Array:
        """Convert parameters from the user's scale to the inner scale of the solvers."""
        exponent, shift = self._exponent_and_shift(outer)
        return _times_exp(outer * self.unit, exponent) + shift

    def outward(self, inner: Array) -> Array:
        """Convert parameters from the inner scale of the solvers to the user's scale.

        A parameter that is NaN, as an absent stratum's shape is, does not make the others NaN.
        """
        exponent, shift = self._exponent_and_shift(np.where(np.isnan(inner), 0, inner) / self.unit)
        return _times_exp((inner - shift) / self.unit, -exponent)

    def _outward_slopes(self, inner: Array) -> tuple[Array, Array]:
        """∂ outer / ∂ inner but for a factor exp(-exponent) on each row, and that exponent."""
        exponent, shift = self._exponent_and_shift(inner / self.unit)
        through = ((inner - shift)[:, None] * self.growth + self.shift) / self.unit
        return (np.eye(len(inner)) - through) / self.unit[:, None], exponent

    def outward_jacobian(self, inner: Array) -> Array:
        """Return ∂ outer / ∂ inner, the derivatives of the user's parameters in the inner ones."""
        slopes, exponent = self._outward_slopes(inner)
        return _times_exp(slopes, -exponent[:, None])

    def outward_covariance(self, inner: Array, covariance: Array) -> Array:
        """The delta method, with the exponentials applied last so that overflow stays local."""
        slopes, exponent = self._outward_slopes(inner)
        with np.errstate(over="ignore", invalid="ignore"):
            return _times_exp(slopes @ covariance @ slopes.T, -np.add.outer(exponent, exponent))

    def jacobian(self, outer: Array) -> Array:
        """Return the derivatives of the solvers' parameters in the user's, which are `outer`."""
        factor = self.unit * np.exp(self._exponent_and_shift(outer)[0])
        return np.diag(factor) + (outer * factor)[:, None] * self.growth + self.shift

    def outward_hessian(self, outer: Array, gradient: Array, hessian: Array) -> Array:
        """Return a Hessian on the user's scale, from the gradient and Hessian on the solvers'."""
        jacobian = self.jacobian(outer)
        cross = (gradient * self.unit * np.exp(self._exponent_and_shift(outer)[0]))[
            :, None
        ] * self.growth
        return (
            jacobian.T @ hessian @ jacobian
            + cross
            + cross.T
            + self.growth.T @ (outer[:, None] * cross)
        )


def _times_exp(values: Array, exponent: Array) -> Array:
    """values · exp(exponent), where 0 stays 0 even if the exponential overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(values == 0, 0.0, values * np.exp(exponent))
