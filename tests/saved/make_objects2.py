"""Write the pickles of objects2: python -m tests.saved.make_objects2. They are never changed.

They hold every public kind of object, as commit 8d76929 wrote it with the lowest versions of NumPy
and pandas. expected.json holds only what no later release may change: the numbers and the text that
an object stored, Wald's bands, predictions within the follow-up, and fits with listed knots or a
named baseline. All the data are simulated.
"""

import warnings
from pathlib import Path

import numpy as np

import csreg
from csreg import simulate
from tests.saved.make_objects import write

FOLDER = Path(__file__).parent / "objects2"
NEW = {"x1": [0.3, 0.6], "x2": [1, 0], "g": ["b", "a"], "o": [0.0, 0.2]}
TIMES = [0.5, 0.9]
VISITS = [3.0, 5.0]  # for the interval-censored rows, whose follow-up is longer
INTERVALS = "cbind(left, right) ~ x1 + x2"
STATUS = "cbind(c, d) ~ x1 + x2"
EVENTS = "cbind(c, d1, d2) ~ x1 + x2"
DEATH = "cbind(c, d, died) ~ x1 + x2"
SPLINE = csreg.ISpline(2, [4.0], bounds=(0, 15))


def with_columns(data):
    """Add a stratum g, a factor h, an offset o and weights w."""
    rng, n = np.random.default_rng(2), len(data)
    return data.assign(
        g=rng.choice(["a", "b"], n),
        h=rng.choice(["u", "v", "w"], n),
        o=rng.normal(0, 0.3, n),
        w=rng.integers(1, 4, n),
    )


def intervals():
    """Rows in groups, half of which enter late."""
    data = with_columns(simulate.grouped_frailty(25, 1))
    return data.assign(e=0.5 * data["left"] * (data.index % 2))


def deaths():
    return with_columns(simulate.odds_rate(100, 1).rename(columns={"x1": "x2", "x2": "x1"}))


def models():
    """An unfitted model of each class."""
    rows = intervals()
    mass = simulate.instantaneous_failure(100, 1, p=0.3, visits="repeated")
    events = simulate.bivariate_frailty(100, 1).rename(columns={"z1": "x2", "z2": "x1"})
    additive = simulate.additive_hazards(100, 1, variance=0.6).rename(columns={"z": "x2"})
    made = [
        csreg.CurrentStatus.from_formula(
            STATUS, deaths(), baseline="weibull", r=1, offset="o", freq_weights="w"
        ),
        csreg.IntervalCensored.from_formula(
            INTERVALS, rows, baseline=SPLINE, entry="e", strata="g"
        ),
        csreg.InstantaneousFailure.from_formula(INTERVALS, mass, baseline="linear"),
        csreg.CurrentStatusFrailty.from_formula(
            EVENTS, events, baseline="linear", effects="separate", smoothing=0
        ),
        csreg.OddsRateFrailty.from_formula(DEATH, deaths(), baseline="linear", r=0.5),
        csreg.AdditiveHazardsFrailty.from_formula(
            "cbind(c, d, died) ~ x2", additive, baseline="linear"
        ),
        csreg.IntervalCensoredFrailty.from_formula(
            INTERVALS, rows, baseline="weibull", groups="group"
        ),
    ]
    return {type(model).__name__: model for model in made}


