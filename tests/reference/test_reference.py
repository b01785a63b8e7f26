"""Each reference case agrees with the values from its `source`.

A case's `data` is a loader in `csreg.datasets`, or a file of simulated rows in tests/data.
Estimates must agree within 2% of a standard error, standard errors within 2%, and log-likelihoods
within 0.002. A case whose errors are only a guide has its own limit for them, `bse_within`.
"""

import json
from pathlib import Path

import numpy as np  # noqa: F401 (formulas use it)
import pandas as pd
import pytest

import csreg

FOLDER = Path(__file__).parent
CASES = [
    pytest.param(case, id=f"{file.stem}: {case['name']}")
    for file in sorted(FOLDER.glob("*.json"))
    for case in json.loads(file.read_text())
]


def rows(name):
    if name.startswith("simulated_"):
        data = pd.read_csv(FOLDER.parent / "data" / name)
        data.attrs["simulated"] = True
        return data
    return getattr(csreg.datasets, name)()


def fit(case):
    data = rows(case["data"])
    options = dict(case["options"])
    if case["spline"]:
        options["baseline"] = csreg.ISpline(**case["spline"])
    if "subset" in case:
        options["subset"] = data.eval(case["subset"])
    model = getattr(csreg, case["model"]).from_formula(case["formula"], data, **options)
    return model.fit(**case["fit"])


@pytest.mark.parametrize("case", CASES)
def test_the_fit_agrees_with_its_source(case):
    res = fit(case)
    assert res.converged
    if case["llf"] is not None:
        assert res.llf == pytest.approx(case["llf"], abs=0.002), case["source"]
    for name, estimate in case["params"].items():
        error = case["bse"][name]
        if error:
            assert res.params[name] == pytest.approx(estimate, abs=0.02 * error), name
            assert res.bse[name] == pytest.approx(error, rel=case.get("bse_within", 0.02)), name
        else:  # The estimate is at a bound, where it has no standard error.
            assert res.params[name] == pytest.approx(estimate, abs=0.002), name
