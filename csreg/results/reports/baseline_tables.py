"""The summary's tables of the baseline."""

from __future__ import annotations

import numpy as np

from csreg.results.fitted import Fitted, critical_value
from csreg.results.reports.number_formats import formatted, limit_names
from csreg.results.reports.tables import Section

# This stands for the baseline of a reference group that an infinite effect has taken to an end.
RUNS_OFF = "0 or inf"


def baseline_coefficients(fitted: Fitted) -> Section:
    """The table of the baseline's coefficients. One that is held fixed has no standard error."""
    rows = [
        [fitted.names[j], fitted.params[j], "held" if fitted.estimate.held[j] else fitted.bse[j]]
        for j in np.concatenate(fitted.family.table.coefs)
    ]
    return Section("Baseline coefficients at x = 0", ["", "coef", "std err"], formatted(rows))


@np.errstate(all="ignore")
def parametric_baseline(fitted: Fitted, alpha: float) -> Section:
    """The table of a parametric baseline's rates, or of a Weibull's scale, with Wald limits.

    The limits are taken on the log scale, unless the rate can be negative.
    """
    baseline, table = fitted.family.baseline, fitted.family.table
    reach = critical_value(alpha) * np.array([-1, 1])
    covariance = fitted.finite_covariance
    errors = np.sqrt(np.maximum(covariance.diagonal(), 0))
    rows = []
    for coefficients, own in zip(table.coefs, table.baselines):
        for j in coefficients:
            name, value, error = fitted.names[j], fitted.params[j], errors[j]
            with_shape = [j, own[-1]]
            scale = baseline.as_scale(fitted.params[with_shape])
            if scale is not None and not fitted.estimate.held[own[-1]]:
                name = name.removesuffix("baseline_0") + "scale"
                value, slopes_of_log = scale
                block = covariance[np.ix_(with_shape, with_shape)]
                error = value * np.sqrt(fitted.cov_params(slopes_of_log, None, None, block, None))
            if fitted.estimate.held[j] or (np.isnan(error) and fitted.estimate.on_ridge):
                shown = f"{value:.4g}" if fitted.estimate.held[j] else RUNS_OFF
                rows.append([name, shown, "", "", ""])
                continue
            if table.lower[j] == 0:
                limits = value * np.exp(reach * error / value)
            else:
                limits = value + reach * error
            rows.append([name, *(f"{number:.4g}" for number in (value, error, *limits))])
    title = baseline.describe_coefficients()
    return Section(
        f"{title} (Wald interval)", ["", "estimate", "std err", *limit_names(alpha)], rows
    )
