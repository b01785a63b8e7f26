"""The results class. Its methods document the interface, and call plain functions on a `Fitted`."""

from __future__ import annotations

import pickle
from collections.abc import Hashable, Sequence
from os import PathLike
from typing import IO, TYPE_CHECKING, Any, Literal, NoReturn, Self, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from csreg._common import Array
from csreg._types import (
    BandMethod,
    Curve,
    MeanTime,
    NewRows,
    PerRow,
    Probability,
    Seed,
    Solver,
    State,
)
from csreg.results import saving
from csreg.results.contrasts.contrast import contrast
from csreg.results.contrasts.contrast_results import Contrast
from csreg.results.diagnostics import cumulative, proportional, residuals
from csreg.results.fitted import Fitted
from csreg.results.intervals_and_tests import (
    effects,
    intervals,
    likelihood_ratio_tests,
    time_ratios,
    wald,
)
from csreg.results.intervals_and_tests.likelihood_ratio_tests import FrailtyTest
from csreg.results.intervals_and_tests.wald import PairwiseResults
from csreg.results.plots import curves as curve_plots
from csreg.results.plots import dose_response
from csreg.results.plots import estimates as estimate_plots
from csreg.results.plots import goodness_of_fit as fit_plots
from csreg.results.plots import residuals as residual_plots
from csreg.results.prediction import (
    baseline,
    benchmark_dose,
    cured_share,
    curves,
    request,
    simulation,
    standardized,
)
from csreg.results.prediction.prediction_results import PredictionResults
from csreg.results.reports import summary as summaries
from csreg.results.reports.tables import Report
from csreg.results.saving import files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Parameters by their names, by their positions or by a mask.
Parameters: TypeAlias = str | ArrayLike
# Linear hypotheses R params = q: text such as "dose = 0", the matrix R, or the pair (R, q).
Hypotheses: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]
Prediction: TypeAlias = Curve | State | MeanTime | Literal["linear"]
EffectMethod: TypeAlias = Literal["wald", "profile"]
Risk: TypeAlias = Literal["extra", "added"]
Residual: TypeAlias = Literal["martingale", "deviance", "probability"]
File: TypeAlias = str | PathLike[str] | IO[bytes]


