"""Several tumours in poly_k, strata and clusters in logrank, and counts in Turnbull.

The data are simulated or made up.
"""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import csreg

EXACT = "cbind(t, t) ~ dose"
INTERVALS = "cbind(left, right) ~ dose"


@pytest.fixture
def animals():
    rng = np.random.default_rng(1)
    dose = np.resize([0, 1, 4], 90)
    day = np.minimum(rng.integers(300, 1100, 90), 730)
    liver, lung = rng.random((2, 90)) < [0.2 + 0.1 * dose, 0.6 - 0.1 * dose]
    lung = np.where(rng.random(90) < 0.2, np.nan, lung)
    return pd.DataFrame({"day": day, "dose": dose, "liver": liver, "lung": lung, "skin": 0})


@pytest.fixture
def rows():
    rng = np.random.default_rng(2)
    litter = rng.integers(20, size=80)
    t = rng.exponential(2, 80) * rng.lognormal(size=20)[litter]
    data = pd.DataFrame({"t": t, "left": np.floor(t).clip(max=5), "litter": litter})
    data["right"] = np.where(t > 5, np.inf, np.ceil(t))
    data["dose"] = rng.choice([0, 1, 3], 80)
    data["site"] = rng.integers(3, size=80)
    data["count"] = rng.integers(4, size=80)
    return data


def test_each_of_several_tumours_is_tested_as_it_would_be_alone(animals):
    test = csreg.poly_k("cbind(day, liver, lung, skin) ~ dose", animals)
    for name in ("liver", "lung"):
        alone = csreg.poly_k(f"cbind(day, {name}) ~ dose", animals)
        assert_allclose([test.statistic[name], test.pvalue[name]], [alone.statistic, alone.pvalue])
        assert_frame_equal(test.table.loc[name], alone.table)
        assert f"{name}, trend (z = {alone.statistic:.3f})" in str(test)
    assert test.table.loc["liver", "n"].sum() == 90 > test.table.loc["lung", "n"].sum()
    assert np.isnan([test.statistic["skin"], test.pvalue["skin"]]).all()
    assert len(test.summary().tables) == 1
    assert str(pickle.loads(pickle.dumps(test))) == str(test)


def test_a_tumour_that_was_not_examined_at_one_dose(animals):
    animals.loc[animals["dose"] == 0, "lung"] = np.nan
    test = csreg.poly_k("cbind(day, liver, lung) ~ dose", animals)
    alone = csreg.poly_k("cbind(day, lung) ~ dose", animals)
    assert test.statistic["lung"] == pytest.approx(alone.statistic)
    assert test.table.loc["lung", "pvalue"].isna().all()


def test_the_alternative_changes_every_pvalue_and_not_z(animals):
    rising, falling, either = (
        csreg.poly_k("cbind(day, lung) ~ dose", animals, alternative=alternative)
        for alternative in ("increasing", "decreasing", "two-sided")
    )
    z = rising.statistic
    assert z == falling.statistic == either.statistic < 0
    assert_allclose([falling.pvalue, either.pvalue], [stats.norm.cdf(z), stats.chi2.sf(z**2, 1)])
    pairs = rising.table["pvalue"]
    assert_allclose(falling.table["pvalue"], 1 - pairs)
    assert_allclose(either.table["pvalue"], 2 * np.minimum(pairs, 1 - pairs))
    assert "decreasing" in str(falling) and "two-sided" in str(either)


def test_poly_k_questions_its_input(animals):
    with pytest.raises(ValueError, match="alternative"):
        csreg.poly_k("cbind(day, lung) ~ dose", animals, alternative="less")
    with pytest.raises(ValueError, match="twice"):
        csreg.poly_k("cbind(day, lung, lung) ~ dose", animals)
    with pytest.warns(UserWarning, match="tested as a tumour"):
        csreg.poly_k("cbind(day, lung, died) ~ dose", animals.eval("died = day < 730"))


def test_strata_of_one_visit_give_mantel_and_haenszels_statistic():
    tables = np.array([[[12, 8], [5, 15]], [[3, 9], [4, 30]]])
    site, arm, negative = np.indices(tables.shape).reshape(3, -1)
    data = {"t": 1, "d": 1 - negative, "arm": arm, "site": site, "n": tables.ravel()}
    test = csreg.logrank(
        "current_status(t, d) ~ arm", data, "wilcoxon", freq_weights="n", strata="site"
    )
    expected = sm.stats.StratifiedTable(list(tables)).test_null_odds()
    assert_allclose([test.statistic, test.pvalue], [expected.statistic, expected.pvalue])


