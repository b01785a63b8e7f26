"""The test of proportionality, by term."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from csreg._common import warn
from csreg.inference.proportionality_test import score_statistic, time_effect_scores
from csreg.results.fitted import Fitted


def test_proportional(fitted: Fitted) -> pd.DataFrame:
    """Tabulate score tests for an effect that changes with time, by term and for all terms."""
    if refusal := fitted.family.refusal("test_proportional"):
        raise NotImplementedError(refusal)
    scores, covariance = time_effect_scores(
        fitted.problem, fitted.estimate, fitted.is_robust, fitted.clusters
    )
    if not len(scores):
        raise ValueError("The model has no covariates whose effects could change with time.")
    terms = [(term.name, term.columns) for term in fitted.data.design.terms]
    names, columns = zip(*terms, ("GLOBAL", list(range(len(scores)))))
    statistics = np.array([score_statistic(scores, covariance, c) for c in columns])
    df = list(map(len, columns))
    if np.isnan(statistics).any():
        warn("Some tests are NaN: the data hold too little information on a change with time.")
    return pd.DataFrame(
        {"statistic": statistics, "df": df, "pvalue": special.chdtrc(df, statistics)},
        list(names),
    )
