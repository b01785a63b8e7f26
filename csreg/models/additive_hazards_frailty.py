"""An additive hazards model for an event that is seen at an informative time."""

from __future__ import annotations

import numbers
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from csreg._common import choose
from csreg._types import Missing, PerRow
from csreg.baselines import Basis, ISpline
from csreg.inputs.response import Statuses
from csreg.inputs.sources import Source
from csreg.likelihoods.status_families import AdditiveFamily
from csreg.models.base import Model
from csreg.sample import Sample


class AdditiveHazardsFrailty(Model):
    """Rate differences for an event that is seen at a death which may be related to it.

    Given a frailty b, the event has the hazard ``λ(t) + x'β + b / time_scale``, and death the
    cumulative hazard ``Λ₂(t) exp(z'γ + b)`` for a step function Λ₂. ``λ(t) + x'β >= 0`` holds at
    every observed x. The formula is ``cbind(time, status) ~ ...`` or
    ``cbind(time, status, died) ~ ...``.

    Parameters
    ----------
    endog : array_like
        The observation time, the status, and optionally `died`: 1 for a natural death and 0 for a
        sacrifice. Without it every time is a death.
    baseline : ISpline, Basis or {"linear", "exponential", "quadratic"}, optional
        The integral of λ. It must be able to represent t. The default is ``ISpline()``.
    frailty : {"normal", "uniform", None}
        b has mean 0 and the variance `frailty_var`. None fits independence.
    time_scale : float, optional
        The time that turns b into a rate. The default is the median observation time. Conclusions
        about the frailty can change with it.

    References
    ----------
    {Li}

    Examples
    --------
    >>> data = csreg.simulate.additive_hazards(300, seed=1, beta=0.5)
    >>> formula = "cbind(c, d, died) ~ z"
    >>> res = csreg.AdditiveHazardsFrailty.from_formula(formula, data).fit()
    >>> print(round(res.params["z"], 2))
    0.53
    """

    _family_class = AdditiveFamily
    _methods = ("newton", "em")

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: ISpline | Basis | Literal["linear", "exponential", "quadratic"] | None = None,
        frailty: Literal["normal", "uniform"] | None = "normal",
        time_scale: float | None = None,
        freq_weights: PerRow | None = None,
        missing: Missing | None = None,
        weights: PerRow | None = None,
        died: PerRow | None = None,
        death_formula: str | None = None,
        exog_death: ArrayLike | None = None,
    ) -> None:
        choose("frailty", frailty, ("normal", "uniform", None))
        if time_scale is not None and not (
            isinstance(time_scale, numbers.Real) and 0 < time_scale < np.inf
        ):
            raise ValueError(f"time_scale must be a positive time, not {time_scale!r}.")
        data = self._read(
            endog,
            exog,
            Statuses(informative=True, died_apart=died is not None),
            missing,
            {"death": (death_formula, exog_death)},
            freq_weights=freq_weights,
            weights=weights,
            died=died,
        )
        median = _median_time(data.sample)
        self._build(
            data,
            baseline,
            frailty=frailty,
            time_scale=float(time_scale or median),
            time_unit=median,
        )

    @property
    def time_scale(self) -> float:
        """The time scale in use."""
        return self._family.options["time_scale"]


def _median_time(sample: Sample) -> float:
    """Return the weighted median observation time, or that of the positive times if it is 0."""
    assert sample.time is not None
    order = np.argsort(sample.time)
    cumulative = np.cumsum(sample.weights[order])
    # Where a time ends exactly half of the weight, these two straddle it and their times differ.
    around_half = cumulative[-1] / 2 * (1 + np.array([-1e-12, 1e-12]))
    middle = np.searchsorted(cumulative, around_half)
    median = float(sample.time[order[middle]].mean())
    if median == 0:
        return _median_time(sample.take(sample.time > 0))
    return median
