"""Write the pickles of objects1: python -m tests.saved.make_objects. They are never changed.

Plain pickles name classes by their module paths and attributes, which must therefore keep loading.
They also hold NumPy's and pandas' objects, so write them with the lowest versions supported.
All the data are simulated.
"""

import json
import pickle
from pathlib import Path

import numpy as np

import csreg
from tests import designs
from tests.designs import DESIGNS, SMALL

FOLDER = Path(__file__).parent / "objects1"
NEW = {"x1": [0.3, 0.6], "x2": [1, 0], "g": ["b", "a"], "h": ["a", "b"], "body mass": [21, 27]}
TIMES = [0.2, 0.9]
FORMULA = 'bs(x1, df=3) + C(g, Treatment("b")) + standardize(Q("body mass")) + I(h == "a")'


def rows():
    data, rng = designs.intervals(150, 1), np.random.default_rng(2)
    data["body mass"] = rng.normal(25, 3, 150)
    return data.assign(g=rng.choice(["a", "b", "c"], 150), h=rng.choice(["a", "b"], 150))


def without_data(res):
    res.remove_data()
    return res


def objects():
    data, interval = rows(), DESIGNS["IntervalCensored"]
    res = interval.fit(data, "x1 + g")
    additive = DESIGNS["AdditiveHazardsFrailty"].fit(designs.additive(200, 1, variance=0.6))
    shared = csreg.CurrentStatusFrailty.from_formula(
        "cbind(c, d1, d2) ~ x1 + x2", designs.two_events(200, 1)
    ).fit()
    no_mass = DESIGNS["InstantaneousFailure"].fit(data)
    assert no_mass.params["cumhaz_at_zero"] == 0
    turnbull = csreg.Turnbull(data["left"], data["right"], 1 + data["x2"])
    return {
        "Turnbull": turnbull,
        "TurnbullResults": turnbull.fit(),
        "Selection": res.model.select(r=[0, 1], baseline=["linear", SMALL]),
        "PredictionResults": res.get_prediction(NEW, TIMES),
        "FrailtyTest": shared.test_frailty(),
        "ISpline": csreg.ISpline(2, 2, "uniform", (0, 200)),
        "Basis": csreg.Basis([np.sqrt, np.log1p]),
        "summary": res.summary(),
        "pairwise": res.t_test_pairwise("g"),
        "model": interval.build(data, "x1 + g", baseline=SMALL, r=0.5),
        "fit_additive": without_data(additive),
        "fit_shared_frailty": without_data(shared),
        "fit_no_mass": without_data(no_mass),
        "fit_formula": without_data(interval.fit(data, FORMULA)),
    }


def of_fit(res):
    return {
        "names": res.params.index,
        "params": res.params,
        "bse": res.bse,
        "criteria": [res.llf, res.aic, res.bic, res.nobs],
        "effects": res.summary_frame()[["coef", "se", "ci_lower", "ci_upper"]],
        "hazard": res.predict(NEW, TIMES, "hazard"),
        "bands": res.get_prediction(NEW, TIMES, method="wald").summary_frame(),
    }


def of_turnbull(res):
    (ax,) = res.plot().axes
    return {
        "intervals": res.intervals,
        "fit": [res.llf, res.nobs, res.converged],
        "curve": res.predict([1, 3, 6]),
        "drawn": ax.lines[0].get_data(),
        "labels": [ax.get_xlabel(), ax.get_title("right")],
    }


def of_selection(found):
    return of_fit(found.best) | {
        "table": found.table[["r", "llf", "aic", "bic", "weight_aic"]],
        "choices": [found.criterion, *map(str, found.table["baseline"])],
        "drawn": found.plot("r").axes[0].lines[-1].get_data(),
    }


def of_baseline(choice):
    return of_fit(DESIGNS["IntervalCensored"].fit(rows(), baseline=choice))


USES = {
    "Turnbull": lambda model: of_turnbull(model.fit()),
    "TurnbullResults": of_turnbull,
    "Selection": of_selection,
    "PredictionResults": lambda found: {
        "values": [found.predicted, found.se],
        "limits": found.conf_int(0.2),
        "table": found.summary_frame().reset_index(),
    },
    "FrailtyTest": lambda test: {"test": [test.statistic, test.pvalue]},
    "ISpline": of_baseline,
    "Basis": of_baseline,
    "summary": lambda summary: {
        form: getattr(summary, form)() for form in ("as_text", "as_html", "as_csv", "as_latex")
    },
    "pairwise": lambda pairs: {
        "table": pairs.result_frame,
        "contrasts": pairs.contrasts,
        "labels": pairs.contrast_labels,
    },
    "model": lambda model: of_fit(model.fit()),
    "fit_additive": lambda res: of_fit(res) | {"deaths": res.obs_cumhaz.reset_index()},
    "fit_shared_frailty": lambda res: of_fit(res) | {"cv": res.cv_scores},
    "fit_no_mass": lambda res: of_fit(res) | {"mass": res.prob_instantaneous()},
    "fit_formula": of_fit,
}


def observed(name, value):
    """What a loaded object must give again, as flat lists of numbers or of text."""
    return {key: np.ravel(part).tolist() for key, part in USES[name](value).items()}


def write(folder, made, observe):
    """Pickle each object into a new folder, beside what it must give again."""
    files = {name: pickle.dumps(value, protocol=4) for name, value in made.items()}
    expected = {name: observe(name, value) for name, value in made.items()}
    folder.mkdir()
    for name, content in files.items():
        (folder / f"simulated_{name}.pickle").write_bytes(content)
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    write(FOLDER, objects(), observed)
