"""Time whole analyses and fits beside a yardstick, and say which meet their targets."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from tests.benchmark.analyses import analyses
from tests.benchmark.cases import CASES, YARDSTICK, measure, on_the_mice
from tests.benchmark.growth import growth
from tests.benchmark.waits import waits
from tests.markdown import table

SIZES = [1000, 10_000, 100_000, 1_000_000]


def apart(name, n, seeds, traced):
    """In a process of its own, so that no case inherits another's caches or heap."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        runs = [pool.submit(measure, name, n, seed, traced and seed == 1) for seed in seeds]
        return np.array([run.result() for run in runs])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    parser.add_argument("--only", default="", help="the cases whose names hold this text")
    args = parser.parse_args()
    if not args.only:
        print("Whole analyses\n", table(analyses()), sep="\n", flush=True)
        print("\nWaits\n", table(waits()), sep="\n", flush=True)
    seconds, memory, targets = {}, {}, []
    for n in args.sizes:
        for name, (_, wanted, most) in CASES.items():
            if n <= most and (args.only in name or name == YARDSTICK):
                scales = n >= 100_000 and most == np.inf and name != YARDSTICK
                runs = apart(name, n, (1, 2) if scales else (1,), n == max(args.sizes))
                seconds[name, n], memory[name] = runs[:, 0], runs[0, 1]
                if n in wanted:
                    ratio = runs[0, 0] / (runs[0, 2] if n < 1_000_000 else seconds[YARDSTICK, n][0])
                    targets.append(
                        (name, f"{n:,}", ratio, wanted[n], "yes" if ratio <= wanted[n] else "NO")
                    )

    frame = pd.Series({key: runs[0] for key, runs in seconds.items()}).unstack()
    frame = frame.reindex(list(CASES)).dropna(how="all").rename(columns="{:,}".format)
    frame["growth"] = pd.Series(
        {
            name: np.mean(runs / seconds[name, 100_000])
            for (name, n), runs in seconds.items()
            if n == 1_000_000 and (name, 100_000) in seconds
        },
        dtype=float,
    )
    frame["peak MB"] = pd.Series(memory).map("{:.0f}".format).replace("nan", "")
    print("\nSeconds\n", table(frame.rename_axis("fit").reset_index(), "{:.3g}"), sep="\n")
    columns = ["fit", "rows", "yardsticks", "target", "met"]
    print("\nTargets\n", table(pd.DataFrame(targets, columns=columns), "{:.2f}"), sep="\n")
    if args.only:
        return
    print("\nGrowth\n", table(growth(), "{:.2g}"), sep="\n")
    jobs = pd.DataFrame(on_the_mice().items(), columns=["job", "seconds"])
    print("\nOn the mice\n", table(jobs, "{:.2g}"), sep="\n")


if __name__ == "__main__":
    main()
