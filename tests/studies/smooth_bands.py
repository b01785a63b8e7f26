"""The default band of a smooth hazard, on six shapes and a wave, and under sampling weights."""

import numpy as np
import pandas as pd

import csreg
from tests.studies.bands import ROW, SHAPES, TIMES
from tests.studies.harness import fit, record, run

# The wave is the hazard 0.5 + 0.36 cos 3t. Its trough is at t = 1.05, beside the third time.
HAZARDS = SHAPES | {"a wave": (lambda t: 0.5 * t + 0.12 * np.sin(3 * t), 0)}
CELLS = [
    *({"shape": shape, "n": 400, "weighted": False} for shape in SHAPES),
    {"shape": "a wave", "n": 400, "weighted": False, "samples": 100},
    {"shape": "a wave", "n": 400, "weighted": True},
]


def draw(cell, rng):
    """Current status data. If weighted, those who had failed were sampled a sixth as often."""
    cumhaz, shift = HAZARDS[cell["shape"]]
    size = 10 * cell["n"]
    c, x1, x2 = rng.uniform(0, 2, size), rng.standard_normal(size), rng.integers(2, size=size) - 0.5
    failed = rng.exponential(size=size) < cumhaz(c) * np.exp(0.5 * x1 - 0.5 * x2)
    weight = np.where(failed & cell["weighted"], 6.0, 1.0)
    population = pd.DataFrame({"c": c + shift, "d": failed, "x1": x1, "x2": x2, "w": weight})
    return population[rng.random(size) < 1 / weight].head(cell["n"])


def replicate(cell, rng):
    cumhaz, shift = HAZARDS[cell["shape"]]
    options = {"weights": "w"} if cell["weighted"] else {}
    data = draw(cell, rng)
    res = fit(csreg.CurrentStatus, "cbind(c, d) ~ x1 + x2", data, smoothing="auto", **options)
    found = res and res.get_prediction(ROW, TIMES + shift, "hazard").summary_frame().to_numpy()
    hazards = (cumhaz(TIMES + 1e-6) - cumhaz(TIMES - 1e-6)) / 2e-6
    rows = [
        record("hazard", f"t = {time:g}", hazards[k], *(found[k] if res else []))
        for k, time in enumerate(TIMES)
    ]
    for row in rows:
        yield {key: row[key] for key in ("arm", "parameter", "failed", "coverage")}
    # The five times of a sample are correlated, so their mean has a record for its own error.
    yield {
        "arm": "hazard",
        "parameter": "mean",
        "failed": any(row["failed"] for row in rows),
        "coverage": np.mean([row["coverage"] for row in rows]),
    }


if __name__ == "__main__":
    run("smooth_bands", samples=50)
