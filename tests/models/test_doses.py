"""The multistage model, against a likelihood in its plain coefficients. All data are simulated."""

import io
from itertools import product
from math import comb, prod

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

import csreg
from tests.designs import bioassay

DOSES = np.array([0.0, 25, 50, 100])


def fit(data, right="1", **options):
    options = {"dose": "ppm"} | options
    return csreg.CurrentStatus.from_formula(f"cbind(day, liver) ~ {right}", data, **options).fit()


def counts(cases, doses=DOSES, **options):
    data = {"day": 730.0, "liver": cases, "ppm": doses, "n": 50}
    return fit(pd.DataFrame(data), trials="n", baseline="exponential", **options)


def greatest(data, held=None, added=False):
    """The highest log-likelihood of H = (a₀ + a₁ u + a₂ u²) (t / 730)^k, with any BMD `held`."""
    u, t, s = data["ppm"].to_numpy() / 100, data["day"].to_numpy() / 730, data["liver"].to_numpy()

    def loss(p):
        a = p[:3]
        if held is not None:  # The two terms then share the hazard that the BMD adds.
            rise = -np.log1p(-0.1 * np.exp(p[0] * added))
            a = [p[0], rise * p[1] * 100 / held, rise * (1 - p[1]) * (100 / held) ** 2]
        cumhaz = np.polyval(a[::-1], u) * t ** p[3]
        return -np.where(s, np.log(-np.expm1(-cumhaz) + 1e-300), -cumhaz).sum()

    bounds = [(1e-12, 2), (0, 1 if held else 9), (0, 9), (0.1, 20)]
    return -min(optimize.minimize(loss, [0.1, a, 0.5, 3], bounds=bounds).fun for a in (0.1, 0.9))


@pytest.mark.parametrize("kind", ["extra", "added"])
@pytest.mark.parametrize("shares", [(0.1, 0.4, 0.5), (0, 1, 0), (0, 0, 1), (0.3, 0.7, 0)])
@pytest.mark.filterwarnings("ignore:The multistage curve does not fit")
def test_the_maximum_and_the_limits(shares, kind):
    data = bioassay(200, 1, shares)
    res = fit(data)
    assert res.converged and res.llf == pytest.approx(greatest(data), abs=1e-4)
    table = res.benchmark_dose(730, kind=kind).iloc[0]
    deviances = [2 * (res.llf - greatest(data, dose, kind == "added")) for dose in table]
    assert_allclose(deviances, [0, 2.7055, 2.7055], atol=0.005)


def test_no_tumour_in_the_controls_is_a_fit_at_a_bound():
    res = counts([0, 6, 18, 40])
    assert res.mle_retvals["status"] == "bound" and res.params.iloc[:2].sum() == pytest.approx(1)
    assert res.bse["stage_1"] == pytest.approx(res.bse["stage_2"]) and res.bse["stage_1"] > 0.05
    for method in ("profile", "wald"):
        control = res.get_prediction({"ppm": [0]}, 730, "cdf", method=method).summary_frame()
        assert control["predicted"].item() < 1e-12 and 0.02 < control["ci_upper"].item() < 0.1
    low, high = res.conf_int(cols="stage_1", method="profile").iloc[0]
    assert 0 <= low < res.params["stage_1"] < high <= 1
    assert counts([0, 20], [0, 100]).at_bound["stage_1"]


@pytest.mark.filterwarnings("ignore:The Log link")
def test_one_stage_is_a_binomial_model_with_a_log_link():
    cases = np.array([4, 12, 15, 31])
    family = sm.families.Binomial(sm.families.links.Log())
    glm = sm.GLM(np.c_[50 - cases, cases], sm.add_constant(DOSES), family).fit()
    res = counts(cases, stages=1)
    assert res.benchmark_dose(730)["bmd"].item() == pytest.approx(np.log(0.9) / glm.params[1])
    assert f"LR {glm.deviance:.2f}, df 2" in str(res.summary())
    dots = res.plot_dose_response(730).axes[0].lines[1]
    assert_allclose(dots.get_ydata(), (cases - 4) / 46, atol=1e-5)


def test_no_trend_leaves_only_a_lower_limit():
    with pytest.warns(UserWarning, match="above the top dose"):
        bmd, bmdl, bmdu = counts([8, 7, 6, 6]).benchmark_dose(730).iloc[0]
    assert bmd == bmdu == np.inf and 80 < bmdl < 200


def test_a_curve_that_levels_off_and_a_study_without_controls_get_notes():
    assert "top dose is usually left out" in counts([2, 30, 33, 34]).summary().extra_txt
    with pytest.warns(UserWarning, match="does not fit"):
        counts([2, 30, 33, 34]).benchmark_dose(730)
    assert "no controls" in counts([9, 16, 30], DOSES[1:]).summary().extra_txt
    assert "[1]" not in (counts([2, 9, 16, 30]).summary().extra_txt or "")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_if_every_dosed_animal_has_the_tumour_there_is_only_an_upper_limit():
    bmd, bmdl, bmdu = counts([3, 50], [0, 100]).benchmark_dose(730).iloc[0]
    # With the controls' risk refitted, 50 of 50 are within the cut-off while (1 - S)^50 > e^-1.353.
    cumhaz = -np.log1p(-np.exp(-2.7055 / 100)) + np.log(47 / 50)
    assert bmd == bmdl == 0 and bmdu == pytest.approx(-100 * np.log(0.9) / cumhaz, rel=0.01)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_the_dose_and_arrays_change_nothing(unit):
    data = bioassay(200, 2)
    expected = fit(data, "male").benchmark_dose(730, [0.01, 0.1])
    model = csreg.CurrentStatus(data[["day", "liver"]], data[["male"]], dose=data["ppm"] * unit)
    assert_allclose(model.fit().benchmark_dose(730, [0.01, 0.1]) / unit, expected, rtol=1e-4)


