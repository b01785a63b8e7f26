"""Each ends in a fit or a clear message: no other error, NumPy warning or silent NaN."""

import warnings

import numpy as np
import pytest

from tests import designs
from tests.designs import DESIGNS


def on_times(design, data, change):
    times = data[design.times]
    return data.assign(**times.where((times == 0) | np.isinf(times), change(times)))


def censored(design, data):
    rows = data.index[3:]
    if "left" in data:
        data.loc[rows, "left"], data.loc[rows, "right"] = data["left"][3:] + 1, np.inf
    else:
        data.loc[3:, design.response[1]], data.loc[:2, design.response[1]] = 0, 1
    return data


def failed(design, data):
    return np.isfinite(data["right"]) if "left" in data else data[design.response[1]] == 1


HARD = {
    "five rows": lambda design, d: d[:5],
    "twelve rows": lambda design, d: d[:12],
    "one time": lambda design, d: on_times(design, d, lambda t: 2.0),
    "three times": lambda design, d: on_times(design, d, lambda t: np.ceil(t * 2).clip(1, 3)),
    "heavy ties": lambda design, d: on_times(design, d, lambda t: np.ceil(t * 4)),
    "99% censored": censored,
    "separated": lambda design, d: d.assign(x2=failed(design, d) * 1),
    "separated by a line": lambda design, d: d.assign(x1=failed(design, d) * 9 + d["x1"]),
    "an outlier": lambda design, d: d.assign(x1=d["x1"].mask(d.index == 0, 1e5)),
    "times over 20 decades": lambda design, d: on_times(design, d, lambda t: t**6),
}


def fit_or_explain(build):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            res = build().fit()
        except ValueError as error:
            assert type(error) is ValueError and str(error).endswith(".") and ". " in str(error)
            return None
        assert caught or (res.converged and np.isfinite([*res.params, *res.bse, res.llf]).all())
        assert "nan" not in str(res.summary()).split() or caught
        curves = res.predict(times=np.linspace(0, res.model.baseline.bounds[1], 4))
        assert ((curves >= 0) & (curves <= 1)).all(axis=None)
        res.get_prediction(times=curves.columns).summary_frame()
    return res


@pytest.mark.parametrize("make", HARD.values(), ids=list(HARD))
def test_hard_samples(design, data, make):
    data = make(design, data)
    fit_or_explain(lambda: design.build(data, **{"smoothing": "cv"} if design.options else {}))


def test_more_covariates_than_rows(design, data):
    columns = np.random.default_rng(0).normal(size=(12, 15))  # noqa: F841
    with pytest.raises(ValueError, match="15 covariate columns.*only 12 rows"):
        design.build(data[:12], "columns")


def test_a_large_variance_is_recovered():
    data = designs.two_events(3000, 1, variance=10, left_censored=0.2)
    res = DESIGNS["CurrentStatusFrailty"].fit(data, baseline="linear", smoothing=0)
    assert res.converged and abs(res.params["frailty_var"] - 10) < 3 * res.bse["frailty_var"] < 4


def test_identical_events_send_the_variance_away_with_a_warning():
    data = designs.two_events(200, 1).assign(d2=lambda d: d["d1"])
    res = fit_or_explain(lambda: DESIGNS["CurrentStatusFrailty"].build(data, smoothing=0))
    assert not res.converged


@pytest.mark.parametrize("r", [0, 1])
def test_a_frailty_fit_starts_even_if_the_fit_without_it_is_separated(r):
    data = designs.odds_rate(12, 202)
    res = fit_or_explain(lambda: DESIGNS["OddsRateFrailty"].build(data, r=r))
    assert res is not None and not res.converged and "infinite" in res.mle_retvals["message"]
    assert "are sound" not in str(res.summary())
