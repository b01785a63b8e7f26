"""The risk that a dose adds, by one time, as a function of the dose."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from csreg._common import Array
from csreg.distribution.multistage import Multistage
from csreg.likelihoods.predicted_quantities import MeanCurve, Quantity, RowCurves
from csreg.sample import DOSE


@dataclass(frozen=True)
class ExtraRisk(Quantity):
    """-log(1 - risk) of a population. Its `times` are doses, as shares of the top dose.

    With S the population's survival, the extra risk is 1 - S(dose) / S(0), and the one that
    `is_added` is S(0) - S(dose). `members` are the population's distinct curves at the one time.
    """

    members: RowCurves
    shares: Array
    is_added: bool

    @property
    def rises(self) -> bool:
        """True, since no share of the polynomial is negative."""
        return True

    @property
    def rows_read(self) -> int:
        """The population's rows, at the dose and at 0."""
        return 2 * len(self.shares)

    def at_dose(self, dose: float) -> Quantity:
        """Return the population's -log S, if everyone had this dose."""
        rows = self.members.rows
        others = {**rows.other_exog, DOSE: np.full((len(rows), 1), dose)}
        dosed = replace(self.members, rows=replace(rows, other_exog=others))
        return dosed if len(rows) == 1 else MeanCurve(self.family, dosed.times, dosed, self.shares)

    @cached_property
    def _curves(self) -> list[Quantity]:
        """The population at a dose of 0, and then at each of the others."""
        top = self.family.component(Multistage).top
        return [self.at_dose(u * top) for u in (0.0, *self.times[0])]

    @np.errstate(all="ignore")
    def evaluate(self, inner: Array, gradient: bool) -> tuple[Array, Array]:
        """Return the values by dose, and their gradients if they are asked for."""
        cumhaz, slopes = (
            np.concatenate(own, axis=1)
            for own in zip(*(curve.evaluate(inner, gradient) for curve in self._curves))
        )
        extra, by_extra = (
            np.maximum(cumhaz[:, 1:] - cumhaz[:, :1], 0),
            slopes[:, 1:] - slopes[:, :1],
        )
        if not self.is_added:
            return extra, by_extra
        survival = np.exp(-cumhaz)
        added, fall = -survival[:, :1] * np.expm1(-extra), survival[..., None] * slopes
        return -np.log1p(-added), (fall[:, 1:] - fall[:, :1]) / (1 - added[..., None])
