"""The summary prints what the user came for, and questions what it can. The data are simulated."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import csreg
from tests.studies.summary_notes import two_tumours


def words(res):
    return " ".join(str(res.summary()).split())


def test_the_note_on_common_effects_holds_the_ratio_of_two_fits_and_is_saved():
    data = two_tumours(400, (0.8, 0), np.random.default_rng(1))
    common, separate = (
        csreg.CurrentStatusFrailty.from_formula(
            "cbind(day, liver, lung) ~ dose", data, baseline="weibull", effects=effects
        ).fit()
        for effects in ("common", "separate")
    )
    note = f"likelihood ratio {2 * (separate.llf - common.llf):.1f} on 1 df"
    assert note in words(common) and "effects='separate'" in words(common)
    assert "effects=" not in words(separate)
    common.remove_data()
    assert note in words(pickle.loads(pickle.dumps(common)))


def test_copies_within_clusters_add_no_evidence_against_common_effects():
    data = two_tumours(400, (0.8, 0), np.random.default_rng(1)).assign(id=np.arange(400))
    statistics = []
    for copies in (2, 6):
        model = csreg.CurrentStatusFrailty.from_formula(
            "cbind(day, liver, lung) ~ dose", pd.concat([data] * copies), baseline="weibull"
        )
        text = words(model.fit(cov_type="cluster", cov_kwds={"groups": "id"}))
        statistics.append(float(re.search(r"scaled likelihood ratio ([\d.]+)", text)[1]))
    assert statistics[0] == pytest.approx(statistics[1], abs=0.1)


def survey(spread):
    rng, age = np.random.default_rng(3), np.repeat(np.arange(1.0, 16), 3)
    rate = 0.04 * np.exp(rng.normal(0, spread, len(age)))
    return pd.DataFrame({"age": age, "n": 200, "pos": rng.binomial(200, -np.expm1(-rate * age))})


def test_the_rate_and_the_overdispersion_are_those_of_a_glm():
    data = survey(0.4)
    model = csreg.CurrentStatus.from_formula(
        "cbind(age, pos) ~ 1", data, trials="n", baseline="exponential"
    )
    glm = sm.GLM(
        np.c_[data.pos, data.n - data.pos],
        np.ones(len(data)),
        sm.families.Binomial(sm.families.links.CLogLog()),
        offset=np.log(data.age),
    ).fit(method="newton")
    text = words(model.fit())
    rate, _, low, high = map(float, re.search(r"baseline_0 (\S+) (\S+) (\S+) (\S+)", text).groups())
    assert_allclose([rate, low, high], np.exp(np.r_[glm.params, np.ravel(glm.conf_int())]), 2e-3)
    p = np.asarray(glm.fittedvalues)
    pearson = ((data.pos - data.n * p) ** 2 / (data.n * p * (1 - p))).sum()
    assert f"vary {pearson / glm.df_resid:.1f} times" in text
    advised = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(len(data))})
    assert "binomial" not in words(advised)


def test_binomial_counts_get_no_note():
    res = csreg.CurrentStatus.from_formula("cbind(age, pos) ~ 1", survey(0), trials="n").fit()
    assert "binomial" not in words(res)


def test_the_weibull_scale_is_where_the_cumulative_hazard_is_1():
    res = csreg.CurrentStatus.from_formula(
        "cbind(age, pos) ~ 1", survey(0), trials="n", baseline="weibull"
    ).fit()
    scale, error = map(float, re.search(r"scale (\d\S+) (\S+)", words(res)).groups())
    quantile = res.predict_quantile({}, 1 - np.exp(-1), method="wald").iloc[0]
    assert_allclose([scale, error], quantile[["predicted", "se"]].astype(float), 2e-3)


@pytest.mark.parametrize("model", [csreg.OddsRateFrailty, csreg.AdditiveHazardsFrailty])
def test_a_terminal_sacrifice_without_died_warns(model):
    data = two_tumours(120, (0, 0), np.random.default_rng(2))
    formula, count = "cbind(day, liver) ~ dose", (data.day >= 0.99 * 730).sum()
    with pytest.warns(UserWarning, match=f"{count} of the 120 .* 730, .* give died="):
        res = model.from_formula(formula, data, baseline="exponential").fit()
    assert "terminal sacrifice" in words(res)
    advised = model.from_formula(formula, data, baseline="exponential", died=data.day < 730).fit()
    assert "terminal sacrifice" not in words(advised)


def test_the_mean_mass_at_zero_is_the_mean_over_the_rows():
    data = csreg.datasets.load_slit_like()
    res = csreg.InstantaneousFailure.from_formula("cbind(left, right) ~ age", data).fit()
    by_hand = -np.expm1(-res.params["cumhaz_at_zero"] * np.exp(res.params["age"] * data.age)).mean()
    assert f"sample mean {by_hand:.4f}" in words(res)
