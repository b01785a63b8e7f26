"""What must not matter, does not."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import csreg
from tests import designs
from tests.designs import DESIGNS
from tests.oracles import assert_same_fit

seeds = st.integers(0, 10**6)
powers = st.floats(-6, 7).map(lambda power: 10**power)


@given(seed=seeds)
@pytest.mark.full_in("IllnessDeath", "Frailty")
def test_weights_equal_repeated_rows_in_any_order(design, seed):
    data, rng = design.draw(100, seed), np.random.default_rng(seed)
    units = design.units(data)
    data["w"] = rng.integers(0, 4, units.max() + 1)[units]
    repeated = data.loc[rng.permutation(data.index.repeat(data["w"]))]
    if design.grouped:  # A weight counts whole groups, so each copy is a group of its own.
        copies = repeated.groupby(level=0).cumcount().to_numpy()
        repeated = repeated.assign(group=4 * repeated["group"] + copies)
    a, b = design.build(data, freq_weights="w"), design.build(repeated)
    assert a.baseline == b.baseline and a.nobs == b.nobs
    assert_same_fit(a.fit(cov_type="HC0"), b.fit(cov_type="HC0"), 1e-4)


@given(seed=seeds, unit=powers, scale=powers, shift=st.floats(-50, 50))
@pytest.mark.full_in("IllnessDeath", "Frailty")
def test_units_shifts_and_reference_levels(design, seed, unit, scale, shift):
    data = design.draw(150, seed)
    other = data.assign(
        **data[design.times] * unit, x1=(data["x1"] + shift) * scale, x2=1 - data["x2"]
    )
    a, b = design.fit(data), design.fit(other)
    count = a.df_model
    assert_allclose(b.tvalues[:count], a.tvalues[:count] * np.resize([1, -1], count), atol=1e-4)
    assert b.params.get("frailty_var", 0) == pytest.approx(a.params.get("frailty_var", 0), abs=1e-4)
    time = a.model.baseline.knots[0]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The additive hazard is negative")
        tables = [
            fit.get_prediction(rows[:3], t).summary_frame()
            for fit, rows, t in [(a, data, time), (b, other, time * unit)]
        ]
    assert_allclose(*tables, atol=1e-4)


@given(seed=seeds, r=st.floats(0, 3))
def test_current_status_equals_its_intervals(seed, r):
    as_intervals = csreg.simulate.instantaneous_failure(120, seed, p=0)
    a = DESIGNS["CurrentStatus"].build(designs.statuses(120, seed), r=r).fit()
    assert_same_fit(a, DESIGNS["IntervalCensored"].build(as_intervals, r=r).fit())


@given(seed=seeds, kappas=st.tuples(*[st.floats(0.01, 10)] * 2))
def test_independent_events_with_separate_effects_are_separate_fits(seed, kappas):
    data, options = designs.two_events(150, seed), {"baseline": csreg.ISpline(knots=3)}
    joint = DESIGNS["CurrentStatusFrailty"].fit(
        data, frailty=None, effects="separate", smoothing=kappas, **options
    )
    alone = {
        event: DESIGNS["CurrentStatus"].fit(data.assign(d=data[event]), smoothing=kappa, **options)
        for event, kappa in zip(["d1", "d2"], kappas)
    }
    for event, fit in alone.items():
        assert_allclose(joint.params[f"{event}_" + fit.params.index], fit.params, 1e-4, 1e-5)
        assert_allclose(joint.bse[f"{event}_" + fit.params.index], fit.bse, 1e-4, 1e-5)
    assert joint.aic == pytest.approx(sum(fit.aic for fit in alone.values()))


@given(seed=seeds)
@pytest.mark.full_in("Frailty", "IllnessDeath")
def test_curves_and_bands_stay_in_range(design, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # of bands that the data cannot give
        res = design.build(design.draw(80, seed)).fit()
        curves, table = res.predict().to_numpy(), res.get_prediction().summary_frame().dropna()
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (
        np.diff(
            np.c_[
                0 * table["se"], table[["ci_lower", "predicted", "ci_upper"]], 1 + 0 * table["se"]
            ]
        )
        >= 0
    ).all()
    assert design.model is csreg.AdditiveHazardsFrailty or np.diff(curves).max() < 1e-12


@pytest.mark.parametrize("name", designs.MULTIPLICATIVE)
def test_an_offset_in_a_covariate_moves_only_its_effect(name):
    """x'β + (x2 + 2) / 2 is the same model, with β₂ less by 1/2 and a baseline less by e."""
    design = DESIGNS[name]
    design.skip_for(csreg.IllnessDeath, "takes no offset")
    data, options = design.draw(200, 1), {"smoothing": 0} if design.options else {}
    data["o"] = (data["x2"] + 2) / 2
    plain, moved = design.fit(data, **options), design.fit(data, offset="o", **options)
    expected = plain.params.mask(
        plain.params.index.str.contains("baseline|cumhaz"), plain.params / np.e
    )
    expected["x2"] -= 0.5
    assert_allclose(moved.params, expected, 1e-4, 1e-5)
    times = np.array([0.5, 1]) * plain.model.baseline.knots[0]
    assert_allclose(moved.predict(data, times), plain.predict(data, times), 1e-4)
    assert_allclose(moved.baseline_cumhaz(times), plain.baseline_cumhaz(times) / np.e, 1e-3)
    linear = [fit.predict(data, which="linear") for fit in (moved, plain)]
    assert_allclose(linear[0], linear[1] + 1, atol=1e-4)


@pytest.mark.parametrize(
    ("cov_type", "keywords"), [("cluster", {}), ("bootstrap", {"nrep": 5, "seed": 1})]
)
def test_weights_equal_repeated_rows_within_clusters(cov_type, keywords):
    design, data = DESIGNS["IntervalCensored"], designs.varied(designs.intervals(120, 1))
    data["cow"] = data.index // 3
    models = [
        design.build(data, baseline="linear", freq_weights="w"),
        design.build(data.loc[data.index.repeat(data["w"])], baseline="linear"),
    ]
    assert_same_fit(
        *(model.fit(cov_type=cov_type, cov_kwds={"groups": "cow"} | keywords) for model in models)
    )
