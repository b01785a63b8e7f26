"""Check the laws on random combinations of options, fitted to simulated data."""

import argparse
import random
import sys
from collections import Counter

from joblib import Parallel, delayed

from tests.laws.check import LAWS, check
from tests.laws.options import OPTIONS, Case, draw, drawn_apart, weakened


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.laws", description=__doc__)
    parser.add_argument("--cases", type=int, default=700, help="how many cases to draw")
    parser.add_argument("--weak", type=int, default=100, help="how many more on weak designs")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--classes", nargs="+", choices=list(OPTIONS), default=list(OPTIONS))
    parser.add_argument("--laws", nargs="+", default=[""], help="words from the laws' names")
    parser.add_argument("--jobs", type=int, default=1, help="how many processes to use")
    parser.add_argument("--case", nargs="+", type=Case.parse, help="rerun these, as printed")
    asked = parser.parse_args()

    rng = random.Random(asked.seed)
    classes = asked.classes
    models = [classes[k % len(classes)] for k in range(asked.cases + asked.weak)]
    cases = [draw(own, rng, rng.choice([*drawn_apart(own), *[None] * 8])) for own in models]
    cases[asked.cases :] = [weakened(case, rng) for case in cases[asked.cases :]]
    cases = asked.case or cases
    laws = [law for law in LAWS if any(word in law.__name__ for word in asked.laws)]
    if not laws:
        parser.error(f"No law has {asked.laws} in its name.")
    tasks = (delayed(check)(case, laws) for case in cases)
    total = Counter()
    for outcome in Parallel(asked.jobs, return_as="generator")(tasks):
        total.update(outcome.tally)
        total["cases"] += 1
        if outcome.refusal:
            total[f"refused: {outcome.refusal}"] += 1
        if outcome.broken:
            total["cases that broke a law"] += 1
            print(outcome.report(), end="\n\n", flush=True)
        if total["cases"] % 20 == 0:
            print(f"{total['cases']} cases, {total['fits']} fits so far", flush=True)
    for name, count in sorted(total.items()):
        print(f"{count:6} {name}")
    return int(total["cases that broke a law"] > 0)


if __name__ == "__main__":
    sys.exit(main())