def fits():
    """Fits that have lost their data."""
    rows, status, unfitted = intervals(), deaths(), models()
    no_controls_fail = status.assign(d=status["d"] * status["x2"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of the infinite effect
        infinite = csreg.CurrentStatus.from_formula(
            STATUS, no_controls_fail, baseline="weibull"
        ).fit()
    steps = csreg.IntervalCensored.from_formula(INTERVALS, rows, baseline="step", strata="g")
    tumours = csreg.CurrentStatusFrailty.from_formula(
        EVENTS, simulate.tumours_with_death(100, 1), baseline="linear", died="died", smoothing=0
    )
    survey = csreg.CurrentStatus.from_formula(STATUS, status, baseline="weibull", weights="w")
    counts = csreg.CurrentStatus.from_formula(
        STATUS, status, baseline="linear", trials="w", sensitivity=0.95, specificity=0.98
    )
    design = {"groups": np.arange(100) // 2, "strata": np.arange(100) // 50}
    made = {
        "infinite": infinite,
        "step": steps.fit(cov_type="bootstrap", cov_kwds={"nrep": 40, "seed": 1}),
        "additive": unfitted["AdditiveHazardsFrailty"].fit(),
        "deaths": unfitted["OddsRateFrailty"].fit(),
        "tumours": tumours.fit(),
        "groups": unfitted["IntervalCensoredFrailty"].fit(),
        "weights": survey.fit(cov_type="cluster", cov_kwds=design),
        "counts": counts.fit(),
        "entry": unfitted["IntervalCensored"].fit(),
        "mass": unfitted["InstantaneousFailure"].fit(),
    }
    assert np.abs(infinite.params["x2"]) > 10
    for res in made.values():
        res.remove_data()
    return made


def objects():
    rows = intervals()
    model = csreg.IntervalCensored.from_formula(
        "cbind(left, right) ~ x1 + h", rows, baseline=SPLINE
    )
    res = model.fit()
    resampled = model.fit(cov_type="bootstrap", cov_kwds={"nrep": 40, "seed": 1})
    new = NEW | {"h": ["v", "u"]}
    arrays = csreg.Turnbull(rows["left"].to_numpy(), rows["right"].to_numpy(), rows["w"].to_numpy())
    groups = csreg.Turnbull.from_formula("cbind(left, right) ~ g + x2", rows)
    entry = csreg.Turnbull(rows["left"], rows["right"], entry=rows["e"])
    made = {
        "Turnbull_arrays": arrays,
        "Turnbull_groups": groups,
        "Turnbull_entry": entry,
        "TurnbullResults_arrays": arrays.fit(),
        "TurnbullResults_groups": groups.fit(),
        "TurnbullResults_given": entry.fit(given=1.0),
        "TurnbullPrediction": groups.fit().get_prediction(VISITS, "cdf"),
        "GroupTest_logrank": csreg.logrank("cbind(left, right) ~ h", rows),
        "GroupTest_poly_k": csreg.poly_k("cbind(c, d) ~ w", deaths()),
        "PredictionResults_profile": res.get_prediction(new, VISITS, method="profile"),
        "PredictionResults_percentile": resampled.get_prediction(new, VISITS, method="percentile"),
        "PredictionResults_wald": res.get_prediction(new, VISITS, "cumhaz", method="wald"),
        "FrailtyTest": models()["IntervalCensoredFrailty"].fit().test_frailty(),
        "Selection": model.select(r=[0, 1], baseline=["weibull", SPLINE]),
        "Report": res.summary(),
        "Table": res.summary().tables[1],
        "PairwiseResults": res.t_test_pairwise("h"),
        "ISpline": SPLINE,
        "Basis": csreg.Basis([np.sqrt, np.square]),
    }
    made |= {f"model_{name}": value for name, value in models().items()}
    return made | {f"fit_{name}": value for name, value in fits().items()}


def of_table(table):
    return {
        "rows": [str(label) for label in table.index],
        "columns": [str(label) for label in table.columns],
        "cells": table.to_numpy(dtype=float),
    }


def of_estimates(res):
    return {
        "names": res.params.index,
        "params": res.params,
        "bse": res.bse,
        "criteria": [res.llf, res.aic, res.bic, res.nobs, res.converged],
    }


def of_fit(res, times=TIMES, method="wald"):
    return of_estimates(res) | {
        "covariance": res.cov_params(),
        "effects": res.summary_frame(method="wald")[["coef", "se", "ci_lower", "ci_upper"]],
        "bands": res.get_prediction(NEW, times, method=method).summary_frame(),
    }


def of_fit_with_deaths(res):
    return of_fit(res) | {"deaths": res.obs_cumhaz.reset_index()}


def of_infinite_fit(res):
    """Its table and its limits may be corrected, so they are left out."""
    return of_estimates(res) | {"curves": res.predict(NEW, TIMES)}


def of_curves(res):
    return of_table(res.intervals) | {
        "fit": [res.llf, res.nobs, res.converged],
        "curves": res.predict(VISITS),
        "bands": res.get_prediction(VISITS).summary_frame(),
    }


def of_prediction(found):
    return of_table(found.summary_frame()) | {
        "predicted": found.predicted,
        "limits": found.conf_int(),
    }


def of_group_test(test):
    """The printed test says which distribution its statistic has."""
    return of_table(test.table) | {
        "test": [test.statistic, test.pvalue],
        "df": str(test.df),
        "text": str(test),
    }


def of_selection(found):
    return of_estimates(found.best) | {
        "table": found.table[["r", "llf", "n_params", "aic", "bic", "weight_aic"]],
        "criterion": found.criterion,
        "baselines": [getattr(choice, "degree", 0) for choice in found.table["baseline"]],
    }


def of_text(page, forms):
    return {form: getattr(page, form)() for form in forms}


def of_baseline(choice):
    return of_estimates(
        csreg.IntervalCensored.from_formula(INTERVALS, intervals(), baseline=choice).fit()
    )


# An object is used as its whole name says, or else as the part before the first underscore says.
USES = {
    "Turnbull": lambda model: of_curves(model.fit()),
    "Turnbull_entry": lambda model: of_curves(model.fit(given=1.0)),
    "TurnbullResults": of_curves,
    "TurnbullPrediction": of_prediction,
    "GroupTest": of_group_test,
    "PredictionResults": lambda found: of_prediction(found) | {"method": found.method},
    "Contrast": lambda found: of_table(found.summary_frame()) | {"text": str(found)},
    "Validation": lambda sample: {"counts": [sample.correct, sample.total]},
    "FrailtyTest": lambda test: {"test": [test.statistic, test.pvalue]},
    "Selection": of_selection,
    "Report": lambda page: of_text(page, ["as_text", "as_html", "as_csv", "as_latex"]),
    "Table": lambda table: of_text(table, ["as_html", "as_csv"]) | {"cells": table.data},
    "PairwiseResults": lambda pairs: of_table(pairs.result_frame) | {"contrasts": pairs.contrasts},
    "ISpline": of_baseline,
    "Basis": of_baseline,
    "model": lambda model: of_estimates(model.fit()),
    "fit": of_fit,
    "fit_infinite": of_infinite_fit,
    "fit_step": lambda res: of_fit(res, VISITS, "percentile"),
    "fit_additive": of_fit_with_deaths,
    "fit_deaths": of_fit_with_deaths,
    "fit_tumours": of_fit_with_deaths,
    "fit_groups": lambda res: of_fit(res, VISITS),
    "fit_entry": lambda res: of_fit(res, VISITS),
    "fit_mass": lambda res: of_fit(res) | {"mass": res.prob_instantaneous().iloc[:, 0]},
}


def observed(name, value):
    """What a loaded object must give again, as flat lists of numbers or of text."""
    use = USES.get(name) or USES[name.split("_")[0]]
    return {key: np.ravel(part).tolist() for key, part in use(value).items()}


if __name__ == "__main__":
    write(FOLDER, objects(), observed)
