"""The illness-death likelihood, against adaptive integration. All the data are simulated."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from statsmodels.tools.numdiff import approx_fprime

import csreg

COHORT = "cbind(left, right, time, died) ~ x"
STATUS = "cbind(day, tumor, died) ~ dose"
# The rows are of every kind: seen ill, never seen ill, an exact onset, a late entry and no visit.
ROWS = pd.DataFrame(
    [
        (0.0, 1.0, 1.0, 1, 0.0, 0.3),
        (0.0, 0.7, 0.7, 0, 0.0, -1.0),
        (0.4, 0.6, 1.3, 1, 0.1, 1.0),
        (0.5, np.inf, 1.2, 1, 0.0, 0.0),
        (0.2, np.nan, 0.9, 0, 0.5, 0.5),
        (0.8, 0.8, 1.1, 0, 0.3, -0.4),
        (0.6, 0.6, 0.6, 1, 0.0, 0.2),
        (1.0, np.inf, 1.0, 1, 0.0, 0.8),
        (0.0, np.inf, 1.4, 1, 0.0, -0.6),
    ],
    columns=["left", "right", "time", "died", "entry", "x"],
)


def by_integration(row, effects, cumhaz, hazard, breaks=()):
    """The design's formula, integrated in log u."""
    risk, time = np.exp(row.x * np.array(effects)), row.time

    def healthy(u):
        return np.exp(-sum(risk[c] * (cumhaz(c, u) - cumhaz(c, row.entry)) for c in (0, 1)))

    def density(u):
        living_on = np.exp(-risk[2] * (cumhaz(2, time) - cumhaz(2, u)))
        return healthy(u) * risk[0] * hazard(0, u) * living_on

    start, end = max(row.left, row.entry, 1e-200), np.fmin(row.right, time)
    ill = density(end) if row.left == row.right else 0.0
    if start < end:
        inside = [*breaks, *end * (1 - 10.0 ** -np.arange(1, 6)), *end * 10.0 ** -np.arange(1, 20)]
        points = np.log([u for u in inside if start < u < end])
        ill = integrate.quad(
            lambda v: density(np.exp(v)) * np.exp(v),
            *np.log([start, end]),
            points=points,
            limit=200,
            epsabs=0,
        )[0]
    total = ill * (risk[2] * hazard(2, time)) ** row.died
    if not np.isfinite(row.right):
        total += healthy(time) * (risk[1] * hazard(1, time)) ** row.died
    return np.log(total)


@pytest.mark.parametrize(
    "rates, shapes",
    [
        ((0.8, 0.5, 1.5), (2.0, 3.0, 1.5)),
        ((0.8, 0.5, 1.5), (0.1, 4.0, 7.0)),
        ((1.0, 0.3, 1.0), (11.0, 8.0, 7.0)),
        ((0.8, 0.5, 300.0), (3.0, 4.0, 1.0)),
    ],
    ids=["ordinary", "onset near birth", "old age", "kills at once"],
)
def test_the_weibull_likelihood_and_its_derivatives(rates, shapes):
    model = csreg.IllnessDeath.from_formula(COHORT, ROWS, entry="entry")
    effects = [0.4, -0.3, 0.2]
    params = np.r_[effects, np.ravel([rates, shapes], "F")]
    expected = [
        by_integration(
            row,
            effects,
            lambda c, u: rates[c] * u ** shapes[c],
            lambda c, u: rates[c] * shapes[c] * u ** (shapes[c] - 1),
        )
        for row in ROWS.itertuples()
    ]
    assert_allclose(model.loglikeobs(params), expected, atol=2e-5)
    numerical = approx_fprime(params, model.loglike, centered=True)
    assert_allclose(model.score(params), numerical, 1e-5, 1e-6)
    numerical = approx_fprime(params, model.score, centered=True)
    assert_allclose(model.hessian(params), numerical, 1e-5, 1e-6)


