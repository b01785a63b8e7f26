"""Interval-censored rows in groups that share a frailty."""

from __future__ import annotations

from typing import Any

from csreg._common import choose
from csreg.inputs.response import Intervals
from csreg.likelihoods.interval import IntervalFamily
from csreg.models.base import Model, check_r


class IntervalCensoredFrailty(Model):
    """The rows of a group share a gamma frailty b: ``-log S = G_r(b Λ(t) exp(x'β))``.

    The formula is ``cbind(left, right) ~ ...`` or ``current_status(time, status) ~ ...``. The other
    parameters are those of `IntervalCensored`.

    Parameters
    ----------
    groups : array_like
        The group of each row. It is the independent unit, and `freq_weights` count groups.
    frailty : {"gamma", None}
        b has mean 1 and the variance `frailty_var`. None fits independent rows.
    """

    _family_class = IntervalFamily
    _methods = ("newton", "bfgs")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        groups: Any = None,
        baseline: Any = None,
        r: float = 0.0,
        frailty: str | None = "gamma",
        freq_weights: Any = None,
        offset: Any = None,
        strata: Any = None,
        smoothing: Any = 0.0,
        smoothing_grid: Any = None,
        missing: str | None = None,
    ) -> None:
        choose("frailty", frailty, ("gamma", None))
        if groups is None:
            raise ValueError(
                "IntervalCensoredFrailty needs groups=, a column or an array that says which rows "
                "share a frailty. For independent rows, use csreg.IntervalCensored."
            )
        per_row = {
            "groups": groups,
            "freq_weights": freq_weights,
            "offset": offset,
            "strata": strata,
        }
        data = self._read(endog, exog, Intervals(), missing, **per_row)
        self._build(data, baseline, smoothing, smoothing_grid, r=check_r(r), frailty=frailty)
