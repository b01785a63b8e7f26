"""Data as people have them: each case runs on every model, by formula and by arrays."""

import copy
import io
import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import MissingDataError

import csreg
from tests import designs
from tests.designs import DESIGNS, SMALL
from tests.oracles import assert_same_fit


@pytest.fixture(params=["formula", "arrays"])
def build(request, design):
    route = design.build if request.param == "formula" else design.from_arrays
    return lambda data, **options: route(data, baseline=SMALL, **options)


def statuses_of(design):
    return [name for name in design.response if name not in design.times]


WITH_STATUS = pytest.mark.parametrize(
    "design", [d for d in DESIGNS.values() if statuses_of(d)], ids=lambda d: d.model.__name__
)
WITH_INTERVALS = pytest.mark.parametrize(
    "design", [d for d in DESIGNS.values() if not statuses_of(d)], ids=lambda d: d.model.__name__
)


def through(write, read):
    def trip(data):
        file = io.BytesIO()
        write(data, file)
        return read(io.BytesIO(file.getvalue()))

    return trip


def to_csv(data, file):
    data.to_csv(file, index=False, encoding="utf-8-sig")


def with_empty_rows(data):
    return data.reindex(np.r_[-1, data.index, -2])


def open_ends_empty(data):
    return data.replace(np.inf, np.nan)


SAME = {
    "shuffled, with duplicate text labels": lambda d: d.sample(frac=1, random_state=1).set_axis(
        ["m"] * len(d)
    ),
    "nullable": lambda d: open_ends_empty(d).convert_dtypes(),
    "arrow": through(to_csv, lambda f: pd.read_csv(f, dtype_backend="pyarrow")),
    "objects": lambda d: d.astype(object),
    "excel": through(lambda d, f: d.to_excel(f, index=False), pd.read_excel),
    "stata": through(lambda d, f: open_ends_empty(d).to_stata(f), pd.read_stata),
}


@pytest.mark.parametrize("change", SAME.values(), ids=list(SAME))
@pytest.mark.full_in("IllnessDeath", "Additive")
def test_other_forms_of_the_frame(build, data, res, change):
    frame = change(data)
    kept = frame.copy(deep=True)
    assert_same_fit(build(frame).fit(), res)
    pd.testing.assert_frame_equal(frame, kept)


def test_other_containers(design, data, res):
    import polars
    import pyarrow

    columns = {name: data[name].tolist() for name in data}
    for frame in (columns, polars.DataFrame(columns), pyarrow.table(columns)):
        assert_same_fit(design.fit(frame), res)
    plain = design.model(
        data[list(design.response)].to_numpy(),
        data[["x1", "x2"]].to_numpy(),
        baseline=SMALL,
        **design.array_options(data),
    )
    assert_same_fit(plain.fit(), res)


def test_numbers_held_as_text_in_the_response(design, build, data, res):
    for name in design.response:
        data[name] = [f" {value!r}".replace("inf", "Inf") for value in data[name].tolist()]
    assert_same_fit(build(data).fit(), res)


@pytest.mark.full_in("IllnessDeath")
def test_missing_rows_are_dropped_and_counted_or_refused(design, build, data, res):
    frame = with_empty_rows(data)
    fit = build(frame, missing="drop").fit()
    assert_same_fit(fit, res)
    assert fit.nobs == len(data) and fit.summary().tables[0].data[1][-1] == "2"
    with pytest.raises(MissingDataError, match=r"\(-1, -2\)"):
        build(frame, missing="raise")
    with pytest.raises(ValueError, match="missing='drop'"):
        design.from_arrays(frame)


@WITH_STATUS
def test_one_empty_cell_of_the_response_makes_its_row_missing(design, build, data):
    for column in design.response:
        frame = data.assign(**{column: data[column].mask(data.index == 7)})
        assert build(frame, missing="drop").nobs == 299, column
        with pytest.raises(MissingDataError):
            build(frame, missing="raise")


@WITH_INTERVALS
def test_open_ends_are_never_missing(design, build, data, res):
    if design.model is not csreg.InstantaneousFailure:
        data["left"] = data["left"].mask(data["left"] == 0, np.resize([np.nan, -np.inf], len(data)))
    else:
        data["left"] = data["left"].mask(data["right"] == 0)
    assert_same_fit(build(open_ends_empty(data)).fit(), res)


