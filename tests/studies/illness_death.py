"""Tests of a dose that does nothing to the tumour, when the tumour kills or shares a frailty."""

import numpy as np
import pandas as pd

import csreg
from csreg import simulate
from tests.studies.harness import fit, run

CELLS = [
    {"truth_is": truth, "interim": interim, "n": 200}
    for truth in ("lethal", "frailty")
    for interim in (False, True)
]
FORMULA = "cbind(day, tumor, died) ~ dose"
INTERIM = (365, 550)


def shared_frailty(n, rng, interim):
    """Simulated animals whose harmless tumour and death share a gamma frailty of variance 1."""
    dose, frailty = np.arange(n) % 2, rng.gamma(1, 1, n)
    onset = 730 * (rng.exponential(size=n) / frailty) ** (1 / 3)
    death = 730 * (rng.exponential(size=n) / (0.7 * frailty * np.exp(dose))) ** (1 / 4)
    end = np.where(interim & (rng.random(n) < 0.3), rng.choice(INTERIM, n), 730)
    day = np.minimum(death, end)
    return pd.DataFrame({"day": day, "tumor": onset <= day, "died": death <= end, "dose": dose})


def wald_record(arm, res):
    """A fit that failed rejects nothing, and is counted as failed."""
    if res is None:
        return {"arm": arm, "parameter": "dose", "failed": True, "rejection": 0.0}
    found = {"rejection": float(res.pvalues["dose"] < 0.05), "median_coef": res.params["dose"]}
    return {"arm": arm, "parameter": "dose", "failed": False} | found


def replicate(cell, rng):
    if cell["truth_is"] == "lethal":
        data = simulate.lethal_tumour(cell["n"], rng, interim=INTERIM if cell["interim"] else ())
    else:
        data = shared_frailty(cell["n"], rng, cell["interim"])
    res = csreg.IllnessDeath.from_formula(FORMULA, data).fit()
    infinite = res.mle_retvals["status"] == "ridge"
    yield wald_record("IllnessDeath", res if res.converged or infinite else None) | {
        "infinite_effect": float(infinite),
        "shape_at_0": float(res.at_bound.filter(like="shape").any()),
    }
    frailty = fit(csreg.OddsRateFrailty, FORMULA, data, baseline="weibull")
    yield wald_record("OddsRateFrailty", frailty)
    trend = csreg.poly_k("cbind(day, tumor) ~ dose", data)
    two_sided = 2 * min(trend.pvalue, 1 - trend.pvalue)
    yield {
        "arm": "poly_k",
        "parameter": "dose",
        "failed": False,
        "rejection": float(two_sided < 0.05),
    }


if __name__ == "__main__":
    run("illness_death")
