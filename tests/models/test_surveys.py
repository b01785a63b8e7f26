"""Counts, imperfect tests and sampling designs. All the data are simulated."""

import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import csreg
from tests import designs, oracles
from tests.designs import DESIGNS, SMALL
from tests.studies import surveys

STATUS, PAIR = DESIGNS["CurrentStatus"], DESIGNS["CurrentStatusFrailty"]
CLOGLOG = sm.families.Binomial(sm.families.links.CLogLog())
ROW = {"x1": [0.0], "x2": [1]}


@pytest.fixture(scope="module")
def subjects():
    data = designs.statuses(400, 1)
    return data.assign(c=np.ceil(data["c"] / 3).clip(upper=8), x1=np.sign(data["x1"]))


@pytest.fixture
def counts(subjects):
    table = subjects.groupby(["c", "x1", "x2"], as_index=False).agg(
        d=("d", "sum"), tot=("d", "size")
    )
    return table.set_axis([f"r{k}" for k in range(len(table))])


@pytest.mark.parametrize("options", [{}, {"sensitivity": 0.9, "specificity": 0.95}], ids=str)
def test_counts_are_a_row_for_each_subject(subjects, counts, options):
    res, long = STATUS.fit(counts, trials="tot", **options), STATUS.fit(subjects, **options)
    oracles.assert_same_fit(res, long)
    assert res.nobs == 400 and res.bic == pytest.approx(long.bic)
    assert_allclose(*(fit.get_prediction(ROW, 3).summary_frame() for fit in (res, long)), atol=1e-5)
    assert_allclose(*(fit.predict_standardized(None, 3) for fit in (res, long)), atol=1e-5)
    assert_allclose(*(fit.model.fit(cov_type="HC0").bse for fit in (res, long)), 1e-4)
    keys = [subjects[name] for name in ("c", "x1", "x2")]
    for name in ("resid_martingale", "dfbeta"):
        assert getattr(res, name).index.equals(counts.index)
        assert_allclose(getattr(res, name), getattr(long, name).groupby(keys).sum(), atol=1e-4)
    assert res.predict(times=3).index.equals(counts.index) and len(res.model.endog) == len(counts)
    assert res.model.loglikeobs(res.params).shape == (len(counts),)
    drawn = pickle.loads(pickle.dumps(res)).simulate(1)
    assert (drawn["d"] <= counts["tot"]).all() and drawn["d"].sum() == pytest.approx(
        counts["d"].sum(), abs=30
    )
    assert res.plot_fit(by="x2").axes and res.plot_residuals(x="c").axes


def test_the_bootstrap_of_counts_resamples_subjects(counts):
    model = STATUS.build(counts, trials="tot", baseline="linear")
    assert_allclose(model.fit().bootstrap(150, rng=1)[1], model.fit(cov_type="HC0").bse, 0.15)
    by_row = model.fit(cov_type="cluster", cov_kwds={"groups": "c"})
    sums = (
        pd.DataFrame(model.score_obs(by_row.params))
        .groupby(counts["c"].to_numpy())
        .sum()
        .to_numpy()
    )
    bread = by_row.normalized_cov_params.to_numpy()
    assert_allclose(by_row.cov_params(), bread @ sums.T @ sums @ bread * 8 / 7, 1e-5)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("d = tot + (c == 2)", {"trials": "tot"}, "more positives.*'r4'"),
        ("d = d / tot", {"trials": "tot"}, "'d' is not a whole number.*'r0'"),
        ("d = d", {}, "trials="),
        ("d = d", {"trials": "tot", "weights": "tot"}, "weights cannot go with trials"),
        ("d = d > 2", {"weights": "tot", "freq_weights": "tot"}, "cannot go with freq_weights"),
        ("d = d > 2", {"sensitivity": 95}, "0.95 for 95%"),
        ("d = d > 2", {"specificity": "tot"}, "0.95 for 95%"),
        ("d = d > 2", {"sensitivity": 0.5, "specificity": 0.5}, "1 or less"),
        ("d = d > 2", {"sensitivity": {"e": 0.9}}, "the events are 'd'"),
    ],
)
def test_bad_survey_input(counts, change, options, message):
    with pytest.raises(ValueError, match=message):
        STATUS.build(counts.eval(change), **options)


def test_totals_in_the_response_and_fractional_counts_point_to_their_options(counts):
    with pytest.raises(ValueError, match="trials="):
        csreg.CurrentStatus.from_formula("cbind(c, d, tot) ~ 1", counts)
    with pytest.warns(UserWarning, match="use weights="):
        STATUS.build(counts.eval("d = d > 2"), freq_weights=counts["tot"] + 0.5)