def test_complete_blocks_give_friedmans_statistic(rows):
    data = rows[:30].assign(dose=np.resize([0, 1, 3], 30), block=np.arange(30) // 3)
    test = csreg.logrank(EXACT, data, "wilcoxon", strata="block")
    expected = stats.friedmanchisquare(*data["t"].to_numpy().reshape(10, 3).T)
    assert_allclose([test.statistic, test.pvalue, test.df], [*expected, 2], 1e-6)


def test_strata_that_share_no_group_add_their_statistics(rows):
    rows["dose"] += 10 * rows["site"]
    parts = [csreg.logrank(INTERVALS, own) for _, own in rows.groupby("site")]
    # One further stratum has a single group, and another has no failure.
    idle = {"left": [0, 1, 2, 3], "right": [1, 2, np.inf, np.inf], "dose": [50, 50, 0, 60]}
    data = pd.concat([rows, pd.DataFrame(idle).assign(site=[3, 3, 4, 4])])
    test = csreg.logrank(INTERVALS, data, strata="site")
    assert test.statistic == pytest.approx(sum(part.statistic for part in parts))
    assert test.df == 6 and "lowers df" in str(test)


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("strata", [None, "site"])
def test_the_sandwich_is_that_of_ranks_by_matrices(rows, strata, trend):
    """Wilcoxon's scores of exact times are ranks, and H projects on the strata."""
    sites = rows["site"] if strata else pd.Series(0, rows.index)
    times = rows["t"].groupby(sites)
    scores = (1 - (2 * times.rank() - 1) / times.transform("size")).to_numpy()
    dummies = pd.get_dummies(sites).to_numpy(float)
    residual = np.eye(len(rows)) - dummies @ np.linalg.pinv(dummies)
    x = rows[["dose"]] if trend else pd.get_dummies(rows["dose"], drop_first=True)
    x = residual @ x.to_numpy(float)
    parts = []
    for own in rows.groupby("litter").indices.values():
        values, vectors = np.linalg.eigh(residual[np.ix_(own, own)])
        parts.append(x[own].T @ (vectors / np.sqrt(values)) @ vectors.T @ scores[own])
    total = x.T @ scores
    expected = total @ np.linalg.solve(np.transpose(parts) @ parts, total)
    test = csreg.logrank(EXACT, rows, "wilcoxon", trend, strata=strata, groups="litter")
    assert test.statistic == pytest.approx(expected) and test.df == x.shape[1]


def test_copies_of_a_subject_in_its_cluster_add_no_evidence(rows):
    once = csreg.logrank(INTERVALS, rows, groups=rows.index)
    copies = pd.concat([rows] * 4)
    copied = csreg.logrank(INTERVALS, copies, groups=copies.index.to_numpy())
    assert copied.statistic == pytest.approx(once.statistic) and "80 clusters" in str(copied)


@pytest.mark.parametrize("trend", [False, True])
@pytest.mark.parametrize("groups", [None, "litter"])
@pytest.mark.parametrize("strata", [None, "site", "litter"])
def test_freq_weights_are_repeated_rows_in_any_order(rows, strata, groups, trend):
    options = {"strata": strata, "groups": groups, "trend": trend}
    weighted = csreg.logrank(INTERVALS, rows, freq_weights="count", **options)
    repeated = rows.loc[rows.index.repeat(rows["count"])].sample(frac=1, random_state=0)
    assert weighted.statistic == pytest.approx(
        csreg.logrank(INTERVALS, repeated, **options).statistic, rel=1e-5
    )


def test_logrank_refuses_strata_and_clusters_that_leave_no_test(rows):
    for options, message in [
        ({"strata": "dose"}, "pass them as groups="),
        ({"groups": np.zeros(80)}, "too few clusters"),
        ({"groups": rows["litter"] % 2}, "too few clusters"),
        ({"groups": "dose"}, "the same as the groups"),
        ({"groups": rows["litter"].mask(rows["site"] == 0)}, "is missing"),
        ({"strata": "left"}, "any two subjects of a stratum"),
    ]:
        with pytest.raises(ValueError, match=message):
            csreg.logrank(INTERVALS, rows, **options)


def test_turnbull_pools_the_counts_that_are_out_of_order():
    counts = pd.DataFrame({"age": [1, 2, 3, 4] * 2, "sex": list("ffffmmmm"), "entry": 0.5})
    counts["positive"] = [0, 5, 2, 6, 1, 0, np.nan, 3]
    counts["tested"] = [4, 10, 10, 6, 5, 0, 7, 4]
    formula = "current_status(age, positive) ~ sex"
    for entry in (None, "entry"):
        res = csreg.Turnbull.from_formula(formula, counts, trials="tested", entry=entry).fit()
        cdf = res.predict([1, 2, 3, 4], "cdf")
        assert_allclose(cdf, [[0, 0.35, 0.35, 1], [0.2, 0.2, 0.2, 0.75]], atol=1e-6)
        assert res.nobs == 39
    with pytest.raises(ValueError, match=r"current_status\(time, count\)"):
        csreg.Turnbull.from_formula("cbind(age, positive) ~ 1", counts, trials="tested")
    with pytest.raises(ValueError, match="more positives"):
        csreg.Turnbull.from_formula(formula, counts, trials="age")
