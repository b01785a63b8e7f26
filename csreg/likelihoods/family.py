"""A model's equations without its data."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.baselines.base import Baseline
from csreg.derivatives.row_blocks import Block, Index
from csreg.distribution.component import Component, Specification
from csreg.distribution.composition import Distribution
from csreg.distribution.laws import check_law
from csreg.distribution.predictors import EffectGroup, centring
from csreg.distribution.starts import Direction, Search, Start
from csreg.likelihoods.component_list import COMPONENTS
from csreg.observation.death import Death
from csreg.observation.validated_rates import ValidatedRates
from csreg.parameters.scaling import Scaling
from csreg.sample import EVENT, Covariates, Sample, rows_by_key


@dataclass(frozen=True)
class Prediction:
    """One value of `which`.

    Attributes
    ----------
    label, condition : str
        The words for a figure's axis, and those that lead a `given` time there.
    predictors : tuple of str
        The linear predictors that it reads, besides those of the event's distribution.
    of : callable
        Turns the curves of the event into its own.
    is_area : bool
        Whether it is the area under those curves, and so a time.
    has_limit : bool
        Whether it has a value at the time inf.
    caution : str
        A warning of what it is easily taken for.
    curves : dict
        The other curves that `event=` may name for it, each with its number and its label.
    """

    label: str
    condition: str = ", given survival to"
    predictors: tuple[str, ...] = ()
    of: Callable[[Any], Any] = lambda curves: curves
    is_area: bool = False
    has_limit: bool = True
    caution: str = ""
    curves: Mapping[str, tuple[int, str]] = field(default_factory=dict)

    def named_curve(self, event: Any) -> tuple[int, str] | None:
        """Return the number and the label of the other curve that `event` names, if any."""
        return self.curves.get(event) if isinstance(event, str) else None


@dataclass(frozen=True, eq=False)
class Family(Specification):
    """A model's `distribution`, and a subclass's way of observing it.

    Its parameter vectors are on the inner scale, which `scaling` maps to the user's.

    Attributes
    ----------
    variants : dict
        The subclasses that take the place of some components.
    em : str
        The name of its EM algorithm.
    nodes : int
        How many rows of the simplest model one of its rows costs.
    takes_laws : bool
        Whether its baseline may be a named law.
    """

    variants: ClassVar[dict[type[Component], type[Component]]] = {}
    em: ClassVar[str] = ""
    nodes: ClassVar[int] = 1
    takes_laws: ClassVar[bool] = False

    @classmethod
    def for_sample(cls, sample: Sample, baseline: Baseline, n_curves: int, **options: Any) -> Self:
        """Build the family, with the centres and spreads of this sample's covariates."""
        centre, spread = centring(sample.exog, sample.weights)
        others = {name: centring(exog, sample.weights) for name, exog in sample.other_exog.items()}
        offset_mean = float(sample.weights / sample.weights.sum() @ sample.offset)
        return cls(baseline, centre, spread, offset_mean, n_curves, options, others)

    @classmethod
    def default_baseline(cls, sample: Sample) -> str | None:
        """The baseline that a component with a predictor in this sample asks for, if any."""
        present = (own for own in COMPONENTS if own.predictor_name in sample.other_exog)
        return next(filter(None, (own.usual_baseline for own in present)), None)

    @classmethod
    def fitted_to(cls, choice: Any, sample: Sample) -> Any:
        """Return the user's choice of baseline, with any default that is this model's own."""
        return choice

    @classmethod
    def curve_names(cls, names: list[Any]) -> list[Any]:
        """Name the curves of a sample whose strata, or else whose events, have these `names`."""
        return names

    def prefixes(self, names: list[Any], is_stratified: bool) -> list[str]:
        """Return what leads the names of each curve's parameters, such as ``liver_``."""
        return [f"{name}_" for name in names] if len(names) > 1 or is_stratified else [""]

    def __post_init__(self) -> None:
        self.check()

    def check(self) -> None:
        """Refuse components that cannot go together."""
        check_law(self, self.takes_laws)
        Distribution.of(self)

    def with_options(self, **options: Any) -> Self:
        """Return a copy of the model with these options added or replaced."""
        return replace(self, options={**self.options, **options})

    # ---- The components and their parameters

    def component_classes(self) -> list[type[Component]]:
        """Return the classes of the model's parts, in the order of their parameters."""
        return [self.variants.get(kind, kind) for kind in COMPONENTS]

    @cached_property
    def distribution(self) -> Distribution:
        """The distribution of the event time, made of the effects, the link and any frailty."""
        return Distribution.of(self)

    @cached_property
    def effect_groups(self) -> list[EffectGroup]:
        """The effects that have parameters, by predictor and outcome."""
        groups = [group for own in self.components for group in own.effect_groups()]
        condition = " given the frailty" if self.frailty else ""
        return [
            replace(group, measure=replace(group.measure, condition=condition))
            for group in groups
            if len(group.positions)
        ]

    @cached_property
    def scaling(self) -> Scaling:
        """The map between the centred and scaled parameters and those that the user sees."""
        scaling = Scaling.identity(self.table.size)
        scaling.unit[:] = self.table.unit
        for component in self.components:
            component.couple(self.table, scaling)
        return scaling

    def start(self, sample: Sample) -> Array:
        """Return starting values on the inner scale. Each component fills in its own."""
        inner = self.table.start.copy()
        for component in self.components:
            component.start(sample, inner)
        return inner

    def along_ridges(self, point: Array, trial: Array) -> Array:
        """Return the end of a step from `point`, bent to follow any ridge that the model knows."""
        return trial

    def hessian_along_ridges(self, point: Array, gradient: Array, hessian: Array) -> Array:
        """Return the Hessian that gives the curvature along the steps of `along_ridges`."""
        return hessian

    def rival_starts(
        self, sample: Sample, found: Array, held: Array, is_refit: bool
    ) -> list[Start]:
        """Return every component's starts, from which to look for another maximum than `found`.

        A refit also tries the default start, if there are others far from `found`. So it does
        beside a very large coefficient, in which the likelihood is too flat to bring it back.
        """
        default = self.start(sample)
        default[self.table.variance] = found[self.table.variance]
        levels_off = self.is_flat_at_infinite_risk(sample)
        search = Search(sample, self.table, found, default, held, is_refit, levels_off)
        starts = [start for own in self.components for start in own.rival_starts(search)]
        is_far = not all(start.is_nearby for start in starts)
        if is_refit and (is_far or search.has_heights_above(control.START_HEIGHTS[1])):
            starts.insert(0, Start(default))
        return starts

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return the directions along which the components' region may be long and bent."""
        return [found for own in self.components for found in own.irregular_directions(sample)]

    def degenerate(self, sample: Sample, inner: Array, fitted: Array) -> list[int]:
        """Return the positions that make `inner` a degenerate point, beside the `fitted` one."""
        return [j for own in self.components for j in own.degenerate(sample, inner, fitted)]

    def unbounded(self, inner: Array) -> list[int]:
        """Return the positions that can grow for ever from `inner`, in proportion, at no loss."""
        return [j for own in self.components for j in own.unbounded(inner)]

    @cached_property
    def off_switches(self) -> list[tuple[Array, Array]]:
        """The positions and the values of the parameters that switch a component off."""
        pairs = [(own.positions, own.switched_off()) for own in self.components]
        return [(positions, values) for positions, values in pairs if values is not None]

    def is_switched_off(self, inner: Array) -> Array:
        """Return a mask of the parameters of the components that `inner` switches off."""
        mask = np.zeros(self.table.size, dtype=bool)
        for positions, values in self.off_switches:
            mask[positions] = np.array_equal(inner[positions], values)
        return mask

    @property
    def frailty(self) -> str | None:
        """The distribution of the frailty, if one is estimated."""
        return self.option("frailty")

    def variance(self, inner: Array) -> float:
        """Return the variance of the frailty, which is 0 in a model without one."""
        return float(inner[self.table.variance].sum())

    @property
    def levels(self) -> list[Array]:
        """The positions of each baseline's coefficients, if the effects multiply the baseline.

        A common factor of those coefficients can then trade off against an effect. The list is
        empty for additive hazards.
        """
        return self.distribution.effects.levels

    def largest_exponent(self, inner: Array) -> float:
        """Return the largest |log| of a factor that moves a baseline from the mean x to x = 0.

        A large value means that the baseline reported to the user may overflow or underflow.
        """
        gamma = self.table.gamma
        death = inner[gamma] @ self.predictor("death").origin if len(gamma) else 0.0
        return float(np.abs(np.append(self.scaling.exponent(inner), death)).max(initial=0))

    def variance_inflation(self, sample: Sample) -> Array:
        """For each parameter, the factor by which collinear covariates raise its variance."""
        inflation = np.ones(self.table.size)
        for group in self.effect_groups:
            correlation = np.atleast_2d(np.cov(group.predictor.standardised(sample)))
            inflation[group.positions] = np.maximum(np.linalg.pinv(correlation).diagonal(), 1)
        return inflation

    # ---- What follows a fit

    def predictions(self) -> Mapping[str, Prediction]:
        """Return all that the model can predict, by its `which`."""
        return {
            "survival": Prediction("survival probability"),
            "cdf": Prediction("cumulative incidence"),
            "cumhaz": Prediction("cumulative hazard"),
            "hazard": Prediction("hazard", has_limit=False),
            "linear": Prediction("linear predictor"),
            "rmst": Prediction("restricted mean time", is_area=True),
        }

    def predictors(self, which: str = "survival", event: Any = None) -> list[str]:
        """Name the linear predictors that a prediction reads, the event's first."""
        own = [step.predictor.name for step in self.distribution.steps]
        prediction = self.predictions()[which]
        if named := prediction.named_curve(event):
            own.append(self.curve_predictor(named[0]).name)
        return list(dict.fromkeys([EVENT, *own, *prediction.predictors]))

    def table_method(self, has_statuses: bool, alive: float) -> str:
        """Return how the effects' tests and limits are best found when the model is trusted."""
        return self.distribution.effects.measure.method

    def outcomes(self, sample: Sample) -> list[tuple[str, dict[str, Array]]]:
        """Pair each further predictor with what its groups may lack, as `Component` says it."""
        return [(own.predictor.name, own.outcomes(sample)) for own in self.components]

    def history_drawer(self) -> Callable[..., list[Array]] | None:
        """Return what simulates the subjects' whole lives, if the model describes them."""
        return None

    def could_vary(self, sample: Sample) -> bool:
        """Whether the option `varying` could let its effects change with time."""
        return False

    def refusal(self, request: str) -> str:
        """Say why the model as a whole has no answer to a request, and what to use, or ""."""
        return ""

    # ---- How it stands to other models

    def incomparable(self) -> str:
        """Say why its likelihood cannot be compared with that of another `subject`, if it knows."""
        return ""

    @property
    def subject(self) -> str:
        """Say whether the likelihood is marginal, or joint with the observation time."""
        return "joint, with the observation time" if self.option("death") else "marginal"

    def explains_deaths_by_frailty(self) -> bool:
        """Whether deaths are modelled, and tied to the events by nothing but a shared frailty."""
        return bool(self.option("death"))

    def contains(self, other: Family) -> dict[str, bool]:
        """Check that `other` is nested in this model.

        Each key is a reason why it might not be. Its value is True if that reason does not apply.
        """
        separate = other.option("separate") and len(other.centre)
        has_link = self.link.contains(other.link, other.baseline.shape is not None)
        return {
            "it has another law, r or link": has_link and self.variants == other.variants,
            "it has another frailty": other.frailty in (None, self.frailty),
            "it has another time_scale": other.frailty is None
            or self.option("time_scale") == other.option("time_scale"),
            "it has separate effects": bool(self.option("separate") or not separate),
            "it has a cure fraction": "cure" in self.other_centrings
            or "cure" not in other.other_centrings,
            "it has other periods": other.option("cuts") is None
            or set(other.option("cuts")) <= set(self.option("cuts", ())),
            "it has more stages": other.option("stages", 0) <= self.option("stages", 0),
            "it has a mass at zero": bool(self.option("mass") or not other.option("mass")),
            "its baseline is not a special case": self.baseline.contains(other.baseline),
        }

    def lacks(self, request: str) -> str:
        """Name the first option that a request, such as "em", does not support, or return ""."""
        return next(filter(None, (own.lacks(request) for own in self.components)), "")

    def step_lacks(self, sample: Sample) -> str:
        """Name what a step baseline does not support in this model, or return ""."""
        if "frailty" in self.options or self.option("mass"):
            return "this model, but only CurrentStatus and IntervalCensored"
        if sample.entry is not None and not self.link.is_identity:
            return "entry together with r > 0 or a link"
        return self.lacks("step")

    def time_powers(self) -> dict[int, int | None]:
        """For each effect, the position of the k in Λ = a t^k that it acts on, or None if k = 1."""
        if self.lacks("time_ratios"):
            raise ValueError(
                "Time ratios need effects that only rescale time: baseline='weibull', "
                "'exponential' or a law such as 'lognormal', in a model that is not additive and "
                "has no mass at zero."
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
        """Yield the sample's rows in sets that share one formula for the log-likelihood."""

    @cached_property
    def _validated(self) -> ValidatedRates | None:
        """The component that has a test's estimated rates, if there are any."""
        return next((own for own in self.components if isinstance(own, ValidatedRates)), None)

    def rate_indices(self, rows: Covariates) -> dict[str, Index]:
        """Return, by name, the test's estimated rates for each row."""
        return self._validated.indices(rows) if self._validated else {}

    def beside_rows(self, inner: Array) -> tuple[float, Array, Array]:
        """Return the log-likelihood of any validation samples, its gradient and its information.

        That information is diagonal, and is also the variance of those subjects' scores.
        """
        value, (gradient, information) = 0.0, np.zeros((2, self.table.size))
        if own := self._validated:
            value, gradient[own.positions], information[own.positions] = own.log_likelihood(inner)
        return value, gradient, information

    def tested(self, sample: Sample, inner: Array) -> Sample:
        """Return the sample with the test's estimated rates at their values in `inner`."""
        return self._validated.tested(sample, inner) if self._validated else sample

    def redrawn(self, rng: np.random.Generator) -> Self:
        """Return the model with any validation samples drawn anew, for the bootstrap."""
        own = self._validated
        return self.with_options(validation=own.redrawn(rng)) if own else self

    def validation_samples(self) -> list[tuple[Any, ...]]:
        """Return the name and the two counts of each, whatever the order of the events."""
        return sorted(tuple(own[1:]) for own in self.option("validation", ()))

    def basis(self, times: Array, slopes: bool = False) -> Array:
        """Return what multiplies each baseline coefficient at these times, which may be -inf."""
        return self.baseline.basis(times, slopes, bool(self.option("mass")))

    def cumulative(self, curve: int, times: Array, slopes: bool = False) -> Index:
        """Return a baseline's Λ(t) plus any mass α at zero, as a function of the parameters.

        With `slopes` it is the baseline hazard λ(t).
        """
        columns, with_mass = self.table.baselines[curve], bool(self.option("mass"))
        return self.baseline.index(columns, curve, self.table.size, times, slopes, with_mass)

    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        """The rows that a curve applies to, and the column of the response that it describes."""
        return np.flatnonzero(sample.strata == curve), 0

    def marginals(self, sample: Sample) -> Iterator[tuple[Family, Sample]]:
        """For each event, the model and the rows on which its penalty is cross-validated."""
        yield self, sample

    def constraints(self, sample: Sample, inner: Array) -> Array:
        """The rows C of C inner ≥ 0 that are nearest to binding at `inner`, bounds aside."""
        return self.distribution.effects.constraints(sample, inner)

    def cumhaz_given_visit(self, sample: Sample, point: Array) -> Array | None:
        """-log S at each row's time, given how it came to be seen, or None if that says nothing."""
        return None

    def kinds(self, sample: Sample) -> dict[str, Array]:
        """Masks of the rows and events, by the kind of observation."""
        failed, survived, exact = sample.failed, sample.survived, sample.left == sample.right
        kinds = {"instantaneous": sample.right == 0} if self.option("mass") else {}
        kinds["left-censored"] = failed & ~survived
        if self.option("mass"):
            kinds["left-censored"] &= sample.right > 0
        if sample.time is None or self.option("mass"):
            kinds |= {"interval-censored": failed & survived & ~exact, "exact": exact}
        kinds["right-censored"] = sample.known & ~failed
        if not sample.known.all():
            kinds["unknown"] = ~sample.known
        return kinds

    # ---- The distribution of the event time

    def curves_of(
        self, rows: Covariates, events: list[int]
    ) -> list[tuple[list[int], Array | slice]]:
        """Pair the baseline curves that add up to these events' hazard with their rows.

        Here the curves are the strata, so there is one pair for each stratum among the rows.
        """
        if self.n_curves == 1:
            return [([0], slice(None))]
        return [([int(rows.strata[own[0]])], own) for own in rows_by_key(rows.strata)]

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
        covariates = self.predictor("death").standardised(fitted.select(rows))
        risk = np.exp(point[self.table.gamma] @ covariates)
        risk *= self.distribution.frailty.on_death(frailty)
        deaths = Death.draw(fitted, point[self.table.size :], risk, rng)
        ends = np.broadcast_to(ends, fitted.time.shape)[rows]
        return [np.minimum(deaths, ends), (deaths <= ends).astype(int)]

    def is_flat_at_infinite_risk(self, sample: Sample) -> bool:
        """Whether survivors have a positive likelihood at an infinite risk.

        With late entry and r > 0, S(t) / S(entry) tends to (Λ(entry) / Λ(t))^(1/r) as the risk
        grows. Each way of sending some rows there is a plateau, which may be higher than any finite
        maximum. A test with false negatives has such plateaus too.
        """
        return sample.has_false_negatives or (sample.entry is not None and self.link.r > 0)
