"""Following the advice of a message gives the right number. The data are simulated."""

import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import csreg

MICE = csreg.datasets.load_mice()


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    x = rng.integers(0, 2, 200)
    t = rng.choice([0.5, 3.0, 6.0, 9.0], 200)
    d = 1 * (rng.exponential(6, 200) / np.exp(0.5 * x) <= t)
    return pd.DataFrame({"x": x, "t": t, "d": d})


def effect(model, response, frame, **options):
    built = model.from_formula(f"{response} ~ x", frame, baseline="exponential", **options)
    return built.fit().params["x"]


def by_glm(data, family):
    glm = sm.GLM(data["d"], sm.add_constant(data["x"]), family, offset=np.log(data["t"]))
    return pytest.approx(glm.fit().params["x"], abs=1e-4)


def seen_once(data):
    return by_glm(data, sm.families.Binomial(sm.families.links.CLogLog()))


def check_both_readings(message, frame, data):
    exact = re.search(r"cbind\(t, np.where.*?np.inf\)\)", message)[0]
    assert effect(csreg.IntervalCensored, exact, frame) == by_glm(data, sm.families.Poisson())
    status = re.search(r"current_status\(.*?\)(?=\.)", message)[0]
    assert effect(csreg.IntervalCensored, status, frame) == seen_once(data)


@pytest.mark.parametrize("codes", [(0, 1), (False, True), (1, 2), ("no", "yes")])
def test_the_advice_on_a_status_as_right_end_keeps_its_coding(data, codes):
    frame = data.assign(d=np.array(codes)[data["d"]])
    with pytest.raises(ValueError, match="is a status") as error:
        effect(csreg.IntervalCensored, "cbind(t, d)", frame)
    check_both_readings(str(error.value), frame, data)


def test_the_advice_on_a_status_as_left_end(data):
    later = data[data["t"] > 1]
    with pytest.warns(UserWarning, match="like a status") as seen:
        csreg.IntervalCensored.from_formula("cbind(d, t) ~ x", later)
    check_both_readings(str(seen[0].message), later, later)
    with pytest.raises(ValueError, match="like a status") as error:
        csreg.IntervalCensored.from_formula("cbind(d, t / 10) ~ x", data)
    assert "correct these rows" in str(error.value)


@pytest.mark.parametrize("reader", [csreg.Turnbull.from_formula, csreg.logrank])
def test_curves_and_tests_doubt_a_status_as_left_end(reader):
    with pytest.raises(UserWarning, match="like a status"):  # Warnings are errors in the tests.
        reader("cbind(tumor, day) ~ environment", MICE)


@pytest.mark.parametrize(
    "model",
    [
        csreg.CurrentStatus,
        csreg.CurrentStatusFrailty,
        csreg.OddsRateFrailty,
        csreg.AdditiveHazardsFrailty,
    ],
)
def test_a_status_before_its_time_is_turned_round(data, model):
    with pytest.raises(ValueError, match="time comes first") as error:
        effect(model, "cbind(d, t)", data)
    order = re.search(r"order (\(.*?\))", str(error.value))[1]
    assert effect(csreg.CurrentStatus, f"cbind{order}", data) == seen_once(data)


@pytest.mark.parametrize("last", [np.inf, np.nan, 4.0])
def test_true_intervals_from_0_and_1_pass_in_silence(last):
    res = csreg.Turnbull([0, 1, 1, 1], [1, 3, 3, last]).fit()
    np.testing.assert_allclose(np.ravel(res.predict([1])), 0.75, atol=1e-6)


def test_strata_of_one_row_are_named(data):
    with pytest.raises(ValueError, match="200 strata for 200 rows.*leave strata= out"):
        effect(csreg.CurrentStatus, "cbind(t, d)", data, strata=np.arange(200))


def test_trials_lead_to_freq_weights(data):
    counted = data.value_counts().rename("n").reset_index()
    model, response = csreg.CurrentStatusFrailty, "cbind(t, d, e)"
    counted["e"] = counted["d"]
    with pytest.raises(TypeError, match="its subjects as freq_weights"):
        effect(model, response, counted, trials="n")
    assert effect(model, response, counted, freq_weights="n", frailty=None) == seen_once(data)


def test_an_option_of_another_model_is_not_taken_for_a_misspelling(data):
    owners = "CurrentStatus, IllnessDeath, IntervalCensored"
    with pytest.raises(TypeError, match=f"have it: {owners}\\."):
        effect(csreg.OddsRateFrailty, "cbind(t, d)", data, entry="t")


@pytest.mark.parametrize(
    ("name", "advice"),
    [
        ("tol", "fixed: leave it out"),
        ("r", "constructor"),
        ("groups", "cov_type='cluster'"),
        ("seed", "cov_kwds"),
        ("knots", "ISpline"),
        ("max_iter", "mean 'maxiter'"),
    ],
)
def test_fit_says_where_an_argument_belongs(data, name, advice):
    with pytest.raises(TypeError, match=advice):
        csreg.CurrentStatus.from_formula("cbind(t, d) ~ x", data).fit(**{name: 1})
