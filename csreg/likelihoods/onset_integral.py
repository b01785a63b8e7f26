"""The integral over an unseen time of onset, in the illness-death model.

The curves are numbered: 0 for onset, with the hazard λ; 1 for death when healthy, with μ₀; and 2
for death when ill, with μ₁. Let Λ, M₀ and M₁ be their cumulative hazards for a subject, effects
included. The chance of falling ill between `start` and `end`, and of then living to `exit`, is

    ∫ λ(u) exp{-[Λ(u) - Λ(entry)] - [M₀(u) - M₀(entry)] - [M₁(exit) - M₁(u)]} du.

`onset_nodes` gives the rule. A panel is cut until it is accurate to about 1e-7 of its row's
integral. A row in which that cannot be done is NaN, so that the solver rejects the point.

The time before ε = 1e-200 · end holds much of the mass if a Weibull shape is near 0. If nobody dies
that early, that piece is 1 - exp(-Λ(ε)) times the chance of living on from ε.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Specification
from csreg.distribution.composition import Distribution
from csreg.distribution.transformations import Inputs
from csreg.likelihoods.family import Family
from csreg.likelihoods.onset_nodes import NODES, Panels, decay_rule
from csreg.sample import Covariates

ONSET, HEALTHY_DEATH, ILL_DEATH = range(3)

# The time before this share of `end` is left out, if it has a negligible share of the onsets.
_EARLY = 1e-12
_NEGLIGIBLE = 1e-8
_EARLIEST = 1e-200  # This is ε / end.
_MOST_ROUNDS = 20  # So many cuts take any panel to the rounding of its times.
_MOST_PANELS = 64  # No more than so many of a row's panels are cut at once.


def log_survival(distribution: Distribution, inputs: Inputs, curves: list[int]) -> Jet:
    """Return the log of the chance of escaping some transitions.

    The input "rise<curve>" is the rise of that curve's baseline while the subject is at risk.
    """
    rises = [distribution.effects.hazard(f"rise{curve}", inputs, curve, None) for curve in curves]
    return -sum(rises[1:], rises[0])


def rise(family: Specification, curve: int, start: Array | None, end: Array) -> Index:
    """Return the rise of a curve's baseline between two times. A start of None is time 0."""
    at_end = family.cumulative(curve, end)
    return at_end if start is None else at_end - family.cumulative(curve, start)


@dataclass(frozen=True)
class _Nodes:
    """Times of onset, each with its row and weight, and what the integrand reads there.

    The integrand is λ₀ exp(η₀ - Σ H), for the `rate` λ₀ of the baseline of onset, and for each
    curve's H = e^η times its baseline's rise. The nodes are sorted by row.
    """

    rows: Array
    weights: Array
    rate: Index
    rises: list[Index]

    @cached_property
    def first(self) -> Array:
        """The position of each row's first node."""
        return np.flatnonzero(np.diff(self.rows, prepend=-1))


