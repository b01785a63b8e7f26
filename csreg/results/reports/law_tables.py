"""The summary's tables of a named law: time ratios, and the law's usual parameters."""

from __future__ import annotations

import numpy as np

from csreg._common import Array
from csreg.baselines.named_laws import Law
from csreg.derivatives.jets import Jet
from csreg.results.fitted import Fitted, critical_value
from csreg.results.intervals_and_tests.intervals import profile_limits
from csreg.results.intervals_and_tests.time_ratios import disagreement, time_ratio_table
from csreg.results.reports.baseline_tables import RUNS_OFF
from csreg.results.reports.number_formats import formatted, limit_names
from csreg.results.reports.tables import Section


def law_report(
    fitted: Fitted, alpha: float, profile_alpha: float, method: str | None
) -> tuple[list[Section], list[str]]:
    """Return those of the two tables that the fit has, and any note on them."""
    law, table = fitted.family.law(), fitted.family.table
    if law is None or (len(table.masses) and "mass" not in law.takes):
        return [], []
    usual = _usual_parameters(fitted, law, alpha)
    try:
        ratios = time_ratio_table(fitted, alpha, method)
    except ValueError:  # The effects do not only rescale time, or each stratum has its own shape.
        return [usual], []
    note = disagreement(fitted, ratios, alpha)
    for j in table.forms if fitted.converged else ():
        if np.isinf(profile_limits(fitted, j, profile_alpha)).any():
            note = (
                "The data allow an infinite Q. The effects and baseline_shape grow with it, so "
                "their Wald limits mislead. Report time_ratios(method='profile') and predictions, "
                "or use a simpler law."
            )
    rows = [[name, *row["time_ratio":]] for name, row in ratios.iterrows()]
    how = "profile limits" if ratios.attrs["method"] == "profile" else "Wald limits"
    how += " if finite" if how == "Wald limits" and fitted.estimate.on_ridge else ""
    header = ["", "ratio", *limit_names(alpha)]
    section = Section(f"Time ratios (above 1: a later event; {how})", header, formatted(rows))
    return [section, usual] if rows else [usual], [note] if note else []


def _mu_and_log_k(fitted: Fitted, curve: int) -> tuple[Array, Array]:
    """Return a curve's μ and log k at x = 0, and their gradients in the inner parameters.

    The inner scale is used because a = exp(-k μ) is out of floating-point range if k is large.
    With a mass α at zero, those who pass that time have a / (1 + α) in place of a.
    """
    table, scaling, inner = fitted.family.table, fitted.family.scaling, fitted.estimate.inner
    *masses, height, shape = table.baselines[curve]
    exponents, unit = scaling.exponent(inner), np.eye(table.size)

    def log_of(j: int) -> Jet:
        """Return the log of a parameter on the user's scale. Its one slope is the gradient."""
        gradient = unit[j] / inner[j] - scaling.growth[j] / scaling.unit
        return Jet(np.log(inner[j] / scaling.unit[j]) - exponents[j], {"": gradient})

    log_a, log_k = log_of(height), log_of(shape)
    for j in (j for j in masses if inner[j] > 0):
        mass = log_of(j).exp()
        log_a += -(mass + Jet(1.0)).log()
    mu = -log_a * (-log_k).exp()
    return np.array([mu.value, log_k.value]), np.array([mu.grad[""], log_k.grad[""]])


@np.errstate(all="ignore")
def _usual_parameters(fitted: Fitted, law: Law, alpha: float) -> Section:
    """Return the table of each curve's usual parameters, with Wald's limits."""
    family = fitted.family
    reach = critical_value(alpha) * np.array([0, -1, 1])
    covariance = fitted.errors.matrix if fitted.errors.across is None else fitted.errors.across
    rows = []
    for curve, (height,) in enumerate(family.table.coefs):
        prefix = fitted.names[height].removesuffix("baseline_0")
        values, gradients = _mu_and_log_k(fitted, curve)
        runs_off = fitted.estimate.on_ridge and np.isnan(fitted.finite_covariance[height, height])
        is_held = fitted.estimate.held[family.table.baselines[curve][-2:]].any()
        for name, of_mu, of_log_k, is_logged in law.usual:
            gradient = np.array([of_mu, of_log_k]) @ gradients
            used = gradient != 0
            error = np.sqrt(gradient[used] @ covariance[np.ix_(used, used)] @ gradient[used])
            value, *limits = np.array([of_mu, of_log_k]) @ values + reach * np.nan_to_num(error)
            if is_logged:
                value, error, limits = np.exp(value), np.exp(value) * error, np.exp(limits)
            cells = [f"{number:.4g}" for number in (value, error, *limits)]
            if of_mu and runs_off:
                cells = [RUNS_OFF if is_logged else "infinite", "", "", ""]
            elif np.isnan(error) or (of_mu and is_held):
                cells[1:] = [""] * 3
            rows.append([prefix + name, *cells])
    who = " past time 0" if len(family.table.masses) else ""
    who += ", b = 1" if len(family.table.variance) else ""
    who += " if not cured" if any(own.leaves_plateau() for own in family.components) else ""
    title = f"{law.title.capitalize()} law at x = 0{who}: {law.form} (Wald interval)"
    return Section(title, ["", "estimate", "std err", *limit_names(alpha)], rows)
