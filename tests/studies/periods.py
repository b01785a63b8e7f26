"""Ratios by period, the test that they are equal, and the summary's note on proportionality."""

import numpy as np

import csreg
from tests import designs
from tests.studies.harness import run

CELLS = [{"early": 0.7, "late": 0.7}, {"early": 0.5, "late": 2.0}]
FORMULA = "cbind(left, right) ~ arm + x"


def replicate(cell, rng):
    ratios = np.array([cell["early"], cell["late"]])
    data = designs.trial(500, rng, ratios)
    res = csreg.IntervalCensored.from_formula(FORMULA, data, varying="arm", periods=[2]).fit()
    low, high = res.summary_frame()[["ratio_lower", "ratio_upper"]].to_numpy()[:2].T
    first, second = 1.0 * ((low < ratios) & (ratios < high))
    notes = csreg.IntervalCensored.from_formula(FORMULA, data).fit().summary().extra_txt
    yield {"arm": "spline", "parameter": "arm", "failed": not res.converged} | {
        "first": first,
        "second": second,
        "rejection": float(res.wald_test([1, -1] + [0] * (len(res.params) - 2)).pvalue < 0.05),
        "noted": float("not proportional" in notes),
    }


if __name__ == "__main__":
    run("periods", 400)
