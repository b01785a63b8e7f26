"""A new baseline and a new part each take one class and one line, as the manual says."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from csreg.likelihoods.parts import COMPONENTS, Component

from csreg import baselines
from csreg.baselines.weibull import Weibull
from csreg.derivatives.blocks import Index
from csreg.parameters.table import Parameter
from tests import designs
from tests.designs import DESIGNS


class Trend(Component):
    """Adds a multiple of the row's number to x'β."""

    title = "Trend over the rows"

    def parameters(self):
        return [Parameter("trend")]

    def adjust(self, block, sample, positions):
        eta = block.indices["eta"]
        wider = Index(np.vstack([eta.design, block.rows / 100]), np.r_[eta.columns, positions])
        return replace(block, indices=block.indices | {"eta": wider})


def test_a_new_part_is_fitted_shown_and_saved():
    design, data = DESIGNS["CurrentStatus"], designs.statuses(200, 1)
    expected = design.fit(data.assign(row=data.index / 100), "x1 + row", baseline="linear")
    COMPONENTS.insert(1, Trend)
    try:
        res = pickle.loads(pickle.dumps(design.fit(data, "x1", baseline="linear")))
        text = str(res.summary())
    finally:
        COMPONENTS.remove(Trend)
    assert res.params["trend"] == pytest.approx(expected.params["row"])
    assert "Trend over the rows" in text and f"{expected.bse['row']:.4f}" in text


class Squared(Weibull):
    """Λ = a t^(2k)."""

    def log_value(self, times, shape):
        u = 2 * np.log(times / self.middle)
        return shape * u, u, 0.0


def test_a_new_baseline_is_fitted_and_saved(monkeypatch):
    monkeypatch.setitem(baselines.NAMED, "squared", Squared)
    design, data = DESIGNS["CurrentStatus"], designs.statuses(200, 1)
    res = pickle.loads(pickle.dumps(design.fit(data, baseline="squared")))
    weibull = design.fit(data, baseline="weibull")
    assert 2 * res.params["baseline_shape"] == pytest.approx(weibull.params["baseline_shape"], 1e-5)
