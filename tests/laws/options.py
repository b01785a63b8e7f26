"""The options of each class, as the manual's table has them, and combinations of their values."""

import random
import re
from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from pathlib import Path

import numpy as np

import csreg

MANUAL = Path(__file__).parents[2] / "docs" / "choosing.md"
REPLICATES = {"nrep": 12, "seed": 1}

# For each option, the values other than its default, by label. Most texts name a simulated column.
VALUES = {
    "baseline": {
        "spline": csreg.ISpline(2, [1.5], bounds=(0, 4)),
        "weibull": "weibull",
        "gompertz": "gompertz",
        "exponential": "exponential",
        "quadratic": "quadratic",
        "log": "log",
        "step": "step",
        "basis": csreg.Basis([np.positive, np.sqrt]),
        **{law: law for law in ("lognormal", "loglogistic", "gamma", "gengamma")},
    },
    "freq_weights": {"column": "copies"},
    "missing": {"drop": "drop"},
    "weights": {"column": "weight"},
    "offset": {"column": "known"},
    "smoothing": {"none": None, "fixed": 0.5, "cv": "cv", "auto": "auto", "guarded": "guarded"},
    "smoothing_grid": {"short": [0.01, 0.1, 1.0]},
    "r": {"1": 1.0, "0.5": 0.5},
    "link": {"probit": "probit"},
    "strata": {"column": "centre"},
    "cure_formula": {"constant": "~ 1", "own": "~ x"},
    "exog_cure": {"columns": ["known"]},
    "entry": {"column": "entry"},
    "subject": {"column": "person"},
    "trials": {"column": "tested"},
    "sensitivity": {"number": 0.9, "column": "sensitivity", "validated": csreg.Validation(90, 100)},
    "specificity": {
        "number": 0.95,
        "column": "specificity",
        "validated": csreg.Validation(190, 200),
    },
    "frailty": {"none": None, "uniform": "uniform", "lognormal": "lognormal"},
    "groups": {"column": "litter"},
    "died": {"column": "died"},
    "death_formula": {"own": "~ x + known", "empty": "~ 1"},
    "exog_death": {"columns": ["x", "known"]},
    "effects": {"separate": "separate"},
    "partial": {"true": True},
    "time_scale": {"number": 4.0},
    "dose": {"column": "ppm"},
    "stages": {"1": 1, "3": 3},
    "varying": {"arm": "arm"},
    "periods": {"2": 2, "cuts": [1.0, 2.0]},
    # These are arguments of `fit`. A replicate of whole centres usually lacks a stratum.
    "cov_type": {
        "nonrobust": ("nonrobust", None),
        "opg": ("opg", None),
        "profile": ("profile", None),
        "HC0": ("HC0", None),
        "cluster": ("cluster", {"groups": "farm"}),
        "design": ("cluster", {"groups": "farm", "strata": "region"}),
        "bootstrap": ("bootstrap", REPLICATES),
        "bootstrap_design": ("bootstrap", REPLICATES | {"groups": "farm", "strata": "region"}),
        "bootstrap_centres": ("bootstrap", REPLICATES | {"groups": "centre"}),
    },
}
# An imperfect test has a dozen more starts in a small sample, which makes each fit there slow.
SMALL, LARGE = 180, 540
REQUIRED = {"groups"}
NOT_WITH_A_DOSE = {
    "r",
    "link",
    "strata",
    "entry",
    "subject",
    "cure_formula",
    "exog_cure",
    "weights",
    "sensitivity",
    "specificity",
    "smoothing_grid",
}
NOT_WITH_PERIODS = {
    "r",
    "link",
    "cure_formula",
    "exog_cure",
    "dose",
    "stages",
    "sensitivity",
    "specificity",
}
# These options rule out many others, so their cases are drawn on their own.
APART = {"dose": NOT_WITH_A_DOSE | {"varying", "periods"}, "varying": NOT_WITH_PERIODS}
# So are those of these values, which are paired with every option as if each were one itself.
VALUES_APART = {
    "baseline": ["lognormal", "loglogistic", "gamma", "gengamma"],
    "sensitivity": ["validated"],
    "specificity": ["validated"],
}
ONE_EVENT = ("CurrentStatus", "IntervalCensored")
LAW_MODELS = {
    "lognormal": (*ONE_EVENT, "IntervalCensoredFrailty"),
    "loglogistic": (*ONE_EVENT, "IntervalCensoredFrailty", "InstantaneousFailure"),
    "gamma": ONE_EVENT,
    "gengamma": ONE_EVENT,
}
NOT_WITH_A_LAW = {"r", "link", "dose", "varying"}


