"""Tables in plain words. The data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import csreg
from tests import designs
from tests.designs import DESIGNS

STATUS = DESIGNS["CurrentStatus"]


@pytest.fixture(scope="module")
def doses():
    return designs.statuses(300, 1).assign(dose_ppm=np.resize([0, 12.8, 32], 300), w=2)


def test_labels_have_terms_levels_references_and_counts(doses):
    res = STATUS.fit(doses, "C(dose_ppm, Treatment(32.0)) * x1", freq_weights="w")
    table = res.summary_frame(labels=True)
    levels = [("dose_ppm", level) for level in ("0", "12.8", "32")]
    assert list(table.index) == [
        *levels,
        ("x1", ""),
        ("dose_ppm:x1", "0"),
        ("dose_ppm:x1", "12.8"),
    ]
    assert_allclose(table.iloc[:3, :2], 2 * doses.groupby("dose_ppm")["d"].agg(["size", "sum"]))
    assert table.loc[levels[2], ["coef", "ratio"]].tolist() == [0, 1]
    assert_allclose(table.drop(levels[2]).iloc[:, 2:], res.summary_frame())
    ticks = [tick.get_text() for tick in res.plot_effects().axes[0].get_yticklabels()]
    assert ticks[1:4] == ["dose_ppm = 12.8", "dose_ppm = 32", "x1"]
    res.remove_data()
    assert res.summary_frame(labels=True)["subjects"].isna().all()


def test_each_row_says_which_outcome_it_is_about():
    data = csreg.simulate.tumours_with_death(200, 1)
    model = DESIGNS["CurrentStatusFrailty"]
    res = model.fit(data, "C(x2)", died="died", effects="separate")
    table = res.summary_frame(labels=True)
    assert table.loc[("d2", "x2", "1"), "events"] == data.query("x2 == 1")["d2"].sum()
    assert (
        table.loc[("the observation time", "x2", "0"), "events"]
        == data.query("x2 == 0")["died"].sum()
    )
    assert re.findall("Effects on (.*) \\(", str(res.summary())) == [
        "d1",
        "d2",
        "the observation time",
    ]
    assert "Effects on d1 and d2" in str(model.fit(data).summary())


@pytest.mark.parametrize("scale", [1e-7, 0.02, 1000, 1e9])
def test_a_column_of_the_summary_has_one_format(doses, scale):
    res = STATUS.fit(doses, f"I(x1 * {scale}) + x2")
    rows = res.summary().tables[2].data[1:]
    for column in list(zip(*rows))[1:3] + list(zip(*rows))[5:]:
        assert (
            len(
                {
                    re.sub(r"^-?\d+|\d|[+-]", lambda m: "9" * (m.start() > 0), cell)
                    for cell in column
                    if "inf" not in cell
                }
            )
            == 1
        )
    assert float(rows[0][2]) == pytest.approx(res.bse.iloc[0], 0.05)


def test_predictions_can_show_their_covariates(doses):
    res, new = (
        STATUS.fit(doses, "C(dose_ppm) + x1"),
        pd.DataFrame({"x1": [0, 1], "dose_ppm": [32, 0], "other": 5}),
    )
    table = res.predict_quantile(new, [0.2, 0.4], covariates=True, method="wald")
    assert table.iloc[:, :2].to_numpy().tolist() == [[0, 32], [0, 32], [1, 0], [1, 0]]
    assert table.iloc[:, 2:].equals(res.predict_quantile(new, [0.2, 0.4], method="wald"))
    table = res.get_prediction(None, [1, 2], method="wald").summary_frame(covariates=True)
    assert (
        table.xs(2, level="time")[["x1", "dose_ppm"]].to_numpy().tolist()
        == doses[["x1", "dose_ppm"]].to_numpy().tolist()
    )
    arrays = STATUS.from_arrays(doses, baseline="linear").fit()
    assert list(arrays.predict_quantile([[0.5, 1]], covariates=True).iloc[0, :2]) == [0.5, 1]
