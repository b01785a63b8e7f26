import os
import sys
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

from tests.designs import DESIGNS

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for pytest's workers, which fill the cores
settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=6,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        for marker in item.iter_markers("full_in"):
            if any(words in item.callspec.id for words in marker.args):
                item.add_marker("full")


@pytest.fixture(params=DESIGNS.values(), ids=list(DESIGNS))
def design(request):
    return request.param


@cache
def _example(name):
    data = DESIGNS[name].draw(300, 3)
    return data, DESIGNS[name].fit(data)


@pytest.fixture
def data(design):
    """Simulated rows for the design, which a test may change."""
    return _example(design.model.__name__)[0].copy()


@pytest.fixture
def res(design):
    """The fit to `data`, which is shared between tests."""
    return _example(design.model.__name__)[1]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