class _Terms:
    """The weighted integrand at some nodes and parameters, and its derivatives on request."""

    def __init__(self, nodes: _Nodes, predictors: list[Index], point: Array) -> None:
        self.nodes, self.predictors, self.size = nodes, predictors, len(point)
        self.rate, *self.rises = (own.at(point) for own in (nodes.rate, *nodes.rises))
        self.risks = [np.exp(own.value(point))[nodes.rows] for own in predictors]
        self.cumhazes = [own.value(point) * risk for own, risk in zip(self.rises, self.risks)]
        self.factor = nodes.weights * self.risks[ONSET] * np.exp(-sum(self.cumhazes))
        self.values = self.rate.value(point) * self.factor

    def drop(self, panels: Array) -> None:
        """Leave out the nodes of these panels."""
        self.factor[panels.repeat(NODES)] = self.values[panels.repeat(NODES)] = 0

    def by_row(self, terms: Array, count: int) -> Array:
        """Sum terms over each row's nodes, which are in the last axis."""
        sums = np.zeros((*terms.shape[:-1], count))
        if len(first := self.nodes.first):
            sums[..., self.nodes.rows[first]] = np.add.reduceat(terms, first, axis=-1)
        return sums

    @cached_property
    def _slopes(self) -> Array:
        """The gradient of the exponent η₀ - Σ H at each node that anybody reaches."""
        slopes = np.zeros((self.size, len(self.values)))
        for curve, (eta, rise) in enumerate(zip(self.predictors, self.rises)):
            by_eta = (curve == ONSET) - self.cumhazes[curve]
            slopes[eta.columns] = eta.design.take(self.nodes.rows, 1) * by_eta
            slopes[rise.columns] = rise.design * -self.risks[curve]
        slopes[:, self.factor == 0] = 0
        return slopes

    def gradients(self, count: int) -> Array:
        """Return the gradient of each row's sum, with a row for each parameter."""
        terms = self._slopes * self.values
        terms[self.rate.columns] += self.rate.design * self.factor
        return self.by_row(terms, count)

    def hessian(self, weights: Array) -> Array:
        """Return the Hessian of the rows' sums, added up with these weights."""
        slopes, rate, weights = self._slopes, self.rate, weights[self.nodes.rows]
        values, factor = weights * self.values, weights * self.factor
        half = (slopes * values) @ slopes.T / 2
        half[rate.columns] += (rate.design * factor) @ slopes.T
        curvatures = [(rate, factor)]
        for eta, rise, risk in zip(self.predictors, self.rises, self.risks):
            # The second derivatives of -H, in η and anything, are its first derivatives.
            by_eta = eta.design.take(self.nodes.rows, 1) * (values * risk)
            half[eta.columns[:, None], rise.columns] -= by_eta @ rise.design.T
            curvatures.append((rise, -values * risk))
        for eta, cumhaz in zip(self.predictors, self.cumhazes):
            by_row = self.by_row(np.where(values == 0, 0, values * cumhaz), eta.design.shape[1])
            half[eta.columns[:, None], eta.columns] -= (eta.design * by_row) @ eta.design.T / 2
        for index, multiples in curvatures:
            if index.curvature is not None:
                half[index.columns[:, None], index.columns] += index.curvature @ multiples / 2
        return half + half.T


@dataclass(frozen=True)
class _SecondDerivatives:
    """The Hessians of the rows' integrals, of which only weighted sums are ever formed."""

    parts: list[_Terms]

    def __matmul__(self, weights: Array) -> Array:
        return np.sum([part.hessian(weights) for part in self.parts], axis=0)


