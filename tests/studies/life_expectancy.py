"""The default limits of the lifetime risk and of the time ill, in a cohort with late entry."""

from functools import cache

import numpy as np
from scipy import integrate

import csreg
from tests import designs
from tests.studies.harness import fit, record, run

CELLS = [{"n": 1000}]


@cache
def truths():
    """Integrate the hazards of `designs.cohort` at x2 = 0, from health at time 1."""

    def density(u):
        return (u / 3) ** 0.5 / 2 * np.exp((1 / 3) ** 1.5 - (u / 3) ** 1.5 + (1 - u * u) / 25)

    def years_ill(u):
        return integrate.quad(lambda t: np.exp((u / 2.5) ** 1.5 - (t / 2.5) ** 1.5), u, 99)[0]

    return {
        "incidence": integrate.quad(density, 1, 30)[0],
        "time_ill": integrate.quad(lambda u: density(u) * years_ill(u), 1, 30)[0],
    }


def replicate(cell, rng):
    data = designs.cohort(cell["n"], rng, entry=2.0)
    res = fit(csreg.IllnessDeath, "cbind(left, right, time, died) ~ x2", data, entry="entry")
    for which, truth in truths().items():
        found = []
        if res is not None:
            found = res.get_prediction({"x2": [0]}, np.inf, which, given=1).summary_frame().iloc[0]
        yield record("profile", which, truth, *found)


if __name__ == "__main__":
    run("life_expectancy", 150)
