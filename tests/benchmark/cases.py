"""What is timed. Each case makes simulated data and returns the call to time."""

import importlib.util
import time
import tracemalloc
from functools import partial

import numpy as np
import statsmodels.api as sm

import csreg
from csreg import simulate

SEED = 1
YARDSTICK = "yardstick: GLM, cloglog, 10 columns"


def intervals(n, p=0.0):
    return simulate.instantaneous_failure(n, SEED, p=p, visits="repeated")


def statuses(n):
    data = simulate.instantaneous_failure(n, SEED, p=0.0)
    failed = np.isfinite(data["right"])
    return data.assign(c=data["right"].where(failed, data["left"]), d=failed.astype(int))


def additive(n):
    noise = np.random.default_rng(SEED + 1).random(n)  # paper 3 has one covariate
    return simulate.additive_hazards(n, SEED).assign(x=noise)


def fifty(n):
    noise = np.random.default_rng(SEED + 1).standard_normal((48, n))
    return intervals(n).assign(**{f"x{j}": column for j, column in enumerate(noise, 3)})


def ours(model, formula, make, n, **options):
    data = make(n)

    def call():
        res = model.from_formula(formula, data, baseline=csreg.ISpline(knots=5), **options).fit()
        assert res.converged and np.isfinite(res.bse).all()

    return call


def yardstick(n):
    rng = np.random.default_rng(SEED)
    exog = np.c_[np.ones(n), rng.standard_normal((n, 9))]
    endog = 1.0 * (rng.exponential(size=n) < np.exp(exog @ np.r_[-0.5, np.full(9, 0.1)]))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    return lambda: sm.GLM(endog, exog, family).fit().bse


def lifelines_weibull(n):
    from lifelines import WeibullAFTFitter

    data = intervals(n)
    data["left"] = data["left"].clip(lower=1e-9)  # it takes only positive times
    return lambda: WeibullAFTFitter().fit_interval_censoring(data, "left", "right").standard_errors_


def surpyval_weibull(n):
    from surpyval import WeibullPH

    data = intervals(n)
    left, right = data["left"].to_numpy(), data["right"].to_numpy()
    flags = np.select([np.isinf(right), left == 0], [1, -1], 2)
    ends = np.c_[np.where(flags == -1, right, left), np.where(flags == 1, left, right)]
    return lambda: WeibullPH.fit(x=ends, Z=data[["x1", "x2"]].to_numpy(), c=flags).params


def turnbull(n):
    data = intervals(n)

    def call():
        assert csreg.Turnbull(data["left"], data["right"]).fit().converged

    return call


def prediction(n):
    data = intervals(n)
    res = csreg.IntervalCensored.from_formula(INTERVALS, data).fit()
    return lambda: res.predict(data, np.linspace(0.5, 10, 20))


INTERVALS = "cbind(left, right) ~ x1 + x2"
WIDE = "cbind(left, right) ~ " + " + ".join(f"x{j}" for j in range(1, 51))
pair = partial(
    ours, csreg.CurrentStatusFrailty, "cbind(c, d1, d2) ~ z1 + z2",
    partial(simulate.bivariate_frailty, seed=SEED),
)  # fmt: skip
odds = partial(ours, csreg.OddsRateFrailty, "cbind(c, d, died) ~ x1 + x2")
LARGE = {100_000: 1, 1_000_000: 1}

# name: (the case, by rows its target in yardsticks, the most rows)
CASES = {
    YARDSTICK: (yardstick, {}, np.inf),
    "IntervalCensored": (
        partial(ours, csreg.IntervalCensored, INTERVALS, intervals), {1000: 3, **LARGE}, np.inf
    ),
    "CurrentStatus": (
        partial(ours, csreg.CurrentStatus, "cbind(c, d) ~ x1 + x2", statuses), LARGE, np.inf
    ),
    "InstantaneousFailure": (
        partial(ours, csreg.InstantaneousFailure, INTERVALS, partial(intervals, p=0.3)),
        LARGE, np.inf,
    ),
    "CurrentStatusFrailty, fixed κ": (partial(pair, smoothing=0.5), {100_000: 4}, np.inf),
    "CurrentStatusFrailty, cross-validated": (pair, {100_000: 20}, np.inf),
    "OddsRateFrailty, r=0": (
        partial(odds, partial(simulate.odds_rate, seed=SEED)), {100_000: 5}, np.inf
    ),
    "OddsRateFrailty, r=1": (
        partial(odds, partial(simulate.odds_rate, seed=SEED, r=1), r=1), {100_000: 30}, np.inf
    ),
    "AdditiveHazardsFrailty": (
        partial(
            ours, csreg.AdditiveHazardsFrailty, "cbind(c, d, died) ~ z + x", additive, time_scale=1
        ),
        {100_000: 30}, np.inf,
    ),
    "IntervalCensored, 50 covariates": (
        partial(ours, csreg.IntervalCensored, WIDE, fifty), {}, 100_000
    ),
    "Turnbull": (turnbull, {}, 100_000),
    "IntervalCensored, predict at 20 times": (prediction, {}, 100_000),
}  # fmt: skip
if importlib.util.find_spec("lifelines"):
    CASES["lifelines, Weibull AFT"] = (lifelines_weibull, {}, np.inf)
if importlib.util.find_spec("surpyval"):
    CASES["surpyval, Weibull PH, no errors"] = (surpyval_weibull, {}, 100_000)


def measure(name, n):
    """The best time of several calls, and the peak memory of one more, which is traced."""
    call, times = CASES[name][0](n), []
    while len(times) < 2 or (sum(times) < 3 and len(times) < 40):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    tracemalloc.start()
    call()
    return min(times), tracemalloc.get_traced_memory()[1] / 1e6
