"""Several events seen at one time, each with cumulative hazard b Λ_j(t) e^{x'β}.

With H the sum of Λ_j e^{x'β} over the events that have not happened, a row's likelihood is

    E exp(-b H) · E Π (1 - exp(-b h_j)),    h_j = Λ_j e^{x'β} / (1 + θ H),

where the product is over the events that have. A modelled death adds its Λ₂ e^{x'γ} to H. A row
that died also has the factor ΔΛ₂ e^{x'γ} b, which raises the shape of b by 1 in both expectations.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from csreg._common import Array
from csreg.derivatives.blocks import BLOCK_ROWS, QUADRATURE_ROWS, Block, chunks
from csreg.derivatives.jets import Jet, chain, log_failure, pair, proportional
from csreg.distribution.frailty import gamma_laplace as gamma
from csreg.distribution.frailty.gamma_quadrature import free_variance_rule
from csreg.likelihoods.family import Family
from csreg.likelihoods.interval import IntervalFamily
from csreg.observation.death import death_hazard
from csreg.observation.misclassification import Misclassification
from csreg.sample import Covariates, Sample

# Inclusion-exclusion for two failures loses the digits of 1 / h, so smaller h go by quadrature.
_SMALLEST_CLOSED_FORM = 1e-5


def _by_quadrature(
    h: dict[str, Array], theta: float, died: Any, reading: Misclassification | None = None
) -> Jet:
    """log E Π (1 - exp(-b h_j)), or the same for the chances of an imperfect test's results."""
    names, values = list(h), np.array(list(h.values()))
    rate = np.max(values, initial=1.0, where=np.isfinite(values) & (values < 1e40))
    power = len(h) if reading is None else 1
    nodes, rule = free_variance_rule(theta, rate, power, len(h) - power + (died is not None))
    if reading is None:
        b, at_mean = nodes[:, None], -np.expm1(-values)
        chances = -np.expm1(-b * values[:, None])
        ratios = b * (1 - chances) / chances
    else:  # only the change from b = 0 vanishes there, so that node takes the weight left over
        nodes, rule = np.append(nodes, 1e-25), np.c_[rule, [1, 0, 0] - rule.sum(axis=1)]
        b, at_mean = nodes[:, None], np.ones_like(values)
        chances, slopes = reading.event(np.s_[:, None]).chance(b * values[:, None])
        ratios = b * slopes / np.maximum(chances, 1e-300)
    weights, first, second = rule
    product = (chances / at_mean[:, None]).prod(axis=0)  # relative to b = 1, against underflow
    if died is not None:
        product *= np.where(died, b, 1)
    jet = Jet(weights @ product, {"theta": first @ product}, {("theta", "theta"): second @ product})
    for j, name in enumerate(names):
        slope = product * ratios[j]
        jet.grad[name] = weights @ slope
        jet.hess[name, name] = -(weights * nodes) @ slope
        jet.hess[pair(name, "theta")] = first @ slope
        for k in range(j):
            jet.hess[pair(names[k], name)] = weights @ (slope * ratios[k])
    return jet.log() + Jet(np.log(at_mean).sum(axis=0))


def _failure(hazard: Jet, theta: float, died: Any) -> Jet:
    """1 - E exp(-b h)."""
    log_survival = gamma.log_laplace(hazard.value, theta, died)
    survival = np.exp(log_survival.value)
    jet = log_survival.through(-np.expm1(log_survival.value), -survival, -survival)
    return chain(jet, {"h": hazard})


def _log_all_failed(
    h: dict[str, Array], theta: float, died: Any, reading: Misclassification | None
) -> Jet:
    """log E Π (1 - exp(-b h_j))."""
    if len(h) > 2 or reading:
        return _by_quadrature(h, theta, died, reading)
    if len(h) == 1:
        ((name, value),) = h.items()
        return gamma.renamed(gamma.log_status(value, theta, 0.0, True, died), name)
    a, b = (Jet.variable(name, value) for name, value in h.items())
    jet = (
        _failure(a, theta, died) + _failure(b, theta, died) + -_failure(a + b, theta, died)
    ).log()
    rows = np.flatnonzero(np.minimum(a.value, b.value) < _SMALLEST_CLOSED_FORM)
    if len(rows):
        exact = _by_quadrature(
            {name: value[rows] for name, value in h.items()},
            theta,
            died if died is None else died[rows],
        )
        jet.value[rows] = exact.value
        for name, first in exact.grad.items():
            jet.grad[name][rows] = first
        for names, second in exact.hess.items():
            jet.hess[names][rows] = second
    return jet


def _in_slots(
    hazards: list[Array],
    survived: Array | None,
    theta: float | None,
    died: Any,
    reading: Misclassification | None,
) -> Jet:
    """The log-likelihood in "s", the hazard survived, and the failures' "f0", "f1", and so on.

    With a `reading` no event is known to be survived, and each has a slot.
    """
    failed = {f"f{k}": hazard for k, hazard in enumerate(hazards)}
    if theta is None:
        logs = [reading.event(j).log if reading else log_failure for j in range(len(failed))]
        parts = [log(Jet.variable(*item)) for log, item in zip(logs, failed.items())]
        parts += [] if survived is None else [-Jet.variable("s", survived)]
        return sum(parts[1:], parts[0])
    if survived is None:
        return _log_all_failed(failed, theta, died, reading)
    jet = gamma.renamed(gamma.log_laplace(survived, theta, died), "s")
    if not failed:
        return jet
    h = {k: gamma.after_surviving(k, hazard, "s", survived, theta) for k, hazard in failed.items()}
    return jet + chain(
        _log_all_failed({name: term.value for name, term in h.items()}, theta, died, reading), h
    )


