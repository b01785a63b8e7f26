"""A component with a formula of its own is one file. All that follows a fit then allows for it."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import Index
from csreg.distribution.component import Component
from csreg.distribution.predictors import EffectGroup, Measure
from csreg.distribution.transformations import Transformation
from csreg.inputs.response import Statuses
from csreg.likelihoods import family
from csreg.parameters.table import Role


class Exposure(Component, Transformation):
    """Multiplies the hazard by exp(z'δ), so the main formula with those terms fits the same."""

    switch = "exposure_formula"
    predictor_name = "exposure"
    section = "effects"
    acts_on = "hazard"

    def parameters(self):
        return self.predictor.parameters("exposure_{column}", Role.OTHER_EFFECT)

    def effect_groups(self):
        measure = Measure("exposure ratio", "ER")
        return [EffectGroup(self.predictor, self.positions, measure, outcome="exposure")]

    def indices(self, rows):
        # It has no intercept to take up a centring, so z is measured from 0.
        columns = self.predictor.standardised(rows) - self.predictor.origin[:, None]
        return {"exposure": Index(columns, self.positions)}

    def at(self, level, inputs):
        return level * self.log_slope(level, inputs).exp()

    def log_slope(self, level, inputs):
        return Jet.variable("exposure", inputs["exposure"])


class Exposed(csreg.CurrentStatus):
    def __init__(self, endog, exog=None, *, exposure_formula):
        predictors = {"exposure": (exposure_formula, None)}
        self._build(self._read(endog, exog, Statuses(), None, predictors), "weibull")


@pytest.fixture(autouse=True)
def listed(monkeypatch):
    first, *others = family.COMPONENTS
    monkeypatch.setattr(family, "COMPONENTS", [first, Exposure, *others])


@pytest.fixture
def rows():
    """Simulated. The arm does nothing, and age confounds it. The effect of age is a square."""
    rng = np.random.default_rng(1)
    arm, time = rng.choice(["a", "b"], 500), rng.uniform(0.2, 2, 500)
    age = rng.normal(size=500) + (arm == "b")
    failed = rng.exponential(size=500) < 0.3 * time * np.exp(age**2 / 2)
    return pd.DataFrame({"arm": arm, "age": age, "time": time, "status": 1 * failed})


def fit(rows):
    return Exposed.from_formula(
        "cbind(time, status) ~ 1", rows, exposure_formula="~ arm + age"
    ).fit()


def test_figures_tests_and_tables_are_those_of_the_same_terms_in_the_main_formula(rows):
    res = fit(rows)
    formula = "cbind(time, status) ~ arm + age"
    same = csreg.CurrentStatus.from_formula(formula, rows, baseline="weibull").fit()
    assert res.params.to_numpy() == pytest.approx(same.params.to_numpy(), rel=1e-5)
    ours, theirs = (own.plot_survival(bands=False).axes[0] for own in (res, same))
    assert ours.get_title("left") == "Adjusted for age"
    assert [line.get_label() for line in ours.lines] == ["arm = a", "arm = b"]
    for line, other in zip(ours.lines, theirs.lines):
        assert line.get_ydata() == pytest.approx(other.get_ydata(), abs=1e-6)
    tested, expected = (own.test_fit(seed=1).loc["age"] for own in (res, same))
    assert tested.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-3)
    assert tested["pvalue"] < 0.01
    assert "Effects on exposure" in str(res.summary()) and "exposure_age" in str(res.summary())


def test_its_infinite_effect_is_named(rows):
    rows.loc[rows["arm"] == "b", "status"] = 0
    with pytest.warns(ConvergenceWarning, match="group 'b' of the term 'arm'.*'exposure_arm"):
        assert fit(rows).summary_frame().loc["exposure_arm[T.b]", "coef"] == -np.inf
