"""One event whose status is seen once, or which is seen to lie in an interval."""

from __future__ import annotations

from typing import Any

from csreg.inputs.response import Intervals, Statuses
from csreg.inputs.surveys import described, given_rates
from csreg.likelihoods.interval import IntervalFamily
from csreg.models.base import Model, check_link


class CurrentStatus(Model):
    """Regression for an event whose status is seen at one time: ``-log S = G_r(Λ(t) exp(x'β))``.

    The formula is ``cbind(time, status) ~ ...``.

    Parameters
    ----------
    endog : array_like
        Two columns: the observation time, and 1 if the event had happened by then.
    exog : array_like, optional
        Covariates, without a constant.
    baseline : ISpline, Basis or str, optional
        The default is ``ISpline()``. The names are "weibull", "gompertz", "exponential" or
        "linear",
        "quadratic" and "log".
    freq_weights : array_like, optional
        How many subjects each row stands for.
    missing : {"drop", "raise"}, optional
        The default is "drop" with a formula and "raise" with arrays.
    r : float, default 0
        0 gives proportional hazards, and 1 proportional odds of failure.
    link : {None, "probit"}
        "probit" fits F(t) = Φ(log Λ(t) + x'β), and excludes ``r > 0``.
    offset : array_like, optional
        Added to the event's x'β.
    strata : array_like, optional
        Each stratum has a baseline of its own.
    entry : array_like, optional
        The time from which each subject was at risk (left truncation).
    smoothing : "auto", "cv", "guarded" or float, default 0
        The weight κ of the roughness penalty on a spline, or its choice by cross-validation.
        "auto" gives a smooth hazard.
    smoothing_grid : array_like, optional
        The κ that "cv" tries. The default is 50 points from 0.001 to 1.5.
    """

    _family_class = IntervalFamily
    _methods = ("newton", "em", "bfgs")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: Any = None,
        r: float = 0.0,
        freq_weights: Any = None,
        offset: Any = None,
        strata: Any = None,
        entry: Any = None,
        smoothing: Any = 0.0,
        smoothing_grid: Any = None,
        missing: str | None = None,
        link: str | None = None,
        weights: Any = None,
        trials: Any = None,
        sensitivity: Any = 1.0,
        specificity: Any = 1.0,
    ) -> None:
        per_row = {"freq_weights": freq_weights, "offset": offset, "strata": strata, "entry": entry}
        per_row |= {"weights": weights, "trials": trials} | given_rates(sensitivity, specificity)
        data = self._read(endog, exog, Statuses(errs="specificity" in per_row), missing, **per_row)
        test = described(data, sensitivity, specificity)
        self._build(data, baseline, smoothing, smoothing_grid, **check_link(link, r), test=test)


class IntervalCensored(Model):
    """Regression for an event time in (left, right]: ``-log S = G_r(Λ(t) exp(x'β))``.

    The formula is ``cbind(left, right) ~ ...``. The other parameters are those of `CurrentStatus`.

    Parameters
    ----------
    endog : array_like
        Two columns. A `left` that is empty, 0 or -inf and a `right` that is empty or inf are open
        ends. Equal ends are an exact time.
    exog : array_like, optional
        Covariates, without a constant.
    """

    _family_class = IntervalFamily
    _methods = ("newton", "em", "bfgs")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: Any = None,
        r: float = 0.0,
        freq_weights: Any = None,
        offset: Any = None,
        strata: Any = None,
        entry: Any = None,
        smoothing: Any = 0.0,
        smoothing_grid: Any = None,
        missing: str | None = None,
        link: str | None = None,
        weights: Any = None,
    ) -> None:
        per_row = {"freq_weights": freq_weights, "offset": offset, "strata": strata, "entry": entry}
        data = self._read(endog, exog, Intervals(), missing, **per_row, weights=weights)
        self._build(data, baseline, smoothing, smoothing_grid, **check_link(link, r))
