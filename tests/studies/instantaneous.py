"""Withana Gamage et al.'s Tables 1 and 2 and study II, and agreement across starting values."""

import itertools

import numpy as np

import csreg
from tests.studies.harness import estimates, fit, record, run

FORMULA = "cbind(left, right) ~ x1 + x2"
TABLES = {"exponential": "1", "uniform": "2", "repeated": "study II"}
CELLS = [
    {"table": table, "visits": visits, "n": n, "baseline": baseline, "beta1": a, "beta2": b}
    for visits, table in TABLES.items()
    for n, baseline, a, b in itertools.product((50, 100), ("log", "linear"), *[(-0.5, 0.5)] * 2)
] + [
    {"table": "starts", "visits": visits, "n": 50, "baseline": "log", "beta1": 0.5, "beta2": -0.5}
    for visits in TABLES
]
# The cells that the manual shows.
SHOWN = (
    "beta1 > 0 > beta2 and (table == '1' and n == 50 and baseline == 'log' or table == '2' "
    "and n == 100 and baseline == 'linear' or table == 'study II' and n == 100 and baseline "
    "== 'log' or table == 'starts' and visits == 'exponential') "
)


def across_starts(data, spline, rng):
    """Whether Newton's method from three random starts, and EM from the paper's, agree."""
    model = csreg.InstantaneousFailure
    res = fit(model, FORMULA, data, baseline=spline)
    starts = {
        "newton, random starts": [
            {"start_params": np.r_[rng.uniform(-2, 2, 2), rng.uniform(0.01, 3, 4)]}
            for _ in range(3)
        ],
        "em, the paper's start": [{"method": "em", "start_params": [0, 0, 0.1, 1, 1, 1]}],
    }
    for arm, calls in starts.items():
        fits = [res] + [fit(model, FORMULA, data, call, baseline=spline) for call in calls]
        failed = any(one is None for one in fits)
        agree = not failed and all(
            abs(one.llf - res.llf) < 1e-5
            and np.ptp([one.params[:2], res.params[:2]], 0).max() < 1e-3
            for one in fits
        )
        yield {"arm": arm, "parameter": "all", "failed": failed, "agreement": float(agree)}


def replicate(cell, rng):
    beta = (cell["beta1"], cell["beta2"])
    data = csreg.simulate.instantaneous_failure(
        cell["n"], rng, beta=beta, baseline=cell["baseline"], visits=cell["visits"]
    )
    ends = data[["left", "right"]].to_numpy()
    spline = csreg.ISpline(2, [np.median(ends[(ends > 0) & np.isfinite(ends)])])
    if cell["table"] == "starts":
        yield from across_starts(data, spline, rng)
        return
    for arm, baseline in {"M1": "log", "M2": "linear", "M3": "quadratic", "M4": spline}.items():
        res = fit(csreg.InstantaneousFailure, FORMULA, data, {"cov_type": "opg"}, baseline=baseline)
        yield from estimates(arm, res, dict(zip(["x1", "x2"], beta)))
        yield record(
            arm, "p0", 0.3, *([] if res is None else res.prob_instantaneous(method="wald").iloc[0])
        )


if __name__ == "__main__":
    run("instantaneous", shown=SHOWN)
