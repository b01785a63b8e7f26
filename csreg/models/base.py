"""What all six models share: from the user's data to a family, and from a fit to results."""

from __future__ import annotations

import inspect
import numbers
from collections import ChainMap
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self

import numpy as np

from csreg import baselines
from csreg._common import MAX_PARAMS, Array, check_count, choose, warn
from csreg.baselines import Baseline, ISpline
from csreg.inference import covariance as covariances
from csreg.inference.covariance import Covariance
from csreg.inference.estimate import Estimate, estimate
from csreg.inference.facts import Facts
from csreg.inference.smoothing import Choice, Smoothing
from csreg.inputs import checks
from csreg.inputs.columns import listing, refuse_rows
from csreg.inputs.dataset import Dataset
from csreg.inputs.reader import read
from csreg.inputs.response import Layout
from csreg.inputs.sources import ArraySource, FormulaSource, Source
from csreg.likelihoods.base import Likelihood
from csreg.likelihoods.family import Family
from csreg.models.interface import StatsmodelsInterface, check_fit_arguments, naming_unknown_options
from csreg.results import saving
from csreg.results.notes import warnings_of
from csreg.results.results import LabelledResults, Results
from csreg.results.selection import Selection, candidates, search
from csreg.solvers.problem import IMPOSSIBLE_START


def check_r(r: Any) -> float:
    if isinstance(r, bool) or not isinstance(r, numbers.Real) or not 0 <= float(r) < np.inf:
        raise ValueError(f"r must be a number from 0 up (0 for hazards, 1 for odds), not {r!r}.")
    return float(r)


