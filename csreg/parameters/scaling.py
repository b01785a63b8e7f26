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
        return cls(np.ones(size), np.zeros(size), np.zeros((size, size)), np.zeros((size, size)))

    def _read(self, outer: Array) -> tuple[Array, Array]:
        """The exponent and the shift. Entries that are not read may be infinite."""
        read = self.growth.any(axis=0) | self.shift.any(axis=0)
        return self.level + self.growth[:, read] @ outer[read], self.shift[:, read] @ outer[read]

    def exponent(self, inner: Array) -> Array:
        return self._read(inner / self.unit)[0]

    def inward(self, outer: Array) -> Array:
        exponent, shift = self._read(outer)
        return _grown(outer * self.unit, exponent) + shift

    def outward(self, inner: Array) -> Array:
        """A parameter that is NaN, as an absent stratum's shape is, spoils no other stratum's."""
        exponent, shift = self._read(np.where(np.isnan(inner), 0, inner) / self.unit)
        return _grown((inner - shift) / self.unit, -exponent)

    def _outward_slopes(self, inner: Array) -> tuple[Array, Array]:
        """∂ outer / ∂ inner but for a factor exp(-exponent) on each row, and that exponent."""
        exponent, shift = self._read(inner / self.unit)
        through = ((inner - shift)[:, None] * self.growth + self.shift) / self.unit
        return (np.eye(len(inner)) - through) / self.unit[:, None], exponent

    def outward_jacobian(self, inner: Array) -> Array:
        slopes, exponent = self._outward_slopes(inner)
        return _grown(slopes, -exponent[:, None])

    def outward_covariance(self, inner: Array, covariance: Array) -> Array:
        """The delta method, with the exponentials applied last so that overflow stays local."""
        slopes, exponent = self._outward_slopes(inner)
        with np.errstate(over="ignore", invalid="ignore"):
            return _grown(slopes @ covariance @ slopes.T, -np.add.outer(exponent, exponent))

    def jacobian(self, outer: Array) -> Array:
        """∂ inner / ∂ outer."""
        factor = self.unit * np.exp(self._read(outer)[0])
        return np.diag(factor) + (outer * factor)[:, None] * self.growth + self.shift

    def outward_hessian(self, outer: Array, gradient: Array, hessian: Array) -> Array:
        """A function's Hessian in `outer`, from its gradient and Hessian in `inner`."""
        jacobian = self.jacobian(outer)
        cross = (gradient * self.unit * np.exp(self._read(outer)[0]))[:, None] * self.growth
        return (
            jacobian.T @ hessian @ jacobian
            + cross
            + cross.T
            + self.growth.T @ (outer[:, None] * cross)
        )


def _grown(values: Array, exponent: Array) -> Array:
    """values · exp(exponent), where 0 stays 0 even if the exponential overflows."""
    with np.errstate(over="ignore", invalid="ignore"):
        return np.where(values == 0, 0.0, values * np.exp(exponent))
