"""What a named law goes with, and the links of the gamma and the generalised gamma.

Under those links w = log H has the law of `log_gamma.py`. Q = 1 gives the Weibull, Q = 0 the
lognormal, and Q = 1 / k the gamma, whose shape is k².
"""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.baselines.named_laws import LAWS
from csreg.derivatives.jets import Jet, chain
from csreg.derivatives.row_blocks import Index
from csreg.distribution import log_gamma
from csreg.distribution.component import Component, Specification
from csreg.distribution.mass_at_zero import FIT_THE_OTHERS
from csreg.distribution.starts import Direction, Search, Start
from csreg.distribution.transformations import Inputs, Link
from csreg.parameters.table import Parameter, Role
from csreg.sample import DOSE, Covariates, Sample


def check_law(model: Specification, is_one_event: bool) -> None:
    """Refuse by name what the model's baseline does not go with, if that is a named law."""
    if not model.baseline.implies:
        return
    choice = model.baseline.choice
    named = f"baseline={choice!r}"
    if not is_one_event:
        raise ValueError(
            f"{named} is for CurrentStatus and IntervalCensored, and not for this model. Use "
            "baseline='weibull' or a spline."
        )
    for option in filter(model.options.get, ("r", "link")):
        raise ValueError(f"{named} has its own link, and cannot go with {option}. Leave that out.")
    given = {
        "dose": DOSE in model.other_centrings,
        "varying": "cuts" in model.options,
        "groups": "frailty" in model.options,
        "mass": "mass" in model.options,
        "cure_formula": "cure" in model.other_centrings,
        "strata": model.n_curves > 1,
    }
    for option in (own for own in given if given[own] and own not in LAWS[choice].takes):
        others = ["weibull", *(name for name, law in LAWS.items() if option in law.takes)]
        remedy = f"baseline={' or '.join(map(repr, others))}"
        if option == "mass":
            raise ValueError(
                f"{named} cannot go with failures at time zero, since the others then do not "
                f"follow that law. {FIT_THE_OTHERS} Or use {remedy} here."
            )
        raise ValueError(f"{named} cannot go with {option}. Leave that out, or use {remedy}.")


class _LogGammaLink(Component, Link):
    """A link whose Q is a function of one parameter, which is the input "form"."""

    switch = "baseline"
    acts_on = "link"
    name = "accelerated failure time"
    effect = ("log acceleration times the shape", "")
    option: ClassVar[str]

    @classmethod
    def for_model(cls, specification: Specification) -> Component | None:
        """Return the component if it is the model's link."""
        return cls(specification) if specification.option("link") == cls.option else None

    @property
    @abstractmethod
    def columns(self) -> Array:
        """The position of the parameter that gives Q."""

    @abstractmethod
    def q(self, form: float) -> Jet:
        """Return Q, with its derivatives in that parameter."""

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return the design that gives every row that parameter."""
        return {"form": Index(np.ones((1, len(rows))), self.columns)}

    def _of(self, level: Jet, inputs: Inputs, log_slope: bool) -> Jet:
        """Return -log S or the log of its slope in H = `level`. All is taken as 0 at H = 0."""
        q = self.q(np.max(inputs["form"], initial=-np.inf))
        if not np.isfinite(q.value):
            return chain(
                Jet(level.value * np.nan, {"h": np.nan, "q": np.nan}), {"h": level, "q": q}
            )
        is_zero = level.value <= 0
        h = np.where(is_zero, 1.0, level.value)
        w = np.log(h)
        jet = log_gamma.cumhaz(w, float(q.value), log_slope)
        if log_slope:
            jet += -Jet.variable("w", w)
        # In H, the second derivative is divided twice, since 1 / H² alone can overflow.
        jet.hess["w", "w"] = (jet.hess["w", "w"] - jet.grad["w"]) / h / h
        jet.grad["w"], jet.hess["q", "w"] = jet.grad["w"] / h, jet.hess["q", "w"] / h
        if is_zero.any():
            jet = jet.map(lambda entry: np.where(is_zero, 0.0, entry))
        return chain(jet, {"w": level, "q": q})

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return -log S for H = `level`, with its derivatives."""
        return self._of(level, inputs, False)

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the slope of -log S in H = `level`, with its derivatives."""
        return self._of(level, inputs, True)

    def order(self, inner: Array) -> float:
        """Return 1 / Q, or inf where the lower tail is thinner than any power."""
        q = self.q(inner[self.columns[0]]).value
        return 1 / q if q > 0 else np.inf


class GammaLink(_LogGammaLink):
    """Q is 1 / k, so this link has no parameter of its own."""

    option = "gamma"

    @property
    def columns(self) -> Array:
        """The position of the shape k."""
        return self.specification.table.shapes

    def q(self, form: float) -> Jet:
        """Return 1 / k."""
        q = 1 / np.float64(form)
        return Jet.variable("form", form).through(q, -q * q, 2 * q**3)

    def start(self, sample: Sample, inner: Array) -> None:
        """Raise a small starting shape, at which log T spreads as 1 / k² and not as 1 / k."""
        inner[self.columns] = np.maximum(inner[self.columns], np.sqrt(inner[self.columns]))

    def contains(self, link: Link, has_shape: bool) -> bool:
        """Whether the other model is a gamma too, or the exponential."""
        return isinstance(link, GammaLink) or (link.is_identity and not has_shape)


class GeneralisedGammaLink(_LogGammaLink):
    """Q is a parameter.

    As it goes to either infinity the law tends to a power of the time that ends at a threshold,
    and the likelihood can rise all the way. Past `LARGEST_Q` the law is held at that value, so
    that a search ends there, and finds Q undetermined.
    """

    option = "gengamma"
    section = "profiled"
    title = "Q, which is 1 for the Weibull and 0 for the lognormal"

    @property
    def columns(self) -> Array:
        """The position of Q."""
        return self.positions

    def q(self, form: float) -> Jet:
        """Return Q."""
        held = np.clip(form, -control.LARGEST_Q, control.LARGEST_Q)
        return Jet.variable("form", form).through(held, float(held == form), 0.0)

    def parameters(self) -> list[Parameter]:
        """Return Q, which starts between the lognormal and the Weibull."""
        return [Parameter("gengamma_q", Role.FORM, start=0.5, reach=(1.0, 0.5))]

    def contains(self, link: Link, has_shape: bool) -> bool:
        """Whether the other model has the link of the Weibull, the lognormal or a gamma."""
        return not link.r

    def rival_starts(self, search: Search) -> list[Start]:
        """Return laws that are skewed to each side."""
        if search.held[self.positions].all() or search.sample.nobs >= control.LARGE_SAMPLE:
            return []
        starts = []
        for q in control.SKEWED_QS:
            inner = search.default.copy()
            inner[self.positions] = q
            starts.append(Start(inner, self.positions))
        return starts

    def unbounded(self, inner: Array) -> list[int]:
        """Return Q, the effects and the shape, which grow together as the law nears its limit."""
        table = self.specification.table
        is_far = abs(inner[self.positions[0]]) >= control.LARGEST_Q
        return [*self.positions, *table.beta, *table.shapes] if is_far else []

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return Q, which the shape and the effects must follow along a bent ridge."""
        return [Direction(j) for j in self.positions]
