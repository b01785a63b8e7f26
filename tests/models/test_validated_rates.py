"""A test whose accuracy is estimated, against the likelihood of three binomials written out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.special import xlogy
from statsmodels.tools.numdiff import approx_fprime

import csreg
from csreg import Validation
from tests.designs import DESIGNS

RATES = {"sensitivity": Validation(85, 100), "specificity": Validation(294, 300)}


def survey(positive, tested=1000, **rates):
    data = pd.DataFrame({"positive": np.arange(tested) < positive, "site": np.arange(tested) % 40})
    formula = "cbind(np.ones(len(site)), positive) ~ 1"
    return csreg.CurrentStatus.from_formula(formula, data, baseline="exponential", **RATES | rates)


def prevalence(res, **options):
    return res.get_prediction({}, 1, "cdf", **options).summary_frame().iloc[0]


def binomial(k, n, p):
    return xlogy(k, p) + xlogy(n - k, 1 - p)


def rogan_gladen_variances(share, tested=1000):
    """The estimate, and the parts of its variance from the survey and from the two samples."""
    estimate = (share - 0.02) / 0.83
    parts = share * (1 - share) / tested, 0.85 * 0.15 / 100, 0.98 * 0.02 / 300
    return estimate, np.array(parts) * [1, estimate**2, (1 - estimate) ** 2] / 0.83**2


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "opg", "profile", "bootstrap"])
@pytest.mark.full_in("bootstrap")
def test_one_prevalence_is_rogan_and_gladens(cov_type):
    is_drawn = cov_type == "bootstrap"
    keywords = {"nrep": 600, "seed": 1} if is_drawn else None
    res = survey(100).fit(cov_type=cov_type, cov_kwds=keywords)
    estimate, parts = rogan_gladen_variances(0.1)
    row = prevalence(res, method="wald")
    assert row["predicted"] == pytest.approx(estimate)
    assert row["se"] == pytest.approx(parts.sum() ** 0.5, rel=0.1 if is_drawn else 0.01)
    assert res.bse["specificity"] == pytest.approx(0.00808, rel=0.1 if is_drawn else 0.01)
    expected = binomial(100, 1000, 0.1) + binomial(85, 100, 0.85) + binomial(294, 300, 0.98)
    assert (res.llf, res.nobs) == (pytest.approx(expected), 1000)
    assert list(res.params.index) == ["sensitivity", "specificity", "baseline_0"]


def test_clusters_and_weights_change_only_the_surveys_part():
    model = survey(100, weights=np.full(1000, 50.0))
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    _, parts = rogan_gladen_variances(0.1)
    shares = model.data.frame.groupby("site")["positive"].mean()
    parts[0] = shares.var() / 40 / 0.83**2
    assert prevalence(res, method="wald")["se"] == pytest.approx(parts.sum() ** 0.5, rel=1e-5)


@pytest.mark.parametrize(
    "positive, sensitivity, specificity",
    [(45, (85, 100), (294, 300)), (30, (40, 40), (40, 40)), (10, (85, 100), (294, 300))],
)
def test_the_limits_of_a_prevalence_are_those_of_its_profile(positive, sensitivity, specificity):
    """The second has both rates at their bound, and the last fewer positives than false ones."""
    rates = {"sensitivity": Validation(*sensitivity), "specificity": Validation(*specificity)}
    res = survey(positive, **rates).fit()

    def deviance(share):
        def loss(p):
            rows = binomial(positive, 1000, p[0] * share + (1 - p[1]) * (1 - share))
            return -rows - binomial(*sensitivity, p[0]) - binomial(*specificity, p[1])

        best = optimize.minimize(loss, [0.9, 0.98], method="Nelder-Mead", bounds=[(0.5, 1)] * 2)
        return 2 * (res.llf + best.fun)

    row = prevalence(res)
    assert deviance(row["ci_upper"]) == pytest.approx(3.84, abs=0.02)
    if row["ci_lower"]:
        assert deviance(row["ci_lower"]) == pytest.approx(3.84, abs=0.02)
    else:
        assert deviance(0) < 3.84
    notes = res.summary().extra_txt or ""
    assert ("estimated at 1" in notes) == (positive == 30)
    assert ("estimated at 0" in notes) == (positive == 10)


def test_a_rate_at_its_bound_has_a_lower_limit():
    res = survey(100, sensitivity=Validation(40, 40)).fit()
    assert res.at_bound["sensitivity"] and res.pvalues["sensitivity"] == 1
    limits = res.conf_int(cols="sensitivity", method="profile").iloc[0]
    assert_allclose(limits, [np.exp(-stats.chi2.ppf(0.95, 1) / 80), 1], atol=1e-4)


@pytest.mark.parametrize("frailty", ["gamma", "lognormal", None])
@pytest.mark.parametrize("died", [False, True])
def test_several_events_have_the_known_rates_likelihood_and_its_derivatives(frailty, died):
    data = csreg.simulate.tumours_with_death(80, 1)
    options = {"frailty": frailty, "baseline": "weibull", "smoothing": None}
    options |= {"died": "died"} if died else {}

    def build(first, second, third):
        rates = {
            "sensitivity": {"d1": first, "d2": 0.9},
            "specificity": {"d1": second, "d2": third},
        }
        return DESIGNS["CurrentStatusFrailty"].build(data, "x1", **options, **rates)

    model, known = build(*RATES.values(), Validation(40, 40)), build(0.8, 0.95, 0.9)
    others = pd.Series(0.7, known.data.param_names)
    rates = pd.Series([0.8, 0.95, 0.9], ["d1_sensitivity", "d1_specificity", "d2_specificity"])
    point = pd.concat([others, rates])[model.data.param_names].to_numpy()
    further = binomial(np.array([85, 294, 40]), np.array([100, 300, 40]), rates).sum()
    assert model.loglike(point) == pytest.approx(known.loglike(others) + further, abs=1e-6)
    for function, slopes in [(model.loglike, model.score), (model.score, model.hessian)]:
        assert_allclose(
            slopes(point), approx_fprime(point, function, 1e-5, centered=True), 1e-4, 1e-4
        )


def plateau(sensitivity=RATES["sensitivity"]):
    """Simulated counts that level off at 60%, which an exponential curve cannot do."""
    age = np.arange(1, 41)
    positive = np.random.default_rng(1).binomial(100, 0.6 * -np.expm1(-0.2 * age))
    data = {"age": age, "positive": positive, "tested": np.full(40, 100)}
    options = {"trials": "tested", "baseline": "exponential", "sensitivity": sensitivity}
    return csreg.CurrentStatus.from_formula("cbind(age, positive) ~ 1", data, **options).fit()


def test_a_curve_that_pulls_a_rate_gets_a_note_and_the_checks_use_that_rate():
    res = plateau()
    assert "outside the exact 99% interval" in res.summary().extra_txt
    assert "outside" not in str(plateau(Validation(6, 10)).summary())
    known = plateau(res.params["sensitivity"])
    assert_allclose(res.resid_martingale, known.resid_martingale, atol=1e-3)
    assert res.simulate(seed=1).equals(known.simulate(seed=1))
    dots = [own.plot_fit().axes[0].collections[-1].get_offsets() for own in (res, known)]
    assert_allclose(*dots, atol=1e-6)


def test_what_is_refused():
    for counts in [(181, 154), (0.85, 181), (0, 5), ("154", 181), (np.nan, 3)]:
        with pytest.raises(ValueError, match="two counts"):
            Validation(*counts)
    with pytest.raises(ValueError, match="its own Validation"):
        design = DESIGNS["CurrentStatusFrailty"]
        design.build(design.draw(50, 1), **RATES)
    with pytest.raises(ValueError, match="different validation samples"):
        csreg.compare({"a": survey(100).fit(), "b": survey(100, sensitivity=0.85).fit()})
    with pytest.raises(ValueError, match="Validation"):
        survey(100).fit(method="bfgs")


@pytest.mark.parametrize("shape, is_said", [(0.3, True), (3, False)])
def test_a_figure_of_the_hazard_tells_of_failures_before_its_first_time(shape, is_said):
    age = np.arange(1, 21)
    data = {"age": age, "positive": np.round(-1000 * np.expm1(-((age / 10) ** shape)))}
    res = csreg.CurrentStatus.from_formula(
        "cbind(age, positive) ~ 1", data, trials=np.full(20, 1000), baseline="weibull"
    ).fit()
    caption = res.plot_hazard(bands=False).axes[0].get_title("left")
    assert ("39% fail before time 1," in caption) == ("not drawn" in caption) == is_said


def test_that_caption_counts_no_failures_before_anyone_was_at_risk():
    age = np.arange(1, 21)
    data = {"age": 100 + age, "positive": np.round(-1000 * np.expm1(-age / 30)), "start": 100}
    options = {"trials": np.full(20, 1000), "baseline": "exponential", "entry": "start"}
    res = csreg.CurrentStatus.from_formula("cbind(age, positive) ~ 1", data, **options).fit()
    figure = res.plot_hazard(times=np.arange(101, 120), bands=False)
    assert "3.3% fail before time 101," in figure.axes[0].get_title("left")


def regions(positive, tested=500, terms="region", **options):
    data = {"time": 1, "positive": positive, "tested": tested, "region": range(len(positive))}
    data = pd.DataFrame(data).astype({"region": "category"})
    options = RATES | {"sensitivity": Validation(95, 100), "baseline": "exponential"} | options
    formula = f"cbind(time, positive) ~ {terms}"
    return csreg.CurrentStatus.from_formula(formula, data, trials="tested", **options)


def regions_deviance(res, positive, tested, rates=((95, 100), (294, 300)), held=None):
    """The deviance with some of the two rates and the prevalences held, by position."""
    held = held or {}
    start = np.r_[0.95, 0.99, np.clip(np.divide(positive, tested), 0.01, 0.99)]
    bounds = [(held[k],) * 2 if k in held else (1e-9, 1 - 1e-9) for k in range(len(start))]

    def loss(p):
        rows = binomial(np.array(positive), tested, p[0] * p[2:] + (1 - p[1]) * (1 - p[2:]))
        return -rows.sum() - binomial(*rates[0], p[0]) - binomial(*rates[1], p[1])

    start = np.clip(start, *np.transpose(bounds))
    return 2 * (res.llf + optimize.minimize(loss, start, bounds=bounds, tol=1e-13).fun)


@pytest.mark.filterwarnings("ignore:.*is infinite")
def test_groups_that_are_estimated_at_0_can_leave_it_together():
    positive = [60] + [9] * 6
    res = regions(positive).fit()
    specificity = res.conf_int(cols="specificity", method="profile").iloc[0, 1]
    second = res.get_prediction({"region": [1]}, 1, "cdf").summary_frame()["ci_upper"].item()
    for held in ({1: specificity}, {3: second}):
        assert regions_deviance(res, positive, 500, held=held) == pytest.approx(3.84, abs=0.03)


def test_a_ratio_has_no_upper_limit_if_false_positives_can_explain_the_reference_group():
    res = regions([16, 40]).fit()
    assert regions_deviance(res, [16, 40], 500, held={2: 0}) < 3.84
    assert res.summary_frame()["ratio_upper"].item() == np.inf
    ratio = res.contrast("region", which="cdf", times=1, ratio=True)
    assert_allclose(ratio.summary_frame()[["estimate", "ci_upper"]], [[5, np.inf]], rtol=1e-4)
    assert ratio.plot().axes[0].get_xlim()[1] < 1e3


@pytest.mark.parametrize("positive, expected", [([8, 40], np.inf), ([40, 8], 0)])
def test_a_ratio_to_a_prevalence_of_0_is_infinite(positive, expected):
    with pytest.warns(UserWarning, match="errors can explain all the positives of a group"):
        res = regions(positive).fit()
    row = res.contrast("region", which="cdf", times=1, ratio=True).summary_frame().iloc[0]
    assert row["estimate"] == expected and expected in row[["ci_lower", "ci_upper"]].tolist()
    assert np.isnan(row["pvalue"])


@pytest.mark.parametrize("positive, side", [(0, "ci_upper"), (40, "ci_lower")])
def test_a_survey_with_only_one_result_has_a_limit(positive, side):
    res = regions([positive], 40, "1").fit()
    deviance = regions_deviance(res, [positive], 40, held={2: prevalence(res)[side]})
    assert deviance == pytest.approx(3.84, abs=0.03)


def test_groups_that_are_all_at_0_get_advice_that_works():
    with pytest.warns(UserWarning):
        assert "as strata=" in regions([5, 6, 7]).fit().summary().extra_txt
    res = regions([5, 6, 7], terms="1", strata="region").fit()
    upper = res.get_prediction({"region": [1]}, 1, "cdf").summary_frame()["ci_upper"].item()
    assert regions_deviance(res, [5, 6, 7], 500, held={3: upper}) == pytest.approx(3.84, abs=0.03)


def test_a_prevalence_of_1_that_the_likelihood_falls_toward_is_no_other_maximum():
    assert "another maximum" not in str(regions([90], 100, "1").fit().summary())


def test_a_bootstrap_cannot_move_a_rate_from_its_bound_so_the_band_is_the_profiles():
    model = survey(30, specificity=Validation(40, 40))
    res = model.fit(cov_type="bootstrap", cov_kwds={"nrep": 20, "seed": 1})
    assert prevalence(res)["ci_lower"] == prevalence(model.fit())["ci_lower"] == 0


def test_a_band_without_an_upper_limit_is_drawn_and_a_p_value_against_it_is_noted():
    ratio = regions([16, 40]).fit().contrast("region", which="cdf", times=range(1, 7), ratio=True)
    ax = ratio.plot().axes[0]
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert (heights.min(), heights.max()) == (
        ratio.summary_frame()["ci_lower"].min(),
        ax.get_ylim()[1],
    )
    assert "p-values are Wald's" in str(ratio)


def two_groups(positive, **rates):
    """Each row of `positive` has a group's counts out of 10, at the ages 5, 10 and 20."""
    data = {"x": np.repeat([0, 1], 3), "age": [5, 10, 20] * 2, "y": np.ravel(positive)}
    formula, options = "cbind(age, y) ~ x", {"trials": np.full(6, 10), "baseline": "weibull"}
    return csreg.CurrentStatus.from_formula(formula, data, **options, **rates)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_an_empty_group_is_an_infinite_effect_also_beside_rates_at_their_bound():
    positive = [[0, 0, 0], [4, 7, 10]]
    res = two_groups(positive, sensitivity=Validation(40, 40), specificity=Validation(40, 40)).fit()
    perfect = two_groups(positive).fit()
    assert res.mle_retvals["status"] == "ridge"
    assert res.bse["baseline_shape"] == pytest.approx(perfect.bse["baseline_shape"], rel=1e-3)
    assert_allclose(res.summary_frame()["ci_lower"], perfect.summary_frame()["ci_lower"], 0.01)


