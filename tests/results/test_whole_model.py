"""What follows a fit allows for the whole model and the axes given. All data are simulated."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex, to_rgb
from scipy import special

import csreg
from tests import designs

intervals = csreg.IntervalCensored.from_formula


def visited(onset, **columns):
    """A visit every half year, for four years."""
    left = np.floor(2 * np.minimum(onset, 4)) / 2
    return pd.DataFrame({"left": left, "right": np.where(onset > 4, np.inf, left + 0.5), **columns})


def test_the_covariates_of_the_cure_are_grouped_by_adjusted_for_and_tested():
    rng = np.random.default_rng(0)
    arm = rng.choice(["c", "t"], 600)
    age = rng.normal(size=600) + (arm == "t")
    cured = rng.random(600) < special.expit(age**2 - 2)
    data = visited(np.where(cured, np.inf, rng.weibull(1.5, 600)), arm=arm, age=age)
    res = intervals("cbind(left, right) ~ 1", data, cure_formula="~ arm + age").fit()
    drawn = [line.get_ydata()[-1] for line in res.plot_survival(bands=False).axes[0].lines]
    assert drawn == pytest.approx([res.predict(data.assign(arm=k), 4).mean().item() for k in "ct"])
    assert res.test_fit(seed=1).loc["age", "pvalue"] < 0.01
    assert "death" not in res.plot_effects().axes[0].get_xlabel()


def test_a_mean_names_the_covariates_that_change_within_a_subject():
    rng = np.random.default_rng(1)
    gaps = pd.DataFrame({"id": np.arange(400) // 2, "start": np.arange(400) % 2})
    gaps = gaps.assign(late=gaps["start"], arm=gaps["id"] % 2, event=rng.random(400) < 0.3)
    gaps = gaps[gaps.groupby("id")["event"].cumsum() == gaps["event"]]
    options = {"entry": "start", "subject": "id", "baseline": "exponential"}
    formula = "cbind(start + 1, event) ~ arm + late"
    res = csreg.CurrentStatus.from_formula(formula, gaps, **options).fit()
    for call in (res.predict_standardized, res.plot_survival):
        with pytest.warns(UserWarning, match="of 'late' change within a subject"):
            call(times=[1, 2], method="wald")


def test_a_frailty_model_without_sacrifices_says_that_it_cannot_check_lethality():
    notes = " ".join(designs.mice().fit().summary().extra_txt.split())
    assert "too few to check whether an event is lethal" in notes and "IllnessDeath" in notes


def test_a_variance_of_zero_has_no_stars_and_a_row_of_zeros_blames_no_bound():
    from stargazer.stargazer import Stargazer

    data = csreg.simulate.grouped_frailty(30, 2, variance=0.01)
    res = designs.GROUPS.build(data, "x1", baseline="weibull").fit()
    assert res.params["frailty_var"] == 0 and res.pvalues["frailty_var"] == 1
    assert not [k for k in Stargazer([res]).render_latex().splitlines() if "_var" in k and "*" in k]
    with pytest.raises(ValueError, match="all zeros"):
        res.t_test(np.zeros(4))


def test_a_cured_share_that_may_be_nothing_has_the_limit_zero():
    rng = np.random.default_rng(2)
    data = visited(np.where(rng.random(150) < 0.1, np.inf, 3 * rng.weibull(1.5, 150)))
    row = intervals("cbind(left, right) ~ 1", data, cure_formula="~ 1").fit().prob_cured().iloc[0]
    assert row["predicted"] > 0.01 and row["ci_lower"] == 0


@pytest.fixture(scope="module")
def fit():
    data = visited(2 * np.random.default_rng(3).weibull(0.7, 200), x=np.arange(200) % 2)
    data.attrs["simulated"] = True
    return intervals("cbind(left, right) ~ x", data, baseline="weibull").fit()


@pytest.mark.parametrize("plot", ["plot_survival", "plot_fit"])
def test_a_logarithmic_axis_gets_its_own_times(fit, plot):
    ax = plt.subplot(xscale="log")
    getattr(fit, plot)(which="cdf", ax=ax)
    times = ax.lines[0].get_xdata()
    assert times.min() > 0 and np.diff(np.log(times)).max() < 0.05


def test_plot_fit_takes_times(fit):
    ax = fit.plot_fit(times=[1, 1.5, 2]).axes[0]
    assert list(ax.lines[0].get_xdata()) == [1, 1.5, 2] and ax.get_xlim() == (1, 2)


@pytest.mark.parametrize("plot", ["plot_survival", "plot_hazard"])
def test_a_shared_axis_keeps_the_earlier_curve_and_a_fixed_one_stays(fit, plot):
    _, (high, low) = plt.subplots(1, 2, sharey=True)
    options = {"bands": False} | ({"which": "cdf"} if plot == "plot_survival" else {})
    for x, ax, times in [
        (0, high, [0.5, 4]),
        (1, low, [0.01, 0.02] if "which" in options else [50, 99]),
    ]:
        getattr(fit, plot)({"x": [x]}, times, ax=ax, **options)
    assert high.get_ylim()[1] >= high.lines[0].get_ydata().max()
    ax = plt.figure().add_subplot(ylim=(0.2, 0.4))
    getattr(fit, plot)(ax=ax, **options)
    assert ax.get_ylim() == (0.2, 0.4)


@pytest.mark.parametrize("plot", ["plot_survival", "plot_effects", "plot_fit", "plot_profile"])
def test_a_dark_titled_subfigure_is_respected(fit, plot):
    with plt.style.context("dark_background"):
        figure = plt.figure(layout="constrained")
        ax = figure.subfigures(1, 2)[0].subplots()
        ax.set_title("Panel A", loc="left")
        assert getattr(fit, plot)(ax=ax) is figure
    assert ax.get_title("left") == "Panel A" and "simulated" in ax.texts[-1].get_text()
    assert all(sum(to_rgb(line.get_color())) > 0.5 for line in ax.lines)


def test_the_times_of_plot_fit_do_not_cut_a_shared_axis(fit):
    _, (first, second) = plt.subplots(1, 2, sharex=True)
    first.plot([0, 12], [0, 1])
    fit.plot_fit(times=[1, 2], ax=second)
    assert first.get_xlim()[1] >= 12


def test_a_legend_can_be_read_on_dark_axes(fit):
    legend = fit.plot_fit(ax=plt.subplot(facecolor="black")).axes[0].get_legend()
    assert {to_hex(text.get_color()) for text in legend.get_texts()} == {"#ffffff"}
