"""Repeated fits on joblib, with a progress bar where someone is watching."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from csreg._progress import progress


def streams(seed: Any, count: int) -> list[np.random.SeedSequence]:
    """A random stream for each task, so that the result does not depend on the workers."""
    source = seed if isinstance(seed, np.random.RandomState) else np.random.default_rng(seed)
    return np.random.SeedSequence(list(source.bytes(16))).spawn(count)


def repeat(
    function: Callable[[Any], Any],
    tasks: Sequence[Any],
    n_jobs: int | None,
    label: str,
    unit: str = "fit",
) -> list[Any]:
    """Apply `function` to each task on joblib, with a progress bar, and return results in order."""
    # Imported here, since joblib sets environment variables when it is imported.
    from joblib import Parallel, delayed

    calls = (delayed(function)(task) for task in tasks)
    try:
        parallel = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:  # the backend, such as "multiprocessing", returns all results at once
        return list(Parallel(n_jobs=n_jobs)(calls))
    results = parallel(calls)
    try:
        return list(progress(results, label, len(tasks), unit))
    except KeyboardInterrupt as interrupt:
        results.throw(interrupt)  # This cancels the tasks. Closing would also warn of them.
        raise
