"""Eight analyses of simulated data: the fit, its summary and its figure, with all the defaults."""

import time
import timeit
import warnings
from unittest import mock

import numpy as np
import pandas as pd

import csreg
from csreg.inference.prediction_limits import Region
from csreg.solvers.problem import Problem
from tests.benchmark.cases import yardstick
from tests.markdown import table


def flagship(rng):
    data = csreg.datasets.load_ed01_like()
    return lambda: csreg.CurrentStatusFrailty.from_formula("cbind(c, d1, d2) ~ dose", data)


def failed_arm(rng):
    """Every subject on placebo fails the opening challenge, so the arm's effect is infinite."""
    data = csreg.simulate.instantaneous_failure(40, rng, beta=(0, 0), visits="repeated")
    data["arm"] = np.repeat(["active", "placebo"], 20)
    data.loc[data["arm"] == "placebo", ["left", "right"]] = 0.0
    return lambda: csreg.InstantaneousFailure.from_formula("cbind(left, right) ~ arm", data)


def sera(rng):
    """Ages are in whole years, and the force of infection peaks in childhood."""
    n = 9000
    data = pd.DataFrame({"age": rng.integers(1, 81, n), "sex": rng.choice(["female", "male"], n)})
    region = rng.integers(4, size=n)
    cumhaz = (0.6 + 0.3 * region) * (0.015 * data["age"] - np.expm1(-((data["age"] / 12) ** 2)))
    cumhaz *= np.where(data["sex"] == "male", 1.2, 1.0)
    data["region"] = np.array(["north", "east", "south", "west"])[region]
    data["positive"] = (rng.exponential(size=n) < cumhaz).astype(int)
    return lambda: csreg.CurrentStatus.from_formula(
        "cbind(age, positive) ~ sex", data, strata="region", smoothing="auto"
    )


def bioassay(n, rng, slopes):
    """A two-year study in four dose groups. Each slope is a tumour's log hazard ratio per group."""
    level = np.arange(n) % 4
    frailty = rng.gamma(2, 0.5, n)
    death = 850 * (rng.exponential(size=n) / (frailty * np.exp(0.2 * level))) ** 0.25
    day = np.ceil(np.minimum(death, 730))
    data = pd.DataFrame({"day": day, "died": (death < 730).astype(int), "dose": 25 * level})
    for name, slope in slopes.items():
        cumhaz = 0.25 * frailty * (day / 730) ** 2 * np.exp(slope * level)
        data[name] = (rng.exponential(size=n) < cumhaz).astype(int)
    return data


def additive(rng):
    data = bioassay(200, rng, {"tumor": 0.5})
    formula = "cbind(day, tumor, died) ~ C(dose)"
    return lambda: csreg.AdditiveHazardsFrailty.from_formula(formula, data)


def four_tumours(rng):
    """No control has a tumour of the kidney."""
    data = bioassay(400, rng, {"lung": 0.6, "liver": 0.3, "skin": 0.0, "kidney": 0.4})
    data.loc[data["dose"] == 0, "kidney"] = 0
    formula = "cbind(day, lung, liver, skin, kidney) ~ C(dose)"
    return lambda: csreg.CurrentStatusFrailty.from_formula(
        formula, data, died="died", effects="separate"
    )


def teeth(rng):
    """Each child is examined about once a year, from age 7 to 12."""
    child = np.repeat(np.arange(500), 4)
    girl = rng.integers(2, size=500)[child]
    upper = np.tile([0, 0, 1, 1], 500)
    risk = rng.gamma(1, 1, 500)[child] * np.exp(0.4 * girl + 0.2 * upper)
    emerged = 10.5 * (rng.exponential(size=len(child)) / risk) ** (1 / 9)
    visits = (np.arange(7, 13)[:, None] + rng.uniform(-0.5, 0.5, (6, 500))).round(1)[:, child]
    data = pd.DataFrame(
        {
            "left": np.where(visits < emerged, visits, 0).max(axis=0),
            "right": np.where(visits >= emerged, visits, np.inf).min(axis=0),
            "sex": np.where(girl, "girl", "boy"),
            "jaw": np.where(upper, "upper", "lower"),
            "child": child,
        }
    )
    return lambda: csreg.IntervalCensoredFrailty.from_formula(
        "cbind(left, right) ~ sex + jaw", data, groups="child"
    )


