"""The tables of effects in the summary."""

from __future__ import annotations

import numpy as np
import pandas as pd

from csreg.distribution.predictors import Measure
from csreg.results.fitted import Fitted
from csreg.results.intervals_and_tests.effects import effects_table
from csreg.results.intervals_and_tests.likelihood_ratio_tests import table_ratio_statistic
from csreg.results.reports.number_formats import formatted, limit_names, pvalue_text
from csreg.results.reports.tables import Section


def effect_tables(fitted: Fitted, alpha: float, method: str) -> list[Section]:
    """A table of coefficients, tests and confidence limits for each outcome."""
    family = fitted.family
    table = effects_table(fitted, alpha, method)
    test = ["z", "P>|z|"]
    how = ""
    if method == "profile":
        table["z"] = [table_ratio_statistic(fitted, j) for j in family.table.regression]
        test = ["LR", "P(LR)"]
        how = "; profile limits"

    def section(outcome: str, part: pd.DataFrame, measure: Measure) -> Section:
        """Return the summary's table of covariate effects on one outcome, with tests and limits."""
        short = measure.ratio
        last = ["ratio", "ratio_lower", "ratio_upper"] if short else ["ci_lower", "ci_upper"]
        rows = [
            [
                name,
                "undefined" if np.isnan(row["coef"]) else row["coef"],
                row["se"] if np.isfinite(row["coef"]) else "",
                "" if np.isnan(row["z"]) and np.isnan(row["coef"]) else f"{row['z']:.2f}",
                pvalue_text(row["pvalue"]),
                *("" if np.isnan(row["coef"]) and key == "ratio" else row[key] for key in last),
            ]
            for name, row in part.iterrows()
        ]
        meaning = (
            f"{short}: {measure.name}{measure.condition}" if short else f"coef: {measure.name}"
        )
        header = ["", "coef", "std err", *test, *filter(None, [short]), *limit_names(alpha)]
        return Section(f"Effects on {outcome} ({meaning}{how})", header, formatted(rows))

    return [
        section(
            own.outcome,
            table.loc[[fitted.names[j] for j in own.group.positions]],
            own.group.measure,
        )
        for own in fitted.prepared.effects
    ]
