"""One event whose status is seen once, or which is seen to lie in an interval."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from csreg._types import Missing, PerRow
from csreg.distribution.cure import Cure
from csreg.inputs.doses import dose_options
from csreg.inputs.response import Intervals, Statuses
from csreg.inputs.sources import Source
from csreg.inputs.surveys import accuracy_options, given_rates
from csreg.likelihoods.interval_family import IntervalFamily
from csreg.models.base import Model, check_link
from csreg.models.option_types import LawName, SmoothBaseline, SmoothingChoice, TestAccuracy
from csreg.models.periods import with_periods


class CurrentStatus(Model):
    """Regression for an event whose status is seen at one time.

    The model is ``-log S(t | x) = G_r(Λ(t) exp(x'β))``, and the formula
    ``cbind(time, status) ~ ...``.

    {G_r}

    Parameters
    ----------
    endog : array_like
        Two columns: the observation time, and 1 if the event had happened by then.
    baseline : ISpline, Basis or str, optional
        Λ. The default is ``ISpline()``. The names are "weibull", "gompertz", "exponential" or
        "linear", "quadratic", "log", and "step" for the nonparametric estimate. "lognormal",
        "loglogistic", "gamma" and "gengamma" are accelerated failure time models with a link of
        their own.
    trials : array_like, optional
        The status is then a count of positives, out of this many subjects.

    References
    ----------
    Huang, J. (1996). Efficient estimation for the proportional hazards model with interval
    censoring. *Annals of Statistics* 24, 540-568.

    Examples
    --------
    >>> data = csreg.datasets.load_mice()
    >>> formula = "cbind(day, tumor) ~ environment"
    >>> res = csreg.CurrentStatus.from_formula(formula, data).fit()
    >>> print(round(res.params["environment[T.germfree]"], 2))
    0.76
    """

    _family_class = IntervalFamily
    _methods = ("newton", "em", "bfgs")

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: SmoothBaseline | LawName | Literal["step"] | None = None,
        r: float = 0.0,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        entry: PerRow | None = None,
        subject: PerRow | None = None,
        smoothing: SmoothingChoice = 0.0,
        smoothing_grid: ArrayLike | None = None,
        missing: Missing | None = None,
        link: Literal["probit"] | None = None,
        weights: PerRow | None = None,
        trials: PerRow | None = None,
        sensitivity: TestAccuracy = 1.0,
        specificity: TestAccuracy = 1.0,
        cure_formula: str | None = None,
        exog_cure: ArrayLike | None = None,
        dose: PerRow | None = None,
        stages: int | None = None,
        varying: str | Sequence[str] | None = None,
        periods: int | ArrayLike | None = None,
    ) -> None:
        per_row: dict[str, Any] = {
            "freq_weights": freq_weights,
            "offset": offset,
            "strata": strata,
            "entry": entry,
            "subject": subject,
        }
        per_row |= {"weights": weights, "trials": trials} | given_rates(sensitivity, specificity)
        predictors = {Cure.predictor_name: (cure_formula, exog_cure)}
        data = self._read(
            endog,
            exog,
            Statuses(errs="specificity" in per_row),
            missing,
            predictors,
            dose,
            **per_row,
        )
        test = accuracy_options(data, sensitivity, specificity)
        options = check_link(link, r) | dose_options(data, dose, stages, smoothing)
        data, options = with_periods(data, varying, periods, options)
        self._build(data, baseline, smoothing, smoothing_grid, **options, **test)


class IntervalCensored(Model):
    """Regression for an event time that lies in (left, right].

    The model is ``-log S(t | x) = G_r(Λ(t) exp(x'β))``, and the formula
    ``cbind(left, right) ~ ...`` or ``current_status(time, status) ~ ...``.

    {G_r}

    Parameters
    ----------
    endog : array_like
        Two columns. A `left` that is empty, 0 or -inf and a `right` that is empty or inf are open
        ends. Equal ends are an exact time.
    baseline : ISpline, Basis or str, optional
        Λ. The default is ``ISpline()``. The names are "weibull", "gompertz", "exponential" or
        "linear", "quadratic", "log", and "step" for the nonparametric estimate. "lognormal",
        "loglogistic", "gamma" and "gengamma" are accelerated failure time models with a link of
        their own.

    References
    ----------
    Finkelstein, D. M. (1986). A proportional hazards model for interval-censored failure time data.
    *Biometrics* 42, 845-854.

    Examples
    --------
    >>> data = csreg.datasets.load_diabetes()
    >>> formula = "cbind(left, right) ~ gender"
    >>> res = csreg.IntervalCensored.from_formula(formula, data).fit()
    >>> print(round(res.params["gender[T.male]"], 2))
    -0.14
    """

    _family_class = IntervalFamily
    _methods = ("newton", "em", "bfgs")

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: SmoothBaseline | LawName | Literal["step"] | None = None,
        r: float = 0.0,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        entry: PerRow | None = None,
        subject: PerRow | None = None,
        smoothing: SmoothingChoice = 0.0,
        smoothing_grid: ArrayLike | None = None,
        missing: Missing | None = None,
        link: Literal["probit"] | None = None,
        weights: PerRow | None = None,
        cure_formula: str | None = None,
        exog_cure: ArrayLike | None = None,
        dose: PerRow | None = None,
        stages: int | None = None,
        varying: str | Sequence[str] | None = None,
        periods: int | ArrayLike | None = None,
    ) -> None:
        per_row: dict[str, Any] = {
            "freq_weights": freq_weights,
            "offset": offset,
            "strata": strata,
            "entry": entry,
            "subject": subject,
        }
        predictors = {Cure.predictor_name: (cure_formula, exog_cure)}
        data = self._read(
            endog, exog, Intervals(), missing, predictors, dose, **per_row, weights=weights
        )
        options = check_link(link, r) | dose_options(data, dose, stages, smoothing)
        data, options = with_periods(data, varying, periods, options)
        self._build(data, baseline, smoothing, smoothing_grid, **options)