class Model(StatsmodelsInterface):
    """The base of the six models. A subclass's constructor calls `_read` and then `_build`."""

    _family_class: ClassVar[type[Family]]
    _methods: ClassVar[tuple[str, ...]]
    _default_cov_type: ClassVar[str] = "nonrobust"
    _takes_frailty: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            cls.__init__ = naming_unknown_options(cls.__init__)  # type: ignore[method-assign]

    @classmethod
    def from_formula(cls, formula: str, data: Any, subset: Any = None, **options: Any) -> Self:
        """Build the model from a formula.

        Parameters
        ----------
        formula : str
            Such as ``"cbind(time, status) ~ dose + C(sex)"``. It sees the columns of `data`, then
            the caller's variables and functions. The baseline takes the place of the intercept.
        data : DataFrame
            Or a dict of columns, or anything with a `to_pandas` method. It is not changed.
        subset : array_like, optional
            A boolean mask, or row labels.
        **options
            Those of the class. A per-row option may be a column name. `missing` defaults to
            "drop". As in statsmodels, `eval_env` says whose variables the formula sees.
        """
        environment = options.pop("eval_env", None)
        if environment is None or isinstance(environment, int):
            frame = inspect.currentframe()
            for _ in range(1 + max(environment or 0, 0)):
                frame = frame.f_back if frame else None
            hidden = frame is None or environment == -1
            environment = (
                {} if hidden or not frame else ChainMap(dict(frame.f_locals), frame.f_globals)
            )
        variables = getattr(environment, "namespace", environment)
        return cls(FormulaSource(formula, data, subset, variables), None, **options)

    @staticmethod
    def _read(
        endog: Any, exog: Any, layout: Layout, missing: str | None, **per_row: Any
    ) -> Dataset:
        source = endog if isinstance(endog, Source) else ArraySource(endog, exog)
        data = read(source, layout, missing, **per_row)
        checks.check_outcomes(data)
        return data

    def _build(
        self,
        data: Dataset,
        baseline: Any,
        smoothing: Any = 0,
        smoothing_grid: Any = None,
        **options: Any,
    ) -> None:
        """Set the model up. `options` are fields of its family."""
        penalty = Smoothing.parse(smoothing, smoothing_grid, data.events)
        curves = len(data.events if data.strata is None else data.strata)
        resolved = _resolve(baseline, data, penalty, curves)
        checks.check_rank(data.sample, data.design.names)
        family = self._family_class.for_sample(data.sample, resolved, n_curves=curves, **options)
        _check_possible(family, data)
        self._attach(data, family, penalty, ISpline() if baseline is None else baseline)

    def _attach(
        self, data: Dataset, family: Family, smoothing: Smoothing, baseline_asked: Any
    ) -> None:
        self._data, self._family = data, family
        self._smoothing, self._baseline_asked = smoothing, baseline_asked
        at, columns = family.positions, data.design.names
        curves = data.events if data.strata is None else data.strata
        prefixes = [f"{curve}_" for curve in curves] if len(curves) > 1 or data.strata else [""]
        # The linear predictors, by the prefix of their parameters' names.
        self._predictors = dict(zip(prefixes, at.effects)) if family.separate else {"": at.beta}
        if family.informative:
            self._predictors["obs_"] = at.gamma
        names = [prefix + column for prefix in self._predictors for column in columns]
        names += ["frailty_var"] * len(at.variance)
        names += [f"{prefix}cumhaz_at_zero" for prefix in prefixes if family.mass]
        names += [
            f"{prefix}baseline_{j}" for prefix in prefixes for j in range(family.baseline.size)
        ]
        if len(set(names)) < len(names):
            twice = sorted({name for name in names if names.count(name) > 1})
            raise ValueError(
                f"Two parameters would both be named {listing(twice)}. Rename the columns."
            )
        self._label(names)

    @property
    def baseline(self) -> Any:
        """The baseline in use. For a spline, its `knots` and `bounds` are filled in."""
        return self._family.baseline.choice

    @cached_property
    def _condensed(self) -> Likelihood:
        """The same function as `_likelihood`, for the work that need not tell rows apart."""
        sample = self._data.sample.collapsed()
        return self._likelihood if sample is self._data.sample else self._family.likelihood(sample)

    @cached_property
    def _facts(self) -> Facts:
        return Facts.of(self._data.sample, self._family.mass)

    @cached_property
    def _group_notes(self) -> list[str]:
        return checks.one_sided_groups(self._data)

    def _with_family(self, family: Family, data: Dataset | None = None) -> Self:
        other = type(self).__new__(type(self))
        other._attach(data or self._data, family, self._smoothing, self._baseline_asked)
        return other

    def _without_rows(self) -> Self:
        other = self._with_family(self._family, self._data.without_rows())
        other._facts, other._group_notes = self._facts, self._group_notes
        return other

    def _results(
        self, fit: Estimate, errors: Covariance, choice: Choice, groups: Array | None
    ) -> LabelledResults:
        return LabelledResults(Results(self, fit, errors, choice, groups))

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.restore, (saving.state_of(self),)

    def __copy__(self) -> Self:
        return saving.copied(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return saving.copied(self)

    def _check_method(self, method: str, family: Family | None = None) -> str:
        family = family or self._family
        choose("method", method, self._methods)
        if method != "newton" and self._smoothing.smooth:
            raise ValueError(
                f"method={method!r} does not cover smoothing='auto'. Use method='newton'."
            )
        if method == "em" and not family.informative:
            fixed = self._smoothing.fixed
            uncovered = "r > 0" if family.r else "smoothing" if fixed is None or fixed.any() else ""
            if uncovered:
                raise ValueError(
                    f"method='em' is the Poisson EM for r=0 without a penalty, and does not cover "
                    f"{uncovered}. Use method='newton'."
                )
        return method

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        cov_type: str | None = None,
        cov_kwds: dict[str, Any] | None = None,
        disp: bool = False,
        callback: Any = None,
        **kwargs: Any,
    ) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like or Series, optional
            Starting values for all of `params`.
        method : {"newton", "em", "bfgs"}
            "em" and "bfgs" are the papers' own algorithms, for the models whose pages say so.
        maxiter : int, optional
            The most iterations. The default is 300 for Newton's method and 20,000 for the others.
        cov_type : {"nonrobust", "opg", "HC0", "cluster", "bootstrap", "profile"}, optional
            The default is "nonrobust", or "opg" for `InstantaneousFailure`.
        cov_kwds : dict, optional
            `groups` for "cluster". `nrep` (200), `seed`, `n_jobs` and `groups` for "bootstrap".
        disp : bool
            Print how the solver ended.
        callback : callable, optional
            Called with the parameters after each iteration.
        **kwargs
            statsmodels' other arguments of `fit` are refused by name, unless they change nothing.

        Returns
        -------
        Results
            A fit that did not converge also raises a `ConvergenceWarning`.
        """
        check_fit_arguments(kwargs)
        keywords, scaling = dict(cov_kwds or {}), self._family.scaling
        kind = covariances.check_request(
            self._default_cov_type if cov_type is None else cov_type, keywords
        )
        if keywords.get("groups") is not None:
            keywords["groups"] = self._data.clusters(keywords["groups"])
        self._check_method(method)
        maxiter = None if maxiter is None else check_count("maxiter", maxiter, 0)
        start = None if start_params is None else self._start(start_params)
        report = (
            (lambda point: callback(scaling.outward(point[: self.nparams]))) if callback else None
        )

        solve = partial(estimate, method=method, start=start, maxiter=maxiter, callback=report)
        problem, fit, choice = self._smoothing.fit(self._condensed, solve)
        if report and choice.checked:
            report(fit.point)  # another may have been fitted last
        if fit.failure == IMPOSSIBLE_START:
            default = "the default start: check the offset and the times"
            cause = default if start is None else "start_params"
            raise ValueError(
                f"The data have a likelihood of 0 at {cause}. Give other start_params."
            )
        if keywords.get("groups") is not None:
            problem = replace(problem, likelihood=self._likelihood)
        errors = covariances.covariance(problem, fit, kind, **keywords)
        res = self._results(fit, errors, choice, keywords.get("groups"))
        if disp:
            outcome = res.mle_retvals["message"]
            print(f"{method}: {outcome} after {fit.iterations} iterations; llf = {fit.llf:.6f}")
        for message, category in warnings_of(res._results):
            warn(message, category)
        return res

    def _start(self, start_params: Any) -> Array:
        family, sample = self._family, self._data.sample
        coefs = np.concatenate(family.positions.coefs)
        early = baselines.resolve(self._baseline_asked, sample.distinct_times(), sample.nobs)
        count = len(start_params) if isinstance(start_params, dict) else np.size(start_params)
        if count == coefs[0] + family.n_curves * early.size < self.nparams:
            # They are for the spline without the knots of a late start, so they start the rest.
            names = self.data.param_names[: coefs[0]]
            named = hasattr(start_params, "keys") and set(names) <= set(start_params.keys())
            given = [start_params[name] for name in names] if named else np.ravel(start_params)
            theta = family.scaling.inward(np.r_[given[: coefs[0]], np.zeros(len(coefs))])
            theta[coefs] = family.start(sample)[coefs]
        else:
            theta = family.scaling.inward(self._parameters(start_params, "start_params"))
        bad = ~(np.isfinite(theta) & (theta >= self._family.lower))
        if bad.any():
            names = listing(np.array(self.data.param_names)[bad])
            raise ValueError(
                f"start_params must be finite, and not negative except for effects. Check {names}."
            )
        return theta

    def _family_with(self, **setting: Any) -> Family:
        """This model's family with another `baseline`, `degree`, `knots` or `r`."""
        r = check_r(setting.pop("r", self._family.r))
        choice = setting.pop("baseline", self._baseline_asked)
        if setting:
            choice = replace(choice if isinstance(choice, ISpline) else ISpline(), **setting)
        baseline = _resolve(choice, self._data, self._smoothing, self._family.n_curves)
        family = replace(self._family, baseline=baseline, r=r)
        _check_possible(family, self._data)
        return family

    def select(
        self,
        criterion: str = "aic",
        n_jobs: int | None = None,
        fit_kwds: dict[str, Any] | None = None,
        **grid: Any,
    ) -> Selection:
        """Fit every combination of some settings, and choose by an information criterion.

        Parameters
        ----------
        criterion : {"aic", "bic"}
            What to minimise.
        n_jobs : int, optional
            The number of joblib workers. -1 uses every core.
        fit_kwds : dict, optional
            Arguments of `fit`. The candidates use its `method` and `maxiter`, and the winner all.
        **grid
            Lists of values for any of `degree`, `knots`, `r` and `baseline`. The spline keeps this
            model's `placement` and `bounds`.

        Returns
        -------
        Selection
            With the `table` of candidates, in which a failed one stays with its reason, and `best`.
        """
        criterion = choose("criterion", str(criterion).lower(), ("aic", "bic"))
        if "r" in grid and "r" not in inspect.signature(type(self)).parameters:
            raise TypeError(f"{type(self).__name__} has no option 'r' to search.")
        return search(self, candidates(grid), criterion, n_jobs, dict(fit_kwds or {}))


