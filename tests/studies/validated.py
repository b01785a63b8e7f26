"""A prevalence from 1,000 sera, by a test whose validation samples are redrawn each time."""

import numpy as np
import pandas as pd

import csreg
from tests.studies.harness import fit, record, run

CELLS = [
    {"prevalence": prevalence, "clustered": clustered}
    for prevalence in (0.03, 0.3)
    for clustered in (False, True)
]
RATES = {"sensitivity": (100, 0.85), "specificity": (300, 0.98)}


def replicate(cell, rng):
    """The sera come from 50 sites. If they are clustered, those of a site correlate by 0.05."""
    truth = cell["prevalence"]
    share = rng.beta(19 * truth, 19 * (1 - truth), 50) if cell["clustered"] else np.full(50, truth)
    positive = rng.binomial(20, 0.85 * share + 0.02 * (1 - share))
    data = pd.DataFrame({"time": 1, "positive": positive, "tested": 20, "site": range(50)})
    samples = {name: csreg.Validation(rng.binomial(n, p), n) for name, (n, p) in RATES.items()}
    known = {name: own.correct / own.total for name, own in samples.items()}
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}} if cell["clustered"] else {}
    options = {"trials": "tested", "baseline": "exponential"}
    for arm, rates in {"estimated": samples, "known": known}.items():
        res = fit(
            csreg.CurrentStatus, "cbind(time, positive) ~ 1", data, errors, **options, **rates
        )
        row = res.get_prediction({}, 1, "cdf").summary_frame().iloc[0] if res else []
        yield record(arm, "prevalence", truth, *row)


if __name__ == "__main__":
    run("validated", 500)
