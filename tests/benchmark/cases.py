"""What is timed. Each case makes simulated data and returns the call to time."""

import importlib.util
import timeit
import tracemalloc
from functools import partial

import numpy as np
import statsmodels.api as sm

import csreg
from tests.designs import DESIGNS, intervals, log_gamma_times, mice
from tests.studies.cure import cured_sample

SEED = 1  # `measure` sets others
YARDSTICK = "yardstick: GLM, cloglog, 10 columns"


def survey(n):
    """Like a serosurvey: 80 ages and two binary covariates, so that rows repeat."""
    data = DESIGNS["CurrentStatusFrailty"].draw(n, SEED)
    data = data.assign(c=np.ceil(data["c"] * 40), x1=data["x1"].round())
    return fitting(DESIGNS["CurrentStatusFrailty"], data, "x1 + x2", smoothing="cv")


def fifty(n):
    noise = np.random.default_rng(SEED + 1).standard_normal((48, n))
    data = intervals(n, SEED).assign(**{f"x{j}": column for j, column in enumerate(noise, 3)})
    return fitting(DESIGNS["IntervalCensored"], data, " + ".join(data.columns[2:]))


def ours(name, n, design=None, **options):
    model = DESIGNS[name]
    return fitting(model, model.draw(n, SEED, **design or {}), "x1 + x2", **options)


def grouped(n):
    design = DESIGNS["IntervalCensoredFrailty"]
    return fitting(design, design.draw(n, SEED), "x1 + x2")


def with_death(n):
    data = csreg.simulate.tumours_with_death(n, SEED)
    return fitting(DESIGNS["CurrentStatusFrailty"], data, "x1 + x2", died="died", smoothing=None)


def illness_death(n):
    """The days are made distinct, so that no rows can be merged."""
    data = csreg.simulate.lethal_tumour(n, SEED, interim=(365, 550))
    data["day"] -= np.random.default_rng(SEED).random(n)

    def call():
        res = csreg.IllnessDeath.from_formula("cbind(day, tumor, died) ~ dose", data).fit()
        assert res.converged and np.isfinite(res.bse).all()

    return call


def cure(n):
    data = cured_sample(n, np.random.default_rng(SEED))

    def call():
        formula = "cbind(left, right) ~ arm + x"
        res = csreg.IntervalCensored.from_formula(formula, data, cure_formula="~ arm + x").fit()
        assert res.converged and np.isfinite(res.bse).all()

    return call


def law(baseline, n):
    data = log_gamma_times(n, SEED, 0.6)
    return fitting(DESIGNS["IntervalCensored"], data, "x1 + x2", baseline=baseline)


def fitting(model, data, covariates, **options):
    def call():
        res = model.build(data, covariates, **{"baseline": csreg.ISpline(knots=5)} | options).fit()
        assert res.converged and np.isfinite(res.bse).all()

    return call


def yardstick(n):
    rng = np.random.default_rng(SEED)
    exog = np.c_[np.ones(n), rng.standard_normal((n, 9))]
    endog = 1.0 * (rng.exponential(size=n) < np.exp(exog @ np.r_[-0.5, np.full(9, 0.1)]))
    family = sm.families.Binomial(sm.families.links.CLogLog())
    return lambda: sm.GLM(endog, exog, family).fit().bse


def lifelines_weibull(n):
    """It must reach the likelihood of csreg's fit of the same model."""
    from lifelines import WeibullAFTFitter

    data = intervals(n, SEED)
    ours = DESIGNS["IntervalCensored"].build(data, baseline="weibull").fit().llf
    data["left"] = data["left"].clip(lower=1e-40)  # it takes only positive times

    def call():
        fit = WeibullAFTFitter().fit_interval_censoring(data, "left", "right")
        assert (
            np.isfinite(fit.standard_errors_).all() and abs(fit.log_likelihood_ / ours - 1) < 1e-7
        )

    return call


def turnbull(n):
    data = intervals(n, SEED)

    def call():
        assert csreg.Turnbull(data["left"], data["right"]).fit().converged

    return call


def prediction(n):
    data = intervals(n, SEED)
    res = DESIGNS["IntervalCensored"].build(data).fit()
    return lambda: res.predict(data, np.linspace(0.5, 10, 20))