def test_one_time_gives_the_estimate_of_rogan_and_gladen():
    res = STATUS.fit(
        {"c": [2], "d": [30], "n": [100]},
        "1",
        baseline="linear",
        trials="n",
        sensitivity=0.9,
        specificity=0.95,
    )
    assert res.predict(times=2, which="cdf").iloc[0, 0] == pytest.approx((0.3 - 0.05) / 0.85)
    assert res.resid_probability.item() == pytest.approx(0, abs=1e-5)
    assert_allclose(
        res.plot_fit(which="cdf").axes[0].collections[0].get_offsets(), [[2, 0.25 / 0.85]]
    )
    assert "Sensitivity: 0.9 " in str(res.summary())
    with pytest.warns(UserWarning, match="3.0% of 'd' are positive.*5.0% to 100.0%"):
        STATUS.fit(
            {"c": [2], "d": [3], "n": [100]}, "1", baseline="linear", trials="n", specificity=0.95
        )


@pytest.mark.parametrize("variance", [0, 1e-3, 0.7, 15])
@pytest.mark.parametrize("rates", [(0.9, 1), (1, 0.9), (0.8, 0.95)], ids=str)
def test_several_imperfect_tests_by_integration(variance, rates):
    data = csreg.simulate.tumours_with_death(12, 1, events=3).assign(s=np.linspace(rates[0], 1, 12))
    data.loc[:2, "d2"] = np.nan
    model = csreg.CurrentStatusFrailty.from_formula(
        "cbind(c, d1, d2, d3) ~ x1",
        data,
        baseline="linear",
        smoothing=0,
        partial=True,
        sensitivity={"d1": "s", "d3": rates[0]},
        specificity=rates[1],
    )
    params = np.array([0.5, variance, 0.3, 1, 4])

    def row(one):
        hits = np.array([one.s, 1, rates[0]])

        def given(b):
            alive = np.exp(-b * params[2:] * one.c * np.exp(0.5 * one.x1))
            positive = hits * (1 - alive) + (1 - rates[1]) * alive
            return np.nanprod(np.abs(1 - np.array([one.d1, one.d2, one.d3]) - positive))

        return np.log(oracles.gamma_mean(given, variance))

    assert_allclose(model.loglikeobs(params)[:5], list(map(row, data[:5].itertuples())), atol=1e-8)
    if variance:
        assert_allclose(
            model.hessian(params), oracles.jacobian(model.score, params, 1e-6), 1e-4, 1e-3
        )
        assert_allclose(
            model.score(params), oracles.jacobian(model.loglike, params, 1e-6), 1e-4, 1e-5
        )


def test_imperfect_tests_with_deaths_are_recovered_from_simulated_results():
    data = csreg.simulate.tumours_with_death(1500, 1)
    options = {"died": "died", "baseline": "linear", "smoothing": 0}
    rates = {"sensitivity": 0.85, "specificity": 0.9}
    res = PAIR.build(data, **options, **rates).fit()
    refit = PAIR.build(data.assign(**res.simulate(1)), **options, **rates).fit()
    assert (np.abs(refit.params - res.params) < 3 * refit.bse).all()
    assert refit.resid_martingale.mean().abs().max() < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_the_highest_of_several_maxima_may_be_at_an_infinite_coefficient(seed):
    data = surveys.draw(150, np.random.default_rng(seed)).eval("age = age * (1 + (age > 45))")
    spline = csreg.ISpline(1, [15, 30, 44])
    res = csreg.CurrentStatus.from_formula(
        "cbind(age, positive) ~ x", data, baseline=spline, **surveys.RATES
    ).fit()
    basis = oracles.ispline(res.model.baseline, data["age"].to_numpy())

    def loss(p):
        alive = np.exp(-(basis @ np.exp(p[1:].clip(max=50))) * np.exp(p[0] * data["x"].to_numpy()))
        return -stats.bernoulli.logpmf(data["positive"], 0.9 - 0.85 * alive).sum()

    best = min(optimize.minimize(loss, [0.5, -1, -1, -1, last]).fun for last in (-2, 9))
    assert res.converged and res.llf > -best - 1e-5 and 0 < res.bse["x"] < 1
    assert ("false negative" in " ".join(str(res.summary()).split())) == (res.params.iloc[-1] > 99)
    low, high = res.get_prediction({"x": [0]}, 80, "cdf").conf_int()[0]
    assert 0.3 < low < 0.99 and high <= 1


def test_an_infinite_coefficient_is_found_beyond_a_valley():
    """The rows at age 20 make a finite maximum, but those just past the knot gain more at infinity.

    There, everyone older than 10 is infected, and tests positive with the sensitivity's chance.
    """
    counts = {"c": [10, 10.001, 20], "d": [1200, 900, 600], "n": [4000, 1000, 1000]}
    res = STATUS.fit(counts, "1", baseline=csreg.ISpline(1, [10]), trials="n", sensitivity=0.9)
    chances, positives = np.array([0.3, 0.9, 0.9]), np.array(counts["d"])
    expected = positives @ np.log(chances) + (counts["n"] - positives) @ np.log1p(-chances)
    assert res.converged and res.llf == pytest.approx(expected)
    assert_allclose(res.predict({}, counts["c"], "cdf").iloc[0], chances / 0.9, 1e-5)