@dataclass(kw_only=True)
class OnsetIntegral(Index):
    """The integral for each row, as a function of all the parameters.

    It is 0 where `start` is not before `end`. But in the rows that are `exact`, it is the integrand
    at `end`. With an `exit` of None, death after the onset does not count. A large sample's nodes
    would fill the memory, so they are `kept` only on request.
    """

    family: Family
    rows: Covariates
    entry: Array | None
    start: Array
    end: Array
    exact: Array
    exit: Array | None
    kept: bool

    is_linear: ClassVar[bool] = False

    @np.errstate(all="ignore")
    def at(self, point: Array) -> Index:
        """Return the integrals at these parameters, with their first and second derivatives."""
        count, point = len(self.end), point[: len(self.columns)]
        panels, nodes = self._first if self.kept else self._first_panels()
        waiting = [(panels, _Terms(nodes, self._predictors, point))]
        parts, values = [], np.zeros(count)
        if self.exact.any():
            exact = np.flatnonzero(self.exact)
            nodes = self._nodes(exact, self.end[exact], np.ones(len(exact)))
            parts.append(_Terms(nodes, self._predictors, point))
        if (is_early := self._has_early_onsets(point)).any():
            stop = _EARLY * self.end * is_early
            start = np.maximum(self.start, _EARLIEST * self.end)
            waiting.append(self._with_terms(Panels.between(start, stop, self.end, ()), point))
            earliest, doubt = self._earliest(point, is_early)
            parts.append(earliest)
        for part in parts:
            values += part.by_row(part.values, count)

        for turn in range(_MOST_ROUNDS + 1):
            totals = values + sum(terms.by_row(terms.values, count) for _, terms in waiting)
            finer = []
            for panels, terms in waiting:
                if (rough := panels.are_rough(terms.values, totals)).any():
                    is_lost = np.bincount(panels.rows, rough)[panels.rows] > _MOST_PANELS
                    is_lost = rough & (is_lost | ~panels.can_split | (turn == _MOST_ROUNDS))
                    values[panels.rows[is_lost]] = np.nan
                    terms.drop(rough)
                    finer.append(self._with_terms(panels.split(rough & ~is_lost), point))
                values += terms.by_row(terms.values, count)
                parts.append(terms)
            if not (waiting := finer):
                break
        if is_early.any():
            values[doubt > _NEGLIGIBLE * values] = np.nan
        gradients = np.sum([part.gradients(count) for part in parts], axis=0)
        return Index(gradients, self.columns, known=values, curvature=_SecondDerivatives(parts))

    @cached_property
    def _predictors(self) -> list[Index]:
        """Each row's linear predictor, for each curve that the integrand reads."""
        effects, curves = self.family.distribution.effects, 2 if self.exit is None else 3
        return [effects.index(self.rows, curve) for curve in range(curves)]

    def _first_panels(self) -> tuple[Panels, _Nodes]:
        """Return the panels that are usually enough, and their nodes."""
        start = np.maximum(self.start, _EARLY * self.end)
        panels = Panels.between(start, self.end, self.end, self.family.baseline.knots)
        return panels, self._nodes(*panels.nodes)

    _first = cached_property(_first_panels)

    def _with_terms(self, panels: Panels, point: Array) -> tuple[Panels, _Terms]:
        """Return some panels, and the integrand at their nodes."""
        return panels, _Terms(self._nodes(*panels.nodes), self._predictors, point)

    def _nodes(self, rows: Array, times: Array, weights: Array) -> _Nodes:
        """Return the nodes at these times of onset."""
        family, entry = self.family, None if self.entry is None else self.entry[rows]
        entry = entry if entry is not None and entry.any() else None
        rises = [rise(family, curve, entry, times) for curve in (ONSET, HEALTHY_DEATH)]
        if self.exit is not None:
            rises.append(rise(family, ILL_DEATH, times, self.exit[rows]))
        return _Nodes(rows, weights, family.cumulative(ONSET, times, slopes=True), rises)

    @cached_property
    def _early_and_all(self) -> Index:
        """The baseline of onset early on in each row, and then at each row's end."""
        return self.family.cumulative(ONSET, np.r_[_EARLY * self.end, self.end])

    def _has_early_onsets(self, point: Array) -> Array:
        """Mark the rows in which the time before the first panel matters."""
        is_open = self.start < _EARLY * self.end
        if not is_open.any():
            return is_open
        early, whole = self._early_and_all.at(point).value(point).reshape(2, -1)
        risk = np.exp(self._predictors[ONSET].value(point))
        return is_open & (early > _NEGLIGIBLE * np.minimum(whole, 1 / risk))

    def _earliest(self, point: Array, is_early: Array) -> tuple[_Terms, Array]:
        """Return the piece before ε, and a bound on what the deaths before ε take from it.

        With H the cumulative hazard of onset at ε, 1 - exp(-H) is ∫ H exp(-x H) dx from 0 to 1.
        That is the integrand's own form, with Λ(ε) for the rate and x Λ(ε) for its rise.
        """
        family, chosen = self.family, np.flatnonzero(is_early)
        largest = self._early_and_all.at(point).value(point)[chosen].max()
        shares, weights = decay_rule(largest * np.exp(self._predictors[ONSET].value(point)).max())
        rows = chosen.repeat(len(shares))
        nodes = self._nodes(rows, _EARLIEST * self.end[rows], np.tile(weights, len(chosen)))
        whole = nodes.rises[ONSET].at(point)
        x = np.tile(shares, len(chosen))
        curvature = None if whole.curvature is None else whole.curvature * x
        part = Index(whole.design * x, whole.columns, False, whole.value(point) * x, curvature)
        nodes = _Nodes(rows, nodes.weights, whole, [part, *nodes.rises[1:]])
        terms = _Terms(nodes, self._predictors, point)
        deaths = np.zeros(len(self.end))
        for curve, eta in list(enumerate(self._predictors))[1:]:
            baseline = family.cumulative(curve, _EARLIEST * self.end).at(point).value(point)
            deaths += baseline * np.exp(eta.value(point))
        return terms, terms.by_row(terms.values, len(deaths)) * np.minimum(deaths, 1)


def onset_integral(
    family: Family,
    rows: Covariates,
    entry: Array | None,
    start: Array,
    end: Array,
    exit: Array | None,
    exact: Array | None = None,
    kept: bool = False,
) -> OnsetIntegral:
    """Return the integral of each row, to be evaluated at any parameters by its `at`."""
    return OnsetIntegral(
        np.zeros(0),
        np.arange(family.table.size),
        family=family,
        rows=rows,
        entry=entry,
        start=start,
        end=end,
        exit=exit,
        exact=np.zeros(len(end), dtype=bool) if exact is None else exact,
        kept=kept,
    )
