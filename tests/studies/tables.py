"""The tables of docs/validation.md, from the studies' results and the published figures."""

import pandas as pd

from tests.studies.harness import RESULTS

# A row's settings, then the published bias, spread, mean standard error and coverage.
BIVARIATE = ["frailty", "left_censored", "n", "parameter"], [
    ("gamma", 0.2, 100, "z1", "0.133, 0.535, 0.443, 95.3"),
    ("gamma", 0.2, 1000, "z1", "0.010, 0.131, 0.132, 95.2"),
    ("gamma", 0.2, 1000, "frailty_var", "0.003, 0.198, 0.138, 95.1"),
    ("gamma", 0.5, 100, "z1", "0.090, 0.375, 0.360, 96.8"),
    ("gamma", 0.5, 100, "frailty_var", "-0.016, 0.383, 0.360, 95.1"),
    ("gamma", 0.5, 500, "z1", "0.024, 0.163, 0.152, 95.8"),
    ("gamma", 0.5, 500, "frailty_var", "-0.006, 0.159, 0.108, 95.0"),
    ("gamma", 0.5, 1000, "z1", "0.021, 0.104, 0.107, 96.0"),
    ("gamma", 0.5, 1000, "frailty_var", "0.007, 0.110, 0.075, 95.4"),
    ("lognormal", 0.5, 500, "z1", "0.001, 0.138, 0.133, 94.5"),
    ("lognormal", 0.5, 500, "frailty_var", "-0.303, 0.111, 0.158, 95.0"),
]  # fmt: skip
ODDS_RATE = ["table", "beta", "r", "arm", "parameter"], [
    (1, 0.2, 0, "gamma frailty", "x1", "0.027, 0.278, 0.278, 95.4"),
    (1, 0.2, 0, "no frailty", "x1", ""),
    (1, 0.2, 0, "gamma frailty", "obs_x1", "0.062, 0.258, 0.255, 93.4"),
    (1, 0.2, 0, "no frailty", "obs_x1", ""),
    (1, 0.2, 0, "gamma frailty", "frailty_var", "0.017, 0.126, 0.116, 93.8"),
    (1, 0.2, 1, "gamma frailty", "x1", "0.013, 0.360, 0.360, 93.4"),
    (1, 0.2, 2, "gamma frailty", "x1", "0.026, 0.431, 0.432, 93.6"),
    (3, 0.2, 0, "gamma frailty", "x1", "0.042, 0.245, 0.255, 94.1"),
    (3, 0.2, 0, "gamma frailty", "frailty_var", "0.034, 0.230, 0.202, 90.8"),
    (5, 0.5, 0, "gamma frailty", "x1", "0.047, 0.283, 0.272, 94.3"),
    (5, 0.5, 0, "no frailty", "x1", ""),
]  # fmt: skip
ADDITIVE = ["table", "beta", "gamma", "parameter"], [
    (1, 0, 0, "z", "-0.004, 0.245, 0.233, 94.8; comparator's spread 0.610"),
    (1, 0, 0, "obs_z", "0.002, 0.167, 0.159, 94.3; 0.287"),
    (1, 0, 0, "frailty_var", ""),
    (1, 0.5, 0.5, "z", "0.030, 0.276, 0.272, 94.2; 0.826"),
    (2, 0, 0, "z", "-0.002, 0.268, 0.253, 92.6; 2.747"),
    (3, 0, 0, "z", "0.006, 0.135, 0.132, 94.8; 0.598"),
]  # fmt: skip
INSTANTANEOUS = ["table", "n", "baseline", "arm", "parameter"], [
    ("1", 50, "log", "M1", "x1", "0.05, 0.23, 0.23, 94"),
    ("1", 50, "log", "M2", "x1", "0.08, 0.25, 0.23, 90"),
    ("1", 50, "log", "M3", "x1", "0.09, 0.25, 0.23, 91"),
    ("1", 50, "log", "M4", "x1", "0.07, 0.24, 0.24, 94"),
    ("1", 50, "log", "M4", "p0", "0.00, 0.08, 0.08, 96"),
    ("2", 100, "linear", "M1", "x1", "0.00, 0.15, 0.15, 94"),
    ("2", 100, "linear", "M2", "x1", "0.02, 0.16, 0.15, 94"),
    ("2", 100, "linear", "M4", "x1", "0.02, 0.16, 0.16, 95"),
    ("study II", 100, "log", "M4", "x1", ""),
]  # fmt: skip


