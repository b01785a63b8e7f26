"""The laws, on seeded cases that cover every pair of options that a class accepts."""

import random
from dataclasses import replace
from itertools import combinations, product

import pytest

from tests.laws.check import check, names_an_option
from tests.laws.options import (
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
# One small sample of each class is enough to try those further starts.
CASES += [
    Case(model, {"baseline": "exponential", "r": "1", "entry": "column"}, 0)
    for model in ("CurrentStatus", "IntervalCensored")
]


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_laws_hold(case):
    outcome = check(case)
    assert not outcome.broken, outcome.report()
    # A case that is refused or does not converge would leave its pairs of options untested.
    assert not outcome.refusal, f"Add this to options.conflict: {outcome.refusal}"
    assert outcome.converged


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
