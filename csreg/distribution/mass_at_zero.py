"""A mass at time zero."""

from __future__ import annotations

from csreg._common import FAILURES_AT_ZERO, Array
from csreg.distribution.baselines import HEIGHT_REACH
from csreg.distribution.component import Component
from csreg.parameters.table import Parameter, Role


class Mass(Component):
    """Each curve is α + Λ(t). α starts and is scaled as the baseline's coefficients are."""

    switch = "mass"
    section = "mass"
    absent = f"This model has no mass at time zero. {FAILURES_AT_ZERO}"

    def parameters(self) -> list[Parameter]:
        """Return each curve's cumulative hazard at time zero, as a non-negative parameter."""
        return [
            Parameter("{curve}cumhaz_at_zero", Role.MASS, curve, lower=0, reach=HEIGHT_REACH)
            for curve in range(self.specification.n_curves)
        ]

    def lacks(self, request: str) -> str:
        """Return "a mass at zero" if time ratios are requested, which it rules out, or else ""."""
        return "a mass at zero" if request == "time_ratios" else ""

    def notes(self, values: Array) -> list[str]:
        """Return a note for the summary if a mass at zero is estimated at its bound of 0."""
        if not (values == 0).any():
            return []
        return [
            "The mass at zero is estimated at 0, its bound. Its interval shows how much may be "
            "there."
        ]
