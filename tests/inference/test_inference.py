"""Profiles, likelihood ratios, the bootstrap and the other covariances."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests import designs, oracles
from tests.designs import DESIGNS, SMALL

CUT = stats.chi2.ppf(0.95, 1)


def test_mice_frailty_against_an_independent_maximisation():
    res = designs.mice().fit()
    test = res.test_frailty()
    assert test.statistic == pytest.approx(0.329, abs=6e-4)
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1) / 2)
    assert_allclose(res.conf_int(cols="frailty_var", method="profile"), [[0, 0.481]], atol=6e-4)
    assert designs.mice(r=0.4).fit().bse["frailty_var"] == pytest.approx(0.17, abs=0.005)
    line = next(row for row in str(res.summary()).splitlines() if row.startswith("frailty_var"))
    assert line.split()[3:] == ["0.0000", "0.4811", "0.329", "0.283"]


@pytest.mark.full_in("IllnessDeath", "Additive")
def test_profile_limits_have_the_cut_off_deviance(design, data):
    res = design.fit(data, baseline="linear", **{"smoothing": 0} if design.options else {})
    model, limits = res.model, res.conf_int(method="profile")
    assert not limits.index.str.contains("baseline").any()
    for name in limits.index.intersection(["x2", "frailty_var", "cumhaz_at_zero"]):
        for limit in limits.loc[name]:
            bounds = [(None, None) if "x" in key else (1e-9, None) for key in res.params.index]
            bounds[res.params.index.get_loc(name)] = (limit, limit)
            start = res.params.mask(res.params.index == name, limit)
            start[-1:] += 1  # well inside the additive model's constraint
            best = optimize.minimize(
                model.nloglike, start, jac=lambda p: -model.score(p), bounds=bounds, tol=1e-11
            )
            deviance = 2 * (res.llf + best.fun)
            assert deviance < CUT if limit == 0 else deviance == pytest.approx(CUT, abs=2e-3)


def test_a_separated_effect_has_an_infinite_profile_limit():
    data = designs.statuses(200, 1)
    data.loc[data["x2"] == 1, "d"] = 0
    with pytest.warns(UserWarning) as caught:
        res = DESIGNS["CurrentStatus"].fit(data)
    assert [w.category for w in caught] == [ConvergenceWarning]
    low, high = res.conf_int(cols="x2", method="profile").iloc[0]
    assert "'x2' is infinite" in str(caught[0].message) and res.mle_retvals["iterations"] < 50
    assert not res.converged and low == -np.inf and -10 < high < 0


def test_likelihood_ratio_equals_that_of_a_glm():
    data = designs.statuses(300, 1)
    fits = [
        DESIGNS["CurrentStatus"].fit(data, right, baseline="linear") for right in ("x1 + x2", "1")
    ]
    family = sm.families.Binomial(sm.families.links.CLogLog())
    large, small = (
        sm.GLM.from_formula(formula, data, family=family, offset=np.log(data["c"])).fit().llf
        for formula in ("d ~ x1 + x2", "d ~ 1")
    )
    statistic = 2 * (large - small)
    assert fits[0].compare_lr_test(fits[1]) == pytest.approx(
        (statistic, stats.chi2.sf(statistic, 2), 2), 1e-4
    )


def test_likelihood_ratio_refuses_other_rows_and_what_is_not_nested(design, data, res):
    with pytest.raises(ValueError, match="different rows"):
        res.compare_lr_test(design.fit(data[1:], "x1"))
    with pytest.raises(ValueError, match="not nested"):
        design.fit(data, "x1").compare_lr_test(res)
    with pytest.raises(ValueError, match="not nested"):
        res.compare_lr_test(design.fit(data, "I(x1 ** 2)"))


def test_a_penalised_ratio_uses_the_larger_fits_smoothing():
    design, data = DESIGNS["CurrentStatusFrailty"], designs.two_events(300, 1)
    large = design.fit(data, smoothing=2)
    same, other = (large.compare_lr_test(design.fit(data, "x1", smoothing=k)) for k in (2, 0.01))
    assert other == pytest.approx(same, abs=1e-6)


@pytest.mark.full_in("IllnessDeath")
def test_profile_covariance_is_the_information_in_a_large_sample(design):
    res = design.fit(design.draw(2000, 1), baseline=csreg.ISpline(1, 1))
    assert_allclose(
        res.model.fit(cov_type="profile").bse[:2], res.model.fit(cov_type="nonrobust").bse[:2], 0.01
    )


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_profile_covariance_steps_across_constraints_that_bind(seed):
    design = DESIGNS["AdditiveHazardsFrailty"]
    model = design.build(design.draw(500, seed))
    assert_allclose(model.fit(cov_type="profile").bse[:2], model.fit().bse[:2], 0.02)


def test_sandwiches_from_the_scores(design, data):
    options = {"smoothing": 0} if design.options else {}
    model, groups = design.build(data, baseline="linear", **options), design.units(data) // 3
    count = groups.max() + 1
    res = model.fit(cov_type="HC0")
    free = ~res.at_bound.to_numpy()
    scores = model.score_obs(res.params)[:, free]
    bread = np.linalg.inv(model.hessian(res.params)[np.ix_(free, free)])
    sums = pd.DataFrame(scores).groupby(np.arange(len(scores)) // 3).sum().to_numpy()
    for fit, expected in [
        (res, bread @ scores.T @ scores @ bread),
        (model.fit(cov_type="opg"), np.linalg.inv(scores.T @ scores)),
        (
            model.fit(cov_type="cluster", cov_kwds={"groups": groups}),
            bread @ sums.T @ sums @ bread * count / (count - 1),
        ),
    ]:
        assert_allclose(fit.cov_params().loc[free, free], expected, 1e-4, 1e-8)


def test_groups_lose_the_rows_that_the_data_lose():
    design, data = DESIGNS["IntervalCensored"], designs.intervals(200, 1)
    data["cow"] = [f"cow {k // 4}" for k in range(200)]
    data.loc[::9, "x1"] = np.nan
    fits = [
        design.build(frame, baseline=SMALL).fit(cov_type="cluster", cov_kwds={"groups": groups})
        for frame, groups in [(data.dropna(), "cow"), (data, "cow"), (data, data["cow"].to_numpy())]
    ]
    oracles.assert_same_fit(*fits[:2])
    oracles.assert_same_fit(*fits[1:])


def test_a_robust_summary_has_a_log_scale_interval_or_a_scaled_profile():
    res = designs.mice().fit(cov_type="HC0")
    upper = res.params["frailty_var"] * np.exp(
        1.959964 * res.bse["frailty_var"] / res.params["frailty_var"]
    )
    assert "log scale" in str(res.summary()) and f"{upper:.4f}" in str(res.summary())
    data = designs.two_events(200, 1).assign(
        d2=lambda d: d["d2"].where(d.index % 2 == 0, 1 - d["d1"])
    )
    res = DESIGNS["CurrentStatusFrailty"].build(data).fit(cov_type="HC0")
    text = str(res.summary())
    assert res.params["frailty_var"] == 0
    assert "scaled profile interval" in text and "model-based" not in text
    upper = res.conf_int(cols="frailty_var", method="profile").iloc[0, 1]
    line = next(row for row in text.splitlines() if row.startswith("frailty_var"))
    assert line.split()[3] == f"{upper:.4f}"


def bootstrap(model, **keywords):
    return model.fit(cov_type="bootstrap", cov_kwds={"nrep": 300, "seed": 1} | keywords)


def test_bootstrap_of_weighted_rows_resamples_subjects():
    counts = {"c": [1, 1, 1, 1], "d": [1, 0, 1, 0], "x2": [0, 0, 1, 1], "w": [150, 350, 300, 200]}
    res = bootstrap(DESIGNS["CurrentStatus"].build(counts, "x2", r=1, freq_weights="w"))
    woolf = np.sqrt(np.sum(1 / np.array(counts["w"])))  # the error of a log odds ratio
    assert res.bse["x2"] == pytest.approx(woolf, rel=0.12)
    limits = res.conf_int(cols="x2", method="percentile").iloc[0]
    assert_allclose(limits, np.log(3.5) + 1.96 * woolf * np.array([-1, 1]), atol=woolf / 2)


def test_bootstrap_by_group_sees_through_repeated_rows():
    design, data = DESIGNS["IntervalCensored"], designs.intervals(150, 1)
    model = design.build(data.loc[data.index.repeat(4)], baseline="log")
    res = bootstrap(model, groups=np.arange(600) // 4)
    assert_allclose(res.bse[:2], design.fit(data, baseline="log").bse[:2], 0.2)


def test_bootstrap_counts_its_failures():
    data = designs.statuses(60, 1).assign(x2=0)
    data.loc[[data["d"].idxmax(), data["d"].idxmin()], "x2"] = 1
    with pytest.warns(ConvergenceWarning, match="of 30 bootstrap replicates failed"):
        res = bootstrap(DESIGNS["CurrentStatus"].build(data, baseline="log"), nrep=30)
    assert f"{res.mle_retvals['bootstrap_failed']} of 30" in str(res.summary())


@pytest.mark.full_in("IllnessDeath")
def test_every_model_bootstraps(res):
    fit = bootstrap(res.model, nrep=20)
    assert (fit.params == res.params).all() and fit.mle_retvals["bootstrap_failed"] == 0
    assert (np.abs(np.log(fit.bse[:2] / res.bse[:2])) < 1).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cov_type": "HC3"}, "not available"),
        ({"cov_type": "cluster"}, "needs cov_kwds"),
        ({"cov_type": "cluster", "cov_kwds": {"groups": np.ones(144)}}, "one group"),
        ({"cov_kwds": {"nrep": 3}}, "no keyword"),
    ],
)
def test_bad_covariance_requests(arguments, message):
    with pytest.raises(ValueError, match=message):
        designs.mice().fit(**arguments)


def test_compare():
    design, data = DESIGNS["CurrentStatus"], designs.statuses(200, 1)
    fits = {"PH": design.fit(data), "PO": design.fit(data.iloc[::-1], r=1)}
    table, aic = csreg.compare(fits), np.array([-2 * fit.llf + 10 for fit in fits.values()])
    assert_allclose(table["delta_aic"], aic - aic.min(), atol=1e-9)
    assert_allclose(table["weight_aic"], np.exp(-aic / 2) / np.exp(-aic / 2).sum())
    with pytest.raises(ValueError, match="different rows"):
        csreg.compare(fits | {"other": design.fit(designs.statuses(200, 2))})
    joint = csreg.OddsRateFrailty.from_formula("cbind(c, d) ~ x1", data, baseline=SMALL).fit()
    with pytest.raises(ValueError, match="joint"):
        csreg.compare(fits | {"joint": joint})


@pytest.mark.full_in("IllnessDeath")
def test_selection_equals_separate_fits(design, data):
    found = design.build(data).select("bic", degree=[1, 2], knots=[0, 1])
    direct = [
        design.fit(data, baseline=csreg.ISpline(row.degree, row.knots)).bic
        for row in found.table.itertuples()
    ]
    assert_allclose(found.table["bic"], direct)
    assert found.best.bic == pytest.approx(min(direct))
    assert "Selected by BIC from 4 candidates" in str(found.best.summary())


def test_a_failed_candidate_stays_and_cannot_win():
    model = DESIGNS["AdditiveHazardsFrailty"].build(designs.additive(100, 1))
    table = model.select(baseline=["log", "linear"]).table
    assert table["baseline"].tolist() == ["linear", "log"]
    assert "cannot represent t" in table["reason"][1] and np.isnan(table["weight_aic"][1])
    with pytest.raises(TypeError, match="'r'"):
        model.select(r=[0, 1])
    with pytest.raises(ValueError, match="No candidate"):
        model.select(knots=[1], fit_kwds={"maxiter": 0})
