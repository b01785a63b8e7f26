"""The laws. Each takes a study and its fit, and uses the public interface alone.

A law fails by an assertion. Where it truly does not hold, it raises `Exempt` with the reason.
"""

import io
import warnings
from functools import partial

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose
from scipy.special import xlogy

import csreg
from tests.laws.study import LAST_VISIT, TIME_COLUMNS

TIMES = np.array([0.8, 1.5, 2.2])
NEW = pd.DataFrame(
    {
        "x": [-0.5, 0.4],
        "arm": ["control", "treated"],
        "centre": ["north", "short"],
        "known": 0.1,
        "ppm": [20.0, 100.0],
    }
)


class Exempt(Exception):
    """The law does not apply to this fit, for the reason given."""


def heard(call):
    """What a call returns, and the warnings that it gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return call(), [str(warning.message) for warning in caught]


def is_result(res):
    """An infinite effect is a result too, although its fit has not converged."""
    if not res.converged and "at an infinite effect" not in str(res.summary()):
        raise Exempt("a fit that says it has failed is not to be reported")
    return res


def is_penalised(res):
    return bool(np.any(res.smoothing))


def is_step(study):
    return study.options.get("baseline") == "step"


def curves(study, res, new=NEW, times=TIMES):
    return np.array([res.predict(new, times, event=event) for event in study.events])


def a_test_equals_its_refit(study, res):
    is_result(res)
    if "weights" in study.options:
        raise Exempt("a weighted likelihood is no true one, and has no ratio tests")
    if is_penalised(res):
        raise Exempt("a refit chooses another penalty, and llf leaves the penalty out")
    study = study.with_default_errors().but(data=study.data.dropna(subset="x"))
    if "smoothing" in study.options or study.model == "CurrentStatusFrailty":
        study = study.without("smoothing_grid").with_options(smoothing=None)

    table = res.lr_test_terms()["statistic"]
    if study.has_death:
        # From here on, death keeps its terms when the event loses one.
        study = study.with_death_terms(study.death_terms)
        if study.death_terms:
            term, *others = study.death_terms
            smaller = is_result(study.with_death_terms(others).fit())
            refit = 2 * (res.llf - smaller.llf)
            assert_allclose(res.compare_lr_test(smaller)[0], refit, atol=2e-3, err_msg=term)
            if study.model == "IllnessDeath":
                # The refit drops the term from both hazards of death, and each row from one.
                rows = table[[f"death_{term}", f"ill_death_{term}"]]
                assert (rows <= refit + 2e-3).all(), f"{rows} against {refit}"
            else:
                assert_allclose(table[f"obs_{term}"], refit, atol=2e-3, err_msg=f"obs_{term}")
    for term in study.terms:
        smaller = is_result(study.but(terms=tuple(t for t in study.terms if t != term)).fit())
        refit = 2 * (res.llf - smaller.llf)
        assert_allclose(res.compare_lr_test(smaller)[0], refit, atol=2e-3, err_msg=term)
        if term == study.options.get("varying"):
            # The refit drops the term from every period, and each row of the table from one.
            rows = table.filter(like=f"{term}:period_")
            assert len(rows) and (rows <= refit + 2e-3).all(), f"{rows} against {refit}"
        elif "effects" in study.options:
            # The refit drops the term from every event. Each row of the table drops it from one of
            # them, and so loses no more likelihood.
            rows = table[[f"{event}_{term}" for event in study.events]]
            assert (rows <= refit + 2e-3).all(), f"{rows} against {refit}"
        else:
            assert_allclose(table[term], refit, atol=2e-3, err_msg=f"lr_test_terms of {term}")
    for term in study.cure_terms:
        others = [other for other in study.cure_terms if other != term]
        smaller = is_result(study.with_cure_terms(others).fit())
        refit = 2 * (res.llf - smaller.llf)
        assert_allclose(res.compare_lr_test(smaller)[0], refit, atol=2e-3, err_msg=term)
        assert_allclose(table[f"cure_{term}"], refit, atol=2e-3, err_msg=f"cure_{term}")
    if study.has_cure and not study.cure_terms:
        uncured = is_result(study.without_cure().fit())
        refit = 2 * (res.llf - uncured.llf)
        assert refit > -2e-3, "the fit without a cure is better"
        assert_allclose(res.compare_lr_test(uncured)[0], refit, atol=2e-3, err_msg="no cure")
    if study.has_frailty:
        independent = is_result(study.with_options(frailty=None).fit())
        refit = 2 * (res.llf - independent.llf)
        assert_allclose(res.test_frailty().statistic, refit, atol=2e-3, err_msg="test_frailty")


def an_interval_agrees_with_its_test(study, res):
    """The table holds only effects. A variance's test differs, since 0 is its boundary."""
    is_result(res)
    for method in ("wald", "profile"):
        table = res.summary_frame(0.05, method).dropna(subset="pvalue")
        if (
            method == "wald" and not res.converged
        ):  # Wald's row for an infinite effect says nothing.
            table = table[np.isfinite(res.summary_frame()["coef"][table.index])]
        excludes_zero = (table["ci_lower"] > 0) | (table["ci_upper"] < 0)
        assert (excludes_zero == (table["pvalue"] < 0.05)).all(), f"{method}:\n{table.T}"

        # The sharpest case: at a level equal to the p-value, one limit is 0.
        moderate = table["pvalue"][table["pvalue"].between(1e-4, 0.9)]
        if len(moderate):
            name, level = moderate.idxmax(), moderate.max()
            row = res.summary_frame(level, method).loc[name]
            nearest = min(abs(row["ci_lower"]), abs(row["ci_upper"]))
            if nearest > 0.01 * abs(row["coef"]) and name.startswith("cure_"):
                # If nobody is cured at an effect of 0, the profile is flat there, and no one value
                # is the limit. The interval then takes in 0 as the level passes the p-value.
                wider, narrower = (
                    res.summary_frame(factor * level, method).loc[name] for factor in (0.98, 1.02)
                )
                assert wider["ci_lower"] < 0 < wider["ci_upper"], f"{method}:\n{wider}"
                assert narrower["ci_lower"] * narrower["ci_upper"] > 0, f"{method}:\n{narrower}"
            else:
                assert nearest <= 0.01 * abs(row["coef"]), f"{method}:\n{row}"


