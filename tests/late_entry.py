"""Simulated data with late entry, on which the effects are proportional."""

import numpy as np
import pandas as pd

EFFECTS = {"x1": 0.7, "x2": -0.5}


def draw(model_name, n, seed, r=0.0, *, exact=0.0, change=0.0):
    """-log S = G_r(t exp(x'β + o)) given survival to `e`, with an offset `o`.

    "CurrentStatus" has one visit, in `c` and `d`. "IntervalCensored" has two, in `left` and
    `right`, and a share `exact` of its subjects is watched throughout. `change` breaks
    proportionality: t becomes t^(1 + change) where x2 is 1.
    """
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"x1": rng.standard_normal(n), "x2": rng.integers(2, size=n)})
    data["e"], data["o"] = rng.uniform(0, 0.6, n), rng.uniform(-0.5, 0.5, n)
    risk, shape = np.exp(data[list(EFFECTS)] @ pd.Series(EFFECTS) + data.o), 1 + change * data.x2
    at_entry, further = risk * data.e**shape, rng.exponential(size=n)
    # G_r(H) - G_r(H at entry) is unit exponential.
    hazard = at_entry + ((1 + r * at_entry) * np.expm1(r * further) / r if r else further)
    time = (hazard / risk) ** (1 / shape)
    first = data.e + rng.uniform(0.05, 1, n)
    second = first + rng.uniform(0.1, 1, n)
    if model_name == "CurrentStatus":
        seen = first.where(rng.random(n) < 0.5, second)
        data["c"], data["d"] = seen, (time <= seen).astype(int)
    elif model_name == "IntervalCensored":
        cases = [(rng.random(n) < exact) & (time <= second), time <= first, time <= second]
        data["left"] = np.select(cases, [time, 0, first], second)
        data["right"] = np.select(cases, [time, first, second], np.inf)
    else:
        raise ValueError(f"Late entry is for CurrentStatus and IntervalCensored, not {model_name}.")
    data.attrs["simulated"] = True
    return data