def test_the_likelihood_of_a_piecewise_constant_hazard_with_a_piece_at_0():
    spline = csreg.ISpline(degree=1, knots=[0.45, 0.85], bounds=(0, 1.4))
    model = csreg.IllnessDeath.from_formula(COHORT, ROWS, entry="entry", baseline=spline)
    edges = np.array([0, 0.45, 0.85, 1.4])
    rises = np.array([[0.3, 0.6, 0.0], [0.2, 0.1, 0.5], [0.4, 0.9, 1.0]])
    params = np.r_[0.4, -0.3, 0.2, rises.ravel()]
    expected = [
        by_integration(
            row,
            params[:3],
            lambda c, u: np.interp(u, edges, np.r_[0, rises[c].cumsum()]),
            lambda c, u: (rises[c] / np.diff(edges))[np.searchsorted(edges[1:-1], u)],
            edges[1:-1],
        )
        for row in ROWS.itertuples()
    ]
    assert_allclose(model.loglikeobs(params), expected, atol=2e-5)
    assert_allclose(model.score(params), approx_fprime(params, model.loglike, 1e-8), 1e-4, 1e-5)


@pytest.mark.full
def test_a_status_at_death_is_an_interval_from_0():
    data = csreg.simulate.lethal_tumour(200, 1, interim=(365, 550))
    ill = data.tumor == 1
    data = data.assign(left=np.where(ill, 0, data.day), right=np.where(ill, data.day, np.inf))
    status, cohort = (
        csreg.IllnessDeath.from_formula(formula, data).fit()
        for formula in (STATUS, "cbind(left, right, day, died) ~ dose")
    )
    assert status.llf == pytest.approx(cohort.llf)
    assert_allclose(status.params[:3], cohort.params[:3], 1e-6)
    counts = status.summary_frame(labels=True)["events"].tolist()
    assert counts == [ill.sum(), data.died[~ill].sum(), data.died[ill].sum()]


@pytest.mark.parametrize("seed, name", [(3, "baseline_shape"), (0, "ill_death_baseline_shape")])
@pytest.mark.full_in("ill_death")
def test_a_shape_that_runs_to_0_converges_and_is_named(seed, name):
    res = csreg.IllnessDeath.from_formula(STATUS, csreg.simulate.lethal_tumour(200, seed)).fit()
    assert res.converged and res.at_bound[name] and np.isfinite(res.bse).all()
    text = str(res.summary())
    assert f"] {name} has run to 0" in text and "nan" not in text


def test_the_higher_of_two_maxima_is_found():
    model = csreg.IllnessDeath.from_formula(STATUS, csreg.simulate.lethal_tumour(1000, 3))
    truth = [0, 1, 0, 900.0**-3, 3, 850.0**-4, 4, 1 / 60, 1]
    harmless = [-0.25, 0.85, 0.3, 0.39, 0, 3.5e-11, 3.61, 2.75e-12, 4.12]
    heights = [model.fit(start_params=start).llf for start in (truth, harmless)]
    assert np.ptp(heights) > 1
    assert model.fit().llf == pytest.approx(max(heights), abs=1e-6)


@pytest.mark.parametrize(
    "column, value, message",
    [
        ("right", 1.5, r"'right' is after 'time', so the subject is seen ill .*\b2\b"),
        ("time", -1.0, "'time' is negative"),
        ("entry", 1.35, r"\(entry\) is past 'time'"),
    ],
)
def test_impossible_rows_are_named(column, value, message):
    data = ROWS.copy()
    data.loc[2, column] = value
    with pytest.raises(ValueError, match=message):
        csreg.IllnessDeath.from_formula(COHORT, data, entry="entry")


def test_an_onset_at_entry_is_told_from_an_entry_after_the_end():
    """Some files repeat the last healthy visit as the right end of those never seen ill."""
    data = ROWS.copy()
    data.loc[4, ["left", "right"]] = data.loc[4, "entry"]
    with pytest.raises(ValueError, match="not before the failure.*exact time.*empty") as caught:
        csreg.IllnessDeath.from_formula(COHORT, data, entry="entry")
    assert "is past" not in str(caught.value)