def test_a_limit_allows_for_a_steep_curve_that_false_results_excuse():
    """The limit is from the likelihood written out. The shape is 8.5 there, and 3.1 at the fit."""
    rng, x = np.random.default_rng(43), np.arange(60) % 2
    rng.choice(3)
    age = rng.integers(1, 30, 60)
    rng.integers(4), rng.integers(4)
    infected = -np.expm1(-0.04 * age * np.exp(0.7 * x))
    data = {"x": x, "age": age, "y": 1 * (rng.random(60) < infected + 0.02 * (1 - infected))}
    rates = RATES | {"sensitivity": Validation(40, 40)}
    model = csreg.CurrentStatus.from_formula("cbind(age, y) ~ x", data, baseline="weibull", **rates)
    row = model.fit().get_prediction({"x": [0]}, 10, "cdf").summary_frame()
    assert row["ci_lower"].item() == pytest.approx(0.0127, abs=2e-4)


def test_a_time_ratio_has_the_limits_of_its_hazard_ratio_and_the_baseline_a_note():
    data = {"x": [0, 1], "age": [1, 1], "y": [25, 90], "n": [1000, 1000]}
    options = {"trials": "n", "baseline": "exponential", **RATES}
    res = csreg.CurrentStatus.from_formula("cbind(age, y) ~ x", data, **options).fit()
    ratio = res.summary_frame().loc["x", "ratio_lower"]
    assert_allclose(res.time_ratios().loc["x", "ci_lower":], [0, 1 / ratio])
    assert "get_prediction" in res.summary().extra_txt
