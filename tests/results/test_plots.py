import sys

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import csreg
from tests import designs
from tests.designs import DESIGNS


@pytest.mark.filterwarnings("ignore:The additive hazard is negative")
@pytest.mark.parametrize(
    "kind", ["survival", "hazard", "baseline", "effects", "fit", "residuals", "profile"]
)
def test_each_plot_draws_on_the_axes_given(design, res, kind):
    figure, ax = pyplot.subplots()
    few = {"times": [0.4, 0.8]} if kind in ("survival", "hazard", "baseline") else {}
    assert getattr(res, f"plot_{kind}")(ax=ax, **few) is figure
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
    assert len(res.plot_fit().axes[0].get_legend().texts) == 4


def test_selection_and_turnbull():
    found = designs.mice().select(r=[0, 0.5, 1], knots=[3, 4])
    assert found.plot().axes[0].lines[-1].get_ydata() == pytest.approx([found.best.aic])
    (ax,) = csreg.Turnbull([0, 2], [1, 3]).fit().plot().axes
    assert_allclose(ax.lines[0].get_data(), [[0, 1, 3], [1, 0.5, 0]])


def test_without_matplotlib_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="pip install matplotlib"):
        designs.mice().fit().plot_effects()


def band(ax):
    """The lower and upper edge of the first band, in order of time."""
    x, y = ax.collections[0].get_paths()[0].vertices.T
    return np.array([[y[x == time].min(), y[x == time].max()] for time in np.unique(x)])


def test_bands_are_drawn_at_the_level_asked_for():
    res = DESIGNS["CurrentStatus"].fit(designs.statuses(200, 1), "1", baseline="linear")
    rate, error, times = res.params.item(), res.bse.item(), np.array([[1.0], [2], [4]])
    reach = 1.281552 * error * np.array([-1, 1])  # 80%
    (ax,) = res.plot_survival(times=times[:, 0], alpha=0.2, method="wald").axes
    assert_allclose(band(ax), np.exp(-times * rate * np.exp(-reach / rate)), 1e-6)
    (ax,) = res.plot_baseline(times[:, 0], alpha=0.2, method="wald").axes
    assert_allclose(band(ax), times * (rate + reach), 1e-6)


@pytest.mark.full_in("IllnessDeath")
def test_the_forest_plot_draws_each_effect_with_its_limits(design, res):
    (ax,) = res.plot_effects(alpha=0.2).axes
    names = [label.get_text().replace("death: ", "obs_") for label in ax.get_yticklabels()]
    for outcome, prefix in [("death when healthy: ", "death_"), ("death when ill: ", "ill_death_")]:
        names = [name.replace(outcome, prefix) for name in names]
    names = [name.rpartition(": ")[2] for name in names]
    expected = res.params[names].to_numpy() + 1.281552 * np.outer([0, -1, 1], res.bse[names])
    if design.model in (csreg.AdditiveHazardsFrailty, csreg.IllnessDeath):
        expected[1:] = res.conf_int(0.2, names, "profile").T
    if design.model is not csreg.AdditiveHazardsFrailty:
        expected = np.exp(expected)
    limits = np.array(ax.collections[0].get_segments())[:, :, 0].T
    assert names[:2] == ["x1", "x2"] and "80%" in ax.get_xlabel()
    assert_allclose([ax.lines[0].get_xdata(), *limits], expected, atol=1e-6)


def test_the_plot_of_the_fit_counts_weights():
    counts = {"c": [1, 1, 2, 2], "d": [1, 0, 1, 0], "w": [1, 4, 3, 2]}
    res = DESIGNS["CurrentStatus"].fit(counts, "1", baseline="linear", freq_weights="w")
    fitted, steps = res.plot_fit(which="cdf").axes[0].lines[:2]
    assert_allclose(steps.get_data(), [[0, 1, 2], [0, 1 / 5, 3 / 5]])
    assert_allclose(fitted.get_ydata(), 1 - np.exp(-res.params.item() * fitted.get_xdata()))


def test_residuals_are_drawn_against_the_column_named_with_weighted_means():
    data = designs.varied(designs.statuses(200, 1))
    res = DESIGNS["CurrentStatus"].fit(data, freq_weights="w")
    (ax,) = res.plot_residuals("deviance", "x2").axes
    assert_allclose(ax.collections[0].get_offsets(), np.c_[data["x2"], res.resid_deviance])
    sums = data.assign(total=data["w"] * res.resid_deviance).groupby("x2")[["total", "w"]].sum()
    assert_allclose(ax.lines[0].get_data(), [[0, 1], sums["total"] / sums["w"]])


def test_the_interpolated_band_is_near_the_exact_one():
    res = DESIGNS["CurrentStatus"].build(designs.statuses(200, 1), "1", smoothing="auto").fit()
    for which, figure in {
        "cdf": res.plot_survival(which="cdf"),
        "hazard": res.plot_hazard(),
    }.items():
        times = figure.axes[0].lines[0].get_xdata()[7::20]
        exact = res.get_prediction({"x": [0]}, times, which).conf_int()
        assert_allclose(band(figure.axes[0])[7::20], exact, 0.03, 1e-4)