def _kernel(
    offset: Array,
    slots: Array,
    etas: list[str],
    died: Any,
    reading: Misclassification | None,
    u: dict[str, Array],
) -> Jet:
    """`slots[j]` is k for a row's k-th failure, -2 for an event survived and -1 for one unknown.

    A block has one column of slots if its rows share a pattern. Otherwise they share only the
    number of failures, so that many events need few blocks.
    """
    risks = {eta: np.exp(u[eta] + offset) for eta in set(etas)}
    events = {
        f"e{j}": proportional(risks[eta], eta, u[f"e{j}"], f"e{j}") for j, eta in enumerate(etas)
    }
    if died is not None:  # one more hazard that every row has survived
        events["death"], linear = death_hazard(u, died)
        slots = np.vstack([slots, np.full(slots.shape[1], -2)])
    values, names = np.array([event.value for event in events.values()]), list(events)
    count, alive = int(slots.max(initial=-1)) + 1, slots == -2
    jet = _in_slots(
        [values.sum(axis=0, where=slots == k) for k in range(count)],
        values.sum(axis=0, where=alive) if alive.any() else None,
        float(u["theta"][0]) if "theta" in u else None,
        died,
        reading,
    )
    order = [f"f{k}" for k in range(count)] + ["s", "unknown"]

    shared, rows = slots.shape[1] == 1, np.arange(len(offset))

    def stacked(entries: list[Any]) -> Array:
        return np.array([np.broadcast_to(term, rows.shape) for term in entries])

    def pick(table: list[Any], at: Array) -> Any:
        """Each row's derivative in the slot that one event has there."""
        return table[at[0]] if shared else stacked(table)[at, rows]

    result = Jet(
        jet.value,
        {n: pick([jet.grad.get(s, 0.0) for s in order], at) for n, at in zip(names, slots)},
    )
    if "theta" in u:
        result.grad["theta"] = jet.grad["theta"]
        result.hess["theta", "theta"] = jet.hess["theta", "theta"]
        for name, at in zip(names, slots):
            result.hess[pair(name, "theta")] = pick([jet.second(s, "theta") for s in order], at)
    table: Any = [[jet.second(s, t) for t in order] for s in order]
    table = table if shared else np.array([stacked(row) for row in table])
    for j, name in enumerate(names):
        for k in range(j + 1):
            second = table[slots[j, 0]][slots[k, 0]] if shared else table[slots[j], slots[k], rows]
            result.hess[pair(name, names[k])] = second
    return chain(result, events) if died is None else chain(result, events) + linear


class SharedFrailtyFamily(Family):
    """Its curves are the events."""

    def blocks(self, sample: Sample) -> Iterator[Block]:
        assert sample.time is not None
        at, failed, known = self.table, sample.failed, sample.known
        etas = [f"eta{j}" if self.option("separate") else "eta" for j in range(self.n_curves)]
        counts = failed.sum(axis=1)
        keys = (failed * 1 + known) @ 3 ** np.arange(2) if self.n_curves == 2 else counts
        if sample.sensitivity is not None:  # one formula serves all, by quadrature
            keys, counts = 0 * keys, counts + 3
        has_death = self.option("death")  # whose jumps need the rows in order of time
        order = np.argsort(sample.time) if has_death else np.arange(len(sample))
        for key in np.flatnonzero(np.bincount(keys)):
            group = order[keys[order] == key]
            for rows in chunks(group, BLOCK_ROWS if counts[group[0]] <= 2 else QUADRATURE_ROWS):
                fails, knows = failed[rows].T, known[rows].T
                slots = np.where(fails, fails.cumsum(axis=0) - 1, np.where(knows, -2, -1))
                exog, times = self.predictor(sample.exog[rows], at.beta), sample.time[rows]
                indices, shared = self.variance_index(rows), self.cumulative(0, times)
                for j, eta in enumerate(etas):
                    indices[eta] = replace(exog, columns=at.effects[j])
                    own = shared if knows[j].all() else self.cumulative(j, times * knows[j])
                    indices[f"e{j}"] = replace(own, columns=at.baselines[j], fails=fails[j])
                if reading := Misclassification.of(sample, rows):
                    slots = np.arange(self.n_curves)[:, None]
                if (slots == slots[:, :1]).all():
                    slots = slots[:, :1].copy()
                died = sample.died[rows] if has_death and sample.died is not None else None
                if has_death:
                    indices["eta_obs"] = replace(exog, columns=at.gamma)
                offset = sample.offset[rows] - self.offset_mean
                kernel = partial(_kernel, offset, slots, etas, died, reading)
                yield Block(rows, sample.weights[rows], indices, kernel)

    def no_event(self, inputs: dict[str, Array]) -> dict[str, Array]:
        return {f"e{j}": 0 * inputs[f"e{j}"] for j in range(self.n_curves)}

    def curve_rows(self, sample: Sample, curve: int) -> tuple[Array, int]:
        return np.flatnonzero(sample.known[:, curve]), curve

    def curves_of(self, rows: Covariates, events: list[int]) -> list[tuple[int, Any]]:
        return [(event, slice(None)) for event in events]

    def marginals(self, sample: Sample) -> Iterator[tuple[Family, Sample]]:
        """Proportional hazards for each event alone, without the frailty."""
        alone = IntervalFamily(self.baseline, self.centre, self.spread, self.offset_mean)
        return ((alone, sample.event(j)) for j in range(self.n_curves))
