"""IntervalCensoredFrailty. All the data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import csreg
from csreg.solvers import subsample_start as subsample
from tests import designs, oracles
from tests.designs import SMALL

FORMULA = "cbind(left, right) ~ x1 + x2"


def build(data, formula=FORMULA, **options):
    options = {"groups": "group", "baseline": SMALL} | options
    return csreg.IntervalCensoredFrailty.from_formula(formula, data, **options)


@pytest.fixture(scope="module")
def data():
    return csreg.simulate.grouped_frailty(60, 1).sample(frac=1, random_state=0)


@pytest.fixture(scope="module")
def res(data):
    return build(data).fit()


def group_loglike(rows, rate, variance, r, power=0):
    """log E b^power Π P(row | b), for Λ = rate · t, by adaptive integration around the peak."""
    left, right = (rate * rows[end].to_numpy() for end in ("left", "right"))

    @np.errstate(all="ignore")
    def given(u):
        low, high = (np.log1p(r * h) / r if r else h for h in np.exp(u) * np.array([left, right]))
        exact = np.log(rate) + u - (1 + r) * low
        return np.where(left == right, exact, np.log(-np.expm1(low - high)) - low).sum() + power * u

    if not variance:
        return given(0.0)
    k = 1 / variance
    constant = stats.gamma.logpdf(1, k, scale=variance) + k

    def log_integrand(u):
        return given(u) + constant + k * (u - np.exp(u))

    grid = np.r_[-np.geomspace(600, 1e-3, 150), np.geomspace(1e-3, 9, 80)]
    values = np.array([log_integrand(u) for u in grid])
    top, kept = values.max(), np.flatnonzero(values > values.max() - 45)
    edges = grid[max(kept[0] - 1, 0) : kept[-1] + 2]
    area = integrate.quad(
        lambda u: np.exp(log_integrand(u) - top),
        *edges[[0, -1]],
        points=edges[1:-1:6],
        epsabs=0,
        epsrel=1e-10,
        limit=300,
    )[0]
    return top + np.log(area)


@pytest.mark.parametrize("r", [0, 2])
@pytest.mark.parametrize("variance", [0, 1e-4, 0.003, 0.5, 20])
@pytest.mark.parametrize("sizes", [(1, 4), (5000,)])
def test_the_quadrature_against_adaptive_integration(sizes, variance, r):
    kinds = [(2.0, np.inf), (0.0, 9.0), (1.0, 1.2), (3.0, 3.0)]
    patterns = [kinds[:1], kinds[1:2], kinds]
    rows = [
        (*pattern[(k + 2) % len(pattern)], 10 * size + j)
        for size in sizes
        for j, pattern in enumerate(patterns)
        for k in range(size)
    ]
    frame = pd.DataFrame(rows, columns=["left", "right", "group"])
    model = build(frame, "cbind(left, right) ~ 1", baseline="linear", r=r)
    expected = [group_loglike(rows, 0.3, variance, r) for _, rows in frame.groupby("group")]
    assert_allclose(model.loglikeobs([variance, 0.3]), expected, 0, 1e-8)


@pytest.mark.parametrize("variance", [0, 0.0015, 0.01, 3])
@pytest.mark.parametrize(("baseline", "r"), [(SMALL, 0), ("weibull", 1.5)])
def test_derivatives_against_differences(data, baseline, r, variance):
    frame = designs.varied(data).assign(w=data["group"] % 3 + 1)
    model = build(frame, baseline=baseline, r=r, strata="g", offset="o", freq_weights="w")
    params = np.r_[0.4, -0.3, variance, np.linspace(0.3, 1.1, model.nparams - 3)]
    for function, derivative in [(model.loglike, model.score), (model.score, model.hessian)]:
        step = 1e-6 * np.eye(len(params))  # forward, since the variance may be at its bound
        slopes = [
            (4 * function(params + h) - function(params + 2 * h) - 3 * function(params)) / 2e-6
            for h in step
        ]
        assert_allclose(derivative(params), slopes, 1e-4, 2e-2)
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), 1e-8, 1e-8)


def test_two_events_in_long_form_are_the_shared_frailty_model():
    wide = designs.two_events(300, 1, variance=1.5)
    long = wide.reset_index(names="group").melt(
        ["group", "c", "x1", "x2"], ["d1", "d2"], "event", "d"
    )
    spline = csreg.ISpline(2, [0.3])
    for kind in ("nonrobust", "HC0", "opg"):
        a = build(long, "current_status(c, d) ~ x1 + x2", strata="event", baseline=spline).fit(
            cov_type=kind
        )
        b = csreg.CurrentStatusFrailty.from_formula(
            "cbind(c, d1, d2) ~ x1 + x2", wide, baseline=spline, smoothing=0
        ).fit(cov_type=kind)
        oracles.assert_same_fit(a, b)
    assert_allclose(a.frailties, b.frailties, 1e-5)
    assert_allclose(a.dfbeta, b.dfbeta, atol=1e-5)
    assert_allclose(a.test_frailty().statistic, b.test_frailty().statistic)
    assert_allclose(
        a.conf_int(cols=2, method="profile"), b.conf_int(cols=2, method="profile"), 1e-3
    )


def test_without_the_frailty_it_is_the_plain_model(data, res):
    plain = csreg.IntervalCensored.from_formula(FORMULA, data, baseline=SMALL).fit()
    oracles.assert_same_fit(build(data, frailty=None).fit(), plain)
    assert res.test_frailty().statistic == pytest.approx(2 * (res.llf - plain.llf))
    assert csreg.compare({"a": res, "b": plain})["bic"].idxmin() == "a" and res.nobs == len(data)
    with pytest.raises(ValueError, match="other groups"):
        res.compare_lr_test(build(data, "cbind(left, right) ~ x1", groups=data["group"] // 2).fit())


def test_frailties_are_posterior_means_by_group(data):
    res = build(
        data.assign(group="g" + data["group"].astype(str)),
        "cbind(left, right) ~ 1",
        baseline="linear",
        r=1,
    ).fit()
    variance, rate = res.params
    logs = [group_loglike(data[data["group"] == 7], rate, variance, 1, power) for power in (1, 0)]
    assert res.frailties["g7"] == pytest.approx(np.exp(logs[0] - logs[1]), 1e-7)


def test_weights_count_groups_in_the_fit_and_the_sandwich(data):
    counts = data["group"] % 3
    copies = pd.concat(
        data[counts > k].assign(group=lambda d, k=k: d["group"] + 100 * k) for k in (0, 1)
    )
    fits = [build(data, freq_weights=counts, baseline="weibull"), build(copies, baseline="weibull")]
    oracles.assert_same_fit(*(model.fit(cov_type="HC0") for model in fits))
    drawn = fits[0].fit().simulate(1, [2, 4])
    assert sorted(drawn["group"].value_counts()) == sorted(copies["group"].value_counts())
    with pytest.raises(ValueError, match="freq_weights differ"):
        build(data, freq_weights=np.resize([1, 2], len(data)))


def test_the_bootstrap_and_clusters_keep_groups_whole(data):
    model = build(data, baseline="linear", frailty=None)
    spread = model.fit(cov_type="bootstrap", cov_kwds={"nrep": 80, "seed": 1}).bse["x2"]
    assert spread == pytest.approx(model.fit(cov_type="HC0").bse["x2"], 0.2)
    assert spread > 1.3 * model.fit().bse["x2"]
    with pytest.raises(ValueError, match="splits a group"):
        model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(len(data)) // 5})


def test_a_weighted_group_counts_as_its_copies_in_the_bootstrap_and_the_summary(data):
    """The groups that fail most get the most weight, so the weights move the estimate."""
    failed = np.isfinite(data["right"]).groupby(data["group"]).transform("mean")
    counts = 1 + 9 * (failed > failed.median())
    res = build(data, "cbind(left, right) ~ 1", baseline="linear", freq_weights=counts).fit()
    mean, spread, _ = res.bootstrap(20, rng=1)
    assert (np.abs(mean - res.params) < 4 * spread / np.sqrt(20)).all()
    total = counts.groupby(data["group"]).first().sum()
    assert f"Number of groups: {total} " in " ".join(str(res.summary()).split())


def test_a_large_shuffled_fit_has_a_score_of_zero(monkeypatch):
    data = csreg.simulate.grouped_frailty(12_500, 1).sample(frac=1, random_state=0)
    data = data.round({"left": 0, "x1": 0}).assign(right=lambda d: np.ceil(d["right"] + 0.5))
    parts, likelihood_of = [], subsample.likelihood_of
    monkeypatch.setattr(
        subsample, "likelihood_of", lambda *own: parts.append(own[1]) or likelihood_of(*own)
    )
    res = build(data, baseline="weibull").fit()
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-3
    part, sizes = min(parts, key=len), np.bincount(data["group"])
    assert len(part) < 5000 and (np.bincount(part.groups)[part.groups] == sizes[part.groups]).all()


def test_a_variance_of_zero_is_exact(data):
    opposed = data.sort_values("left").assign(group=lambda d: np.arange(len(d)) % 60)
    res = build(opposed).fit()
    assert res.params["frailty_var"] == 0 == res.kendall_tau and res.test_frailty().pvalue == 1
    assert 0 < res.conf_int(cols="frailty_var", method="profile").iloc[0, 1] < 0.2


def test_what_follows_a_fit(data, res):
    sizes, row = data["group"].value_counts(), {"x1": [0.0], "x2": [0]}
    text = " ".join(str(res.summary()).split())
    assert "Number of groups: 60" in text and f"group: {sizes.min()} to {sizes.max()}" in text
    table, variance = res.get_prediction(row, 4).summary_frame(), res.params["frailty_var"]
    assert table["predicted"].item() == pytest.approx(
        (1 + variance * oracles.baseline(res, 4.0)) ** (-1 / variance)
    )
    assert table["ci_lower"].item() < 1 / (1 + 0.8**1.5) < table["ci_upper"].item()
    again = pickle.loads(pickle.dumps(res))
    assert again.frailties.equals(res.frailties) and str(again.summary()) == str(res.summary())
    assert len(res.resid_deviance) == len(data) and res.plot_fit().axes
    assert res.model.select(r=[0, 1]).table["converged"].all()
    assert (
        build(data, smoothing="auto").fit().converged
        and build(data, smoothing="cv").fit().converged
    )


def test_simulated_rows_share_their_groups_frailty():
    data = csreg.simulate.grouped_frailty(400, 2, variance=2)
    res = build(data, baseline="weibull").fit()
    refit = build(data.assign(**res.simulate(1, [2, 4, 6, 8])), baseline="weibull").fit()
    assert (np.abs(refit.params - res.params) < 3 * refit.bse).all()


def test_bad_groups(data):
    with pytest.raises(ValueError, match="needs groups="):
        build(data, groups=None)
    with pytest.raises(ValueError, match="one group only"):
        build(data.assign(group=1))
    gaps = data.assign(group=data["group"].mask(data["group"] == 3))
    assert build(gaps).nobs == (data["group"] != 3).sum()
    with pytest.raises(ValueError, match="'group' are missing"):
        build(gaps, missing="raise")
    alone = build(data, groups=np.arange(len(data)), baseline="linear").fit()
    assert "form alone" in " ".join(str(alone.summary()).split())
    with pytest.warns(UserWarning, match="IntervalCensoredFrailty.*cluster"):
        csreg.IntervalCensored.from_formula(FORMULA + " + (1 | group)", data)
