"""Faults that the laws found, each in its smallest form."""

import pandas as pd
import pytest

from tests.laws.laws import NEW, heard
from tests.laws.options import Case
from tests.laws.study import study_of


@pytest.mark.parametrize("weights", [False, True])
def test_a_warning_advises_smoothing_and_the_model_takes_it(weights):
    study = study_of(Case("IntervalCensored", {"strata": "column"}, 1))
    if weights:
        study = study.with_options(weights="weight")
    res, _ = heard(study.fit)
    _, messages = heard(lambda: res.get_prediction(NEW[1:], 3.9, method="wald"))
    (advice,) = [text for text in messages if "fewer knots" in text]
    assert "smoothing='auto'" in advice
    study.with_options(smoothing="auto").build()


def test_a_weighted_step_fit_is_advised_a_spline_that_it_can_have():
    study = study_of(Case("CurrentStatus", {"baseline": "step", "weights": "column"}, 1))
    res = study.fit()
    with pytest.raises(ValueError, match=r"fit a spline\.$"):
        res.predict(NEW, 1.0, "hazard")


def test_profile_errors_at_the_additive_constraint_do_not_depend_on_the_reference_level():
    labels = {"baseline": "exponential", "frailty": "none", "cov_type": "profile"}
    study = study_of(Case("AdditiveHazardsFrailty", labels, 250840))
    res = study.fit()
    assert "constraint" in str(res.summary())
    arm = pd.Categorical(study.data["arm"], ["treated", "control"])
    recoded = study.but(data=study.data.assign(arm=arm)).fit()
    assert recoded.bse["x"] == pytest.approx(res.bse["x"], rel=1e-3)
    assert recoded.bse["arm[T.control]"] == pytest.approx(res.bse["arm[T.treated]"], rel=1e-3)


def test_the_shape_of_a_stratum_that_a_replicate_lacks_does_not_stall_its_fit():
    labels = {"baseline": "gompertz", "r": "0.5", "strata": "column", "groups": "column"}
    labels |= {"frailty": "none", "cov_type": "bootstrap_centres"}
    _, messages = heard(study_of(Case("IntervalCensoredFrailty", labels, 759829)).fit)
    assert not [text for text in messages if "replicates failed" in text]


def test_a_cure_fit_finds_the_maximum_with_many_cured_and_early_failures():
    labels = {"freq_weights": "column", "offset": "column", "r": "1", "strata": "column"}
    study = study_of(Case("InstantaneousFailure", labels | {"exog_cure": "columns"}, 464777))
    start = study.fit().params.drop("x")
    model = study.but(terms=("arm",)).build()
    assert model.fit().llf == pytest.approx(model.fit(start_params=start).llf, abs=1e-4)