def the_fit_and_its_predictions_are_one_model(study, res):
    if study.has_frailty:
        raise Exempt("a frailty ties rows, events or deaths together, and predict is marginal")
    is_result(res)
    study = study.but(data=study.data.dropna(subset="x"))
    if study.model == "IllnessDeath":
        _assert_states_give_the_likelihood(study, res)
        return
    rows = np.zeros(len(study.data))
    for event in study.events:
        if "left" in study.response:
            rows += _log_likelihood_of_intervals(study, res)
        else:
            rows += _log_likelihood_of_statuses(study, res, event)
    if study.has_death:
        rows += _log_likelihood_of_deaths(study, res)

    further = sum(
        xlogy(own.correct, p) + xlogy(own.total - own.correct, 1 - p)
        for rate, own in study.options.items()
        if isinstance(own, csreg.Validation)
        for p in res.params.filter(like=rate)
    )
    if "weights" in study.options:
        # Such a fit has no llf. Its likelihood gives the subjects a mean weight of 1.
        weights = study.column("weights", 1.0)
        expected = rows @ weights / weights.mean() + further
        assert_allclose(expected, res.model.loglike(res.params), atol=1e-4)
    else:
        assert_allclose(rows @ study.column("freq_weights", 1) + further, res.llf, atol=1e-4)


def _assert_states_give_the_likelihood(study, res):
    """Compare one row of each kind, since every row needs its own `given`.

    `predict` starts from health, so it cannot follow a cohort's subject who was seen ill.
    """
    data = study.data.reset_index(drop=True)
    weights = study.column("freq_weights", 1) * study.column("weights", 1.0)
    if "weights" in study.options:
        weights = weights / weights.mean()
    fitted = np.asarray(res.model.loglikeobs(res.params)) / weights
    is_cohort = "left" in study.response
    if is_cohort:
        data = data[np.isinf(data["right"])]
    for label, row in data.groupby(["d1", "died"]).head(1).iterrows():
        subject = data.loc[[label]]
        if is_cohort:
            healthy = _chances_of_ending(res, subject, row["entry"], row["left"], False)[0]
            either = _chances_of_ending(res, subject, row["left"], row["time"], row["died"])
            chance = healthy * sum(either)
        else:
            ends = _chances_of_ending(res, subject, row["entry"], row["time"], row["died"])
            chance = ends[row["d1"]]
        assert_allclose(np.log(chance), fitted[label], atol=2e-3, err_msg=f"row {label}")


