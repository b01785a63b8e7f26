"""The fitted baselines: Λ, the observation time's Λ₂, and the mass at zero."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg.inference.linear_algebra import quadratic_forms
from csreg.inputs.columns import level_name, listing
from csreg.results.bands import (
    COLUMNS,
    PredictionResults,
)
from csreg.results.base import Unavailable, critical_value
from csreg.results.prediction import Predictions, warn_if_unknown


class Baselines(Predictions):
    def baseline_cumhaz(
        self,
        times: Any = None,
        alpha: float = 0.05,
        *,
        event: str | None = None,
        stratum: Any = None,
    ) -> pd.DataFrame:
        """The baseline Λ(t) at x = 0, with paper 1's bands: Λ ± z se, cut off at 0.

        Parameters
        ----------
        times : float or array_like, optional
            The default is 20 times across the baseline's range.
        alpha : float
            One minus the confidence level.
        event, stratum : optional
            Which baseline. The default is all of them.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, indexed by time. With several
            baselines the event or stratum is the first level of the index.
        """
        family, theta, z = self._family, self._fit.theta, critical_value(alpha)
        at, predictor, strata = family.positions, self._predictor(event), self._data.strata
        names = self._data.events if strata is None else strata
        curves = predictor.curves.events if strata is None else list(range(len(strata)))
        if stratum is not None:
            if isinstance(stratum, tuple) and stratum not in (strata or []):
                stratum = level_name(stratum)
            if stratum not in (strata or []):
                raise ValueError(
                    f"There is no stratum {stratum!r}. The strata are [{listing(strata or [])}]."
                )
            curves = [names.index(stratum)]
        times, inside, blank = self._times(times)
        basis, origin = family.baseline.values(inside[0]).T, -family.centre / family.spread
        frames = {}
        for curve in curves:
            eta = np.full(len(times), origin @ theta[at.effects[curve]] - family.offset_mean)
            gradients = np.zeros((len(times), at.size))
            with np.errstate(all="ignore"):
                values, by_base, by_eta = family.combine(
                    basis @ theta[at.coefs[curve]], eta, inside[0], False, None
                )
                gradients[:, at.coefs[curve]] = by_base[:, None] * basis
                gradients[:, at.effects[curve]] = np.outer(by_eta, origin)
                errors, unknown = predictor.errors(gradients)
                low = np.where(values < 0, values - z * errors, np.maximum(values - z * errors, 0))
                table = np.column_stack([values, errors, low, values + z * errors]) + blank[:, None]
            warn_if_unknown(unknown)
            frames[names[curve]] = pd.DataFrame(table, pd.Index(times, name="time"), COLUMNS)
        if len(frames) == 1:
            return frames.popitem()[1]
        return pd.concat(frames, names=["event" if strata is None else "stratum"])

    @property
    def obs_cumhaz(self) -> pd.Series:
        """The Breslow estimate of Λ₂ at x = 0, indexed by the times of its jumps."""
        family, point = self._family, self._fit.point
        if not family.informative:
            raise Unavailable(
                "Only OddsRateFrailty and AdditiveHazardsFrailty model the observation time."
            )
        level = family.centre @ self.params[family.positions.gamma]
        with np.errstate(over="ignore"):
            values = np.cumsum(np.exp(point[len(self.params) :] - level))
        return pd.Series(
            values, pd.Index(self.model._facts.death_times, name="time"), name="obs_cumhaz"
        )

    def prob_instantaneous(
        self, exog: Any = None, alpha: float = 0.05, *, offset: Any = None, strata: Any = None
    ) -> pd.DataFrame:
        """P(T = 0), for `InstantaneousFailure`.

        The interval is a Wald interval for log α + x'β. Where α is estimated at 0 its upper limit
        comes from the profile likelihood.

        Parameters
        ----------
        exog, offset, strata
            As for `predict`, but the default is x = 0, in each stratum.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        family, theta, z = self._family, self._fit.theta, critical_value(alpha)
        at = family.positions
        if not family.mass:
            raise NotImplementedError(
                "This model has no mass at time zero. Use InstantaneousFailure."
            )
        if exog is None:
            labels = pd.Index(["x = 0"] if self._data.strata is None else self._data.strata)
            origin = np.zeros((len(labels), len(at.beta)))
            rows, _ = self._data.covariates(origin, offset or 0.0, self._data.strata, False)
            if strata is not None:
                raise ValueError("Without exog there is a row for each stratum. Leave strata= out.")
        else:
            rows, labels = self._data.covariates(exog, offset, strata)
        values, errors, _ = self._predictor().with_errors(rows, np.zeros((1, 1)))
        frame = PredictionResults(values, errors, "cdf", labels).summary_frame(alpha)
        x = family.standardised(rows.exog).T
        for curve in np.intersect1d(np.flatnonzero(theta[at.masses] == 0), rows.strata):
            # Near α = 0 the deviance is z² α / limit + (δ / se)² for a shift δ in x'β. The upper
            # limit is the largest α e^δ that keeps it at z².
            limit = self._profile_limits(at.masses[curve], alpha, at_centre=True)[1]
            reach = z * z * quadratic_forms(x, self._covariance.matrix[np.ix_(at.beta, at.beta)])
            shift = np.sqrt(1 + reach) - 1
            eta = x @ theta[at.beta] + rows.offset - family.offset_mean
            with np.errstate(over="ignore"):
                hazard = 2 * limit / (shift + 2) * np.exp(eta + shift)
            upper = -np.expm1(family.log_survival(hazard, None, hazard).value)
            frame["ci_upper"] = np.where(rows.strata == curve, upper, frame["ci_upper"])
        return frame
