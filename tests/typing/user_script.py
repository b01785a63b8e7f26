"""A user's script that calls each public class and function. It must pass ``mypy --strict``."""

from __future__ import annotations

from pathlib import Path
from typing import assert_type

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

import csreg
from csreg import datasets, simulate


def regression(folder: Path) -> None:
    data = datasets.load_diabetes()
    model = csreg.IntervalCensored.from_formula(
        "cbind(left, right) ~ gender", data, baseline="weibull"
    )
    res = model.fit(method="newton", cov_type="nonrobust")
    assert_type(res.aic, float)
    print(res.summary(method="wald").as_html(), res.summary_frame(labels=True), res.time_ratios())
    print(res.conf_int(cols=[0], method="profile"), res.cov_params(column=0))
    print(res.t_test(np.eye(3)[:1]), res.wald_test(([[1.0, 0.0, 0.0]], [0.0])))
    print(res.wald_test_terms(), res.t_test_pairwise("gender"), res.lr_test_terms())
    print(res.test_proportional(), res.test_fit(nrep=50, seed=1), res.resid_martingale)

    new = {"gender": ["female", "male"]}
    print(res.predict(new, [10, 20], which="cdf"), res.predict(new, which="linear"))
    print(res.get_prediction(new, 10.0, method="wald").summary_frame(alpha=0.1))
    print(res.predict_quantile(new, q=[0.25, 0.5]), res.baseline_cumhaz(np.arange(5, 9)))
    print(res.predict_standardized(data, [10], reference=data.assign(gender="male")))
    print(res.simulate(np.random.default_rng(1), visits=[10, 20, 30]))

    _, ax = plt.subplots()
    assert_type(res.plot_survival(by="gender", which="cdf", ax=ax, method="wald"), Figure)
    assert_type(res.plot_residuals(kind="deviance"), Figure)
    res.plot_effects().savefig(folder / "effects.png")
    plt.close("all")

    res.save(folder / "fit.pickle")
    assert_type(csreg.load(folder / "fit.pickle").llf, float)


def choice_of_model() -> None:
    mice = datasets.load_mice()
    formula = "cbind(day, tumor) ~ environment"
    spline = csreg.ISpline(degree=2, knots=1, placement="quantile")
    model = csreg.CurrentStatus.from_formula(formula, mice, baseline=spline)
    own = csreg.CurrentStatus.from_formula(formula, mice, baseline=csreg.Basis([np.log1p]))
    print(csreg.compare({"spline": model.fit(), "logarithm": own.fit()}))
    print(model.select("bic", r=[0, 1]).table)


def other_models() -> None:
    data = simulate.instantaneous_failure(200, seed=1)
    instantaneous = csreg.InstantaneousFailure(
        data[["left", "right"]], data[["x1", "x2"]], baseline="log"
    )
    print(instantaneous.fit().prob_instantaneous())

    cure = csreg.InstantaneousFailure.from_formula(
        "cbind(left, right) ~ x1", data, cure_formula="~ 1"
    )
    print(cure.fit().prob_cured(data[:2], alpha=0.1, method="wald"))

    data = simulate.grouped_frailty(50, seed=1, frailty="gamma")
    grouped = csreg.IntervalCensoredFrailty.from_formula(
        "cbind(left, right) ~ x1", data, groups="group"
    )
    print(grouped.fit().test_frailty().pvalue)

    data = simulate.bivariate_frailty(200, seed=1)
    print(csreg.CurrentStatusFrailty.from_formula("cbind(c, d1, d2) ~ z1", data).fit().kendall_tau)

    data = simulate.odds_rate(200, seed=1)
    print(csreg.OddsRateFrailty.from_formula("cbind(c, d, died) ~ x1", data).fit().obs_cumhaz)

    data = simulate.additive_hazards(200, seed=1)
    print(csreg.AdditiveHazardsFrailty.from_formula("cbind(c, d, died) ~ z", data).fit().params)

    data = simulate.tumours_with_death(200, seed=1)
    lethal = csreg.IllnessDeath.from_formula("cbind(c, d1, died) ~ x1", data).fit()
    print(lethal.predict(which="incidence"), lethal.baseline_cumhaz(event="death", method="wald"))
    print(lethal.predict_standardized(which="prevalence", method="wald"))
    plt.close(lethal.plot_survival(which="alive", bands=False))

    print(simulate.tumours_with_death(50, seed=1), datasets.load_slit_like())


def without_a_model() -> None:
    data = datasets.load_diabetes()
    estimate = csreg.Turnbull.from_formula("cbind(left, right) ~ gender", data).fit()
    print(estimate.summary(), estimate.predict_quantile(0.5))
    print(csreg.Turnbull([0, 1, 2], [2, 3, np.inf]).fit().summary())
    print(csreg.logrank("cbind(left, right) ~ gender", data, scores="wilcoxon"))
    print(csreg.poly_k("cbind(c, d2) ~ dose", datasets.load_ed01_like(), k=3))