def test_an_empty_left_is_ambiguous_with_a_mass():
    data = designs.with_mass(50, 1)
    with pytest.raises(ValueError, match="'left' is empty.*Write 0.*-inf"):
        DESIGNS["InstantaneousFailure"].build(data.assign(left=data["left"].replace(0, np.nan)))


def test_current_status_in_a_formula():
    data = csreg.datasets.load_slit_like()
    data["failed"] = np.isfinite(data["right"]) * 1.0
    data["week"] = data["right"].where(data["failed"] == 1, data["left"])
    expected = DESIGNS["InstantaneousFailure"].fit(data[2:], "age")
    data.loc[0, "week"] = data.loc[1, "failed"] = np.nan
    model = csreg.InstantaneousFailure.from_formula(
        "current_status(week, failed) ~ age", data, baseline=SMALL
    )
    assert_same_fit(model.fit(), expected)


@WITH_STATUS
@pytest.mark.parametrize(
    ("no", "yes", "dtype"),
    [
        (False, True, "boolean"),
        ("No", " yes", "category"),
        ("n", "Y", "string"),
        ("FALSE", "true", object),
    ],
)
def test_codes_of_a_status(design, build, data, res, no, yes, dtype):
    for name in statuses_of(design):
        data[name] = data[name].map({0: no, 1: yes}).astype(dtype)
    assert_same_fit(build(data).fit(), res)


@pytest.mark.parametrize(
    "model, response, options",
    [
        (csreg.OddsRateFrailty, "cbind(day, tumor, {})", {}),
        (csreg.IllnessDeath, "cbind(day, tumor, {})", {}),
        (csreg.OddsRateFrailty, "cbind(day, tumor)", {"died": "fate"}),
    ],
)
def test_the_remedy_for_a_text_of_fates_does_not_guess_which_is_a_death(model, response, options):
    data = csreg.simulate.lethal_tumour(120, np.random.default_rng(1))
    death = np.where(data.index % 2, "found dead", "moribund")
    data["fate"] = np.where(data["died"] == 1, death, "sacrifice")
    with pytest.raises(ValueError, match="1 is a natural death.*isin") as caught:
        model.from_formula(response.format("fate") + " ~ dose", data, **options)
    assert "==" not in str(caught.value)

    data["dead"] = data["fate"].isin(["found dead", "moribund"])
    recoded, plain = (
        model.from_formula(f"cbind(day, tumor, {name}) ~ 1", data).fit()
        for name in ("dead", "died")
    )
    assert recoded.llf == plain.llf


@WITH_STATUS
@pytest.mark.parametrize(("no", "yes"), [(1, 2), ("neg", "pos")])
def test_other_codes_are_refused_with_the_remedy(design, build, data, res, no, yes):
    name = statuses_of(design)[-1]
    data[name] = data[name].map({0: no, 1: yes})
    with pytest.raises(
        ValueError, match=f"'{name}' is not a status.*{no!r}, {yes!r}.*{name} == {yes!r}"
    ):
        build(data)
    formula = design.formula().replace(f"{name})", f"{name} == {yes!r})")
    frame = with_empty_rows(data).fillna({key: 1 for key in data if key != name})
    assert_same_fit(
        design.model.from_formula(formula, frame, baseline=SMALL, **design.options).fit(), res
    )


BAD_TIMES = {
    "negative": lambda t: t.mask(t.index == 5, -1),
    "decimal commas": lambda t: t.astype(str).str.replace(".", ","),
    "dates or durations": lambda t: pd.to_timedelta(t, unit="D"),
    "dates": lambda t: pd.Timestamp("2020-01-01") + pd.to_timedelta(t, unit="D"),
    "not a number": lambda t: t.astype(object).mask(t.index == 5, "<3"),
}


@pytest.mark.parametrize("cause", BAD_TIMES)
def test_bad_times(design, build, data, cause):
    name = design.times[0]
    with pytest.raises(ValueError, match=f"'{name}' .*{cause}.* rows? \\(\\d"):
        build(data.assign(**{name: BAD_TIMES[cause](data[name])}))


