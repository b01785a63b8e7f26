"""Estimates and their covariance, on the user's scale."""

from __future__ import annotations

from functools import cached_property
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults

from csreg._common import Array
from csreg.inference.covariance import Covariance, covariance, spread
from csreg.inference.estimate import Estimate
from csreg.inference.smoothing import Choice
from csreg.inputs.columns import listing
from csreg.inputs.dataset import Dataset
from csreg.likelihoods.family import Family
from csreg.solvers.problem import Problem


def critical_value(alpha: float) -> float:
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for 95%, not {alpha!r}.")
    return float(-special.ndtri(alpha / 2))


class BaseResults(GenericLikelihoodModelResults):
    """The part of the results that statsmodels' own tools rely on."""

    scale = 1.0

    def __init__(
        self,
        model: Any,
        fit: Estimate,
        errors: Covariance,
        choice: Choice,
        groups: Array | None = None,
    ) -> None:
        # The inherited constructor would differentiate numerically, so it is not called.
        self.model, self._fit, self._covariance = model, fit, errors
        self._choice, self._groups = choice, groups
        self._intervals: dict[tuple[int, float, bool], tuple[float, float]] = {}
        self._ratios: dict[tuple[int, ...], float] = {}
        self._doubts: list[str] = []
        self._selected: str | None = None
        self._use_t = False
        self.params = self._family.scaling.outward(fit.theta)
        self.nobs, self.k_constant = model.nobs, 0
        self.df_model, self.df_resid = model.df_model, model.nobs - fit.n_params
        self.cov_type, self.converged = errors.kind, not fit.failure
        self.mle_settings = {"optimizer": fit.method}
        self.mle_retvals = {
            "converged": self.converged,
            "iterations": fit.iterations,
            "decrement": fit.decrement,
            "message": fit.failure or "the KKT conditions hold",
        }
        if errors.replicates:
            self.mle_retvals["bootstrap_failed"] = errors.replicates.failed

    @property
    def _family(self) -> Family:
        return self.model._family

    @property
    def _data(self) -> Dataset:
        return self.model._data

    @property
    def _names(self) -> list[str]:
        return self.model.data.param_names

    @property
    def _problem(self) -> Problem:
        likelihood = self.model._condensed if self._groups is None else self.model._likelihood
        return Problem(likelihood, self._fit.smoothing, smooth=self._fit.smooth)

    def _positions(self, cols: Any) -> list[int]:
        """Positions from names, positions or a mask."""
        if (
            isinstance(cols, pd.Series)
            and cols.dtype.kind == "b"
            and set(cols.index) <= set(self._names)
        ):
            cols = cols.index[cols.to_numpy(bool)]
        wanted = np.atleast_1d(np.asarray(cols, dtype=object)).tolist()
        if wanted and all(isinstance(c, bool | np.bool_) for c in wanted):
            if len(wanted) != len(self._names):
                raise ValueError(
                    f"A mask needs a value for each of the {len(self._names)} parameters, not "
                    f"{len(wanted)}. Give their names instead."
                )
            return np.flatnonzero(wanted).tolist()
        unknown = [c for c in wanted if isinstance(c, str) and c not in self._names]
        if unknown:
            raise ValueError(
                f"There is no parameter {listing(unknown)}. Use {listing(self._names, 12)}."
            )
        everything = range(len(self._names))
        return [self._names.index(c) if isinstance(c, str) else everything[c] for c in wanted]

    def _terms(self) -> dict[str, tuple[Any, Array]]:
        """Each term of each linear predictor, by its name in the output, with its positions."""
        return {
            prefix + term.name: (term, positions[term.columns])
            for prefix, positions in self.model._predictors.items()
            for term in self._data.design.terms
        }

    @property
    def endog(self) -> Array | None:
        """The response of the rows used."""
        return self.model.endog

    @property
    def exog(self) -> Array | None:
        """The design matrix of the rows used, without a constant."""
        return self.model.exog

    @property
    def use_t(self) -> bool:
        """False: inference uses the normal and χ² distributions."""
        return False

    @property
    def llf(self) -> float:
        """The log-likelihood, without any penalty."""
        return self._fit.llf

    @property
    def df_modelwc(self) -> float:
        """The number of parameters, or their effective number under a penalty."""
        return self._fit.n_params

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_modelwc``."""
        return self._fit.criterion("aic", self.nobs)

    @property
    def bic(self) -> float:
        """The Bayesian criterion, ``-2 llf + log(nobs) df_modelwc``."""
        return self._fit.criterion("bic", self.nobs)

    @property
    def at_bound(self) -> Array:
        """For each parameter, whether it is at 0, infinite or unidentified, and so is held."""
        return self._fit.held.copy()

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ between the times that share a gamma frailty, θ / (θ + 2), for ``r=0``."""
        if self._family.frailty != "gamma" or self._family.r:
            raise Unavailable("kendall_tau is θ / (θ + 2) only for a gamma frailty with r=0.")
        variance = self._family.variance(self._fit.theta)
        return variance / (variance + 2)

    @property
    def smoothing(self) -> float | pd.Series:
        """The weight κ of the penalty. With several events it is a Series."""
        if len(self._data.events) == 1:
            return float(self._fit.smoothing[0])
        return pd.Series(self._fit.smoothing, self._data.events, name="smoothing")

    @property
    def cv_scores(self) -> pd.DataFrame | None:
        """The cross-validation loss by κ and event, or None if κ was not chosen that way."""
        if self._choice.scores is None:
            return None
        grid = pd.Index(self.model._smoothing.grid, name="smoothing")
        return pd.DataFrame(self._choice.scores, grid, self._data.events, copy=True)

    def _outward(self, inner: Array) -> Array:
        held, scaling = self._fit.held, self._family.scaling
        matrix = scaling.outward_covariance(self._fit.theta, np.nan_to_num(inner))
        lost = np.isnan(inner.diagonal())
        lost = lost | (scaling.growth + scaling.shift)[:, lost].any(axis=1)
        return np.where(held | held[:, None], 0.0, np.where(lost | lost[:, None], np.nan, matrix))

    @cached_property
    def _draws(self) -> Array:
        assert self._covariance.replicates is not None
        thetas = self._covariance.replicates.thetas
        return np.reshape([self._family.scaling.outward(theta) for theta in thetas], thetas.shape)

    @cached_property
    def cov_params_default(self) -> Array:
        """The covariance that `cov_type` asks for."""
        if self._covariance.replicates:
            return spread(self._draws, self._fit.held)
        return self._outward(self._covariance.matrix)

    @property
    def normalized_cov_params(self) -> Array:
        """The inverse of the observed information, whatever the `cov_type`."""
        return self._outward(self._fit.covariance)

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: Any = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Array:
        """The covariance of the estimates, with zero rows for those at a bound.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return ``r_matrix @ cov @ other.T``. `other` defaults to `r_matrix`.
        column : name, position or a list of them, optional
            Return these rows and columns only.
        scale : float, optional
            Multiply the covariance by this.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.
        """
        matrix = np.array(self.cov_params_default if cov_p is None else cov_p, dtype=float)
        matrix *= 1.0 if scale is None else scale
        if column is not None:
            at = self._positions(column)
            return matrix[np.ix_(at, at)] if np.ndim(column) else matrix[at[0], at[0]]
        if r_matrix is None:
            return matrix
        left = np.asarray(r_matrix, dtype=float)
        right = left if other is None else np.asarray(other, dtype=float)
        used = np.flatnonzero(np.vstack([left, right]).any(axis=0))  # the others may be NaN
        return left[..., used] @ matrix[np.ix_(used, used)] @ right[..., used].T

    @property
    def bse(self) -> Array:
        """Standard errors, which are 0 for parameters at a bound."""
        return np.sqrt(np.maximum(self.cov_params_default.diagonal(), 0))

    @property
    def tvalues(self) -> Array:
        """Wald z statistics, which are NaN at a bound. Test a variance with `test_frailty`."""
        with np.errstate(all="ignore"):
            return np.where(self.bse > 0, self.params / self.bse, np.nan)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values of `tvalues`."""
        return 2 * special.ndtr(-np.abs(self.tvalues))

    # ---- The rest of what statsmodels' results offer

    @property
    def score_obsv(self) -> Array:
        """The model's `score_obs` at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The model's `hessian` at the estimates."""
        return self.model.hessian(self.params)

    def _other_covariance(self, kind: str) -> Array:
        return self._outward(covariance(self._problem, self._fit, kind).matrix)

    @property
    def covjac(self) -> Array:
        """The covariance of ``cov_type="opg"``."""
        return self._other_covariance("opg")

    @property
    def covjhj(self) -> Array:
        """The covariance of ``cov_type="HC0"``."""
        return self._other_covariance("HC0")

    @property
    def bsejac(self) -> Array:
        """The standard errors of `covjac`."""
        return np.sqrt(self.covjac.diagonal())

    @property
    def bsejhj(self) -> Array:
        """The standard errors of `covjhj`."""
        return np.sqrt(self.covjhj.diagonal())

    def get_nlfun(self, fun: Any = None) -> NoReturn:
        """Not available."""
        raise NotImplementedError(
            "statsmodels does not implement get_nlfun either. Use get_prediction."
        )

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available."""
        raise NotImplementedError("Results cannot be given other parameters. Call model.fit again.")


class Unavailable(NotImplementedError, AttributeError):
    """An attribute that this kind of fit does not have, so that `hasattr` is False for it."""
