"""A drawn band has the limits of `get_prediction`, at a small cost. The data are simulated."""

import numpy as np
import pandas as pd
import pytest

from csreg.results.plots import curves
from csreg.solvers.problem import Problem
from tests.benchmark import analyses
from tests.designs import DESIGNS


@pytest.fixture
def drawn(monkeypatch):
    """The times and the two rows of limits of each band that is shaded."""
    bands, shade = [], curves.shade

    def recording(ax, k, count, times, limits, **style):
        bands.append((times, limits))
        return shade(ax, k, count, times, limits, **style)

    monkeypatch.setattr(curves, "shade", recording)
    return bands


def largest_error(res, row, band, **event):
    times, limits = band[0][3::11], band[1][:, 3::11]
    exact = res.get_prediction(row, times, "cdf", **event).conf_int()
    return np.abs(limits.T - exact).max()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_a_drawn_limit_is_within_half_a_point_of_the_exact_one(name, drawn):
    design = DESIGNS[name]
    res = design.build(design.draw(80, 5), "x2").fit()
    row = pd.DataFrame({"x2": [1]})
    event = {"event": "d1"} if "d1" in design.response else {}
    res.plot_survival(row, which="cdf", **event)
    assert largest_error(res, row, drawn[0], **event) < 0.005


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("options", [{"smoothing": "auto"}, {"weights": "w"}])
def test_so_it_is_for_a_smooth_hazard_and_for_scaled_limits(options, drawn):
    design = DESIGNS["CurrentStatus"]
    data = design.draw(400, 5).assign(w=lambda frame: np.exp(frame["x1"] / 2))
    res = design.build(data, "x2", **options).fit()
    row = pd.DataFrame({"x2": [1]})
    res.plot_survival(row, which="cdf")
    assert largest_error(res, row, drawn[0]) < 0.005


@pytest.mark.filterwarnings("ignore:The group")
def test_bands_beside_an_empty_cell_are_exact_and_cheap(drawn, monkeypatch):
    res = analyses.four_tumours(np.random.default_rng(3))().fit()
    calls, evaluate = [], Problem.evaluate
    monkeypatch.setattr(Problem, "evaluate", lambda *own: calls.append(1) or evaluate(*own))
    res.plot_survival(which="cdf", event="kidney")
    assert len(calls) < 300
    for band, dose in zip(drawn[::3], [0, 75]):
        assert largest_error(res, pd.DataFrame({"dose": [dose]}), band, event="kidney") < 0.005
