"""The paths by which earlier pickles name classes that now live elsewhere."""

import importlib
import sys

_MOVED = {
    "csreg.inference.empirical": "csreg.nonparametric.turnbull_limits",
    "csreg.models.turnbull": "csreg.nonparametric.turnbull",
    "csreg.results.intervals_and_tests.ratios": (
        "csreg.results.intervals_and_tests.likelihood_ratio_tests"
    ),
    "csreg.results.nonparametric": "csreg.nonparametric",
    "csreg.results.nonparametric.curves": "csreg.nonparametric.turnbull_results",
    "csreg.results.nonparametric.groups": "csreg.nonparametric.group_test_result",
    "csreg.results.prediction.bands": "csreg.results.prediction.prediction_results",
    "csreg.results.selection": "csreg.selection.baseline_search",
    "csreg.results.bands": "csreg.results.prediction.prediction_results",
    "csreg.results.intervals": "csreg.results.intervals_and_tests.likelihood_ratio_tests",
    "csreg.results.tables": "csreg.results.reports.tables",
    "csreg.results.wald": "csreg.results.intervals_and_tests.wald",
}


def register() -> None:
    """Make the old names of moved modules importable, so that old pickles still load."""
    for old, new in _MOVED.items():
        sys.modules[old] = importlib.import_module(new)
