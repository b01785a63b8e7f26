"""A test with a sensitivity of 0.9 and a specificity of 0.95, allowed for and ignored."""

import numpy as np
import pandas as pd

import csreg
from tests.studies.harness import estimates, fit, record, run

CELLS = [{"n": 1000}]
RATES = {"sensitivity": 0.9, "specificity": 0.95}
AGES = np.array([10, 25, 40])


def draw(n, rng):
    """Ages uniform on (0, 50), a force of infection of 0.035 at x = 0, and an effect of 0.5."""
    age, x = rng.uniform(0, 50, n), rng.standard_normal(n)
    infected = rng.exponential(size=n) < 0.035 * age * np.exp(0.5 * x)
    positive = rng.random(n) < np.where(infected, RATES["sensitivity"], 1 - RATES["specificity"])
    return pd.DataFrame({"age": age, "positive": 1 * positive, "x": x})


def replicate(cell, rng):
    data = draw(cell["n"], rng)
    for arm, rates in {"allowed for": RATES, "ignored": {}}.items():
        res = fit(csreg.CurrentStatus, "cbind(age, positive) ~ x", data, **rates)
        yield from estimates(arm, res, {"x": 0.5})
        table = res and res.get_prediction({"x": [0]}, AGES, "cdf").summary_frame().to_numpy()
        for k, age in enumerate(AGES):
            truth = -np.expm1(-0.035 * age)
            yield record(arm, f"prevalence at {age}", truth, *(table[k] if res else []))


if __name__ == "__main__":
    run("surveys", samples=400)
