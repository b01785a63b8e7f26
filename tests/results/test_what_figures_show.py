"""What a figure averages over, its caption, its panels and its axes. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import csreg
from tests import designs
from tests.results.test_plots import band

TIMES = np.array([1.0, 3.0])


def trial(n=240):
    """A treatment that protects, given to the sicker patients."""
    rng = np.random.default_rng(3)
    arm = np.arange(n) % 2
    severity = rng.normal(size=n) + 1.5 * arm
    onset = rng.exponential(size=n) / (0.2 * 0.5**arm * np.exp(severity))
    visit = rng.uniform(0.5, 4, n)
    columns = {"visit": visit, "ill": onset <= visit, "arm": arm, "severity": severity}
    return pd.DataFrame(columns).assign(site=np.arange(n) % 3, w=1 + np.arange(n) % 5)


def fit(data, terms, **options):
    formula = f"cbind(visit, ill) ~ {terms}"
    return csreg.CurrentStatus.from_formula(formula, data, baseline="exponential", **options).fit()


def drawn(res, **options):
    """The survival curves at TIMES, and the caption."""
    (ax,) = res.plot_survival(times=TIMES, bands=False, **options).axes
    return [line.get_ydata() for line in ax.lines], ax.get_title("left")


def mean_survival(res, rows, weights=None):
    return np.average(res.predict(rows, TIMES), axis=0, weights=weights)


@pytest.mark.parametrize("terms", ["arm", "C(arm) * severity", "np.log(arm + 1)"])
@pytest.mark.parametrize("options", [{}, {"strata": "site"}, {"offset": "site"}])
def test_a_group_is_the_whole_sample_with_its_value(terms, options):
    data = trial()
    res = fit(data, f"{terms} + severity", freq_weights="w", **options)
    curves, caption = drawn(res, by="arm" if "strata" in options else None)
    assert_allclose(curves, [mean_survival(res, data.assign(arm=k), data["w"]) for k in (0, 1)])
    assert caption.startswith("Adjusted for severity")


def test_the_adjusted_hazard_is_that_of_the_adjusted_survival():
    data = trial()
    res = fit(data, "arm + severity")
    line = res.plot_hazard(times=TIMES, bands=False).axes[0].lines[1]
    alive, hazard = (res.predict(data.assign(arm=1), TIMES, k) for k in ("survival", "hazard"))
    assert_allclose(line.get_ydata(), (alive * hazard).sum() / alive.sum())


@pytest.mark.parametrize(
    ("terms", "model", "plot", "column"),
    [
        ("arm + severity", {}, {"adjust": False}, "arm"),
        ("arm + severity", {}, {"by": "site"}, "site"),
        ("arm + severity", {"strata": "site"}, {}, "site"),
        ("I(severity > 1) + arm", {}, {}, "severe"),
    ],
)
def test_other_groups_are_their_own_rows_and_say_so(terms, model, plot, column):
    data = trial().eval("severe = severity > 1")
    res = fit(data, terms, **model)
    curves, caption = drawn(res, **plot)
    assert_allclose(curves, [mean_survival(res, rows) for _, rows in data.groupby(column)])
    assert caption.startswith("Not adjusted")


def test_a_loaded_fit_says_that_it_is_not_adjusted(tmp_path):
    res = fit(trial(), "arm + severity")
    res.save(tmp_path / "fit")
    curves, caption = drawn(csreg.load(tmp_path / "fit"))
    assert_allclose(curves, drawn(res, adjust=False)[0])
    assert caption.startswith("Not adjusted")


@pytest.mark.parametrize("adjust", [True, False])
def test_a_subject_with_two_rows_counts_once(adjust):
    data = trial().assign(id=np.arange(240), start=0.0)
    later = data[~data["ill"]].assign(start=lambda rows: rows["visit"], visit=5.0)
    gaps = pd.concat([later, data], ignore_index=True)
    res = fit(gaps, "arm + severity", entry="start", subject="id")
    treated = data.assign(arm=1) if adjust else data[data["arm"] == 1]
    assert_allclose(drawn(res, adjust=adjust)[0][1], mean_survival(res, treated))


def test_each_event_has_a_panel_unless_axes_or_an_event_are_given():
    data = designs.two_events(150, 1)
    formula = "cbind(c, d1, d2) ~ x2"
    res = csreg.CurrentStatusFrailty.from_formula(formula, data, baseline="linear").fit()
    figure = res.plot_survival(times=TIMES, bands=False)
    for ax, event in zip(figure.axes, ["d1", "d2"], strict=True):
        curves = [line.get_ydata() for line in ax.lines]
        assert_allclose(curves, res.predict({"x2": [0, 1]}, TIMES, event=event))
    for other in (figure, res.plot_fit(), res.plot_residuals(), res.plot_baseline(method="wald")):
        assert [ax.get_title() for ax in other.axes] == ["d1", "d2"]
        assert "simulated" in other.get_suptitle()
    assert len(drawn(res, event="d2")[0]) == 2
    assert len(drawn(res, ax=pyplot.subplots()[1])[0]) == 4


def test_only_an_incidence_has_a_shorter_axis():
    res = fit(trial(), "1")
    (ax,) = res.plot_survival(times=TIMES / 20, which="cdf").axes
    assert band(ax).max() < ax.get_ylim()[1] < 1.1 * band(ax).max() < 0.2
    assert res.plot_survival(times=TIMES / 20).axes[0].get_ylim() == (-0.02, 1.02)


def test_six_curves_have_bands_only_on_request():
    res = fit(trial(), "severity")
    rows = {"severity": np.arange(6)}
    (ax,) = res.plot_survival(rows, TIMES).axes
    assert not ax.collections and "left out" in ax.get_title("left").replace("\n", " ")
    assert len(res.plot_survival(rows, TIMES, bands=True, method="wald").axes[0].collections) == 6


def test_a_wide_early_limit_does_not_hide_the_tighter_ones_after_it():
    data = trial(60).assign(visit=lambda rows: rows["visit"] + 6)
    res = csreg.CurrentStatus.from_formula("cbind(visit, ill) ~ 1", data, baseline="weibull").fit()
    times = [0.01, 7, 8]
    exact = res.get_prediction({"x": [0]}, times, "cdf", method="wald").conf_int()[:, 1]
    assert exact[0] > exact[1]
    (ax,) = res.plot_survival(times=times, which="cdf", method="wald").axes
    assert_allclose(band(ax)[:, 1], [exact[1:].min(), exact[1:].min(), exact[2]])


@pytest.mark.parametrize(("empty", "marker", "limit"), [(0, ">", "lower"), (1, "<", "upper")])
def test_an_infinite_effect_is_an_arrow_from_its_finite_limit(empty, marker, limit):
    data = trial().assign(ill=lambda rows: rows["ill"] & (rows["arm"] != empty))
    with pytest.warns(Warning, match="infinite"):
        res = fit(data, "arm")
    (ax,) = res.plot_effects().axes
    finite = res.summary_frame().loc["arm", f"ratio_{limit}"]
    left, right = ax.get_xlim()
    ends = [finite, right] if marker == ">" else [left, finite]
    assert left < finite < right and np.isnan(ax.lines[0].get_xdata()).all()
    assert_allclose(ax.collections[0].get_segments()[0][:, 0], ends)
    assert ax.lines[1].get_marker() == marker


@pytest.mark.filterwarnings("ignore:Some predictions depend on a baseline coefficient")
def test_a_cohort_that_entered_late_is_drawn_from_its_first_entry():
    data = trial().assign(start=60.0, visit=lambda rows: rows["visit"] + 60)
    res = csreg.CurrentStatus.from_formula("cbind(visit, ill) ~ arm", data, entry="start").fit()
    (ax,) = res.plot_survival(bands=False).axes
    times, curve = ax.lines[0].get_data()
    assert times[0] == 60 and ax.get_ylabel().endswith("given survival to 60")
    assert_allclose(curve, res.predict({"arm": [0]}, times, given=60).iloc[0])
