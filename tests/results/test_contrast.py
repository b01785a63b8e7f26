"""Contrasts, against the tables and the predictions that they are made of. All simulated."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csreg
from tests.designs import trial

DATA = trial(300, 1)
LIMITS = ["estimate", "ci_lower", "ci_upper"]


def fit(right, data=DATA, **options):
    options = {"baseline": "weibull"} | options
    return csreg.IntervalCensored.from_formula(
        f"cbind(left, right) ~ {right}", data, **options
    ).fit()


@pytest.mark.filterwarnings("ignore:The additive hazard is negative")
@pytest.mark.full_in("IllnessDeath")
def test_in_every_class_it_is_the_table_and_the_difference_of_means(design, data, res):
    row, found = res.summary_frame().loc["x2"], res.contrast("x2").summary_frame().iloc[0]
    names = ["ratio", "ratio_lower", "ratio_upper"] if row["ratio"] > 0 else ["coef", *LIMITS[1:]]
    assert_allclose(found[[*LIMITS, "se", "pvalue"]], row[[*names, "se", "pvalue"]])
    asked = {"times": [0.5, 0.9], "which": "cdf", "method": "wald"}
    means = res.predict_standardized(data.assign(x2=1), reference=data.assign(x2=0), **asked)
    assert_allclose(res.contrast("x2", **asked).summary_frame().iloc[:, :4], means)


def test_in_every_class_a_subgroup_is_a_t_test(design, data):
    res = design.fit(data.assign(g=1 * (data["x1"] > data["x1"].median())), "x2 * g")
    found = res.contrast("x2", by="g", method="wald")
    test, table = res.t_test("x2 + x2:g"), found.summary_frame()
    assert_allclose(table[["se", "pvalue"]].iloc[1], [test.sd.item(), test.pvalue.item()])
    assert found.pvalue_equal == pytest.approx(res.pvalues["x2:g"])


def test_a_subgroups_profile_is_that_of_its_own_coefficient():
    found = fit("arm * site").contrast("arm", by="site", method="profile").summary_frame()
    own = fit("site + site:arm").summary_frame(method="profile").iloc[2:]
    assert_allclose(
        found[[*LIMITS, "pvalue"]],
        own[["ratio", "ratio_lower", "ratio_upper", "pvalue"]],
        rtol=1e-3,
    )
    assert found["subjects"].tolist() == [100] * 3
    assert (
        found["events"].tolist() == np.isfinite(DATA["right"]).groupby(DATA["site"]).sum().tolist()
    )


def test_the_strata_absorb_the_subgroups_own_columns():
    found = fit("arm * site", strata="site").contrast("arm", by="site")
    alone = fit("arm", subset=DATA["site"] == "b").summary_frame().loc["arm", "ratio"]
    assert found.summary_frame().loc[("b", 1), "estimate"] == pytest.approx(alone, rel=1e-5)
    assert f"{alone:#.3g} (" in found.plot().axes[0].child_axes[0].get_yticklabels()[1].get_text()
    assert "Test of equal contrasts" in str(found)


def test_a_curved_effect():
    res = fit("arm + bs(x, df=4)")
    table = res.contrast("x", [-1, 0, 1], 0).summary_frame()
    cumhaz = res.predict({"arm": [0] * 3, "x": [-1, 0, 1]}, 2, "cumhaz")[2]
    assert_allclose(table["estimate"], cumhaz / cumhaz[1])
    assert table.loc[0, LIMITS].tolist() == [1, 1, 1]
    assert len(res.contrast("x").plot().axes[0].lines[0].get_xdata()) == 50
    ax = res.plot_effects().axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["arm"]
    assert "contrast" in ax.get_title("left")


def test_a_row_for_each_period():
    res = fit("arm + x", varying="arm", periods=[2])
    table = res.contrast("arm").summary_frame()
    assert list(table.index) == [(1, "0 to 2"), (1, "after 2")]
    assert_allclose(table["estimate"], np.exp(res.params.iloc[:2]))


@pytest.mark.parametrize("which", ["hazard", "cumhaz", "survival", "cdf", "rmst"])
def test_ratios_and_differences_of_curves(which):
    res = fit("1", strata="arm")
    each = res.get_prediction({"arm": [0, 1]}, 3, which, method="wald")  # They are independent.
    for ratio in (True, False):
        row = res.contrast("arm", which=which, times=3, ratio=ratio).summary_frame().iloc[0]
        expected = (
            each.predicted[1] / each.predicted[0] if ratio else np.diff(each.predicted).item()
        )
        error = np.hypot(*each.se / (each.predicted if ratio else 1))
        assert_allclose(row[["estimate", "se"]], [expected, error], rtol=1e-5)
        assert row["ci_lower"] < expected < row["ci_upper"]


def test_refusals():
    res = fit("x", strata="arm")
    for variable, message in [
        ("arm", "strata"),
        ("site", "no term"),
        ("age", "one of the columns"),
    ]:
        with pytest.raises(ValueError, match=message):
            res.contrast(variable)
    res.remove_data()
    with pytest.raises(ValueError, match="needs data="):
        res.contrast("x")
    assert_allclose(
        res.contrast("x", 1, 0, data=DATA).summary_frame()["estimate"], np.exp(res.params["x"])
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_infinite_effects_have_a_finite_contrast():
    data = {"a": list("xxxxyyyyzzzz"), "L": [9] * 4 + [0, 2, 4, 9] * 2}
    data["R"] = [np.inf] * 4 + [2, 4, 6, np.inf] * 2
    plain, moved = (
        csreg.IntervalCensored.from_formula(f"cbind(L, R) ~ {a}", data, baseline="weibull").fit()
        for a in ("a", "C(a, Treatment('y'))")
    )
    expected = moved.summary_frame().iloc[1][["ratio", "ratio_lower", "ratio_upper", "se"]]
    found = plain.contrast("a", "z", "y").summary_frame().iloc[0]
    assert_allclose(found[[*LIMITS, "se"]], expected, rtol=2e-3)


def test_subgroups_of_a_model_without_their_interaction_say_so():
    for terms, is_said in [("arm + site", True), ("arm * site", False)]:
        found = fit(terms).contrast("arm", by="site", which="cdf", times=1, method="wald")
        assert ("no interaction" in " ".join(str(found).split())) == is_said
        assert (
            "no interaction" in " ".join(found.plot().axes[0].get_title("left").split())
        ) == is_said


def test_a_column_may_be_called_period():
    res = fit("arm * period", DATA.assign(period=DATA.index // 150), varying="arm", periods=[1])
    found = res.contrast("arm", by="period")
    assert re.search(r"period = 0, arm = \w+, 0 to 1", str(found))
    assert len(found.summary_frame().reset_index()) == 4


def test_a_contrast_names_its_start_and_draws_a_factors_levels_apart():
    res = fit("C(k)", DATA.assign(k=DATA.index % 8))
    found = res.contrast("k", which="cdf", times=2, given=0.5, method="wald")
    assert "0.5" in str(found).partition("against")[0]
    assert len(found.plot().axes[0].get_yticklabels()) == 7
