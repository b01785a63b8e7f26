"""An infinite effect is a result. The data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import csreg
from tests.designs import DESIGNS


def bioassay(tumours):
    """Groups of 50, all seen at time 1, so that an exponential fit is a binomial one."""
    found = np.concatenate([np.arange(50) < count for count in tumours])
    return pd.DataFrame({"day": 1.0, "dose": np.repeat(range(len(tumours)), 50), "tumour": found})


def model_of(data):
    return csreg.CurrentStatus.from_formula(
        "cbind(day, tumour) ~ C(dose)", data, baseline="exponential"
    )


def fit_with_one_warning(model, match, **options):
    with pytest.warns(ConvergenceWarning, match=match) as caught:
        res = model.fit(**options)
    assert len(caught) == 1 and "remove" not in str(caught[0].message).lower()
    return res


def binomial_deviance(effect):
    """The profile deviance of 0 of 50 against 9 of 50."""

    def loss(level):
        chances = -np.expm1(-np.exp([level, level + effect]))
        return -stats.binom.logpmf([0, 9], 50, chances).sum()

    best = optimize.minimize_scalar(loss, bounds=(-12, 0), method="bounded")
    return 2 * (best.fun + stats.binom.logpmf(9, 50, 0.18))


def test_the_row_is_that_of_two_binomials():
    res = fit_with_one_warning(model_of(bioassay([0, 9])), "group '0' of the term 'C.dose.'")
    row = res.summary_frame().iloc[0]
    limit = optimize.brentq(lambda b: binomial_deviance(b) - stats.chi2.ppf(0.95, 1), 0, 5)
    assert row["coef"] == row["ratio"] == row["ci_upper"] == np.inf
    assert row["ci_lower"] == pytest.approx(limit, abs=1e-3)
    assert row["pvalue"] == pytest.approx(stats.chi2.sf(binomial_deviance(0), 1), rel=1e-3)
    assert not res.converged and np.isfinite(res.params).all()
    text = str(res.summary())
    assert "at an infinite effect" in text and "nan" not in text.split()
    times = res.time_ratios().iloc[0]
    assert_allclose(times[2:], [0, 0, np.exp(-limit)], rtol=1e-3)
    res.remove_data()
    assert res.summary_frame().iloc[0].equals(row)


def test_an_effect_between_two_empty_groups_is_undefined():
    res = fit_with_one_warning(model_of(bioassay([0, 0, 9])), "group '0' .* group '1'")
    table = res.summary_frame()
    assert_allclose(table["coef"], [np.nan, np.inf])
    assert_allclose(table.iloc[0][["ci_lower", "ci_upper", "pvalue"]], [-np.inf, np.inf, 1], 1e-3)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_what_is_finite_has_the_errors_of_a_fit_without_the_empty_group(cov_type):
    data = bioassay([0, 4, 9])
    res = fit_with_one_warning(model_of(data), "infinite", cov_type=cov_type)
    rest = model_of(data[data["dose"] > 0]).fit(cov_type=cov_type)
    pairs = res.t_test_pairwise("C(dose)").result_frame
    assert_allclose(pairs["std err"], [np.nan, np.nan, rest.bse.iloc[0]], rtol=1e-4)
    ours, theirs = (
        fit.get_prediction({"dose": [2]}, [1], "cdf", method="wald").summary_frame()
        for fit in (res, rest)
    )
    assert_allclose(ours, theirs, rtol=1e-4)
    assert 0 < res.summary_frame()["ci_lower"].iloc[1] < 3


@pytest.mark.parametrize("name", sorted(set(DESIGNS) - {"CurrentStatusFrailty"}))
@pytest.mark.full_in("IllnessDeath")
def test_a_group_without_failures_in_each_model(name):
    design = DESIGNS[name]
    data = design.draw(120, 1)
    empty = data["x2"] == 1
    if "right" in data:
        data.loc[empty, ["left", "right"]] = data["left"].median() + 0.1, np.inf
    else:
        data.loc[empty, "d"] = 0
    with pytest.warns(UserWarning, match="no failures") as caught:
        res = design.fit(data, baseline="exponential")
    table = res.summary_frame()
    assert len(caught) == 1 and table.attrs["method"] == "profile"
    assert -np.inf < table.loc["x2", "ci_upper"] < 0
    assert np.isfinite(table.loc["x1", ["coef", "se", "ci_lower", "ci_upper"]]).all()
    # An additive effect cannot fall below minus the baseline hazard.
    assert (table.loc["x2", "coef"] == -np.inf) == ("Additive" not in name)


def test_a_group_without_deaths():
    data = DESIGNS["OddsRateFrailty"].draw(150, 1)
    data.loc[data["x2"] == 1, "died"] = 0
    model = csreg.OddsRateFrailty.from_formula("cbind(c, d, died) ~ x2", data, baseline="weibull")
    table = fit_with_one_warning(model, "x2 = 1 .* no deaths").summary_frame()
    assert table.loc["obs_x2", "ratio"] == 0 < table.loc["obs_x2", "ratio_upper"] < 1
    assert np.isfinite(table.loc["x2"]).all()


def test_only_knots_that_the_user_gave_are_noted_as_unidentified():
    ages = np.arange(6, 19)
    data = pd.DataFrame({"age": ages, "seen": 20000, "positive": 40 * ages})

    def fit(**options):
        formula = "cbind(age, positive) ~ 1"
        return csreg.CurrentStatus.from_formula(formula, data, trials="seen", **options).fit()

    default = fit()
    assert "not identified" not in str(default.summary())
    assert "not identified" in str(fit(baseline=default.model.baseline).summary())


def test_the_controls_rate_keeps_its_error_beside_an_empty_dose():
    res = fit_with_one_warning(model_of(bioassay([9, 0])), "group '1'")
    errors = np.sqrt(res._fitted.finite_covariance.diagonal())
    # The rate is -log(1 - p), whose variance is p / (n (1 - p)).
    assert_allclose(errors, [np.nan, np.sqrt(0.18 / (50 * 0.82))], rtol=1e-4)
