"""A progress bar for long work, where someone is watching."""

from __future__ import annotations

import itertools
import multiprocessing
import sys
import threading
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sized
from contextlib import closing, contextmanager
from typing import TypeVar

from csreg._common import Array

Item = TypeVar("Item")

# Work that ends within this many seconds shows nothing.
DELAY = 1.0
# The outermost loop holds this, so that the loops inside it show no bars of their own.
_OUTERMOST = threading.Lock()


def _watched() -> bool:
    """Return whether output goes to a notebook or a terminal, where a progress bar is of use."""
    if multiprocessing.current_process().name != "MainProcess":
        return False  # A worker shares the terminal of the process that started it.
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


def progress(
    iterable: Iterable[Item], label: str, total: int | None = None, unit: str = "step"
) -> Generator[Item, None, None]:
    """Yield the items, and show a bar from the first one that is finished after `DELAY` seconds.

    The bar is erased when the loop ends or is left. `total` defaults to the length of `iterable`.
    If it has none, the items are only counted. A single item leaves the bar to the loops inside it.
    """
    if total is None and isinstance(iterable, Sized):
        total = len(iterable)
    shows_bar = total != 1 and _watched() and _OUTERMOST.acquire(blocking=False)
    started = time.monotonic()
    bar = None
    try:
        for done, item in enumerate(iterable, start=1):
            yield item
            if bar is not None:
                bar.update()
            elif shows_bar and done != total and time.monotonic() - started >= DELAY:
                from tqdm import tqdm  # Short work is spared the import.

                bar = tqdm(desc=label, total=total, initial=done, leave=False, unit=unit)
    finally:
        if shows_bar:
            _OUTERMOST.release()
        if bar is not None:
            bar.close()


@contextmanager
def counting_iterations(
    callback: Callable[[Array], None] | None = None,
) -> Iterator[Callable[[Array], None]]:
    """Yield a solver's callback that counts a long fit's iterations, and calls any `callback`."""
    with closing(progress(itertools.count(), "fit", unit="iteration")) as iterations:
        next(iterations)  # This starts the clock.

        def report(point: Array) -> None:
            """Count one iteration, and pass its point on."""
            next(iterations)
            if callback:
                callback(point)

        yield report
