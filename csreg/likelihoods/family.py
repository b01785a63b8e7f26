"""A model's equations without its data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from csreg._common import Array, Unavailable
from csreg.baselines.base import Baseline
from csreg.baselines.shaped import ShapedBaseline
from csreg.baselines.shaped_index import Curved
from csreg.baselines.step_index import Stepped
from csreg.derivatives.blocks import Block, Index
from csreg.derivatives.jets import Jet
from csreg.distribution.component import Component, Specification
from csreg.distribution.effects import Effects, Measure
from csreg.distribution.frailty.base import Frailty
from csreg.distribution.frailty.gamma_laplace import log_status
from csreg.likelihoods.components import COMPONENTS
from csreg.observation.death import Death
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Table
from csreg.sample import Covariates, Sample

SomeComponent = TypeVar("SomeComponent", bound=Component)


@dataclass(frozen=True, eq=False)
class Family(Specification, ABC):
    """A model's parts, and the equations that join them.

    Its parameter vectors are on the inner scale, which `scaling` maps to the user's. The defaults
    here are those of effects that multiply the cumulative hazard.

    Attributes
    ----------
    variants : dict
        The subclasses that take the place of some parts.
    em : str
        The name of its EM algorithm.
    monotone : bool
        Whether a cumulative hazard can never fall.
    other_variances, hopeless_deviance
        Further starts, and the deviance from the best fit past which one is not followed up.
    ridges : bool
        Whether a profile can have a ridge near a variance of 0, and another away from it.
    """

    variants: ClassVar[dict[type[Component], type[Component]]] = {}
    em: ClassVar[str] = ""
    monotone: ClassVar[bool] = True
    other_variances: ClassVar[tuple[float, ...]] = (1.0,)
    hopeless_deviance: ClassVar[float] = 4.0
    ridges: ClassVar[bool] = False

    @classmethod
    def for_sample(cls, sample: Sample, baseline: Baseline, n_curves: int, **options: Any) -> Self:
        share = sample.weights / sample.weights.sum()
        centre = share @ sample.exog
        spread = np.sqrt([share @ (column - c) ** 2 for column, c in zip(sample.exog.T, centre)])
        return cls(baseline, centre, spread, float(share @ sample.offset), n_curves, options)

    def with_options(self, **options: Any) -> Self:
        return replace(self, options={**self.options, **options})

    # ---- The parts and their parameters

    @cached_property
    def components(self) -> list[Component]:
        return [self.variants.get(kind, kind)(self) for kind in COMPONENTS if kind.is_in(self)]

    def component(self, kind: type[SomeComponent]) -> SomeComponent:
        """The part that a request needs, or that part's own error if the model lacks it."""
        for part in self.components:
            if isinstance(part, kind):
                return part
        raise Unavailable(kind.absent)

    @cached_property
    def _declared(self) -> list[list[Parameter]]:
        return [part.parameters() for part in self.components]

    @cached_property
    def table(self) -> Table:
        return Table([parameter for own in self._declared for parameter in own], self.n_curves)

    def owners(self) -> Iterator[tuple[Component, Array]]:
        """Each part with the positions of its parameters."""
        ends = np.cumsum([0, *map(len, self._declared)])
        return zip(self.components, map(np.arange, ends, ends[1:]))

    def measures(self) -> list[tuple[Measure, Array]]:
        """Each kind of effect that has parameters, with their positions."""
        owners = ((part, at) for part, at in self.owners() if len(at))
        return [(part.measure, at) for part, at in owners if isinstance(part, Effects | Death)]

    @cached_property
    def scaling(self) -> Scaling:
        scaling = Scaling.identity(self.table.size)
        scaling.unit[:] = self.table.unit
        for part in self.components:
            part.couple(self.table, scaling)
        return scaling

    def start(self, sample: Sample) -> Array:
        inner = self.table.start.copy()
        for part in self.components:
            part.start(self, sample, inner)
        return inner

    @property
    def frailty(self) -> str | None:
        """The distribution of the frailty, if one is estimated."""
        return self.option("frailty")

    def variance(self, inner: Array) -> float:
        return float(inner[self.table.variance].sum())

    @property
    def levels(self) -> list[Array]:
        """The groups of parameters whose common factor an effect can trade off against."""
        return self.table.heights

    def largest_exponent(self, inner: Array) -> float:
        """The largest logarithm of a factor between a baseline and the user's, at x = 0."""
        gamma = inner[self.table.gamma]
        death = gamma @ np.resize(self.centre / self.spread, len(gamma))
        return float(np.abs(np.append(self.scaling.exponent(inner), death)).max(initial=0))

    # ---- How it stands to other models

    @property
    def subject(self) -> str:
        """What the likelihood is of."""
        return "joint, with the observation time" if self.option("death") else "marginal"

    def contains(self, other: Family) -> dict[str, bool]:
        """For each way in which `other` may fail to be a special case, whether it passes."""
        separate = other.option("separate") and len(other.centre)
        return {
            "it has another r or link": self.link == other.link and self.variants == other.variants,
            "it has another frailty": other.frailty in (None, self.frailty),
            "it has another time_scale": other.frailty is None
            or self.option("time_scale") == other.option("time_scale"),
            "it has separate effects": bool(self.option("separate") or not separate),
            "it has a mass at zero": bool(self.option("mass") or not other.option("mass")),
            "its baseline is not a special case": self.baseline.contains(other.baseline),
        }

    def lacks(self, request: str) -> str:
        """What in this model a request, such as "test_fit" or "em", does not cover, if anything."""
        return next(filter(None, (own.lacks(request) for own in self.components)), "")

    def bfgs_lacks(self) -> str:
        return "died" if self.option("death") else "baseline='step'" * self.baseline.is_step

    def step_lacks(self, sample: Sample) -> str:
        """What in this model a step baseline does not cover, if anything."""
        if "frailty" in self.options or self.option("mass"):
            return "this model, but only CurrentStatus and IntervalCensored"
        if sample.entry is not None and not self.link.is_identity:
            return "entry together with r > 0 or a link"
        return "sensitivity or specificity" if self.option("test") else ""

    def em_lacks(self) -> str:
        """What in this model its EM algorithm does not cover, if anything."""
        return (
            f"baseline={self.baseline.choice!r}"
            if self.baseline.shape or self.baseline.is_step
            else ""
        )

    def time_powers(self) -> dict[int, int | None]:
        """For each effect, the position of the k in Λ = a t^k that it acts on, or None if k = 1."""
        if not self.baseline.is_power or not self.monotone or self.option("mass"):
            raise ValueError(
                "Time ratios need effects that only rescale time: baseline='weibull' or "
                "'exponential', in a model that is not additive and has no mass at zero."
            )
        powers: dict[int, int | None] = {}
        for effects, own in zip(self.table.effects, self.table.baselines):
            shape = int(own[-1]) if self.baseline.shape else None
            if any(powers.setdefault(j, shape) != shape for j in effects.tolist()):
                raise ValueError(
                    "Each stratum or event has its own shape, so an effect has no one time ratio. "
                    "Fit one shape, separate effects, or baseline='exponential'."
                )
        return powers

    # ---- The likelihood

    @abstractmethod
    def blocks(self, sample: Sample) -> Iterator[Block]:
        """Split the rows into blocks that each share a formula."""

    def adjusted_blocks(self, sample: Sample) -> Iterator[Block]:
        owners = list(self.owners())
        for block in self.blocks(sample):
            for part, positions in owners:
                block = part.adjust(block, sample, positions)
            yield block

    def basis(self, times: Array, slopes: bool = False) -> Array:
        """What multiplies each of a curve's heights at these times, which may be -inf."""
        values = (self.baseline.slopes if slopes else self.baseline.values)(np.maximum(times, 0))
        return np.vstack([(times >= 0) & (not slopes), values]) if self.option("mass") else values

    def cumulative(self, curve: int, times: Array, slopes: bool = False) -> Index:
        """A curve's α + Λ(t), or with `slopes` its λ(t)."""
        baseline, columns = self.baseline, self.table.baselines[curve]
        if isinstance(baseline, ShapedBaseline):
            return Curved(np.zeros(0), columns, baseline=baseline, times=times, slopes=slopes)
        if baseline.is_step and not slopes:
            return Stepped(np.zeros(0), columns, curve=curve, times=times, size=self.table.size)
        return Index(self.basis(times, slopes), columns)

    def predictor(self, exog: Array, effects: Array) -> Index:
        return Index(self.standardised(exog), effects, is_predictor=True)

    def variance_index(self, rows: Array) -> dict[str, Index]:
        variance = self.table.variance
        return {"theta": Index(np.ones((1, len(rows))), variance)} if len(variance) else {}

    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        """The rows that a curve applies to, and the column of the response that it describes."""
        return np.flatnonzero(sample.strata == curve), 0

    def marginals(self, sample: Sample) -> Iterator[tuple[Family, Sample]]:
        """For each event, the model and the rows on which its penalty is cross-validated."""
        yield self, sample

    def constraints(self, sample: Sample, inner: Array) -> Array:
        """The rows C of C inner ≥ 0 that are nearest to binding at `inner`, bounds aside."""
        return np.zeros((0, len(inner)))

    def no_event(self, inputs: dict[str, Array]) -> dict[str, Array]:
        """Values of the event's indices at which it cannot happen."""
        return {"base": 0 * inputs["base"]}

    def kinds(self, sample: Sample) -> dict[str, Array]:
        """Masks of the rows and events, by the kind of observation."""
        failed, survived, exact = sample.failed, sample.survived, sample.left == sample.right
        kinds = {"instantaneous": sample.right == 0} if self.option("mass") else {}
        kinds["left-censored"] = (
            failed & ~survived & ((sample.right > 0) | (not self.option("mass")))
        )
        if sample.time is None or self.option("mass"):
            kinds |= {"interval-censored": failed & survived & ~exact, "exact": exact}
        kinds["right-censored"] = sample.known & ~failed
        return kinds if sample.known.all() else kinds | {"unknown": ~sample.known}

    # ---- The distribution of the event time

    def curves_of(self, rows: Covariates, events: list[int]) -> list[tuple[int, Any]]:
        """The curves that add up to these events' cumulative hazard, each with its rows."""
        return [(int(curve), rows.strata == curve) for curve in np.unique(rows.strata)]

    def combine(
        self, base: Array, eta: Array, times: Array, slopes: bool, frailty: float | Array | None
    ) -> tuple[Array, Array, Array]:
        """H from Λ(t) and η at a given frailty, with ∂H/∂Λ and ∂H/∂η. With `slopes`, from λ(t)."""
        risk = np.exp(eta) * (1.0 if frailty is None else frailty)
        value = risk * base
        return value, risk, value

    def log_survival(self, hazard: Array, variance: float | None, times: Array) -> Jet:
        """log S in the variables "h" and "theta", averaged over a frailty of this variance."""
        if variance is None:
            return -self.link.rise(Jet.variable("h", hazard))
        return log_status(hazard, variance, self.link.r, False)

    def variance_drift(self, times: Array) -> Array | float:
        """The ρ in d log S / dt = (∂/∂h) dh/dt + (∂/∂θ) θ ρ."""
        return 0.0

    def draw_visits(
        self,
        fitted: Sample,
        point: Array,
        rows: Array,
        frailty: Any,
        ends: Any,
        rng: np.random.Generator,
    ) -> list[Array]:
        """New observation times for these rows and whether each is a death, if they are modelled.

        Those who have not died are seen at `ends`, which default to the largest time.
        """
        if not self.option("death"):
            if ends is not None:
                raise ValueError(
                    "censor_at is for the models with informative deaths. Leave it out."
                )
            return []
        assert fitted.time is not None
        last = fitted.time.max()
        ends = np.asarray(last if ends is None else ends, dtype=float)
        if ends.shape not in ((), fitted.time.shape) or not ((ends > 0) & (ends <= last)).all():
            raise ValueError(
                "censor_at must be one positive time, or one for each row, and not past the "
                f"largest time, {last:g}, after which the fit says nothing about deaths."
            )
        risk = np.exp(point[self.table.gamma] @ self.standardised(fitted.exog[rows]))
        if frailty is not None:
            risk *= self.component(Frailty).on_death(frailty)
        deaths = Death.draw(fitted, point[self.table.size :], risk, rng)
        ends = np.broadcast_to(ends, fitted.time.shape)[rows]
        return [np.minimum(deaths, ends), (deaths <= ends).astype(int)]

    def has_plateaus(self, sample: Sample) -> bool:
        """Whether survivors have a positive likelihood at an infinite risk.

        With late entry and r > 0, S(t) / S(entry) tends to (Λ(entry) / Λ(t))^(1/r) as the risk
        grows. Each way of sending some rows there is a plateau, which may be higher than any finite
        maximum. A test with false negatives has such plateaus too.
        """
        return sample.has_false_negatives or (sample.entry is not None and self.link.r > 0)
