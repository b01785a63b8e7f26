"""The paths by which earlier pickles name classes that now live elsewhere."""

import importlib
import sys

_MOVED = {
    "csreg.results.bands": "csreg.results.prediction.bands",
    "csreg.results.intervals": "csreg.results.intervals_and_tests.ratios",
    "csreg.results.tables": "csreg.results.reports.tables",
    "csreg.results.wald": "csreg.results.intervals_and_tests.wald",
}


def register() -> None:
    for old, new in _MOVED.items():
        sys.modules[old] = importlib.import_module(new)
