"""Li et al.'s Tables 1 to 3: the additive model, at both censoring rates, with both frailties."""

from scipy import stats

import csreg
from tests.studies.harness import estimates, fit, run

EQUAL = [(0, 0), (0.2, 0.2), (0.5, 0.5)]
CELLS = [
    {"table": table, "n": n, "censored": share, "frailty": frailty, "beta": beta, "gamma": gamma}
    for table, sizes, share, frailty, effects in [
        (1, [200], 0.2, "normal", sorted([*EQUAL, (0, 0.2)])),
        (2, [200, 400], 0.6, "normal", EQUAL),
        (3, [200], 0.2, "uniform", EQUAL),
    ]
    for beta, gamma in effects
    for n in sizes
]
OPTIONS = {"baseline": csreg.ISpline(knots=5, placement="uniform"), "time_scale": 1}
TRUNCATED_VARIANCE = stats.truncnorm.var(-(10**0.5), 10**0.5, scale=0.1**0.5)
# The cells that the manual shows.
SHOWN = "n == 200 and beta == gamma and (beta == 0 or table == 1 and beta == 0.5)"


def replicate(cell, rng):
    uniform = cell["frailty"] == "uniform"
    design = {key: cell[key] for key in ("beta", "gamma", "censored")}
    design |= {"frailty": "uniform", "variance": 1 / 12} if uniform else {}
    data = csreg.simulate.additive_hazards(cell["n"], rng, **design)
    model, formula = csreg.AdditiveHazardsFrailty, "cbind(c, d, died) ~ z"
    res = fit(model, formula, data, frailty=cell["frailty"], **OPTIONS)
    variance = 1 / 12 if uniform else TRUNCATED_VARIANCE
    truths = {"z": cell["beta"], "obs_z": cell["gamma"], "frailty_var": variance}
    yield from estimates(f"{cell['frailty']} frailty", res, truths)


if __name__ == "__main__":
    run("additive", shown=SHOWN)
