"""Simulated data for a case, and the fits of a model to them."""

import re
from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import expit

import csreg
from tests.laws.options import VALUES, cure_designs

LAST_VISIT = {"north": 4.0, "south": 4.0, "short": 2.5}
RESPONSES = {
    "CurrentStatus": ("time", "d1"),
    "IntervalCensored": ("left", "right"),
    "InstantaneousFailure": ("left", "right"),
    "IntervalCensoredFrailty": ("left", "right"),
    "CurrentStatusFrailty": ("time", "d1", "d2"),
    "OddsRateFrailty": ("time", "d1", "died"),
    "AdditiveHazardsFrailty": ("time", "d1", "died"),
    "IllnessDeath": ("time", "d1", "died"),
}
COHORT = ("left", "right", "time", "died")
TIME_COLUMNS = ["time", "left", "right", "entry"]


@dataclass(frozen=True)
class Study:
    """All that a fit needs. A law changes some of it, and fits again."""

    model: str
    data: pd.DataFrame
    response: str
    terms: tuple[str, ...]
    options: dict
    cov_type: str | None
    cov_kwds: dict | None
    tally: Counter = field(default_factory=Counter)
    weak: str = ""
    memory: dict = field(default_factory=dict)  # What one law has found of the fit, for the next.

    def but(self, **changes):
        return replace(self, **changes)

    def with_options(self, **options):
        return self.but(options=self.options | options)

    def without(self, *names):
        return self.but(options={k: v for k, v in self.options.items() if k not in names})

    def with_default_errors(self):
        return self.but(cov_type=None, cov_kwds=None)

    def with_death_terms(self, terms):
        if "exog_death" in self.options:
            return self.with_options(exog_death=list(terms))
        return self.with_options(death_formula=f"~ {' + '.join(terms) or 1}")

    def with_cure_terms(self, terms):
        if "exog_cure" in self.options and terms:
            return self.with_options(exog_cure=list(terms))
        return self.without("exog_cure").with_options(cure_formula=f"~ {' + '.join(terms) or 1}")

    def without_cure(self):
        """The model of the uncured, which keeps the baseline that a cure has by default."""
        baseline = self.options.get("baseline", "weibull")
        return self.without("cure_formula", "exog_cure").with_options(baseline=baseline)

    def build(self):
        formula = f"{self.response} ~ {' + '.join(self.terms) or 1}"
        options = dict(self.options)
        if (
            "varying" in options and options["varying"] not in self.terms
        ):  # A law has dropped that term.
            options = self.without("varying", "periods").options
        for name, value in self.options.items():
            if isinstance(value, csreg.Validation) and self.events != [None]:
                options[name] = dict.fromkeys(self.events, value)
        for name in ("exog_death", "exog_cure"):
            if name in options:  # The array follows the rows, which a law may have changed.
                options[name] = self.data[options[name]]
        return getattr(csreg, self.model).from_formula(formula, self.data, **options)

    def fit(self):
        model = self.build()
        self.tally["fits"] += 1
        return model.fit(cov_type=self.cov_type, cov_kwds=self.cov_kwds)

    def column(self, option, default):
        """An option's value for each row, whether it is a number or names a column."""
        value = self.options.get(option, default)
        if isinstance(value, csreg.Validation):
            value = value.correct / value.total
        if isinstance(value, str):
            return self.data[value].to_numpy()
        return np.full(len(self.data), value)

    @property
    def events(self):
        """The values of `event=` in a prediction."""
        if self.model == "CurrentStatusFrailty":
            return ["d1", "d2"]
        return [None]

    @property
    def is_robust(self):
        has_clusters = "groups" in (self.cov_kwds or {})
        return "weights" in self.options or self.cov_type == "HC0" or has_clusters

    @property
    def has_death(self):
        return "died" in self.response or "died" in self.options

    @property
    def death_terms(self):
        if "death_formula" in self.options:
            return tuple(re.findall("[a-z]+", self.options["death_formula"]))
        dose = ("ppm",) if "dose" in self.options else ()
        return tuple(self.options.get("exog_death", self.terms + dose))

    @property
    def has_cure(self):
        return bool(cure_designs(self.options))

    @property
    def cure_terms(self):
        if "cure_formula" in self.options:
            return tuple(re.findall("[a-z]+", self.options["cure_formula"]))
        return tuple(self.options.get("exog_cure", ()))

    @property
    def has_frailty(self):
        return self.model.endswith("Frailty") and self.options.get("frailty", "default") is not None


