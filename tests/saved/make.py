"""Write the files that the present format lacks: python -m tests.saved.make. None is changed."""

import json
from pathlib import Path

import numpy as np

import csreg
from csreg.results.saving import FORMAT
from csreg.simulate import tumours_with_death
from tests.designs import DESIGNS, SMALL, varied

NEW = {"x1": [0.3, 0.6], "x2": [1, 0], "g": ["b", "a"], "o": [0.0, 0.2], "w": [1, 3]}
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
    "IntervalCensoredFrailty": ({"baseline": "weibull"}, {}),
    "CurrentStatus_counts": (
        {"trials": "w", "sensitivity": 0.98, "specificity": 0.97, "baseline": "gompertz"},
        {},
    ),
    "CurrentStatus_survey": (
        {"weights": "w", "link": "probit"},
        {"cov_type": "cluster", "cov_kwds": {"groups": "unit", "strata": "half"}},
    ),
    "IntervalCensored_smooth": ({"smoothing": "auto"}, {}),
    "IntervalCensored_step": (
        {"baseline": "step"},
        {"cov_type": "bootstrap", "cov_kwds": {"nrep": 40, "seed": 1}},
    ),
    "CurrentStatusFrailty_died": ({"died": "died"}, {}),
    "CurrentStatusFrailty_lognormal": (
        {"died": "died", "frailty": "lognormal", "death_formula": "~ 1"},
        {},
    ),
    "OddsRateFrailty_death_formula": ({"death_formula": "~ center(w) + g"}, {}),
    "AdditiveHazardsFrailty_exog_death": ({"exog_death": np.arange(120) % 3}, {}),
    "IntervalCensoredFrailty_lognormal": ({"frailty": "lognormal", "r": 1}, {}),
    "IntervalCensored_cure": ({"cure_formula": "~ x1", "baseline": "weibull"}, {}),
    "IntervalCensored_subject": ({"entry": "e", "subject": np.arange(120)}, {"cov_type": "HC0"}),
    "OddsRateFrailty_dose": ({"dose": "w", "baseline": "weibull"}, {}),
    "IntervalCensored_periods": ({"varying": "x2", "periods": 2}, {}),
    "IntervalCensoredFrailty_law": ({"baseline": "lognormal"}, {}),
    "InstantaneousFailure_law": ({"baseline": "loglogistic"}, {}),
    "CurrentStatus_gamma": ({"baseline": "gamma"}, {}),
    "IntervalCensored_gengamma": ({"baseline": "gengamma"}, {}),
    "CurrentStatus_validated": (
        {"sensitivity": csreg.Validation(40, 40), "specificity": csreg.Validation(95, 100)},
        {},
    ),
    "CurrentStatusFrailty_validated": ({"specificity": {"d2": csreg.Validation(95, 100)}}, {}),
    "IllnessDeath": ({"death_formula": "~ x1"}, {}),
}


def observed(res):
    """What a loaded fit must give again."""
    method = "percentile" if len(res.params) == 2 else "wald"  # steps have no other bands
    bands = res.get_prediction(NEW, TIMES, method=method).summary_frame()
    values = [res.params, res.bse, [res.llf, res.aic, res.model.loglike(res.params)], bands]
    return np.concatenate([np.ravel(value) for value in values]).tolist()


def model_of(name, options):
    covariates = "center(np.sqrt(x1 + 9)) + C(x2)"
    if name == "IllnessDeath":
        formula = f"cbind(c, d1, died) ~ {covariates}"
        return csreg.IllnessDeath.from_formula(formula, tumours_with_death(120, 1), **options)
    design = DESIGNS[name.split("_")[0]]
    data = varied((tumours_with_death if "died" in options else design.draw)(120, 1)[:120])
    data = data.assign(unit=np.arange(120) // 2, half=np.arange(120) // 60)
    return design.build(data, covariates, **{"baseline": SMALL} | options)


if __name__ == "__main__":
    folder = Path(__file__).parent / f"format{FORMAT}"
    folder.mkdir(exist_ok=True)
    record = folder / "expected.json"
    expected = json.loads(record.read_text()) if record.exists() else {}
    for name, (options, arguments) in CASES.items():
        if name in expected:
            continue
        res = model_of(name, options).fit(**arguments)
        res.summary()
        res.save(folder / f"simulated_{name}.pickle")
        expected[name] = observed(res)
    record.write_text(json.dumps(expected) + "\n")