class Results(GenericLikelihoodModelResults, ResultsWrapper):
    """The fit of any csreg model.

    Its methods and properties, by purpose:

    - The table of results: `summary`, `summary_frame`, `time_ratios`.
    - Estimates: `at_bound`, `kendall_tau`, `smoothing`, `cv_scores`.
    - Likelihood and information criteria: `llf`, `df_modelwc`, `aic`, `bic`.
    - Standard errors and intervals: `bse`, `conf_int`, `cov_params`, `bootstrap`.
    - Wald tests: `tvalues`, `pvalues`, `t_test`, `wald_test`, `f_test`, `wald_test_terms`,
      `t_test_pairwise`.
    - Likelihood ratio tests: `lr_test_terms`, `compare_lr_test`, `test_frailty`.
    - Predictions: `predict`, `get_prediction`, `predict_quantile`, `predict_standardized`,
      `baseline_cumhaz`, `obs_cumhaz`, `prob_instantaneous`, `prob_cured`, `simulate`.
    - Residuals and checks of the model: `resid_martingale`, `resid_deviance`, `resid_probability`,
      `dfbeta`, `frailties`, `test_proportional`, `test_fit`.
    - Plots: `plot_survival`, `plot_hazard`, `plot_baseline`, `plot_effects`, `plot_fit`,
      `plot_residuals`, `plot_test_fit`, `plot_profile`, `plot_cv`.
    - Saving: `save`, `load`, `remove_data`.

    Attributes
    ----------
    params : Series
        The effects β, then γ as ``obs_<name>``, `frailty_var`, `cumhaz_at_zero` and
        ``baseline_<j>``, with any `baseline_shape`. An event's or a stratum's name leads. The
        baseline refers to x = 0.
    converged : bool
        Whether the KKT conditions hold at finite effects.
    mle_retvals : dict
        `converged`, `iterations`, the Newton `decrement`, a `message`, and `bootstrap_failed`.
    nobs : float
        The number of subjects.
    cov_type : str
        The kind of covariance.
    cov_kwds : dict
        Its `description`, `use_t`, and for clusters their number `n_groups`.
    model : model
        The model that was fitted.
    """

    scale = 1.0

    # Libraries such as stargazer know labelled results by their being a ResultsWrapper. A fit
    # labels its own attributes, so it wraps nothing and needs no forwarding.
    __getattribute__ = object.__getattribute__
    __dir__ = object.__dir__

    def __init__(self, model: saving.Model, fitted: Fitted) -> None:
        # The inherited constructor would differentiate numerically, so it is not called.
        self.model: Any = model
        self._fitted = fitted
        self._use_t = False
        self.params = self._series(fitted.params)
        self.nobs = fitted.nobs
        self.k_constant = 0
        self.df_model = len(fitted.family.table.regression)
        self.df_resid = fitted.df_resid
        self.converged = fitted.converged
        fit = fitted.estimate
        errors = fitted.errors
        self.cov_type = errors.kind
        self.cov_kwds: dict[str, Any] = {"description": fitted.describe_errors(), "use_t": False}
        if errors.clusters:
            self.cov_kwds["n_groups"] = errors.clusters
        self.mle_settings = {"optimizer": fit.method}
        self.mle_retvals: dict[str, Any] = {
            "converged": self.converged,
            "status": fit.status,
            "iterations": fit.iterations,
            "decrement": fit.decrement,
            "message": fit.failure or "the KKT conditions hold",
        }
        if errors.replicates:
            self.mle_retvals["bootstrap_failed"] = errors.replicates.failed

    # ---- The table of results

    def summary(
        self,
        alpha: float = summaries.DEFAULT_ALPHA,
        baseline: bool = False,
        method: EffectMethod | None = None,
        *,
        yname: str | None = None,
        xname: list[str] | None = None,
        title: str | None = None,
    ) -> Report:
        """Summarise the fit.

        Beside the effects it shows a parametric baseline's rate or scale, and for a mass at zero
        the sample's mean P(T = 0). Its notes name what to act on, such as a common effect that the
        events do not share, or counts that vary more than a binomial's.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        baseline : bool
            Also list the baseline coefficients.
        method : {"wald", "profile"}, optional
            The limits and tests of the effects, as for `summary_frame`, and of any time ratios.
        yname, title : str, optional
            The name of the response, and the title.
        xname : list of str, optional
            Names for all the parameters, or for the effects alone.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call `as_html`, `as_latex` or `as_csv`.
        """
        return summaries.summary(
            self._fitted, alpha, baseline, method, yname=yname, xname=xname, title=title
        )

    def summary_frame(
        self, alpha: float = 0.05, method: EffectMethod | None = None, *, labels: bool = False
    ) -> pd.DataFrame:
        """The table of effects.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile"}, optional
            "profile" gives profile limits and likelihood ratio p-values, beside Wald's `se` and
            `z`. It is the default after a model-based fit of the additive model, and where an
            effect is infinite. After a sandwich or a survey design, each likelihood ratio is
            divided by the effect's design effect, so that its p-value agrees with its interval.
        labels : bool
            Index the rows by `term` and `level` in plain words, and by `outcome` if there are
            several. That adds a row for each reference level, and the counts `subjects` and
            `events`.

        Returns
        -------
        DataFrame
            Columns `coef`, `se`, `z`, `pvalue`, `ci_lower` and `ci_upper`, then their exponentials
            `ratio`, `ratio_lower` and `ratio_upper`, which are NaN for rate differences. Its
            ``attrs["method"]`` is the method used: a fit without its data may fall back on Wald's.
            An infinite effect has a `coef` of ±inf, a `ratio` of inf or 0, and one finite limit.
        """
        return effects.summary_frame(self._fitted, alpha, method, labels)

    def time_ratios(
        self, alpha: float = 0.05, *, method: Literal["wald", "profile"] | None = None
    ) -> pd.DataFrame:
        """Read a Weibull, an exponential or a named law as an accelerated failure time model.

        In `IllnessDeath` the ratios are of the time to onset, in the absence of death.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile"}, optional
            The limits. The default is Wald's, as in R, but the profile's beside a `Validation`.

        Returns
        -------
        DataFrame
            For each effect: `coef`, which is -β / k as in R's `survreg`, its `se`, the
            `time_ratio` exp(coef), and that ratio's `ci_lower` and `ci_upper`.
        """
        return time_ratios.time_ratios(self._fitted, alpha, method)

    # ---- Estimates

    @property
    def at_bound(self) -> pd.Series:
        """For each parameter, whether it is at 0, infinite or unidentified, and so is held."""
        return self._series(self._fitted.estimate.held)

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ between the times that share a frailty, for ``r=0``.

        For a gamma frailty it is θ / (θ + 2).
        """
        return self._fitted.kendall_tau

    @property
    def smoothing(self) -> float | pd.Series:
        """The weight κ of the penalty. With several events it is a Series."""
        return self._fitted.smoothing

    @property
    def cv_scores(self) -> pd.DataFrame | None:
        """The cross-validation loss by κ and event, or None if κ was not chosen that way."""
        return self._fitted.cv_scores

    # ---- Likelihood and information criteria

    @property
    def llf(self) -> float:
        """The log-likelihood without any penalty, or NaN with `weights`."""
        return self._fitted.llf

    @property
    def df_modelwc(self) -> float:
        """The number of parameters, or their effective number under a penalty."""
        return self._fitted.estimate.n_params

    @property
    def aic(self) -> float:
        """Akaike's criterion, ``-2 llf + 2 df_modelwc``."""
        return self._fitted.criterion("aic")

    @property
    def bic(self) -> float:
        """The Bayesian criterion, ``-2 llf + log(nobs) df_modelwc``."""
        return self._fitted.criterion("bic")

    # ---- Standard errors and intervals

    @property
    def bse(self) -> pd.Series:
        """Standard errors, which are 0 for parameters at a bound."""
        return self._series(self._fitted.bse)

    def conf_int(
        self, alpha: float = 0.05, cols: Parameters | None = None, method: BandMethod = "wald"
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : name, position or a list of them, optional
            The default is every parameter, or for a profile all but the baseline coefficients.
        method : {"wald", "profile", "percentile"}
            A profile limit may be 0 or infinite. After a sandwich or a survey design, its χ²₁
            cut-off is multiplied by the design effect: the parameter's robust variance over its
            model-based one, and at least 1. Percentiles need ``cov_type="bootstrap"``.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1.
        """
        at = intervals.interval_positions(self._fitted, cols, method)
        limits = intervals.conf_int(self._fitted, alpha, at, method)
        return pd.DataFrame(limits, [self._fitted.names[j] for j in at])

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: Parameters | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array | float:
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

        Returns
        -------
        DataFrame, ndarray or float
            Labelled, unless `r_matrix` or a single `column` is given.
        """
        return self._fitted.labelled_cov_params(r_matrix, column, scale, cov_p, other)

    def bootstrap(
        self,
        nrep: int = 100,
        method: Solver | None = None,
        disp: bool = False,
        store: bool = True,
        rng: Seed = None,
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
        found = intervals.bootstrap(self._fitted, nrep, method, rng)
        if store:
            self.bootstrap_results = found[2]
        return found

    # ---- Wald tests

    @property
    def tvalues(self) -> pd.Series:
        """Wald z statistics, which are NaN at a bound. Test a variance with `test_frailty`."""
        return self._series(self._fitted.tvalues)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values of `tvalues`."""
        return self._series(self._fitted.pvalues)

    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each linear hypothesis on its own, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            Such as ``"dose = 0"``, a matrix R, or ``(R, q)``.
        cov_p : array_like, optional
            Use this covariance in place of the fit's.
        use_t : bool, optional
            Use Student's t on `df_resid` in place of the normal distribution.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return wald.t_test(self._fitted, r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels.

        Parameters
        ----------
        r_matrix, cov_p
            As for `t_test`.
        invcov : array_like, optional
            The inverse covariance of the contrasts, if it is known.
        use_f : bool, optional
            Use the F distribution in place of χ².
        df_constraints : int, optional
            The degrees of freedom. The default is the rank of the hypotheses.
        scalar : bool, default True
            Return the statistic as a number, not as a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return wald.wald_test(self._fitted, r_matrix, cov_p, invcov, use_f, df_constraints, scalar)

    def f_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None
    ) -> ContrastResults:
        """`wald_test` with the F distribution on `df_resid`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return wald.f_test(self._fitted, r_matrix, cov_p, invcov)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypotheses]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """Test that all the columns of each term are 0. The result has a `table`.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one column.
        extra_constraints : list of (name, r_matrix), optional
            Further hypotheses.
        combine_terms : list of str, optional
            For each string, also test together all the terms whose names contain it.
        scalar : bool
            Accepted for statsmodels' sake. The table always holds numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        return wald.wald_test_terms(
            self._fitted, skip_single, extra_constraints, combine_terms, scalar
        )

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> PairwiseResults:
        """Compare every two levels of a factor.

        Parameters
        ----------
        term_name : str
            A categorical main effect, named as in `wald_test_terms`.
        method : str or list of str
            The corrections for multiple tests, as in statsmodels' `multipletests`.
        alpha : float
            The level of the tests and intervals.
        factor_labels : list of str, optional
            Names for the levels.

        Returns
        -------
        PairwiseResults
            With a `result_frame`, the `contrasts` and their `contrast_labels`.
        """
        return wald.t_test_pairwise(self._fitted, term_name, method, alpha, factor_labels)

    # ---- Likelihood ratio tests

    def lr_test_terms(self) -> pd.DataFrame:
        """Test each term by the likelihood ratio: its effects are 0, and all the rest are free.

        So a dose can be tested on the tumour while it stays in the model for death.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue` for each term, labelled as in `wald_test_terms`.
        """
        return likelihood_ratio_tests.lr_test_terms(self._fitted)

    def compare_lr_test(self, restricted: Results) -> tuple[float, float, float]:
        """Test a smaller model of the same rows against this one by the likelihood ratio.

        Under a penalty both are taken at this fit's κ. For a frailty use `test_frailty`, since χ²
        is conservative on a boundary. In the informative models the formula also sets the model
        for death, unless both fits have the same `death_formula`.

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
        return likelihood_ratio_tests.compare_lr_test(self._fitted, restricted)

    def test_frailty(self) -> FrailtyTest:
        """Test for a frailty variance of 0 by the likelihood ratio.

        Returns
        -------
        FrailtyTest
            Its `pvalue` is from the mixture ½χ²₀ + ½χ²₁, since 0 is on the boundary.
        """
        return likelihood_ratio_tests.test_frailty(self._fitted)

    # ---- Predictions

    def predict(
        self,
        exog: NewRows | None = None,
        times: ArrayLike | None = None,
        which: Prediction = "survival",
        *,
        event: str | list[str] | None = None,
        frailty: ArrayLike | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        transform: bool = True,
        given: ArrayLike | None = None,
    ) -> pd.DataFrame:
        """Predict curves.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            New data, which go through the formula as the training data did. The default is the
            training rows. A row with a missing value keeps its place and gets NaN.
        times : float or array_like, optional
            The default is 20 times across the baseline's range. Past a spline's bounds the
            predictions are NaN, with a warning. With a parametric baseline, ``np.inf`` gives the
            limit of any curve but the hazard and the prevalence.
        which : {"survival", "cdf", "cumhaz", "hazard", "linear", "rmst"} or a state
            "cumhaz" is -log S, and "hazard" its derivative. "linear" is x'β plus the offset, in
            one column unless `times` is given. "rmst" is the restricted mean, the integral of S
            from 0, or from `given`, to each time. At ``np.inf`` it is the mean.
            In `IllnessDeath` these are of the onset, in the absence of death. Only that model has
            the states: "incidence", the chance of falling ill when death competes; "prevalence",
            the share ill among the living; "alive"; and "healthy", which is alive and never ill.
            "time_alive", "time_healthy" and "time_ill" are the expected times so spent.
        event : str or list of str, optional
            One event, or several for the time to the first of them. The default is all of them.
            In `IllnessDeath`, "death" and "ill_death" give that transition's hazard or cumhaz.
        frailty : float or array_like, optional
            Predict at this value of b. The default is to average over it.
        offset, strata : optional
            A column name, one value or an array. The default is the column that the model used.
        transform : bool
            If False, `exog` holds the columns of the design matrix.
        given : float or array_like, optional
            Condition on survival to this time, or to one for each row. Until then S is 1. In
            `IllnessDeath` the condition is being alive and healthy then.

        Returns
        -------
        DataFrame
            A row for each row of `exog` and a column for each time.
        """
        subjects = curves.Subjects(exog, event, frailty, offset, strata, transform, given)
        return curves.predict(self._fitted, subjects, times, which)

    def get_prediction(
        self,
        exog: NewRows | None = None,
        times: ArrayLike | None = None,
        which: Prediction = "survival",
        *,
        event: str | list[str] | None = None,
        frailty: ArrayLike | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        transform: bool = True,
        given: ArrayLike | None = None,
        method: BandMethod | None = None,
    ) -> PredictionResults:
        """Predict curves with pointwise bands.

        Parameters
        ----------
        exog, times, which, event, frailty, offset, strata, transform, given
            As for `predict`.
        method : {"profile", "percentile", "wald"}, optional
            "profile" gives the least and greatest prediction over the parameters whose likelihood
            is within χ²₁ / 2 of the maximum. After a sandwich or a survey design, that cut-off is
            multiplied by the design effect: the prediction's robust variance over its model-based
            one, and at least 1. It is the default, but for "percentile" after a bootstrap, and
            "wald" without the data, where no maximum was reached, for "linear", and, with a
            warning, for more than about 1,000 distinct predictions, or fewer in `IllnessDeath`.

        Returns
        -------
        PredictionResults
            Its ``summary_frame(alpha)`` has a row for each row of `exog` and time.
        """
        subjects = curves.Subjects(exog, event, frailty, offset, strata, transform, given)
        return curves.get_prediction(self._fitted, subjects, times, which, method)

    def predict_quantile(
        self,
        exog: NewRows | None = None,
        q: ArrayLike = 0.5,
        alpha: float = 0.05,
        *,
        event: str | list[str] | None = None,
        frailty: ArrayLike | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        transform: bool = True,
        given: ArrayLike | None = None,
        method: BandMethod | None = None,
        covariates: bool = False,
    ) -> pd.DataFrame:
        """Predict the first time by which a share `q` has failed.

        In `IllnessDeath` it is the time of onset, in the absence of death.

        Parameters
        ----------
        exog, event, frailty, offset, strata, transform, given
            As for `predict`.
        method : str, optional
            As for `get_prediction`.
        covariates : bool
            Show each row's covariates, in the first columns.
        q : float or array_like
            Probabilities between 0 and 1.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, with a row for each row of `exog`
            (and each `q`, if there are several). They are NaN where the curve does not get to `q`.
            The limits are where the bands of `get_prediction` do, or inf if one never does.
        """
        subjects = curves.Subjects(exog, event, frailty, offset, strata, transform, given)
        return curves.predict_quantile(self._fitted, subjects, q, alpha, method, covariates)

    def predict_standardized(
        self,
        data: NewRows | None = None,
        times: ArrayLike | None = None,
        which: Probability | MeanTime | State = "survival",
        alpha: float = 0.05,
        *,
        reference: NewRows | None = None,
        weights: PerRow | None = None,
        event: str | list[str] | None = None,
        frailty: float | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        given: float | None = None,
        method: BandMethod | None = None,
    ) -> pd.DataFrame:
        """Average the predicted curve over a population, whose covariates are taken as fixed.

        Parameters
        ----------
        data : DataFrame, optional
            The population, such as ``data.assign(dose=1)``. The default is the training rows.
            With the model's `subject`, each subject counts once, by its first row.
        times, event, frailty, offset, strata, given
            As for `predict`.
        method : str, optional
            As for `get_prediction`.
        which : {"survival", "cdf", "rmst"} or a state
            What to average, as in `predict`. The states are for `IllnessDeath`. A population's
            prevalence is the share ill among its living, so a row counts by its chance to be alive.
        alpha : float
            One minus the confidence level.
        reference : DataFrame, optional
            A second population, such as ``data.assign(dose=0)``. The result is then the curve of
            `data` minus the curve of `reference`.
        weights : str or array_like, optional
            The default is the model's column of `freq_weights`, `weights` or `trials`, if the
            population has it, or its array, if the population has the rows of the fit's frame.

        Returns
        -------
        DataFrame
            A row for each time, with the columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        return standardized.predict_standardized(
            self._fitted,
            data,
            times,
            which,
            alpha,
            reference=reference,
            weights=weights,
            event=event,
            frailty=frailty,
            offset=offset,
            strata=strata,
            method=method,
            given=given,
        )

    def contrast(
        self,
        variable: str,
        values: ArrayLike | None = None,
        reference: Hashable | None = None,
        *,
        by: str | None = None,
        which: Curve | State | MeanTime | Literal["effect"] = "effect",
        times: ArrayLike | None = None,
        ratio: bool = False,
        data: NewRows | None = None,
        event: str | list[str] | None = None,
        given: float | None = None,
        alpha: float = 0.05,
        method: BandMethod | None = None,
    ) -> Contrast:
        """What if everyone had this value of a variable, against that one?

        Parameters
        ----------
        variable : str
            The column that is set in every row, before the rows go through all the formulas.
        values, reference : optional
            The defaults are a factor's other levels against its first, and likewise for a number
            with up to five values. Any other has 50 points from its 1st to its 99th percentile,
            against its median.
        by : str, optional
            A column of subgroups, each of which is averaged over its own rows.
        which : str
            "effect" is the model's own measure, as in its table, for each period if it has them.
            Any other is one of `predict`'s, and compares the two populations' mean curves.
        times, event, given
            As for `predict`. The "effect" is always that on an event, and not on death.
        ratio : bool
            Give the ratio of the two curves, and not their difference.
        data : DataFrame, optional
            The population. The default is the fitted rows, which a loaded fit lacks.
        alpha : float
            One minus the confidence level.
        method : str, optional
            As for `summary_frame` with "effect", and otherwise as for `get_prediction`.

        Returns
        -------
        Contrast
            It prints as a table, and has `summary_frame`, `plot` and `pvalue_equal`.
        """
        return contrast(
            self._fitted,
            variable,
            values,
            reference,
            by=by,
            which=which,
            times=times,
            ratio=ratio,
            data=data,
            event=event,
            given=given,
            alpha=alpha,
            method=method,
        )

    def benchmark_dose(
        self,
        time: float,
        risk: ArrayLike = 0.1,
        *,
        kind: Risk = "extra",
        event: str | list[str] | None = None,
        data: NewRows | None = None,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """The dose that adds a given risk by one time, after a fit with `dose`.

        Parameters
        ----------
        time : float
            The time by which the risk counts, such as the end of the study.
        risk : float or array_like
            The benchmark response.
        kind : {"extra", "added"}
            With S the population's survival, the extra risk is ``1 - S(dose) / S(0)``, and the
            added risk ``S(0) - S(dose)``.
        event : str or list of str, optional
            The default is the risk of any of the events, which allows for their dependence.
        data : DataFrame, optional
            The population, as for `predict_standardized`. It needs no dose.
        alpha : float
            The level of each limit, which is one-sided.

        Returns
        -------
        DataFrame
            A row for each risk, with the estimate `bmd` and the profile likelihood limits `bmdl`
            and `bmdu`. Any of them may be infinite.
        """
        curve = benchmark_dose.extra_risk(self._fitted, time, kind, event, data)
        return benchmark_dose.benchmark_doses(self._fitted, curve, risk, alpha)

    def baseline_cumhaz(
        self,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        *,
        event: str | None = None,
        stratum: Hashable | None = None,
        method: BandMethod | None = None,
    ) -> pd.DataFrame:
        """The baseline Λ(t) at x = 0, with pointwise bands.

        Parameters
        ----------
        times : float or array_like, optional
            The default is 20 times across the baseline's range.
        alpha : float
            One minus the confidence level.
        event, stratum : optional
            Which baseline. The default is all of them. The events of `IllnessDeath` are here
            "onset", "death" (when healthy) and "ill_death".
        method : str, optional
            As for `get_prediction`. Here "wald" is Λ ± z se, cut off at 0.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`, indexed by time. With several
            baselines the event or stratum is the first level of the index.
        """
        return baseline.baseline_cumhaz(self._fitted, times, alpha, event, stratum, method)

    @property
    def obs_cumhaz(self) -> pd.Series:
        """The Breslow estimate of Λ₂ at x = 0, indexed by the times of its jumps."""
        return baseline.obs_cumhaz(self._fitted)

    def prob_instantaneous(
        self,
        exog: NewRows | None = None,
        alpha: float = 0.05,
        *,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        method: BandMethod | None = None,
    ) -> pd.DataFrame:
        """P(T = 0), for `InstantaneousFailure`.

        Parameters
        ----------
        exog, offset, strata
            As for `predict`, but the default is x = 0, in each stratum.
        method : str, optional
            As for `get_prediction`.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        return baseline.prob_instantaneous(self._fitted, exog, alpha, offset, strata, method)

    def prob_cured(
        self, exog: NewRows | None = None, alpha: float = 0.05, *, method: BandMethod | None = None
    ) -> pd.DataFrame:
        """The probability of never failing, for a model with a `cure_formula`.

        Parameters
        ----------
        exog : DataFrame or array_like, optional
            Rows with the covariates of the cure. The default is one row with all of them at 0.
        alpha : float
            One minus the confidence level.
        method : str, optional
            As for `get_prediction`. A share that is estimated at 0 has the profile's upper limit.

        Returns
        -------
        DataFrame
            Columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        return cured_share.prob_cured(self._fitted, exog, alpha, method)

    def simulate(
        self, seed: Seed = None, visits: ArrayLike | None = None, censor_at: ArrayLike | None = None
    ) -> pd.DataFrame:
        """Draw a new response for each subject of the fit.

        Parameters
        ----------
        seed : int or Generator, optional
            The source of randomness.
        visits : array_like, optional
            For interval responses: the times at which everyone is seen, or a row of times for each
            row of the fit, with NaN for no visit. Current status data keep their observed times,
            except that a failure at time zero has time 0. A row that was such a failure has no
            visit of its own, and takes that of a random other subject of its stratum. In a cohort
            of `IllnessDeath`, an illness is seen only at visits that a subject lives to attend.
        censor_at : float or array_like, optional
            For the informative models: when those still alive are sacrificed. Deaths are drawn
            from `obs_cumhaz`. The default is the largest time. In `IllnessDeath` it is the
            sacrifice or the last news, and a later visit extends the default.

        Returns
        -------
        DataFrame
            The response's columns, under the labels of the rows used. A row with `freq_weights`
            is repeated that many times, and one with `trials` gets a count. The informative models
            always end with `died`. Repeated groups get new numbers, in a last column.
        """
        return simulation.simulate(self._fitted, seed, visits, censor_at)

    # ---- Residuals and checks of the model

    @property
    def resid_martingale(self) -> pd.Series | pd.DataFrame:
        """One minus the expected cumulative hazard at the failure, given the row's interval.

        Each residual is a Series by row, or a DataFrame with a column for each event.
        """
        return residuals.residuals(self._fitted, "martingale")

    @property
    def resid_deviance(self) -> pd.Series | pd.DataFrame:
        """The signed root of twice the gain if the row's cumulative hazard were scaled freely."""
        return residuals.residuals(self._fitted, "deviance")

    @property
    def resid_probability(self) -> pd.Series | pd.DataFrame:
        """Probability-scale residuals, F(left) + F(right) - 1. Late failures are positive."""
        return residuals.residuals(self._fitted, "probability")

    @property
    def dfbeta(self) -> pd.DataFrame:
        """Each subject's or group's one-step influence on the estimates, except the baseline's."""
        return residuals.dfbeta(self._fitted)

    @property
    def frailties(self) -> pd.Series:
        """The posterior mean of the frailty b for each row, or for each group."""
        return residuals.frailties(self._fitted)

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
        return proportional.test_proportional(self._fitted)

    def test_fit(
        self, nrep: int = 500, seed: Seed = None, n_jobs: int | None = None
    ) -> pd.DataFrame:
        """Test the model by cumulative sums of its residuals (Lin, Wei and Ying, 1993).

        With statuses a residual is the status less its probability, given how the subject was seen.
        With intervals it is the martingale residual. The null draws allow for the estimated
        parameters, and for groups and clusters. Sampling weights are refused.

        Parameters
        ----------
        nrep : int
            The number of null draws.
        seed : int or Generator, optional
            The source of randomness.
        n_jobs : int, optional
            The number of joblib workers.

        Returns
        -------
        DataFrame
            The largest absolute sum as `statistic`, and its `pvalue`, in the order of "time", the
            "linear predictor", and each numeric covariate with more than two values. Where there
            are both deaths and sacrifices, "died" is the one sum over those who died. "GLOBAL" has
            the smallest of those p-values, referred to its own distribution.
        """
        return cumulative.test_fit(self._fitted, nrep, seed, n_jobs)

    # ---- Plots

    def plot_survival(
        self,
        exog: NewRows | None = None,
        times: ArrayLike | None = None,
        which: Probability | State = "survival",
        *,
        by: PerRow | None = None,
        adjust: bool = True,
        event: str | list[str] | None = None,
        alpha: float = 0.05,
        bands: bool | None = None,
        ax: Axes | None = None,
        given: float | None = None,
        method: BandMethod | None = None,
    ) -> Figure:
        """Draw survival or cumulative incidence with pointwise bands.

        Parameters
        ----------
        exog : DataFrame, optional
            Draw a curve for each of these rows.
        times : array_like, optional
            The default spans the baseline's range.
        which : {"survival", "cdf"} or a state
            "cdf" is the cumulative incidence, whose axis ends a little above its bands. The states
            and the times in them are for `IllnessDeath`, as in `predict`.
        by : str or array_like, optional
            Without `exog`, draw a mean curve for each group. The default is the strata, or else
            the first term that has a few levels.
        adjust : bool
            Average over the whole sample with `by` set to each group's value, as
            `predict_standardized` does. If False, each group is averaged over its own rows. So are
            strata, bins of a number, groups that are no variable of the formula, and those of a
            fit without its frame. The line above the axes says which was done.
        event : str or list of str, optional
            As for `predict`, but the default draws each event, in a panel of its own unless `ax`
            is given.
        alpha : float
            One minus the confidence level.
        bands : bool, optional
            Whether to draw the bands. The default is to, for up to five curves on one set of axes.
        ax : matplotlib Axes, optional
            Where to draw.
        given, method
            As for `get_prediction`. Profile bands are solved at some times, and traced between.
            If nobody entered early and the baseline is not parametric, a figure at the default
            times is given survival to the first entry.

        Returns
        -------
        Figure
        """
        request.check_which(self._fitted, which, ("cumhaz", "hazard", "linear", "rmst"))
        drawing = curve_plots.Drawing(which, alpha, bands, method)
        return curve_plots.plot_curves(
            self._fitted, drawing, exog, times, by, event, given, ax, adjust
        )

    def plot_hazard(
        self,
        exog: NewRows | None = None,
        times: ArrayLike | None = None,
        *,
        by: PerRow | None = None,
        adjust: bool = True,
        event: str | list[str] | None = None,
        alpha: float = 0.05,
        bands: bool | None = None,
        ax: Axes | None = None,
        method: BandMethod | None = None,
    ) -> Figure:
        """Draw the hazard, or force of infection, with pointwise bands.

        A group's hazard is that of its mean survival curve. A spline's fluctuates, unless it is
        fitted with ``smoothing="auto"``.

        Parameters
        ----------
        exog, times, by, adjust, event, alpha, bands, ax, method
            As for `plot_survival`.

        Returns
        -------
        Figure
        """
        drawing = curve_plots.Drawing("hazard", alpha, bands, method)
        return curve_plots.plot_curves(
            self._fitted, drawing, exog, times, by, event, None, ax, adjust
        )

    def plot_dose_response(
        self,
        time: float,
        risk: ArrayLike = 0.1,
        *,
        kind: Risk = "extra",
        event: str | list[str] | None = None,
        data: NewRows | None = None,
        alpha: float = 0.05,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the risk against the dose, with its band, the BMD and the BMDL.

        With up to ten doses, a dot shows each one's risk under a free hazard for each dose.

        Parameters
        ----------
        time, risk, kind, event, data, alpha
            As for `benchmark_dose`. The band's upper edge reaches `risk` at the BMDL.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        curve = benchmark_dose.extra_risk(self._fitted, time, kind, event, data)
        return dose_response.plot_dose_response(self._fitted, curve, risk, alpha, ax)

    def plot_baseline(
        self,
        times: ArrayLike | None = None,
        *,
        alpha: float = 0.05,
        ax: Axes | None = None,
        method: BandMethod | None = None,
    ) -> Figure:
        """Draw `baseline_cumhaz` with its bands, as far as the data determine it.

        Parameters
        ----------
        times, alpha, ax, method
            As for `plot_survival`.

        Returns
        -------
        Figure
        """
        return curve_plots.plot_baseline(
            self._fitted, curve_plots.Drawing("cumhaz", alpha, None, method), times, ax
        )

    def plot_effects(self, *, alpha: float = 0.05, ax: Axes | None = None) -> Figure:
        """Draw a forest plot of the effects in `summary_frame`.

        An infinite effect is an arrow from its finite limit, with no point.

        Parameters
        ----------
        alpha, ax
            As for `plot_survival`.

        Returns
        -------
        Figure
        """
        return estimate_plots.plot_effects(self._fitted, alpha=alpha, ax=ax)

    def plot_fit(
        self,
        by: PerRow | None = None,
        which: Probability = "survival",
        *,
        event: str | None = None,
        ax: Axes | None = None,
        times: ArrayLike | None = None,
    ) -> Figure:
        """Draw each group's mean fitted curve over its Turnbull estimate.

        Current status data also get their observed shares in bins of time, with areas by count.
        With late `entry`, both are given survival to a time by which some subjects have entered.
        The Turnbull estimate takes the observation times as uninformative, so it and an
        informative model differ by the bias that the model corrects. `IllnessDeath` draws its
        chance of being alive over the Kaplan-Meier curve of death.

        Parameters
        ----------
        by, which, event, ax
            As for `plot_survival`.
        times : array_like, optional
            Where the fitted curves are drawn. An axis of their own shows just their range.

        Returns
        -------
        Figure
        """
        return fit_plots.plot_fit(self._fitted, by, which, event=event, ax=ax, times=times)

    def plot_residuals(
        self,
        kind: Residual = "martingale",
        x: PerRow | None = None,
        *,
        event: str | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw residuals, with their means in bins and where those should lie under the model.

        Parameters
        ----------
        kind : {"martingale", "deviance", "probability"}
            The residuals.
        x : str or array_like, optional
            A column to draw them against. The default is the linear predictor, or for statuses
            without covariates their time.
        event, ax
            As for `plot_survival`.

        Returns
        -------
        Figure
        """
        return residual_plots.plot_residuals(self._fitted, kind, x, event=event, ax=ax)

    def plot_test_fit(
        self, name: str = "time", seed: Seed = None, *, ax: Axes | None = None
    ) -> Figure:
        """Draw a path of `test_fit` among null ones. With several events, it is the largest.

        Parameters
        ----------
        name : str
            A row of `test_fit` other than "GLOBAL".
        seed : int or Generator, optional
            The source of randomness.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return residual_plots.plot_test_fit(self._fitted, name, seed, ax)

    def plot_profile(
        self, name: str | None = None, *, alpha: float = 0.05, ax: Axes | None = None
    ) -> Figure:
        """Draw a parameter's profile deviance, with the χ²₁ cut-off.

        Parameters
        ----------
        name : str, optional
            An effect, α or the variance. The default is the variance, or else the first parameter.
        alpha, ax
            As for `plot_survival`.

        Returns
        -------
        Figure
        """
        return estimate_plots.plot_profile(self._fitted, name, alpha=alpha, ax=ax)

    def plot_cv(self, *, ax: Axes | None = None) -> Figure:
        """Draw `cv_scores` above their minimum, and mark the chosen κ.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        return estimate_plots.plot_cv(self._fitted, ax=ax)

    # ---- Saving

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the fit, in a format that later releases can read.

        Parameters
        ----------
        fname : path or file
            A path is replaced only once the new file is complete.
        remove_data : bool
            Call `remove_data` first, as statsmodels does.

        Returns
        -------
        None
        """
        files.check_importable(self._fitted.prepared)
        if remove_data:
            self.remove_data()
        files.write(pickle.dumps(self, protocol=5), fname)

    @classmethod
    def load(cls, fname: File) -> Results:
        """Load a saved fit. The same as `csreg.load`.

        Returns
        -------
        Results
        """
        return load(fname)

    def remove_data(self) -> None:
        """Drop all that is per row. The summary, `obs_cumhaz` and predictions for new rows stay.

        Returns
        -------
        None
        """
        if self._fitted.data.rows is not None:
            self.summary()  # This computes and keeps the profile limits that the summary shows.
            fitted = self._fitted.without_rows()
            self.model = self.model._of(fitted.prepared)
            self._fitted = fitted

    # ---- The rest of statsmodels' interface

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
    def cov_params_default(self) -> pd.DataFrame:
        """The covariance that `cov_type` asks for."""
        return self._matrix(self._fitted.covariance)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The inverse of the observed information, whatever the `cov_type`."""
        return self._matrix(self._fitted.outward(self._fitted.estimate.covariance))

    @property
    def score_obsv(self) -> Array:
        """The model's `score_obs` at the estimates."""
        return self.model.score_obs(self.params)

    @property
    def hessv(self) -> Array:
        """The model's `hessian` at the estimates."""
        return self.model.hessian(self.params)

    @property
    def covjac(self) -> pd.DataFrame:
        """The covariance of ``cov_type="opg"``."""
        return self._matrix(self._fitted.covariance_of_kind("opg"))

    @property
    def covjhj(self) -> pd.DataFrame:
        """The covariance of ``cov_type="HC0"``."""
        return self._matrix(self._fitted.covariance_of_kind("HC0"))

    @property
    def bsejac(self) -> pd.Series:
        """The standard errors of `covjac`."""
        return self._series(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> pd.Series:
        """The standard errors of `covjhj`."""
        return self._series(np.sqrt(np.diag(self.covjhj)))

    def get_nlfun(self, fun: object = None) -> NoReturn:
        """Not available."""
        raise NotImplementedError(
            "statsmodels does not implement get_nlfun either. Use get_prediction."
        )

    def initialize(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available."""
        raise NotImplementedError("Results cannot be given other parameters. Call model.fit again.")

    # ---- Labelling, copying and pickling

    def __repr__(self) -> str:
        prepared = self._fitted.prepared
        return f"<{prepared.title} results for {prepared.data.response_name}: see summary()>"

    @property
    def _results(self) -> Self:
        """Where statsmodels' tools look for the results inside their wrapper."""
        return self

    def _series(self, values: Array) -> pd.Series:
        """Return a copy of `values` as a Series labelled by parameter name."""
        return pd.Series(values, self._fitted.names, copy=True)

    def _matrix(self, values: Array) -> pd.DataFrame:
        """Return a copy of a square matrix with its rows and columns labelled by parameter name."""
        return pd.DataFrame(values, self._fitted.names, self._fitted.names, copy=True)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the fit as the plain state that later releases can restore."""
        state = saving.state_of(type(self.model), self._fitted.prepared, self._fitted)
        return saving.restore, (state,)

    def __copy__(self) -> Results:
        return saving.copied(type(self.model), self._fitted.prepared, self._fitted)

    def __deepcopy__(self, memo: dict[int, Any]) -> Results:
        return self.__copy__()


def load(fname: File) -> Results:
    """Load a fit that `save` wrote. Loading runs code, so the file must come from a trusted source.

    Parameters
    ----------
    fname : path or file
        The saved fit.

    Returns
    -------
    results
    """
    loaded = files.read(fname)
    if not isinstance(loaded, Results):
        raise ValueError(f"This file holds a {type(loaded).__name__}, not a csreg fit.")
    return loaded
