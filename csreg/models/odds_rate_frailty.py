"""An odds-rate model for an event that is seen at an informative time."""

from __future__ import annotations

from typing import Any

from csreg._common import choose
from csreg.inputs.response import Statuses
from csreg.likelihoods.odds_rate import OddsRateFamily
from csreg.models.base import Model, check_r


class OddsRateFrailty(Model):
    """A frailty b joins the event, ``G_r(b Λ₁(t) exp(x'β))``, and death, ``b Λ₂(t) exp(x'γ)``.

    The formula is ``cbind(time, status) ~ ...`` or ``cbind(time, status, died) ~ ...``. `baseline`,
    `r`, `freq_weights`, `offset`, `smoothing` and `missing` are as for `CurrentStatus`.

    Parameters
    ----------
    endog : array_like
        The observation time, the status, and optionally `died`: 1 for a natural death and 0 for a
        sacrifice. Without it every time is a death.
    exog : array_like, optional
        Covariates, without a constant.
    frailty : {"gamma", None}
        b has mean 1 and the variance `frailty_var`. None fits independence.
    """

    _family_class = OddsRateFamily
    _methods = ("newton", "em")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        baseline: Any = None,
        r: float = 0.0,
        frailty: str | None = "gamma",
        freq_weights: Any = None,
        offset: Any = None,
        missing: str | None = None,
        smoothing: Any = 0.0,
        weights: Any = None,
    ) -> None:
        choose("frailty", frailty, ("gamma", None))
        if isinstance(smoothing, str) and smoothing in ("cv", "guarded"):
            raise ValueError(
                f"smoothing={smoothing!r} does not cover deaths. Use 'auto' or a number."
            )
        layout = Statuses(informative=True)
        data = self._read(
            endog, exog, layout, missing, freq_weights=freq_weights, offset=offset, weights=weights
        )
        self._build(data, baseline, smoothing, r=check_r(r), frailty=frailty)
