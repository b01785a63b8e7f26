"""Checks of a model's assumptions that the summary runs unasked, and the notes that they give.

Each check returns its note, or "" if it has nothing to say. The notes are kept with the fit, so a
fit that has lost its data still shows them.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from csreg.inference.common_effects_test import common_effects_statistic
from csreg.likelihoods.illness_death_family import FEW_ALIVE
from csreg.results.diagnostics.lethality import lethal_events
from csreg.results.fitted import Fitted
from csreg.results.prediction.simulation import chance_of_positive
from csreg.results.reports.dose_tables import misfit_note
from csreg.results.reports.number_formats import pvalue_clause
from csreg.results.reports.period_tables import proportionality_note
from csreg.results.reports.rival_maxima import rival_note

# A note appears below this p-value, so about one true model in a hundred gets it.
_LEVEL = 0.01
# The note on lethality appears above this z. It is only roughly normal, so no p-value is given.
_LETHAL_Z = 2.15
# With a smaller share of sacrifices than this, the check of lethality has no power.
_FEW_SACRIFICED = 0.02


def _common_effects(fitted: Fitted) -> str:
    """Test effects that several events share against separate ones."""
    table = fitted.family.table
    shared = len(fitted.data.events) > 1 and 0 < len(table.beta) == len(table.effects[0])
    if not shared or not fitted.estimate.is_result:
        return ""
    statistic, df = common_effects_statistic(
        fitted.problem, fitted.estimate, fitted.is_robust, fitted.clusters
    )
    pvalue = float(special.chdtrc(df, statistic))
    if not pvalue < _LEVEL:
        return ""
    name = "scaled likelihood ratio" if fitted.is_robust else "likelihood ratio"
    return (
        f"The effects differ between the events ({name} {statistic:.1f} on {df} df, "
        f"{pvalue_clause(pvalue)}), so a common effect misleads. Refit with effects='separate'."
    )


def _overdispersion(fitted: Fitted) -> str:
    """Test whether counts out of `trials` vary more than binomial counts do.

    A row's term of Pearson's statistic has the variance 2 + (1 - 6 p q) / (n p q), which is far
    above 2 for a small expected count. So the statistic is referred to the multiple of a χ² that
    has its mean and variance.
    """
    data = fitted.data
    if data.origin is None or fitted.is_robust or fitted.errors.replicates or not fitted.converged:
        return ""
    rows = data.given
    p = chance_of_positive(fitted)
    positives = data.by_given(data.sample.failed[:, 0].astype(float))
    variances = rows.weights * p * (1 - p)
    used = (rows.weights > 1) & (variances > 1e-6)
    df = used.sum() - fitted.estimate.n_params * used.mean()
    if df < 1:
        return ""
    pearson = ((positives - rows.weights * p)[used] ** 2 / variances[used]).sum()
    multiple = np.mean(2 + (1 - 6 * p * (1 - p))[used] / variances[used]) / 2
    pvalue = float(special.chdtrc(df / multiple, pearson / multiple))
    if not pvalue < _LEVEL:
        return ""
    return (
        f"The counts vary {pearson / df:.1f} times as much as binomial counts would "
        f"({pvalue_clause(pvalue)}), so the errors are too small. If the curve fits, use "
        "cov_type='cluster', with cov_kwds={'groups': ...} naming each row or its site."
    )


def _terminal_sacrifice(fitted: Fitted) -> str:
    """Look for many subjects at the last time, where every time was taken as a death."""
    data, sample = fitted.data, fitted.data.sample
    declared = "died" in data.sources or len(data.response) > len(data.events) + 1
    if sample.died is None or sample.time is None or declared:
        return ""
    last = sample.time.max()
    count = sample.counts @ (sample.time >= 0.99 * last)
    if count < max(5, 0.1 * sample.nobs):
        return ""
    return (
        f"{count:g} of the {sample.nobs:g} subjects were seen at or just before the last time, "
        f"{last:g}, and all are taken as deaths. If that is a terminal sacrifice, the estimates "
        "are wrong: give died=, with 1 for a natural death and 0 for a sacrifice."
    )


def _lethality(fitted: Fitted) -> str:
    """Look for events that those who died have more often than a shared frailty explains."""
    sample = fitted.data.sample
    if not fitted.family.explains_deaths_by_frailty() or sample.died is None:
        return ""
    sacrificed = sample.counts @ (1 - sample.died)
    if sacrificed < max(FEW_ALIVE, _FEW_SACRIFICED * sample.nobs):
        return (
            f"{sacrificed:g} of the {sample.nobs:g} subjects were sacrificed, too few to check "
            "whether an event is lethal. If one is, this model's effects are biased, and a harmful "
            "exposure can look protective. Compare them with those of IllnessDeath."
        )
    if fitted.prepared.sample_summary.sampled or not fitted.estimate.is_result:
        return ""
    found = [f"{event} (z = {z:.1f})" for event, z in lethal_events(fitted, _LETHAL_Z).items()]
    if not found:
        return ""
    return (
        f"Those who died have {' and '.join(found)} more often than this model explains. An event "
        "that is lethal biases these effects, and can make a toxic dose look protective. "
        "IllnessDeath is the model for an event that kills."
    )


def _components(fitted: Fitted) -> str:
    """Ask each component what the rows cannot show of it. Each note has a line."""
    sample, fit = fitted.data.sample, fitted.estimate
    found = (own.doubts(sample, fit.inner, fit.diverging) for own in fitted.family.components)
    return "\n".join(note for notes in found for note in notes)


_CHECKS: dict[str, Callable[[Fitted], str]] = {
    "terminal sacrifice": _terminal_sacrifice,
    "rival maximum": rival_note,
    "doses": misfit_note,
    "proportionality": proportionality_note,
    "lethality": _lethality,
    "common effects": _common_effects,
    "components": _components,
    "overdispersion": _overdispersion,
}


def note_of(fitted: Fitted, check: str) -> str:
    """Return the note of one check, which is run once, while the fit has its data."""
    if check not in fitted.checks and fitted.data.rows is not None:
        fitted.checks[check] = _CHECKS[check](fitted)
    return fitted.checks.get(check, "")


def check_notes(fitted: Fitted) -> list[str]:
    """Return the notes of all the checks that have found something."""
    notes = [note_of(fitted, check) for check in _CHECKS]
    return [line for note in notes for line in note.splitlines()]
