"""Closed forms for the likelihood of statuses under a gamma frailty.

Let H be the sum of the hazards that a subject has survived, those of death included. A subject who
died also has the factor b, which raises the shape of b by 1. The likelihood is then

    E b^died exp(-b H) · E Π (1 - exp(-b h_j)),    h_j = H_j / (1 + θ H),

where the product is over the events that have happened. With one event and r > 0, its status takes
the place of that product, and H is the hazard of death alone.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, chain, pair
from csreg.distribution.frailty import gamma_laplace as gamma
from csreg.distribution.frailty.base import Statuses, TestErrors
from csreg.distribution.frailty.gamma_quadrature import free_variance_rule

_SURVIVED, _UNKNOWN = -2, -1  # The slots of the events that are not known to have happened.
# Inclusion-exclusion for two failures loses the digits of 1 / h, so smaller h go by quadrature.
_SMALLEST_CLOSED_FORM = 1e-5


def _by_quadrature(
    h: dict[str, Array], theta: float, died: Any, errors: TestErrors | None = None
) -> Jet:
    """log E Π (1 - exp(-b h_j)), or the same for the chances of an imperfect test's results."""
    names, values = list(h), np.array(list(h.values()))
    rate = np.max(values, initial=1.0, where=np.isfinite(values) & (values < 1e40))
    power = len(h) if errors is None else 1
    spare = len(h) - power
    if died is not None:  # A death brings one more factor b.
        spare += 1
    nodes, rule = free_variance_rule(theta, rate, power, spare)
    if errors is None:
        b, at_mean = nodes[:, None], -np.expm1(-values)
        chances = -np.expm1(-b * values[:, None])
        ratios = b * (1 - chances) / chances
    else:  # only the change from b = 0 vanishes there, so that node takes the weight left over
        nodes, rule = np.append(nodes, 1e-25), np.c_[rule, [1, 0, 0] - rule.sum(axis=1)]
        b, at_mean = nodes[:, None], np.ones_like(values)
        chances, slopes = errors.event(np.s_[:, None]).chance(b * values[:, None])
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
    """The probability of failure, 1 - E exp(-b h), over a gamma frailty b, with its derivatives."""
    log_survival = gamma.log_laplace(hazard.value, theta, died)
    survival = np.exp(log_survival.value)
    jet = log_survival.through(-np.expm1(log_survival.value), -survival, -survival)
    return chain(jet, {"h": hazard})


def _log_all_failed(h: dict[str, Array], theta: float, died: Any, errors: TestErrors | None) -> Jet:
    """The log probability that all events have happened, log E Π (1 - exp(-b h_j)).

    One or two events have a closed form over the gamma frailty b. More events, an imperfect test
    and very small hazards need quadrature.
    """
    if len(h) > 2 or errors:
        return _by_quadrature(h, theta, died, errors)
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


def one_event(event: Jet, death: Jet | None, theta: float, r: float, statuses: Statuses) -> Jet:
    """Return the gamma-frailty log-likelihoods of subjects with the same status of one event."""
    failed, died = bool(statuses.failed.all()), statuses.died
    if death is None:
        return chain(gamma.log_status(event.value, theta, r, failed), {"h": event})
    if not (failed or r):  # The two hazards then add.
        total = event + death
        return chain(gamma.log_laplace(total.value, theta, died), {"h": total})
    h = gamma.after_surviving("event", event.value, "death", death.value, theta)
    jet = chain(gamma.log_status(h.value, theta, r, failed, died), {"h": h})
    jet += gamma.renamed(gamma.log_laplace(death.value, theta, died), "death")
    return chain(jet, {"event": event, "death": death})


def _in_slots(
    hazards: list[Array], survived: Array | None, theta: float, statuses: Statuses
) -> Jet:
    """The log-likelihood of failures with these `hazards` and of surviving the hazard `survived`.

    The derivatives are named "s" for the hazard survived, and "f0", "f1" and so on for the
    failures.
    """
    died, errors = statuses.died, statuses.errors
    failed = {f"f{k}": hazard for k, hazard in enumerate(hazards)}
    if survived is None:
        return _log_all_failed(failed, theta, died, errors)
    jet = gamma.renamed(gamma.log_laplace(survived, theta, died), "s")
    if not failed:
        return jet
    h = {k: gamma.after_surviving(k, hazard, "s", survived, theta) for k, hazard in failed.items()}
    values = {name: term.value for name, term in h.items()}
    return jet + chain(_log_all_failed(values, theta, died, errors), h)


def _slots(statuses: Statuses) -> Array:
    """For each event and subject: k for the subject's k-th failure, or _SURVIVED or _UNKNOWN.

    With a test that errs no event is known to be survived, and each is numbered as a failure.
    """
    if statuses.errors:
        return np.arange(len(statuses.failed))[:, None]
    others = np.where(statuses.known, _SURVIVED, _UNKNOWN)
    return np.where(statuses.failed, statuses.failed.cumsum(axis=0) - 1, others)


def several_events(events: list[Jet], death: Jet | None, theta: float, statuses: Statuses) -> Jet:
    """Return the gamma-frailty log-likelihoods of subjects with the same number of failures.

    Their failures need not be the same events, so that many events need few groups of rows.
    """
    hazards, slots = {f"e{j}": event for j, event in enumerate(events)}, _slots(statuses)
    if death is not None:  # This is one more hazard that every subject has survived.
        hazards["death"] = death
        slots = np.vstack([slots, np.full(slots.shape[1], _SURVIVED)])
    values, names = np.array([hazard.value for hazard in hazards.values()]), list(hazards)
    count = int(slots.max(initial=-1)) + 1
    alive = slots == _SURVIVED
    jet = _in_slots(
        [values.sum(axis=0, where=slots == k) for k in range(count)],
        values.sum(axis=0, where=alive) if alive.any() else None,
        theta,
        statuses,
    )
    order = [f"f{k}" for k in range(count)] + ["s", "unknown"]
    shared = slots.shape[1] == 1  # All subjects then have the same statuses.
    rows = np.arange(values.shape[1])

    def stacked(entries: list[Any]) -> Array:
        """Stack numbers or arrays as rows, with a column for each subject."""
        return np.array([np.broadcast_to(term, rows.shape) for term in entries])

    def pick(table: list[Any], at: Array) -> Any:
        """Return for each subject the entry of `table` at that subject's position in `at`."""
        return table[at[0]] if shared else stacked(table)[at, rows]

    result = Jet(jet.value, {"theta": jet.grad["theta"]})
    result.hess["theta", "theta"] = jet.hess["theta", "theta"]
    for name, at in zip(names, slots):
        result.grad[name] = pick([jet.grad.get(s, 0.0) for s in order], at)
        result.hess[pair(name, "theta")] = pick([jet.second(s, "theta") for s in order], at)
    table: Any = [[jet.second(s, t) for t in order] for s in order]
    table = table if shared else np.array([stacked(row) for row in table])
    for j, name in enumerate(names):
        for k in range(j + 1):
            second = table[slots[j, 0]][slots[k, 0]] if shared else table[slots[j], slots[k], rows]
            result.hess[pair(name, names[k])] = second
    return chain(result, hazards)
