"""Xu et al.'s Tables 1 to 5, with sacrifice at t = 6, and an arm that ignores the dependence."""

import csreg
from tests.studies.harness import estimates, fit, run

RS = (0, 0.5, 1, 2)
CELLS = [
    {"table": table + k // 2, "n": 200, "r": r, "beta": beta, "gamma": gamma, "baseline": baseline}
    for table, baseline in [(1, "quadratic"), (3, "log")]
    for k, (beta, gamma) in enumerate([(0, 0), (0.2, 0.2), (0.2, -0.2), (-0.2, -0.2)])
    for r in RS
] + [
    {"table": 5, "n": n, "r": r, "beta": effect, "gamma": effect, "baseline": "quadratic"}
    for effect in (0, 0.5)
    for n in (200, 400)
    for r in RS
]
# The cells that the manual shows.
SHOWN = (
    "n == 200 and beta == gamma and (table == 1 and beta == 0.2 or r == 0 and (table == 3 and "
    "beta == 0.2 or table == 5 and beta == 0.5)) "
)


def replicate(cell, rng):
    lognormal = cell["table"] == 5  # which also has the binary covariate alone
    names, beta, gamma = ["x1", "x2"][: 2 - lognormal], cell["beta"], cell["gamma"]
    data = csreg.simulate.odds_rate(
        cell["n"],
        rng,
        r=cell["r"],
        beta=(beta, 0 if lognormal else beta),
        gamma=(gamma, 0 if lognormal else gamma),
        frailty="lognormal" if lognormal else "gamma",
        baseline=cell["baseline"],
    )
    formula = "cbind(c, d, died) ~ " + " + ".join(names)
    effects = dict.fromkeys(names, beta) | {f"obs_{name}": gamma for name in names}
    options = {"r": cell["r"], "baseline": csreg.ISpline(knots=5)}
    res = fit(csreg.OddsRateFrailty, formula, data, **options)
    yield from estimates("gamma frailty", res, effects | {"frailty_var": 0.4})
    res = fit(csreg.OddsRateFrailty, formula, data, frailty=None, **options)
    yield from estimates("no frailty", res, effects)


if __name__ == "__main__":
    run("odds_rate", shown=SHOWN)
