"""Closed forms for the likelihood of statuses under a gamma frailty.

Let H be the sum of the hazards that a subject has survived, those of death included. A subject who
died also has the factor b, which raises the shape of b by 1. The likelihood is then

    E b^died exp(-b H) · E Π (1 - exp(-b h_j)),    h_j = H_j / (1 + θ H),

where the product is over the events that have happened. With one event and r > 0, its status takes
the place of that product, and H is the hazard of death alone.
"""

from __future__ import annotations

from operator import itemgetter
from typing import Any

import numpy as np

from csreg._common import Array
from csreg.derivatives.jets import Jet, chain, gathered, pair
from csreg.distribution.frailty import gamma_laplace as gamma
from csreg.distribution.frailty.base import Statuses, TestErrors
from csreg.distribution.frailty.gamma_quadrature import free_variance_rule

_SURVIVED, _UNKNOWN = -2, -1  # The slots of the events that are not known to have happened.
# Inclusion-exclusion for two failures loses the digits of 1 / h, so smaller h go by quadrature.
_SMALLEST_CLOSED_FORM = 1e-5
_CERTAIN = 1e80  # At this hazard a failure has the probability 1, and so drops out of a product.


def _by_quadrature(
    h: dict[str, Array], power: int, theta: float, died: Any, errors: TestErrors | None = None
) -> Jet:
    """log E Π (1 - exp(-b h_j)), or the same for the chances of an imperfect test's results.

    Near b = 0, every subject's product changes no faster than b^power.
    """
    names, values = list(h), np.array(list(h.values()))
    rate = np.max(values, initial=1.0, where=np.isfinite(values) & (values < 1e40))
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


def _log_both_failed(h: dict[str, Array], theta: float, died: Any) -> Jet:
    """log(F(h₁) + F(h₂) - F(h₁ + h₂)), where F(h) = 1 - E exp(-b h) over a gamma frailty b."""
    a, b = (Jet.variable(name, value) for name, value in h.items())
    hazards = [a, b, a + b]
    log_survival = gamma.log_laplace(np.array([own.value for own in hazards]), theta, died)
    minus_survival = -np.exp(log_survival.value)
    failure = log_survival.through(-np.expm1(log_survival.value), minus_survival, minus_survival)
    first, second, either = (
        chain(failure.map(itemgetter(k)), {"h": own}) for k, own in enumerate(hazards)
    )
    return (first + second + -either).log()


def _log_all_failed(h: dict[str, Array], counts: Array, theta: float, died: Any) -> Jet:
    """Return log E Π (1 - exp(-b h_j)), over as many of the first hazards as `counts` says.

    One or two events have a closed form over the gamma frailty b. More events and very small
    hazards need quadrature.
    """
    names = list(h)
    single, double, hard = counts == 1, counts == 2, counts > 2
    if len(names) > 1:
        hard |= double & (np.minimum(h[names[0]], h[names[1]]) < _SMALLEST_CLOSED_FORM)
    parts = []
    for chosen in (single, double & ~hard, hard):
        if not chosen.any():
            continue
        rows: Any = slice(None) if chosen.all() else np.flatnonzero(chosen)
        own_counts, own_died = counts[rows], None if died is None else died[rows]
        own = {name: h[name][rows] for name in names[: own_counts.max()]}
        if chosen is hard:
            own = {n: np.where(k < own_counts, own[n], _CERTAIN) for k, n in enumerate(own)}
            jet = _by_quadrature(own, int(own_counts.min()), theta, own_died)
        elif chosen is single:
            jet = gamma.log_status(own[names[0]], theta, 0.0, True, own_died)
            jet = gamma.renamed(jet, names[0])
        else:
            jet = _log_both_failed(own, theta, own_died)
        if isinstance(rows, slice):
            return jet
        parts.append((rows, jet))
    return gathered(parts, len(counts))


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
    failed: dict[str, Array], survived: Array | None, theta: float, statuses: Statuses
) -> Jet:
    """The log-likelihood of failures with the hazards `failed`, and of surviving `survived`.

    The derivatives in the hazard survived are named "s".
    """
    died, errors = statuses.died, statuses.errors

    def log_failures(h: dict[str, Array]) -> Jet:
        """Return the log probability of the failures, or of the test's results, at hazards h."""
        if errors:
            return _by_quadrature(h, 1, theta, died, errors)
        counts = np.full(len(h["f0"]), statuses.failed.sum(axis=0))
        return _log_all_failed(h, counts, theta, died)

    if survived is None:
        return log_failures(failed)
    jet = gamma.renamed(gamma.log_laplace(survived, theta, died), "s")
    if not failed:
        return jet
    h = {k: gamma.after_surviving(k, hazard, "s", survived, theta) for k, hazard in failed.items()}
    return jet + chain(log_failures({name: term.value for name, term in h.items()}), h)


