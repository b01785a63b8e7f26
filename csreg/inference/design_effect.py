"""Design effects, which scale a likelihood ratio to allow for clusters, weights or a wrong model.

Let V be the inverse information and R the robust covariance. For one quantity with gradient g, the
likelihood ratio statistic tends to d χ²₁ and not to χ²₁ (Rao and Scott, 1984), where

    d = g'Rg / g'Vg.

So its profile limits are where the deviance reaches d z². A sandwich is too small in small samples
and where there are few failures, so d is taken to be at least 1.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.linear_algebra import quadratic_forms

# Toward an infinite effect the scores vanish faster than the information, and the ratio of the
# variances tends to 0 whatever the design. A ratio below this is taken for such a one.
_VANISHING_RATIO = 1e-3


@dataclass(frozen=True)
class DesignEffects:
    """The design effects of a fit whose `robust` covariance is on the inner scale."""

    fit: Estimate
    robust: Array

    @cached_property
    def mean(self) -> float:
        """The mean design effect of the free parameters, and at least 1.

        It is the mean eigenvalue of V⁻¹R, which does not depend on how the parameters are coded.
        """
        variances = self.fit.covariance.diagonal()
        free = ~self.fit.held & (variances > 0) & np.isfinite(variances + self.robust.diagonal())
        if not free.any():
            return 1.0
        errors = np.sqrt(variances[free])
        model, robust = (
            np.nan_to_num(matrix[np.ix_(free, free)]) / np.outer(errors, errors)
            for matrix in (self.fit.covariance, self.robust)
        )
        ratios = np.linalg.eigvals(np.linalg.pinv(model, hermitian=True) @ robust).real
        if self.fit.on_ridge:
            ratios = ratios[ratios > _VANISHING_RATIO]
        return max(float(ratios.mean()), 1.0) if len(ratios) else 1.0

    def of_variances(self, robust: float, model_based: float) -> float:
        """Return a quantity's design effect from its two variances.

        Where their ratio is undefined, as at a bound or at infinity, it is the mean design effect.
        """
        with np.errstate(all="ignore"):
            ratio = float(np.divide(robust, model_based))
        if not _VANISHING_RATIO < ratio < np.inf:
            return self.mean
        return max(ratio, 1.0)

    @np.errstate(all="ignore")
    def of_gradient(self, gradient: Array) -> float:
        """Return the design effect of a quantity with this gradient in the inner parameters."""
        return self.of_variances(
            float(quadratic_forms(gradient, self.robust)),
            float(quadratic_forms(gradient, self.fit.covariance)),
        )
