"""An expression has the value that pandas and patsy give it. All the frames are simulated."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose

import csreg

N = 120


def draw(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(
        {
            "t": rng.uniform(0.1, 3, N),
            "s": rng.integers(2, size=N),
            "x": rng.normal(size=N),
            "w": rng.uniform(1, 2, N),
            "k": rng.integers(1, 5, N),
            "id": rng.permutation(N),
            "g": rng.choice(list("abc"), N),
            "on": rng.random(N) < 0.5,
            "stage": pd.Categorical(
                rng.choice(["low", "mid", "high"], N), ["low", "mid", "high"], True
            ),
        }
    )


@pytest.fixture
def frame():
    return draw(0)


def build(right, data, left="t, s", model=csreg.CurrentStatus, **options):
    formula = f"cbind({left}) ~ {right}"
    return model.from_formula(formula, data, baseline="linear", eval_env=1, **options)


SCORE = pd.Series(np.sin(np.arange(N)), np.arange(N)[::-1])
LABELS = [
    lambda d, rng: d,
    lambda d, rng: d.sort_values("x"),
    lambda d, rng: d.set_axis([f"m{k}" for k in rng.permutation(N)]),
    lambda d, rng: d.set_axis(rng.integers(9, size=N)),
    lambda d, rng: d.set_axis(pd.MultiIndex.from_arrays([d["g"].tolist(), rng.permutation(N)])),
]
TYPES = [
    lambda d: d,
    lambda d: d.convert_dtypes(),
    lambda d: d.convert_dtypes(dtype_backend="pyarrow").assign(stage=d["stage"]),
]
# Each term, and the columns whose missing values make it missing.
TERMS = {
    "x": "x",
    "np.log(w)": "w",
    "g": "g",
    "on": "on",
    "I(~on):w": "on w",
    "C(k, Treatment(3))": "k",
    "C(g, Sum):x": "g x",
    "C(stage, Poly)": "stage",
    "I(stage >= 'mid')": "stage",
    "I(g == 'b'):w": "g w",
    "I(k.isin([1, 4]) * x)": "k x",
    "np.where(x > 0.5, w, 0)": "x",
    "id.map(SCORE)": "",
    "np.sin(9 * w).apply(abs)": "w",
    "center(x * w)": "x w",
    "standardize(np.sqrt(w)):x": "w x",
    "bs(w, df=3, lower_bound=1, upper_bound=2)": "w",
    "cr(t, df=2, constraints='center')": "",
    "x.fillna(0.25).abs()": "",
}


def with_gaps(data, rng, columns):
    gaps = {name: rng.random(N) < 0.05 for name in columns}
    return data.assign(**{name: data[name].mask(rows) for name, rows in gaps.items()})


def complete(data, terms):
    """The rows that the terms keep, in NumPy's types, which are all that patsy can take."""
    lacking = data[[name for term in terms for name in TERMS[term].split()]].isna().any(axis=1)
    if "np.where(x > 0.5, w, 0)" in terms:
        lacking |= (data["x"] > 0.5) & data["w"].isna()
    kept = ~lacking.to_numpy()
    return kept, data[kept]


@pytest.mark.parametrize("seed", range(90))
def test_designs_and_predictions_are_patsys(seed):
    rng = np.random.default_rng(seed)
    terms = rng.choice(list(TERMS), 2, replace=False).tolist()
    if set(terms) == {"C(stage, Poly)", "I(stage >= 'mid')"}:
        terms = terms[:1]  # they are collinear
    relabel, retype = LABELS[seed % 5], TYPES[seed % 3]
    frames = []
    for k in range(2):
        data = relabel(draw([seed, k]), rng)
        gaps = rng.choice(["x", "w", "g", "stage", "k", "on"], 3 * (seed % 2), replace=False)
        holed = with_gaps(retype(data), rng, gaps)
        # The same values in NumPy's types. Integers and truth values are only read where present.
        plain = data.assign(**{n: data[n].mask(holed[n].isna().to_numpy()) for n in gaps})
        kept, rows = complete(plain, terms)
        whole = {n: data[n][kept] for n in ("k", "on")}
        frames.append(
            (
                holed if seed % 3 else plain.assign(on=holed["on"].astype("boolean")),
                kept,
                rows.assign(**{n: v.to_numpy() for n, v in whole.items()}),
            )
        )
    (data, kept, rows), (new, new_kept, new_rows) = frames
    right = " + ".join(terms)
    expected, res = patsy.dmatrix(right, rows, NA_action="raise"), build(right, data).fit()
    names = expected.design_info.column_names[1:]
    assert [name.replace(".0]", "]") for name in res.model.exog_names[:-1]] == names
    assert_allclose(res.model.exog, expected[:, 1:], atol=1e-12)
    assert res.resid_martingale.index.equals(data.index[kept])

    (matrix,) = patsy.build_design_matrices([expected.design_info], new_rows, NA_action="raise")
    linear = np.full(N, np.nan)
    linear[new_kept] = matrix[:, 1:] @ res.params[:-1]
    found = pickle.loads(pickle.dumps(res)).predict(new, which="linear")["linear"]
    assert found.index.equals(new.index)
    assert_allclose(found, linear, atol=1e-10)


