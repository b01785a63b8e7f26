"""Confidence intervals and likelihood ratio tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, choose, warn
from csreg.inference.bootstrap import bootstrap
from csreg.inference.estimate import estimate
from csreg.inference.profile import Profile
from csreg.inference.restricted import without_effects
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
            self._warn_if_robust("A profile interval", "Wald intervals")
            return np.reshape([self._profile_limits(j, alpha) for j in at], (-1, 2))
        if not self._covariance.replicates or len(self._draws) < 2:
            raise ValueError("Percentile intervals need replicates. Fit with cov_type='bootstrap'.")
        with np.errstate(invalid="ignore"):
            return np.quantile(self._draws[:, at], [alpha / 2, 1 - alpha / 2], axis=0).T

    def _warn_if_robust(self, what: str, instead: str) -> None:
        if self._covariance.is_robust:
            ignored = "the clusters" if self._covariance.clusters else "the robust covariance"
            warn(
                f"{what} trusts the model, and ignores {ignored}. Use {instead} to allow for that."
            )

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
            if profile.approximate:
                warn(
                    f"A profile limit of {name!r} is rough: the fits near it did not converge.",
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
        self._warn_if_robust("The likelihood ratio", "the summary's interval")
        return self._frailty_test()

    def _frailty_test(self) -> FrailtyTest:
        gain = self._fit.objective - self._fit.null_objective
        statistic = max(2 * gain, 0.0) if self._family.variance(self._fit.theta) else 0.0
        return FrailtyTest(statistic, float(special.chdtrc(1, statistic) / 2) if statistic else 1.0)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, float]:
        """Test a smaller model of the same rows against this one by the likelihood ratio.

        Under a penalty both are taken at this fit's κ. For a frailty use `test_frailty`, since χ²
        is conservative on a boundary. In the informative models a formula also sets the model for
        death, so test an effect on the event alone with `lr_test_terms`.

        Parameters
        ----------
        restricted : results
            A fit that is a special case of this one.

        Returns
        -------
        statistic : float
        pvalue : float
        df : int or float
            The difference in parameters. Under a penalty with different baselines, it is that in
            effective parameters, and at least 1.
        """
        small = getattr(restricted, "_results", restricted)
        check_comparable({"this fit": self, "restricted": small})
        check_nested(self, small)
        fit, kappas = small._fit, np.resize(self._fit.smoothing, len(small._fit.smoothing))
        if len(small._family.baseline.differences()) and (kappas != fit.smoothing).any():
            if small._data.rows is None:
                warn("The restricted fit has another penalty, and lacks the data for a refit.")
            else:
                fit = estimate(replace(small._problem, smoothing=kappas, smooth=self._fit.smooth))
        df: float = len(self.params) - len(small.params)
        sizes = [np.concatenate(res._family.positions.coefs).size for res in (self, small)]
        if self._fit.smoothing.any() and sizes[0] != sizes[1]:
            df = max(self._fit.n_params - fit.n_params, 1.0)
        self._warn_if_robust("The likelihood ratio", "wald_test")
        statistic = self._deviance(fit.objective, not fit.failure)
        return statistic, float(special.chdtrc(df, statistic)), df

    def _deviance(self, restricted: float, converged: bool) -> float:
        statistic = 2 * (self._fit.objective - restricted)
        if not (converged and self.converged and statistic > -1e-4):
            warn(
                "The likelihood ratio is doubtful: a fit did not converge, or the restricted model "
                "fits better. Refit from other start_params, or use a simpler model.",
                ConvergenceWarning,
            )
        return max(statistic, 0.0)

    def _ratio(self, positions: Any) -> float:
        """The likelihood ratio statistic for these effects at 0, computed on first use and kept."""
        key = tuple(map(int, positions))
        if key not in self._ratios:
            solution = without_effects(self._problem, self._fit, list(key))
            self._ratios[key] = self._deviance(solution.value, solution.decrement < 1e-4)
        return self._ratios[key]

    def lr_test_terms(self) -> pd.DataFrame:
        """Test each term by the likelihood ratio: its effects are 0, and all the rest are free.

        So a dose can be tested on the tumour while it stays in the model for death.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, labelled as in `wald_test_terms`.
        """
        self._warn_if_robust("The likelihood ratio", "wald_test_terms")
        terms = {name: at for name, (_, at) in self._terms().items()}
        statistics = np.array([self._ratio(at) for at in terms.values()])
        df = np.array([len(at) for at in terms.values()], dtype=int)
        return pd.DataFrame(
            {"statistic": statistics, "df": df, "pvalue": special.chdtrc(df, statistics)},
            list(terms),
        )

    def _effects_method(self, alpha: float, method: str | None) -> tuple[str, str]:
        """The method for the table of effects, and a note if it is not the one wanted."""
        errors, effects = self._covariance, self._family.positions.regression.tolist()
        if choose("method", method, (None, "wald", "profile")) is None:
            # The additive model's Wald errors ignore its constraints.
            model_based = not (errors.is_robust or errors.replicates)
            wanted = self._family.additive and model_based and self.converged
            method = "profile" if wanted else "wald"
        kept = all((j, alpha, False) in self._intervals and (j,) in self._ratios for j in effects)
        if method == "profile" and self._data.rows is None and not kept:
            return "wald", (
                "The effects have Wald limits and tests, because profiles need the data that "
                "remove_data dropped. For profiles, use a fit that has its data."
            )
        if method == "profile":
            self._warn_if_robust("method='profile'", "method='wald'")
        return str(method), ""

    def _effects_table(self, alpha: float, method: str) -> pd.DataFrame:
        at, z = self._family.positions, critical_value(alpha)
        effects = at.regression
        coef, se, pvalues = self.params[effects], self.bse[effects], self.pvalues[effects]
        limits = np.array([coef, coef - z * se, coef + z * se])
        if method == "profile":
            limits[1:] = np.reshape([self._profile_limits(j, alpha) for j in effects], (-1, 2)).T
            pvalues = special.chdtrc(1, [self._ratio([j]) for j in effects])
        with np.errstate(over="ignore"):
            ratios = np.exp(limits)
        if self._family.additive:
            ratios[:, at.beta] = np.nan
        table = [coef, se, self.tvalues[effects], pvalues, *limits[1:], *ratios]
        columns = "coef se z pvalue ci_lower ci_upper ratio ratio_lower ratio_upper".split()
        return pd.DataFrame(np.transpose(table), [self._names[j] for j in effects], columns)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """The table of effects.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile"}, optional
            "profile" gives profile limits and likelihood ratio p-values, beside Wald's `se` and
            `z`. It is the default after a model-based fit of the additive model.

        Returns
        -------
        DataFrame
            Columns `coef`, `se`, `z`, `pvalue`, `ci_lower` and `ci_upper`, then their exponentials
            `ratio`, `ratio_lower` and `ratio_upper`, which are NaN for rate differences. Its
            ``attrs["method"]`` is the method used: a fit without its data may fall back on Wald's.
        """
        used, note = self._effects_method(alpha, method)
        if note and method:
            warn(note)
        table = self._effects_table(alpha, used)
        table.attrs["method"] = used
        return table

    def bootstrap(
        self,
        nrep: int = 100,
        method: str | None = None,
        disp: bool = False,
        store: bool = True,
        rng: Any = None,
    ) -> tuple[Array, Array, Array]:
        """Resample subjects, or the groups of a clustered fit, and refit, as in statsmodels.

        See also ``cov_type="bootstrap"``.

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
        replicates = bootstrap(self._problem, method, nrep, rng, groups=self._groups)
        if replicates.failed:
            warn(replicates.describe_failures(), ConvergenceWarning)
        if not len(replicates.thetas):
            raise ValueError("No bootstrap replicate converged. Use a simpler model.")
        draws = np.array([self._family.scaling.outward(theta) for theta in replicates.thetas])
        if store:
            self.bootstrap_results = draws
        with np.errstate(all="ignore"):
            return draws.mean(axis=0), draws.std(axis=0), draws