def _resolve(choice: Any, data: Dataset, smoothing: Smoothing, curves: int) -> Baseline:
    sample = data.sample
    baseline = baselines.resolve(choice, sample.distinct_times(), sample.nobs, sample.onset())
    if baseline.extrapolates and smoothing.fixed is not None and smoothing.fixed.any():
        raise ValueError(
            "smoothing penalises a spline's roughness. Use an ISpline, or smoothing=0."
        )
    count = curves * (baseline.size + len(data.design.names) * (data.strata is None))
    if count > MAX_PARAMS:
        raise ValueError(
            f"{curves:,} strata or events need about {count:,} parameters, past the limit of "
            f"{MAX_PARAMS:,}. Use fewer of them or fewer knots. For an identifier, use "
            "cov_type='cluster'."
        )
    return baseline


def _check_possible(family: Family, data: Dataset) -> None:
    """Refuse a baseline under which some failure has a probability of 0 whatever the parameters."""
    sample, baseline = data.sample, family.baseline
    if baseline.lower == 0 and not isinstance(baseline.choice, baselines.Basis):
        return  # it rises everywhere
    for left, right in zip(sample.left.T, sample.right.T):
        rows = np.flatnonzero(np.isfinite(right) & (np.isfinite(left) | (not family.mass)))
        exact = left[rows] == right[rows]
        rise = baseline.values(right[rows]) - baseline.values(left[rows].clip(0))
        rise[:, exact] = baseline.slopes(right[rows[exact]])
        refuse_rows(
            ~(rise.max(axis=0) > 0),
            data.labels[rows],
            f"The baseline cannot rise where {listing(data.response)} has a failure, which then "
            "has probability 0,",
            "Use a spline whose lower bound is below the first failure, such as the default of 0.",
        )