def results(name):
    return pd.read_csv(RESULTS / f"simulated_{name}.csv")


def with_error(frame, name, scale=1, digits=3):
    pairs = scale * frame[[name, f"{name}_mcse"]].to_numpy()
    return [f"{value:.{digits}f} ({error:.{digits}f})" for value, error in pairs]


def beside(found, paper):
    keys, rows = paper
    rows = pd.DataFrame(rows, columns=[*keys, "published"]).astype(found.dtypes[keys])
    rows = rows.merge(found, on=keys, validate="1:1")
    return (
        rows[[*keys, "failed"]]
        .astype(str)
        .assign(
            bias=with_error(rows, "bias"),
            spread=with_error(rows, "sd"),
            se=rows["mean_se"],
            coverage=with_error(rows, "coverage", 100, 1),
            published=rows["published"],
        )
    )


def by_model(study, measure, across, scale=100):
    rows = results("calibration").query("study in @study")
    rows = rows.assign(cell=with_error(rows, measure, scale, 1))
    table = rows.pivot(index="model", columns=across, values="cell").loc[rows["model"].unique()]
    return table.reset_index()


def spread(name, query, down, across, measure="coverage"):
    """A study's percentages with their errors, in a row for each setting of `down`."""
    rows = results(name).query(query).convert_dtypes()
    rows = rows.assign(cell=with_error(rows, measure, 100, 1))
    table = rows.pivot_table("cell", down, across, aggfunc="first", sort=False)
    return table.fillna("").reset_index().astype(str)


def surveys():
    rows = results("surveys")
    bias, covered = with_error(rows, "bias"), with_error(rows, "coverage", 100, 1)
    return rows[["arm", "parameter", "truth"]].assign(bias=bias, coverage=covered)


def lognormal():
    """The effects are named differently in each design, so their coverage is given as a range."""
    rows = []
    for model, own in results("lognormal").groupby("model", sort=False):
        own = own.set_index("parameter")
        effects = 100 * own.drop(["frailty_var", "lognormal"])["coverage"]
        rows.append(
            {
                "model": model,
                "samples": str(own.loc["lognormal", "samples"]),
                "failed": str(own.loc["lognormal", "failed"]),
                "effects": f"{effects.min():.1f} to {effects.max():.1f}",
                "frailty_var": with_error(own.loc[["frailty_var"]], "coverage", 100, 1)[0],
                "AIC picks it": with_error(own.loc[["lognormal"]], "chosen", 100, 1)[0],
            }
        )
    return pd.DataFrame(rows)


def smooth_hazard():
    rows = results("bands").query("n == 200")
    table = rows.pivot_table("median_error", "shape", "arm", sort=False)
    return table.reset_index()


def frailty():
    covered, rejected = (
        by_model(["variance"], "coverage", "arm"),
        by_model(["no frailty"], "rejection", "arm"),
    )
    names = {"profile": "profile interval covers", "test_frailty": "test rejects without a frailty"}
    return covered.merge(rejected).rename(columns=names)


def teeth():
    rows = results("calibration").query("study == 'teeth'")
    rows = rows.assign(cell=with_error(rows, "coverage", 100, 0))
    table = rows.pivot(index=["events", "variance"], columns="parameter", values="cell")
    return table[["x", "frailty_var"]].reset_index().astype({"events": int}).astype(str)


