"""Each model with simulated data on which it is right. A new model joins the tests with a line."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import stats

import csreg
from csreg import simulate

SMALL = csreg.ISpline(2, 1)
SACRIFICES = [0.5, 1, 1.5, 2]


def intervals(n, seed, p=0.0):
    return simulate.instantaneous_failure(n, seed, p=p, visits="repeated")


def with_mass(n, seed):
    return intervals(n, seed, p=0.3)


def statuses(n, seed):
    data = simulate.instantaneous_failure(n, seed, p=0.0)
    failed = np.isfinite(data["right"])
    data = data.assign(c=data["right"].where(failed, data["left"]), d=failed.astype(int))
    return data.drop(columns=["left", "right"])


def two_events(n, seed, **design):
    return simulate.bivariate_frailty(n, seed, **design).rename(columns={"z1": "x2", "z2": "x1"})


def odds_rate(n, seed, **design):
    return simulate.odds_rate(n, seed, **design).rename(columns={"x1": "x2", "x2": "x1"})


def additive(n, seed, **design):
    """Li et al. have one covariate, so x1 has no effect."""
    rng = np.random.default_rng(seed)
    data = simulate.additive_hazards(n, rng, **design).rename(columns={"z": "x2"})
    return data.assign(x1=rng.random(n))


def in_groups(n, seed, **design):
    """About n rows, in groups of four that share a frailty."""
    return simulate.grouped_frailty(n // 4, seed, **design)


def sacrifices(n, seed):
    """An illness that may kill, seen at death, or at a sacrifice at one of four times.

    The three hazards are constant, so that Weibull's baseline and every spline are right.
    """
    rng = np.random.default_rng(seed)
    x1, x2 = rng.standard_normal(n), rng.integers(2, size=n)
    first, second, third = rng.exponential(size=(3, n))
    onset = first / (0.8 * np.exp(0.5 * x1 - 0.5 * x2))
    death = second / (0.4 * np.exp(0.3 * x1 + 0.3 * x2))
    death = np.where(onset < death, onset + third / (0.8 * np.exp(0.2 * x1)), death)
    c = np.minimum(death, rng.choice(SACRIFICES, n))
    data = pd.DataFrame(
        {"c": c, "d": 1 * (onset < c), "died": 1 * (death == c), "x1": x1, "x2": x2}
    )
    data.attrs["simulated"] = True
    return data


def cohort(n, seed, entry=0.0):
    """An illness that may kill, with a visit every half year for four years after entry.

    The hazards are Weibull's, and x2 raises that of onset by e^0.4. Entry is uniform up to `entry`.
    """
    rng = np.random.default_rng(seed)
    x2, (first, second, third) = rng.integers(2, size=4 * n), rng.exponential(size=(3, 4 * n))
    onset, death = 3 * (first / np.exp(0.4 * x2)) ** (1 / 1.5), 5 * second**0.5
    onset = np.where(onset < death, onset, np.inf)
    death = np.where(onset < death, 2.5 * ((onset / 2.5) ** 1.5 + third) ** (1 / 1.5), death)
    start = rng.uniform(0, entry, 4 * n)
    time = np.minimum(death, start + 4)
    found = start + np.ceil(2 * (onset - start)) / 2
    last_visit = start + np.floor(2 * (time - start) + 1e-9) / 2
    data = pd.DataFrame({"x1": rng.normal(size=4 * n), "x2": x2, "entry": start, "time": time})
    data["left"] = np.where(found <= time, found - 0.5, last_visit).clip(start, time)
    data["right"], data["died"] = np.where(found <= time, found, np.inf), 1 * (death == time)
    data = data[np.minimum(onset, death) > start].head(n).reset_index(drop=True)
    data.attrs["simulated"] = True
    return data


def bioassay(n, seed, shares=(0.1, 0.4, 0.5), variance=0.0):
    """Four dose groups, two harmless tumours with these stages, and a sacrifice on day 730.

    The top dose's cumulative hazard is (day / 730)³. The tumours share a gamma frailty.
    """
    rng = np.random.default_rng(seed)
    ppm = np.array([0.0, 25, 50, 100])[np.arange(n) % 4]
    day = np.minimum(np.ceil(900 * rng.weibull(4, n) * np.exp(-ppm / 500)), 730)
    frailty = rng.gamma(1 / variance, variance, n) if variance else 1
    cumhaz = frailty * np.polyval(shares[::-1], ppm / 100) * (day / 730) ** 3
    liver, lung = 1 * (rng.exponential(size=(2, n)) < cumhaz)
    data = pd.DataFrame(
        {"day": day, "liver": liver, "lung": lung, "died": 1 * (day < 730), "ppm": ppm}
    )
    data["male"] = np.arange(n) // 4 % 2
    data.attrs["simulated"] = True
    return data


def trial(n, seed, ratios=(0.5, 2.0)):
    """Two arms with irregular visits. Their hazard ratio changes at time 2, and x has an effect."""
    rng = np.random.default_rng(seed)
    arm, x, needed = np.arange(n) % 2, rng.normal(size=n), rng.exponential(size=n)
    early, late = (0.25 * np.exp(0.4 * x) * ratio ** (arm - 0.5) for ratio in ratios)
    onset = np.where(needed < 2 * early, needed / early, 2 + (needed - 2 * early) / late)
    visits = rng.uniform(0.4, 1.4, (n, 6)).cumsum(axis=1)
    left = np.where(visits < onset[:, None], visits, 0).max(axis=1)
    right = np.where(visits >= onset[:, None], visits, np.inf).min(axis=1)
    data = pd.DataFrame({"left": left, "right": right, "arm": arm, "x": x})
    data["site"] = np.array(list("abc"))[np.arange(n) // 2 % 3]
    data.attrs["simulated"] = True
    return data


@dataclass(frozen=True)
class Design:
    """In all the data, x1 is continuous and x2 is 0 or 1."""

    model: type
    response: tuple[str, ...]
    draw: Callable
    options: dict = field(default_factory=dict)

    @property
    def times(self):
        return ["left", "right"] if self.response[0] == "left" else ["c"]

    @property
    def grouped(self):
        return "groups" in self.options

    def skip_for(self, model, reason):
        """Leave the running test out if this is the design of `model`."""
        if self.model is model:
            import pytest  # The studies and benchmarks use the designs without it.

            pytest.skip(f"{model.__name__} {reason}.")

    def units(self, data):
        """Number each row's independent unit from 0: its group, or else the row itself."""
        if self.grouped:
            return np.unique(data[self.options["groups"]], return_inverse=True)[1]
        return np.arange(len(data))

    def formula(self, right="x1 + x2"):
        return f"cbind({', '.join(self.response)}) ~ {right}"

    def build(self, data, right="x1 + x2", **options):
        return self.model.from_formula(
            self.formula(right), data, eval_env=1, **self.options | options
        )

    def fit(self, data, right="x1 + x2", **options):
        """With a small spline, so that no coefficient is infinite."""
        return self.build(data, right, **{"baseline": SMALL} | options).fit()

    def from_arrays(self, data, columns=("x1", "x2"), **options):
        options = self.array_options(data) | options
        return self.model(data[list(self.response)], data[list(columns)], **options)

    def array_options(self, data):
        """The options for a model built from arrays, which takes the groups and not their name."""
        if self.grouped:
            return self.options | {"groups": data[self.options["groups"]]}
        return self.options


