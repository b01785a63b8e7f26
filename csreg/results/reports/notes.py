"""What is doubtful about a fit, in words."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning, HessianInversionWarning

from csreg._common import Array
from csreg.inputs.columns import listing
from csreg.inputs.sample_checks import CONSEQUENCE, groups_within
from csreg.results.fitted import Fitted
from csreg.results.reports.smoothing_notes import smoothing_notes
from csreg.solvers.problem import OUT_OF_ITERATIONS

_FEW_CLUSTERS = 30
_LARGEST_EXPONENT = 300  # the variance of a baseline coefficient holds twice this exponent


def _named(fitted: Fitted, mask: Any) -> str:
    """The names of the parameters that a boolean mask selects, listed in words."""
    return listing(name for name, chosen in zip(fitted.names, mask) if chosen)


def convergence_text(fitted: Fitted) -> str:
    """Say in a few words whether the fit converged, for the head of the summary."""
    if fitted.estimate.on_ridge:
        return "at an infinite effect"
    return "yes" if fitted.converged else "NO (see the notes)"


def _runaway_text(fitted: Fitted) -> str:
    """Return what the components say has happened at an infinite effect, and keep it."""
    if "runaways" not in fitted.checks and fitted.data.rows is not None:
        sample, inner, sentences = fitted.data.sample, fitted.estimate.inner, []
        for component in fitted.family.components:
            for predictor, rows, words in component.runaways(sample, inner):
                groups = groups_within(fitted.data, predictor, rows)
                places = [f"in the {group}" for group in groups] or ["with certain covariates"]
                sentences += [words.format(where=place) for place in places if rows.any()]
        fitted.checks["runaways"] = " ".join(sentences)
    return fitted.checks.get("runaways", "")


def _infinite_effect_text(fitted: Fitted) -> str:
    """Say what makes an effect infinite, and what to report."""
    fit = fitted.estimate
    causes = [*(f"{cell}." for cell in fitted.prepared.empty_cells), _runaway_text(fitted)]
    cause = " ".join(filter(None, causes))
    usual = "The covariates separate the rows with an event from those without."
    if fitted.prepared.sample_summary.misread:
        usual = "The test's errors can explain all the positives of a group, or all its negatives."
    limits = [own for (j, *_), own in fitted.intervals.items() if fit.diverging[j]]
    advice = "the likelihood ratio's p-value from summary(), with any profile limit that is finite"
    if len(limits) and not np.isfinite(limits).any():
        advice = "that the data set no limit to it"
    return (
        f"{cause or usual} So the effect of {_named(fitted, fit.diverging)} is infinite, or "
        f"undefined between two such groups. That is a result: report {advice}, and not the large "
        "number in params."
    )


def warnings_of(fitted: Fitted) -> list[tuple[str, type[Warning]]]:
    """The doubts that are also raised as warnings when the fit is made."""
    fit, family = fitted.estimate, fitted.family
    at_infinity = fitted.estimate.on_ridge
    cells = [] if at_infinity else fitted.prepared.empty_cells
    texts = [f"{cell}{CONSEQUENCE} Report limits by method='profile'." for cell in cells]
    found: list[tuple[str, type[Warning]]] = [
        (text, UserWarning) for text in texts + fitted.prepared.group_notes
    ]
    if at_infinity:
        found.append((_infinite_effect_text(fitted), ConvergenceWarning))
    elif fit.diverging[family.table.forms].any():
        text = (
            f"The fit did not converge: {fitted.names[family.table.forms[0]]} runs to "
            "infinity, or is not identified. The data say too little of the law's form, so do not "
            "rely on the fit. Compare baseline='weibull', 'gamma', 'lognormal' and 'loglogistic' "
            "by select."
        )
        found.append((text, ConvergenceWarning))
    elif fit.diverging[family.table.shapes].any():
        text = (
            f"The fit did not converge: {_named(fitted, fit.diverging)} is infinite or not "
            "identified, as when one time separates failures from survivors, or a stratum has one "
            "time. Use baseline='exponential', or merge strata."
        )
        found.append((text, ConvergenceWarning))
    elif fit.diverging.any():
        text = (
            f"The fit did not converge: the effect of {_named(fitted, fit.diverging)} is infinite "
            "or not identified, and the likelihood has no clear maximum. Do not rely on the fit. "
            "Use a simpler baseline or model."
        )
        found.append((text, ConvergenceWarning))
    elif fit.failure:
        if fit.failure == OUT_OF_ITERATIONS:
            remedy = "Raise maxiter"
        else:
            remedy = "Check the covariates for extreme values, try other start_params"
        text = (
            f"The fit did not converge: {fit.failure}. Do not rely on it. {remedy}, or use a "
            "simpler model."
        )
        found.append((text, ConvergenceWarning))
    lost = np.isnan(fitted.errors.matrix.diagonal())
    if fitted.errors.across is not None:
        lost = np.isnan(fitted.errors.across.diagonal())
    if at_infinity:
        # The baseline's level or an intercept runs off with the effect, and so has no error.
        lost &= ~(fit.diverging | family.table.is_height | family.scaling.shift.any(axis=1))
    if lost.any() and not fit.diverging[family.table.forms].any():
        text = (
            f"The standard error of {_named(fitted, lost)} is NaN, because the matrix behind the "
            f"{fitted.errors.kind} covariance is singular. Use fewer covariates or knots, or "
            "another cov_type."
        )
        found.append((text, HessianInversionWarning))
    if family.largest_exponent(fit.inner) > _LARGEST_EXPONENT and not fit.failure:
        text = (
            "The baseline at x = 0 is out of floating-point range. Effects and predictions are "
            "right, but the baseline's own values are not: centre the covariates with center(x)."
            + family.baseline.overflow_advice
        )
        found.append((text, UserWarning))
    replicates = fitted.errors.replicates
    if replicates and replicates.failed:
        found.append((replicates.describe_failures(), ConvergenceWarning))
    return found


def notes_of(fitted: Fitted) -> list[str]:
    """Every note for the summary, the most serious first."""
    fit, family, errors = fitted.estimate, fitted.family, fitted.errors
    notes = [text for text, _ in warnings_of(fitted)] + fitted.doubts
    if fitted.data.simulated:
        notes.append("The data are simulated.")
    if fitted.selected:
        notes.append(f"{fitted.selected} The errors and p-values do not allow for that search.")
    notes += [note for own in family.components for note in own.notes(fit.inner[own.positions])]
    notes += family.baseline.notes()
    groups = fitted.prepared.sample_summary.groups
    if groups and len(family.table.variance) and groups[2] == 1:
        notes.append(
            "Every group has one row, so the frailty variance rests on the model's form alone, and "
            "not on any likeness within groups. Check the groups."
        )
    elif groups and errors.is_robust and not errors.clusters and groups[0] < _FEW_CLUSTERS:
        notes.append(f"With only {groups[0]:g} groups, the errors may be too small.")
    asked, onset = fitted.prepared.baseline_asked, fitted.prepared.sample_summary.onset
    if family.baseline.lacks_knot_near(onset) and (
        asked.knots is not None or asked.bounds is not None
    ):
        notes.append(
            f"Failures start late, after time {onset:g}, and this spline cannot stay at 0 until "
            "then, so the start of its curve may be wrong. Leave knots= and bounds= out, or add "
            "two knots just before that time."
        )
    return notes + _boundary_notes(fitted) + smoothing_notes(fitted) + _error_notes(fitted)


def _boundary_notes(fitted: Fitted) -> list[str]:
    """Notes on parameters that are infinite, not identified, or held by a constraint."""
    fit, family = fitted.estimate, fitted.family
    notes = []
    sound = "" if fit.failure or not len(family.table.regression) else "The effects are sound. "
    if fit.infinite.any():
        misclassified = fitted.prepared.sample_summary.misread
        taken = " or is best taken as a false negative" if misclassified else ""
        notes.append(
            f"{_named(fitted, fit.infinite)}: infinite, since everyone seen that late had "
            f"failed{taken}, "
            f"and held at a large value. {sound}Late predictions have only a one-sided "
            "profile band."
        )
    flat = fit.flat[~_from_late_start_knots(fitted)]
    if len(flat):
        notes.append(
            f"{_named(fitted, flat.any(axis=0))}: not identified by the data. "
            f"{sound}Predictions that depend on these have no Wald bands."
        )
    if fit.binding:
        notes.append(
            "The constraint that keeps the hazard non-negative is active. Wald's errors, limits "
            "and tests leave it out, and may lose a real effect. Those of method='profile' do not."
        )
    return notes


def _from_late_start_knots(fitted: Fitted) -> Array:
    """Mark the flat directions that are due to the knots which csreg adds for a late start.

    Each such knot adds a coefficient that shapes the curve before the onset of failures, where
    there may be no reading. So each explains one flat direction of each curve. With late entry the
    start of the curve is unknown whatever the knots are.
    """
    flat, baseline = fitted.estimate.flat, fitted.family.baseline
    asked, facts = fitted.prepared.baseline_asked, fitted.prepared.sample_summary
    explained = np.zeros(len(flat), dtype=bool)
    added = baseline.late_start_knots(asked, facts.onset)
    if not added or facts.first_entry > 0:
        return explained
    starts_early = baseline.values(np.array(added[-1:]))[:, 0] > 0
    for coefs in fitted.family.table.coefs:
        early = flat[:, coefs[starts_early]].any(axis=1)
        if early.sum() <= len(added):
            explained |= early
    return explained


def _error_notes(fitted: Fitted) -> list[str]:
    """Notes on standard errors that rest on few clusters or on doubtful bootstrap replicates."""
    fit, errors = fitted.estimate, fitted.errors
    notes = []
    if errors.strata and errors.clusters - errors.strata < _FEW_CLUSTERS:
        notes.append(
            f"The design has only {errors.clusters - errors.strata} degrees of freedom, so normal "
            "limits are a little narrow. t_test(..., use_t=True) and f_test allow for that."
        )
    elif 0 < errors.clusters < _FEW_CLUSTERS:
        notes.append(f"With only {errors.clusters} clusters, the errors may be too small.")
    if errors.replicates and (lacking := errors.replicates.incomplete):
        notes.append(
            f"{lacking} bootstrap replicates lack a stratum. They count for the effects, but not "
            "for that stratum's baseline and curves, whose errors may be too small."
        )
    if errors.replicates and (errors.replicates.unbounded & ~fit.held).any():
        notes.append(
            f"{_named(fitted, errors.replicates.unbounded & ~fit.held)}: infinite in some "
            "bootstrap replicates, so their errors say only that they are very uncertain."
        )
    return notes
