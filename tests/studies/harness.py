"""Run the cells of a study in parallel, keep finished batches, and summarise them.

A study is a module with `CELLS` (dicts of settings) and a function `replicate(cell, rng)` that
yields a record for each `arm` and `parameter`. Batches are kept in .cache under a digest of the
code, so a run that is stopped resumes, and a change to the code starts afresh.
"""

import argparse
import hashlib
import importlib
import time
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import csreg

HERE = Path(__file__).resolve().parent
RESULTS = HERE.parents[1] / "docs" / "results"
BATCH = 50


def fit(model, formula, data, fit_kwds=None, **options):
    """The fit, or None if the model refuses the sample or does not converge."""
    try:
        res = model.from_formula(formula, data, **options).fit(**fit_kwds or {})
    except ValueError:
        return None
    return res if res.converged else None


def record(arm, parameter, truth, estimate=np.nan, se=np.nan, low=np.nan, high=np.nan):
    """One estimate. A fit that failed has none, and counts as an interval that missed."""
    return {
        "arm": arm,
        "parameter": parameter,
        "truth": truth,
        "failed": bool(np.isnan([estimate, low, high]).any()),
        "bias": estimate - truth,
        "mean_se": se,
        "coverage": float(low <= truth <= high),
    }


def estimates(arm, res, truths):
    """Records for some parameters: Wald intervals for effects, the profile for a variance."""
    for name, truth in truths.items():
        if res is None:
            yield record(arm, name, truth)
            continue
        method = "profile" if name == "frailty_var" else "wald"
        low, high = res.conf_int(cols=name, method=method).iloc[0]
        row = record(arm, name, truth, res.params[name], res.bse[name], low, high)
        if name == "frailty_var":
            at_zero = res.params[name] == 0
            row |= {"at_zero": float(at_zero), "mean_se": np.nan if at_zero else res.bse[name]}
        yield row


def _batch(replicate, cell, start, stop, file):
    # More samples add to a cell's draws, and never replace them.
    settings = {name: value for name, value in cell.items() if name != "samples"}
    rows, key = [], zlib.crc32(repr(settings).encode())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # failures are counted instead
        warnings.simplefilter("error", RuntimeWarning)
        for k in range(start, stop):
            rows += replicate(cell, np.random.default_rng([key, k]))
    pd.DataFrame(rows).to_pickle(file.with_suffix(".part"))
    file.with_suffix(".part").replace(file)


def summarise(records):
    """Each measure's mean with its Monte Carlo error, and the spread of the estimates."""
    row = {"truth": records["truth"].iloc[0]} if "truth" in records else {}
    row |= {"samples": len(records), "failed": int(records["failed"].sum())}
    for name in records.columns.drop(["arm", "parameter", "truth", "failed"], errors="ignore"):
        values = records[name].dropna().astype(float)
        if len(values) and name.startswith("median_"):
            row[name] = values.median()
        elif len(values) and name.startswith("largest_"):
            row[name] = values.max()
        elif len(values):
            row |= {name: values.mean(), f"{name}_mcse": values.sem()}
            if name == "bias":
                row |= {"sd": values.std(), "sd_mcse": _sd_error(values)}
    return row


def _sd_error(values):
    """The delta method on the squared deviations, which does not assume normality."""
    return ((values - values.mean()) ** 2).sem() / (2 * values.std()) if values.std() else 0.0


def run(name, samples=200, shown=None):
    """Run a study from the command line: all its cells, or those `shown` in the manual.

    A cell may have its own number of "samples".
    """
    study = importlib.import_module(f"tests.studies.{name}")  # by a name that workers can import
    cells, replicate = study.CELLS, study.replicate
    parser = argparse.ArgumentParser(description=study.__doc__)
    parser.add_argument("--samples", type=int, help="in each cell, in place of the default")
    parser.add_argument("--only", help="rerun the cells that match a query, such as 'n == 100'")
    parser.add_argument("--all", action="store_true", help="also the cells that are not shown")
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=RESULTS / f"simulated_{name}.csv")
    args, began = parser.parse_args(), time.perf_counter()
    sources = [*sorted(Path(csreg.__file__).parent.rglob("*.py")), Path(__file__)]
    sources.append(Path(study.__file__))
    code = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    cache = HERE / ".cache" / f"{name}-{code}"
    cache.mkdir(parents=True, exist_ok=True)

    every = cells
    if query := args.only or (not args.all and shown):
        cells = [every[j] for j in pd.DataFrame(every).query(query).index]
    batches = []
    for cell in cells:
        count = args.samples or cell.get("samples", samples)
        spans = [(start, min(start + BATCH, count)) for start in range(0, count, BATCH)]
        batches.append(
            [(cell, a, b, cache / f"{every.index(cell)}-{a}-{b}.pickle") for a, b in spans]
        )
    waiting = [batch for own in batches for batch in own if not batch[-1].exists()]
    Parallel(n_jobs=args.jobs, verbose=1)(delayed(_batch)(replicate, *batch) for batch in waiting)

    rows = []
    for cell, own in zip(cells, batches):
        records = pd.concat([pd.read_pickle(batch[-1]) for batch in own])
        for (arm, parameter), part in records.groupby(["arm", "parameter"], sort=False):
            rows.append({**cell, "arm": arm, "parameter": parameter, **summarise(part)})
    table = pd.DataFrame(rows)
    if args.only:
        before = pd.read_csv(args.out)
        table = pd.concat([before[~before.eval(args.only)], table], ignore_index=True)
    # In the order of the cells, and without the rows of any that are gone.
    settings = pd.DataFrame(every).drop(columns="samples", errors="ignore")
    table = settings.merge(table)
    table.to_csv(args.out, index=False, float_format="%.4g")
    print(f"{args.out.name}: {len(table)} rows after {(time.perf_counter() - began) / 60:.1f} min")
