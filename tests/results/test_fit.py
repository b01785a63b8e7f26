"""The test of fit. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests import designs
from tests.designs import DESIGNS
from tests.studies.fit import wrong

STATUS, INTERVALS = DESIGNS["CurrentStatus"], DESIGNS["IntervalCensored"]


def test_every_model_has_it_and_one_seed_gives_one_answer(design, res):
    table = res.test_fit(60, seed=1)
    died = ["died"] if "died" in design.response else []
    assert list(table.index) == ["time", "linear predictor", "x1", *died, "GLOBAL"]
    assert table["pvalue"].between(0, 1).all() and table.equals(res.test_fit(60, seed=1))
    assert table["statistic"]["GLOBAL"] == table["pvalue"][:-1].min() <= table["pvalue"]["GLOBAL"]
    drawn = res.plot_test_fit("x1", seed=1).axes[0].lines[0].get_ydata()
    assert np.abs(drawn).max() == pytest.approx(table["statistic"]["x1"])


def test_the_statistics_of_statuses_by_hand():
    data = designs.statuses(80, 1).round({"c": 0}).query("c > 0")
    res = STATUS.fit(data, baseline="linear")
    eta = data[["x1", "x2"]] @ res.params[:2]
    residuals = data["d"] + np.expm1(-res.params.iloc[2] * data["c"] * np.exp(eta))
    expected = [
        residuals.groupby(z).sum().cumsum().abs().max() for z in (data["c"], eta, data["x1"])
    ]
    assert_allclose(res.test_fit(2)["statistic"][:3], expected)


def test_the_path_in_time_is_the_score_for_scaling_the_early_hazard():
    data = designs.varied(designs.intervals(60, 1))
    res = INTERVALS.fit(data, "1", baseline="linear")
    times, path = res.plot_test_fit("time").axes[0].lines[0].get_data()
    rate, left, right = res.params.item(), data["left"], data["right"]

    def loglike(change, until):
        low, high = (np.exp(-rate * (t + change * np.minimum(t, until))) for t in (left, right))
        return np.log(
            np.where(left == right, low * (1 + change * (left <= until)), low - high)
        ).sum()

    expected = [(loglike(1e-6, time) - loglike(-1e-6, time)) / 2e-6 for time in times]
    assert_allclose(path, expected, atol=1e-5)


@pytest.mark.parametrize("design", [STATUS, INTERVALS], ids=["statuses", "intervals"])
@pytest.mark.parametrize(("truth", "row"), [("cubic baseline", "time"), ("curved effect", "x1")])
def test_a_wrong_model_is_found_in_the_right_row(design, truth, row):
    data = wrong({"n": 400, "data": truth}, np.random.default_rng(1))
    pvalues = design.fit(data, baseline="exponential").test_fit(200, seed=1)["pvalue"]
    assert pvalues[row] < 0.01 and pvalues["GLOBAL"] < 0.03


def test_the_null_draws_allow_for_the_estimates():
    """Without that the p-values would pile up near 1."""
    fits = (STATUS.fit(designs.statuses(150, seed), baseline="log") for seed in range(40))
    pvalues = pd.DataFrame([res.test_fit(100, seed=1)["pvalue"] for res in fits])
    assert pvalues.mean().between(0.35, 0.65).all()


def test_counts_and_clusters_are_respected_and_weights_refused():
    data = designs.statuses(100, 2)
    thrice = data.loc[data.index.repeat(3)]
    plain = STATUS.fit(data, baseline="log").test_fit(seed=1)["pvalue"]
    model = STATUS.build(thrice, baseline="log")
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": thrice.index.to_numpy()})
    assert_allclose(clustered.test_fit(seed=1)["pvalue"], plain, atol=0.01)
    counted = STATUS.fit(data, baseline="log", freq_weights=np.full(100, 3))
    assert_allclose(*(res.test_fit(2000, 1)["pvalue"] for res in (counted, model.fit())), atol=0.04)
    for options, name in [({"weights": np.ones(100)}, "weights"), ({"baseline": "step"}, "step")]:
        with pytest.raises(ValueError, match=f"test_fit .*{name}"):
            STATUS.fit(data, **options).test_fit()


def test_a_path_that_the_fit_holds_at_zero_rejects_nothing():
    for seed in range(10):
        res = INTERVALS.fit(designs.intervals(100, seed), "x2", baseline="linear")
        assert res.test_fit(50, seed=1)["pvalue"]["linear predictor"] == 1
