"""The bivariate frailty paper's Tables 1 to 4: two events that share a frailty."""

from functools import cache

import numpy as np

import csreg
from tests.studies.harness import estimates, fit, run

FORMULA = "cbind(c, d1, d2) ~ z1 + z2"
KNOTS = {100: 4, 500: 7, 1000: 10}
CELLS = [
    {"table": table, "n": n, "left_censored": share, "knots": knots, "frailty": frailty}
    for table, frailty, sizes in [
        (1, "gamma", KNOTS.items()),
        (2, "gamma", [(500, k) for k in (3, 5, 8)]),
        (3, "gamma", [(1000, k) for k in (3, 5, 8)]),
        (4, "lognormal", KNOTS.items()),
    ]
    for share in (0.2, 0.5)
    for n, knots in sizes
]
# The cells that the manual shows.
SHOWN = (
    "table == 1 and (n != 500 or left_censored == 0.5) or table == 4 and n == 500 and "
    "left_censored == 0.5 "
)


@cache
def smoothing(n, left_censored, knots, frailty):
    """As in the paper, κ is cross-validated on one sample and then kept."""
    data = csreg.simulate.bivariate_frailty(n, 0, left_censored=left_censored, frailty=frailty)
    options = {"baseline": csreg.ISpline(knots=knots), "smoothing": "cv"}
    return csreg.CurrentStatusFrailty.from_formula(FORMULA, data, **options).fit().smoothing


def replicate(cell, rng):
    design = {key: cell[key] for key in ("left_censored", "frailty")}
    data = csreg.simulate.bivariate_frailty(cell["n"], rng, **design)
    kappa = smoothing(cell["n"], knots=cell["knots"], **design)
    spline = csreg.ISpline(knots=cell["knots"])
    res = fit(csreg.CurrentStatusFrailty, FORMULA, data, baseline=spline, smoothing=kappa)
    yield from estimates("gamma frailty", res, {"z1": 1.0, "z2": 0.6, "frailty_var": 0.5})
    # The true Λ(t) is t. Both measures are over the times up to the 90th percentile of those seen.
    end = data["c"].quantile(0.9)
    times = (np.arange(50) + 0.5) / 50 * end
    for event in ("d1", "d2"):
        row = {"arm": "gamma frailty", "parameter": f"{event} cumhaz", "failed": res is None}
        if res is None:
            yield row | {"coverage": 0.0}
            continue
        band = res.baseline_cumhaz(times, event=event, method="wald")
        yield row | {
            "coverage": ((band["ci_lower"] <= times) & (times <= band["ci_upper"])).mean(),
            "mise": end * ((band["predicted"] - times) ** 2).mean(),
        }


if __name__ == "__main__":
    run("bivariate", shown=SHOWN)
