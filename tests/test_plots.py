import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import csreg
from tests import designs
from tests.designs import DESIGNS


@pytest.mark.filterwarnings("ignore:The additive hazard is negative")
@pytest.mark.parametrize("kind", ["survival", "baseline", "effects", "fit", "residuals", "profile"])
def test_each_plot_draws_on_the_axes_given(res, kind):
    figure, ax = pyplot.subplots()
    assert getattr(res, f"plot_{kind}")(ax=ax) is figure
    assert ax.get_xlabel() and ax.get_ylabel() and ax.get_title("right") == "simulated data"
    assert np.isfinite(ax.lines[0].get_ydata()).all()


def test_curves_are_the_predictions_and_differ_in_greyscale():
    res = designs.mice().fit()
    (ax,) = res.plot_survival(which="cdf").axes
    assert [line.get_label() for line in ax.lines] == [
        "environment = conventional",
        "environment = germfree",
    ]
    assert ax.get_xlabel() == "day" and len({line.get_linestyle() for line in ax.lines}) == 2
    times, drawn = ax.lines[1].get_data()
    assert_allclose(
        drawn, res.predict({"environment": "germfree"}, times, "cdf").iloc[0], atol=1e-12
    )
    values, deviances = res.plot_profile().axes[0].lines[0].get_data()
    assert np.interp([0, 0.481], values, deviances) == pytest.approx([0.329, 3.84], abs=0.01)


def test_users_text_is_not_read_as_mathematics():
    data = designs.statuses(100, 1).assign(g=np.resize([r"$\bad$", "_x"], 100))
    res = DESIGNS["CurrentStatus"].fit(data, "g", smoothing="cv")
    for figure in (res.plot_fit(), res.plot_effects(), res.plot_cv()):
        figure.canvas.draw()
    assert len(res.plot_fit().axes[0].get_legend().texts) == 3


def test_selection_and_turnbull():
    found = designs.mice().select(r=[0, 0.5, 1], knots=[3, 4])
    assert found.plot().axes[0].lines[-1].get_ydata() == pytest.approx([found.best.aic])
    (ax,) = csreg.Turnbull([0, 2], [1, 3]).fit().plot().axes
    assert_allclose(ax.lines[0].get_data(), [[0, 1, 3], [1, 0.5, 0]])


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        designs.mice().fit().plot_effects()
