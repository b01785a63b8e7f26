"""Several events of one subject, whose statuses are seen at one time."""

from __future__ import annotations

from typing import Literal, cast

from numpy.typing import ArrayLike

from csreg._common import choose, warn
from csreg._types import Missing, PerRow
from csreg.distribution.frailty.base import FRAILTIES
from csreg.inputs.doses import dose_options
from csreg.inputs.response import Statuses
from csreg.inputs.sample_checks import check_rank
from csreg.inputs.sources import Source
from csreg.inputs.surveys import accuracy_options, given_rates
from csreg.likelihoods.status_families import StatusFamily
from csreg.models.base import Model
from csreg.models.option_types import Frailty, SmoothBaseline, SmoothingChoice, TestAccuracy


class _Default(str):
    """A default that can be told from the same word given by the user."""


_GUARDED = cast(Literal["guarded"], _Default("guarded"))


class CurrentStatusFrailty(Model):
    """Regression for several events of one subject, whose statuses are seen at one time.

    They share a gamma or lognormal frailty b, and event j has the cumulative hazard
    ``b Λ_j(t) exp(x'β)``. The formula is ``cbind(time, d1, d2, ...) ~ ...``.

    Parameters
    ----------
    endog : array_like
        The observation time, then a status for each of two or more events.
    effects : {"common", "separate"}
        One β for all events, or one for each.
    partial : bool, default False
        Keep a row that lacks some statuses, for the events that it has.
    smoothing : "guarded", "cv", "auto", None, float or one float for each event, default "guarded"
        The weight κ of a penalty on a spline's roughness. "cv" cross-validates it for each event,
        and "auto" gives smooth hazards. "guarded" keeps the fit of "cv", unless the one without a
        penalty differs by more than half a standard error in the variance or an effect. It then
        smooths as "auto" does, with a tenth of the weight. With `weights` or `dose` there is none.
    died : array_like, optional
        1 for a natural death or a moribund animal, and 0 for a planned sacrifice. Death then shares
        the frailty, with the cumulative hazard ``b Λ₂(t) exp(z'γ)``, where Λ₂ is a step function.

    References
    ----------
    {bivariate}

    Examples
    --------
    >>> data = csreg.datasets.load_ed01_like()  # simulated
    >>> formula = "cbind(c, d1, d2) ~ dose"
    >>> res = csreg.CurrentStatusFrailty.from_formula(formula, data).fit()
    >>> print(round(res.params["dose"], 2))
    1.29
    """

    _family_class = StatusFamily
    _methods = ("newton", "bfgs")

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: SmoothBaseline | None = None,
        frailty: Frailty | None = "gamma",
        effects: Literal["common", "separate"] = "common",
        partial: bool = False,
        freq_weights: PerRow | None = None,
        offset: PerRow | None = None,
        smoothing: SmoothingChoice = _GUARDED,
        smoothing_grid: ArrayLike | None = None,
        missing: Missing | None = None,
        died: PerRow | None = None,
        weights: PerRow | None = None,
        sensitivity: TestAccuracy = 1.0,
        specificity: TestAccuracy = 1.0,
        death_formula: str | None = None,
        exog_death: ArrayLike | None = None,
        dose: PerRow | None = None,
        stages: int | None = None,
    ) -> None:
        choose("frailty", frailty, (*FRAILTIES, None))
        separate = choose("effects", effects, ("common", "separate")) == "separate"
        if partial not in (True, False):
            raise ValueError(f"partial must be True or False, not {partial!r}.")
        if (
            smoothing is _GUARDED
            and not (weights is None and dose is None)
            and smoothing_grid is None
        ):
            smoothing = None
        per_row = {"freq_weights": freq_weights, "offset": offset, "died": died, "weights": weights}
        per_row |= given_rates(sensitivity, specificity)
        layout = Statuses(several=True, partial=bool(partial), errs="specificity" in per_row)
        if died is None and (death_formula is not None or exog_death is not None):
            raise ValueError(
                "death_formula and exog_death describe the deaths that died= marks. Give died= "
                "too, or leave them out."
            )
        predictors = {"death": (death_formula, exog_death)}
        data = self._read(endog, exog, layout, missing, predictors, dose, **per_row)
        if frailty and died is None and data.sample.known.sum(axis=1).max() < 2:
            raise ValueError(
                "No row has the status of two events, so none shows a frailty. Use frailty=None."
            )
        if died is None and "died" in data.events:
            warn(
                "'died' is fitted as one more event, whose status is seen at that time. If the "
                "time is that of the death, take it out of cbind(...) and give died='died'."
            )
        if partial and separate:
            for j, event in enumerate(data.events):
                check_rank(data.sample.event(j), data.design.names, f" where {event!r} is known")
        self._build(
            data,
            baseline,
            smoothing,
            smoothing_grid,
            frailty=frailty,
            separate=separate,
            death=died is not None,
            **accuracy_options(data, sensitivity, specificity),
            **dose_options(data, dose, stages, smoothing),
        )
