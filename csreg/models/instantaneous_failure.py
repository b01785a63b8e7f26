"""Interval-censored data in which some subjects fail at time zero."""

from __future__ import annotations

from typing import Any

from csreg.inputs.response import Intervals
from csreg.likelihoods.interval_family import IntervalFamily
from csreg.models.base import Model, check_link


class InstantaneousFailure(Model):
    """Regression for interval-censored data in which some subjects fail at time zero.

    The model is ``-log S(t | x) = G_r((α + Λ(t)) exp(x'β))``, where α is `cumhaz_at_zero`. The
    formula is ``cbind(left, right) ~ ...`` or ``current_status(time, status) ~ ...``. Standard
    errors are
    "opg" by default.

    {G_r}

    Parameters
    ----------
    endog : array_like
        Two columns. (0, 0) is a failure at time zero, (0, right] one after it, and a `left` of
        -inf either. An empty `left` is an error, unless `right` is 0.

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
        endog: Any,
        exog: Any = None,
        *,
        baseline: Any = None,
        r: float = 0.0,
        freq_weights: Any = None,
        offset: Any = None,
        strata: Any = None,
        smoothing: Any = 0.0,
        smoothing_grid: Any = None,
        missing: str | None = None,
        link: str | None = None,
        weights: Any = None,
    ) -> None:
        per_row = {
            "freq_weights": freq_weights,
            "offset": offset,
            "strata": strata,
            "weights": weights,
        }
        data = self._read(endog, exog, Intervals(mass=True), missing, **per_row)
        self._build(data, baseline, smoothing, smoothing_grid, **check_link(link, r), mass=True)
