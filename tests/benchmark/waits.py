"""Calls on weak, simulated samples that are apt to take long."""

import time
import timeit
import warnings

import numpy as np
import pandas as pd

import csreg
from tests.benchmark.cases import yardstick
from tests.designs import cohort
from tests.markdown import table


def empty_group(rng, n=180):
    """Litters of three in three groups, of which the first has no failures."""
    data = pd.DataFrame({"g": np.repeat(list("abc"), n // 3), "x": rng.normal(size=n)})
    time = rng.uniform(1, 4, n)
    failed = (data["g"] != "a") & (2.4 * rng.weibull(1.4, n) < time * np.exp(0.35 * data["x"]))
    ends = {"left": np.where(failed, 0, time), "right": np.where(failed, time, np.inf)}
    return data.assign(litter=np.arange(n) // 3, **ends)


def difference_of_means(rng):
    data = empty_group(rng)
    model = csreg.IntervalCensored.from_formula
    res = model("cbind(left, right) ~ g + x", data, baseline="weibull").fit()
    treated, control = data.assign(g="b"), data.assign(g="a")
    return lambda: res.predict_standardized(treated, np.inf, "rmst", reference=control)


def lognormal_band(rng):
    options = {"groups": "litter", "baseline": "weibull", "frailty": "lognormal"}
    model = csreg.IntervalCensoredFrailty.from_formula
    res = model("cbind(left, right) ~ g + x", empty_group(rng), **options).fit()
    return lambda: res.get_prediction({"g": ["a"], "x": [0]}, 2, "cdf").conf_int()


def stratum_of_one_row(rng):
    data = csreg.simulate.instantaneous_failure(500, rng, p=0.0, visits="repeated")
    data["centre"] = np.arange(500) % 4
    data.loc[((data["left"] > 0) & (data["right"] < np.inf)).idxmax(), "centre"] = 9
    model = csreg.IntervalCensored.from_formula
    res = model("cbind(left, right) ~ x1 + x2", data, strata="centre").fit(cov_type="HC0")
    time = data["left"].quantile(0.9)
    return lambda: res.predict_standardized(
        data.assign(x2=1), time, "rmst", reference=data.assign(x2=0)
    )


def illness_death_figure(rng):
    formula = "cbind(left, right, time, died) ~ x2 + x1"
    res = csreg.IllnessDeath.from_formula(formula, cohort(2000, rng)).fit()
    return lambda: res.plot_survival(which="incidence")


# name: (what fits a model and returns the call, the target in yardsticks)
WAITS = {
    "a difference of means from a group without failures": (difference_of_means, 24),
    "a band for that group, with a lognormal frailty": (lognormal_band, 12),
    "a difference of restricted means, with a stratum of one row": (stratum_of_one_row, 40),
    "an `IllnessDeath` figure of 2,000 subjects with a numeric covariate": (
        illness_death_figure,
        30,
    ),
}


def waits(seeds=(1, 2, 3)):
    """A row for each call, with its median time over the seeds."""
    unit, rows = yardstick(100_000), []
    for name, (prepare, target) in WAITS.items():
        ratios = []
        for seed in seeds:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                call, start = prepare(np.random.default_rng(seed)), time.perf_counter()
                call()
            ratios.append(
                (time.perf_counter() - start) / min(timeit.repeat(unit, number=1, repeat=2))
            )
        spread = f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"
        rows.append((name, spread, target, "yes" if np.median(ratios) <= target else "NO"))
    return pd.DataFrame(rows, columns=["call", "yardsticks", "target", "met"])


if __name__ == "__main__":
    print(table(waits()))
