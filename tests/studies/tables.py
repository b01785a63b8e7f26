"""The tables of docs/validation.md, from the studies' results and the published figures."""

from functools import partial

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


def beside(found, paper):
    keys, rows = paper
    rows = pd.DataFrame(rows, columns=[*keys, "published"]).astype(found.dtypes[keys])
    rows = rows.merge(found, on=keys, validate="1:1")
    assert not rows["failed"].any(), "The page says that no fit failed."
    figures = rows[["bias", "sd", "mean_se", "coverage"]].to_numpy() * [1, 1, 1, 100]
    ours = ["{:.3f}, {:.3f}, {:.3f}, {:.1f}".format(*row) for row in figures]
    return rows[keys].astype(str).assign(csreg=ours, published=rows["published"])


def line(name, method, query=None, measure="coverage", worst="min", keys=None):
    """A study's range of percentages, and the settings of its worst case."""
    rows = results(name).dropna(subset=measure)
    rows = rows.query(query) if query else rows
    shares, last = 100 * rows[measure], rows.columns.get_loc("parameter")
    case = rows.loc[shares.agg(f"idx{worst}")].dropna()
    keys = keys or [key for key in rows.columns[: last + 1] if rows[key].nunique() > 1]
    settings = [
        value if isinstance(value := case[key], str) else f"{key}={value}".removesuffix(".0")
        for key in keys
        if key in case and key not in ("samples", "study")
    ]
    span = " to ".join(dict.fromkeys(f"{own:.0f}" for own in (shares.min(), shares.max())))
    return f"`{name}`", method, span, ", ".join(settings)


def coverage():
    rows = [
        line("bands", "cumulative hazards of six shapes, n = 200 and 1,000", "arm == 'cumhaz'"),
        line("bands", "survival in five models, n = 500", "study == 'models'"),
        line("smooth_bands", 'hazards after `smoothing="auto"`, n = 400'),
        line("robust_bands", "F(t) with clusters and weights", "arm == 'default'"),
        line("empty_cells", "a top dose's effect, mostly beside an empty group"),
        line("frailties", "effects and variances, in groups or with death"),
        line("lognormal", "the same with a lognormal frailty, n = 500"),
        line("calibration", "a variance in the published designs, n = 200", "study == 'variance'"),
        line("calibration", "2 or 4 teeth, variances to 4, n = 500", "study == 'teeth'"),
        line("cure", "effects, shares and mean times, two arms of 150"),
        line("life_expectancy", "lifetime risk and years ill, n = 1,000"),
        line("periods", "the first period's ratio, n = 500", measure="first"),
        line("benchmark_dose", "the one-sided BMDL, four groups of 50", measure="below"),
        line("laws", "time ratios and the 5% quantile, n = 300, where Q is finite"),
        line("surveys", "known rates of 0.9 and 0.95, n = 1,000", "arm == 'allowed for'"),
        line("surveys", "the same, if the errors are ignored", "arm == 'ignored'"),
        line("validated", "1,000 sera, rates from 100 and 300 subjects", "arm == 'estimated'"),
        line("validated", "the same, with those rates taken as known", "arm == 'known'"),
        line("nonparametric", "a step baseline's effects, and Turnbull's limits"),
    ]
    return pd.DataFrame(rows, columns=["study", "limits of", "coverage, %", "lowest"])


def false_alarms():
    alarms = partial(line, measure="rejection", worst="max")
    rows = [
        alarms("calibration", "`test_frailty`, n = 200", "study == 'no frailty'"),
        alarms("calibration", "`test_proportional`, n = 500", "study == 'proportional'"),
        alarms("calibration", "the same with `entry`, n = 300", "study == 'late entry'"),
        alarms("fit", "each row of `test_fit`, n = 200", "data == 'the model'"),
        alarms("periods", "a constant ratio, n = 500", "early == late"),
        alarms("nonparametric", "`logrank` and `poly_k`, n = 200"),
        alarms("rank_tests", "`logrank` with strata or litters, n = 200"),
        alarms("toxic_dose", "`IllnessDeath`'s table, for a lethal tumour", "arm == 'summary'"),
        alarms("illness_death", "a toxic dose, by Wald's test in either model or by `poly_k`"),
        alarms("lethality", "the note on a lethal tumour", "data == 'frailty'", measure="noted"),
        alarms("summary_notes", "the note on a common effect", "liver == lung", measure="noted"),
        alarms("benchmark_dose", "the note on a dose's curve", measure="noted"),
    ]
    return pd.DataFrame(rows, columns=["study", "test of a true null", "rejects, %", "highest"])


def other_shares():
    rows = [
        line("fit", "`GLOBAL` finds a wrong model, n = 400", WRONG, "rejection"),
        line("lethality", "the note finds a lethal tumour", "data == 'lethal'", "noted"),
        line("lognormal", "AIC prefers a true lognormal frailty", measure="chosen", keys=["model"]),
        line("cure", "the note finds a short study", "follow_up < 5", "noted", keys=["response"]),
        line("laws", "Q runs away: intervals", Q + "'intervals'", "ran_away", "max", ["q"]),
        line("laws", "Q runs away: statuses", Q + "'statuses'", "ran_away", "max", ["q"]),
        line("drawn_bands", "a figure's band is off by over 0.005", None, "too_far", "max"),
    ]
    return pd.DataFrame(rows, columns=["study", "how often", "%", "worst"])


WRONG, Q = "data != 'the model' and parameter == 'GLOBAL'", "law == 'gengamma' and seen == "
TABLES = {
    "bivariate": lambda: beside(results("bivariate").query("table in (1, 4)"), BIVARIATE),
    "odds_rate": lambda: beside(
        results("odds_rate").query("n == 200 and beta == gamma"), ODDS_RATE
    ),
    "additive": lambda: beside(results("additive").query("n == 200"), ADDITIVE),
    "instantaneous": lambda: beside(
        results("instantaneous").query("beta1 > 0 > beta2 and table != 'starts'"), INSTANTANEOUS
    ),
    "coverage": coverage,
    "false_alarms": false_alarms,
    "other_shares": other_shares,
}
