"""The illness-death model, for an event that can itself kill."""

from __future__ import annotations

from numpy.typing import ArrayLike

from csreg._types import Missing, PerRow
from csreg.inputs.illness_and_death import IllnessAndDeath, check_transitions
from csreg.inputs.sources import Source
from csreg.likelihoods.illness_death_family import IllnessDeathFamily
from csreg.models.base import Model
from csreg.models.option_types import SmoothBaseline


class IllnessDeath(Model):
    """Regression for an illness whose onset is not seen, and which may itself kill.

    There are three hazards, each a function of age: ``λ(t) exp(x'β)`` of falling ill,
    ``μ₀(t) exp(z'γ₀)`` of death when healthy, and ``μ₁(t) exp(z'γ₁)`` of death when ill. The names
    of their parameters start with nothing, with ``death_`` and with ``ill_death_``.

    Parameters
    ----------
    endog : array_like
        ``cbind(time, status, died)``, where the status is seen at death or sacrifice. Or
        ``cbind(left, right, time, died)``: last seen healthy, first seen ill (empty or inf if
        never), the time of death or last news, and 1 for a death.
    baseline : ISpline, Basis or str, default "weibull"
        The form of all three baselines. The other names are "gompertz", "exponential" or "linear",
        "quadratic" and "log".

    References
    ----------
    Joly, P., Commenges, D., Helmer, C. and Letenneur, L. (2002). A penalized likelihood approach
    for an illness-death model with interval-censored data. *Biostatistics* 3, 433-443.

    Examples
    --------
    >>> data = csreg.simulate.tumours_with_death(300, seed=1)  # simulated
    >>> res = csreg.IllnessDeath.from_formula("cbind(c, d1, died) ~ x1", data).fit()
    >>> res.params.index[:3].tolist()
    ['x1', 'death_x1', 'ill_death_x1']
    """

    _family_class = IllnessDeathFamily
    _methods = ("newton",)

    def __init__(
        self,
        endog: ArrayLike | Source,
        exog: ArrayLike | None = None,
        *,
        baseline: SmoothBaseline | None = "weibull",
        death_formula: str | None = None,
        exog_death: ArrayLike | None = None,
        entry: PerRow | None = None,
        freq_weights: PerRow | None = None,
        weights: PerRow | None = None,
        missing: Missing | None = None,
    ) -> None:
        data = self._read(
            endog,
            exog,
            IllnessAndDeath(),
            missing,
            {"death": (death_formula, exog_death)},
            entry=entry,
            freq_weights=freq_weights,
            weights=weights,
        )
        check_transitions(data)
        self._build(data, "weibull" if baseline is None else baseline)
