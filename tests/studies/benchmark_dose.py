"""The BMDL and the note on a misfit, in bioassays of four groups of 50."""

from functools import cache

import numpy as np
from scipy import optimize

import csreg
from csreg.results.reports.dose_tables import misfit_note
from tests import designs
from tests.studies.harness import run

SHARES = {"linear": (0.1, 0.9, 0.0), "curved": (0.1, 0.1, 0.8)}
CELLS = [{"curve": curve, "sites": sites} for curve in SHARES for sites in (1, 2)]


@cache
def true_dose(curve, sites):
    """Solve for an extra risk of 10% of any tumour, by day 730 of `designs.bioassay`."""

    def survival(dose):
        cumhaz = sites * np.polyval(SHARES[curve][::-1], dose / 100)
        return np.exp(-cumhaz) if sites == 1 else (1 + 0.5 * cumhaz) ** -2

    return optimize.brentq(lambda dose: survival(dose) / survival(0) - 0.9, 0, 100)


def replicate(cell, rng):
    two = cell["sites"] == 2
    data = designs.bioassay(200, rng, SHARES[cell["curve"]], variance=0.5 * two)
    model = csreg.CurrentStatusFrailty if two else csreg.CurrentStatus
    res = model.from_formula(f"cbind(day, liver{', lung' * two}) ~ 1", data, dose="ppm").fit()
    noted = bool(misfit_note(res._fitted))  # This is the summary's, without its other work.
    is_below = res.benchmark_dose(730)["bmdl"].item() < true_dose(**cell)
    yield {"arm": "profile", "parameter": "bmdl", "failed": not res.converged} | {
        "below": float(is_below),
        "noted": float(noted),
    }


if __name__ == "__main__":
    run("benchmark_dose")
