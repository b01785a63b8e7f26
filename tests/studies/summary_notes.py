"""How often the summary questions a common effect, with all the defaults."""

import numpy as np
import pandas as pd

import csreg
from tests.studies.harness import fit, run

CELLS = [
    {"n": 400, "liver": 0.8, "lung": 0.8, "samples": 300},
    {"n": 400, "liver": 0.8, "lung": 0.0, "samples": 100},
]


def two_tumours(n, effects, rng):
    """Simulated animals at doses 0, 1 and 2, with a gamma frailty of variance 0.5."""
    dose, frailty = np.arange(n) % 3, rng.gamma(2, 0.5, n)
    day = np.minimum(730, np.ceil(760 * rng.weibull(4, n)))
    data = pd.DataFrame({"day": day, "dose": dose})
    for name, effect in zip(["liver", "lung"], effects):
        cumhaz = 0.5 * frailty * np.exp(effect * dose) * (day / 730) ** 2
        data[name] = rng.exponential(size=n) < cumhaz
    data.attrs["simulated"] = True
    return data


def replicate(cell, rng):
    data = two_tumours(cell["n"], (cell["liver"], cell["lung"]), rng)
    res = fit(csreg.CurrentStatusFrailty, "cbind(day, liver, lung) ~ dose", data)
    noted = res is not None and "effects='separate'" in str(res.summary())
    yield {"arm": "summary", "parameter": "common", "failed": res is None, "noted": float(noted)}


if __name__ == "__main__":
    run("summary_notes")