def test_tables_and_labelled_series_are_matched_by_label(frame):
    data = frame.sort_values("x")
    table, other, nested = frame["w"], {"w": frame["w"]}, frame.set_index(["g", "id"])  # noqa: F841
    looked_up = frame["w"].to_numpy()[data["id"]]
    for subset in (None, data["x"] > 0, data.index[::-1]):
        rows = data.index if subset is None else data.loc[subset].index
        for right, expected in {
            "id.map(table)": pd.Series(looked_up, data.index),
            "table.loc[id]": pd.Series(looked_up, data.index),
            "I(x - table)": frame["x"] - frame["w"],
            "I(x - other['w'])": frame["x"] - frame["w"],
        }.items():
            assert_allclose(build(right, data, subset=subset).exog[:, 0], expected.loc[rows])
    means = nested["x"].groupby(level="g").transform("mean")
    assert_allclose(build("x.groupby(level='g').transform('mean')", nested).exog[:, 0], means)


@pytest.mark.parametrize("dtype", ["boolean", "bool[pyarrow]"])
def test_missing_truth_values_follow_three_valued_logic(frame, dtype):
    frame["a"] = pd.array(np.resize([True, False, None], N), dtype)
    frame["b"] = pd.array(np.resize([True, False, None, True], N), dtype)
    frame["u"], frame["v"] = (frame[name].astype("Float64").astype(float) for name in "ab")
    for status, expected in {
        "a | b": frame["a"] | frame["b"],
        "b | a": frame["a"] | frame["b"],
        "(u == 1) | (v == 1)": frame["a"] | frame["b"],
        "(u == 1) & ~(v == 1)": frame["a"] & ~frame["b"],
        "np.where(a, 1, 0)": frame["a"],
        "np.where(u > 0, 1, 0)": frame["a"],
        "u.astype(bool)": frame["a"],
        "a.fillna(False)": frame["a"].fillna(False),
        "u.notna() & (u > 0)": frame["a"].fillna(False),
    }.items():
        assert build("x", frame, f"t, {status}").endog[:, 1].tolist() == expected.dropna().tolist()


def test_what_pandas_cannot_do_with_its_own_missing_values_still_works(frame):
    frame["k"] = frame["k"].astype("Int64").mask(frame.index < 7)
    assert (
        build("I((k > 2).astype(int))", frame).exog[:, 0].tolist() == (frame["k"][7:] > 2).tolist()
    )
    assert "C(k)[T.2]" in build("C(k)", frame).exog_names


@pytest.mark.parametrize("dtype", [float, "Float64"])
def test_an_empty_end_is_open_but_an_empty_status_is_missing(frame, dtype):
    frame["r"] = (frame["t"] + 1).where(frame["s"] == 1).astype(dtype)
    frame["dead"] = frame["s"].mask(frame.index < 5)
    for right, count in {
        "np.where(r > 0, r, np.inf)": N,
        "r.astype(float).fillna(np.inf)": N,
        "r.where(r < 100)": N,
        "np.where(dead == 1, t + 1, np.inf)": N - 5,
    }.items():
        model = build("x", frame, f"t, {right}", csreg.IntervalCensored)
        assert np.isinf(model.endog[:, 1]).tolist() == (frame["s"] == 0)[-count:].tolist()


def test_an_unknown_status_keeps_the_other_events_of_a_partial_row(frame):
    frame["result"] = frame["g"].mask(frame.index < 5)
    options = {"partial": True, "smoothing": 0}
    model = build("x", frame, "t, s, result == 'a'", csreg.CurrentStatusFrailty, **options)
    assert model.nobs == N and np.isnan(model.endog[:, 2]).sum() == 5


@pytest.mark.parametrize(
    "right",
    [
        "I(x > x.median())",
        "x.clip(upper=x.quantile(0.9))",
        "x.fillna(x.mean())",
        "I(x / x.abs().max())",
        "x.rank()",
        "pd.qcut(x, 3, labels=False)",
        "g.map(g.value_counts())",
        "x.groupby(g).transform('mean')",
        "center(x - x.min())",
        "I(x - other['w'])",
    ],
)
def test_an_expression_of_all_the_rows_is_refused_for_new_ones(frame, right):
    frame.loc[[0, N - 1], "x"], other = -0.5, {"w": frame["w"]}  # noqa: F841
    with pytest.raises(ValueError, match="all the rows"):
        build(right, frame).fit().predict(frame[:9], 1)


