"""What follows an illness-death fit, against lives that are simulated from its parameters."""

import io
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import csreg
from csreg.results.prediction.curves import Subjects

STATES = ["incidence", "prevalence", "alive"]
PREFIXES = {"onset": "", "death": "death_", "ill_death": "ill_death_"}
TRUTH = {
    **{"x": 0.6, "baseline_0": 0.3, "baseline_shape": 1.4},
    **{"death_z": 0.5, "death_baseline_0": 0.2, "death_baseline_shape": 1.5},
    **{"ill_death_z": -0.4, "ill_death_baseline_0": 0.9, "ill_death_baseline_shape": 1.2},
}
NEW = pd.DataFrame({"x": [0, 1], "z": [1.0, -1.0]})
TIMES = np.array([1.0, 1.5, 2.0])
VISITS = [0.5, 1.0, 1.5, 2.0]


def lives(params, rows, start, rng):
    """Times of onset (inf if never) and death from Weibull hazards, inverted in closed form."""

    def draw(prefix, covariate, start):
        rate = params[f"{prefix}baseline_0"] * np.exp(params[prefix + covariate] * rows[covariate])
        shape = params[f"{prefix}baseline_shape"]
        return ((start**shape + rng.exponential(size=len(rows)) / rate) ** (1 / shape)).to_numpy()

    onset, death = draw("", "x", start), draw("death_", "z", start)
    ill = onset < death
    return np.where(ill, onset, np.inf), np.where(ill, draw("ill_death_", "z", onset), death)


def shares(onset, death):
    """Each state's indicators at each of the times, among those whom it is a share of."""
    return {
        "incidence": [onset <= t for t in TIMES],
        "prevalence": [onset[death > t] <= t for t in TIMES],
        "alive": [death > t for t in TIMES],
    }


def assert_share(indicators, expected):
    """Allow four binomial standard errors."""
    error = np.sqrt(expected * (1 - expected) / len(indicators))
    assert abs(np.mean(indicators) - expected) < 4 * error


@cache
def fit(form, late=False, copies=1):
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.integers(2, size=300), "z": rng.integers(-1, 2, size=300)})
    data["entry"] = rng.choice([0.0, 0.5], 300) if late else 0.0
    onset, death = lives(TRUTH, data, data["entry"], rng)
    end = rng.choice([1.0, 2.0], 300)
    time = np.minimum(death, end)
    data = data.assign(time=time, ill=onset <= time, died=death <= end, n=copies)
    next_visit = np.ceil(2 * onset) / 2
    data["left"] = np.minimum(next_visit - 0.5, np.floor(2 * time) / 2)
    data["right"] = np.where(next_visit <= time, next_visit, np.inf)
    response = "time, ill, died" if form == "bioassay" else "left, right, time, died"
    options = {"entry": "entry"} if late else {}
    model = csreg.IllnessDeath.from_formula(
        f"cbind({response}) ~ x", data, death_formula="~ z", freq_weights="n", **options
    )
    return model.fit(), data


@pytest.mark.parametrize("given", [None, 0.7])
def test_predictions_are_the_shares_of_simulated_lives(given):
    res, _ = fit("bioassay")
    rng = np.random.default_rng(2)
    rows = NEW.loc[NEW.index.repeat(300_000)]
    onset, death = lives(res.params, rows, 0.0, rng)
    kept = np.minimum(onset, death) > (given or 0)
    for row in NEW.index:
        own = kept & (rows.index == row)
        for which, indicators in shares(onset[own], death[own]).items():
            predicted = res.predict(NEW, TIMES, which, given=given).loc[row]
            for found, expected in zip(indicators, predicted):
                assert_share(found, expected)
    # The population is of those alive and healthy at the start, half of them of each kind.
    for which, indicators in shares(*lives(res.params, rows, given or 0.0, rng)).items():
        mean = res.predict_standardized(NEW, TIMES, which, given=given, method="wald")
        for found, expected in zip(indicators, mean["predicted"]):
            assert_share(found, expected)


@pytest.mark.parametrize("given", [None, 0.7])
@pytest.mark.parametrize("which", STATES)
def test_gradients_are_the_numerical_ones(which, given):
    fitted = fit("bioassay")[0]._fitted
    curves = Subjects(NEW, None, None, None, None, True, given).curves(fitted, which)[0]
    curves = curves.at(TIMES[None])
    point = fitted.estimate.point
    for quantity in (curves, curves.mean(np.array([1.0, 3.0]))):
        steps = 1e-6 * np.eye(len(point))
        numerical = [
            (quantity.values(point + h) - quantity.values(point - h)) / 2e-6 for h in steps
        ]
        assert_allclose(quantity.evaluate(point, True)[1], np.stack(numerical, -1), atol=1e-6)


@pytest.mark.parametrize("which", STATES)
def test_standardized_difference(which):
    res, data = fit("cohort")
    treated, control = data.assign(x=1, z=1), data.assign(x=0, z=0)
    found = res.predict_standardized(treated, [1.5], which, reference=control).iloc[0]
    each = res.predict({"x": [1, 0], "z": [1, 0]}, [1.5], which)[1.5]
    assert_allclose(found["predicted"], each[0] - each[1])
    assert found["ci_lower"] < found["predicted"] < found["ci_upper"]


