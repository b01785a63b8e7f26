"""What the summary says of a multistage model."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from csreg._common import Array
from csreg.distribution.component import Component
from csreg.distribution.multistage import Multistage
from csreg.results.fitted import Fitted
from csreg.results.reports.number_formats import formatted, pvalue_text
from csreg.results.reports.tables import Section
from csreg.sample import DOSE

_KEY = "test of the doses"
_LEVEL = 0.05


def _test(fitted: Fitted) -> list[float]:
    """Return the likelihood ratio against free doses, its df and its p-value, and keep them."""
    if _KEY not in fitted.checks and (free := fitted.free_doses) and free.df:
        fitted.checks[_KEY] = [
            free.statistic,
            free.df,
            float(special.chdtrc(free.df, free.statistic)),
        ]
    return fitted.checks.get(_KEY, [])


def stage_table(
    fitted: Fitted, part: Component, at: Array, alpha: float, profile_alpha: float
) -> Section:
    """The table of each event's shares, from s₀ on. Often at a bound, they have no limits."""
    own = fitted.family.component(Multistage)
    rows: list[list[Any]] = []
    for positions, shares in zip(own.by_curve, own.shares(fitted.estimate.inner)):
        names = [fitted.names[j] for j in positions]
        block = fitted.finite_covariance[np.ix_(positions, positions)]
        errors = np.sqrt(np.maximum(np.r_[block.sum(), block.diagonal()], 0))
        for name, share, error in zip([names[0][:-1] + "0 (the rest)", *names], shares, errors):
            rows.append([name, share, error if 0 < share < 1 and error else ""])
    title = "Stages: each power's share of the top dose's hazard"
    section = Section(title, ["", "estimate", "std err"], formatted(rows))
    if test := _test(fitted):
        section.header = [*(section.header or []), "P(LR)"]
        section.rows = [[*row, ""] for row in section.rows]
        label = f"fit against free doses: LR {test[0]:.2f}, df {test[1]}"
        section.rows.append([label, "", "", pvalue_text(test[2])])
    return section


def misfit_note(fitted: Fitted) -> str:
    """Say so if a free hazard for each dose fits far better than the polynomial."""
    test = _test(fitted) if DOSE in fitted.data.other_designs else []
    if not (test and test[2] < _LEVEL):
        return ""
    return (
        f"The multistage curve does not fit the doses (likelihood ratio {test[0]:.1f} on {test[1]} "
        "df), so its benchmark dose is doubtful. If the risk levels off, the top dose is usually "
        "left out, by subset=. If it rises steeply, try more stages. No curve of this "
        "kind can fall. See plot_dose_response."
    )