def _slots(statuses: Statuses) -> Array:
    """For each event and subject: k for the subject's k-th failure, or _SURVIVED or _UNKNOWN.

    With a test that errs no event is known to be survived, and each is numbered as a failure.
    """
    if statuses.errors:
        return np.arange(len(statuses.failed))[:, None]
    others = np.where(statuses.known, _SURVIVED, _UNKNOWN)
    return np.where(statuses.failed, statuses.failed.cumsum(axis=0) - 1, others)


def _by_event(jet: Jet, variables: list[str], names: list[str], slots: Array) -> Jet:
    """Return `jet` with derivatives in `names`, each of which stands for one of its `variables`.

    `slots` says which, with a row for each name, and a column for each subject or one for all.
    """
    result = Jet(jet.value)
    if slots.shape[1] == 1:
        stands_for = {name: variables[slot] for name, slot in zip(names, slots[:, 0])}
        for j, name in enumerate(names):
            result.grad[name] = jet.grad.get(stands_for[name], 0.0)
            for other in names[: j + 1]:
                result.hess[pair(name, other)] = jet.second(stands_for[name], stands_for[other])
        return result
    width, size = len(variables), slots.shape[1]
    firsts, seconds = np.zeros((width, size)), np.zeros((width, width, size))
    for a, first in jet.grad.items():
        firsts[variables.index(a)] = first
    for (a, b), second in jet.hess.items():
        j, k = variables.index(a), variables.index(b)
        seconds[j, k] = seconds[k, j] = second
    # The tables are read as flat arrays. Negative slots count from the end.
    places = np.where(slots < 0, slots + width, slots) * size + np.arange(size)
    result.grad = dict(zip(names, firsts.take(places)))
    for j, name in enumerate(names):
        found = seconds.take(slots[j] * firsts.size + places[: j + 1])
        result.hess |= {pair(name, other): second for other, second in zip(names, found)}
    return result


def several_events(events: list[Jet], death: Jet | None, theta: float, statuses: Statuses) -> Jet:
    """Return the gamma-frailty log-likelihoods of subjects with any statuses of several events.

    They are found in each subject's hazard survived and those of its first, second and further
    failures, whichever events these are. So many events need few sets of rows.
    """
    hazards, slots = {f"e{j}": event for j, event in enumerate(events)}, _slots(statuses)
    if death is not None:  # This is one more hazard that every subject has survived.
        hazards["death"] = death
        slots = np.vstack([slots, np.full(slots.shape[1], _SURVIVED)])
    values = np.array([hazard.value for hazard in hazards.values()])
    failed = {f"f{k}": values.sum(axis=0, where=slots == k) for k in range(slots.max() + 1)}
    alive = slots == _SURVIVED
    survived = values.sum(axis=0, where=alive) if alive.any() else None
    jet = _in_slots(failed, survived, theta, statuses)
    slots = np.vstack([slots, np.full(slots.shape[1], len(failed))])  # θ stands for itself.
    variables = [*failed, "theta", "s", "unknown"]
    return chain(_by_event(jet, variables, [*hazards, "theta"], slots), hazards)
