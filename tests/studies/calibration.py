"""Whether csreg's own additions hold their levels: tests and the kinds of covariance."""

import warnings

import numpy as np

import csreg
from tests import designs
from tests.designs import DESIGNS, SPLINE_MODELS
from tests.late_entry import draw as draw_late_entry
from tests.studies.harness import estimates, fit, record, run

VARIANCES = {"CurrentStatusFrailty": 0.5, "OddsRateFrailty": 0.4, "AdditiveHazardsFrailty": 0.1}
UNGROUPED = [name for name in SPLINE_MODELS if not DESIGNS[name].grouped]
PLAIN = [name for name in UNGROUPED if name not in VARIANCES]
OPTIONS = {"CurrentStatusFrailty": {"smoothing": "cv"}, "AdditiveHazardsFrailty": {"time_scale": 1}}
CELLS = [
    *({"study": "variance", "model": name, "n": 200} for name in VARIANCES),
    *({"study": "no frailty", "model": name, "n": 200} for name in VARIANCES),
    *(
        {"study": study, "n": n, "events": events, "variance": variance, "samples": samples}
        for study, n, samples in [
            ("teeth", 500, 100),
            ("few teeth", 150, 20),
            ("few teeth", 60, 20),
        ]
        for events in (2, 4)
        for variance in (0.5, 1, 2, 4)
    ),
    {"study": "additive effects", "model": "AdditiveHazardsFrailty", "n": 200},
    *(
        {"study": "late entry", "model": name, "n": 300, "r": r, "samples": 500}
        for name in PLAIN[:2]
        for r in (0, 1)
    ),
    *({"study": "proportional", "model": name, "n": 500, "samples": 500} for name in PLAIN),
    *({"study": "crossing", "model": name, "n": 500, "samples": 500} for name in PLAIN),
    *({"study": "covariances", "model": name, "n": 2000, "samples": 1} for name in UNGROUPED),
    {"study": "small samples", "model": "InstantaneousFailure", "n": 50, "samples": 2000},
]


def default_fit(cell, data, fit_kwds=None, **options):
    design = DESIGNS[cell["model"]]
    options |= OPTIONS.get(cell["model"], {})
    return fit(design.model, design.formula(), data, fit_kwds, **options)


def variance(cell, rng):
    data = DESIGNS[cell["model"]].draw(cell["n"], rng)
    res, null = default_fit(cell, data), default_fit(cell, data, frailty=None)
    (row,) = estimates("profile", res, {"frailty_var": VARIANCES[cell["model"]]})
    if res and null and not np.any(res.smoothing):
        row["below_null"] = float(res.llf < null.llf - 1e-8)
    yield row


def teeth(cell, rng):
    """All the defaults, with times that start late and a frailty that may be strong."""
    data = designs.teeth(cell["n"], rng, cell["variance"], cell["events"])
    res = fit(csreg.CurrentStatusFrailty, f"cbind(age, {', '.join(data.columns[2:])}) ~ x", data)
    yield from estimates("default", res, {"x": 0.5, "frailty_var": cell["variance"]})


def additive_effects(cell, rng):
    """The default fit's table of effects beside Wald's, on Li et al.'s cell (0.2, 0.2)."""
    data = csreg.simulate.additive_hazards(cell["n"], rng)
    res = fit(csreg.AdditiveHazardsFrailty, "cbind(c, d, died) ~ z", data)
    for arm, method in {"the summary": None, "Wald": "wald"}.items():
        row = res and res.summary_frame(method=method).loc["z"]
        yield record(arm, "z", 0.2, *(row[["coef", "se", "ci_lower", "ci_upper"]] if res else []))


def no_frailty(cell, rng):
    res = default_fit(cell, DESIGNS[cell["model"]].draw(cell["n"], rng, variance=0))
    rejected = float(res is None or res.test_frailty().pvalue < 0.05)
    yield {"arm": "test_frailty", "parameter": "all", "failed": not res, "rejection": rejected}


def _test_proportional(cell, data, **options):
    res = default_fit(cell, data, **options)
    table = res and res.test_proportional()
    for term in ("x1", "x2", "GLOBAL"):
        pvalue = table.loc[term, "pvalue"] if res else np.nan
        row = {"arm": "test_proportional", "parameter": term, "failed": np.isnan(pvalue)}
        yield row | {"rejection": float(pvalue < 0.05)}


def proportional(cell, rng):
    yield from _test_proportional(cell, DESIGNS[cell["model"]].draw(cell["n"], rng))


def late_entry(cell, rng):
    data = draw_late_entry(cell["model"], cell["n"], rng, cell["r"])
    yield from _test_proportional(cell, data, r=cell["r"], entry="e", offset="o")


def crossing(cell, rng):
    """Weibull times of shape 0.7 where x2 is 0 and of shape 1.5 where it is 1."""
    n, x2 = cell["n"], rng.integers(2, size=cell["n"])
    mass = 0.2 * (cell["model"] == "InstantaneousFailure")
    failure = np.maximum(rng.exponential(size=n) - mass, 0) ** (1 / np.where(x2, 1.5, 0.7))
    visits = np.c_[np.zeros(n), rng.uniform(0, 2.5, (n, 3))]
    later = failure[:, None] <= visits
    data = {"x1": rng.standard_normal(n), "x2": x2, "c": visits[:, 1], "d": later[:, 1]}
    data["left"] = np.where(later, 0, visits).max(axis=1)
    data["right"] = np.where(later, visits, np.inf).min(axis=1)
    yield from _test_proportional(cell, data)


def covariances(cell, rng):
    data = DESIGNS[cell["model"]].draw(cell["n"], rng)
    for kind in ("nonrobust", "opg", "HC0", "profile", "bootstrap"):
        keywords = {"nrep": 400, "seed": rng} if kind == "bootstrap" else None
        res = default_fit(cell, data, {"cov_type": kind, "cov_kwds": keywords})
        for name in ("x1", "x2"):
            failed = res.mle_retvals.get("bootstrap_failed", 0)
            yield {"arm": kind, "parameter": name, "failed": failed, "mean_se": res.bse[name]}


def small_samples(cell, rng):
    """Any error other than a refusal stops the study."""
    data = csreg.simulate.instantaneous_failure(
        cell["n"],
        rng,
        beta=rng.choice([-0.5, 0.5], 2),
        baseline=str(rng.choice(["log", "linear"])),
        visits=str(rng.choice(["exponential", "uniform"])),
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        res = DESIGNS[cell["model"]].build(data).fit()
    lost = res.bse.isna().any()
    yield {
        "arm": "default",
        "parameter": "all",
        "failed": not res.converged,
        "nan_se": float(lost),
        "silent_nan_se": float(lost and not caught),
    }


def replicate(cell, rng):
    name = cell["study"].removeprefix("few ").replace(" ", "_")
    return globals()[name](cell, rng)


if __name__ == "__main__":
    run("calibration")
