"""Steps follow the valley between a baseline's level and the effects. The data are simulated."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from statsmodels.tools.numdiff import approx_hess

import csreg
from csreg.solvers.problem import Problem
from csreg.solvers.recentring import Recentring
from tests.designs import DESIGNS, teeth


@pytest.mark.parametrize("name", ["InstantaneousFailure", "CurrentStatusFrailty"])
def test_the_derivatives_are_those_along_the_bent_steps(name):
    design = DESIGNS[name]
    fitted = design.fit(design.draw(200, 1))._fitted
    problem = fitted.problem
    point = 1.1 * fitted.estimate.point + 0.02
    local = Recentring(problem, point, problem.evaluate(point))

    def along(step):
        return problem.evaluate(local.moved(step)).value

    assert not np.allclose(local.at.hessian, problem.evaluate(point).hessian, rtol=0.01)
    hessian = approx_hess(np.zeros(problem.size), along, 1e-4)
    np.testing.assert_allclose(local.at.hessian, hessian, rtol=1e-4, atol=1e-3)
    slopes = [(along(step) - along(-step)) / 2e-6 for step in 1e-6 * np.eye(problem.size)]
    np.testing.assert_allclose(local.at.gradient, slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The group")
@pytest.mark.parametrize("status", [0, 1])
def test_an_infinite_effect_takes_one_evaluation_for_each_factor_of_e(status, monkeypatch):
    design = DESIGNS["CurrentStatus"]
    data = design.draw(80, 2)
    data.loc[data["x2"] == 0, "d"] = status
    calls, evaluate = [], Problem.evaluate
    monkeypatch.setattr(Problem, "evaluate", lambda *own: calls.append(1) or evaluate(*own))
    res = design.fit(data)
    assert len(calls) < 45
    # The supremum is the maximum for the other group alone.
    others = data[data["x2"] == 1]
    baseline = res._fitted.family.baseline
    alone = design.fit(
        others, "x1", baseline=csreg.ISpline(2, baseline.knots, bounds=(0, baseline.upper))
    )
    assert res.llf == pytest.approx(alone.llf, abs=1e-7)


@pytest.mark.filterwarnings("ignore:The group")
@pytest.mark.parametrize("variance", [0.2, 3.0])
def test_a_penalised_fit_beside_an_infinite_effect_settles(variance):
    data = teeth(500, 0, variance)
    spared = data[:30].assign(spared=1, d1=0, d2=0)
    both = pd.concat([data.assign(spared=0), spared], ignore_index=True)
    build = partial(
        csreg.CurrentStatusFrailty.from_formula, baseline=csreg.ISpline(2, 2, "uniform")
    )
    res = build("cbind(age, d1, d2) ~ x + spared", both, smoothing=1.0).fit()
    # Along the ridge the baseline at the mean x vanishes, and the penalty with it.
    alone = build("cbind(age, d1, d2) ~ x", data, smoothing=None).fit()
    names = ["x", "frailty_var"]
    np.testing.assert_allclose(res.params[names], alone.params[names], rtol=1e-4)
