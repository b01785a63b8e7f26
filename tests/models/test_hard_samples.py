"""Each ends in a fit or a clear message: no other error, NumPy warning or silent NaN."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import csreg
from tests import designs, oracles
from tests.designs import DESIGNS
from tests.models.test_illness_death import by_integration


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

# Every sample but these must give a fit. The first five rows of the odds-rate design all failed.
REFUSED = {
    ("OddsRateFrailty", "five rows"): "No row of 'd' is known to survive.*Check the coding",
    ("IllnessDeath", "one time"): "One distinct time cannot identify the shape.*'exponential'",
}
# These have a finite maximum, which must be found.
REGULAR = {(name, "heavy ties") for name in DESIGNS} | {
    (name, case)
    for name in ("CurrentStatus", "IntervalCensored", "InstantaneousFailure")
    for case in ("one time", "three times", "99% censored", "times over 20 decades")
}
# These have none. With two events, the one that is not separated keeps the shared effect finite.
INFINITE = {(name, "separated") for name in DESIGNS if name != "CurrentStatusFrailty"} | {
    (name, "separated by a line") for name in ("CurrentStatus", "OddsRateFrailty")
}


def fit_or_warn(build):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        res = build().fit()
        said = " ".join(str(w.message) for w in caught)
        assert res.converged or "did not converge" in said or "is infinite" in said
        assert caught or np.isfinite([*res.params, *res.bse, res.llf]).all()
        # The profile table of an illness-death fit takes minutes beside an outlier of 1e5.
        method = "wald" if isinstance(res.model, csreg.IllnessDeath) else None
        assert "nan" not in str(res.summary(method=method)).split() or caught
        spline = res.model.baseline
        last = res.model.endog[:, 0].max() if spline == "weibull" else spline.bounds[1]
        curves = res.predict(times=np.linspace(0, last, 4))
        assert ((curves >= 0) & (curves <= 1)).all(axis=None)
        res.get_prediction(
            times=curves.columns, method=None if res.converged else "wald"
        ).summary_frame()
        if not res.converged:  # A profile band of a sample that is separated takes far longer.
            res.predict_standardized(None, curves.columns[1])
    return res


def log_group(before, after, hazards, variance):
    """The log-likelihood of rows that share a gamma frailty b, by inclusion and exclusion.

    `before` and `after` are the cumulative hazards at the rows' ends, and `hazards` those at the m
    exact times. The product of the rows' exp(-b before) - exp(-b after) is a signed sum of terms
    exp(-b H), and E b^m exp(-b H) = (1 + θH)^(-1/θ - m) Π (1 + jθ), over j from 0 to m - 1.
    """
    totals, signs = np.array([before.sum()]), np.ones(1)
    for gap in (after - before)[np.isfinite(after)]:
        totals, signs = np.r_[totals, totals + gap], np.r_[signs, -signs]
    m = len(hazards)
    terms = oracles.survival(totals, variance) / (1 + variance * totals) ** m
    return np.log(signs @ terms) + np.log(hazards * (1 + variance * np.arange(m))).sum()


def illness_death_rows(res, data):
    """Each row's log-likelihood under three Weibull hazards, by integration over the onset."""
    prefixes = ["", "death_", "ill_death_"]
    rates, shapes = res.params.filter(like="baseline").to_numpy().reshape(3, 2).T
    effects = np.transpose([oracles.linear(res, data, prefix) for prefix in prefixes])
    return [
        by_integration(
            SimpleNamespace(
                left=0 if row.d else row.c,
                right=row.c if row.d else np.inf,
                time=row.c,
                died=row.died,
                entry=0,
                x=1,
            ),
            own,
            lambda k, u: rates[k] * u ** shapes[k],
            lambda k, u: rates[k] * shapes[k] * u ** (shapes[k] - 1),
        )
        for row, own in zip(data.itertuples(), effects)
    ]


