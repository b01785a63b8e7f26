"""Coverage for rows in groups, and for several tumours with death, with all the defaults."""

import csreg
from tests.studies.harness import estimates, fit, run

CELLS = [
    {"model": "100 groups", "r": 0, "variance": 1},
    {"model": "100 groups", "r": 1, "variance": 2, "samples": 2000},
    *({"model": "tumours and death", "r": 0, "variance": variance} for variance in (0.8, 2)),
]


def replicate(cell, rng):
    variance, truths = cell["variance"], {"x1": 0.5, "x2": -0.5}
    if cell["model"] == "100 groups":
        data = csreg.simulate.grouped_frailty(100, rng, variance=variance, r=cell["r"])
        model, formula = csreg.IntervalCensoredFrailty, "cbind(left, right) ~ x1 + x2"
        res = fit(model, formula, data, groups="group", r=cell["r"])
    else:
        data = csreg.simulate.tumours_with_death(400, rng, variance=variance)
        res = fit(csreg.CurrentStatusFrailty, "cbind(c, d1, d2) ~ x1 + x2", data, died="died")
        truths |= {"obs_x1": 0.3, "obs_x2": 0.3}
    yield from estimates("default", res, truths | {"frailty_var": variance})


if __name__ == "__main__":
    run("frailties", samples=200)
