"""The bundled data, and the generators of simulated data."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import csreg
from csreg import datasets, simulate
from tests.designs import DESIGNS


def test_real_data():
    mice, diabetes = datasets.load_mice(), datasets.load_diabetes()
    assert mice.groupby("environment")["tumor"].agg(["size", "sum"]).to_numpy().tolist() == [
        [96, 27],
        [48, 35],
    ]
    assert diabetes.columns.tolist() == ["left", "right", "gender"] and len(diabetes) == 731
    assert not mice.attrs and not diabetes.attrs


def test_ed01_like():
    data = datasets.load_ed01_like()
    assert data["dose"].value_counts().tolist() == [387, 284] and data.attrs["simulated"]
    assert data["c"][data["died"] == 0].nunique() == 9 and data["c"].max() == 33
    script = runpy.run_path(Path(__file__).parents[1] / "datasets" / "simulate_ed01_like.py")
    pd.testing.assert_frame_equal(script["make"](), data, check_dtype=False)


@pytest.mark.parametrize("paper", [False, True])
def test_slit_like(paper):
    data = datasets.load_slit_like()
    assert [(data["right"] == 0).sum(), np.isinf(data["right"]).sum(), len(data)] == [24, 15, 46]
    weeks = data["right"].where(np.isfinite(data["right"]), data["left"])
    baseline = csreg.ISpline(2, [weeks[weeks > 0].quantile(0.25)]) if paper else None
    res = DESIGNS["InstantaneousFailure"].fit(data, "gender + age + log_ige", baseline=baseline)
    assert res.converged and np.isfinite(res.bse).all() and "simulated" in str(res.summary())


@pytest.mark.parametrize(
    ("name", "design", "options", "truth"),
    [
        (
            "InstantaneousFailure",
            {},
            {"baseline": "log"},
            [0.5, -0.5, -np.log(0.7), 1 / np.log(11)],
        ),
        ("CurrentStatusFrailty", {}, {"baseline": "linear", "smoothing": 0}, [0.6, 1, 0.5, 1, 1]),
        (
            "OddsRateFrailty",
            {"r": 1, "baseline": "log"},
            {"r": 1, "baseline": "log"},
            [0.2] * 4 + [0.4, 0.5],
        ),
        (
            "AdditiveHazardsFrailty",
            {"frailty": "uniform", "variance": 0.3},
            {"frailty": "uniform", "baseline": "linear", "time_scale": 1},
            [0, 0.2, 0, 0.2, 0.3, 1],
        ),
    ],
)
def test_fits_recover_each_papers_design(name, design, options, truth):
    res = DESIGNS[name].fit(DESIGNS[name].draw(8000, 1, **design), **options)
    assert (np.abs(res.params - truth) < 3.5 * res.bse).all()


def test_generators_hit_their_censoring_rates():
    for frailty in ("gamma", "lognormal"):
        data = simulate.bivariate_frailty(40_000, 1, left_censored=0.2, frailty=frailty)
        assert_allclose(data[["d1", "d2"]].mean(), 0.2, atol=0.008)
    assert simulate.additive_hazards(40_000, 1, censored=0.6)["died"].mean() == pytest.approx(
        0.4, abs=0.008
    )
    assert simulate.odds_rate(9, 1).equals(simulate.odds_rate(9, 1))
    with pytest.raises(ValueError, match="left_censored must be"):
        simulate.bivariate_frailty(9, left_censored=0.99)
