"""What the summary of a fit shows."""

from __future__ import annotations

from itertools import zip_longest
from typing import Any

import numpy as np

from csreg._common import Array
from csreg.distribution.component import Component
from csreg.parameters.table import Role
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.effects import effects_method
from csreg.results.intervals_and_tests.intervals import holds_unscaled_limits, profile_limits
from csreg.results.intervals_and_tests.likelihood_ratio_tests import frailty_test
from csreg.results.prediction.baseline import mass_at_origin
from csreg.results.prediction.cured_share import average_share
from csreg.results.prediction.standardized import predict_standardized
from csreg.results.reports.baseline_tables import baseline_coefficients, parametric_baseline
from csreg.results.reports.dose_tables import stage_table
from csreg.results.reports.effect_tables import effect_tables
from csreg.results.reports.law_tables import law_report
from csreg.results.reports.model_checks import check_notes
from csreg.results.reports.notes import convergence_text, notes_of
from csreg.results.reports.number_formats import count_text, formatted, limit_names, pvalue_text
from csreg.results.reports.period_tables import period_tables
from csreg.results.reports.smoothing_notes import check_penalty, penalty_overview
from csreg.results.reports.tables import Report, Section

DEFAULT_ALPHA = 0.05


def summary(
    fitted: Fitted,
    alpha: float = DEFAULT_ALPHA,
    baseline: bool = False,
    method: str | None = None,
    *,
    yname: str | None = None,
    xname: list[str] | None = None,
    title: str | None = None,
) -> Report:
    """The report of a fit: an overview, counts, the tables of estimates, and notes."""
    if isinstance(alpha, str):
        raise TypeError(
            f"The first argument of summary is alpha. To name the response, write yname={alpha!r}."
        )
    critical_value(alpha)
    check_penalty(fitted)
    family = fitted.family
    used, note = effects_method(fitted, alpha, method)
    sections = [_overview(fitted), _counts(fitted), *effect_tables(fitted, alpha, used)]
    sections += period_tables(fitted)
    # Profiles need the data. Without them, only the one that remove_data kept can be shown.
    profile_alpha = DEFAULT_ALPHA if fitted.data.rows is None else alpha
    for part in family.components:
        shown = np.setdiff1d(part.positions, family.table.having(Role.COEFFICIENT))
        if len(shown) and part.section in _SECTIONS:
            sections.append(_SECTIONS[part.section](fitted, part, shown, alpha, profile_alpha))
    if family.baseline.extrapolates and family.baseline.size and not family.baseline.implies:
        sections.append(parametric_baseline(fitted, alpha))
    law_tables, law_notes = law_report(fitted, alpha, profile_alpha, method)
    sections += law_tables
    if baseline and family.baseline.size:
        sections.append(baseline_coefficients(fitted))
    if xname is not None:
        if len(xname) not in (len(fitted.names), len(family.table.regression)):
            raise ValueError(
                f"xname has {len(xname)} names. Give {len(fitted.names)} for all the "
                f"parameters, or {len(family.table.regression)} for the effects."
            )
        names = dict(zip(fitted.names, map(str, xname)))
        for row in (row for section in sections[2:] for row in section.rows):
            row[0] = names.get(row[0], row[0])
    overview = sections[0]
    if title is not None:
        overview.title = str(title)
    if yname is not None:
        overview.rows[0][1] = str(yname)
    notes = check_notes(fitted) + notes_of(fitted) + law_notes
    if note:
        notes.append(note)
    return Report(sections, notes)


