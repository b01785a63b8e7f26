"""Write the files of a new format: python -m tests.saved.make. Existing files are never changed."""

import json
from pathlib import Path

import numpy as np

from csreg.results.saving import FORMAT
from tests.designs import DESIGNS, SMALL, varied

NEW = {"x1": [0.3, 0.6], "x2": [1, 0], "g": ["b", "a"], "o": [0.0, 0.2]}
TIMES = [0.2, 0.9]
# Between them the files use every part of the state.
CASES = {
    "CurrentStatus": (
        {"strata": "g", "offset": "o", "r": 1},
        {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(120) // 2}},
    ),
    "IntervalCensored": (
        {"entry": "e", "freq_weights": "w"},
        {"cov_type": "bootstrap", "cov_kwds": {"nrep": 5, "seed": 1}},
    ),
    "InstantaneousFailure": ({"baseline": "quadratic"}, {}),
    "CurrentStatusFrailty": ({"smoothing": "cv", "effects": "separate"}, {}),
    "OddsRateFrailty": ({"r": 0.5}, {"cov_type": "HC0"}),
    "AdditiveHazardsFrailty": ({"frailty": "uniform"}, {}),
}


def observed(res):
    """What a loaded fit must give again."""
    bands = res.get_prediction(NEW, TIMES, method="wald").summary_frame()
    values = [res.params, res.bse, [res.llf, res.aic, res.model.loglike(res.params)], bands]
    return np.concatenate([np.ravel(value) for value in values]).tolist()


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT}"
    folder.mkdir()
    expected = {}
    for name, (options, arguments) in CASES.items():
        data = varied(DESIGNS[name].draw(120, 1))
        model = DESIGNS[name].build(
            data, "center(np.sqrt(x1 + 9)) + C(x2)", **{"baseline": SMALL} | options
        )
        res = model.fit(**arguments)
        res.summary()
        res.save(folder / f"simulated_{name}.pickle")
        expected[name] = observed(res)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
