"""The step model's effects, Turnbull's limits, and the levels of logrank and poly_k."""

import numpy as np
import pandas as pd

import csreg
from tests.designs import DESIGNS
from tests.studies.harness import estimates, fit, record, run

VISITS = {"one visit": "CurrentStatus", "repeated visits": "IntervalCensored"}
CELLS = [
    *({"study": "step", "design": name, "n": n} for name in VISITS for n in (200, 1000)),
    *({"study": "turnbull", "design": name, "n": 200, "samples": 200} for name in VISITS),
    *({"study": "logrank", "design": name, "n": 200, "samples": 600} for name in VISITS),
    *(
        {"study": "poly_k", "design": name, "n": 200, "samples": 1000}
        for name in ("equal lives", "shorter lives")
    ),
]


def step(cell, rng):
    design = DESIGNS[VISITS[cell["design"]]]
    res = fit(design.model, design.formula(), design.draw(cell["n"], rng), baseline="step")
    yield from estimates("step", res, {"x1": 0.5, "x2": -0.5})


def _without_effects(cell, rng):
    visits = "repeated" if cell["design"] == "repeated visits" else "exponential"
    return csreg.simulate.instantaneous_failure(cell["n"], rng, beta=(0, 0), p=0, visits=visits)


def turnbull(cell, rng):
    data, times = _without_effects(cell, rng), np.array([3, 10])
    table = csreg.Turnbull(data["left"], data["right"]).fit().get_prediction(times).summary_frame()
    for time, row in table.iterrows():
        yield record("Turnbull", f"S({time:g})", np.exp(-np.log1p(time) / np.log(11)), *row)


def _rejection(arm, parameter, test):
    return {
        "arm": arm,
        "parameter": parameter,
        "failed": False,
        "rejection": 1.0 * (test.pvalue < 0.05),
    }


def logrank(cell, rng):
    data = _without_effects(cell, rng)
    for scores in ("logrank", "wilcoxon"):
        yield _rejection("logrank", scores, csreg.logrank("cbind(left, right) ~ x2", data, scores))


def poly_k(cell, rng):
    """Tumours in 25% by the end, and deaths in 30%, or up to 75% if lives are shorter."""
    dose = np.resize([0, 1, 2, 4], cell["n"])
    rate = 0.36 * (1 + 0.7 * dose * (cell["design"] == "shorter lives"))
    day = np.minimum((rng.exponential(size=len(dose)) / rate) ** 0.2, 1)
    data = pd.DataFrame(
        {"day": day, "dose": dose, "tumor": rng.exponential(size=len(dose)) < 0.29 * day**3}
    )
    yield _rejection("poly_k", "trend", csreg.poly_k("cbind(day, tumor) ~ dose", data))


def replicate(cell, rng):
    return globals()[cell["study"]](cell, rng)


if __name__ == "__main__":
    run("nonparametric", samples=400)