def written_out(res, data, shift=0):
    """The log-likelihood where the times are not informative, with `shift` added to x'β."""
    risk = np.exp(oracles.linear(res, data) + shift)

    def cumhaz(times, prefix=""):
        base = oracles.baseline(res, times.to_numpy(), prefix) + res.params.get("cumhaz_at_zero", 0)
        return np.where(np.isinf(times), np.inf, base * risk)

    if "group" in data:
        exact = data["left"].eq(data["right"]).to_numpy()  # rounding made these
        before, after = cumhaz(data["left"]), np.where(exact, np.inf, cumhaz(data["right"]))
        hazards = np.zeros(len(data))
        rise = before - cumhaz(data["left"] * (1 - 1e-8))
        hazards[exact] = rise[exact] / (1e-8 * data["left"][exact])
        return sum(
            log_group(before[own], after[own], hazards[own][exact[own]], res.params["frailty_var"])
            for own in data.groupby("group").indices.values()
        )
    if "d1" in data:
        first, second = cumhaz(data["c"], "d1_"), cumhaz(data["c"], "d2_")
        variance = res.params["frailty_var"]  # the gamma's Laplace transform is the odds-rate curve
        a, b, both = (oracles.survival(h, variance) for h in (first, second, first + second))
        rows = np.choose(data["d1"] * 2 + data["d2"], [both, a - both, b - both, 1 - a - b + both])
    elif "d" in data:
        rows = np.abs(data["d"] - np.exp(-cumhaz(data["c"])))
    else:
        before = np.where(data["right"] == 0, 1, np.exp(-cumhaz(data["left"])))
        exact = data["left"].eq(data["right"]) & (data["right"] > 0)
        rows = before - np.exp(-cumhaz(data["right"]))
        if exact.any():  # rounding made these, and they count with their density
            slope = np.log(before) + cumhaz(data["left"] * (1 - 1e-8))
            rows[exact] = (-slope * before)[exact] / (1e-8 * data["left"][exact])
    return np.log(rows).sum()


@pytest.mark.parametrize("case", HARD)
@pytest.mark.full_in("IllnessDeath", "Frailty")
def test_hard_samples(design, data, case):
    data, key = HARD[case](design, data), (design.model.__name__, case)
    options = {"smoothing": "cv"} if "smoothing" in design.options else {}
    if key in REFUSED:
        with pytest.raises(ValueError, match=REFUSED[key]):
            design.build(data, **options).fit()
        return
    res = fit_or_warn(lambda: design.build(data, **options))
    assert res.nobs == len(data) and (res.converged or key not in REGULAR)
    if key in INFINITE:
        assert not res.converged and "infinite" in res.mle_retvals["message"]
    if not res.converged:
        return
    if "died" in data:  # integration is slow, so a few rows stand for all
        rows = res.model.loglikeobs(res.params)
        assert rows.sum() == pytest.approx(res.llf)
        has_states = design.model is csreg.IllnessDeath
        oracle = illness_death_rows if has_states else oracles.informative_rows
        assert_allclose(rows[:4], oracle(res, data[:4]), atol=1e-4)
        return
    assert written_out(res, data) == pytest.approx(res.llf, abs=1e-4)
    for name in ("x1", "x2"):  # about its mean, so that the penalty stays as it is
        step = 0.01 * (data[name] - data[name].mean()).to_numpy() / data[name].std()
        assert max(written_out(res, data, step), written_out(res, data, -step)) < res.llf + 1e-6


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
    res = fit_or_warn(lambda: DESIGNS["CurrentStatusFrailty"].build(data, smoothing=0))
    assert not res.converged


@pytest.mark.parametrize("r", [0, 1])
@pytest.mark.full_in("0")
def test_a_frailty_fit_starts_even_if_the_fit_without_it_is_separated(r):
    data = designs.odds_rate(12, 202)
    res = fit_or_warn(lambda: DESIGNS["OddsRateFrailty"].build(data, r=r))
    assert not res.converged and "infinite" in res.mle_retvals["message"]
    assert "are sound" not in str(res.summary())
