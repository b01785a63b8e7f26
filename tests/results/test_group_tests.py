"""logrank and poly_k. The data are simulated or made up."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import csreg

TIMES = pd.DataFrame({"t": [1.0, 2, 3, 5, 7, 8, 9, 12], "dose": [4, 4, 1, 4, 0, 1, 0, 0]})


def test_wilcoxon_scores_of_exact_times_are_kruskal_and_wallis():
    test = csreg.logrank("cbind(t, t) ~ dose", TIMES, "wilcoxon")
    expected = stats.kruskal(*(own for _, own in TIMES.groupby("dose")["t"]))
    assert_allclose([test.statistic, test.pvalue, test.df], [*expected, 2], 1e-6)
    assert test.table["score"].idxmax() == 4 and "chi2 = " in str(test).splitlines()[-1]


def test_the_trend_has_the_variance_over_all_permutations():
    few = TIMES[:6]
    edges = np.arange(6, -1, -1) / 6
    scores = -6 * np.diff(edges * np.log(edges.clip(1e-99)))
    totals = [scores @ order for order in itertools.permutations(few["dose"])]
    test = csreg.logrank("cbind(t, t) ~ dose", few, trend=True)
    assert test.statistic == pytest.approx(totals[0] ** 2 / np.var(totals)) and test.df == 1


def test_one_visit_gives_pearsons_statistic_and_weights_count():
    table = {"t": 1, "d": [1, 0, 1, 0], "arm": ["a", "a", "b", "b"], "n": [12, 8, 5, 15]}
    test = csreg.logrank("current_status(t, d) ~ arm", table, freq_weights="n")
    pearson = stats.chi2_contingency([[12, 8], [5, 15]], correction=False)[0]
    assert test.statistic == pytest.approx(pearson * 39 / 40)


def test_poly_k_by_hand():
    animals = {
        "day": [10, 10, 5, 10, 5, 5],
        "tumor": [0, 1, 0, 1, 1, 0],
        "dose": [0, 0, 0, 2, 2, 2],
    }
    test = csreg.poly_k("cbind(day, tumor) ~ dose", animals, k=2)
    # m = 2.25 in both groups, the pooled rate is 2/3, and e = (-2/3, 1/3, -1/6) and (1/3, 1/3,
    # -1/6).
    spread, a = (1 / 2 + 1 / 6) / 4, 2.25**2 / 3
    z = a * (2 - 1) / 2.25 / np.sqrt(spread * 2 * a)
    assert_allclose([test.statistic, test.pvalue], [z, stats.norm.sf(z)])
    assert_allclose(
        test.table, [[3, 1, 2.25, 1 / 2.25, np.nan], [3, 2, 2.25, 2 / 2.25, test.pvalue]]
    )
    assert csreg.poly_k("cbind(day, tumor) ~ dose", animals, 1, 20).table["adjusted_n"][0] == 1.75


def test_each_dose_is_tested_against_the_lowest():
    data = csreg.simulate.odds_rate(150, 1).assign(dose=np.resize([5, 0, 1], 150))
    test = csreg.poly_k("cbind(c, d) ~ C(dose)", data)
    pair = csreg.poly_k("cbind(c, d) ~ dose", data, subset=data["dose"] != 1)
    assert test.table["pvalue"][5] == pytest.approx(pair.pvalue) and "simulated" in str(test)


@pytest.mark.parametrize(
    ("test", "response"), [(csreg.logrank, "current_status"), (csreg.poly_k, "cbind")]
)
def test_bad_input(test, response):
    data = TIMES.assign(d=[0, 1] * 4, none=0, name=["x", "y"] * 4)
    for formula, message in [
        ("(t, d) ~ 1", "one group"),
        ("(t, d) ~ none", "one group"),
        ("(t, none) ~ dose", "no failures"),
        ("(-t, d) ~ dose", "negative"),
        ("(t, d) ~ name", "numeric"),
    ]:
        with pytest.raises(ValueError, match=message):
            test(response + formula, data, **{"trend": True} if test is csreg.logrank else {})