def _chances_of_ending(res, subject, start, time, died):
    """From health at `start`, the chances of being healthy and ill, or densities of dying so."""
    if time == start and not died:
        return 1.0, 0.0
    step = 1e-5
    incidence, prevalence, alive = (
        res.predict(subject, [time, time + step], which, given=start or None).to_numpy()[0]
        for which in ("incidence", "prevalence", "alive")
    )
    healthy = alive * (1 - prevalence)
    ill = alive * prevalence
    if not died:
        return healthy[0], ill[0]
    return np.diff([1 - incidence - healthy, incidence - ill])[:, 0] / step


def _at_own_time(study, res, times, which="survival", event=None):
    """Each row's prediction at a time of its own."""
    distinct, position = np.unique(times, return_inverse=True)
    table = res.predict(study.data, distinct, which, event=event).to_numpy()
    return table[np.arange(len(times)), position]


def _log_likelihood_of_statuses(study, res, event):
    survival = _at_own_time(study, res, study.data["time"], event=event)
    if "entry" in study.options:
        survival = survival / _at_own_time(study, res, study.data["entry"], event=event)
    sensitivity, specificity = (
        res.params.get(f"{event}_{rate}" if event else rate, study.column(rate, 1.0))
        for rate in ("sensitivity", "specificity")
    )
    positive = sensitivity * (1 - survival) + (1 - specificity) * survival
    count = study.data[event or "d1"].to_numpy()
    rows = xlogy(count, positive) + xlogy(study.column("trials", 1) - count, 1 - positive)
    return np.where(np.isnan(count), 0.0, rows)


def _log_likelihood_of_intervals(study, res):
    left = study.data["left"].to_numpy()
    right = study.data["right"].to_numpy()
    failed = np.isfinite(right)
    at_left = _at_own_time(study, res, left)
    at_right = failed * _at_own_time(study, res, np.where(failed, right, left))
    if is_step(study):  # an exact time has the probability of its jump
        exact = _at_own_time(study, res, left * (1 - 1e-6)) - at_left
    else:
        exact = at_left * _at_own_time(study, res, left, "hazard")
    likelihood = np.select([right == 0, left == right], [1 - at_left, exact], at_left - at_right)
    if "entry" in study.options:
        likelihood /= _at_own_time(study, res, study.data["entry"])
    return np.log(likelihood)


def _log_likelihood_of_deaths(study, res):
    """Breslow's likelihood of Cox's model."""
    data = study.data
    effects = res.params.filter(like="obs_")
    columns = data.assign(**{"arm[T.treated]": data["arm"] == "treated"}).add_prefix("obs_")
    risk = np.exp(columns[effects.index].to_numpy(dtype=float) @ effects.to_numpy())
    cumhaz = np.r_[0, res.obs_cumhaz]
    steps = np.searchsorted(res.obs_cumhaz.index, data["time"] + 1e-9)
    jumps = np.diff(cumhaz, prepend=0)
    return xlogy(data["died"].to_numpy(), jumps[steps] * risk) - cumhaz[steps] * risk


def a_restricted_mean_is_the_area_under_its_curve(study, res):
    """The midpoint rule errs by at most half a cell for a curve that falls, even by steps."""
    is_result(res)
    cell = TIMES[1] / 500
    heights = res.predict(NEW, cell * (np.arange(500) + 0.5)).to_numpy()
    found = res.predict(NEW, TIMES[1], "rmst").iloc[:, 0]
    assert_allclose(found, cell * heights.sum(axis=1), atol=cell / 2, rtol=0)


def a_band_holds_its_estimate(study, res):
    is_result(res)
    event = study.events[-1]
    band = res.get_prediction(NEW[1:], TIMES, "cdf", event=event).summary_frame()
    assert_allclose(band["predicted"], 1 - curves(study, res)[-1, 1], atol=1e-9)
    if is_step(study) and study.cov_type != "bootstrap":
        raise Exempt("a step curve has bands only after a bootstrap")
    mean = res.predict_standardized(None, TIMES[1], event=event)
    median = res.predict_quantile(NEW[:1], 0.3, event=event)
    tables = [band, mean, median]
    if study.has_cure:
        tables.append(res.prob_cured(NEW[1:]))
        assert tables[-1]["predicted"].item() <= 1 - band["predicted"].max() + 1e-9, "below π"
    for table in tables:
        slack = 1e-6
        if study.cov_type == "bootstrap":
            # Percentiles of a few replicates of a biased estimator can all lie on one side of it.
            slack += table["ci_upper"] - table["ci_lower"]
        below = table["predicted"] < table["ci_lower"] - slack
        above = table["predicted"] > table["ci_upper"] + slack
        assert not (below | above).any(), f"outside its band:\n{table}"

    # The additive model's curve can fall with time, given a frailty.
    can_fall = study.model == "AdditiveHazardsFrailty" and study.has_frailty
    # Each time of a robust fit has a cut-off of its own, and only a figure evens those out.
    if study.cov_type != "bootstrap" and not (can_fall or study.is_robust):
        assert (np.diff(band["ci_upper"]) > -1e-3).all(), f"the upper limit falls:\n{band}"