def test_a_rough_hazard_points_to_smoothing_and_a_huge_limit_is_cut_off():
    mice = csreg.datasets.load_mice()
    (ax,) = csreg.CurrentStatus.from_formula("cbind(day, tumor) ~ 1", mice).fit().plot_hazard().axes
    assert "smoothing='auto'" in ax.get_title("left")
    assert ax.get_ylim()[1] < 2 * ax.lines[0].get_ydata().max() < band(ax).max()


@pytest.mark.parametrize("groups", [2, 10])
def test_groups_are_distinct_and_the_legend_covers_none(groups):
    data = designs.intervals(400, 1).assign(g=lambda d: pd.qcut(d["x1"], groups, labels=False))
    res = DESIGNS["IntervalCensored"].fit(data, "I(3 * x1)", baseline="weibull")
    figure = res.plot_survival(by="g", bands=False)
    figure.canvas.draw()
    (ax,), box = figure.axes, figure.axes[0].get_legend().get_window_extent()
    assert len({line.get_color() for line in ax.lines}) == groups and ax.get_xlabel() == "time"
    assert not any(box.count_contains(ax.transData.transform(x.get_xydata())) for x in ax.lines)


@pytest.mark.parametrize("scale", [0.05, 1, 30])
def test_a_forest_plot_has_several_ticks_and_one_huge_interval_is_cut_off(scale):
    data = designs.statuses(300, 1).eval(f"x1 = x1 / {scale}")
    (ax,) = DESIGNS["CurrentStatus"].fit(data, "x1").plot_effects().axes
    assert 3 <= sum(ax.get_xlim()[0] <= tick <= ax.get_xlim()[1] for tick in ax.get_xticks()) <= 10
    data = designs.statuses(300, 1).assign(tiny=np.resize([0, 0.004, 0.001], 300))
    (ax,) = DESIGNS["CurrentStatus"].fit(data, "x1 + x2 + tiny").plot_effects().axes
    assert np.ptp(np.log(ax.get_xlim())) < 30


def test_observed_shares_have_areas_by_count():
    counts = {"c": [1, 1, 2, 2], "d": [1, 0, 1, 0], "w": [1, 4, 6, 4]}
    res = DESIGNS["CurrentStatus"].fit(counts, "1", baseline="linear", freq_weights="w")
    dots = res.plot_fit(which="cdf").axes[0].collections[0]
    assert_allclose(dots.get_offsets(), [[1, 0.2], [2, 0.6]])
    assert dots.get_sizes()[1] == 2 * dots.get_sizes()[0]


@pytest.mark.parametrize("name", ["CurrentStatus", "IntervalCensored"])
def test_deviance_residuals_of_a_true_model_lie_in_their_range_and_not_at_zero(name):
    res = DESIGNS[name].fit(DESIGNS[name].draw(4000, 1), baseline="log")
    (ax,) = res.plot_residuals("deviance").axes
    ax.collections[0].remove()
    (low, high), means = band(ax).T, ax.lines[0].get_ydata()
    assert np.abs(means - (low + high) / 2).max() < 0.15 and ((low > 0) | (high < 0)).any()


@pytest.mark.parametrize("name", ["CurrentStatus", "AdditiveHazardsFrailty"])
def test_a_covariate_in_small_units_cuts_off_no_other_interval(name):
    data = DESIGNS[name].draw(200, 1)
    res = DESIGNS[name].fit(data.assign(x1=40 * data["x1"]), baseline="linear")
    (ax,) = res.plot_effects().axes
    assert not {"<", ">"} & {line.get_marker() for line in ax.lines}


def test_a_long_forest_plot_has_room_for_its_labels():
    data = designs.statuses(2000, 1).assign(g=np.arange(2000) % 40)
    figure = DESIGNS["CurrentStatus"].fit(data, "C(g)", baseline="linear").plot_effects()
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert not any(a.overlaps(b) for a, b in zip(boxes, boxes[1:]))


def test_residuals_without_covariates_are_drawn_against_time():
    data = designs.statuses(200, 1)
    (ax,) = DESIGNS["CurrentStatus"].fit(data, "1", baseline="linear").plot_residuals().axes
    assert ax.get_xlabel() == "c"
    assert_allclose(np.sort(ax.collections[0].get_offsets()[:, 0]), np.sort(data["c"]))


def test_a_step_baseline_is_drawn_up_to_its_infinite_jump():
    data = pd.DataFrame({"left": [0, 1, 2, 3], "right": [1, 2, 3, 4]})
    res = DESIGNS["IntervalCensored"].fit(data, "1", baseline="step")
    (ax,) = res.plot_baseline().axes
    assert_allclose(ax.lines[0].get_ydata(), -np.log([1, 0.75, 0.5, 0.25]), atol=1e-6)
    assert ax.get_ylim()[1] < 3


def test_turnbull_is_left_out_where_late_entry_meets_an_imperfect_test():
    data = designs.statuses(300, 1).assign(e=lambda rows: rows["c"] / 3)
    res = DESIGNS["CurrentStatus"].fit(data, baseline="linear", entry="e", specificity=0.95)
    with pytest.warns(UserWarning, match="subject="), pytest.warns(UserWarning, match="Turnbull"):
        (ax,) = res.plot_fit().axes
    assert [line.get_label() for line in ax.lines] == ["x2 = 0", "x2 = 1"]
