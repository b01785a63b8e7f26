"""Coverage in the cure model, with a follow-up that shows the plateau and with half of it."""

import numpy as np
import pandas as pd
from scipy import integrate, special

import csreg
from csreg.results.reports.model_checks import note_of
from tests.studies.harness import record, run

CELLS = [
    {"response": response, "follow_up": follow_up, "n": 300, "samples": samples}
    for follow_up, samples in [(5.0, 200), (2.5, 100)]
    for response in ("intervals", "statuses")
]
FORMULAS = {
    "intervals": "cbind(left, right) ~ arm",
    "statuses": "current_status(time, status) ~ arm",
}
TRUTH = {"arm": 0.5, "cure_arm": 0.7}
ARMS = pd.DataFrame({"arm": [0, 1]})


def share_cured(arm):
    return special.expit(-0.8 + TRUTH["cure_arm"] * arm)


def survival(time, arm):
    uncured = np.exp(-((time / 2) ** 1.5) * np.exp(TRUTH["arm"] * arm))
    return share_cured(arm) + (1 - share_cured(arm)) * uncured


def cured_sample(n, rng, follow_up=5.0):
    """Simulated subjects, seen at five irregular visits and, apart from those, at one time."""
    arm = np.arange(n) % 2
    onset = 2 * (rng.exponential(size=n) / np.exp(TRUTH["arm"] * arm)) ** (1 / 1.5)
    onset[rng.random(n) < share_cured(arm)] = np.inf
    visits = (np.arange(1, 6) - rng.uniform(0, 0.5, (n, 5))) * follow_up / 5
    data = pd.DataFrame({"arm": arm, "x": rng.normal(size=n), "time": rng.uniform(0, follow_up, n)})
    data["status"] = onset <= data["time"]
    data["left"] = np.where(visits < onset[:, None], visits, 0).max(axis=1)
    data["right"] = np.where(visits >= onset[:, None], visits, np.inf).min(axis=1)
    data.attrs["simulated"] = True
    return data


def replicate(cell, rng):
    data = cured_sample(cell["n"], rng, cell["follow_up"])
    formula, end = FORMULAS[cell["response"]], cell["follow_up"]
    try:
        res = csreg.IntervalCensored.from_formula(formula, data, cure_formula="~ arm").fit()
    except ValueError:
        res = None
    gain = integrate.quad(lambda t: survival(t, 1) - survival(t, 0), 0, end)[0]
    truths = TRUTH | {"prob_cured": share_cured(0), "rmst": gain}
    if res is None:
        yield from (record("default", name, truth) for name, truth in truths.items())
        return
    # The default table has profile limits at an infinite effect, and Wald's otherwise.
    table = res.summary_frame()[["coef", "se", "ci_lower", "ci_upper"]]
    table.loc["prob_cured"] = res.prob_cured().iloc[0].to_numpy()
    difference = res.predict_standardized(ARMS[1:], end, "rmst", reference=ARMS[:1])
    table.loc["rmst"] = difference.iloc[0].to_numpy()
    noted = float(note_of(res._fitted, "short follow-up") != "")
    for name, truth in truths.items():
        low, high = table.loc[name, ["ci_lower", "ci_upper"]]
        yield {
            "arm": "default",
            "parameter": name,
            "failed": bool(np.isnan([low, high]).any()),
            "coverage": float(low <= truth <= high),
            "noted": noted,
            "converged": float(res.converged),
        }


if __name__ == "__main__":
    run("cure")