def _assert_same_fit(study, res, other, same_errors=True):
    is_result(other)
    assert_allclose(other.llf, res.llf, atol=1e-3, err_msg="llf")
    ours = res.summary_frame(method="wald")
    theirs = other.summary_frame(method="wald")
    if not res.converged:  # An infinite effect is where the solver stopped.
        is_finite = np.isfinite(res.summary_frame()["coef"])
        ours, theirs = ours[is_finite], theirs[is_finite]
    assert_allclose(theirs["coef"], ours["coef"], atol=2e-3, err_msg="effects")
    if same_errors:
        assert_allclose(theirs["se"], ours["se"], rtol=0.01, err_msg="errors")


def _repeatable(study):
    """The study without a bootstrap, whose draws depend on the order and number of the rows."""
    if study.cov_type == "bootstrap":
        return study.with_default_errors()
    return study


def equivalent_data_give_equal_results(study, res):
    is_result(res)
    forms = [form(_repeatable(study), res) for form in (_row_by_subject, _as_intervals, _long_form)]
    if not any(forms):
        raise Exempt("these data have no other form")
    for other in filter(None, forms):
        refit = other.fit()
        same_errors = refit.cov_type == res.cov_type
        _assert_same_fit(study, res, refit, same_errors)
        if other.events == study.events:
            assert_allclose(curves(other, refit), curves(study, res), atol=2e-3, err_msg="curves")


def _row_by_subject(study, res):
    if not {"trials", "freq_weights"} & set(study.options):
        return None
    data = study.data
    if "freq_weights" in study.options:
        data = data.loc[data.index.repeat(data["copies"])]
        copy = data.groupby(level=0).cumcount().to_numpy()
        data = data.assign(litter=data["litter"] + 1000 * copy).reset_index(drop=True)
        if "subject" in study.options:
            data["person"] += 1000 * copy
    if "trials" in study.options:
        data = data.loc[data.index.repeat(data["tested"])]
        subject = data.groupby(level=0).cumcount().to_numpy()
        data = data.assign(d1=1 * (subject < data["d1"])).reset_index(drop=True)
    return study.without("trials", "freq_weights").but(data=data)


def _as_intervals(study, res):
    only_for_statuses = {"trials", "sensitivity", "specificity"}
    if study.model != "CurrentStatus" or only_for_statuses & set(study.options):
        return None
    return study.but(model="IntervalCensored", response="current_status(time, d1)")


def _long_form(study, res):
    """Several events of a subject are a group of rows, with a stratum for each event."""
    only_for_wide = {"died", "weights", "sensitivity", "specificity", "effects", "dose"}
    if study.model != "CurrentStatusFrailty" or only_for_wide & set(study.options):
        return None
    if is_penalised(res):  # each class chooses its penalty in its own way
        return None
    wide = study.data.assign(subject=study.data.index)
    rows = [wide.assign(event=event, status=wide[event]) for event in study.events]
    data = pd.concat(rows, ignore_index=True).dropna(subset="status")
    study = study.without("partial", "smoothing", "smoothing_grid")
    study = study.with_options(groups="subject", strata="event", baseline=res.model.baseline)
    return study.but(
        model="IntervalCensoredFrailty", data=data, response="current_status(time, status)"
    )


def the_presentation_does_not_matter(study, res):
    """Shuffle the rows, and change the covariate's scale, the reference level and the time unit."""
    is_result(res)
    baseline = study.options.get("baseline")
    unit = 365.0
    if baseline == "log" or isinstance(baseline, csreg.Basis):
        unit = 1.0  # these are other functions in another unit

    def recoded(data):
        arm = pd.Categorical(data["arm"], ["treated", "control"])
        times = {name: data[name] * unit for name in TIME_COLUMNS if name in data}
        return data.assign(x=50 + 10 * data["x"], arm=arm, **times)

    other = _repeatable(study).but(data=recoded(study.data).sample(frac=1, random_state=0))
    if isinstance(baseline, csreg.ISpline):
        knots = np.multiply(baseline.knots, unit).tolist()
        bounds = tuple(np.multiply(baseline.bounds, unit))
        other = other.with_options(baseline=csreg.ISpline(baseline.degree, knots, bounds=bounds))
    if np.ndim(study.options.get("periods")):
        other = other.with_options(periods=np.multiply(study.options["periods"], unit))
    if "time_scale" in study.options:
        other = other.with_options(time_scale=study.options["time_scale"] * unit)
    refit = is_result(other.fit())

    theirs = curves(other, refit, recoded(NEW), TIMES * unit)
    assert_allclose(theirs, curves(study, res), atol=2e-3, err_msg="curves")
    if study.cov_type != "bootstrap":
        ours = res.summary_frame(method="wald")["z"].abs()
        theirs = refit.summary_frame(method="wald")["z"].abs()
        kept = res.converged | np.isfinite(res.summary_frame()["coef"]).to_numpy()
        assert_allclose(theirs[kept], ours[kept], rtol=0.01, atol=0.01, err_msg="z")