def few_teeth():
    """Pooled over the variances and the numbers of events, whose cells are of one size."""
    groups = results("calibration").query("study == 'few teeth'").groupby(["n", "parameter"])
    rows = groups.agg({"coverage": "mean", "samples": "sum", "failed": "sum"}).reset_index()
    rows["coverage_mcse"] = (rows["coverage"] * (1 - rows["coverage"]) / rows["samples"]) ** 0.5
    rows["coverage"] = with_error(rows, "coverage", 100, 0)
    return rows[["n", "parameter", "samples", "failed", "coverage"]].astype(str)


def late_entry():
    rows = results("calibration").query("study == 'late entry'")
    rows = rows.assign(cell=with_error(rows, "rejection", 100, 1), r=rows["r"].map("{:g}".format))
    table = rows.pivot(index=["model", "r"], columns="parameter", values="cell")
    return table[["x1", "x2", "GLOBAL"]].reset_index()


def proportional():
    rows = [
        by_model([study], "rejection", "parameter").assign(hazards=study)
        for study in ("proportional", "crossing")
    ]
    return pd.concat(rows)[["hazards", "model", "x1", "x2", "GLOBAL"]]


def covariances():
    """Each kind's error over the nonrobust one, for the covariate on which they differ most."""
    rows = results("calibration").query("study == 'covariances'")
    errors = rows.pivot(index=["model", "parameter"], columns="arm", values="mean_se")
    ratios = errors.div(errors.pop("nonrobust"), axis=0)
    worst = ratios.groupby("model").agg(
        lambda column: max(column, key=lambda ratio: abs(ratio - 1))
    )
    return worst.loc[rows["model"].unique()].reset_index()


def shares(name, settings, measures):
    """A study with one row for each cell: its settings, its counts and some percentages."""
    rows = results(name)
    table = rows[[*settings, "samples", "failed"]].rename(columns=settings)
    for measure, title in measures.items():
        table[title] = with_error(rows, measure, 100, 1)
    return table.astype(str).replace(YES_OR_NO)


def robust_bands():
    rows = results("robust_bands")
    rows["method"] = rows["arm"].replace({"wald": "Wald"})
    rows["level"] = rows["truth"].map("F = {:.2f}".format)
    rows["cell"] = with_error(rows, "coverage", 100, 1)
    settings = ["design", "clusters", "method"]
    table = rows.pivot_table("cell", settings, "level", aggfunc="first", sort=False)
    return table.reset_index().astype(str)


def drawn_bands():
    rows = results("drawn_bands")
    table = rows[["model", "n"]].astype(str)
    table["median gap"] = rows["median_gap"].map("{:.4f}".format)
    table["largest gap"] = rows["largest_gap"].map("{:.4f}".format)
    table["samples over 0.005"] = (rows["too_far"] * rows["samples"]).map("{:.0f}".format)
    return table


def illness_death():
    rows = results("illness_death").rename(columns={"truth_is": "truth"})
    medians = rows["median_coef"].map(" [{:.2f}]".format, na_action="ignore").fillna("")
    rows["cell"] = with_error(rows, "rejection", 100, 1) + medians
    table = rows.pivot_table("cell", ["truth", "interim"], "arm", aggfunc="first", sort=False)
    table["failed"] = rows.groupby(["truth", "interim"])["failed"].sum()
    return table.reset_index().astype(str).replace(YES_OR_NO)


def life_expectancy():
    rows = results("life_expectancy")
    rows["coverage"] = with_error(rows, "coverage", 100, 1)
    return rows[["parameter", "samples", "failed", "coverage"]].astype(str)


def toxic_dose():
    rows = results("toxic_dose").rename(columns={"arm": "test"})
    rows["rejects"] = with_error(rows, "rejection", 100, 1)
    return rows[["test", "samples", "failed", "rejects"]].astype(str)


def benchmark_dose():
    rows = results("benchmark_dose")
    rows["BMDL below the truth"] = with_error(rows, "below", 100, 1)
    rows["note on a misfit"] = with_error(rows, "noted", 100, 1)
    return rows[["curve", "sites", "samples", "failed", *rows.columns[-2:]]].astype(str)


