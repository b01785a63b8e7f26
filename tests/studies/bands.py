"""The default bands, and the smooth hazard, on six shapes and on the models' own designs."""

import numpy as np
import pandas as pd
from scipy import stats

import csreg
from tests.designs import DESIGNS
from tests.studies.harness import fit, record, run

TIMES = np.array([0.2, 0.5, 1, 1.5, 1.8])
ROW = pd.DataFrame({"x1": [0.0], "x2": [0]})
# Λ(t), and what is added to every time.
SHAPES = {
    "0.7 t": (lambda t: 0.7 * t, 0),
    "0.8 t^0.6": (lambda t: 0.8 * t**0.6, 0),
    "0.7 t^1.5": (lambda t: 0.7 * t**1.5, 0),
    "0.25 t^3": (lambda t: 0.25 * t**3, 0),
    "a hump": (lambda t: 1.5 * (1 - (1 + 3 * t) * np.exp(-3 * t)) + 0.1 * t, 0),
    "normal, late": (lambda t: -stats.norm.logsf(t, 1, 0.5), 12),
}
# The true marginal survival at x = 0, where each design's effects drop out.
SURVIVAL = {
    "IntervalCensored": lambda t: np.exp(-np.log1p(t) / np.log(11)),
    "InstantaneousFailure": lambda t: 0.7 * np.exp(-np.log1p(t) / np.log(11)),
    "CurrentStatusFrailty": lambda t: (1 + 0.5 * t) ** -2,
    "OddsRateFrailty": lambda t: (1 + 0.4 * 0.05 * t**2) ** -2.5,
    "AdditiveHazardsFrailty": lambda t: np.exp(-t + 0.1 * t**2 / 2),  # truncation is negligible
}
CELLS = [
    *({"study": "shapes", "shape": shape, "n": n} for n in (200, 1000) for shape in SHAPES),
    *({"study": "models", "model": name, "n": 500} for name in SURVIVAL),
]


def draw_shape(name, n, rng):
    cumhaz, shift = SHAPES[name]
    c, x1, x2 = rng.uniform(0, 2, n), rng.standard_normal(n), rng.integers(2, size=n) - 0.5
    failed = rng.exponential(size=n) < cumhaz(c) * np.exp(0.5 * x1 - 0.5 * x2)
    return pd.DataFrame({"c": c + shift, "d": failed, "x1": x1, "x2": x2})


def _records(arm, res, times, truths, labels, which, **options):
    found = res and res.get_prediction(ROW, times, which, **options).summary_frame().to_numpy()
    for k, (truth, label) in enumerate(zip(truths, labels)):
        row = record(arm, label, truth, *(found[k] if res else []))
        yield {key: row[key] for key in ("arm", "parameter", "failed", "coverage")}


def shapes(cell, rng):
    (cumhaz, shift), data = SHAPES[cell["shape"]], draw_shape(cell["shape"], cell["n"], rng)
    times, labels = TIMES + shift, [f"t = {time:g}" for time in TIMES]
    res = fit(csreg.CurrentStatus, "cbind(c, d) ~ x1 + x2", data)
    yield from _records("cumhaz", res, times, cumhaz(TIMES), labels, "cumhaz")
    if cell["n"] == 200:
        hazards = (cumhaz(TIMES + 1e-6) - cumhaz(TIMES - 1e-6)) / 2e-6
        smooth = fit(csreg.CurrentStatus, "cbind(c, d) ~ x1 + x2", data, smoothing="auto")
        yield from _records("smooth hazard", smooth, times, hazards, labels, "hazard")
        for arm, one in {"no penalty": res, "auto": smooth}.items():
            found = one.predict(ROW, times, "hazard").iloc[0] if one else np.inf
            for error in np.abs(found / hazards - 1):
                yield {"arm": arm, "parameter": "hazard", "failed": not one, "median_error": error}


def models(cell, rng):
    """Survival at x = 0, at the quartiles of the times in the sample."""
    design = DESIGNS[cell["model"]]
    data = design.draw(cell["n"], rng)
    seen = data[design.times].to_numpy()
    times = np.quantile(seen[(seen > 0) & np.isfinite(seen)], [0.25, 0.5, 0.75])
    options = {"time_scale": 1} if "Additive" in cell["model"] else {}
    res = fit(design.model, design.formula(), data, **options)
    labels, event = ["quartile 1", "quartile 2", "quartile 3"], "d1" if "d1" in data else None
    truths = SURVIVAL[cell["model"]](times)
    yield from _records("survival", res, times, truths, labels, "survival", event=event)


def replicate(cell, rng):
    return globals()[cell["study"]](cell, rng)


if __name__ == "__main__":
    run("bands", samples=200)