def test_transforms_learn_from_the_rows_that_are_kept(frame):
    frame.loc[:9, "s"], frame.loc[10:19, "w"], frame.loc[:9, "x"] = np.nan, np.nan, 50
    model = build(
        "center(x) + standardize(w) + bs(x, df=3, upper_bound=9):on", frame.assign(on=frame["w"])
    )
    assert model.nobs == N - 20
    assert_allclose(model.exog[:, 0], frame["x"][20:] - frame["x"][20:].mean())


def test_new_rows_have_the_levels_of_the_fit(frame):
    res = build("I(stage >= 'mid') + stage.cat.codes", frame).fit()
    expected = [0, res.params[:2] @ [1, 2], res.params[:2].sum()]
    for stage in (["low", "high", "mid"], pd.Categorical(["low", "high", "mid"])):
        assert_allclose(res.predict({"stage": stage}, which="linear")["linear"], expected)
    with pytest.raises(ValueError, match="'top'.*known levels"):
        res.predict({"stage": ["top"]}, 1)


def test_contrasts_refer_to_the_declared_levels(frame):
    frame["dose"] = pd.Categorical(np.resize(list("pqrs"), N))
    subset = frame["dose"] != "q"
    names = build("C(dose, Treatment(2))", frame, subset=subset).exog_names
    assert [name[-2] for name in names[:2]] == ["p", "s"]
    scores = np.array([0, 2, 3]) - 5 / 3
    linear = build("C(dose, Poly)", frame, subset=subset).exog[:3, 0]
    assert_allclose(linear, scores / np.linalg.norm(scores))
    with pytest.raises(ValueError, match="reference level 'q'.*not in the rows"):
        build("C(dose, Treatment(1))", frame, subset=subset)


def test_patsys_own_names_and_plain_python(frame):
    from patsy.builtins import C, Q  # noqa: F401

    names, day = ["x"], np.timedelta64(1, "D")  # noqa: F841
    frame["wait"] = pd.to_timedelta(frame["w"], "D")
    res = build("C(g) + Q(names[0]) + x.apply(lambda x: x**2) + I(wait / day)", frame).fit()
    assert_allclose(res.model.exog[:, 2:], np.c_[frame["x"], frame["x"] ** 2, frame["w"]])
    assert_allclose(pickle.loads(pickle.dumps(res)).predict(frame, 1), res.predict(None, 1))


@pytest.mark.parametrize(
    ("right", "remedy"),
    [("x + (1 | k)", "random effect"), ("I(k^2)", r"x\*\*2"), ("x + w**2", r"I\(w\*\*2\)")],
)
def test_rs_operators_warn(frame, right, remedy):
    with pytest.warns(UserWarning, match=remedy):
        build(right, frame)
    build("I(on | (x > 0)) + (x + w)**2 + I(on ^ (k > 2))", frame)


@pytest.mark.parametrize(
    ("right", "remedy"),
    [
        ("strata(g)", "strata="),
        ("cluster(k)", "cov_type='cluster'"),
        ("offset(w)", "offset="),
        ("factor(k)", r"C\(x\)"),
        ("as.factor(k)", r"C\(x\)"),
        ("log(w)", "np.log"),
        ("(1 | g)", "random effect"),
        ("I(x^2)", r"\*\*"),
        ("body.mass", r"Q\('body.mass'\)"),
        ("x.1", r"Q\('x.1'\)"),
        ("cr(x, df=4)", "constraints='center'"),
        ("bs(x, df=100000)", "past the limit"),
        ("bs(x, 100000)", "past the limit"),
    ],
)
def test_habits_from_r_get_their_remedy(frame, right, remedy):
    with pytest.raises(ValueError, match=remedy):
        build(right, frame.assign(**{"body.mass": frame["w"], "x.1": frame["w"]}))


def test_more_remedies(frame):
    with pytest.raises(ValueError, match=r"In place of Surv.*cbind\(left, right\)"):
        csreg.CurrentStatus.from_formula("Surv(t, s) ~ x", frame)
    with pytest.raises(ValueError, match="upper_bound="):
        build("bs(x, df=3)", frame).fit().predict({"x": [99.0]}, 1)
    with pytest.raises(TypeError, match="CurrentStatus has no option 'stratum'.*mean 'strata'"):
        build("x", frame, stratum="g")
