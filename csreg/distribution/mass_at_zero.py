"""A mass at time zero."""

from __future__ import annotations

from csreg._common import FAILURES_AT_ZERO, Array
from csreg.distribution.baselines import HEIGHT_REACH
from csreg.distribution.component import Component
from csreg.parameters.table import Parameter, Role
from csreg.sample import Sample

FIT_THE_OTHERS = (
    "Leave out the rows that failed at time zero, such as those who react to placebo, and fit the "
    "others alone by csreg.IntervalCensored."
)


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

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Say so if the link and the baseline spell a law that a mass at zero does not keep."""
        law = self.specification.law()
        if law is None or "mass" in law.takes or not inner[self.positions].any():
            return []
        return [
            f"This is not the {law.title} law, not even for those who pass time zero, and its low "
            f"quantiles can be several times too small. {FIT_THE_OTHERS} That model takes "
            f"baseline={law.title!r}."
        ]
