"""With `subject`, a row for each gap between visits gives what a row for each patient gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import csreg


def simulated():
    """Patients seen yearly for five years, and the same as shuffled gaps."""
    rng = np.random.default_rng(3)
    patients = pd.DataFrame({"id": np.arange(150), "x": rng.normal(size=150)})
    patients = patients.assign(
        arm=rng.choice(["a", "b"], 150), copies=rng.integers(1, 4, 150), site=patients["id"] % 30
    )
    year = np.ceil(rng.exponential(size=150) / (0.2 * np.exp(patients["x"])))
    patients = patients.assign(left=np.minimum(year - 1, 5), right=year.where(year <= 5, np.inf))
    gaps = patients.merge(pd.DataFrame({"start": np.arange(5.0)}), how="cross")
    gaps = gaps[gaps["start"] < gaps["right"]].assign(stop=lambda d: d["start"] + 1)
    gaps = gaps.assign(event=gaps["stop"] == gaps["right"])
    return patients, gaps.sample(frac=1, random_state=0)


PATIENTS, GAPS = simulated()


def by_gap(data=GAPS, **options):
    options = {"entry": "start", "subject": "id", "baseline": "weibull"} | options
    return csreg.CurrentStatus.from_formula("cbind(stop, event) ~ x + arm", data, **options)


def by_patient(**options):
    formula = "cbind(left, right) ~ x + arm"
    return csreg.IntervalCensored.from_formula(formula, PATIENTS, baseline="weibull", **options)


def mean(res, data=None):
    return res.predict_standardized(data, [2, 4], "cdf", method="wald")


@pytest.mark.parametrize("options", [{}, {"freq_weights": "copies"}, {"weights": "copies"}])
def test_gaps_give_the_patients_sandwich_and_mean(options):
    ours, theirs = (model(**options).fit(cov_type="HC0") for model in (by_gap, by_patient))
    assert_allclose(ours.bse, theirs.bse, rtol=1e-4)
    assert_allclose(mean(ours), mean(theirs), rtol=1e-4)
    treated = mean(theirs, PATIENTS.assign(arm="b"))
    assert_allclose(mean(ours, GAPS.assign(arm="b").iloc[::-1]), treated, rtol=1e-4)
    assert_allclose(mean(pickle.loads(pickle.dumps(ours))), mean(theirs), rtol=1e-4)


def test_the_bootstrap_draws_whole_subjects():
    keywords = {"cov_type": "bootstrap", "cov_kwds": {"nrep": 8, "seed": 1}}
    assert_allclose(by_gap().fit(**keywords).bse, by_patient().fit(**keywords).bse, rtol=1e-3)


def test_a_mean_takes_the_covariates_of_the_earliest_row():
    data = GAPS.assign(x=GAPS["x"] + 0.2 * GAPS["start"])
    res = by_gap(data, subject=data["id"].to_numpy()).fit()
    first = res.predict(data[data["start"] == 0], [2, 4], "cdf")
    for population in (None, data):
        with pytest.warns(UserWarning, match="'x' change within a subject"):
            found = mean(res, population)
        assert_allclose(found["predicted"], np.mean(first, axis=0))


def test_a_mean_over_gaps_of_unknown_subjects_warns():
    res = by_gap(subject=None).fit()
    for population in (None, GAPS.assign(arm="b")):
        with pytest.warns(UserWarning, match="survivors.*subject="):
            mean(res, population)
    with pytest.warns(UserWarning, match="each counts as a subject"):
        mean(by_gap().fit(), GAPS.drop(columns="id").iloc[1:])


def test_simulated_copies_of_a_subject_get_labels_of_their_own():
    drawn = by_gap(freq_weights="copies").fit().simulate(seed=1)
    assert drawn["id"].nunique() == PATIENTS["copies"].sum()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (GAPS, {"entry": None}, "subject needs entry"),
        (GAPS, {"trials": "copies"}, "subject cannot go with trials"),
        (GAPS, {"weights": "stop"}, "weights differ"),
        (GAPS.assign(start=0.9 * GAPS["start"]), {}, "overlap"),
        (GAPS.assign(event=GAPS["event"] | (GAPS["start"] == 1)), {}, "after its failure"),
    ],
)
def test_rows_that_cannot_be_one_subjects_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        by_gap(data, **options)


def test_a_cluster_holds_whole_subjects():
    keywords = {"cov_type": "cluster", "cov_kwds": {"groups": "site"}}
    assert_allclose(by_gap().fit(**keywords).bse, by_patient().fit(**keywords).bse, rtol=1e-4)
    with pytest.raises(ValueError, match="splits the rows of a subject"):
        by_gap().fit(cov_type="cluster", cov_kwds={"groups": "start"})


def test_tables_count_subjects():
    ours, theirs = (model(freq_weights="copies").fit() for model in (by_gap, by_patient))
    counts = [res.summary_frame(labels=True)[["subjects", "events"]] for res in (ours, theirs)]
    pd.testing.assert_frame_equal(*counts)
    assert ours.nobs == GAPS["copies"].sum()
    words = str(pickle.loads(pickle.dumps(ours)).summary()).split()
    assert words[words.index("Subjects:") + 1] == str(PATIENTS["copies"].sum())