def test_simulated_results_have_the_error_rates_of_the_test():
    """Almost nobody is infected at the first age, and almost everybody at the last."""
    counts = pd.DataFrame({"c": [0.001, 1, 50], "d": [100, 850, 1600], "n": 2000})
    rates = {"sensitivity": 0.8, "specificity": 0.95}
    res = STATUS.fit(counts, "1", baseline="linear", trials="n", **rates)
    chances = np.array([0.05, 0.425, 0.8])
    low, high = stats.binom.interval(0.9999, 2000, chances)
    assert res.simulate(1)["d"].between(low, high).all()


@pytest.fixture
def survey():
    data, rng = designs.statuses(300, 1), np.random.default_rng(1)
    return data.assign(
        w=rng.uniform(20, 90, 300), h=np.arange(300) % 5, psu=rng.integers(3, size=300)
    )


def test_a_design_against_the_linearised_variance_written_out(survey):
    domain = (survey["psu"] + survey["h"] > 0) & (survey["x1"] > -1)  # one cluster is left empty
    model = csreg.CurrentStatus.from_formula(
        "cbind(c, d) ~ x2", survey, domain, baseline="weibull", weights="w"
    )
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "psu", "strata": "h"})
    rows = survey[domain]
    glm = sm.GLM.from_formula("d ~ x2 + np.log(c)", rows, family=CLOGLOG, var_weights=rows["w"])
    params = glm.fit(tol=1e-12).params
    scores = (
        pd.DataFrame(glm.score_obs(params, scale=1), rows.index).reindex(survey.index).fillna(0)
    )
    totals = scores.groupby([survey["h"], survey["psu"]]).sum()
    centred, bread = (
        (totals - totals.groupby("h").transform("mean")).to_numpy(),
        np.linalg.inv(glm.hessian(params, scale=1)),
    )
    names = ["x2", "baseline_shape"]
    assert_allclose(res.params[names], params[1:], 1e-5)
    assert_allclose(
        res.bse[names] ** 2, np.diag(1.5 * bread @ centred.T @ centred @ bread)[1:], 1e-4
    )
    assert_allclose(
        model.fit().bse[names] ** 2,
        np.diag(bread @ scores.T.dot(scores).to_numpy() @ bread)[1:],
        1e-4,
    )
    assert "15 groups in 5 strata" in " ".join(
        str(pickle.loads(pickle.dumps(res)).summary()).split()
    )
    assert res.f_test("x2 = 0").df_denom == 10 and res.nobs == domain.sum()
    mean = np.average(res.predict(rows, 5)[5], weights=rows["w"])
    assert res.predict_standardized(rows, 5)["predicted"].item() == pytest.approx(mean)
    keywords = {"groups": "psu", "strata": "h", "nrep": 200, "seed": 1}
    assert model.fit(cov_type="bootstrap", cov_kwds=keywords).bse["x2"] == pytest.approx(
        res.bse["x2"], 0.15
    )
    with pytest.raises(ValueError, match="stratum 9 has one group"):
        model.fit(
            cov_type="cluster",
            cov_kwds={"groups": "psu", "strata": survey["h"].mask(survey["psu"] == 2, 9)},
        )


def test_the_bootstrap_of_a_design_draws_rao_and_wus_weights():
    """From two clusters it draws one and doubles it, and from three it draws two at 1.5 each.

    The factors cancel from a share unless, as here, the strata differ in size.
    """
    positives, strata = np.array([1, 3, 5, 6, 9]), np.array([0, 0, 1, 1, 1])
    data = pd.DataFrame({"psu": np.repeat(np.arange(5), 10), "c": 1, "w": 1.0})
    data["h"] = strata[data["psu"]]
    data["d"] = 1 * (np.arange(50) % 10 < positives[data["psu"]])
    model = STATUS.build(data, "1", baseline="linear", weights="w")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": "psu", "strata": "h"})
    shares = -np.expm1(-res.bootstrap(60, rng=1)[2][:, 0])
    possible = [
        (2 * first + 1.5 * (second + third)) / 50
        for first, second, third in product(positives[:2], positives[2:], positives[2:])
    ]
    assert len(shares) == 60
    assert np.abs(np.subtract.outer(shares, possible)).min(axis=1).max() < 1e-4
    assert shares.std() == pytest.approx(np.std(possible), rel=0.25)


