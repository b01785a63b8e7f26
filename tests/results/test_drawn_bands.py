"""A drawn band has the limits of `get_prediction`, at a small cost. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

from csreg.solvers.problem import Problem
from tests.benchmark import analyses
from tests.designs import DESIGNS
from tests.studies.drawn_bands import drawn_bands, largest_gap

ROW = pd.DataFrame({"x2": [1]})


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "name, n, seed",
    [
        *((name, 80, 5) for name in DESIGNS),
        ("InstantaneousFailure", 200, 1),  # A coefficient meets its bound between two times.
        # In these the limit has several local extremes, of which now one leads and now another.
        ("IntervalCensored", 60, 16),
        ("OddsRateFrailty", 60, 14),
        ("OddsRateFrailty", 200, 3),
    ],
)
@pytest.mark.full_in("Additive", "IllnessDeath", "Frailty")
def test_a_drawn_limit_is_within_half_a_point_of_the_exact_one(name, n, seed):
    design = DESIGNS[name]
    res = design.build(design.draw(n, seed), "x2").fit()
    event = {"event": "d1"} if "d1" in design.response else {}
    (band,) = drawn_bands(res, ROW, **event)
    assert largest_gap(res, ROW, band, stride=8, **event) < 0.005


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{"smoothing": "auto"}, {"weights": "w"}])
def test_so_it_is_for_a_smooth_hazard_and_for_scaled_limits(options):
    design = DESIGNS["CurrentStatus"]
    data = design.draw(400, 5).assign(w=lambda frame: np.exp(frame["x1"] / 2))
    res = design.build(data, "x2", **options).fit()
    assert largest_gap(res, ROW, drawn_bands(res, ROW)[0], stride=8) < 0.005


@pytest.mark.filterwarnings("ignore:The group")
@pytest.mark.full
def test_bands_beside_an_empty_cell_are_exact_and_cheap(monkeypatch):
    res = analyses.four_tumours(np.random.default_rng(3))().fit()
    calls, evaluate = [], Problem.evaluate
    monkeypatch.setattr(Problem, "evaluate", lambda *own: calls.append(1) or evaluate(*own))
    drawn = drawn_bands(res, event="kidney")
    assert len(calls) < 330
    for band, dose in zip(drawn[::3], [0, 75]):
        assert largest_gap(res, {"dose": [dose]}, band, stride=8, event="kidney") < 0.005