def _overview(fitted: Fitted) -> Section:
    """The head of the summary: the model on the left, and its sizes and criteria on the right."""
    family, data, fit = fitted.family, fitted.data, fitted.estimate
    left = {"Response:": data.response_name}
    left |= {f"{k}:": text for part in family.components for k, text in part.overview().items()}
    for option in data.sources:
        left[f"{option.removeprefix('freq_').capitalize()}:"] = data.source_name(option) or "given"
    if fitted.prepared.sample_summary.deaths is not None and "died" not in data.sources:
        named = len(data.response) > len(data.events) + 1
        left["Died:"] = data.died_name if named else "all (no died given)"
    left |= penalty_overview(fitted)
    left["Covariance:"] = fitted.describe_errors()
    unit = "iteration" if fit.iterations == 1 else "iterations"
    left["Method:"] = f"{fit.method}, {fit.iterations} {unit}"
    left["Converged:"] = convergence_text(fitted)
    right = {
        "Rows used:": str(data.counts["used"]),
        "Rows dropped:": str(data.counts["missing"]),
    }
    if data.counts["zero_weight"]:
        right["Rows of weight 0:"] = str(data.counts["zero_weight"])
    if subjects := fitted.prepared.sample_summary.subjects:
        right["Subjects:"] = count_text(subjects)
    elif {"freq_weights", "trials"} & set(data.sources):
        right["Subjects:"] = count_text(fitted.nobs)
    if groups := fitted.prepared.sample_summary.groups:
        right["Number of groups:"] = count_text(groups[0])
        right["Rows in a group:"] = " to ".join(dict.fromkeys(map(count_text, groups[1:3])))
    right["Parameters:"] = count_text(fitted.estimate.n_params)
    right |= {
        "Log-likelihood:": f"{fitted.llf:.3f}",
        "AIC:": f"{fitted.criterion('aic'):.3f}",
        "BIC:": f"{fitted.criterion('bic'):.3f}",
    }
    if fitted.prepared.sample_summary.sampled:  # a pseudo-likelihood has none of these
        del right["Log-likelihood:"], right["AIC:"], right["BIC:"]
    rows = [[*a, *b] for a, b in zip_longest(left.items(), right.items(), fillvalue=("", ""))]
    return Section(f"{fitted.prepared.title} Regression Results", None, rows)


def _counts(fitted: Fitted) -> Section:
    """The table that counts each kind of observation, with a row for each event."""
    sample_summary, events = fitted.prepared.sample_summary, fitted.data.events
    kinds = dict(sample_summary.kinds)
    counted = "Rows" if sample_summary.groups or sample_summary.subjects else "Subjects"
    title = f"{counted} by kind of observation"
    if sample_summary.deaths is not None:
        others = "sacrificed" if sample_summary.timed else "alive"  # A cohort has no one time.
        kinds |= {
            "died": [sample_summary.deaths] * len(events),
            others: [sample_summary.nobs - sample_summary.deaths] * len(events),
        }
    if len(events) == 1:
        return Section(
            title, ["", *kinds], [["", *(count_text(counts[0]) for counts in kinds.values())]]
        )
    rows = [
        [event, *(count_text(counts[j]) for counts in kinds.values())]
        for j, event in enumerate(events)
    ]
    return Section(title, ["", *kinds], rows)


@np.errstate(all="ignore")
def _wald_limits(value: float, error: float, alpha: float, logged: bool) -> Array:
    """The limits value ± z se, or value exp(±z se / value) if taken on the log scale."""
    reach = critical_value(alpha) * error * np.array([-1, 1])
    return value * np.exp(reach / value) if logged else value + reach


def _frailty(
    fitted: Fitted, part: Component, at: Array, alpha: float, profile_alpha: float
) -> Section:
    """The table of the frailty variance and Kendall's tau, with their confidence limits.

    A robust covariance gives Wald limits, which are one-sided at a variance of 0 under sampling
    weights. Otherwise the limits are the profile's, at `profile_alpha`, and come with the
    likelihood ratio test of no frailty.
    """
    (j,) = at
    variance, error, robust = fitted.params[j], fitted.bse[j], fitted.is_robust
    test: dict[str, str] = {}
    if not fitted.estimate.is_result:
        title = "Frailty variance (no interval without convergence)"
        limits = np.full(2, np.nan)
    elif robust and variance > 0:
        limits = _wald_limits(variance, error, alpha, logged=True)
        title = "Frailty variance (Wald interval on the log scale)"
    elif fitted.prepared.sample_summary.sampled:
        reach = np.abs(fitted.boundary_moves[:, j]).max(initial=0) or np.nan
        title = "Frailty variance (one-sided Wald interval)"
        limits = np.array([0, critical_value(alpha) * reach])
    else:
        alpha = profile_alpha
        ratio = frailty_test(fitted)
        limits = np.array(profile_limits(fitted, j, alpha))
        interval = "profile interval"
        if holds_unscaled_limits(fitted, j):
            interval = "model-based profile interval"
        elif robust:
            interval = "scaled profile interval"
        title = f"Frailty variance ({interval}; LR test of 0, boundary mixture)"
        test = {"LR": f"{ratio.statistic:.3f}", "P(LR)": pvalue_text(ratio.pvalue)}
    rows = [
        [
            "frailty_var",
            variance,
            error if variance else "",
            *limits,
            *test.values(),
        ]
    ]
    taus = list(map(fitted.family.distribution.frailty.kendall_tau, (variance, *limits)))
    if taus[0] is not None:
        rows.append(
            [
                "Kendall's tau",
                taus[0],
                "",
                *taus[1:],
                *("" for _ in test),
            ]
        )
    return Section(title, ["", "estimate", "std err", *limit_names(alpha), *test], formatted(rows))


