"""A new baseline or component takes one class and one line, as the manual says."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from csreg import baselines
from csreg.baselines.weibull import Weibull
from csreg.derivatives.jets import Jet, where
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component
from csreg.distribution.transformations import Transformation
from csreg.likelihoods import family
from csreg.likelihoods.component_list import COMPONENTS
from csreg.parameters.table import Parameter
from tests import designs
from tests.designs import DESIGNS


class Toy(Component, Transformation):
    """Every model has it, for as long as it is listed."""

    switch = "toy"
    title = "A toy"
    acts_on = "hazard"

    @classmethod
    def for_model(cls, specification):
        return cls(specification)

    def parameters(self):
        return [Parameter("toy")]


class Bend(Toy):
    """Multiplies H by exp(toy x1²), as a further covariate would."""

    def indices(self, rows):
        return {"toy": Index(rows.exog[:, :1].T ** 2, self.positions)}

    def at(self, level, inputs):
        return level * self.log_slope(level, inputs).exp()

    def log_slope(self, level, inputs):
        return Jet.variable("toy", inputs["toy"])


class Power(Toy):
    """Raises H to the power k = exp(toy), which makes an exponential baseline Weibull's."""

    def indices(self, rows):
        return {"toy": Index(np.ones((1, len(rows))), self.positions)}

    def at(self, level, inputs):
        power = Jet.variable("toy", inputs["toy"]).exp()
        return where(level.value > 0, (power * level.log()).exp(), Jet(0.0))

    def log_slope(self, level, inputs):
        log_power = Jet.variable("toy", inputs["toy"])
        return log_power + (log_power.exp() + Jet(-1.0)) * level.log()


class PowerOfSurvival(Power):
    acts_on = "survival"


def add(monkeypatch, toy):
    monkeypatch.setattr(family, "COMPONENTS", [*COMPONENTS[:2], toy, *COMPONENTS[2:]])


def observed(design, res):
    new = {"x1": [0.2, 0.9], "x2": [1, 0]}
    visits = {"visits": [1.0, 3.0]} if "left" in design.response else {}
    curves = [res.predict(new, [0.5, 1.5], which) for which in ("cdf", "hazard")]
    errors = res.get_prediction(new, 1.0, method="wald").se
    return res.llf, *curves, errors, res.resid_martingale, res.simulate(1, **visits)


UNTRANSFORMED = ("AdditiveHazardsFrailty", "IllnessDeath")  # These take no transformations.


# With a mass or with two events, no built-in baseline is a power of H to compare with.
@pytest.mark.parametrize(
    ("name", "toy"),
    [(name, Bend) for name in DESIGNS if name not in UNTRANSFORMED]
    + [
        (name, Power) for name in ("IntervalCensored", "IntervalCensoredFrailty", "OddsRateFrailty")
    ],
)
def test_a_component_changes_the_likelihood_predictions_and_simulation(monkeypatch, name, toy):
    design, data = DESIGNS[name], designs.varied(DESIGNS[name].draw(300, 2))
    options = {"smoothing": 0} | ({"death_formula": "~ x1"} if "died" in design.response else {})
    if name == "IntervalCensored":
        options |= {"entry": "e", "r": 1}
    if toy is Bend:
        same = design.fit(data, "x1 + x2 + I(x1**2)", baseline="linear", **options)
    else:
        same = design.fit(data, baseline="weibull", **options)
    expected = observed(design, same)

    add(monkeypatch, toy)
    res = pickle.loads(pickle.dumps(design.fit(data, baseline="linear", **options)))
    for found, wanted in zip(observed(design, res), expected):
        assert_allclose(found, wanted, rtol=1e-4, atol=1e-6)
    value = same.params.get("I(x1 ** 2)") if toy is Bend else np.log(same.params["baseline_shape"])
    assert res.params["toy"] == pytest.approx(value, abs=1e-5) and abs(value) > 1e-3
    assert "A toy" in str(res.summary())


def test_a_component_can_act_on_survival(monkeypatch):
    design, data = DESIGNS["IntervalCensored"], designs.varied(designs.intervals(200, 2))
    expected = observed(design, design.fit(data, baseline="weibull", entry="e"))
    add(monkeypatch, PowerOfSurvival)
    for found, wanted in zip(
        observed(design, design.fit(data, baseline="linear", entry="e")), expected
    ):
        assert_allclose(found, wanted, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("name", "baseline", "toy", "obstacle"),
    [
        ("AdditiveHazardsFrailty", "linear", Bend, "the additive model"),
        ("CurrentStatus", "step", Bend, "baseline='step'"),
        ("OddsRateFrailty", "linear", PowerOfSurvival, "a model with a frailty"),
    ],
)
def test_the_other_models_refuse_it_by_name(monkeypatch, name, baseline, toy, obstacle):
    add(monkeypatch, toy)
    with pytest.raises(ValueError, match=f"toy cannot go with {obstacle}"):
        DESIGNS[name].build(DESIGNS[name].draw(50, 1), baseline=baseline)


class Squared(Weibull):
    """Λ = a t^(2k)."""

    def log_value(self, times, shape):
        u = 2 * np.log(times / self.middle)
        return shape * u, u, 0.0


def test_a_new_baseline_is_fitted_and_saved(monkeypatch):
    monkeypatch.setitem(baselines.NAMED, "squared", Squared)
    design, data = DESIGNS["CurrentStatus"], designs.statuses(200, 1)
    res = pickle.loads(pickle.dumps(design.fit(data, baseline="squared")))
    weibull = design.fit(data, baseline="weibull")
    assert 2 * res.params["baseline_shape"] == pytest.approx(weibull.params["baseline_shape"], 1e-5)