def _read_table():
    text = MANUAL.read_text(encoding="utf-8")
    classes = dict(re.findall(r"\| \*\*(\w+)\*\* `(\w+)`", text))
    lines = re.search(r"\| option \|.*\n(\|.*\n)+", text)[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    table = {}
    for column in range(2, len(header)):
        marked = " ".join(row[0] for row in rows if row[column])
        table[classes[header[column]]] = [*re.findall(r"`(\w+)`", marked), "cov_type"]
    return table


OPTIONS = _read_table()


@dataclass(frozen=True)
class Case:
    """A class, the label of each option that is set, and the seed and size of the data.

    `weak` names a design that says little: a "short" follow-up beside a cure, a "terminal"
    sacrifice alone, an "empty" group, or a stratum of "one_row".
    """

    model: str
    labels: dict[str, str]
    seed: int
    rows: int = SMALL
    weak: str = ""

    def __str__(self):
        settings = [f"{option}={label}" for option, label in self.labels.items()]
        settings += [f"weak={self.weak}"] if self.weak else []
        return ",".join([self.model, *settings, str(self.seed), str(self.rows)])

    @property
    def is_cohort(self):
        """`IllnessDeath` takes a status or the visits of a cohort. An odd seed gives the visits."""
        return self.model == "IllnessDeath" and self.seed % 2 == 1

    @classmethod
    def parse(cls, text):
        model, *settings, seed, rows = text.split(",")
        labels = dict(setting.split("=") for setting in settings)
        weak = labels.pop("weak", "")
        return cls(model, labels, int(seed), int(rows), weak)


def is_imperfect(labels):
    return "sensitivity" in labels or "specificity" in labels


def cure_designs(labels):
    return {"cure_formula", "exog_cure"} & set(labels)


def baseline_of(labels):
    """The baseline's label, or else that of the default, which a cure or a dose changes."""
    return labels.get(
        "baseline", "weibull" if cure_designs(labels) or "dose" in labels else "spline"
    )


def is_smoothed(model, labels):
    if "smoothing" in labels:
        return labels["smoothing"] != "none"
    return model == "CurrentStatusFrailty" and not {"weights", "dose"} & set(labels)


def is_penalised(model, labels):
    return is_smoothed(model, labels) and baseline_of(labels) == "spline"


def is_idle(model, labels):
    """A penalty that is to be chosen is accepted beside any baseline, but acts only on a spline."""
    asked = labels.get("smoothing", "none") != "none" or "smoothing_grid" in labels
    return asked and not is_penalised(model, labels)


def conflict(model, labels):
    """Whether the manual says that the class refuses this combination.

    The draws avoid these, since a refusal tests no law. A test checks that each is refused.
    """
    baseline = baseline_of(labels)
    smoothing = labels.get("smoothing", "none")
    additive = model == "AdditiveHazardsFrailty"
    step = baseline == "step"
    death_designs = {"death_formula", "exog_death"} & set(labels)
    cross_validated = is_smoothed(model, labels) and smoothing not in ("fixed", "auto")
    return any(
        [
            len({"weights", "freq_weights", "trials"} & set(labels)) > 1,
            "link" in labels and "r" in labels,
            model not in LAW_MODELS.get(baseline, [model]),
            baseline in LAW_MODELS and NOT_WITH_A_LAW & set(labels),
            baseline in ("gamma", "gengamma") and "strata" in labels,
            baseline == "gengamma" and cure_designs(labels),
            "subject" in labels and ("entry" not in labels or "trials" in labels),
            smoothing == "fixed" and baseline != "spline",
            step and smoothing != "none",
            model == "OddsRateFrailty" and smoothing in ("cv", "guarded"),
            "smoothing_grid" in labels and not cross_validated,
            "weights" in labels and smoothing in ("cv", "guarded"),
            "weights" in labels and labels.get("cov_type") in ("nonrobust", "opg", "profile"),
            step and model not in ("CurrentStatus", "IntervalCensored"),
            step and is_imperfect(labels),
            step and "entry" in labels and ("r" in labels or "link" in labels),
            additive and baseline in ("weibull", "gompertz", "log"),
            not additive and labels.get("frailty") == "uniform",
            additive and labels.get("frailty") == "lognormal",
            len(cure_designs(labels)) > 1,
            cure_designs(labels) and baseline in ("spline", "step", "gompertz"),
            len(death_designs) > 1,
            "periods" in labels and "varying" not in labels,
            "varying" in labels and (NOT_WITH_PERIODS & set(labels) or step),
            "stages" in labels and "dose" not in labels,
            "dose" in labels and (NOT_WITH_A_DOSE & set(labels) or step or smoothing != "none"),
            model == "CurrentStatusFrailty" and death_designs and "died" not in labels,
        ]
    )


def draw_labels(model, rng, apart=None):
    """Any combination of the class's options, and with any option or (option, label) `apart`."""
    share = rng.uniform(0.2, 0.9)
    labels = {apart: next(iter(VALUES[apart]))} if apart in APART else {}
    left_out = APART.get(apart, {*APART, "stages", "periods"})
    for option in (option for option in OPTIONS[model] if option not in left_out):
        if option in VALUES and (option in REQUIRED or rng.random() < share):
            usual = [own for own in VALUES[option] if own not in VALUES_APART.get(option, ())]
            labels[option] = rng.choice(usual)
    if isinstance(apart, tuple):
        labels[apart[0]] = apart[1]
    return {option: labels[option] for option in OPTIONS[model] if option in labels}


def drawn_apart(model):
    """The options, and the pairs of an option and a label, that this class has apart."""
    values = [(option, label) for option, labels in VALUES_APART.items() for label in labels]
    return [option for option in APART if option in OPTIONS[model]] + [
        (option, label)
        for option, label in values
        if option in OPTIONS[model] and not conflict(model, {option: label})
    ]


def draw(model, rng, apart=None):
    """A case whose options do not conflict. One imperfect test in four has a small sample."""
    while True:
        labels = draw_labels(model, rng, apart)
        if not conflict(model, labels) and not is_idle(model, labels):
            case = Case(model, labels, rng.randrange(10**6))
            if is_imperfect(labels) and case.seed % 4:
                return replace(case, rows=LARGE)
            return case


def weakened(case, rng):
    """The case on one of the weak designs that its options allow."""
    designs = ["empty"]
    if cure_designs(case.labels):
        designs += ["short"] * 3
    if case.model in ("IllnessDeath", "OddsRateFrailty") or "died" in case.labels:
        designs += ["terminal"] * 2
    if "strata" in case.labels:
        designs.append("one_row")
    return replace(case, weak=rng.choice(designs))


def covered_by(case):
    """The pairs of options, and the single values, that a case puts to the test.

    Sampling weights and penalties exempt a fit from some laws, so a pair counts a second time
    without them. A frailty model's pairs count only with its frailty. Whether a replicate lacks
    a stratum depends on the value of `cov_type`.
    """
    pairs = list(combinations(case.labels, 2))
    if case.labels.get("frailty") == "none":
        pairs = [pair for pair in pairs if "frailty" in pair]
    covered = {("pair", *pair) for pair in pairs}
    covered |= {("value", *setting) for setting in case.labels.items()}
    for option, labels in VALUES_APART.items():
        if (label := case.labels.get(option)) in labels:
            covered |= {("beside", option, label, other) for other in case.labels}
    if "weights" not in case.labels and not is_penalised(case.model, case.labels):
        covered |= {("pair in a true likelihood", *pair) for pair in pairs}
    if "strata" in case.labels and case.labels.get("cov_type") == "bootstrap_centres":
        covered.add(("a replicate lacks a stratum",))
    if case.model == "IllnessDeath":
        covered.add(("response", case.is_cohort, "entry" in case.labels))
    return covered


def is_slow(case):
    """A replicate of an illness-death fit with Weibull shapes can take many seconds.

    The seeded cover bootstraps the other baselines, and leaves these cases to the longer run.
    """
    weibull = case.labels.get("baseline", "weibull") == "weibull"
    bootstrap = case.labels.get("cov_type", "").startswith("bootstrap")
    return case.model == "IllnessDeath" and weibull and bootstrap


def _greedy_cover(candidates, covered):
    """Take the case that covers most of what is left, until nothing is."""
    covers = [covered_by(case) for case in candidates]
    left = set().union(*covers) - covered
    chosen = []
    while left:
        best = int(np.argmax([len(cover & left) for cover in covers]))
        chosen.append(candidates[best])
        left -= covers[best]
    return chosen


@cache
def pairwise_cover(model):
    """Some of many draws, which between them cover all that the draws do."""
    rng = random.Random(model)
    candidates = [draw(model, rng) for _ in range(600)]
    candidates = [case for case in candidates if not is_slow(case)]
    chosen = _greedy_cover(candidates, set())
    for option in drawn_apart(model):
        own = [draw(model, rng, option) for _ in range(100)]
        covered = set().union(*map(covered_by, chosen))
        chosen += _greedy_cover(own, covered)

    # One small sample with an imperfect test and no penalty is enough to try the further starts.
    chosen = [replace(case, rows=LARGE) if is_imperfect(case.labels) else case for case in chosen]
    if "sensitivity" in OPTIONS[model]:
        chosen.append(Case(model, {"baseline": "exponential", "sensitivity": "number"}, 0))
    return chosen


# These options mean nothing without another.
NEEDS = {
    "subject": {"entry": "column"},
    "stages": {"dose": "column"},
    "periods": {"varying": "arm"},
    "smoothing_grid": {"smoothing": "cv"},
}


def one_for_each_option():
    """Each class with its defaults, and each option or value apart in the first class for it."""
    settings = [{option: list(labels)[-1]} for option, labels in VALUES.items()]
    settings += [{option: label} for option, labels in VALUES_APART.items() for label in labels]
    settings += [{"cov_type": "design"}]
    plain = {model: dict.fromkeys(REQUIRED & set(OPTIONS[model]), "column") for model in OPTIONS}
    cases = [Case(model, labels, 0) for model, labels in plain.items()]
    for labels in settings:
        labels = NEEDS.get(*labels, {}) | labels
        takers = [model for model in OPTIONS if set(labels) <= set(OPTIONS[model])]
        model = next(model for model in takers if not conflict(model, labels))
        rows = LARGE if is_imperfect(labels) else SMALL
        cases.append(Case(model, plain[model] | labels, 0, rows))
    return list({str(case): case for case in cases}.values())