def a_stratum_knows_only_its_own_data(study, res):
    if "strata" not in study.options:
        raise Exempt("there are no strata")
    is_result(res)
    if (
        study.cov_kwds
        and study.cov_type == "bootstrap"
        and study.cov_kwds.get("groups") == "centre"
    ):
        # A replicate has all of a centre's rows or none. With none it says nothing of that curve,
        # and with all it has many failures. So no limit says that nobody fails.
        band = res.get_prediction(NEW, TIMES[-1], "cdf").summary_frame()
        assert not (band["ci_lower"] < 0.01 * band["predicted"]).any(), f"nobody fails:\n{band}"
    if "baseline" not in study.options or is_penalised(res):
        raise Exempt("default knots and penalties are chosen from all the strata")

    # Without effects, a frailty and a cure, the strata share no parameter.
    study = study.with_default_errors().but(terms=())
    if study.has_cure:
        study = study.without_cure()
    if study.has_frailty:
        study = study.with_options(frailty=None)
    together = is_result(study.fit())
    rows = study.data[study.data["centre"] == "short"]
    alone = is_result(study.without("strata").but(data=rows).fit())
    for times in (TIMES, LAST_VISIT["short"] + 1):
        ours, we_warn = heard(partial(together.predict, NEW[1:], times))
        theirs, they_warn = heard(partial(alone.predict, NEW[1:], times))
        unidentified = "not identified" in str(alone.summary())
        if times is not TIMES and unidentified:
            continue  # any value of a coefficient that no row bears on is as likely as another
        if times is not TIMES and is_step(study) and ours.eq(0).all(axis=None):
            # A survival of 0 stays 0. Alone it is blanked, as is any time past all the data.
            assert not alone.predict(NEW[1:]).iloc[:, -1].any()
            continue
        assert_allclose(ours, theirs, atol=2e-3, err_msg=f"at {times}")
        assert bool(we_warn) == bool(they_warn), f"together: {we_warn}, alone: {they_warn}"


def a_loaded_fit_is_the_fit(study, res):
    def saved_and_loaded(fit, remove_data):
        file = io.BytesIO()
        fit.save(file, remove_data=remove_data)
        file.seek(0)
        return csreg.load(file)

    def band(fit, method):
        found = fit.get_prediction(NEW[:1], TIMES[1], event=study.events[0], method=method)
        return found.summary_frame()

    summary = str(res.summary())
    whole = saved_and_loaded(res, False)
    if study.model != "IllnessDeath" or "left" not in study.response:  # A cohort has no residuals.
        assert_allclose(whole.resid_martingale, res.resid_martingale, atol=1e-9)
    assert_allclose(band(whole, None), band(res, None), atol=1e-4, err_msg="default bands")

    # Without its data a fit has no residuals or new profiles, so its bands are Wald's.
    slim = saved_and_loaded(saved_and_loaded(res, False), True)
    is_drawn = study.cov_type == "bootstrap"  # At an infinite effect every replicate can fail.
    is_drawn = is_drawn and study.cov_kwds["nrep"] - res.mle_retvals["bootstrap_failed"] > 1
    method = "percentile" if is_drawn else "wald"
    for loaded in (whole, slim):
        assert str(loaded.summary()) == summary
        assert_allclose(loaded.params, res.params, rtol=1e-12)
        assert_allclose(loaded.cov_params(), res.cov_params(), rtol=1e-12)
        assert_allclose(curves(study, loaded), curves(study, res), rtol=1e-12)
    # The error of a prediction is left out, since at a bound it is read off the profile band.
    limits = ["ci_lower", "ci_upper"]
    assert_allclose(band(slim, None)[limits], band(res, method)[limits], atol=1e-9)
