"""What ten times as much of one thing costs, on simulated data.

`python -m tests.benchmark.growth` prints the table. The ratio that a job needs is 10 where it only
reads each row, and 100 where it must fill a Hessian with an entry for each pair of parameters.
"""

import time
import warnings
from functools import cache, partial

import numpy as np
import pandas as pd

import csreg
from tests.markdown import table

TIMES = [0.25, 0.5, 1.0, 1.5, 2.0]
COLUMNS = ["what grows", "job", "from", "to", "seconds", "ten times", "ratio", "needed"]


def simulated(n, covariates=2, strata=1, group_size=1, events=1):
    """Exponential times, seen at `time` and, for the first event's interval, at half of that.

    The rows of a group, and the events of a row, share a gamma frailty of variance 0.5.
    """
    rng = np.random.default_rng(1)
    x = rng.standard_normal((n, covariates))
    columns = {f"x{j}": column for j, column in enumerate(x.T)}
    if strata > 1:
        columns["stratum"] = np.arange(n) * strata // n
    if group_size > 1:
        columns["group"] = np.arange(n) // group_size
    risk = np.exp(0.5 * x.sum(axis=1) / np.sqrt(covariates))
    if group_size > 1 or events > 1:
        risk *= rng.gamma(2, 0.5, n)[np.arange(n) // group_size]
    visit = rng.uniform(0.1, 2, n)
    onsets = rng.exponential(size=(events, n)) / risk
    columns |= {f"d{j}": 1 * (onset < visit) for j, onset in enumerate(onsets)}
    seen = [onsets[0] < visit / 2, onsets[0] < visit]
    left = np.select(seen, [0, visit / 2], visit)
    right = np.select(seen, [visit / 2, visit], np.inf)
    return pd.DataFrame(columns).assign(time=visit, left=left, right=right)


def interval_model(data, baseline="weibull"):
    """The model of the intervals, with the strata, groups and covariates that the data have."""
    formula = "cbind(left, right) ~ " + " + ".join(data.filter(regex="^x"))
    options = {"baseline": baseline}
    if "stratum" in data:
        options["strata"] = "stratum"
    if "group" in data:
        return csreg.IntervalCensoredFrailty.from_formula(formula, data, groups="group", **options)
    return csreg.IntervalCensored.from_formula(formula, data, **options)


def status_model(data):
    formula = f"cbind(time, {', '.join(data.filter(regex='^d'))}) ~ x0 + x1"
    return csreg.CurrentStatusFrailty.from_formula(formula, data)


def starting_point(likelihood):
    point = likelihood.family.start(likelihood.sample)
    point[likelihood.family.table.variance] = 0.5
    return point


# Each job takes the data and the function that builds their model, and returns the call to time.


def evaluation(data, build=interval_model):
    likelihood = build(data)._prepared.likelihood
    return partial(likelihood.evaluate, starting_point(likelihood))


def fit_and_summary(data, build=interval_model):
    def call():
        res = build(data).fit()
        assert res.converged
        str(res.summary())

    return call


@cache
def spline_fit():
    return interval_model(simulated(2000), csreg.ISpline(knots=5, bounds=(0, 2))).fit()


def predict(data):
    return partial(spline_fit().predict, data, TIMES)


def wald_limits(data):
    res = spline_fit()
    return lambda: res.get_prediction(data, TIMES, method="wald").summary_frame()


def standardized(data):
    return partial(spline_fit().predict_standardized, data, TIMES, method="wald")


def in_strata(count):
    return simulated(30 * count, strata=count)


def groups_in_strata(count):
    return simulated(32 * count, strata=count, group_size=4)


def groups_of_four(count):
    return simulated(4 * count, group_size=4)


def twenty_groups(size):
    return simulated(20 * size, group_size=size)


def with_events(count):
    return simulated(1000, events=count)


def with_covariates(count):
    return simulated(20_000, covariates=count)


ONE, WHOLE = "one evaluation", "fit and summary"
spline_model = partial(interval_model, baseline=csreg.ISpline(knots=5))
# What grows, the job, the smaller size, the data of a size, the job's call, and the ratio needed.
CASES = [
    ("strata of 30 rows, Weibull", ONE, 100, in_strata, evaluation, 10),
    ("strata of 30 rows, Weibull", WHOLE, 100, in_strata, fit_and_summary, 10),
    (
        "strata of 30 rows, spline",
        WHOLE,
        20,
        in_strata,
        partial(fit_and_summary, build=spline_model),
        10,
    ),
    ("strata of 8 groups of 4", ONE, 20, groups_in_strata, evaluation, 10),
    ("groups of 4", WHOLE, 1000, groups_of_four, fit_and_summary, 10),
    ("size of each of 20 groups", WHOLE, 200, twenty_groups, fit_and_summary, 10),
    ("events, 1,000 rows", ONE, 2, with_events, partial(evaluation, build=status_model), 100),
    (
        "events, 1,000 rows",
        WHOLE,
        2,
        with_events,
        partial(fit_and_summary, build=status_model),
        100,
    ),
    ("covariates, 20,000 rows", WHOLE, 20, with_covariates, fit_and_summary, 100),
    ("rows predicted", "`predict`", 50_000, simulated, predict, 10),
    ("rows predicted", "`get_prediction`, Wald", 50_000, simulated, wald_limits, 10),
    ("rows predicted", "`predict_standardized`, Wald", 50_000, simulated, standardized, 10),
]


def seconds(call):
    """The least processor time of as many calls as begin within one second."""
    found = []
    while sum(found) < 1:
        start = time.process_time()
        call()
        found.append(time.process_time() - start)
    return min(found)


def growth(cases=CASES):
    """A row for each job, with its seconds at one size and at ten times that."""
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Small strata leave some coefficients undetermined.
        for what, job, size, draw, prepare, needed in cases:
            small, large = (seconds(prepare(draw(count))) for count in (size, 10 * size))
            rows.append([what, job, size, 10 * size, small, large, large / small, needed])
    return pd.DataFrame(rows, columns=COLUMNS)


if __name__ == "__main__":
    print(table(growth(), "{:.3g}"))