DESIGNS = {
    design.model.__name__: design
    for design in [
        Design(csreg.CurrentStatus, ("c", "d"), statuses),
        Design(csreg.IntervalCensored, ("left", "right"), intervals),
        Design(csreg.InstantaneousFailure, ("left", "right"), with_mass),
        Design(csreg.CurrentStatusFrailty, ("c", "d1", "d2"), two_events, {"smoothing": 0.5}),
        Design(csreg.OddsRateFrailty, ("c", "d", "died"), odds_rate),
        Design(csreg.AdditiveHazardsFrailty, ("c", "d", "died"), additive),
        Design(csreg.IntervalCensoredFrailty, ("left", "right"), in_groups, {"groups": "group"}),
        Design(csreg.IllnessDeath, ("c", "d", "died"), sacrifices),
    ]
}
# These have one baseline for each event, a spline by default, and take an offset and smoothing.
SPLINE_MODELS = [name for name in DESIGNS if name != "IllnessDeath"]
MULTIPLICATIVE = [name for name in DESIGNS if name != "AdditiveHazardsFrailty"]
GROUPS = DESIGNS["IntervalCensoredFrailty"]
MODELS = DESIGNS


def mice(**options):
    """Xu et al.'s model of the real mice, with its knots."""
    spline = csreg.ISpline(2, 4, "uniform", (45, 1008))
    return csreg.OddsRateFrailty.from_formula(
        "cbind(day, tumor) ~ environment", csreg.datasets.load_mice(), baseline=spline, **options
    )


def varied(data):
    """Exact times, late entry, strata, an offset and weights."""
    rng, n = np.random.default_rng(0), len(data)
    data = data.assign(
        g=rng.choice(["a", "b"], n), o=rng.normal(0, 0.3, n), w=rng.integers(1, 4, n)
    )
    if "left" not in data:
        return data.assign(e=data["c"] * rng.uniform(0, 0.5, n))
    exact = (rng.random(n) < 0.2) & np.isfinite(data["right"])
    data["left"] = data["left"].mask(exact, data["right"])
    return data.assign(
        e=rng.uniform(0, 0.5, n) * data["left"].mask(data["left"] == 0, data["right"])
    )


def teeth(n, seed, variance, events=2):
    """Simulated teeth that emerge near age 9.5 and share a gamma frailty, seen from age 7 to 12.

    The effect of x is 0.5, and without it the age at emergence is normal with a deviation of 1.2.
    """
    rng = np.random.default_rng(seed)
    age, x = rng.uniform(7, 12, n), rng.standard_normal(n)
    baseline = np.expm1(-variance * stats.norm.logsf(age, 9.5, 1.2)) / variance
    hazard = rng.gamma(1 / variance, variance, n) * baseline * np.exp(0.5 * x)
    emerged = {f"d{j + 1}": 1 * (rng.exponential(size=n) < hazard) for j in range(events)}
    data = pd.DataFrame({"age": age, "x": x, **emerged})
    data.attrs["simulated"] = True
    return data


def log_gamma_times(n, seed, q, sigma=0.6, statuses=False):
    """Simulated intervals or statuses, where log T = 1 + 0.4 x1 + 0.2 x2 + sigma w has this Q."""
    rng = np.random.default_rng(seed)
    x1, x2 = rng.integers(2, size=n), rng.standard_normal(n)
    time = np.exp(1 + 0.4 * x1 + 0.2 * x2 + sigma * np.log(rng.gamma(q**-2, q**2, n)) / q)
    if statuses:
        seen = np.exp(rng.uniform(-1, 2.7, (n, 1)))
    else:
        seen = rng.uniform(0.3, 1.7, (n, 10)).cumsum(axis=1)
    left = np.where(seen < time[:, None], seen, 0).max(axis=1)
    right = np.where(seen >= time[:, None], seen, np.inf).min(axis=1)
    return pd.DataFrame({"left": left, "right": right, "x1": x1, "x2": x2, "time": time})