def cure(rng):
    """A third of one arm and half of the other are cured, and each subject is seen once."""
    arm, time = np.arange(200) % 2, rng.uniform(0.1, 4, 200)
    onset = (rng.exponential(size=200) / np.exp(0.4 * arm)) ** (1 / 1.5)
    failed = (onset < time) & (rng.random(200) > np.where(arm, 0.48, 0.33))
    data = pd.DataFrame({"time": time, "status": 1 * failed, "arm": np.where(arm, "b", "a")})
    return lambda: csreg.CurrentStatus.from_formula(
        "cbind(time, status) ~ arm", data, cure_formula="~ arm"
    )


def lethal_bioassay(n, rng):
    """Four doses for two years without interim sacrifice. The tumour triples the death rate."""
    dose, (first, second, third) = np.arange(n) % 4, rng.exponential(size=(3, n))
    onset = 950 * (first / np.exp(0.4 * dose)) ** (1 / 3)
    healthy = 850 * (second / np.exp(0.1 * dose)) ** (1 / 4)
    ill = 850 * ((onset / 850) ** 4 + third / 3 / np.exp(0.1 * dose)) ** (1 / 4)
    death = np.where(onset < healthy, ill, healthy)
    day = np.ceil(np.minimum(death, 730))
    found = onset < np.minimum(healthy, day)
    return pd.DataFrame({"day": day, "tumor": 1 * found, "died": 1 * (death < 730), "dose": dose})


def illness_death(rng):
    data = lethal_bioassay(200, rng)
    return lambda: csreg.IllnessDeath.from_formula("cbind(day, tumor, died) ~ C(dose)", data)


# name: (what draws the data and returns the call that builds the model, the target in yardsticks)
ANALYSES = {
    "the flagship call on the bundled data": (flagship, 4),
    "`InstantaneousFailure`, 40 subjects, one arm all failing at zero": (failed_arm, 5),
    '9,000 sera, two sexes, four strata, `smoothing="auto"`': (sera, 5),
    "`AdditiveHazardsFrailty`, 200 animals in four dose groups": (additive, 15),
    "four tumours, `died`, separate effects, 400 animals, an empty cell": (four_tumours, 20),
    "`IntervalCensoredFrailty`, 500 children with four teeth each": (teeth, 8),
    "a cured share, 200 statuses in two arms": (cure, 15),
    "`IllnessDeath`, 200 animals in four dose groups": (illness_death, 40),
}


def stages(build):
    """Do the analysis, and yield after the fit, after the summary and after the figure."""
    from matplotlib import pyplot

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The group")  # Two analyses have an infinite effect.
        res = build().fit()
    yield
    str(res.summary())
    yield
    pyplot.close(res.plot_survival(which="cdf"))
    yield


def seconds(build):
    return np.diff([time.perf_counter(), *(time.perf_counter() for _ in stages(build))])


def counts(build):
    """The evaluations of the likelihood in each stage, and the limits that the figure solves."""
    with (
        mock.patch.object(
            Problem, "evaluate", autospec=True, side_effect=Problem.evaluate
        ) as calls,
        mock.patch.object(Region, "limit", autospec=True, side_effect=Region.limit) as limits,
    ):
        evaluations = np.diff([0, *(calls.call_count for _ in stages(build))])
    return np.append(evaluations, limits.call_count)


def analyses(seeds=(1, 2, 3)):
    """A row for each analysis, with medians over the seeds. Each time is the best of two."""
    unit, rows = yardstick(100_000), []
    for name, (draw, target) in ANALYSES.items():
        times, ratios, work = [], [], []
        for seed in seeds:
            build = draw(np.random.default_rng(seed))
            work.append(counts(build))
            # The yardstick takes turns with the analysis, so both see one state of the machine.
            runs = [(seconds(build), timeit.timeit(unit, number=1)) for _ in range(2)]
            times.append(min((own for own, _ in runs), key=sum))
            ratios.append(sum(times[-1]) / min(beside for _, beside in runs))
        *evaluations, limits = np.median(work, axis=0).astype(int)
        rows.append(
            {
                "analysis": name,
                "yardsticks": f"{np.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})",
                "target": target,
                "met": "yes" if np.median(ratios) <= target else "NO",
                "seconds": " + ".join(f"{own:.2f}" for own in np.median(times, axis=0)),
                "evaluations": " + ".join(map(str, evaluations)),
                "limits": limits,
            }
        )
    return pd.DataFrame(rows)


if __name__ == "__main__":
    print(table(analyses()))
