"""What all the models share: from the user's data to a family, and from a fit to results."""

from __future__ import annotations

import inspect
import numbers
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self, Unpack

import numpy as np
from numpy.typing import ArrayLike

from csreg import baselines
from csreg._common import MAX_PARAMS, Array, check_count, choose, warn
from csreg._types import Criterion, Frame, Keywords, Solver
from csreg.baselines import Baseline, Basis, ISpline, selection_candidates
from csreg.inference import covariance as covariances
from csreg.inference.estimate import estimate
from csreg.inference.smoothing import Smoothing
from csreg.inputs import sample_checks
from csreg.inputs.columns import listing, refuse_rows
from csreg.inputs.dataset import Dataset
from csreg.inputs.doses import check_stages
from csreg.inputs.reader import read
from csreg.inputs.response import Layout
from csreg.inputs.scope import callers_variables
from csreg.inputs.sources import ArraySource, FormulaSource, Source
from csreg.inputs.surveys import read_clusters
from csreg.likelihoods.family import Family
from csreg.models.early_knots import with_early_knots
from csreg.models.option_types import CovType, FormulaOptions, Params
from csreg.models.shared_docstrings import completed
from csreg.models.statsmodels_interface import StatsmodelsInterface
from csreg.models.unknown_options import check_fit_arguments, naming_unknown_options
from csreg.results import saving
from csreg.results.fitted import Fitted
from csreg.results.prepared_model import PreparedModel
from csreg.results.reports.model_checks import note_of
from csreg.results.reports.notes import warnings_of
from csreg.results.results import Results
from csreg.sample import RATES
from csreg.selection.baseline_search import Selection, candidates, search
from csreg.solvers.problem import IMPOSSIBLE_START


def check_r(r: Any) -> float:
    """Return the odds-rate parameter `r` as a float, refusing all but finite numbers from 0 up."""
    if isinstance(r, bool) or not isinstance(r, numbers.Real) or not 0 <= float(r) < np.inf:
        raise ValueError(f"r must be a number from 0 up (0 for hazards, 1 for odds), not {r!r}.")
    return float(r)


def check_link(link: Any, r: Any) -> dict[str, Any]:
    """Check `link` and `r`, which choose the G in -log S = G(H), and return them as options."""
    if link is not None and not (isinstance(link, str) and link == "probit"):
        raise ValueError(
            f"link={link!r} is not available. Use link='probit', or leave it out and use r=0 for "
            "the complementary log-log or r=1 for the logit."
        )
    if link and check_r(r):
        raise ValueError("link='probit' excludes r > 0. Leave one of the two out.")
    return {"r": check_r(r), "link": link}