def _mean_mass(fitted: Fitted, alpha: float) -> list[float] | None:
    """Return the sample's mean P(T = 0) with its error and limits, if its rows differ in that."""
    family, key = fitted.family, f"mean mass at level {alpha}"
    rows_differ = len(family.table.beta) or family.n_curves > 1 or "offset" in fitted.data.sources
    if rows_differ and key not in fitted.checks and fitted.data.rows is not None:
        defaults: dict[str, Any] = dict.fromkeys(
            ["reference", "weights", "event", "frailty", "offset", "strata", "given"]
        )
        defaults["method"] = None if fitted.estimate.is_result else "wald"
        table = predict_standardized(fitted, None, 0.0, "cdf", alpha, **defaults)
        fitted.checks[key] = table.iloc[0].tolist()
    return fitted.checks.get(key)


def _mass(
    fitted: Fitted, part: Component, at: Array, alpha: float, profile_alpha: float
) -> Section:
    """The table of the cumulative hazard at time 0, and of P(T = 0) with its limits."""
    alpha = profile_alpha
    rows: list[list[Any]] = []
    for j, (share, error, *limits) in zip(at, mass_at_origin(fitted, alpha)):
        name = fitted.names[j]
        free = not fitted.estimate.held[j]
        rows.append(
            [name, fitted.params[j], fitted.bse[j] if fitted.bse[j] > 0 and free else "", "", ""]
        )
        label = name.removesuffix("cumhaz_at_zero") + "p0 = P(T = 0)"
        rows.append([label, share, error if free else "", *limits])
    mean = _mean_mass(fitted, alpha)
    if mean is not None:
        rows.append(["P(T = 0), sample mean", *mean])
    return Section(
        "Instantaneous failures at x = 0" + ("" if mean is None else ", and in the sample"),
        ["", "estimate", "std err", *limit_names(alpha)],
        formatted(rows),
    )


def _cure(
    fitted: Fitted, part: Component, at: Array, alpha: float, profile_alpha: float
) -> Section:
    """The table of the cure's intercept, and of the cured share at the mean covariates."""
    section = _estimates(fitted, part, at[:1], profile_alpha, profile_alpha)
    section.title = "Cured share (the intercept is its logit at z = 0)"
    if fitted.estimate.diverging[at].any():
        return section  # At an infinite effect the mean z stands for no group.
    share = average_share(fitted, profile_alpha)
    if share is not None:
        label = "P(cured)" if len(at) == 1 else "P(cured) at the mean z"
        section.rows += formatted([[label, *share]])
    return section


def _profiled(
    fitted: Fitted, part: Component, at: Array, alpha: float, profile_alpha: float
) -> Section:
    """The table of the parameters at positions `at`, with profile limits."""
    rows = []
    for j in at:
        limits = profile_limits(fitted, j, profile_alpha) if fitted.estimate.is_result else ("", "")
        rows.append([fitted.names[j], fitted.params[j], fitted.bse[j] or "", *limits])
    header = ["", "estimate", "std err", *limit_names(profile_alpha)]
    return Section(f"{part.title} (profile interval)", header, formatted(rows))


def _estimates(
    fitted: Fitted, part: Component, at: Array, alpha: float, profile_alpha: float
) -> Section:
    """The table of the parameters at positions `at`, with Wald limits.

    The limits of a parameter that must be positive are taken on the log scale.
    """
    errors = np.sqrt(np.maximum(fitted.finite_covariance.diagonal(), 0))
    positive = fitted.family.table.lower[at] >= 0
    rows: list[list[Any]] = []
    for j, logged in zip(at, positive):
        value = fitted.params[j]
        error = np.nan if fitted.estimate.held[j] else errors[j]
        limits = _wald_limits(value, error, alpha, logged)
        cells = [
            "" if np.isnan(error) and fitted.estimate.is_result else v for v in (error, *limits)
        ]
        rows.append([fitted.names[j], value, *cells])
    title = part.title
    if positive.all():
        title += " (Wald interval on the log scale)"
    return Section(title, ["", "estimate", "std err", *limit_names(alpha)], formatted(rows))


# By a part's `section`. The effects of all parts share one table of figures, and come first.
_SECTIONS = {
    "variance": _frailty,
    "mass": _mass,
    "share": _cure,
    "profiled": _profiled,
    "stages": stage_table,
    "estimates": _estimates,
}
