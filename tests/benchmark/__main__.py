"""Time whole fits beside a yardstick, and print the tables of docs/performance.md."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pandas as pd

from tests.benchmark.cases import CASES, YARDSTICK, measure, on_the_mice
from tests.markdown import table

SIZES = [200, 1000, 10_000, 100_000, 1_000_000]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    args = parser.parse_args()
    seconds, memory = {}, {}
    for n in args.sizes:
        for name, (_, _, most) in CASES.items():
            if n <= most and (args.only in name or name == YARDSTICK):
                # A process for each, so that none inherits another's caches or heap.
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    seconds[name, n], memory[name, n] = pool.submit(measure, name, n).result()

    def by_size(values):
        frame = pd.Series(values).unstack().reindex([name for name in CASES]).dropna(how="all")
        return frame.rename(columns="{:,}".format).rename_axis("fit").reset_index()

    print("Seconds\n", table(by_size(seconds), "{:.3g}"), sep="\n")
    print("\nPeak MB above the data\n", table(by_size(memory), "{:.0f}"), sep="\n")
    targets = [
        (name, f"{n:,}", ratio, target, "yes" if ratio <= target else "NO")
        for (name, n), value in seconds.items()
        if (target := CASES[name][1].get(n)) and (ratio := value / seconds[YARDSTICK, n])
    ]
    columns = ["fit", "rows", "yardsticks", "target", "met"]
    print("\nTargets\n", table(pd.DataFrame(targets, columns=columns), "{:.2f}"), sep="\n")

    jobs = pd.DataFrame(on_the_mice().items(), columns=["job", "seconds"])
    print("\nOn the mice\n", table(jobs, "{:.2g}"), sep="\n")


if __name__ == "__main__":
    main()