def simulated_cohort():
    """A bioassay in the layout of a cohort, which everyone enters on day 0.5."""
    data = csreg.simulate.lethal_tumour(200, 1, interim=(365, 550))
    ill = data["tumor"] == 1
    data = data.assign(last=data["day"].where(~ill, 0), first=data["day"].where(ill), start=0.5)
    formula = "cbind(last, first, day, died) ~ dose"
    return csreg.IllnessDeath.from_formula(formula, data, entry="start", baseline="exponential")


def test_a_cohorts_summary_names_its_deaths_and_calls_nobody_sacrificed():
    text = " ".join(str(simulated_cohort().fit().summary()).split())
    assert "Died: died" in text and "died alive" in text and "sacrificed" not in text


def test_a_mean_over_late_entrants_does_not_advise_an_option_that_the_model_lacks():
    with pytest.warns(UserWarning, match="survivors to their entry") as caught:
        simulated_cohort().fit().predict_standardized(times=500, method="wald")
    assert "subject=" not in str(caught[0].message)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("sacrifice, noted", [(730, False), (1250, True)])
@pytest.mark.full_in("730")
def test_a_study_that_sees_almost_nobody_alive_gets_a_note(sacrifice, noted):
    data = csreg.simulate.lethal_tumour(200, 1, sacrifice=sacrifice)
    text = " ".join(str(csreg.IllnessDeath.from_formula(STATUS, data).fit().summary()).split())
    alive = (data["died"] == 0).sum()
    assert (f"{alive} of the 200 subjects were examined alive" in text) == noted


@pytest.mark.parametrize("ill, state", [(True, "those seen ill"), (False, "never seen ill")])
def test_a_state_without_deaths_is_refused(ill, state):
    data = ROWS.assign(died=ROWS.died * (np.isfinite(ROWS.right) != ill))
    with pytest.raises(ValueError, match=f"no deaths among .*{state}"):
        csreg.IllnessDeath.from_formula(COHORT, data)


def test_a_step_baseline_is_refused_by_name():
    with pytest.raises(ValueError, match="step.* IllnessDeath"):
        csreg.IllnessDeath.from_formula(COHORT, ROWS, baseline="step")


def _power(a, k):
    return lambda t: a * t**k, lambda t: a * k * t ** (k - 1)


FORMS = {
    "weibull": _power,
    "gompertz": lambda a, k: (lambda t: a * np.expm1(k * t) / k, lambda t: a * np.exp(k * t)),
    "exponential": lambda a: _power(a, 1),
    "quadratic": lambda a, b: (lambda t: a * t + b * t * t, lambda t: a + 2 * b * t),
    "log": lambda a: (lambda t: a * np.log1p(t), lambda t: a / (1 + t)),
    csreg.ISpline(1, [0.7], bounds=(0, 1.4)): lambda a, b: (
        lambda t: np.interp(t, [0, 0.7, 1.4], [0, a, a + b]),
        lambda t: (a if t < 0.7 else b) / 0.7,
    ),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("baseline", FORMS, ids=str)
def test_the_likelihood_is_true_or_rejected_far_from_any_maximum(baseline):
    model = csreg.IllnessDeath.from_formula(COHORT, ROWS, entry="entry", baseline=baseline)
    rng, compared = np.random.default_rng(0), 0
    for _ in range(12):
        effects, own = rng.normal(0, 2, 3), np.exp(rng.normal(0, 2, (3, model.nparams // 3 - 1)))
        if baseline in ("weibull", "gompertz"):
            own[:, 1] = (
                np.exp(rng.normal(0, 1.2, 3)) if baseline == "weibull" else rng.normal(0, 5, 3)
            )
        forms = [FORMS[baseline](*values) for values in own]
        pair = [lambda c, t, j=j, forms=forms: forms[c][j](t) for j in (0, 1)]
        exact = np.array([by_integration(row, effects, *pair, [0.7]) for row in ROWS.itertuples()])
        found = np.asarray(model.loglikeobs(np.r_[effects, own.ravel()]))
        known = np.isfinite(found) & (exact > -600)  # Below that, both underflow.
        assert_allclose(found[known], exact[known], rtol=0, atol=1e-6)
        assert not (found[exact <= -600] > -590).any()
        compared += known.sum()
    assert compared > 0.7 * 12 * len(ROWS)
