"""Interval-censored data in which some subjects fail at time zero."""

from __future__ import annotations

from typing import Any, Literal

from numpy.typing import ArrayLike

from csreg._types import Missing, PerRow
from csreg.distribution.cure import Cure
from csreg.inputs.response import Intervals
from csreg.inputs.sources import Source
from csreg.likelihoods.interval_family import IntervalFamily
from csreg.models.base import Model, check_link
from csreg.models.option_types import SmoothBaseline, SmoothingChoice


class InstantaneousFailure(Model):
    """Regression for interval-censored data in which some subjects fail at time zero.

    The model is ``-log S(t | x) = G_r((α + Λ(t)) exp(x'β))``, where α is `cumhaz_at_zero`. The
    formula is ``cbind(left, right) ~ ...`` or ``current_status(time, status) ~ ...``. Standard
    errors are "opg" by default.

    {G_r}

    Parameters
    ----------
    endog : array_like
        Two columns. (0, 0) is a failure at time zero, (0, right] one after it, and a `left` of
        -inf either. An empty `left` is an error, unless `right` is 0.
    baseline : ISpline, Basis or str, optional
        Λ. The default is ``ISpline()``. The names are "weibull", "gompertz", "exponential" or
        "linear", "quadratic" and "log", and the law "loglogistic".

    References
    ----------
    {Withana Gamage}

    Examples
    --------
    >>> data = csreg.simulate.instantaneous_failure(300, seed=1)
    >>> formula = "cbind(left, right) ~ x1 + x2"
    >>> res = csreg.InstantaneousFailure.from_formula(formula, data).fit()
    >>> print(round(res.params["x1"], 2))
    0.56
    """

    _family_class = IntervalFamily
    _methods = ("newton", "em", "bfgs")
    _default_cov_type = "opg"

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: SmoothBaseline | Literal["loglogistic"] | None = None,
        r: float = 0.0,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        smoothing: SmoothingChoice = 0.0,
        smoothing_grid: ArrayLike | None = None,
        missing: Missing | None = None,
        link: Literal["probit"] | None = None,
        weights: PerRow | None = None,
        cure_formula: str | None = None,
        exog_cure: ArrayLike | None = None,
    ) -> None:
        per_row: dict[str, Any] = {
            "freq_weights": freq_weights,
            "offset": offset,
            "strata": strata,
            "weights": weights,
        }
        predictors = {Cure.predictor_name: (cure_formula, exog_cure)}
        data = self._read(endog, exog, Intervals(mass=True), missing, predictors, **per_row)
        self._build(data, baseline, smoothing, smoothing_grid, **check_link(link, r), mass=True)
