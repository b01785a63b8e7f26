"""What the summary says of effects that change with time."""

from __future__ import annotations

import numpy as np
from scipy import special

from csreg.distribution.period_effects import PeriodEffects
from csreg.inference.linear_algebra import invert, quadratic_forms
from csreg.inference.proportionality_test import score_statistic, time_effect_scores
from csreg.results.fitted import Fitted
from csreg.results.reports.number_formats import pvalue_clause, pvalue_text
from csreg.results.reports.tables import Section

_LEVEL = 0.01


def period_names(fitted: Fitted) -> list[str]:
    """Return each period's times, or nothing for a model without periods."""
    if len(fitted.family.distribution.effects.in_period) == 1:
        return []
    edges = fitted.family.component(PeriodEffects).edges
    return [f"{a:g} to {b:g}" if b < np.inf else f"after {a:g}" for a, b in zip(edges, edges[1:])]


def period_tables(fitted: Fitted) -> list[Section]:
    """Return the periods' times, and for each varying term Wald's test of a constant ratio."""
    if not (names := period_names(fitted)):
        return []
    times = [[f"period_{k}", name] for k, name in enumerate(names, 1)]
    terms, rows, identity = fitted.terms(), [], np.eye(len(fitted.params))
    for term in (name.removesuffix(":period_1") for name in terms if name.endswith(":period_1")):
        first, *later = (identity[terms[f"{term}:{period}"][2]] for period, _ in times)
        matrix = np.vstack([own - first for own in later])
        gaps = matrix @ np.where(matrix.any(axis=0), fitted.params, 0)
        statistic = float(
            quadratic_forms(
                gaps,
                invert(
                    fitted.cov_params(matrix, None, None, None, None),
                    np.ones(len(gaps), dtype=bool),
                ),
            )
        )
        cells = (
            ["", ""]
            if np.isnan(statistic)
            else [f"{statistic:.2f}", pvalue_text(special.chdtrc(len(gaps), statistic))]
        )
        rows.append([term, str(len(gaps)), *cells])
    return [
        Section("Periods, each with its right end", ["", "times"], times),
        Section("Wald's test that the ratio is constant", ["", "df", "chi2", "P>chi2"], rows),
    ]


def proportionality_note(fitted: Fitted) -> str:
    """Test the hazard ratios for a change with time, where `varying` could allow for one."""
    design, fit = fitted.data.design, fitted.estimate
    if not (design.names and fitted.converged and fitted.family.could_vary(fitted.data.sample)):
        return ""
    if len(fitted.family.table.variance):  # The test does not allow for a frailty.
        return ""
    scores, covariance = time_effect_scores(fitted.problem, fit, fitted.is_robust, fitted.clusters)

    def pvalue(columns: list[int]) -> float:
        """Return the p-value of a change in these columns' effects, or 1 if there is no test."""
        found = special.chdtrc(len(columns), score_statistic(scores, covariance, columns))
        return float(np.nan_to_num(found, nan=1.0))

    if not (overall := pvalue(list(range(len(scores))))) < _LEVEL:
        return ""
    term = min(design.terms, key=lambda own: pvalue(own.columns)).name
    size = pvalue_clause(overall)
    return (
        f"The hazards are not proportional ({size}), least of all in {term!r}, so one ratio can "
        f"mislead. See test_proportional(), and refit with varying={term!r} for a ratio by period."
    )