def study_of(case):
    options = {option: VALUES[option][label] for option, label in case.labels.items()}
    cov_type, cov_kwds = options.pop("cov_type", (None, None))
    rng = np.random.default_rng(case.seed)
    columns = [name for name in RESPONSES[case.model] if name != options.get("died")]
    if case.is_cohort:
        columns = COHORT
    response = f"cbind({', '.join(columns)})"
    terms = ("x", "arm")
    if (
        case.model == "IllnessDeath"
        and case.labels.get("baseline") != "exponential"
        and case.weak != "empty"
    ):
        terms = ("x",)  # A term has three effects here, and the laws refit and profile each.
    data = _subjects(case.rows, rng)
    study = Study(case.model, data, response, terms, options, cov_type, cov_kwds, weak=case.weak)
    data = simulate(study, rng)
    if case.weak == "one_row":
        failed = np.isfinite(data["right"]) if "right" in data else data["d1"] > 0
        data.loc[(failed & (data["centre"] == "south")).idxmax(), "centre"] = "lone"
    return study.but(data=data)


def _subjects(n, rng):
    """Litters of three lie within farms, and farms within centres and regions."""
    litter = np.arange(n) // 3
    farm = litter // 2
    return pd.DataFrame(
        {
            "x": rng.standard_normal(n),
            "arm": rng.choice(["control", "treated"], n),
            "known": rng.normal(0, 0.3, n),
            "ppm": np.array([0.0, 10, 30, 100])[np.arange(n) % 4],
            "litter": litter,
            "farm": farm,
            "region": farm % 2,
            "centre": np.array(list(LAST_VISIT))[farm % 3],
            "copies": rng.choice([1, 1, 2, 3], n)[litter],
            "weight": rng.uniform(10, 40, n),
            "tested": rng.integers(1, 4, n),
            "sensitivity": rng.choice([0.85, 0.95], n),
            "specificity": rng.choice([0.92, 1.0], n),
        }
    )


def simulate(study, rng):
    """Add the responses. The laws do not need the fitted model to be the true one."""
    data = study.data.copy()
    n = len(data)
    risk = np.exp(0.6 * data["x"] + 0.5 * (data["arm"] == "treated") + study.column("offset", 0.0))
    if "dose" in study.options:
        risk = risk * (0.4 + data["ppm"] / 50)
    frailty = np.ones(n)
    if study.model.endswith("Frailty"):
        frailty = rng.gamma(2, 0.5, n)
    if "groups" in study.options:
        frailty = frailty[data["litter"]]
    if study.weak == "empty":
        risk = risk * np.where(data["arm"] == "control", 1e-12, 1.0)
    rate = 0.25 * risk.to_numpy() * frailty
    cured = np.zeros(n)
    if study.has_cure:
        # About a third are cured, and the others fail early enough for the curve to level off.
        cured = expit(-0.7 - 0.4 * data["x"].to_numpy())
        rate = rate if study.weak == "short" else 3 * rate

    # Times are rounded, so that some are tied.
    last = data["centre"].map(LAST_VISIT).to_numpy()
    time = rng.uniform(0.3, last).round(1)
    if study.weak == "terminal":
        time = np.full(n, LAST_VISIT["short"])
    if study.model == "IllnessDeath":
        return _as_recorded(study, _illness_and_death(study, data, rate, time, rng), rng)
    if study.has_death:
        death = 0.1 + rng.exponential(size=n) / (0.3 * frailty * np.exp(0.3 * data["x"]))
        data["died"] = 1 * (death < time)
        time = np.minimum(death, time).round(2).to_numpy()
    entry = np.zeros(n)
    if "entry" in study.options:
        entry = (time * rng.uniform(0, 0.6, n) * (rng.random(n) < 0.6)).round(2)
    data = data.assign(time=time, entry=entry)
    # The cured are a larger share of those who reach a late entry.
    cured = cured / (cured + (1 - cured) * np.exp(-rate * entry**1.2))

    # The cumulative hazard is rate * t^1.2, and everyone was free of the event at entry.
    if "left" in study.response:
        onset = (entry**1.2 + rng.exponential(size=n) / rate) ** (1 / 1.2)
        if study.has_cure:
            onset[rng.random(n) < cured] = np.inf
        data["left"], data["right"] = _intervals(onset, entry, time, rng)
        if study.model == "InstantaneousFailure":
            at_once = (rng.exponential(size=n) < 0.12 * risk) & np.isfinite(onset)
            data.loc[at_once, ["left", "right"]] = 0.0
    else:
        survival = cured + (1 - cured) * np.exp(-rate * (time**1.2 - entry**1.2))
        positive = study.column("sensitivity", 1.0) * (1 - survival)
        positive += (1 - study.column("specificity", 1.0)) * survival
        for event in ("d1", "d2"):
            data[event] = rng.binomial(study.column("trials", 1), positive)
    return _as_recorded(study, data, rng)


