"""Times in states, and predictions at the time inf, against closed forms. All simulated."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize
from statsmodels.duration.survfunc import SurvfuncRight

import csreg
from tests import designs

COHORT = "cbind(left, right, time, died) ~ x2"
NEW = {"x2": [1]}
PREFIXES = ("", "death_", "ill_death_")


@cache
def fit(baseline="weibull", entry=0.0):
    data = designs.cohort(200, 1, entry)
    return csreg.IllnessDeath.from_formula(COHORT, data, baseline=baseline, entry="entry").fit()


def rates(res):
    return [res.params[f"{p}baseline_0"] * np.exp(res.params[f"{p}x2"]) for p in PREFIXES]


@pytest.mark.parametrize("time", [3.0, 1e4, np.inf])
def test_constant_hazards_have_closed_forms(time):
    res = fit("exponential")
    onset, death, ill_death = rates(res)
    out, span = onset + death, time - 1
    healthy, years = np.exp(-out * span), -np.expm1(-out * span) / out
    ill = onset / (ill_death - out) * (healthy - np.exp(-ill_death * span))
    years_ill = (onset * years - ill) / ill_death  # Those who fell ill and are not ill have died.
    expected = {"healthy": healthy, "alive": healthy + ill, "incidence": onset * years}
    expected |= {"time_healthy": years, "time_ill": years_ill, "time_alive": years + years_ill}
    for which, value in expected.items():
        found = res.predict(NEW, time, which, given=1).iloc[0, 0]
        assert found == pytest.approx(value, rel=1e-6, abs=1e-12), which


@pytest.mark.parametrize("baseline", ["weibull", "gompertz", "quadratic"])
def test_a_far_time_agrees_with_inf(baseline):
    for which in ("survival", "incidence", "alive", "healthy", "time_alive", "time_ill"):
        found = fit(baseline).predict(NEW, [200, 1e5, np.inf], which).to_numpy()[0]
        assert_allclose(found, found[0], rtol=1e-6, atol=1e-12, err_msg=which)


@pytest.mark.parametrize("which", ["hazard", "prevalence"])
def test_what_has_no_limit_says_so(which):
    with pytest.warns(UserWarning, match="no value at the time inf"):
        assert np.isnan(fit().predict(NEW, np.inf, which).iloc[0, 0])


@pytest.mark.parametrize("options", [{"baseline": "log"}, {"baseline": "weibull", "r": 20}])
def test_a_curve_that_falls_slowly_still_ends_at_0(options):
    res = designs.DESIGNS["IntervalCensored"].fit(designs.intervals(200, 1), "x2", **options)
    assert res.predict(NEW, np.inf).iloc[0, 0] == 0
    assert res.predict_standardized(None, np.inf, "cdf").iloc[0].tolist() == [1, 0, 1, 1]


def test_a_curve_that_levels_off_ends_at_its_plateau():
    rng = np.random.default_rng(1)
    t = rng.uniform(0.1, 6, 300)
    data = {"t": t, "s": 1 * (rng.exponential(size=300) < 1 - np.exp(-t))}
    res = csreg.CurrentStatus.from_formula("cbind(t, s) ~ 1", data, baseline="gompertz").fit()
    table = res.get_prediction({"t": [0]}, [1e3, np.inf]).summary_frame()
    assert_allclose(table["predicted"], np.exp(res.params.iloc[0] / res.params.iloc[1]))
    assert_allclose(table.iloc[0], table.iloc[1], rtol=1e-3)
    res = csreg.CurrentStatus.from_formula("cbind(t, s) ~ 1", data, cure_formula="~ 1").fit()
    ends = res.get_prediction({"t": [0]}, np.inf).summary_frame()
    assert_allclose(ends.iloc[0], res.prob_cured({"t": [0]}).iloc[0], atol=1e-3)


@pytest.mark.parametrize("curve, event", [(0, "onset"), (1, "death"), (2, "ill_death")])
def test_each_transition_has_its_hazard(curve, event):
    res = fit()
    a, k = rates(res)[curve], res.params[f"{PREFIXES[curve]}baseline_shape"]
    assert res.predict(NEW, 2, "cumhaz", event=event).iloc[0, 0] == pytest.approx(a * 2**k)
    drawn = res.plot_hazard(NEW, [1, 2], event=event, bands=False).axes[0].lines[0]
    assert_allclose(drawn.get_ydata(), a * k * np.array([1, 2]) ** (k - 1))
    with pytest.raises(ValueError, match="only for which"):
        res.predict(NEW, 2, "survival", event="death")


def test_the_error_and_the_figure_of_the_time_ill():
    res = fit("exponential")
    onset, death, ill_death = rates(res)
    found = res.get_prediction(NEW, np.inf, "time_ill", method="wald")
    in_logs = np.array([death / (onset + death), -death / (onset + death), -1])
    slopes = np.r_[in_logs, in_logs / res.params.iloc[3:]] * found.predicted
    assert found.se[0] == pytest.approx(np.sqrt(slopes @ res.cov_params() @ slopes), rel=1e-4)
    ax = res.plot_survival(NEW, [1, 3], "time_ill").axes[0]
    table = res.get_prediction(NEW, [1, 3], "time_ill").summary_frame()
    assert_allclose(ax.lines[0].get_ydata(), table["predicted"])
    top = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert top == pytest.approx(table["ci_upper"].max(), rel=0.01)


def test_a_populations_time_is_the_area_under_its_curve():
    res, times = fit(), np.linspace(0, 4, 41)
    alive = res.predict_standardized(None, times, "alive", method="wald")["predicted"]
    found = res.predict_standardized(None, 4, "time_alive", method="wald")["predicted"].item()
    assert found == pytest.approx(integrate.simpson(alive, x=times), rel=1e-4)
    with pytest.warns(UserWarning, match="time_healthy"):
        res.predict(NEW, 4, "rmst")


@pytest.mark.parametrize("entry", [0.0, 3.0])
def test_plot_fit_follows_kaplan_and_meier_under_the_true_model(entry):
    data = designs.cohort(3000, 2, entry)
    res = csreg.IllnessDeath.from_formula(COHORT, data, entry="entry").fit()
    fitted, steps = res.plot_fit().axes[0].lines[:2]
    times, heights = steps.get_data()
    assert np.abs(np.interp(times, *fitted.get_data()) - heights).max() < 0.04
    if not entry:
        own = data[data["x2"] == 0]
        other = SurvfuncRight(own["time"], own["died"])
        assert_allclose(np.interp(other.surv_times, times, heights), other.surv_prob, atol=1e-5)


def test_a_spline_starts_at_a_late_first_entry():
    data = designs.cohort(300, 1, 1.0)
    data[["left", "right", "time", "entry"]] += 60
    res = csreg.IllnessDeath.from_formula(COHORT, data, entry="entry", baseline=designs.SMALL).fit()
    first = data["entry"].min()
    assert res.model.baseline.bounds[0] == first
    with pytest.warns(UserWarning, match="alive and healthy at time 60"):
        found = res.predict(NEW, 63, "time_healthy")
    assert_allclose(found, res.predict(NEW, 63, "time_healthy", given=first))
    assert 1 < found.iloc[0, 0] < 3


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.full
def test_a_bioassays_table_is_the_profiles_and_an_early_onset_is_noted():
    data = csreg.simulate.lethal_tumour(200, 3)
    res, null = (
        csreg.IllnessDeath.from_formula(
            f"cbind(day, tumor, died) ~ {x}", data, death_formula="~ dose"
        ).fit()
        for x in ("dose", "1")
    )
    assert res.summary_frame().loc["dose", "pvalue"] == pytest.approx(
        res.compare_lr_test(null)[1], rel=1e-3
    )
    assert "when nobody had been examined" in res.summary().extra_txt
    assert fit().summary_frame().attrs["method"] == "wald"
    assert "had been examined" not in fit().summary().extra_txt


@pytest.mark.parametrize("seed, time", [(8, 3), (9, 4)])
@pytest.mark.full_in("9-4")
def test_a_difference_that_a_common_scale_hardly_moves_has_its_whole_interval(seed, time):
    data = designs.cohort(80, seed, 0.0)
    res = csreg.IllnessDeath.from_formula(COHORT, data, baseline="exponential").fit()

    def difference(params):
        onset, death, ill_death = params[3:, None] * np.exp(np.outer(params[:3], [1, 0]))
        out = onset + death
        years = np.expm1(-ill_death * time) / ill_death - np.expm1(-out * time) / out
        return (onset * years / (ill_death - out)) @ [1, -1]

    region = {"type": "ineq", "fun": lambda params: res.model.loglike(params) - res.llf + 1.920729}
    options = {"constraints": region, "bounds": [(-5, 5)] * 3 + [(1e-3, 5)] * 3, "tol": 1e-9}
    expected = [
        sign * optimize.minimize(lambda p, s=sign: s * difference(p), res.params, **options).fun
        for sign in (1, -1)
    ]
    found = res.contrast("x2", which="time_ill", times=time).summary_frame()
    assert_allclose(found[["ci_lower", "ci_upper"]].iloc[0], expected, atol=1e-3)