class Model(StatsmodelsInterface):
    """The base of the models. A subclass's constructor calls `_read` and then `_build`."""

    _family_class: ClassVar[type[Family]]
    _methods: ClassVar[tuple[str, ...]]
    _default_cov_type: ClassVar[str] = "nonrobust"

    def __init_subclass__(cls) -> None:
        """Give a model class helpful errors for unknown options, and complete its docstring."""
        if "__init__" in vars(cls):
            cls.__init__ = naming_unknown_options(cls.__init__)  # type: ignore[method-assign]
        if cls.__doc__ and cls.__module__.startswith("csreg."):
            cls.__doc__ = completed(cls)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        **options: Unpack[FormulaOptions],
    ) -> Self:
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

        Returns
        -------
        model
            Call its `fit`.
        """
        variables = callers_variables(options.pop("eval_env", None))
        return cls(FormulaSource(formula, data, subset, variables), None, **options)

    @staticmethod
    def _read(
        endog: Any,
        exog: Any,
        layout: Layout,
        missing: str | None,
        predictors: Mapping[str, tuple[str | None, Any]] | None = None,
        dose: Any = None,
        **per_row: Any,
    ) -> Dataset:
        """Read the user's formula or arrays into a Dataset, and check its outcomes.

        `predictors` maps the name of each further linear predictor, such as that of death, to its
        formula and its matrix. `per_row` holds the options that have a value for each row.
        """
        source = endog if isinstance(endog, Source) else ArraySource(endog, exog)
        for name, (formula, matrix) in (predictors or {}).items():
            source.add_predictor(name, formula, matrix)
        if dose is not None:
            source.add_dose(dose, layout.has_deaths or per_row.get("died") is not None)
        data = read(source, layout, missing, **per_row)
        sample_checks.check_outcomes(data, [per_row.get(rate) for rate in RATES])
        return sample_checks.without_absorbed(data)

    def _build(
        self,
        data: Dataset,
        baseline: Any,
        smoothing: Any = 0,
        smoothing_grid: Any = None,
        **options: Any,
    ) -> None:
        """Fix the baseline and the penalty on the data, and make this model ready to fit.

        `options`, such as `r` and `frailty`, are passed to the likelihood's family.
        """
        penalty = Smoothing.parse(smoothing, smoothing_grid, data.events)
        cross_validated = isinstance(smoothing, str) and smoothing in ("cv", "guarded")
        if cross_validated and data.sample.sampling is not None:
            raise ValueError(
                f"smoothing={smoothing!r} needs a true likelihood, which a fit with weights lacks. "
                "Use smoothing='auto', or give smoothing a number."
            )
        if baseline is None:
            baseline = self._family_class.default_baseline(data.sample)
        curves = len(self._family_class.curve_names(data.strata or data.events))
        choice = self._family_class.fitted_to(baseline, data.sample)
        resolved = _resolve(choice, data, penalty, curves)
        sample_checks.check_ranks(data)
        family = self._family_class.for_sample(data.sample, resolved, curves, **options)
        _check_possible(family, data)
        self._attach(
            self._set_up(data, family, penalty, ISpline() if baseline is None else baseline)
        )

    @classmethod
    def _set_up(
        cls, data: Dataset, family: Family, smoothing: Smoothing, asked: Any
    ) -> PreparedModel:
        """Bundle what a fit needs, and refuse two parameters of the same name.

        `asked` is the baseline as the user gave it, before any knots were placed.
        """
        prepared = PreparedModel(cls.__name__, cls._methods, data, family, smoothing, asked)
        twice = sorted(name for name, count in Counter(prepared.names).items() if count > 1)
        if twice:
            raise ValueError(
                f"Two parameters would both be named {listing(twice)}. Rename the columns."
            )
        return prepared

    @classmethod
    def _of(cls, prepared: PreparedModel) -> Self:
        """Return a model of this class around prepared data, without running the constructor."""
        model = cls.__new__(cls)
        model._attach(prepared)
        return model

    @property
    def baseline(self) -> ISpline | Basis | str:
        """The baseline in use. For a spline, its `knots` and `bounds` are filled in."""
        return self._family.baseline.choice

    def _results(self, fitted: Fitted) -> Results:
        """Wrap a finished fit in the results object that users see."""
        return Results(self, fitted)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.restore, (saving.state_of(type(self), self._prepared),)

    def __copy__(self) -> Self:
        return saving.copied(type(self), self._prepared)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()

    def fit(
        self,
        start_params: Params | None = None,
        method: Solver = "newton",
        maxiter: int | None = None,
        cov_type: CovType | None = None,
        cov_kwds: Keywords | None = None,
        disp: bool = False,
        callback: Callable[[Array], object] | None = None,
        **kwargs: object,
    ) -> Results:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like or Series, optional
            Starting values for all of `params`.
        method : {"newton", "em", "bfgs"}
            Newton's is the fastest, and fits every model. "em" and "bfgs" are the published
            algorithms, and are refused by name where they do not apply.
        maxiter : int, optional
            The most iterations. The default is 300 for Newton's method and 20,000 for the others.
        cov_type : {"nonrobust", "opg", "HC0", "cluster", "bootstrap", "profile"}, optional
            The default is "nonrobust", or "opg" for `InstantaneousFailure`, or "HC0" with
            `weights`.
        cov_kwds : dict, optional
            `groups` and a design's `strata` for "cluster". Those, `nrep` (200), `seed` and `n_jobs`
            for "bootstrap".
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
        check_fit_arguments(type(self), kwargs)
        keywords = dict(cov_kwds or {})
        scaling = self._family.scaling
        sampled = self._data.sample.sampling is not None
        default = "HC0" if sampled else self._default_cov_type
        kind = covariances.check_request(
            default if cov_type is None else cov_type, keywords, sampled
        )
        groups, strata = keywords.pop("groups", None), keywords.pop("strata", None)
        clusters = None if groups is None else read_clusters(self._data, groups, strata)
        self._prepared.check_method(method)
        maxiter = None if maxiter is None else check_count("maxiter", maxiter, 0)
        start = None if start_params is None else self._start(start_params)

        def report_on_users_scale(point: Array) -> None:
            """Pass the current parameters, on the scale of the user's data, to any callback."""
            if callback:
                callback(scaling.outward(point[: self.nparams]))

        report = report_on_users_scale if callback else None
        solve = partial(estimate, method=method, start=start, maxiter=maxiter, callback=report)
        problem, fit, choice = self._prepared.smoothing.fit(self._prepared.condensed, solve)
        if report and choice.checked:
            report(fit.point)  # The chosen fit need not be the last one that was made.
        if fit.failure == IMPOSSIBLE_START:
            default = "the default start: check the offset and the times"
            cause = default if start is None else "start_params"
            raise ValueError(
                f"The data have a likelihood of 0 at {cause}. Give other start_params."
            )
        problem = replace(problem, found_infinite=fit.infinite)
        if clusters:
            problem = replace(problem, likelihood=self._prepared.likelihood)
        errors = covariances.covariance(problem, fit, kind, clusters, **keywords)
        fitted = Fitted(self._prepared, fit, errors, choice, clusters)
        res = self._results(fitted)
        if disp:
            outcome = res.mle_retvals["message"]
            print(f"{method}: {outcome} after {fit.iterations} iterations; llf = {fit.llf:.6f}")
        for message, category in warnings_of(fitted):
            warn(message, category)
        if sacrifice := note_of(fitted, "terminal sacrifice"):
            warn(sacrifice)
        return res

    def _start(self, start_params: Any) -> Array:
        """Return the user's starting values on the solver's scale, or refuse invalid ones."""
        inner = self._start_for_fewer_knots(start_params)
        if inner is None:
            inner = self._family.scaling.inward(self._parameters(start_params, "start_params"))
        bad = ~(np.isfinite(inner) & (inner >= self._family.table.lower))
        if bad.any():
            names = listing(np.array(self.data.param_names)[bad])
            raise ValueError(
                "start_params must be finite, and not negative except for effects, Q and a "
                f"Gompertz shape. Check {names}."
            )
        return inner

    def _start_for_fewer_knots(self, start_params: Any) -> Array | None:
        """Return a start from values meant for this spline without its added default knots.

        The values before the spline's coefficients are kept, and the coefficients get their default
        start. The result is None if the number of values does not match that smaller spline.
        """
        family = self._family
        sample = self._data.sample
        coefs = np.concatenate(family.table.coefs)
        asked = self._prepared.baseline_asked
        smaller = family.baseline.without_added_knots(asked, sample.distinct_times(), sample.nobs)
        count = len(start_params) if isinstance(start_params, dict) else np.size(start_params)
        if smaller.size >= family.baseline.size:
            return None
        n_leading = coefs[0]
        if count != n_leading + family.n_curves * smaller.size:
            return None
        names = self.data.param_names[:n_leading]
        named = hasattr(start_params, "keys") and set(names) <= set(start_params.keys())
        given = [start_params[name] for name in names] if named else np.ravel(start_params)
        inner = family.scaling.inward(np.r_[given[:n_leading], np.zeros(len(coefs))])
        inner[coefs] = family.start(sample)[coefs]
        return inner

    def _varied(self, **setting: Any) -> PreparedModel:
        """This model with another `baseline`, `degree`, `knots`, `r` or `stages`."""
        family, options = self._family, dict(self._family.options)
        if "stages" in setting:
            options["stages"] = check_stages(self._data, setting.pop("stages"))
        if "r" in setting:
            if setting["r"] and "cuts" in family.options:
                raise ValueError("varying cannot go with r. Leave one of the two out.")
            options |= check_link(options.get("link"), setting.pop("r"))
        choice = setting.pop("baseline", self._prepared.baseline_asked)
        if setting:
            choice = selection_candidates.varied_spline(choice, **setting)
        own = family.fitted_to(choice, self._data.sample)
        baseline = _resolve(own, self._data, self._prepared.smoothing, family.n_curves)
        family = replace(family, baseline=baseline, options=options)
        _check_possible(family, self._data)
        asked = ISpline() if choice is None else choice
        return replace(self._prepared, family=family, baseline_asked=asked, remembered=None)

    def select(
        self,
        criterion: Criterion = "aic",
        n_jobs: int | None = None,
        fit_kwds: Keywords | None = None,
        **grid: object,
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
            Lists of values for any of `degree`, `knots`, `r`, `stages` and `baseline`. The spline
            keeps this model's `placement` and `bounds`.

        Returns
        -------
        Selection
            With the `table` of candidates, in which a failed one stays with its reason, and `best`.
        """
        self._prepared.need_likelihood("select", "wald_test or wald_test_terms on a larger model")
        criterion_name = choose("criterion", str(criterion).lower(), ("aic", "bic"))
        if "r" in grid and "r" not in inspect.signature(type(self)).parameters:
            raise TypeError(f"{type(self).__name__} has no option 'r' to search.")
        keywords = dict(fit_kwds or {})
        settings = candidates(grid)
        asked = [setting.get("baseline", self._prepared.baseline_asked) for setting in settings]
        selection_candidates.check_comparable(
            asked, varies_spline="knots" in grid or "degree" in grid
        )
        return search(
            self._prepared,
            self._varied,
            lambda prepared: self._of(prepared).fit(**keywords),
            settings,
            criterion_name,
            n_jobs,
            keywords,
        )


def _resolve(choice: Any, data: Dataset, smoothing: Smoothing, curves: int) -> Baseline:
    """Return the baseline for the user's choice, with its knots placed on these data.

    It refuses a penalty on a baseline that cannot take one, and a model whose `curves` (strata or
    events) would need too many parameters.
    """
    sample = data.sample
    times = sample.distinct_times()
    if len(times) == 1 and sample.entry is not None and isinstance(choice, str):
        times = np.union1d(times, sample.entry[sample.entry > 0])  # they can identify a shape
    baseline = baselines.resolve(choice, times, sample.nobs, sample.onset(), smoothing.smooth)
    asked = ISpline() if choice is None else choice
    baseline = baseline.with_added_knots(
        asked, lambda spline: with_early_knots(spline, sample, times)
    )
    penalised = smoothing.fixed is None or smoothing.fixed.any()
    if penalised and (option := baseline.lacks("smoothing")):
        raise ValueError(f"{option} does not cover smoothing. Leave it out, or use a spline.")
    if baseline.extrapolates and smoothing.fixed is not None and smoothing.fixed.any():
        raise ValueError(
            "smoothing penalises a spline's roughness. Use an ISpline, or smoothing=0."
        )
    # A step baseline has no coefficients, but each stratum's steps cost as much as one.
    per_curve = max(baseline.size, 1)
    if data.strata is None:  # Strata share their effects, but each event may have its own.
        per_curve += len(data.design.names)
    count = curves * per_curve
    if count > MAX_PARAMS:
        raise ValueError(
            f"{curves:,} strata or events need about {count:,} parameters, past the limit of "
            f"{MAX_PARAMS:,}. Use fewer of them or fewer knots. For an identifier, use "
            "cov_type='cluster' or csreg.IntervalCensoredFrailty."
        )
    return baseline


def _check_possible(family: Family, data: Dataset) -> None:
    """Refuse a baseline under which some failure has a probability of 0 whatever the parameters."""
    sample, baseline = data.sample, family.baseline
    option = baseline.lacks("every_model")
    if option and (lacks := family.step_lacks(sample)):
        raise ValueError(f"{option} does not cover {lacks}. Use a spline.")
    if baseline.rises_everywhere:
        return
    if sample.specificity is not None and (sample.specificity < 1).all():
        return  # any positive can be a false one
    for left, right in zip(sample.left.T, sample.right.T):
        rows = np.flatnonzero(np.isfinite(right))
        exact = left[rows] == right[rows]
        rise = family.basis(right[rows]) - family.basis(left[rows])
        rise[:, exact] = family.basis(right[rows[exact]], slopes=True)
        refuse_rows(
            ~(rise.max(axis=0) > 0),
            data.sample_labels[rows],
            f"The baseline cannot rise where {listing(data.response)} has a failure, which then "
            "has probability 0,",
            "Use a spline whose lower bound is below the first failure, such as the default of 0.",
        )