def test_a_simulated_bioassay_has_the_predicted_shares():
    res, data = fit("bioassay", late=True, copies=100)
    drawn = res.simulate(1, censor_at=1.5)
    assert list(drawn) == ["time", "ill", "died"] and len(drawn) == 30_000
    assert (drawn["time"] > data["entry"].loc[drawn.index]).all()
    expected = {w: res.predict(data, [1.0, 1.5], w, given=data["entry"]) for w in STATES}
    assert_share(drawn["ill"], expected["incidence"][1.5].mean())
    assert_share(drawn["time"] > 1, expected["alive"][1.0].mean())
    ill_and_alive = expected["alive"][1.5] * expected["prevalence"][1.5]
    assert_share((drawn["ill"] == 1) & (drawn["died"] == 0), ill_and_alive.mean())


def test_a_simulated_cohort_gives_back_the_parameters():
    res, data = fit("cohort", late=True, copies=10)
    drawn = res.simulate(1, visits=VISITS).join(data[["x", "z", "entry"]])
    refit = csreg.IllnessDeath.from_formula(
        "cbind(left, right, time, died) ~ x", drawn, death_formula="~ z", entry="entry"
    ).fit()
    assert (abs(refit.params - res.params) < 4 * refit.bse).all()


def test_simulate_refuses_an_impossible_design():
    with pytest.raises(ValueError, match="Give visits="):
        fit("cohort")[0].simulate(1)
    with pytest.raises(ValueError, match="Leave visits= out"):
        fit("bioassay")[0].simulate(1, visits=VISITS)
    with pytest.raises(ValueError, match="after any entry"):
        fit("bioassay", late=True, copies=100)[0].simulate(1, censor_at=0.4)


def test_each_transition_has_its_baseline():
    res, _ = fit("cohort")
    stacked = res.baseline_cumhaz(TIMES, method="wald")
    for name, prefix in PREFIXES.items():
        rate, shape = res.params[[f"{prefix}baseline_0", f"{prefix}baseline_shape"]]
        own = res.baseline_cumhaz(TIMES, event=name, method="wald")
        assert_allclose(own["predicted"], rate * TIMES**shape)
        assert_allclose(own["se"].iloc[0], res.bse[f"{prefix}baseline_0"])
        assert_allclose(stacked.loc[name], own)
    figure = res.plot_baseline(TIMES, method="wald")
    assert [ax.get_title() for ax in figure.axes] == list(PREFIXES)
    plt.close(figure)


def test_quantiles_and_time_ratios_are_of_the_onset():
    res, _ = fit("cohort")
    effect, rate, shape = res.params[["x", "baseline_0", "baseline_shape"]]
    medians = (np.log(2) / (rate * np.exp([0, effect]))) ** (1 / shape)
    assert_allclose(res.predict_quantile({"x": [0, 1]}, method="wald")["predicted"], medians)
    assert_allclose(res.time_ratios()["time_ratio"], [medians[1] / medians[0]])


@pytest.mark.parametrize(("by", "level", "other"), [("x", 0, "z"), ("z", -1, "x")])
@pytest.mark.parametrize("which", STATES)
def test_a_figure_shows_the_standardized_curve(which, by, level, other):
    res, data = fit("bioassay")
    figure = res.plot_survival(times=TIMES, which=which, by=by, method="wald")
    (ax,) = figure.axes
    table = res.predict_standardized(data.assign(**{by: level}), TIMES, which, method="wald")
    assert_allclose(ax.lines[0].get_ydata(), table["predicted"])
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert_allclose([band.min(), band.max()], [table["ci_lower"].min(), table["ci_upper"].max()])
    assert ax.get_title("left").startswith(f"Adjusted for {other}")
    plt.close(figure)


def test_a_fit_without_its_data_predicts_and_shows_the_covariates_of_death():
    res, _ = fit("cohort")
    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    loaded = csreg.load(file)
    loaded.remove_data()
    for which in STATES:
        tables = [
            own.get_prediction(NEW, TIMES, which, method="wald").summary_frame(covariates=True)
            for own in (res, loaded)
        ]
        assert list(tables[1])[:2] == ["x", "z"]
        assert_allclose(*tables)


def test_what_is_not_built_is_refused_by_name():
    res, data = fit("bioassay")
    frailty = csreg.OddsRateFrailty.from_formula(
        "cbind(time, ill, died) ~ x", data, baseline="weibull", frailty=None
    ).fit()
    for call in [
        lambda: res.obs_cumhaz,
        res.test_proportional,
        lambda: csreg.compare({"lethal": res, "frailty": frailty}),
        lambda: frailty.predict(which="alive"),
        lambda: frailty.predict_standardized(which="incidence"),
        lambda: frailty.plot_survival(which="prevalence"),
    ]:
        with pytest.raises((ValueError, NotImplementedError), match="IllnessDeath"):
            call()


def test_a_bootstrap_keeps_the_baselines_of_death():
    res = fit("bioassay")[0].model.fit(cov_type="bootstrap", cov_kwds={"nrep": 10, "seed": 1})
    assert (res.bse > 0).all()
    ((low, high),) = res.get_prediction(NEW[:1], [1.0], "alive").conf_int()
    assert 0 < low < high < 1
