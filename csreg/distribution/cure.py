"""A share π of the subjects never fail: S = π + (1 - π) S_u, with logit π = ζ = intercept + z'δ.

Let u = -log S_u. Of those who have survived to u, the share w = expit(-ζ - u) can still fail. So
over a further rise v of u, -log S rises by -log(1 - w (1 - e^-v)), and the hazard is w times that
of the uncured.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from scipy import special

from csreg import control
from csreg._common import Array
from csreg.derivatives.jets import Jet, chain
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component, Specification
from csreg.distribution.effects import Effects
from csreg.distribution.predictors import EffectGroup, Measure
from csreg.distribution.starts import Direction, Runaway, Search, Start
from csreg.distribution.transformations import Inputs, Transformation
from csreg.parameters.scaling import Scaling
from csreg.parameters.table import Parameter, Role, Table
from csreg.sample import Covariates, Sample, distinct_rows, rows_by_key

# This logit stands for π = 0: no likelihood can tell the two apart.
NOBODY_CURED = -40.0
# There is no plateau to see if more than this share of the uncured have yet to fail at the end.
_UNFAILED = 0.1


def _share_groups(sample: Sample) -> Array:
    """Number the groups that each have a cured share of their own, as a factor's levels do.

    With more distinct covariates than parameters the shares are tied together, and make one group.
    """
    exog = sample.exog_of("cure")
    first, groups = distinct_rows([exog])
    return groups if len(first) <= exog.shape[1] + 1 else 0 * groups


def _unfailed_share(sample: Sample) -> float:
    """The share of the subjects who were not seen to fail, kept off 0 and 1."""
    return float((sample.weights @ ~sample.failed[:, 0] + 0.5) / (sample.weights.sum() + 1))


class Cure(Component, Transformation):
    """On the inner scale the intercept is ζ at the mean of the cure's covariates."""

    switch = "cure_formula"
    predictor_name = "cure"
    usual_baseline = "weibull"  # A spline could level off by itself.
    section = "share"
    acts_on = "survival"
    absent: ClassVar[str] = "This model has no cure fraction. Give it one with cure_formula='~ 1'."

    @classmethod
    def for_model(cls, specification: Specification) -> Component | None:
        """Return the component if the model has a predictor of cure, and check its baseline."""
        if "cure" not in specification.other_centrings:
            return None
        if option := specification.baseline.lacks("cure"):
            raise ValueError(
                f"cure_formula cannot go with {option}, which can level off by itself. Use "
                "baseline='weibull' or 'exponential', or leave the cure out."
            )
        return cls(specification)

    # ---- The equation

    def indices(self, rows: Covariates) -> dict[str, Index]:
        """Return ζ for each row."""
        design = np.vstack([np.ones(len(rows)), self.predictor.standardised(rows)])
        return {"cure": Index(design, self.positions)}

    def at(self, level: Jet, inputs: Inputs) -> Jet:
        """Return -log S of the population, from that of the uncured."""
        return self.rise(level, None, inputs)

    def rise(self, rise: Jet, before: Jet | None, inputs: Inputs) -> Jet:
        """Return the rise of the population's -log S, when that of the uncured rises by `rise`."""
        logit = Jet.variable("cure", inputs["cure"])
        if before is not None:
            logit += before  # This is the logit of being cured, among those who have survived.
        s, v = logit.value, rise.value
        uncured, uncured_after = special.expit(-s), special.expit(-s - v)
        cured_after = special.expit(s + v)
        failing = -uncured * np.expm1(-v)
        value = np.where(
            failing < 0.5, -np.log1p(-failing), np.logaddexp(0, s) - np.logaddexp(s, -v)
        )
        fall = failing * cured_after  # This is uncured - uncured_after, without cancellation.
        bend = -uncured_after * cured_after
        second = {("s", "s"): fall * (cured_after - uncured), ("s", "v"): bend, ("v", "v"): bend}
        return chain(Jet(value, {"s": -fall, "v": uncured_after}, second), {"s": logit, "v": rise})

    def log_slope(self, level: Jet, inputs: Inputs) -> Jet:
        """Return the log of the share of the survivors who can still fail."""
        logit = Jet.variable("cure", inputs["cure"]) + level
        cured, uncured = special.expit(logit.value), special.expit(-logit.value)
        return logit.through(-np.logaddexp(0, logit.value), -cured, -cured * uncured)

    # ---- The parameters

    def parameters(self) -> list[Parameter]:
        """Return the intercept, and an effect for each covariate of the cure."""
        effects = self.predictor.parameters("cure_{column}", Role.OTHER_EFFECT)
        intercept = Parameter(
            "cure_Intercept", Role.INTERCEPT, lower=NOBODY_CURED, predictor="cure"
        )
        return [intercept, *effects]

    def couple(self, table: Table, scaling: Scaling) -> None:
        """Record that the user's intercept refers to z = 0."""
        scaling.shift[self.positions[0], self.positions[1:]] = self.predictor.centre

    def start(self, sample: Sample, inner: Array) -> None:
        """Start as if half of those who were not seen to fail were cured."""
        inner[self.positions[0]] = special.logit(_unfailed_share(sample) / 2)

    # ---- Its several maxima

    def rival_starts(self, search: Search) -> list[Start]:
        """Return other shares: none, many, and many at only one end of a covariate.

        Many cured with early failures can fit as well as few with late ones, in each group.
        """
        sample, positions = search.sample, self.positions
        if len(sample) >= control.LARGE_SAMPLE:  # It has tried these on a subsample.
            return []
        most = special.logit(control.MOST_CURED * _unfailed_share(sample))
        nobody, many = search.default.copy(), search.default.copy()
        nobody[positions] = self.switched_off()
        many[positions[0]] = most
        many[search.table.is_height] *= control.EARLY_FAILURES
        starts = [Start(nobody), Start(many)]
        if len(shapes := search.table.shapes):
            sudden = many.copy()
            sudden[shapes] *= control.SUDDEN_ONSET
            starts.append(Start(sudden, shapes, control.CURE_LOSS))
        covariates = self.predictor.standardised(sample)
        slopes = np.diag(control.CURE_CONTRAST / np.ptp(covariates, axis=1))
        if len(slopes) > 1:  # Their sum sets a factor's reference level apart.
            slopes = np.vstack([slopes, slopes.sum(axis=0)])
        for effects in (*slopes, *-slopes):
            inner = search.default.copy()
            inner[positions] = np.r_[most - (effects @ covariates).max(), effects]
            starts.append(Start(inner, positions, control.CURE_LOSS))
        return starts

    def irregular_directions(self, sample: Sample) -> list[Direction]:
        """Return each group's share and the shapes. Without groups, it is each own parameter."""
        exog, shapes = sample.exog_of("cure"), self.specification.table.shapes
        groups = exog[distinct_rows([exog])[0]]
        if len(groups) <= control.MOST_GROUPS:
            shares = [Direction(self.positions[0], "cure", row) for row in groups]
        else:
            shares = [Direction(j) for j in self.positions[: control.MOST_GROUPS]]
        return shares + [Direction(j) for j in shapes[: control.MOST_GROUPS]]

    def degenerate(self, sample: Sample, inner: Array, fitted: Array) -> list[int]:
        """Find a cure that is a step in a continuous covariate, or an onset that is one in time."""
        steps = [
            j
            for j, column in zip(self.positions[1:], sample.exog_of("cure").T)
            if abs(inner[j]) > control.STEP_FACTOR and len(np.unique(column)) > control.MOST_GROUPS
        ]
        shapes = self.specification.table.shapes
        return [*steps, *shapes[inner[shapes] > control.STEP_FACTOR * fitted[shapes]]]

    def switched_off(self) -> Array:
        """Return the parameters at which nobody is cured."""
        return np.r_[NOBODY_CURED, np.zeros(len(self.positions) - 1)]

    # ---- What is said of it

    def runaways(self, sample: Sample, inner: Array) -> list[Runaway]:
        """Name the rows in which nobody is cured, beside others in which some are."""
        nobody = self.indices(sample)["cure"].value(inner) < np.log(control.VANISHED)
        words = "Nobody {where} is cured by this estimate, though prob_cured() may allow many."
        return [] if nobody.all() else [Runaway("cure", nobody, words)]

    def effect_groups(self) -> list[EffectGroup]:
        """Return the effects on the odds of cure."""
        measure = Measure("odds ratio of cure", "OR")
        effects = self.positions[1:]
        return [EffectGroup(self.predictor, effects, measure, outcome="cure", is_seen=False)]

    def outcomes(self, sample: Sample) -> dict[str, Array]:
        """A group's share is 1 if nobody failed, and 0 if everybody did."""
        return super().outcomes(sample) | {"only failures": ~sample.failed[:, 0]}

    def leaves_plateau(self) -> bool:
        """True, since survival levels off at the cured share."""
        return True

    def lacks(self, request: str) -> str:
        """Name the option for the published solvers, which have no cure."""
        return "cure_formula" if request in ("em", "bfgs") else ""

    def overview(self) -> dict[str, str]:
        """Return the summary's line on the cure."""
        return {"Cure": "mixture, logit link"}

    def notes(self, values: Array) -> list[str]:
        """Say so if nobody is cured."""
        if not np.array_equal(values, self.switched_off()):
            return []
        return [
            "The cured share is estimated at 0, its bound, so the other estimates are those of "
            "the model without cure. Report the upper limit of P(cured)."
        ]

    def doubts(self, sample: Sample, inner: Array, diverging: Array) -> list[str]:
        """Check that most of the uncured have failed by the end, in every stratum and group."""
        model = self.specification
        # At an infinite effect on the event there is no average subject.
        if inner[self.positions[0]] == NOBODY_CURED or diverging[model.table.beta].any():
            return []
        ends = np.maximum(sample.left, np.where(sample.failed, sample.right, 0))[:, 0]
        groups, survival = _share_groups(sample), 0.0
        for rows in rows_by_key(sample.strata * (groups.max() + 1) + groups):
            if sample.failed[rows].any():
                curve = int(sample.strata[rows[0]])
                eta = model.component(Effects).index(sample.select(rows), curve).value(inner)
                baseline = model.cumulative(curve, ends[rows].max(keepdims=True)).at(inner)
                risk = np.exp(np.average(eta, weights=sample.weights[rows]))
                own = model.link.indices(sample.select(rows[:1]))
                inputs = {name: index.value(inner) for name, index in own.items()}
                cumhaz = model.link.at(Jet(baseline.value(inner) * risk), inputs).value[0]
                survival = max(survival, float(np.exp(-cumhaz)))
        if not survival > _UNFAILED:
            return []
        where = " in one group of cure_formula" if groups.any() else ""
        return [
            f"The follow-up is too short to show a plateau: at the last time, {survival:.0%} of "
            f"average uncured subjects{where} have yet to fail. So the cured share rests on the "
            "form of the baseline. Compare other forms, such as baseline='loglogistic', or report "
            "survival at a fixed time."
        ]