def periods():
    rows = results("periods")
    shown = {"first": "first covered", "second": "second covered", "rejection": "test rejects"}
    for name, title in (shown | {"noted": "note appears"}).items():
        rows[title] = with_error(rows, name, 100, 1)
    return rows[["early", "late", "samples", "failed", *rows.columns[-4:]]].astype(str)


def cure():
    rows = results("cure")
    rows["follow-up"] = rows["follow_up"].map({5.0: "full", 2.5: "half"})
    rows["cell"] = with_error(rows, "coverage", 100, 1)
    settings = ["response", "follow-up", "samples"]
    table = rows.pivot_table("cell", settings, "parameter", aggfunc="first", sort=False)
    table = table.rename(columns={"arm": "timing", "cure_arm": "odds of cure"})
    rates = 100 * rows.groupby(settings)[["noted", "converged"]].first()
    table["note"] = rates["noted"].map("{:.1f}".format)
    table["not converged"] = (100 - rates["converged"]).map("{:.1f}".format)
    return table.reset_index().astype(str)


YES_OR_NO = {"True": "yes", "False": "no"}
TABLES = {
    "bivariate": lambda: beside(results("bivariate").query("table in (1, 4)"), BIVARIATE),
    "odds_rate": lambda: beside(
        results("odds_rate").query("n == 200 and beta == gamma"), ODDS_RATE
    ),
    "additive": lambda: beside(results("additive").query("n == 200"), ADDITIVE),
    "additive_effects": lambda: by_model(["additive effects"], "coverage", "arm").iloc[:, 1:],
    "instantaneous": lambda: beside(
        results("instantaneous").query("beta1 > 0 > beta2 and table != 'starts'"), INSTANTANEOUS
    ),
    "frailty": frailty,
    "teeth": teeth,
    "few_teeth": few_teeth,
    "late_entry": late_entry,
    "shape_bands": lambda: spread("bands", "arm == 'cumhaz'", ["shape", "n"], "parameter"),
    "model_bands": lambda: spread("bands", "study == 'models'", ["model"], "parameter"),
    "frailties": lambda: spread("frailties", "r >= 0", ["model", "r", "variance"], "parameter"),
    "lognormal": lognormal,
    "surveys": surveys,
    "test_fit": lambda: spread("fit", "n > 0", ["data", "model"], "parameter", "rejection"),
    "step": lambda: spread("nonparametric", "coverage >= 0", ["design", "n"], "parameter"),
    "group_tests": lambda: spread(
        "nonparametric", "rejection >= 0", ["arm", "design"], "parameter", "rejection"
    ),
    "rank_tests": lambda: spread("rank_tests", "n > 0", ["design"], "parameter", "rejection"),
    "smooth_hazard": smooth_hazard,
    "proportional": proportional,
    "covariances": covariances,
    "smooth_bands": lambda: spread(
        "smooth_bands", "n > 0", ["shape", "weighted", "samples"], "parameter"
    ).replace(YES_OR_NO),
    "robust_bands": robust_bands,
    "drawn_bands": drawn_bands,
    "empty_cells": lambda: shares(
        "empty_cells",
        {"ratio": "hazard ratio"},
        {"empty_cell": "an empty group", "coverage": "coverage", "whole_line": "whole line"},
    ),
    "summary_notes": lambda: shares(
        "summary_notes", {"liver": "one effect", "lung": "the other"}, {"noted": "the note appears"}
    ),
    "illness_death": illness_death,
    "life_expectancy": life_expectancy,
    "periods": periods,
    "benchmark_dose": benchmark_dose,
    "toxic_dose": toxic_dose,
    "lethality": lambda: shares(
        "lethality",
        {"data": "truth", "interim": "interim", "baseline": "baseline"},
        {"noted": "the note appears", "rejection": "the row `died` rejects"},
    ),
    "cure": cure,
}