def test_the_bootstrap_and_dfbeta_keep_the_sampling_weights(survey):
    data = survey.assign(w=1 + 4 * (survey["d"] == 0) * (survey["x2"] == 1), c=1)
    res = STATUS.fit(data, "x2", baseline="linear", weights="w")
    mean, spread, _ = res.bootstrap(40, rng=1)
    assert (np.abs(mean - res.params) < 4 * spread / np.sqrt(40)).all()
    for row in (data["w"].idxmin(), data["w"].idxmax()):
        without = STATUS.fit(data.drop(row), "x2", baseline="linear", weights="w")
        change = res.params["x2"] - without.params["x2"]
        assert res.dfbeta.loc[row, "x2"] == pytest.approx(change, rel=0.05)


def test_a_cluster_outside_the_domain_still_counts_without_strata(survey):
    """The variance of a weighted share, in which the empty cluster is one of five."""
    data, domain = survey.assign(c=1), survey["h"] > 0
    res = csreg.CurrentStatus.from_formula(
        "cbind(c, d) ~ 1", data, domain, baseline="linear", weights="w"
    ).fit(cov_type="cluster", cov_kwds={"groups": "h"})
    rows = data[domain]
    share = np.average(rows["d"], weights=rows["w"])
    totals = (rows["w"] * (rows["d"] - share)).groupby(rows["h"]).sum() / rows["w"].sum()
    error = np.sqrt(5 / 4 * (totals**2).sum())
    assert res.bse.item() == pytest.approx(error / (1 - share), rel=1e-4)


@pytest.mark.parametrize("design", [d for d in DESIGNS.values() if not d.grouped])
def test_weights_are_counts_for_the_estimate_and_their_scale_changes_nothing(design, data):
    data["w"] = np.random.default_rng(0).integers(1, 5, len(data))
    options = {"smoothing": 0} if design.options else {}
    a, b = (design.fit(data, weights=data["w"] * scale, **options) for scale in (1, 37.3))
    counted = design.fit(data, freq_weights="w", **options)
    assert_allclose([a.params, a.bse], [b.params, b.bse], 1e-6, 1e-8)
    assert_allclose(a.params, counted.params, 1e-4, 1e-5)
    assert a.cov_type == "HC0" and a.nobs == 300 and np.isnan([a.llf, a.aic, a.bic]).all()
    assert a.bse["x2"] > 1.3 * counted.bse["x2"] and "Weights" in str(a.summary())
    assert a.get_prediction(ROW, 0.5).method == "profile"


def test_what_needs_a_likelihood_refuses_weights():
    data = designs.two_events(150, 1).assign(w=np.linspace(1, 3, 150))
    model = csreg.CurrentStatusFrailty.from_formula(
        PAIR.formula(), data, weights="w", baseline=SMALL
    )
    res = model.fit()
    assert not res.smoothing.any()
    for call in [
        res.test_frailty,
        res.lr_test_terms,
        lambda: res.compare_lr_test(res),
        lambda: csreg.compare({"a": res}),
        lambda: model.select(knots=[1, 2]),
    ]:
        with pytest.raises(ValueError, match="(?i)true likelihood.*wald"):
            call()
    with pytest.raises(ValueError, match="'opg' trusts the likelihood"):
        model.fit(cov_type="opg")


def test_merged_rows_keep_their_sampling_weights_apart(subjects):
    data = subjects.assign(w=1 + 9 * (np.arange(400) % 2))
    small, large = (STATUS.fit(rows, weights="w") for rows in (data, pd.concat([data] * 25)))
    assert_allclose(5 * large.bse, small.bse, 1e-5)


def test_covariates_that_change_at_visits_are_a_cloglog_glm():
    rng = np.random.default_rng(1)
    gaps = pd.DataFrame({"id": np.repeat(np.arange(300), 4), "start": np.tile([0.0, 1, 2, 3], 300)})
    gaps = gaps.assign(stop=gaps["start"] + 1, x=rng.standard_normal(1200))
    gaps["d"] = 1 * (rng.exponential(size=1200) < 0.2 * np.exp(0.3 * gaps["stop"] * gaps["x"]))
    gaps = gaps[gaps.groupby("id")["d"].cumsum() - gaps["d"] == 0]
    res = csreg.CurrentStatus.from_formula(
        "cbind(stop, d) ~ x:C(start)", gaps, entry="start", baseline=csreg.ISpline(1, [1, 2, 3])
    ).fit()
    glm = sm.GLM.from_formula("d ~ 0 + C(start) + x:C(start)", gaps, family=CLOGLOG).fit(
        method="newton"
    )
    assert_allclose([res.params[:4], res.bse[:4]], [glm.params[4:], glm.bse[4:]], 1e-4)
    assert res.llf == pytest.approx(glm.llf)