LARGE = {100_000: 1, 1_000_000: 1}
pair, odds = partial(ours, "CurrentStatusFrailty"), partial(ours, "OddsRateFrailty")
additive = partial(ours, "AdditiveHazardsFrailty", time_scale=1)

# name: (the case, by rows its target in yardsticks, the most rows)
CASES = {
    YARDSTICK: (yardstick, {}, np.inf),
    "IntervalCensored": (partial(ours, "IntervalCensored"), LARGE, np.inf),
    "CurrentStatus": (partial(ours, "CurrentStatus"), LARGE, np.inf),
    "InstantaneousFailure": (partial(ours, "InstantaneousFailure"), LARGE, np.inf),
    "IntervalCensored, Weibull": (
        partial(ours, "IntervalCensored", baseline="weibull"),
        {100_000: 0.6},
        np.inf,
    ),
    "IntervalCensored, gamma": (partial(law, "gamma"), {100_000: 3}, np.inf),
    "IntervalCensored, generalised gamma": (partial(law, "gengamma"), {100_000: 6}, np.inf),
    "IntervalCensored, step": (
        partial(ours, "IntervalCensored", baseline="step"),
        {100_000: 6},
        np.inf,
    ),
    "CurrentStatus, smooth": (
        partial(ours, "CurrentStatus", smoothing="auto", baseline=None),
        {100_000: 3},
        np.inf,
    ),
    "CurrentStatusFrailty": (partial(pair, smoothing="guarded"), {100_000: 3}, np.inf),
    "CurrentStatusFrailty, fixed κ": (pair, {100_000: 4}, 100_000),
    "CurrentStatusFrailty, cross-validated": (
        partial(pair, smoothing="cv"),
        {100_000: 20},
        100_000,
    ),
    "CurrentStatusFrailty, cross-validated, 80 ages": (survey, {}, 100_000),
    "CurrentStatusFrailty, died": (with_death, {100_000: 4}, np.inf),
    "IntervalCensoredFrailty": (grouped, {100_000: 10}, np.inf),
    "OddsRateFrailty, r=0": (odds, {100_000: 2}, np.inf),
    "OddsRateFrailty, r=1": (partial(odds, design={"r": 1}, r=1), {100_000: 4}, np.inf),
    "AdditiveHazardsFrailty": (additive, {100_000: 5}, np.inf),
    "IntervalCensored, cure": (cure, {100_000: 2}, np.inf),
    "IllnessDeath": (illness_death, {100_000: 15}, np.inf),
    "IntervalCensored, 50 covariates": (fifty, {}, 100_000),
    "Turnbull": (turnbull, {}, np.inf),
    "IntervalCensored, predict at 20 times": (prediction, {}, 100_000),
}
if importlib.util.find_spec("lifelines"):
    CASES["lifelines, Weibull AFT"] = (lifelines_weibull, {}, 100_000)


def on_the_mice():
    """Seconds for Xu and others' analysis of the real mice, workers' start included."""
    grid = {"degree": [2, 3, 4], "knots": range(3, 9), "r": np.arange(21) / 10}
    calls = {
        "one fit": lambda: mice().fit().bse,
        "one fit and its summary, with the profile": lambda: mice().fit().summary(),
        "one fit and `plot_survival`": lambda: mice().fit().plot_survival(),
        "200 bootstrap fits": lambda: mice().fit(cov_type="bootstrap", cov_kwds={"seed": SEED}),
        "378 candidates of `select`, on two cores": lambda: mice().select(n_jobs=2, **grid),
    }
    return {name: min(timeit.repeat(call, number=1, repeat=2)) for name, call in calls.items()}


def measure(name, n, seed=1, traced=False):
    """The best time of some calls; the peak MB of one more, if `traced`; and the yardstick's time.

    The yardstick takes turns with the calls, so that both see the same state of the machine.
    """
    global SEED
    SEED = seed
    call, times, yards, peak = CASES[name][0](n), [], [np.inf], np.nan
    beside = yardstick(n) if seed == 1 and n in CASES[name][1] and n < 1_000_000 else None
    while len(times) < 1 + (n < 1_000_000) or (sum(times) < 0.7 and len(times) < 40):
        times.append(timeit.timeit(call, number=1))
        yards += timeit.repeat(beside, number=1, repeat=2) if beside else []
    if traced:
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
    return min(times), peak, min(yards)
