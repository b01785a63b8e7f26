"""How often the summary notes a lethal tumour, and `test_fit` rejects in its row "died"."""

import numpy as np
import pandas as pd

import csreg
from csreg import simulate
from csreg.results.reports.model_checks import note_of
from tests.studies.harness import fit, run

CELLS = [
    {"data": "lethal", "interim": False, "baseline": "spline", "n": 300, "samples": 250},
    {"data": "lethal", "interim": True, "baseline": "spline", "n": 300, "samples": 100},
    {"data": "frailty", "interim": False, "baseline": "spline", "n": 300, "samples": 200},
    {"data": "frailty", "interim": True, "baseline": "spline", "n": 300, "samples": 150},
    {"data": "frailty", "interim": True, "baseline": "weibull", "n": 300, "samples": 150},
]


def shared_frailty(n, interim, rng):
    """The bioassay of `lethal_tumour`, with a harmless tumour and a gamma frailty of variance 1."""
    dose, frailty = np.arange(n) % 2, rng.exponential(size=n)
    onset = 900 * (rng.exponential(size=n) / frailty) ** (1 / 3)
    death = 850 * (rng.exponential(size=n) / (frailty * np.exp(dose))) ** (1 / 4)
    planned = np.full(n, 730.0)
    if interim:
        planned = np.where(rng.random(n) < 0.3, rng.choice(interim, n), planned)
    columns = {
        "day": np.minimum(np.ceil(death), planned),
        "tumor": onset <= np.minimum(death, planned),
        "died": death <= planned,
        "dose": dose,
    }
    return pd.DataFrame(columns)


def fitted_sample(cell, rng):
    interim = (365, 550) if cell["interim"] else ()
    if cell["data"] == "lethal":
        data = simulate.lethal_tumour(cell["n"], rng, interim=interim)
    else:
        data = shared_frailty(cell["n"], interim, rng)
    options = {"baseline": "weibull"} if cell["baseline"] == "weibull" else {}
    return fit(csreg.OddsRateFrailty, "cbind(day, tumor, died) ~ dose", data, **options)


def replicate(cell, rng):
    res = fitted_sample(cell, rng)
    noted = res is not None and note_of(res._fitted, "lethality") != ""
    rejected = res is not None and res.test_fit(199, rng).loc["died", "pvalue"] <= 0.05
    yield {
        "arm": "summary",
        "parameter": "died",
        "failed": res is None,
        "noted": float(noted),
        "rejection": float(rejected),
    }


if __name__ == "__main__":
    run("lethality")