def test_the_risk_of_any_tumour_is_that_of_the_populations_curve():
    data = bioassay(200, 3, variance=0.5).rename(columns={"ppm": "mg / kg"})
    res = csreg.CurrentStatusFrailty.from_formula(
        "cbind(day, liver, lung) ~ male", data, dose="mg / kg", died="died"
    ).fit()
    assert list(res.params.index[:4]) == ["male", "obs_male", "obs_Q('mg / kg')", "liver_stage_1"]
    bmd = res.benchmark_dose(700, 0.2)["bmd"].item()
    undosed, dosed = (res.predict(data.assign(**{"mg / kg": d}), 700).mean() for d in (0, bmd))
    assert (1 - dosed / undosed).item() == pytest.approx(0.2)
    res.save(file := io.BytesIO())
    file.seek(0)
    assert_allclose(csreg.load(file).benchmark_dose(700, 0.2, data=data[["male"]])["bmd"], bmd)
    labels = [line.get_label() for line in res.plot_survival(bands=False).axes[0].lines]
    assert labels == [f"mg / kg = {dose:g}" for dose in DOSES]


def test_select_searches_the_stages():
    model = fit(bioassay(400, 1, (0.05, 0, 0.95))).model
    table = model.select(stages=[1, 2, 4]).table
    assert table["stages"].tolist() == [2, 1, 4] and "there are 3" in table["reason"].iloc[2]


@pytest.mark.parametrize(
    "right, options, message",
    [
        ("np.log1p(ppm)", {}, "cannot be in the formula"),
        ("1", {"dose": "minus"}, "negative"),
        ("1", {"dose": "level"}, "factor"),
        ("1", {"dose": None, "stages": 2}, "stages is for"),
        ("1", {"baseline": "step"}, "dose cannot go with"),
    ],
)
def test_refusals(right, options, message):
    data = bioassay(80, 1).assign(
        minus=lambda d: -d["ppm"], level=lambda d: d["ppm"].astype("category")
    )
    with pytest.raises(ValueError, match=message):
        fit(data, right, **options)


def test_a_fit_without_a_dose_names_the_call():
    with pytest.raises(ValueError, match="dose='ppm'"):
        fit(bioassay(80, 1), "ppm", dose=None).benchmark_dose(730)


@pytest.mark.parametrize("doses", [[0, 12.8, 32, 80], [0, 1, np.pi, 10]])
def test_the_exact_trend_test_by_enumeration(doses):
    sizes, cases = [9, 8, 7, 6], [0, 2, 1, 3]
    rows = [(d, k < c) for d, n, c in zip(doses, sizes, cases) for k in range(n)]
    data = pd.DataFrame(rows, columns=["dose", "tumor"]).assign(day=730)
    tables = [own for own in product(range(7), repeat=4) if sum(own) == 6]
    extreme = [own for own in tables if np.dot(own, doses) > np.dot(cases, doses) - 1e-9]
    expected = sum(prod(map(comb, sizes, own)) for own in extreme) / comb(30, 6)
    test = csreg.poly_k("cbind(day, tumor) ~ dose", data, exact=True)
    assert test.pvalue == pytest.approx(expected)
    fisher = stats.fisher_exact([[3, 3], [0, 9]], "greater").pvalue
    assert test.table["pvalue"].iloc[3] == pytest.approx(fisher)
    assert "fewer than ten cases of 'tumor'" in str(csreg.poly_k("cbind(day, tumor) ~ dose", data))


def test_poly_k_sums_over_strata_and_takes_many_tumours():
    data = bioassay(200, 1)
    z = csreg.poly_k("cbind(day, liver) ~ ppm", data).statistic
    twice = pd.concat([data.assign(site=0), data.assign(site=1), data.assign(site=2, liver=0)])
    found = csreg.poly_k("cbind(day, liver) ~ ppm", twice, strata="site")
    assert found.statistic == pytest.approx(np.sqrt(2) * z)
    with pytest.raises(ValueError, match="strata"):
        csreg.poly_k("cbind(day, liver) ~ ppm", twice, strata="site", exact=True)
    many = {f"t{j}": data["liver"] for j in range(40)}
    assert_allclose(
        csreg.poly_k(f"cbind(day, {', '.join(many)}) ~ ppm", data.assign(**many)).statistic, z
    )


def test_a_frailty_fit_starts_where_the_controls_have_a_small_share():
    data = bioassay(400, 1, (0.02, 0.98, 0), variance=0.5)
    data.loc[data.index[(data["ppm"] == 0) & (data["day"] == 730)][0], ["liver", "lung"]] = 1
    model = csreg.CurrentStatusFrailty.from_formula("cbind(day, liver, lung) ~ 1", data, dose="ppm")
    assert model.fit().converged
