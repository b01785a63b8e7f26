"""The laws, on seeded cases that cover every pair of options that a class accepts."""

import ast
import random
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import pytest

import csreg
from tests.laws.check import CHEAP, LAWS, NEAR_THE_MAXIMUM, check, names_an_option
from tests.laws.options import (
    APART,
    LARGE,
    OPTIONS,
    REQUIRED,
    VALUES,
    VALUES_APART,
    Case,
    conflict,
    covered_by,
    cure_designs,
    draw_labels,
    is_imperfect,
    one_for_each_option,
    pairwise_cover,
)
from tests.laws.study import RESPONSES, study_of


def sized(case):
    """Late entry with r > 0 has a dozen more starts in a small sample, so a large one is faster."""
    if "entry" in case.labels and "r" in case.labels:
        return replace(case, rows=LARGE)
    return case


CASES = [sized(case) for model in OPTIONS for case in pairwise_cover(model)]
LAST = [case for option in APART for case in CASES if option in case.labels]
LAST += [
    case
    for case in CASES
    if any(case.labels.get(option) in labels for option, labels in VALUES_APART.items())
]
CASES = [case for case in CASES if case not in LAST]
# One small sample of each class is enough to try those further starts.
CASES += [
    Case(model, {"baseline": "exponential", "r": "1", "entry": "column"}, 0)
    for model in ("CurrentStatus", "IntervalCensored")
]
CASES += LAST


def assert_laws_hold(case, laws):
    outcome = check(case, laws)
    assert not outcome.broken, outcome.report()
    # A case that is refused or does not converge would leave its options untested.
    assert not outcome.refusal, f"Add this to options.conflict: {outcome.refusal}"
    assert outcome.converged


@pytest.mark.full
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_laws_hold(case):
    """The laws of the limits are dear, so here they take one case in four."""
    assert_laws_hold(case, NEAR_THE_MAXIMUM if CASES.index(case) % 4 else LAWS)


def is_quick(case):
    """A bootstrap repeats each fit. A frailty, an onset, a cure or a fallible test adds starts."""
    if case.model == "IllnessDeath" or "Frailty" in case.model:
        return False
    is_drawn = case.labels.get("cov_type", "").startswith("bootstrap")
    return not (is_drawn or cure_designs(case.labels) or is_imperfect(case.labels))


@pytest.mark.parametrize("case", list(filter(is_quick, CASES)), ids=str)
def test_the_cheap_laws_hold_for_pairs_of_options(case):
    assert_laws_hold(case, CHEAP)


@pytest.mark.full_in("gengamma")
@pytest.mark.parametrize("case", one_for_each_option(), ids=str)
def test_all_the_laws_hold_for_each_class_and_option(case):
    assert_laws_hold(case, LAWS)


WEAK = [
    "CurrentStatus,cure_formula=own,weak=short,1,180",
    "CurrentStatus,cure_formula=constant,weak=short,2,180",
    "IntervalCensored,cure_formula=constant,r=1,weak=short,3,180",
    "IllnessDeath,weak=terminal,2,180",
    "OddsRateFrailty,baseline=weibull,weak=terminal,1,180",
    "CurrentStatus,baseline=weibull,weak=empty,1,180",
    "IntervalCensored,cov_type=HC0,weak=empty,1,180",
    "IntervalCensored,baseline=lognormal,weak=empty,1,180",
    "CurrentStatusFrailty,baseline=weibull,weak=empty,1,180",
    "IllnessDeath,baseline=exponential,weak=empty,2,180",
    "IntervalCensored,strata=column,weak=one_row,1,180",
]


@pytest.mark.full_in("cure_formula", "IllnessDeath", "Frailty")
@pytest.mark.parametrize("case", WEAK)
def test_the_laws_hold_on_weak_designs(case):
    outcome = check(Case.parse(case))
    assert not outcome.broken and not outcome.refusal, outcome.report()
    assert outcome.tally["a_limit_is_its_own: held"]


# Each of these loops uses up something finite.
WHILE_LOOPS = {
    "frame and ": "the call stack",
    "high - low > 1": "a range of whole numbers",
    "isinstance(table, ": "a syntax tree",
    "k": "the bits of a number",
    "waiting": "the rows that are still usable",
    "(own.outcome, name, level) in rows": "the rows of a table",
    "(target < self.floor).any()": "the free parameters",
    "reach[first] < 1 and": "the constraints",
}


def test_every_call_ends():
    """Any other loop must be a `for`, with a bound on its turns."""
    files = Path(csreg.__file__).parent.rglob("*.py")
    nodes = (node for file in files for node in ast.walk(ast.parse(file.read_text("utf-8"))))
    conditions = [ast.unparse(node.test) for node in nodes if isinstance(node, ast.While)]
    assert [text for text in conditions if not text.startswith(tuple(WHILE_LOOPS))] == []


@pytest.mark.parametrize("model", OPTIONS)
def test_every_class_and_option_of_the_manual_is_drawn(model):
    assert model in RESPONSES, f"Add {model} to study.RESPONSES."
    forgotten = [option for option in OPTIONS[model] if not VALUES.get(option)]
    assert not forgotten, f"Add values of {forgotten} to options.VALUES."


def assert_refused_by_name(case):
    with pytest.raises(ValueError) as refusal:
        study_of(case).fit()
    assert names_an_option(str(refusal.value), case), f"{case}: {refusal.value}"


@pytest.mark.parametrize("model", OPTIONS)
def test_every_pair_of_options_is_covered_or_refused(model):
    covered = set().union(*map(covered_by, pairwise_cover(model)))
    for first, second in combinations(OPTIONS[model], 2):
        if ("pair", first, second) not in covered:
            for labels in product(VALUES[first], VALUES[second]):
                required = {name: "column" for name in OPTIONS[model] if name in REQUIRED}
                case = Case(model, required | dict(zip((first, second), labels)), 0)
                assert_refused_by_name(case)


@pytest.mark.parametrize("model", OPTIONS)
def test_what_the_draws_avoid_is_refused_by_name(model):
    rng = random.Random(0)
    for _ in range(40):
        labels = draw_labels(model, rng)
        if conflict(model, labels):
            assert_refused_by_name(Case(model, labels, 0))


@pytest.mark.parametrize("model, law", list(product(OPTIONS, VALUES_APART["baseline"])))
def test_a_law_refuses_by_name_what_it_does_not_go_with(model, law):
    required = {name: "column" for name in OPTIONS[model] if name in REQUIRED} | {"baseline": law}
    others = [option for option in OPTIONS[model] if option != "baseline"]
    for labels in [required, *(required | {own: next(iter(VALUES[own]))} for own in others)]:
        if conflict(model, labels):
            assert_refused_by_name(Case(model, labels, 0))
