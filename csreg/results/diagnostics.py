"""Residuals, influence, posterior frailties and the test of proportionality."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from csreg._common import Array, warn
from csreg.inference.proportional import score_statistic, time_effect_scores
from csreg.likelihoods.breslow import InformativeFamily
from csreg.results.base import Unavailable
from csreg.results.prediction import Predictions


class Diagnostics(Predictions):
    def _interval_hazards(self) -> tuple[Array, Array]:
        """-log S at each row's left and right end, given what else the row is known to have done.

        That is survival to entry, or in the informative models the time and manner of observation.
        """
        sample, family = self._data.sample, self._family
        if isinstance(family, InformativeFamily):
            assert sample.time is not None
            alive = replace(
                sample, left=sample.time[:, None], right=np.full_like(sample.right, np.inf)
            )
            at_time = family.likelihood(alive).cumhaz_given_death(self._fit.point)[:, None]
            return np.where(sample.failed, 0, at_time), np.where(sample.failed, at_time, np.inf)
        left, right = np.empty(sample.left.shape), np.empty(sample.left.shape)
        for j, event in enumerate(self._data.events):
            ends = np.column_stack([sample.left[:, j], sample.right[:, j]])
            predictor = self._predictor(event)
            values = predictor.values(sample, np.where(np.isfinite(ends), ends, 0))
            if sample.entry is not None:
                values = np.maximum(values - predictor.values(sample, sample.entry[:, None]), 0)
            left[:, j], right[:, j] = np.where(np.isfinite(ends), values, ends.clip(0)).T
        return np.where(sample.known, left, np.nan), right

    def _by_row(self, values: Array, name: str) -> pd.Series | pd.DataFrame:
        if values.shape[1] > 1:
            return pd.DataFrame(values, self._data.labels, self._data.events)
        return pd.Series(values[:, 0], self._data.labels, name=name)

    @staticmethod
    def _martingale(left: Array, right: Array) -> Array:
        """1 - E(U | left < U ≤ right) for a unit exponential U."""
        return 1 / special.exprel(right - left) - left

    @property
    def resid_martingale(self) -> pd.Series | pd.DataFrame:
        """One minus the expected cumulative hazard at the failure, given the row's interval.

        Each residual is a Series by row, or a DataFrame with a column for each event.
        """
        return self._by_row(self._martingale(*self._interval_hazards()), "martingale")

    @property
    def resid_deviance(self) -> pd.Series | pd.DataFrame:
        """The signed root of twice the gain if the row's cumulative hazard were scaled freely."""
        left, right = self._interval_hazards()
        with np.errstate(all="ignore"):
            width = right - left

            def log_probability(scale: Array | float) -> Array:
                """Of the interval over its width, which for an exact time is the density."""
                return np.log(scale * special.exprel(-scale * width)) - scale * left

            best = np.where(width > 0, np.log1p(width / left) / width, 1 / left)
            one_sided = np.where(np.isinf(right), left, -np.log(-np.expm1(-right)))
            gain = np.where(
                (left == 0) | np.isinf(right),
                one_sided,
                log_probability(best) - log_probability(1.0),
            )
            values = np.sign(self._martingale(left, right)) * np.sqrt(2 * np.maximum(gain, 0))
        return self._by_row(values, "deviance")

    @property
    def resid_probability(self) -> pd.Series | pd.DataFrame:
        """Probability-scale residuals, F(left) + F(right) - 1. Late failures are positive."""
        left, right = self._interval_hazards()
        return self._by_row(1 - np.exp(-left) - np.exp(-right), "probability")

    @property
    def dfbeta(self) -> pd.DataFrame:
        """Each subject's one-step pull on the estimates but the baseline: with it, less without."""
        family, fit = self._family, self._fit
        with np.errstate(all="ignore"):
            scores = np.where(fit.held, 0, self.model._likelihood.scores(fit.point))
            change = (
                scores
                @ np.nan_to_num(fit.covariance)
                @ family.scaling.outward_jacobian(fit.theta).T
            )
        count = family.positions.coefs[0][0]
        change = np.where(np.isnan(fit.covariance.diagonal()), np.nan, change)
        return pd.DataFrame(change[:, :count], self._data.labels, self._names[:count])

    @property
    def frailties(self) -> pd.Series:
        """The posterior mean of the frailty b for each row."""
        family, sample = self._family, self._data.sample
        if not self.model._takes_frailty:
            raise Unavailable("This model has no frailty.")
        means = np.full(len(sample), 0.0 if family.additive else 1.0)
        if family.frailty:
            for block, inputs, jet in self.model._likelihood.jets(self._fit.point):
                means[block.rows] = family.posterior_frailty(block, inputs, jet)
        return pd.Series(means, self._data.labels, name="frailty")

    def test_proportional(self) -> pd.DataFrame:
        """Score tests of effects that change with time, for the three models without a frailty.

        The alternative is β + c g(t), with g = Λ / (1 + Λ) at the mean covariates. For ``r > 0``
        it is the proportionality of that model which is tested. After a fit with a sandwich or
        clustered covariance, the test is robust in the same way. With late entry, the scores'
        variance always comes from their outer products.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, and for all of them in the row "GLOBAL".
        """
        scores, covariance = time_effect_scores(
            self._problem, self._fit, self._covariance.is_robust, self._groups
        )
        if not len(scores):
            raise ValueError("The model has no covariates whose effects could change with time.")
        terms = [(term.name, term.columns) for term in self._data.design.terms]
        names, columns = zip(*terms, ("GLOBAL", list(range(len(scores)))))
        statistics = np.array([score_statistic(scores, covariance, c) for c in columns])
        df = list(map(len, columns))
        if np.isnan(statistics).any():
            warn("Some tests are NaN: the data hold too little information on a change with time.")
        return pd.DataFrame(
            {"statistic": statistics, "df": df, "pvalue": special.chdtrc(df, statistics)},
            list(names),
        )
