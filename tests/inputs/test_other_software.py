"""Data from Stata, SAS, SPSS and polars. The data are simulated."""

import warnings

import numpy as np
import pandas as pd
import pytest

import csreg
from csreg.inputs.columns import Column
from csreg.inputs.other_software import shortest_decimals

build = csreg.CurrentStatus.from_formula


@pytest.fixture
def data():
    rng, n = np.random.default_rng(0), 160
    x, frailty = rng.normal(size=n).round(2), rng.gamma(2, 0.5, n // 4).repeat(4)
    times = rng.exponential(size=(2, n)) / np.exp(0.5 * x) / frailty
    t, visits = rng.uniform(0.1, 2.5, n).round(1), np.array([0, 0.1, 0.3, 0.7, 1.2, np.nan])
    j = np.searchsorted(visits, times[0])
    frame = pd.DataFrame({"x": x, "t": t, "L": visits[j - 1], "R": visits[j]})
    frame = frame.assign(d=1 * (times[0] < t), e=1 * (times[1] < t), id=np.arange(n) // 4)
    frame = frame.assign(age=rng.integers(20, 80, n), g=np.resize(["b", "c", "a", "b", ""], n))
    return frame.assign(R0=frame["R"].mask((frame["L"] == 0) & (frame.index % 2 == 0), 0))


@pytest.mark.filterwarnings("ignore:The default value of 'encoding'")
def test_files_give_the_fit_of_the_original_in_every_model(data, tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    narrow = dict.fromkeys(["x", "t", "L", "R", "R0"], "f4") | {"age": "i1"}
    data.astype(narrow).to_stata(tmp_path / "a.dta", write_index=False)
    pyreadstat.write_xport(data, str(tmp_path / "a.xpt"), file_format_version=5)
    pyreadstat.write_sav(data, str(tmp_path / "a.sav"))
    copies = [pd.read_stata(tmp_path / "a.dta"), pd.read_sas(tmp_path / "a.xpt")]
    copies.append(pd.read_spss(tmp_path / "a.sav"))
    models = [
        (csreg.CurrentStatus, "t, d", {}),
        (csreg.IntervalCensored, "L, R", {}),
        (csreg.InstantaneousFailure, "L, R0", {}),
        (csreg.IntervalCensoredFrailty, "L, R", {"groups": "id"}),
        (csreg.CurrentStatusFrailty, "t, d, e", {}),
        (csreg.OddsRateFrailty, "t, d, e", {}),
        (csreg.AdditiveHazardsFrailty, "t, d, e", {}),
    ]

    def figures(frame):
        found = []
        for model, response, options in models:
            formula = f"cbind({response}) ~ I(age**2 / 1000) + (g == 'b')"
            found.append(model.from_formula(formula, frame, **options).fit().llf)
        curve = csreg.Turnbull(frame["L"], frame["R"]).fit()
        found.extend(np.ravel(curve.predict(np.float32([0.1, 0.3, 0.7]))))
        return [*found, csreg.logrank("cbind(L, R) ~ g", frame).pvalue]

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # small samples put some parameters on their bounds
        wanted = figures(data)
        for frame in copies:
            np.testing.assert_allclose(figures(frame), wanted, rtol=1e-6)


def test_widening_agrees_with_printing():
    values = np.random.default_rng(0).integers(0, 0x7F800000, 20_000).astype("u4").view("f4")
    values = np.r_[values, -values, np.float32([0, 0.3, np.inf, np.nan])]
    np.testing.assert_array_equal(shortest_decimals(values), values.astype(str).astype(float))


@pytest.mark.parametrize("dtype", ["int8", "uint8", "Int8"])
def test_small_integers_do_not_wrap(data, dtype):
    years = data["age"].astype(dtype)
    for model in (
        build("cbind(t, d) ~ I(years**2)", data),
        build("cbind(t, d) ~ I(age**2)", data.assign(age=years)),
    ):
        np.testing.assert_array_equal(model.exog[:, 0], data["age"] ** 2)


def test_the_levels_of_saved_fits_are_matched():
    labels = pd.RangeIndex(2)
    assert Column.of("g", [b"b", b"a"], labels).codes([b"a", b"b"]).tolist() == [1, 0]
    saved = ["b'a':0.10000000149011612", "b'b':1"]
    assert Column.of("g:dose", ["b:1", "a:0.1"], labels).codes(saved).tolist() == [1, 0]
    doses = np.float32([0.1, 0.3])
    assert Column.of("dose", doses, labels).codes(doses.tolist()).tolist() == [0, 1]


@pytest.mark.parametrize("term", ["g == b'b'", "g == 'b'", "g.str.decode('ascii') == 'b'"])
def test_bytes_in_expressions(data, term):
    data = data[data["g"] != ""]
    model = build(f"cbind(t, d) ~ I({term})", data.assign(g=[g.encode() for g in data["g"]]))
    np.testing.assert_array_equal(model.exog[:, 0], data["g"] == "b")


def test_polars_levels(data):
    pl = pytest.importorskip("polars")
    frame = pl.from_pandas(data[data["g"] != ""]).lazy()
    for dtype, first in ((pl.Categorical, "g[T.b]"), (pl.Enum(["c", "a", "b"]), "g[T.a]")):
        typed = frame.with_columns(pl.col("g").cast(dtype))
        assert build("cbind(t, d) ~ g", typed).exog_names[0] == first


def test_a_subset_of_zeros_and_ones_is_a_mask(data):
    assert build("cbind(t, d) ~ x", data, subset=data["e"]).nobs == data["e"].sum()


@pytest.mark.parametrize("levels", [[1, 2, "Refused"], ["a", "b", "#REF!"]])
def test_labels_and_spreadsheet_errors_are_named(data, levels):
    data["g"] = pd.Categorical((levels * 60)[:160], levels)
    with pytest.warns(Warning, match=levels[-1]):
        build("cbind(t, d) ~ g", data)


@pytest.mark.parametrize("term", ["I(x / np.std(x.values, ddof=1))", "R.fillna(np.nanmean(R))"])
def test_statistics_of_few_rows_leak_no_warning(data, term):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        model = build(f"cbind(t, d) ~ {term}", data)
    assert not seen
    with pytest.raises(ValueError, match="depends on all the rows"):
        model.fit().predict(data, times=[1])


@pytest.mark.parametrize(
    "term",
    [f"{kind}(x, knots=np.linspace(-1, 1, 30000))" for kind in ("bs", "cr", "cc")]
    + ["te(bs(x, df=150), bs(t, df=150))"],
)
def test_large_splines_are_refused(data, term):
    with pytest.raises(ValueError, match=r"A spline .* past the limit"):
        build(f"cbind(t, d) ~ {term}", data)
