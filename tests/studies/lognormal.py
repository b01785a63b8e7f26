"""Under a lognormal frailty: coverage at 500 rows, and how often AIC prefers it to the gamma."""

import numpy as np

import csreg
from csreg import simulate
from tests.studies.harness import estimates, fit, run

# This is the variance of log b. The generators take that of b / E b, which is e^θ - 1.
VARIANCE = 1.0
TRUTH = {"frailty": "lognormal", "variance": np.expm1(VARIANCE)}
CELLS = [
    {"model": model, "n": 500}
    for model in ("IntervalCensoredFrailty", "CurrentStatusFrailty", "OddsRateFrailty")
]


def sample(model, n, rng):
    """The data, the formula, the options and the true effects."""
    if model == "IntervalCensoredFrailty":
        data = simulate.grouped_frailty(n, rng, **TRUTH)[:n]
        return data, "cbind(left, right) ~ x1 + x2", {"groups": "group"}, {"x1": 0.5, "x2": -0.5}
    if model == "CurrentStatusFrailty":
        data = simulate.bivariate_frailty(n, rng, **TRUTH)
        return data, "cbind(c, d1, d2) ~ z1 + z2", {}, {"z1": 1.0, "z2": 0.6}
    data = simulate.odds_rate(n, rng, **TRUTH)
    effects = dict.fromkeys(["x1", "x2", "obs_x1", "obs_x2"], 0.2)
    return data, "cbind(c, d, died) ~ x1 + x2", {}, effects


def replicate(cell, rng):
    data, formula, options, effects = sample(cell["model"], cell["n"], rng)
    model = getattr(csreg, cell["model"])
    lognormal = fit(model, formula, data, frailty="lognormal", **options)
    yield from estimates("lognormal", lognormal, effects | {"frailty_var": VARIANCE})
    gamma = fit(model, formula, data, **options)
    failed = lognormal is None or gamma is None
    chosen = not failed and lognormal.aic < gamma.aic
    yield {"arm": "AIC", "parameter": "lognormal", "failed": failed, "chosen": float(chosen)}


if __name__ == "__main__":
    run("lognormal")
