"""The illness-death model, with three hazards that are each a function of age (Joly et al., 2002).

Let H be the chance of staying alive and healthy from entry to the row's last time, and I the chance
of falling ill within its interval and living to that time (see `onset_integral`). With d = 1 for a
death, a row's likelihood is μ₁^d I, plus μ₀^d H if the illness was never seen.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from csreg import control
from csreg._common import EARLY_ENTRY, Array, Unavailable
from csreg.baselines import ISpline
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import QUADRATURE_ROWS, Block, Index, chunks
from csreg.distribution.baselines import Baselines
from csreg.distribution.composition import Distribution
from csreg.distribution.effects import Effects
from csreg.distribution.predictors import EffectGroup, Predictor
from csreg.distribution.starts import Direction, Runaway, Search, Start
from csreg.distribution.transformations import Inputs
from csreg.likelihoods.family import Family, Prediction
from csreg.likelihoods.onset_integral import (
    HEALTHY_DEATH,
    ILL_DEATH,
    ONSET,
    log_survival,
    onset_integral,
    rise,
)
from csreg.likelihoods.onset_nodes import USUAL_NODES
from csreg.likelihoods.simulated_histories import draw_histories
from csreg.likelihoods.state_probabilities import StateCurves
from csreg.parameters.table import Parameter, Role
from csreg.sample import DEATH, Covariates, Sample

_TRANSITIONS = ["onset", "death", "ill_death"]
_LEAST_SHAPE = 0.001
# Fewer subjects than this leave the share of the living who are ill all but unknown.
FEW_ALIVE = 10
_REFUSALS = {
    "obs_cumhaz": (
        "IllnessDeath has two hazards of death. Use baseline_cumhaz, with event='death' or "
        "event='ill_death'."
    ),
    "test_proportional": (
        "test_proportional is not available for IllnessDeath. Where the status is seen at death, "
        "check the model with test_fit. Otherwise fit each group alone, and compare their "
        "baseline_cumhaz."
    ),
}
_LABELS = {
    "survival": "probability of no onset, in the absence of death",
    "cdf": "probability of onset, in the absence of death",
    "hazard": "hazard of onset",
}
STATES = {
    "incidence": "cumulative incidence, with death competing",
    "prevalence": "prevalence among the living",
    "alive": "probability of being alive",
    "healthy": "probability of being alive and never ill",
    "time_alive": "expected time alive",
    "time_healthy": "expected time alive and never ill",
    "time_ill": "expected time alive and ill",
}
_IGNORES_DEATH = (
    "In IllnessDeath, which='rmst' is the time to onset if nobody died, and can exceed the life "
    "expectancy. For the time alive and never ill, use which='time_healthy'."
)
_AT_ZERO = (
    "baseline_shape has run to 0: the fit takes every illness as present from the start.",
    "death_baseline_shape has run to 0: the fit puts the deaths of the healthy at the start.",
    f"ill_death_baseline_shape has run to 0, and is held at {_LEAST_SHAPE}: the hazard of death "
    "when ill falls as 1 / age.",
)

# What has become of a group whose hazard of each transition has run to 0, and to infinity.
_RUNAWAYS = (
    ("Nobody {where} fell ill.", "Everybody {where} fell ill before any was examined."),
    ("Nobody {where} died healthy.", "The healthy {where} die at once."),
    ("No ill subject {where} died.", "The illness kills at once {where}."),
)


class TransitionEffects(Effects):
    """Each of the three transitions has its own effects."""

    def effect_groups(self) -> list[EffectGroup]:
        """Return the effects on each transition, which make a table each in the summary."""
        onset, healthy, ill = (replace(group, events=None) for group in super().effect_groups())
        return [
            replace(onset, outcome="onset"),
            replace(healthy, outcome="death when healthy", counts_deaths=True, status=False),
            replace(ill, outcome="death when ill", counts_deaths=True, status=True),
        ]

    def runaways(self, sample: Sample, inner: Array) -> list[Runaway]:
        """Name the rows in which a transition never happens, and those in which it is instant."""
        model, found = self.specification, []
        for curve, (never, at_once) in enumerate(_RUNAWAYS):
            baseline = model.cumulative(curve, np.array([model.baseline.upper])).at(inner)
            cumhaz = baseline.value(inner) * np.exp(self.index(sample, curve).value(inner))
            name = model.curve_predictor(curve).name
            found.append(Runaway(name, cumhaz < control.VANISHED, never))
            found.append(Runaway(name, cumhaz > 1 / control.VANISHED, at_once))
        return found

    def overview(self) -> dict[str, str]:
        """Return the summary's line on the model."""
        return {"Model": "illness-death, Markov"}

    def lacks(self, request: str) -> str:
        """Name this model for the requests that take death to be independent censoring."""
        options = ("step", "transformations", "smooth_hazard", "subject")
        return "IllnessDeath" if request in (*options, "test_proportional") else ""

    def needs_open_ends(self) -> bool:
        """True, since the death of the healthy is seen only in those never seen ill."""
        return True

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Check that a study of statuses has seen enough of the living."""
        assert sample.died is not None
        alive = sample.counts @ (1 - sample.died)
        if sample.time is None or alive >= FEW_ALIVE:
            return []
        return [
            f"{alive:g} of the {sample.nobs:g} subjects were examined alive. That is too few to "
            "tell an early, harmless illness from a late, lethal one, so the effects rest on the "
            "form of the baselines and can even change sign with it. Compare other baselines, and "
            "the effect in OddsRateFrailty, before you report any."
        ]


class TransitionBaselines(Baselines):
    """Each of the three transitions has its own baseline."""

    def parameters(self) -> list[Parameter]:
        """Return the baselines' parameters, with a floor under a Weibull shape of death when ill.

        Only differences of that cumulative hazard are ever seen. So as k falls to 0 with a k fixed,
        the hazard tends to a k / t, which is a valid one that no finite a can give.
        """
        *others, last = super().parameters()
        if last.role is Role.SHAPE and self.specification.baseline.is_power:
            last = replace(last, lower=_LEAST_SHAPE)
        return [*others, last]

    def start(self, sample: Sample, inner: Array) -> None:
        """Start as if each illness had begun in the middle of its interval."""
        inner[:] = self._from_onsets(sample, 0.5, 1.0)

    def rival_starts(self, search: Search) -> list[Start]:
        """The data may be explained by early, harmless onsets or by late, lethal ones."""
        sample, shape = search.sample, search.table.shapes[:1]
        if len(sample) >= control.LARGE_SAMPLE:  # It has tried these on a subsample.
            return []
        onsets = (control.EARLY_ONSETS, control.LATE_ONSETS)
        return [Start(self._from_onsets(sample, *own), shape, np.inf) for own in onsets]

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return the shape of the onset, which nobody saw."""
        return [Direction(j) for j in self.specification.table.shapes[:1]]

    def _from_onsets(self, sample: Sample, share: float, shape_factor: float) -> Array:
        """Return rates of events over exposure, for onsets at this `share` of their intervals."""
        assert sample.exit is not None and sample.died is not None
        model, table = self.specification, self.specification.table
        inner = table.start + table.is_height
        inner[table.shapes[:1]] *= shape_factor
        left, seen, died = sample.left[:, 0], sample.failed[:, 0], sample.died == 1
        end = np.minimum(sample.right[:, 0], sample.exit)
        onset = np.where(seen, left + share * (end - left), sample.exit)
        for curve, events, start, stop in [
            (ONSET, seen, sample.entry, onset),
            (HEALTHY_DEATH, died & ~seen, sample.entry, onset),
            (ILL_DEATH, died & seen, onset, sample.exit),
        ]:
            exposure = sample.weights @ rise(model, curve, start, stop).at(inner).value(inner)
            inner[table.heights[curve]] = (sample.weights @ events + 0.5) / (exposure + 0.5)
        return inner

    @np.errstate(all="ignore")
    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Check that most of the fitted onset falls after the first examination."""
        model = self.specification
        entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
        seen = np.c_[sample.left, sample.right] if sample.time is None else sample.time[:, None]
        first = seen[seen > entry[:, None]].min(initial=model.baseline.upper)
        times = np.array([first, model.baseline.upper])
        cumhaz = rise(model, ONSET, np.full(2, entry.min()), times).at(inner).value(inner)
        risks = np.exp(model.component(Effects).index(sample, ONSET).value(inner))
        early, whole = sample.weights @ -np.expm1(-np.outer(risks, cumhaz))
        if not early > whole / 2:
            return []
        return [
            f"The fit puts {early / whole:.0%} of the onsets before time {first:g}, when nobody "
            "had been examined. The data cannot show that, so the curve of onset and the effects "
            "rest on the baseline's shape. Compare them under baseline='exponential' or 'gompertz'."
        ]

    def notes(self, values: Array) -> list[str]:
        """Name each hazard of death and each Weibull shape that has run to 0."""
        coefs = self.specification.table.coefs[HEALTHY_DEATH] - self.positions[0]
        if not values[coefs].any():
            return [
                "The hazard of death when healthy is estimated at 0: the fit takes all who died as "
                "ill. Too few of the dead are known to have been healthy for this model."
            ]
        at_bound = [
            own.curve
            for own, value in zip(self.declared, values)
            if own.role is Role.SHAPE and value == own.lower
        ]
        return [
            f"{_AT_ZERO[curve]} Without interim sacrifices or visits, the data say little about "
            "when the illness began. Compare the effects under baseline='exponential' or "
            "'gompertz'."
            for curve in range(3)
            if curve in at_bound
        ]


@dataclass(frozen=True)
class _Kernel:
    """The log-likelihood of rows that can have ended `ill`, `healthy` or either."""

    distribution: Distribution
    ill: bool
    healthy: bool
    died: bool

    def chances(self, inputs: Inputs) -> list[Jet]:
        """Return the likelihoods of ending ill and of ending healthy, where each is possible."""
        chances = {}
        if self.ill:
            chances[ILL_DEATH] = Jet.variable("ill", inputs["ill"])
        if self.healthy:
            staying = log_survival(self.distribution, inputs, [ONSET, HEALTHY_DEATH])
            chances[HEALTHY_DEATH] = staying.exp()
        if self.died:
            for curve in chances:
                hazard = self.distribution.effects.hazard(f"rate{curve}", inputs, curve, None)
                chances[curve] = chances[curve] * hazard
        return list(chances.values())

    def __call__(self, inputs: Inputs) -> Jet:
        chances = self.chances(inputs)
        return sum(chances[1:], chances[0]).log()


class IllnessDeathFamily(Family):
    """Its curves are onset, death when healthy and death when ill."""

    implied = {"separate": True}
    variants = {Effects: TransitionEffects, Baselines: TransitionBaselines}
    nodes = USUAL_NODES

    @property
    def subject(self) -> str:
        """What the likelihood is of."""
        return "of an illness-death model"

    def incomparable(self) -> str:
        """Say why no other class has a likelihood like it."""
        return (
            "only one is an IllnessDeath fit. Its likelihood has smooth hazards of death, where a "
            "frailty model has a jump at each death and the others leave death out. Read their "
            "effects side by side, and compare only IllnessDeath fits by AIC."
        )

    @classmethod
    def curve_names(cls, names: list[Any]) -> list[Any]:
        """Its curves are the three transitions."""
        return _TRANSITIONS

    def prefixes(self, names: list[Any], is_stratified: bool) -> list[str]:
        """The onset's parameters have no prefix."""
        return ["", *(f"{name}_" for name in _TRANSITIONS[1:])]

    def predictions(self) -> Mapping[str, Prediction]:
        """The curves of the other models are those of onset, and the states allow for death."""
        condition = ",\nif alive and healthy at"
        found = {
            which: replace(own, label=_LABELS.get(which, own.label), condition=condition)
            for which, own in super().predictions().items()
        }
        found["rmst"] = replace(found["rmst"], caution=_IGNORES_DEATH)
        for which, name in [("hazard", "hazard"), ("cumhaz", "cumulative hazard")]:
            outcomes = enumerate(["onset", "death when healthy", "death when ill"])
            curves = {_TRANSITIONS[j]: (j, f"{name} of {outcome}") for j, outcome in outcomes}
            found[which] = replace(found[which], curves=curves)
        for which, label in STATES.items():
            state = which.removeprefix("time_")
            of = partial(StateCurves.of, state=state)
            found[which] = Prediction(
                label, condition, (DEATH,), of, state != which, has_limit=state != "prevalence"
            )
        return found

    def table_method(self, has_statuses: bool, alive: float) -> str:
        """Statuses leave the onset's shape so uncertain that Wald's test rejects too often.

        With hardly anyone examined `alive` no test can be trusted, as a note says, and the profile
        takes many minutes.
        """
        return "profile" if has_statuses and alive >= FEW_ALIVE else "wald"

    @classmethod
    def fitted_to(cls, choice: Any, sample: Sample) -> Any:
        """Start a spline at the first entry if that is late, unless its knots or bounds are listed.

        A piece that spans the years in which nobody was seen is bent by them where the data begin.
        """
        if not isinstance(choice, ISpline) or choice.bounds or isinstance(choice.knots, tuple):
            return choice
        first = 0.0 if sample.entry is None else float(sample.entry.min())
        last = float(sample.distinct_times()[-1])
        return replace(choice, bounds=(first, last)) if first > EARLY_ENTRY * last else choice

    def outcomes(self, sample: Sample) -> list[tuple[str, dict[str, Array]]]:
        """A group without deaths has an infinite effect on both hazards of death."""
        return [(DEATH, {"no deaths": np.asarray(sample.died)})]

    def history_drawer(self) -> Callable[..., list[Array]]:
        """Return what draws each subject's onset and death."""
        return partial(draw_histories, self)

    def refusal(self, request: str) -> str:
        """Say why a request has no answer in this model, and what to use."""
        return _REFUSALS.get(request, "")

    def time_powers(self) -> dict[int, int | None]:
        """Only the onset has time ratios, since the time to death depends on all three hazards."""
        powers = super().time_powers()
        return {j: powers[j] for j in self.table.effects[ONSET].tolist()}

    def curve_predictor(self, curve: int) -> Predictor:
        """Both hazards of death have the covariates of `death_formula`."""
        return self.predictor() if curve == ONSET else self.predictor("death")

    def curves_of(
        self, rows: Covariates, events: list[int]
    ) -> list[tuple[list[int], Array | slice]]:
        """The event is the onset in the absence of death, unless another transition was named."""
        return [(events, slice(None))]

    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        """Every transition applies to every row."""
        return np.arange(len(sample)), 0

    def step_lacks(self, sample: Sample) -> str:
        """A step baseline does not cover this model."""
        return "IllnessDeath"

    def kinds(self, sample: Sample) -> dict[str, Array]:
        """Return masks of the rows by what is known of their illness."""
        return {"seen ill": sample.failed, "never seen ill": ~sample.failed}

    # ---- The likelihood

    def blocks(self, sample: Sample) -> Iterator[Block]:
        """Split the rows by the states in which they can have ended, and by whether they died."""
        assert sample.exit is not None and sample.died is not None
        seen = sample.failed[:, 0]
        may_be_ill = seen | (sample.left[:, 0] < sample.exit)
        kinds = np.column_stack([may_be_ill, ~seen, sample.died == 1]) @ [4, 2, 1]
        is_small = len(sample) < control.LARGE_SAMPLE
        for kind in np.unique(kinds):
            kernel = _Kernel(self.distribution, bool(kind & 4), bool(kind & 2), bool(kind & 1))
            for rows in chunks(np.flatnonzero(kinds == kind), QUADRATURE_ROWS):
                yield self._block(sample.take(rows), rows, kernel, is_small)

    def _block(self, own: Sample, rows: Array, kernel: _Kernel, is_small: bool) -> Block:
        """Return the block of the rows `own`, with just the inputs that their kernel reads."""
        assert own.exit is not None
        indices: dict[str, Index] = {}
        curves = []
        if kernel.ill:
            left, right = own.left[:, 0], own.right[:, 0]
            end = np.minimum(right, own.exit)
            indices["ill"] = onset_integral(
                self, own, own.entry, left, end, own.exit, left == right, is_small
            )
        if kernel.ill and kernel.died:
            curves.append(ILL_DEATH)
            indices[f"rate{ILL_DEATH}"] = self.cumulative(ILL_DEATH, own.exit, slopes=True)
        if kernel.healthy:
            curves += [ONSET, HEALTHY_DEATH]
            for curve in (ONSET, HEALTHY_DEATH):
                indices[f"rise{curve}"] = rise(self, curve, own.entry, own.exit)
        if kernel.healthy and kernel.died:
            indices[f"rate{HEALTHY_DEATH}"] = self.cumulative(HEALTHY_DEATH, own.exit, slopes=True)
        return Block(rows, own.weights, indices | self.distribution.indices(own, curves), kernel)

    @np.errstate(all="ignore")
    def cumhaz_given_visit(self, sample: Sample, point: Array) -> Array:
        """Return -log P(healthy) at each row's time, given that time and whether it was a death."""
        if sample.time is None or sample.died is None:
            raise Unavailable(
                "IllnessDeath has residuals and test_fit only where the status is seen at death, "
                "as in cbind(time, status, died). For a cohort, compare baselines by select."
            )
        start = np.zeros(len(sample)) if sample.entry is None else sample.entry
        unseen = replace(sample, left=start[:, None], right=np.full_like(sample.right, np.inf))
        cumhaz = np.zeros((len(sample), 1))
        for block in self.blocks(unseen):
            assert isinstance(block.kernel, _Kernel)
            if block.kernel.ill:
                indices = block.at(point).indices
                inputs = {name: index.value(point) for name, index in indices.items()}
                ill, healthy = block.kernel.chances(inputs)
                cumhaz[block.rows, 0] = np.log1p(ill.value / healthy.value)
        return cumhaz

    # ---- Finding the maximum

    def along_ridges(self, point: Array, trial: Array) -> Array:
        """Return `trial` with the step made in a k, for a Weibull hazard of death when ill.

        The data fix that product far better than a or k, so a straight step would leave the ridge.
        """
        if not (self.baseline.is_power and self.baseline.shape):
            return trial
        a, k = self.table.baselines[ILL_DEATH]
        product = trial[a] * point[k] + point[a] * (trial[k] - point[k])
        bent = trial.copy()
        bent[a] = max(product / trial[k], 0)
        return bent

    def hessian_along_ridges(self, point: Array, gradient: Array, hessian: Array) -> Array:
        """Return the curvature along the bent steps, on which a has the curvature -2 a' k' / k."""
        if not (self.baseline.is_power and self.baseline.shape):
            return hessian
        a, k = self.table.baselines[ILL_DEATH]
        bent = hessian.copy()
        bent[[a, k], [k, a]] -= gradient[a] / point[k]
        return bent
