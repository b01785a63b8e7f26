"""An odds-rate model for an event that is seen at an informative time."""

from __future__ import annotations

from typing import Literal

from numpy.typing import ArrayLike

from csreg._common import choose
from csreg._types import Missing, PerRow
from csreg.distribution.frailty.base import FRAILTIES
from csreg.inputs.doses import dose_options
from csreg.inputs.response import Statuses
from csreg.inputs.sources import Source
from csreg.likelihoods.status_families import OddsRateFamily
from csreg.models.base import Model, check_r
from csreg.models.option_types import Frailty, SmoothBaseline


class OddsRateFrailty(Model):
    """Regression for an event that is seen at a death which may be related to it.

    A gamma or lognormal frailty b joins the event, ``-log S(t | x, b) = G_r(b Λ(t) exp(x'β))``, and
    death, whose cumulative hazard is ``b Λ₂(t) exp(z'γ)`` for a step function Λ₂. The formula is
    ``cbind(time, status) ~ ...`` or ``cbind(time, status, died) ~ ...``.

    {G_r}

    Parameters
    ----------
    endog : array_like
        The observation time, the status, and optionally `died`: 1 for a natural death and 0 for a
        sacrifice. Without it every time is a death.
    smoothing : "auto" or float, default 0
        The weight κ of a penalty on a spline's roughness. "auto" gives a smooth hazard.

    References
    ----------
    {Xu}

    Examples
    --------
    >>> data = csreg.datasets.load_mice()
    >>> formula = "cbind(day, tumor) ~ environment"
    >>> res = csreg.OddsRateFrailty.from_formula(formula, data).fit()
    >>> print(round(res.params["environment[T.germfree]"], 2))
    0.67
    """

    _family_class = OddsRateFamily
    _methods = ("newton", "em")

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: SmoothBaseline | None = None,
        r: float = 0.0,
        frailty: Frailty | None = "gamma",
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
        missing: Missing | None = None,
        smoothing: Literal["auto"] | float | None = 0.0,
        weights: PerRow | None = None,
        died: PerRow | None = None,
        death_formula: str | None = None,
        exog_death: ArrayLike | None = None,
        dose: PerRow | None = None,
        stages: int | None = None,
    ) -> None:
        choose("frailty", frailty, (*FRAILTIES, None))
        if isinstance(smoothing, str) and smoothing in ("cv", "guarded"):
            raise ValueError(
                f"smoothing={smoothing!r} does not cover deaths. Use 'auto' or a number."
            )
        data = self._read(
            endog,
            exog,
            Statuses(informative=True, died_apart=died is not None),
            missing,
            {"death": (death_formula, exog_death)},
            dose,
            freq_weights=freq_weights,
            offset=offset,
            weights=weights,
            died=died,
        )
        options = dose_options(data, dose, stages, smoothing)
        self._build(data, baseline, smoothing, r=check_r(r), frailty=frailty, **options)
