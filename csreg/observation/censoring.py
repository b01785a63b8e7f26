"""The likelihood of an interval, an exact time or a censored time, after any late entry.

A row's follow-up falls into stretches: "entry" from time 0 until it enters, "left" from there until
it is last seen free of the event, and "width" over which it fails. With u and v the rises of -log S
over the last two, its log-likelihood is -u + log(1 - e^-v). At an exact time the log of the hazard
takes the place of the last term.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

from csreg._common import Array
from csreg.derivatives.jets import Jet, chain, log_failure
from csreg.distribution.composition import Distribution
from csreg.distribution.transformations import Inputs, Transformation
from csreg.observation.misclassification import Misclassification

STRETCHES = ("entry", "left", "width")


class Kind(IntEnum):
    """What a row says about its failure."""

    RIGHT_CENSORED = 0
    EXACT = 1
    INTERVAL = 2
    LEFT_CENSORED = 3

    @property
    def has_left(self) -> bool:
        """Whether the row is known to have survived some time."""
        return self is not Kind.LEFT_CENSORED

    @property
    def has_width(self) -> bool:
        """Whether it failed within a stretch of time."""
        return self in (Kind.INTERVAL, Kind.LEFT_CENSORED)


@dataclass(frozen=True)
class Censoring:
    """Rows of one `kind`, whose -log S is a `transformation` of H given any frailty."""

    transformation: Transformation
    kind: Kind
    errors: Misclassification | None = None

    def log_likelihood(self, hazards: dict[str, Array], inputs: Inputs) -> Jet:
        """Return the rows' log-likelihoods, with derivatives in the rises of H in `hazards`.

        With u the rise of -log S while the row survives and v that while it fails, this is -u +
        log(1 - exp(-v)). At an exact time the caller adds log dH/dt. With an imperfect test it is
        the log probability of the test's result.
        """
        transformation = self.transformation
        rises = {name: Jet.variable(name, value) for name, value in hazards.items()}
        entry, left, width = (rises.get(name) for name in STRETCHES)
        if self.errors and (stretch := width or left):
            return self.errors.at(inputs).event(0).log(transformation.rise(stretch, entry, inputs))
        logs = [] if left is None else [-transformation.rise(left, entry, inputs)]
        before = left or entry
        if left and entry:
            before = left + entry
        if width:
            logs.append(log_failure(transformation.rise(width, before, inputs)))
        if self.kind is Kind.EXACT and before and not transformation.is_identity:
            logs.append(transformation.log_slope(before, inputs))
        return sum(logs[1:], logs[0])


@dataclass(frozen=True)
class IntervalKernel:
    """Rows of one curve. The inputs named for their stretches are the rises of α + Λ over them.

    A stretch that is empty or does not matter has no input. At an exact time "rate" is λ(t).
    """

    distribution: Distribution
    censoring: Censoring
    curve: int

    @property
    def kind(self) -> Kind:
        """How these rows are observed: exactly, or right-, left- or interval-censored."""
        return self.censoring.kind

    def hazards(self, inputs: Inputs) -> dict[str, Jet]:
        """Return the cumulative hazard's increase over each part of follow-up, with derivatives.

        The parts are "entry" (until entry), "left" (seen free of the event) and "width" (the
        interval of failure).
        """
        stretches = [name for name in STRETCHES if name in inputs]
        return self.distribution.hazard_rises(stretches, inputs, self.curve)

    def in_indices(self, jet: Jet, hazards: dict[str, Jet], inputs: Inputs) -> Jet:
        """Turn derivatives in the `hazards` into derivatives in the inputs, by the chain rule.

        At an exact time, the term log dH/dt is added to complete the log-likelihood.
        """
        jet = chain(jet, hazards)
        if self.kind is Kind.EXACT:
            slope = self.distribution.log_hazard_slope(list(hazards), inputs, self.curve)
            jet += Jet.variable("rate", inputs["rate"]).log() + slope
        return jet

    def __call__(self, inputs: Inputs) -> Jet:
        """Return the rows' log-likelihoods, with their derivatives in the inputs."""
        hazards = self.hazards(inputs)
        values = {name: hazard.value for name, hazard in hazards.items()}
        return self.in_indices(self.censoring.log_likelihood(values, inputs), hazards, inputs)
