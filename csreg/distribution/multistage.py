"""The multistage model of a dose: H is multiplied by s₀ + s₁ u + ... + s_K u^K.

Here u is the dose over the largest dose, and the shares s are at least 0 and add up to 1. So the
baseline is the top dose's. The parameters are s₁ to s_K, and s₀ is what they leave. Each event has
its own.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component, Specification
from csreg.distribution.transformations import Inputs, Transformation
from csreg.parameters.table import FILLED, Parameter, Role
from csreg.sample import DOSE, Covariates, Sample


@dataclass(frozen=True)
class _Multiple(Transformation):
    """Multiplies the hazard by the input of this name."""

    name: str

    def _factor(self, inputs: Inputs) -> Jet:
        """Return the multiple. Rounding can take that of the controls just below 0."""
        return Jet.variable(self.name, np.maximum(inputs[self.name], 0))

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the cumulative hazard at each row's dose."""
        return level * self._factor(inputs)

    def rise(self, rise: Jet, before: Jet | None, inputs: Inputs) -> Jet:
        """Return the rise at each row's dose, which is the same wherever it starts."""
        return self.at(rise, inputs)

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the multiple."""
        return self._factor(inputs).log()


class Multistage(Component, Transformation):
    """Its options are the number of "stages", the "top_dose" and the "dose_column" of new rows."""

    switch = "dose"
    predictor_name = DOSE
    usual_baseline = "weibull"
    section = "stages"
    acts_on = "hazard"
    absent: ClassVar[str] = (
        "A benchmark dose needs the multistage model. Take the dose out of the formula, and name "
        "its column, as in from_formula('cbind(day, tumor) ~ 1', data, dose='ppm')."
    )

    @classmethod
    def for_model(cls, specification: Specification) -> Component | None:
        """Return the component if the model has a dose, and refuse what cannot go with it."""
        if DOSE not in specification.other_centrings:
            return None
        for option in filter(specification.option, ("r", "link")):
            raise ValueError(f"dose cannot go with {option}. Leave one of the two out.")
        return (FreeDoses if specification.option("free_doses") else cls)(specification)

    @property
    def top(self) -> float:
        """The largest dose in the data."""
        return self.specification.option("top_dose")

    @property
    def column(self) -> str:
        """The name of the dose's column."""
        return self.specification.option("dose_column")

    @property
    def by_curve(self) -> Array:
        """The positions of its parameters, with a row for each event."""
        return self.positions.reshape(self.specification.n_curves, -1)

    # ---- The equation

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return each event's multiple, which is 1 + Σ s_j (u^j - 1)."""
        u = rows.exog_of(DOSE)[:, 0] / self.top
        if (u < 0).any():
            raise ValueError(f"{self.column!r} (dose) is negative. Use doses from 0 up.")
        design, ones = u ** np.arange(1, self.by_curve.shape[1] + 1)[:, None] - 1, np.ones(len(u))
        return {f"dose{j}": Index(design, own, offset=ones) for j, own in enumerate(self.by_curve)}

    def of_curve(self, curve: int) -> Transformation:
        """Return the step of one event."""
        return _Multiple(f"dose{curve}")

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the first event's cumulative hazard at each row's dose."""
        return self.of_curve(0).at(level, inputs)

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the first event's multiple."""
        return self.of_curve(0).log_slope(level, inputs)

    # ---- The parameters

    def parameters(self) -> list[Parameter]:
        """Return each event's shares, which start equal."""
        stages = self.specification.option("stages")
        return [
            Parameter(f"{{curve}}stage_{j}", Role.SHARE, curve, lower=0, start=1 / (stages + 1))
            for curve in range(self.specification.n_curves)
            for j in range(1, stages + 1)
        ]

    def shares(self, inner: Array) -> Array:
        """Return s₀ to s_K, with a row for each event."""
        own = inner[self.by_curve]
        left = 1 - own.sum(axis=1)
        return np.c_[np.where(left < FILLED, 0, left), own]

    # ---- What is said of it

    def outcomes(self, sample: Sample) -> dict[str, Array]:
        """A dose without failures gives a share of 0, and nothing infinite."""
        return {}

    def lacks(self, request: str) -> str:
        """Name the option for the published solvers, and for a baseline of steps."""
        return "dose" if request in ("em", "bfgs", "step", "smooth_hazard") else ""

    def overview(self) -> dict[str, str]:
        """Return the summary's line on the dose."""
        return {"Dose": f"{self.column}, multistage, to {self.top:g}"}

    def saturated(self, sample: Sample) -> Array:
        """Mark the events that every subject with a dose above 0 had at its first examination."""
        return ~sample.survived[sample.exog_of(DOSE)[:, 0] > 0].max(axis=0)

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Check that there are controls, and dosed subjects without the event."""
        notes = []
        if (lowest := sample.exog_of(DOSE).min()) > 0:
            notes.append(
                f"There are no controls: the lowest dose is {lowest:g}. The risk at a dose of 0, "
                "and so any benchmark dose, rests on the polynomial alone."
            )
        if self.saturated(sample).any():
            notes.append(
                "Every dosed subject had the event, so its hazard has no upper limit. The data "
                "give only an upper limit of the benchmark dose, and need lower doses."
            )
        return notes


class FreeDoses(Multistage):
    """A multiple of its own for each of the "free_doses", against which the polynomial is tested.

    That of the top dose is 1. This model says nothing of any other dose.
    """

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return each event's multiple at the rows' doses."""
        doses = np.array(self.specification.option("free_doses"))
        design = 1.0 * (rows.exog_of(DOSE)[:, 0] == doses[:, None])
        top = 1 - design.sum(axis=0)
        return {f"dose{j}": Index(design, own, offset=top) for j, own in enumerate(self.by_curve)}

    def parameters(self) -> list[Parameter]:
        """Return each event's multiples at the doses below the top."""
        return [
            Parameter(f"{{curve}}dose_{j}", curve=curve, lower=0, start=0.5, reach=(1.0, 2.0))
            for curve in range(self.specification.n_curves)
            for j in range(len(self.specification.option("free_doses")))
        ]