def test_a_failure_at_zero_points_to_the_model_for_it(design, build, data):
    data.loc[5, list(design.response)] = [
        name not in design.times for name in design.response
    ] * np.ones(1, int)
    if design.model is csreg.InstantaneousFailure:
        assert build(data).nobs == len(data)
    else:
        # InstantaneousFailure leaves death out, so it is no remedy for a model of deaths.
        advice = "must start free of the event" if "died" in data else "InstantaneousFailure"
        with pytest.raises(ValueError, match=rf"\(5\).*{advice}"):
            build(data)


@WITH_INTERVALS
def test_left_past_right(build, data):
    data.loc[[5, 9], ["left", "right"]] = 3, 2
    with pytest.raises(ValueError, match=r"'left' is greater than 'right' in 2 rows \(5, 9\)"):
        build(data)


@pytest.mark.parametrize(("left", "right", "entry"), [(1, 3, 2), (0, 3, 3), (2, 2, 2)])
def test_entry_too_late(left, right, entry):
    data = designs.intervals(50, 1).assign(e=0)
    data.loc[5, ["left", "right", "e"]] = left, right, entry
    with pytest.raises(ValueError, match=r"'e' \(entry\).*\(5\)"):
        DESIGNS["IntervalCensored"].build(data, entry="e")