def _illness_and_death(study, data, rate, planned, rng):
    """Add both forms of the response, for an illness that doubles the hazard of death."""
    n = len(data)
    entry = np.zeros(n)
    if "entry" in study.options:
        entry = (planned * rng.uniform(0, 0.6, n) * (rng.random(n) < 0.6)).round(2)
    onset = (entry**1.2 + rng.exponential(size=n) / (1.5 * rate)) ** (1 / 1.2)
    death_rate = 0.12 * np.exp(0.3 * data["x"].to_numpy())
    other_death, illness_death = rng.exponential(size=(2, n)) / death_rate
    # As in a bioassay, death comes with age: each cause has the cumulative hazard death_rate * t².
    death = np.sqrt(np.minimum(entry**2 + other_death, onset**2 + illness_death))
    died = death < planned
    time = np.where(died, np.ceil(death * 100) / 100, planned)

    # A cohort examines two thirds of its dead. In the others a recent illness goes unseen.
    # Without any who are known to die healthy, that hazard is often estimated at 0.
    left, right = _intervals(onset, entry, time, rng)
    unseen = died & (right >= time) & (rng.random(n) < 1 / 3)
    left = np.where(unseen, np.minimum(left, ((entry + time) / 2).round(2)), np.minimum(left, time))
    right = np.where(unseen, np.inf, right)
    return data.assign(
        time=time, entry=entry, died=1 * died, d1=1 * (onset < time), left=left, right=right
    )


def _as_recorded(study, data, rng):
    """Blank or split the rows, where an option asks for that."""
    n = len(data)
    if "partial" in study.options:
        data["d2"] = data["d2"].mask(rng.random(n) < 0.15)
    if "missing" in study.options:
        data.loc[rng.choice(n, 6, replace=False), "x"] = np.nan
    if "subject" in study.options:
        data = _in_gaps(data)
    data.attrs["simulated"] = True
    return data


def _in_gaps(data):
    """Give every other subject one more visit, half way through its event-free time, if any."""
    data = data.assign(person=np.arange(len(data)))
    if "left" in data:
        free_until = data["left"]
    else:
        free_until = data["time"].where(data["d1"] == 0, data["entry"])
    visit = ((data["entry"] + free_until) / 2).round(2)
    split = (data["person"] % 2 == 0) & (data["entry"] < visit) & (visit < free_until)
    first = data.assign(time=visit)
    if "left" in data:
        first = first.assign(left=visit, right=np.inf)
    rest = data.assign(entry=visit.where(split, data["entry"]))
    return pd.concat([rest, first[split]], ignore_index=True)


def _intervals(onset, entry, time, rng):
    """Each subject has a visit at `time` and one half way there. Some onsets are seen exactly."""
    n = len(onset)
    visits = np.column_stack([entry, ((entry + time) / 2).round(2), time, np.full(n, np.inf)])
    before = (visits < onset[:, None]).sum(axis=1)
    left = visits[np.arange(n), before - 1]
    right = visits[np.arange(n), before]
    exact = np.isfinite(right) & (rng.random(n) < 0.15)
    seen = np.ceil(onset * 1000) / 1000
    return np.where(exact, seen, left), np.where(exact, seen, right)
