"""The summary's tables of the baseline."""

from __future__ import annotations

import numpy as np

from csreg.results.fitted import Fitted, critical_value
from csreg.results.infinite_effects import finite_covariance, has_infinite_effect
from csreg.results.reports.number_formats import formatted, limit_names
from csreg.results.reports.tables import Section


def baseline_coefficients(fitted: Fitted) -> Section:
    """The table of the baseline's coefficients. One that is held fixed has no standard error."""
    rows = [
        [fitted.names[j], fitted.params[j], "held" if fitted.estimate.held[j] else fitted.bse[j]]
        for j in np.concatenate(fitted.family.table.coefs)
    ]
    return Section("Baseline coefficients at x = 0", ["", "coef", "std err"], formatted(rows))


def _scale(fitted: Fitted, coefficient: int, shape: int) -> tuple[float, float]:
    """Return the scale b = a^(-1/k), for which a t^k = (t / b)^k, and its standard error."""
    a, k = fitted.params[[coefficient, shape]]
    scale = a ** (-1 / k)
    covariance = finite_covariance(fitted)
    gradient = np.zeros(len(fitted.params))
    gradient[[coefficient, shape]] = -1 / (a * k), np.log(a) / k**2  # These are of log b.
    return scale, scale * np.sqrt(fitted.cov_params(gradient, None, None, covariance, None))


@np.errstate(all="ignore")
def parametric_baseline(fitted: Fitted, alpha: float) -> Section:
    """The table of a parametric baseline's rates, or of a Weibull's scale, with Wald limits.

    The limits are taken on the log scale, unless the rate can be negative.
    """
    baseline, table = fitted.family.baseline, fitted.family.table
    is_weibull = baseline.is_power and baseline.shape is not None
    reach = critical_value(alpha) * np.array([-1, 1])
    errors = np.sqrt(np.maximum(finite_covariance(fitted).diagonal(), 0))
    rows = []
    for coefficients, own in zip(table.coefs, table.baselines):
        for j in coefficients:
            name, value, error = fitted.names[j], fitted.params[j], errors[j]
            if is_weibull and not fitted.estimate.held[own[-1]]:
                name = name.removesuffix("baseline_0") + "scale"
                value, error = _scale(fitted, j, own[-1])
            if fitted.estimate.held[j] or (np.isnan(error) and has_infinite_effect(fitted)):
                rows.append([name, f"{value:.4g}", "", "", ""])
                continue
            if table.lower[j] == 0:
                limits = value * np.exp(reach * error / value)
            else:
                limits = value + reach * error
            rows.append([name, *(f"{number:.4g}" for number in (value, error, *limits))])
    if is_weibull:
        title = "Scale b of the baseline (t / b)^k at x = 0"
    elif baseline.is_power or baseline.shape:
        title = "Rate of the baseline at x = 0, per unit of time"
    else:
        title = "Multiples of the baseline's functions at x = 0"
    return Section(
        f"{title} (Wald interval)", ["", "estimate", "std err", *limit_names(alpha)], rows
    )
