"""The laws, on seeded cases that cover every pair of options that a class accepts."""

import ast
import random
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import pytest

import csreg
from tests.laws.check import LAWS, NEAR_THE_MAXIMUM, check, names_an_option
from tests.laws.options import (
    APART,
    LARGE,
    OPTIONS,
    REQUIRED,
    VALUES,
    Case,
    conflict,
    covered_by,
    draw_labels,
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
CASES = [case for case in CASES if case not in LAST]
# One small sample of each class is enough to try those further starts.
CASES += [
    Case(model, {"baseline": "exponential", "r": "1", "entry": "column"}, 0)
    for model in ("CurrentStatus", "IntervalCensored")
]
CASES += LAST


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_laws_hold(case):
    """The laws of the limits are dear, so here they take one case in four."""
    outcome = check(case, NEAR_THE_MAXIMUM if CASES.index(case) % 4 else LAWS)
    assert not outcome.broken, outcome.report()
    # A case that is refused or does not converge would leave its pairs of options untested.
    assert not outcome.refusal, f"Add this to options.conflict: {outcome.refusal}"
    assert outcome.converged


WEAK = [
    "CurrentStatus,cure_formula=own,weak=short,1,180",
    "CurrentStatus,cure_formula=constant,weak=short,2,180",
    "IntervalCensored,cure_formula=constant,r=1,weak=short,3,180",
    "IllnessDeath,weak=terminal,2,180",
    "OddsRateFrailty,baseline=weibull,weak=terminal,1,180",
    "CurrentStatus,baseline=weibull,weak=empty,1,180",
    "IntervalCensored,cov_type=HC0,weak=empty,1,180",
    "CurrentStatusFrailty,baseline=weibull,weak=empty,1,180",
    "IllnessDeath,baseline=exponential,weak=empty,2,180",
    "IntervalCensored,strata=column,weak=one_row,1,180",
]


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