def test_the_other_layout_names_the_right_class(design, build):
    if statuses_of(design):
        frame, formula, right = (
            designs.intervals(50, 1),
            "cbind(left, right) ~ x1",
            "IntervalCensored",
        )
    else:
        frame, formula, right = designs.statuses(50, 1), "cbind(c, d) ~ x1", "CurrentStatus"
    options = {"groups": np.arange(50) // 2} if design.grouped else {}
    with pytest.raises(ValueError, match=f"csreg.{right}"):
        design.model.from_formula(formula, frame, **options)
    with pytest.raises(ValueError, match=f"csreg.{right}"):
        design.model(frame.drop(columns=["x1", "x2"]).to_numpy(), **options)


BAD_COVARIATES = {
    "'x1' is infinite in 1 row": lambda d: d["x1"].mask(d.index == 5, np.inf),
    "'x1' has text that is not a number .'n/a'": lambda d: (
        d["x1"].astype(str).mask(d.index == 5, "n/a")
    ),
    "'x1' has decimal commas": lambda d: d["x1"].astype(str).str.replace(".", ","),
    "'x1' is constant": lambda d: 0 * d["x1"] + 0.1,
    "'x2' is collinear with 'x1'": lambda d: 1 - 3 * d["x2"],
}


@pytest.mark.parametrize("message", BAD_COVARIATES)
def test_bad_covariates(build, data, message):
    with pytest.raises(ValueError, match=message):
        build(data.assign(x1=BAD_COVARIATES[message](data)))


def test_bad_options(build, data):
    with pytest.raises(ValueError, match="freq_weights.*negative in 1 row"):
        build(data, freq_weights=np.arange(len(data)) - 1)
    with pytest.raises(ValueError, match="one value for each row"):
        build(data, freq_weights=[1, 2])
    with pytest.raises(TypeError, match="var_weights"):
        build(data, var_weights=np.ones(len(data)))


@pytest.mark.parametrize("right", ["x1 + g", "0 + C(g) + x1", "x1 + C(x2) - 1"])
def test_unused_levels_and_no_intercept(design, data, res, right):
    data["g"] = pd.Categorical(data["x2"].map({0: "a", 1: "c"}), ["0", "a", "b", "c"])
    fit = design.fit(data, right)
    assert fit.llf == pytest.approx(res.llf) and fit.params.iloc[0] == pytest.approx(
        res.params["x2"], abs=1e-6
    )


def test_levels_that_differ_only_in_case_warn(design, data):
    with pytest.warns(UserWarning, match="only in case or spaces"):
        design.build(data.assign(g=np.resize(["male", "Male ", "f"], len(data))), "g")


def set_outcome(design, data, rows, failed):
    if statuses_of(design):
        data.loc[rows, design.response[1]] = int(failed)
    else:
        data.loc[rows, ["left", "right"]] = (0, 5) if failed else (5, np.inf)
    return data


@pytest.mark.parametrize(
    ("failed", "message"), [(False, "no failures"), (True, "known to survive")]
)
@pytest.mark.full_in("IllnessDeath", "Additive")
def test_one_sided_outcomes(design, build, data, failed, message):
    with pytest.warns(UserWarning) as caught:
        build(set_outcome(design, data, data["x2"] == 1, failed)).fit()
    assert "'x2'" in str(caught[0].message) and message in str(caught[0].message)
    with pytest.raises(ValueError, match=message):
        build(set_outcome(design, data, data.index, failed))


@WITH_INTERVALS
def test_everyone_may_fail_in_intervals(build, data):
    assert build(data[np.isfinite(data["right"])]).fit().converged


@pytest.mark.parametrize("name", ["OddsRateFrailty", "AdditiveHazardsFrailty"])
def test_no_deaths(name):
    with pytest.raises(ValueError, match="no deaths"):
        DESIGNS[name].build(DESIGNS[name].draw(50, 1).assign(died=0))


@pytest.mark.full
def test_a_baseline_out_of_range_warns_but_predicts():
    design, data = DESIGNS["IntervalCensored"], designs.intervals(200, 1)
    with pytest.warns(UserWarning, match="centre"):
        far = design.fit(data.assign(x1=data["x1"] + 2000))
    near = design.fit(data)
    assert_same_fit(far, near)
    pd.testing.assert_frame_equal(
        far.get_prediction(times=2).summary_frame(), near.get_prediction(times=2).summary_frame()
    )
    assert far.wald_test("x1 = 0").pvalue == pytest.approx(near.wald_test("x1 = 0").pvalue)


def test_formulas_see_the_callers_names_and_odd_columns(design, data, res):
    def double(x):
        return 2 * x

    half, outside = 0.5, data.pop("x2")  # noqa: F841
    data = data.rename(columns={design.response[0]: "time (days)"})
    formula = design.formula("I(double(x1) * half) + outside").replace(
        f"({design.response[0]},", '(Q("time (days)"),'
    )
    assert_same_fit(
        design.model.from_formula(formula, data, baseline=SMALL, **design.options).fit(), res
    )


def test_the_design_is_patsys(design, data):
    import patsy

    data = data.assign(g=np.resize(list("abc"), len(data)), h=np.resize(list("uvuuv"), len(data)))
    right = "C(g, Treatment('b')) * h + cr(x1, df=3, constraints='center') + g:x2"
    model, expected = (
        design.build(data, right),
        patsy.dmatrix(right, data, return_type="dataframe").iloc[:, 1:],
    )
    np.testing.assert_allclose(model.exog, expected)
    assert model.exog_names[: expected.shape[1]] == expected.columns.tolist()


def test_subset_and_options_lose_the_same_rows(design, data):
    weights, kept = 1 + design.units(data) % 3, data.index % 5 > 0
    expected = design.fit(data[kept][1:], freq_weights=weights[kept][1:])
    data.loc[1, "x1"] = np.nan
    assert_same_fit(design.fit(data, subset=kept, freq_weights=weights), expected)


def test_files_read_with_the_wrong_separator_or_encoding(design, data):
    marked = data[[*design.response, "x1", "x2"]]
    with pytest.raises(ValueError, match="byte-order mark"):
        design.build(through(to_csv, lambda file: pd.read_csv(file, encoding="latin1"))(marked))
    frame = pd.read_csv(io.StringIO(data.to_csv(sep=";", index=False)))
    with pytest.raises(ValueError, match="another separator"):
        design.build(frame)


def test_limits_are_refused_before_the_memory_is_spent(design):
    data = design.draw(100_000, 1)
    data["id"] = np.arange(len(data))
    message = f"{len(data) - 1:,} columns, past the limit of 500.*'C.id.'"
    with pytest.raises(ValueError, match=message):
        design.build(data, "C(id)")


def test_too_many_events_or_strata():
    with pytest.raises(ValueError, match="31 events are past the limit"):
        csreg.CurrentStatusFrailty(np.ones((5, 32)))
    with pytest.raises(ValueError, match="past the limit"):
        DESIGNS["CurrentStatus"].build(designs.statuses(5000, 1), strata=np.arange(5000))


def test_times_that_differ_only_by_rounding_are_equal(design, data):
    k = np.ceil(data[design.times] * 10)
    exact, rounded = data.assign(**k / 10), data.assign(**k * 0.1)
    mixed = exact.copy()
    mixed.iloc[::2] = rounded.iloc[::2]
    assert not mixed.equals(exact)
    spline = csreg.ISpline(2, 2)
    a, b = (design.fit(frame, baseline=spline) for frame in (exact, mixed))
    assert_same_fit(a, b)
    assert a.model.baseline.knots == pytest.approx(b.model.baseline.knots)


def test_ends_and_entry_are_tied_too():
    k = np.arange(1, 41)
    data = pd.DataFrame({"a": k / 10, "b": k * 0.1, "e": 0.3 - 0.1 - 0.2})
    for ends in ("a, b", "b, a"):
        model = csreg.IntervalCensored.from_formula(
            f"cbind({ends}) ~ 1", data, baseline="linear", entry="e"
        )
        assert model.fit().params.item() == pytest.approx(1 / data["a"].mean())
    seen = pd.DataFrame({"left": k / 10, "right": np.where(k % 2, np.inf, k), "e": k * 0.1})
    seen.loc[:9, "e"] = 0
    assert DESIGNS["IntervalCensored"].build(seen, "1", entry="e").nobs == 40
    step, visit = 28 / 365.25, np.repeat(np.arange(10), 2)
    curve = csreg.Turnbull(visit * step, visit * step + step).fit().predict(np.arange(11) * step)
    np.testing.assert_allclose(curve, np.linspace(1, 0, 11), atol=1e-8)


def test_seconds_since_1970_stay_apart():
    times = 1.7e9 + np.arange(4.0)
    assert len(csreg.Turnbull(times, times).fit().intervals) == 4


def test_strata_of_several_columns():
    design, data = DESIGNS["CurrentStatus"], designs.varied(designs.statuses(300, 1))
    res = design.fit(data, "x1", strata=["g", "x2"], baseline="linear")
    joined = data["g"] + data["x2"].astype(str)
    assert_same_fit(res, design.fit(data, "x1", strata=joined, baseline="linear"))
    assert res.params.index[1] == "a:0_baseline_0" and "g:x2" in str(res.summary())
    new = pickle.loads(pickle.dumps(res)).predict(data.astype({"x2": float})[:9], 3)
    pd.testing.assert_frame_equal(new, res.predict(None, 3)[:9])
    assert res.baseline_cumhaz(1, stratum=("b", 1)).iloc[0, 0] == pytest.approx(res.params.iloc[-1])


@pytest.mark.parametrize(
    "twin", ["Ma\u0308nnlich", "\uff2d\xe4nnlich", "M\xe4nnlich.", "M\xe4nn\u200blich"]
)
def test_levels_that_look_alike_warn(twin):
    data = designs.statuses(90, 1).assign(g=np.resize(["M\xe4nnlich", twin, "f"], 90))
    for right in ("g", "I(g == 'M\xe4nnlich')"):
        with pytest.warns(UserWarning, match="'g'.*look"):
            DESIGNS["CurrentStatus"].build(data, right)


@pytest.mark.parametrize(
    ("above", "sep", "remedy"),
    [
        ("Study 7,,,\n", ",", "header=1"),
        ("Study 7\n", ",", "header=1"),
        ("Study 7,,,\n,,,\n", ",", "header=2"),
        ("covariates,,response,\n", ",", "header=1"),
        ("sep=;\n", ";", "sep= line"),
        ("sep=,\n", ",", "sep= line"),
    ],
)
def test_lines_above_the_header_are_named(above, sep, remedy):
    text = above + designs.statuses(30, 1).to_csv(index=False, sep=sep)
    with pytest.raises(ValueError, match=remedy):
        DESIGNS["CurrentStatus"].build(pd.read_csv(io.StringIO(text)))


def test_groups_stay_with_their_rows_in_any_order_and_in_copies():
    design, data = DESIGNS["CurrentStatus"], designs.statuses(200, 1)
    data["site"] = data.index // 10
    keywords = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    expected = design.build(data, baseline=SMALL).fit(**keywords)
    model = design.build(data, baseline=SMALL, subset=data.sort_values("x1").index)
    site = data["site"].copy()
    data.loc[:, "site"] = 0  # the model keeps the frame as it was
    for twin in (model, copy.copy(model), copy.deepcopy(model), copy.deepcopy(model.fit()).model):
        assert_same_fit(twin.fit(**keywords), expected)
    for twin in (model, pickle.loads(pickle.dumps(model))):
        for groups in (site, site.to_numpy(), site[model.data.frame.index]):
            assert_same_fit(twin.fit(cov_type="cluster", cov_kwds={"groups": groups}), expected)


@pytest.mark.full_in("IllnessDeath")
def test_the_frame_is_kept_until_the_data_are_removed(design, data):
    res = design.fit(data, subset=data["x1"] > 0.1)
    pd.testing.assert_frame_equal(res.model.data.frame, data[data["x1"] > 0.1])
    res.remove_data()
    assert getattr(res.model.data, "frame", None) is None


def test_polars_columns():
    import polars

    design, data = DESIGNS["CurrentStatus"], designs.varied(designs.statuses(200, 1))
    frame, options = polars.from_pandas(data), {"baseline": SMALL}
    expected = design.fit(data[data["o"] > 0], "x1", strata="g", freq_weights="w")
    columns = {"strata": frame["g"], "freq_weights": frame["w"]}
    assert_same_fit(design.fit(frame, "x1", subset=frame["o"] > 0, **columns), expected)
    res = csreg.CurrentStatus(frame.select("c", "d"), frame["x1"], **options).fit()
    assert res.params.index[0] == "x1" and len(res.predict(frame["x1"], 1)) == 200
    assert csreg.Turnbull(frame["c"], frame["c"] + 1).fit().nobs == 200


def test_a_mask_chooses_parameters(res):
    mask = res.params.index == "x2"
    for cols in (mask, mask.tolist(), pd.Series(mask, res.params.index)[::-1]):
        assert res.conf_int(cols=cols).index.tolist() == ["x2"]
    with pytest.raises(ValueError, match="A mask needs"):
        res.conf_int(cols=[True, False])


def test_counts_that_came_as_an_array_weight_an_average():
    data = designs.statuses(200, 1)
    counts = np.where(data["x1"] > 0, 9, data.index % 2)
    res = DESIGNS["CurrentStatus"].fit(data, freq_weights=counts)
    treated = data.assign(x2=1)
    expected = np.average(res.predict(treated, 3)[3], weights=counts)
    for fit in (res, pickle.loads(pickle.dumps(res))):
        assert fit.predict_standardized(treated, 3).iloc[0, 0] == pytest.approx(expected)
    with pytest.warns(UserWarning, match="each counts once"):
        res.predict_standardized(treated[:50], 3)


def test_no_covariates_predict_one_row_from_nothing(design, data):
    res = design.fit(data, "1")
    np.testing.assert_allclose(res.predict({}, 0.5), res.predict(data[:1], 0.5))


def test_a_death_in_the_wrong_place_is_pointed_to_the_right_one():
    data = csreg.simulate.tumours_with_death(100, 1)
    with pytest.raises(TypeError, match="OddsRateFrailty"):
        csreg.CurrentStatus.from_formula("cbind(c, d1) ~ x1", data, died="died")
    with pytest.warns(UserWarning, match="died='died'"):
        csreg.CurrentStatusFrailty.from_formula("cbind(c, d1, d2, died) ~ x1", data)


def test_an_empty_frame_and_a_needless_current_status_are_named():
    data = designs.statuses(50, 1)
    with pytest.raises(ValueError, match="none was given"):
        csreg.CurrentStatus.from_formula("cbind(c, d) ~ x1", data[:0])
    with pytest.raises(ValueError, match=r"Write cbind\(c, d\)"):
        csreg.poly_k("current_status(c, d) ~ x2", data)
