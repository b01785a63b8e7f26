"""Coverage of the top dose's default interval in bioassays whose controls seldom have a tumour."""

import numpy as np
import pandas as pd

import csreg
from tests.studies.harness import run

# The controls' risk by two years is 1%. The hazard ratio of the top dose is `ratio`.
CELLS = [{"ratio": ratio} for ratio in (5, 20)]


def replicate(cell, rng):
    dose = np.repeat([0, 1, 2, 3], 50)
    day = np.minimum(730, np.ceil(850 * rng.weibull(6, 200)))
    cumhaz = -np.log(0.99) * (day / 730) ** 3 * cell["ratio"] ** (dose / 3)
    data = pd.DataFrame({"day": day, "dose": dose, "tumour": rng.exponential(size=200) < cumhaz})
    record = {"arm": "default", "parameter": "top dose", "truth": np.log(cell["ratio"])}
    record["empty_cell"] = float(not data.groupby("dose")["tumour"].any().all())
    try:
        res = csreg.CurrentStatus.from_formula("cbind(day, tumour) ~ C(dose)", data).fit()
    except ValueError:  # A study without any tumour is refused, and counts as a miss.
        yield record | {"failed": True, "coverage": 0.0}
        return
    table = res.summary_frame()
    low, high = table.loc["C(dose)[T.3]", ["ci_lower", "ci_upper"]]
    yield record | {
        "failed": not res.converged and table.attrs["method"] != "profile",
        "coverage": float(low <= record["truth"] <= high),
        "whole_line": float(np.isinf([low, high]).all()),
    }


if __name__ == "__main__":
    run("empty_cells", samples=100)
