"""Confidence intervals and likelihood ratio tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, choose, warn
from csreg.inference.bootstrap import bootstrap
from csreg.inference.estimate import estimate
from csreg.inference.profile import Profile
from csreg.results.base import BaseResults, critical_value
from csreg.results.comparison import check_comparable, check_nested


@dataclass(frozen=True)
class FrailtyTest:
    """The likelihood ratio `statistic` for a variance of 0, and its `pvalue` from ½χ²₀ + ½χ²₁."""

    statistic: float
    pvalue: float


class Intervals(BaseResults):
    def conf_int(self, alpha: float = 0.05, cols: Any = None, method: str = "wald") -> Array:
        """Confidence intervals, with the lower limits in column 0 and the upper ones in column 1.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : name, position or a list of them, optional
            The default is every parameter, or for a profile all but the baseline coefficients.
        method : {"wald", "profile", "percentile"}
            A profile limit may be 0 or infinite. Percentiles need ``cov_type="bootstrap"``.
        """
        z, at = critical_value(alpha), self._interval_positions(cols, method)
        if method == "wald":
            with np.errstate(invalid="ignore"):
                return self.params[at, None] + self.bse[at, None] * np.array([-z, z])
        if method == "profile":
            return np.reshape([self._profile_limits(j, alpha) for j in at], (-1, 2))
        if not self._covariance.replicates or len(self._draws) < 2:
            raise ValueError("Percentile intervals need replicates. Fit with cov_type='bootstrap'.")
        with np.errstate(invalid="ignore"):
            return np.quantile(self._draws[:, at], [alpha / 2, 1 - alpha / 2], axis=0).T

    def _interval_positions(self, cols: Any, method: str) -> list[int]:
        choose("method", method, ("wald", "profile", "percentile"))
        count = self._family.positions.coefs[0][0] if method == "profile" else len(self.params)
        at = list(range(count)) if cols is None else self._positions(cols)
        if any(j >= count for j in at):
            raise ValueError(
                "Profiles are for effects, cumhaz_at_zero and frailty_var. For the baseline use "
                "baseline_cumhaz(times)."
            )
        return at

    def _profile(self, j: int, at_centre: bool = False) -> tuple[Profile, float]:
        """Parameter j's profile, and the factor from its inner scale to the user's."""
        family, theta = self._family, self._fit.theta
        if j not in family.positions.masses or at_centre:
            return Profile(self._problem, self._fit, j), 1 / family.scaling.unit[j]
        with np.errstate(over="ignore"):
            factor = float(np.exp(-family.scaling.exponent(theta)[j]))
        return Profile(self._problem, self._fit, j, -family.centre / family.spread), factor

    def _profile_limits(self, j: int, alpha: float, at_centre: bool = False) -> tuple[float, float]:
        """Computed on first use and kept. `at_centre` refers an α to the covariate means."""
        key = (int(j), float(alpha), at_centre)
        if key not in self._intervals:
            profile, factor = self._profile(j, at_centre)
            low, high = profile.interval(alpha)
            self._intervals[key] = (float(low) * factor if low else 0.0, float(high) * factor)
            name = self._names[j]
            if profile.higher and self.converged:
                self._doubts.append(
                    f"The profile of {name!r} reaches a higher likelihood than the fit, which is "
                    "therefore a local maximum. Refit from other start_params."
                )
                warn(self._doubts[-1], ConvergenceWarning)
            if np.isnan([low, high]).any():
                warn(
                    f"A profile limit of {name!r} is NaN: the fits near it did not converge.",
                    ConvergenceWarning,
                )
        return self._intervals[key]

    def test_frailty(self) -> FrailtyTest:
        """Test for a frailty variance of 0 by the likelihood ratio.

        Returns
        -------
        FrailtyTest
            Its `pvalue` is from the mixture ½χ²₀ + ½χ²₁, since 0 is on the boundary.
        """
        if self._family.frailty is None:
            raise ValueError(
                "This fit has no frailty to test. Fit a frailty model with its default frailty."
            )
        gain = self._fit.objective - self._fit.null_objective
        statistic = max(2 * gain, 0.0) if self._family.variance(self._fit.theta) else 0.0
        return FrailtyTest(statistic, float(special.chdtrc(1, statistic) / 2) if statistic else 1.0)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test a smaller model of the same rows against this one by the likelihood ratio.

        Under a penalty both are taken at this fit's κ. For a frailty use `test_frailty`, since χ²
        is conservative on a boundary.

        Parameters
        ----------
        restricted : results
            A fit that is a special case of this one.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int
        """
        small = getattr(restricted, "_results", restricted)
        check_comparable({"this fit": self, "restricted": small})
        check_nested(self, small)
        fit, kappas = small._fit, np.resize(self._fit.smoothing, len(small._fit.smoothing))
        if len(small._family.baseline.differences()) and (kappas != fit.smoothing).any():
            fit = estimate(replace(small._problem, smoothing=kappas))
        statistic = 2 * (self._fit.objective - fit.objective)
        df = len(self.params) - len(small.params)
        if fit.failure or self._fit.failure or statistic < -1e-4:
            warn(
                "The likelihood ratio is doubtful: a fit did not converge, or the restricted model "
                "fits better, and so is not a special case.",
                ConvergenceWarning,
            )
        if self._covariance.is_robust:
            warn(
                "The likelihood ratio ignores the robust covariance. Use wald_test to allow for it."
            )
        statistic = max(statistic, 0.0)
        return statistic, float(special.chdtrc(df, statistic)), df

    def bootstrap(
        self,
        nrep: int = 100,
        method: str | None = None,
        disp: bool = False,
        store: bool = True,
        rng: Any = None,
    ) -> tuple[Array, Array, Array]:
        """Resample subjects and refit, as in statsmodels. See also ``cov_type="bootstrap"``.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : str, optional
            The solver. The default is that of the fit.
        disp : bool
            Accepted for statsmodels' sake.
        store : bool
            Keep the replicates as `bootstrap_results`.
        rng : int or Generator, optional
            The seed.

        Returns
        -------
        mean, std, replicates : ndarray
            Of the parameters, over the replicates that converged.
        """
        method = self.model._check_method(method or self._fit.method)
        replicates = bootstrap(self._problem, method, nrep, rng)
        if replicates.failed:
            warn(replicates.describe_failures(), ConvergenceWarning)
        if not len(replicates.thetas):
            raise ValueError("No bootstrap replicate converged. Use a simpler model.")
        draws = np.array([self._family.scaling.outward(theta) for theta in replicates.thetas])
        if store:
            self.bootstrap_results = draws
        with np.errstate(all="ignore"):
            return draws.mean(axis=0), draws.std(axis=0), draws
