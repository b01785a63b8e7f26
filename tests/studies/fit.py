"""The level of `test_fit` in each model, and its power."""

import numpy as np
import pandas as pd

from tests.designs import DESIGNS, SPLINE_MODELS
from tests.studies.harness import fit, run

CELLS = [
    *({"data": "the model", "model": name, "n": 200, "samples": 300} for name in SPLINE_MODELS),
    *(
        {"data": truth, "model": name, "n": 400}
        for truth in ("cubic baseline", "curved effect")
        for name in ("CurrentStatus", "IntervalCensored")
    ),
    {"data": "proportional hazards", "model": "AdditiveHazardsFrailty", "n": 400, "samples": 100},
]


def wrong(cell, rng):
    """Λ = t, or t³ / 2; effects of 0.5 and -0.5, plus x1² - 1 if curved; and three visits."""
    n, truth = cell["n"], cell["data"]
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    eta = 0.5 * x1 - 0.5 * x2 + (x1**2 - 1) * (truth == "curved effect")
    time = rng.exponential(size=n) / np.exp(eta)
    time = (2 * time) ** (1 / 3) if truth == "cubic baseline" else time
    visits = rng.uniform(0, 2, (3, n))
    left, right = (
        np.where(time > visits, visits, 0).max(0),
        np.where(time > visits, np.inf, visits).min(0),
    )
    columns = {"c": visits[0], "d": time <= visits[0], "died": 1, "left": left, "right": right}
    return pd.DataFrame(columns | {"x1": x1, "x2": x2})


def replicate(cell, rng):
    design, truth = DESIGNS[cell["model"]], cell["data"]
    data = design.draw(cell["n"], rng) if truth == "the model" else wrong(cell, rng)
    options = {"groups": "group"} if "group" in data else {}
    if truth == "cubic baseline":
        options = {"baseline": "exponential"}
    elif truth == "the model" and cell["model"] == "AdditiveHazardsFrailty":
        options = {"time_scale": 1}
    res = fit(design.model, design.formula(), data, **options)
    table = res and res.test_fit(seed=rng)
    for name in ("time", "linear predictor", "x1", "GLOBAL"):
        rejected = not res or table.loc[name, "pvalue"] <= 0.05
        yield {
            "arm": "test_fit",
            "parameter": name,
            "failed": not res,
            "rejection": float(rejected),
        }


if __name__ == "__main__":
    run("fit")
