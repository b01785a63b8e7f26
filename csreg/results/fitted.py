"""The one object that all the results are computed from."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from csreg._common import Array, Unavailable
from csreg.inference.boundary_errors import approximate_boundary_moves, boundary_moves
from csreg.inference.covariance import Covariance, check_request, covariance, spread
from csreg.inference.design_effect import DesignEffects
from csreg.inference.dose_fit import FreeFit, free_fit
from csreg.inference.estimate import Estimate, estimate
from csreg.inference.limit_starts import LimitStarts
from csreg.inference.marginal_likelihood import lightest_plausible_penalty, smoothing_bias_variance
from csreg.inference.smoothing import Choice
from csreg.inputs.columns import listing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design, Term
from csreg.likelihoods.family import Family
from csreg.results.prepared_model import PreparedModel
from csreg.sample import Clusters
from csreg.solvers.maximise import maximise, without_frailty
from csreg.solvers.problem import Problem


def critical_value(alpha: float) -> float:
    """Return the normal quantile z of a two-sided interval with level 1 - `alpha`."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must be between 0 and 1, such as 0.05 for 95%, not {alpha!r}.")
    return float(-special.ndtri(alpha / 2))


@dataclass(eq=False)
class Fitted:
    """A model's setup, its estimate and their errors. Its properties are on the user's scale.

    Attributes
    ----------
    clusters : Clusters or None
        Those of the covariance.
    intervals, ratios : dict
        Profile limits and likelihood ratio statistics, which are computed on first use and kept.
    profile_scales : dict
        The design effect that scales each parameter's `intervals`, after a robust fit.
    doubts : list of str
        What that work has found wrong with the fit.
    selected : str or None
        How `select` chose it.
    masses, kept_boundary_moves
        The summary's rows for P(T = 0) by level, and `boundary_moves`, kept once computed.
    checks : dict
        What the summary has found from the rows, by name, such as the note on common effects.
    keeps_errors : bool
        Whether it was saved with errors of NaN beside an infinite effect, which stay as they were.
    """

    prepared: PreparedModel
    estimate: Estimate
    errors: Covariance
    choice: Choice
    clusters: Clusters | None = None
    intervals: dict[tuple[int, float, bool], tuple[float, float]] = field(default_factory=dict)
    ratios: dict[tuple[int, ...], float] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    selected: str | None = None
    masses: dict[float, Array] = field(default_factory=dict)
    kept_boundary_moves: Array | None = None
    profile_scales: dict[int, float] = field(default_factory=dict)
    checks: dict[str, Any] = field(default_factory=dict)
    keeps_errors: bool = False
    _starts: dict[tuple[float, bool], LimitStarts] = field(default_factory=dict, init=False)

    @property
    def family(self) -> Family:
        """The form of the model: its parameters, and the curves and likelihood that they give."""
        return self.prepared.family

    @property
    def data(self) -> Dataset:
        """The data that the model was fitted to."""
        return self.prepared.data

    @property
    def names(self) -> list[str]:
        """The names of the parameters, in the order of `params`."""
        return self.prepared.names

    @property
    def nobs(self) -> float:
        """The number of observations."""
        return self.prepared.nobs

    @property
    def df_resid(self) -> float:
        """The residual degrees of freedom: the subjects less the parameters.

        For a survey design they are the clusters less the strata.
        """
        errors = self.errors
        if errors.strata or (errors.clusters and self.prepared.sample_summary.sampled):
            return errors.clusters - max(errors.strata, 1)
        return self.nobs - self.estimate.n_params

    @property
    def converged(self) -> bool:
        """Whether the maximization ended without a failure."""
        return not self.estimate.failure

    @property
    def problem(self) -> Problem:
        """The penalised likelihood that this fit maximised, for refits and profiles.

        Equal rows are merged, unless the covariance has clusters that must tell them apart.
        """
        likelihood = self.prepared.condensed if self.clusters is None else self.prepared.likelihood
        return Problem(
            likelihood,
            self.estimate.smoothing,
            smooth=self.estimate.smooth,
            found_infinite=self.estimate.infinite,
        )

    def with_null(self) -> Estimate:
        """Return the estimate, having stored in it the maximum of the model without a frailty.

        The test of the frailty needs that maximum. It is computed once, while the data are present.
        """
        fit = self.estimate
        wanted = len(self.family.table.variance) and np.isnan(fit.null_objective)
        if wanted and self.data.rows is not None:
            null = maximise(without_frailty(self.problem)).solution
            self.estimate = replace(fit, null_objective=null.value)
        return self.estimate

    def complete(self) -> None:
        """Compute and keep the results that are found on first use and need the rows of data."""
        self.with_null()
        self.boundary_moves, self.cv_scores  # noqa: B018

    def without_rows(self) -> Fitted:
        """Return this fit without its rows of data, having computed what needs them."""
        self.complete()
        return replace(self, prepared=self.prepared.without_rows(), clusters=None)

    @cached_property
    def for_bands(self) -> tuple[Problem, Estimate]:
        """The problem and the fit whose likelihood region gives the profile bands.

        After automatic smoothing this is a refit under the lightest plausible penalty, because the
        chosen weight is itself uncertain. Otherwise, or if that refit fails, it is the fit itself.
        """
        if self.prepared.smoothing.smooth and self.estimate.smooth:
            problem, near = lightest_plausible_penalty(self.problem, self.estimate.point)
            if (fit := estimate(problem, start=near[: problem.size])).is_result:
                return problem, fit
        return self.problem, self.estimate

    def limit_starts(self, alpha: float, for_bands: bool = False) -> LimitStarts:
        """Return the starts from which every limit at this level is sought. They are made once."""
        for_bands = for_bands and self.prepared.smoothing.smooth and self.estimate.smooth
        if (alpha, for_bands) not in self._starts:
            problem, fit = self.for_bands if for_bands else (self.problem, self.with_null())
            scale = self.design_effects.mean if self.is_robust else 1.0
            z = critical_value(alpha) * float(np.sqrt(scale))
            self._starts[alpha, for_bands] = LimitStarts(problem, fit, z)
        return self._starts[alpha, for_bands]

    @cached_property
    def free_doses(self) -> FreeFit | None:
        """The refit of a multistage model with a free hazard for each dose, if it has the data."""
        return None if self.data.rows is None else free_fit(self.problem, self.estimate)

    @cached_property
    def params(self) -> Array:
        """The parameter estimates, on the scale of the user's data."""
        return self.family.scaling.outward(self.estimate.inner)

    def criterion(self, name: str) -> float:
        """Return "aic" or "bic", or NaN with sampling weights, which leave no true likelihood."""
        if self.prepared.sample_summary.sampled:
            return np.nan
        return self.estimate.criterion(name, self.nobs)

    @property
    def llf(self) -> float:
        """The log-likelihood without any penalty, or NaN with sampling weights."""
        return np.nan if self.prepared.sample_summary.sampled else self.estimate.llf

    @property
    def is_robust(self) -> bool:
        """Whether the errors allow for something that the likelihood does not."""
        return self.errors.is_robust or self.prepared.sample_summary.sampled

    @cached_property
    def design_effects(self) -> DesignEffects:
        """The ratios of robust to model-based variances, which scale a robust fit's profiles.

        At an infinite effect they are those of a sandwich across its ridge.
        """
        fit = self.estimate
        if len(fit.ridge):
            sandwich = covariance(self.problem, fit, "HC0", self.clusters).across
            return DesignEffects(fit.across_ridge(), np.asarray(sandwich))
        return DesignEffects(fit, self.delta_covariance)

    @cached_property
    def band_design_effects(self) -> DesignEffects:
        """The design effects of predictions, which allow for the bias of a smooth hazard."""
        fit = self.estimate
        if not fit.smooth:
            return self.design_effects
        bias = smoothing_bias_variance(self.problem, fit.point, fit.covariance)
        return DesignEffects(fit, self.delta_covariance + bias)

    def describe_errors(self) -> str:
        """The kind of covariance, with its replicates and clusters."""
        errors = self.errors
        text = errors.kind
        if errors.replicates:
            text += (
                f", {len(errors.replicates.draws)} replicates, {errors.replicates.failed} failed"
            )
        if errors.clusters:
            text += f", {errors.clusters} groups"
        if errors.strata:
            text += f" in {errors.strata} strata"
        return text

    def positions(self, cols: Any) -> list[int]:
        """Return the positions in `params` that `cols` picks by name, position or boolean mask."""
        if (
            isinstance(cols, pd.Series)
            and cols.dtype.kind == "b"
            and set(cols.index) <= set(self.names)
        ):
            cols = cols.index[cols.to_numpy(bool)]
        wanted = np.atleast_1d(np.asarray(cols, dtype=object)).tolist()
        if wanted and all(isinstance(c, bool | np.bool_) for c in wanted):
            if len(wanted) != len(self.names):
                raise ValueError(
                    f"A mask needs a value for each of the {len(self.names)} parameters, not "
                    f"{len(wanted)}. Give their names instead."
                )
            return np.flatnonzero(wanted).tolist()
        unknown = [c for c in wanted if isinstance(c, str) and c not in self.names]
        if unknown:
            raise ValueError(
                f"There is no parameter {listing(unknown)}. Use {listing(self.names, 12)}."
            )
        everything = range(len(self.names))
        return [self.names.index(c) if isinstance(c, str) else everything[c] for c in wanted]

    def terms(self) -> dict[str, tuple[Design, Term, Array]]:
        """Each term of each predictor, by its name in the output, with its design and positions."""
        return {
            own.prefix + term.name: (own.design, term, own.group.positions[term.columns])
            for own in self.prepared.effects
            for term in own.design.terms
        }

    def outward(self, inner: Array) -> Array:
        """Convert a covariance matrix from the solver's scale to the user's.

        A parameter held at a bound gets a row and column of zeros. One whose variance is unknown,
        or which depends on such a parameter, gets NaN.
        """
        held = self.estimate.held
        scaling = self.family.scaling
        matrix = scaling.outward_covariance(self.estimate.inner, np.nan_to_num(inner))
        lost = np.isnan(inner.diagonal())
        lost = lost | (scaling.growth + scaling.shift)[:, lost].any(axis=1)
        matrix = np.where(lost | lost[:, None], np.nan, matrix)
        return np.where(held | held[:, None], 0.0, matrix)

    @cached_property
    def draws(self) -> Array:
        """The bootstrap replicates of the parameters on the user's scale, one in each row."""
        assert self.errors.replicates is not None
        draws = self.errors.replicates.draws
        return np.reshape([self.family.scaling.outward(inner) for inner in draws], draws.shape)

    @cached_property
    def covariance(self) -> Array:
        """The covariance of `params`: that of the bootstrap replicates, if there are any."""
        if self.errors.replicates:
            return spread(self.draws, self.estimate.held)
        plain = self.outward(self.errors.matrix)
        if self.keeps_errors:
            return plain
        return np.where(np.isnan(self.finite_covariance), plain, self.finite_covariance)

    @cached_property
    def finite_covariance(self) -> Array:
        """The covariance of `params`, with NaN only for those that move along a ridge.

        The solver's baseline is that of the mean covariates, which runs off with any infinite
        effect. The baseline at x = 0 is still finite unless the reference group is the empty one.
        """
        if self.errors.across is None:
            return self.covariance if self.errors.replicates else self.outward(self.errors.matrix)
        scaling, fit = self.family.scaling, self.estimate
        along = fit.ridge.T @ fit.ridge
        # A parameter stays in place if the terms of its change along the ridge cancel.
        change = scaling.outward_covariance(fit.inner, along).diagonal()
        terms = scaling.outward_covariance(fit.inner, np.diag(along.diagonal())).diagonal()
        moves = change > 1e-10 * terms
        return np.where(moves | moves[:, None], np.nan, self.outward(self.errors.across))

    @property
    def boundary_moves(self) -> Array:
        """How the parameters at a bound can move, on the inner scale."""
        if self.kept_boundary_moves is None:
            if self.data.rows is None:
                return approximate_boundary_moves(self.family.table, self.estimate, self.nobs)
            self.kept_boundary_moves = boundary_moves(
                self.problem, self.estimate, self.delta_covariance
            )
        return self.kept_boundary_moves

    @cached_property
    def delta_covariance(self) -> Array:
        """The covariance on the solver's scale that the delta method uses.

        After a bootstrap, the baseline coefficients of the replicates are capped, so that an
        infinite one does not make the covariance infinite.
        """
        fit = self.estimate
        replicates = self.errors.replicates
        if not replicates or len(replicates.draws) < 2:
            return self.errors.matrix
        # A height may reach ten times the sum of all, which no ordinary replicate comes near.
        heights = self.family.table.is_height
        most = 10 * np.abs(fit.inner[heights & ~fit.infinite]).sum()
        return spread(np.minimum(replicates.draws, np.where(heights, most, np.inf)), fit.infinite)

    @property
    def bse(self) -> Array:
        """The standard errors of the parameter estimates."""
        return np.sqrt(np.maximum(self.covariance.diagonal(), 0))

    @property
    def tvalues(self) -> Array:
        """Each estimate over its standard error, or NaN where that error is not positive."""
        with np.errstate(all="ignore"):
            return np.where(self.bse > 0, self.params / self.bse, np.nan)

    @property
    def pvalues(self) -> Array:
        """The two-sided Wald p-values, from the normal distribution.

        A parameter at a bound, or one that runs off along a ridge, has the limiting value 1. Other
        programs would take NaN for a significant one.
        """
        fit, pvalues = self.estimate, 2 * special.ndtr(-np.abs(self.tvalues))
        has_no_test = np.isnan(pvalues) & (fit.held | fit.on_ridge)
        return np.where(has_no_test | (fit.diverging & fit.on_ridge), 1.0, pvalues)

    @property
    def smoothing(self) -> float | pd.Series:
        """The weight κ of the roughness penalty, or a Series of them for several events."""
        if len(self.data.events) == 1:
            return float(self.estimate.smoothing[0])
        return pd.Series(self.estimate.smoothing, self.data.events, copy=True, name="smoothing")

    def cov_params(
        self,
        r_matrix: Any,
        column: Any,
        scale: Any,
        cov_p: Any,
        other: Any,
    ) -> Array:
        """Return the covariance, its block for `column`, or ``r_matrix @ cov @ other.T``.

        `cov_p` replaces the fit's covariance, and `scale` multiplies it. Each argument may be None.
        """
        matrix = np.array(self.covariance if cov_p is None else cov_p, dtype=float)
        matrix *= 1.0 if scale is None else scale
        if column is not None:
            at = self.positions(column)
            return matrix[np.ix_(at, at)] if np.ndim(column) else matrix[at[0], at[0]]
        if r_matrix is None:
            return matrix
        left = np.asarray(r_matrix, dtype=float)
        right = left if other is None else np.asarray(other, dtype=float)
        # An entry that is not finite spoils only the contrasts that involve it.
        finite = np.isfinite(matrix)
        with np.errstate(invalid="ignore"):
            product = left @ np.where(finite, matrix, 0) @ right.T
        spoilt = (left != 0) @ ~finite @ (right != 0).T
        return np.where(spoilt, np.nan, product)[()]

    def labelled_cov_params(
        self, r_matrix: Any, column: Any, scale: float | None, cov_p: Any, other: Any
    ) -> pd.DataFrame | Array | float:
        """Return `cov_params`, as a labelled frame when it is a matrix of parameters."""
        found = self.cov_params(r_matrix, column, scale, cov_p, other)
        if r_matrix is not None or np.ndim(found) < 2:
            return found
        labels = pd.Index(self.names)
        if column is not None:
            labels = labels[self.positions(column)]
        return pd.DataFrame(found, labels, labels)

    def covariance_of_kind(self, kind: str) -> Array:
        """Return the covariance that ``cov_type=kind`` would give, on the user's scale."""
        check_request(kind, {}, self.prepared.sample_summary.sampled)
        return self.outward(covariance(self.problem, self.estimate, kind).matrix)

    @property
    def kendall_tau(self) -> float:
        """Kendall's τ between two times that share a frailty, at the estimated variance."""
        family = self.family
        tau = family.distribution.frailty.kendall_tau(family.variance(self.estimate.inner))
        if tau is None:
            raise Unavailable("kendall_tau needs a frailty that multiplies the hazard, and r=0.")
        return tau

    @property
    def cv_scores(self) -> pd.DataFrame | None:
        """The cross-validation loss by κ and event, or None if κ was not chosen that way.

        If the stored scores hold an infinite value, the whole grid is scored again and kept.
        """
        if self.choice.scores is None:
            return None
        if np.isinf(self.choice.scores).any():
            self.choice = replace(
                self.choice, scores=self.prepared.smoothing.scores(self.prepared.condensed)
            )
        grid = pd.Index(self.prepared.smoothing.grid, name="smoothing")
        return pd.DataFrame(self.choice.scores, grid, self.data.events, copy=True)
