"""Time ratios and the 5% quantile under gamma and generalised gamma truths, at n = 300."""

import numpy as np
from scipy import stats

import csreg
from tests import designs
from tests.studies.harness import record, run

SIGMA = 0.6
CELLS = [
    {"law": law, "q": q, "seen": seen}
    for law, q in [("gamma", SIGMA), ("gengamma", -0.5), ("gengamma", 1.5)]
    for seen in ("intervals", "statuses")
]


def replicate(cell, rng):
    """A fit whose Q runs away reports nothing. It is counted, and has no coverage."""
    q = cell["q"]
    data = designs.log_gamma_times(300, rng, q, SIGMA, cell["seen"] == "statuses")
    formula = "cbind(left, right) ~ x1 + x2"
    res = csreg.IntervalCensored.from_formula(formula, data, baseline=cell["law"]).fit()
    w = np.log(stats.gamma.ppf(0.05 if q > 0 else 0.95, q**-2, scale=q**2)) / q
    truths = {"time ratio": np.exp(0.4), "5% quantile": np.exp(1 + SIGMA * w)}
    if not res.converged:
        ran_away = float("Q runs" in res.mle_retvals["message"])
        for name, truth in truths.items():
            yield record("default", name, truth) | {"coverage": np.nan, "ran_away": ran_away}
        return
    ratio = res.time_ratios().loc["x1", ["time_ratio", "se", "ci_lower", "ci_upper"]]
    quantile = res.predict_quantile({"x1": [0], "x2": [0]}, 0.05).iloc[0]
    for (name, truth), row in zip(truths.items(), (ratio, quantile)):
        yield record("default", name, truth, *row) | {"ran_away": 0.0}


if __name__ == "__main__":
    run("laws", 300)
