"""How often logrank rejects a true null with strata, with clusters, and with both."""

import numpy as np
import pandas as pd

import csreg
from tests.studies.harness import run

OPTIONS = {
    "confounded centres": {"strata": "centre"},
    "treated litters": {"groups": "litter"},
    "within litters": {"groups": "litter"},
    "litters in centres": {"strata": "centre", "groups": "litter"},
    "trend over litters": {"strata": "centre", "groups": "litter", "trend": True},
}
CELLS = [{"design": design, "n": 200} for design in OPTIONS]


def subjects(design, n, rng):
    """Simulated subjects without an effect of the dose, seen at up to four irregular visits.

    Litters of four share a gamma frailty of variance 1. The four centres differ in their hazards,
    their visits and their doses.
    """
    litter = np.arange(n) // 4
    centre = np.zeros(n, dtype=int)
    if "strata" in OPTIONS[design]:
        centre = litter % 4
    rate = 0.15 * 1.8**centre
    if "groups" in OPTIONS[design]:
        rate = rate * rng.exponential(size=n // 4)[litter]
    share = 0.25 + centre / 6
    if design == "confounded centres":
        dose = rng.binomial(1, share)
    elif design == "within litters":
        dose = np.arange(n) % 2
    else:
        dose = rng.binomial(1 if design == "treated litters" else 2, share[::4])[litter]
    time = rng.exponential(size=(n, 1)) / rate[:, None]
    visits = rng.integers(1, 3 + centre[:, None] % 2, (n, 4)).cumsum(axis=1)
    data = pd.DataFrame({"litter": litter, "centre": centre, "dose": dose})
    data["left"] = np.where(visits < time, visits, 0).max(axis=1)
    data["right"] = np.where(visits >= time, visits, np.inf).min(axis=1)
    return data


def replicate(cell, rng):
    data = subjects(cell["design"], cell["n"], rng)
    test = csreg.logrank("cbind(left, right) ~ dose", data, **OPTIONS[cell["design"]])
    rejection = float(test.pvalue < 0.05)
    yield {"arm": "logrank", "parameter": "rejection", "failed": False, "rejection": rejection}


if __name__ == "__main__":
    run("rank_tests", samples=400)
