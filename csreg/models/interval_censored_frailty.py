"""Interval-censored rows in groups that share a frailty."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike

from csreg._common import choose
from csreg._types import Missing, PerRow
from csreg.distribution.frailty.base import FRAILTIES
from csreg.inputs.response import Intervals
from csreg.inputs.sources import Source
from csreg.likelihoods.interval_family import IntervalFamily
from csreg.models.base import Model, check_r
from csreg.models.option_types import Frailty, SmoothBaseline, SmoothingChoice
from csreg.models.periods import with_periods


class IntervalCensoredFrailty(Model):
    """Regression for interval-censored rows in groups, such as the teats of a cow.

    The rows of a group share a gamma or lognormal frailty b, and the model is
    ``-log S(t | x, b) = G_r(b Λ(t) exp(x'β))``. The formula is ``cbind(left, right) ~ ...`` or
    ``current_status(time, status) ~ ...``.

    {G_r}

    Parameters
    ----------
    endog : array_like
        Two columns. A `left` that is empty, 0 or -inf and a `right` that is empty or inf are open
        ends. Equal ends are an exact time.
    baseline : ISpline, Basis or str, optional
        Λ. The default is ``ISpline()``. The names are "weibull", "gompertz", "exponential" or
        "linear", "quadratic" and "log", and the laws "lognormal" and "loglogistic".
    groups : array_like
        The group of each row. It is the independent unit.
    freq_weights : array_like, optional
        How many groups each group stands for. It must agree within a group.

    References
    ----------
    Goethals, K. and others (2009). Modeling interval-censored, clustered cow udder quarter
    infection times through the shared gamma frailty model. *Journal of Agricultural, Biological,
    and Environmental Statistics* 14, 1-14.

    Examples
    --------
    >>> data = csreg.simulate.grouped_frailty(100, seed=1)
    >>> formula = "cbind(left, right) ~ x1 + x2"
    >>> res = csreg.IntervalCensoredFrailty.from_formula(formula, data, groups="group").fit()
    >>> print(round(res.params["frailty_var"], 2))
    0.5
    """

    _family_class = IntervalFamily
    _methods = ("newton", "bfgs")

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        groups: PerRow | None = None,
        baseline: SmoothBaseline | Literal["lognormal", "loglogistic"] | None = None,
        r: float = 0.0,
        frailty: Frailty | None = "gamma",
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
        strata: PerRow | None = None,
        smoothing: SmoothingChoice = 0.0,
        smoothing_grid: ArrayLike | None = None,
        missing: Missing | None = None,
        varying: str | Sequence[str] | None = None,
        periods: int | ArrayLike | None = None,
    ) -> None:
        choose("frailty", frailty, (*FRAILTIES, None))
        if groups is None:
            raise ValueError(
                "IntervalCensoredFrailty needs groups=, a column or an array that says which rows "
                "share a frailty. For independent rows, use csreg.IntervalCensored."
            )
        per_row: dict[str, Any] = {
            "groups": groups,
            "freq_weights": freq_weights,
            "offset": offset,
            "strata": strata,
        }
        data = self._read(endog, exog, Intervals(), missing, **per_row)
        data, options = with_periods(data, varying, periods, {"r": check_r(r), "frailty": frailty})
        self._build(data, baseline, smoothing, smoothing_grid, **options)
