"""Laws of the limits. They look far from the maximum, where a weak sample's region is bent."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import optimize, stats

from tests.laws.laws import NEW, TIMES, Exempt, is_penalised, is_result, is_step

CUT_OFF = stats.chi2.ppf(0.95, 1)
SLACK = 0.005  # in a probability


def _by_offset(study, res, name, value):
    """The log-likelihood with an effect held by an offset, and that refit's survival for NEW."""

    def with_offset(data):
        column = data["x"] if name == "x" else data["arm"] == "treated"
        return data.assign(held=value * column + ("offset" in study.options) * data["known"])

    if study.has_death:
        study = study.with_death_terms(study.death_terms)
    terms = tuple(term for term in study.terms if not name.startswith(term))
    study = study.but(terms=terms, data=with_offset(study.data.dropna(subset="x")))
    refit = is_result(study.with_default_errors().with_options(offset="held").fit())
    survival = refit.predict(with_offset(NEW), TIMES, event=study.events[0])
    return refit.model.loglike(refit.params), survival.to_numpy()


def _by_scipy(study, res, name, value):
    """The same from several starts. Parameters move in units of their own size or error."""
    model, names = res.model, res.params.index
    free = (names != name) & np.isfinite(res.params)
    is_positive = names.str.contains("baseline|frailty_var|stage")
    if study.options.get("baseline") == "gompertz":
        is_positive &= ~names.str.endswith("shape")
    units = np.where(is_positive, res.params.abs(), 0.3)
    units = np.where(units > 0, units, 0.05)[free]
    lower = np.where(
        is_positive, np.minimum(res.params, 1e-3 * names.str.endswith("shape")), -np.inf
    )
    params = res.params.to_numpy().copy()
    params[names == name] = value

    def loss(scaled):
        params[free] = scaled * units
        with np.errstate(all="ignore"):
            height = model.loglike(params)
            slope = np.asarray(model.score(params))[free] if np.isfinite(height) else np.nan
        return (-height, -slope * units) if np.isfinite(slope).all() else (1e6, 0 * scaled)

    estimate = res.params.to_numpy()[free] / units
    shapes = names.str.contains("shape|frailty_var")[free]
    bounds = optimize.Bounds(lower[free] / units, np.inf)
    fits = [
        optimize.minimize(loss, np.where(shapes, factor, 1) * estimate, jac=True, bounds=bounds)
        for factor in (1, 0.4, 2)
    ]
    height = -loss(min(fits, key=lambda fit: fit.fun).x)[0]
    there = model.fit(params, maxiter=0)
    return height, there.predict(NEW, TIMES, event=study.events[0]).to_numpy()


def _refits(study, res):
    """The deviance and the survival of a refit at each finite profile limit, with the cut-off."""
    is_result(res)
    if is_penalised(res):
        raise Exempt("a refit chooses another penalty, and llf leaves the penalty out")
    if study.model == "AdditiveHazardsFrailty":
        raise Exempt("the additive model has no offset, and constraints that are not public")
    if "refits" not in study.memory:
        by_offset = study.model != "IllnessDeath" and "effects" not in study.options
        on_ridge = not res.converged
        has_arm = "arm" in study.terms and "varying" not in study.options
        name = "arm[T.treated]" if on_ridge and has_arm and by_offset else "x"
        name = f"d1_{name}" if "effects" in study.options else name
        top, found = res.model.loglike(res.params), []
        for limit in res.conf_int(cols=name, method="profile").iloc[0]:
            if np.isfinite(limit):
                height, survival = (_by_offset if by_offset else _by_scipy)(study, res, name, limit)
                found.append((2 * (top - height), survival))
        study.memory["refits"] = name, by_offset, found
    return study.memory["refits"]


def a_limit_is_where_its_refit_has_the_cut_off(study, res):
    name, by_offset, refits = _refits(study, res)
    deviances = np.array([deviance for deviance, _ in refits])
    cut_off = CUT_OFF
    if study.is_robust and ("weights" in study.options or not res.converged):
        # No model-based error is public there. The design effect is the same on both sides.
        cut_off = max(CUT_OFF, deviances.min(initial=np.inf))
    elif study.is_robust:
        trusting = study.but(cov_type="nonrobust", cov_kwds=None).fit()
        cut_off *= max(1, (res.bse[name] / trusting.bse[name]) ** 2)
    assert (deviances > 0.99 * cut_off).all(), f"{name} is too narrow: {deviances}, not {cut_off}"
    if by_offset:  # SciPy may stop short of a maximum, which proves nothing.
        assert_allclose(deviances, cut_off, rtol=0.01, err_msg=f"{name} is too wide")


def _band(study, res, new, times, which="survival"):
    if is_step(study):
        raise Exempt("a step curve has no profile band")
    found = res.get_prediction(new, times, which, event=study.events[0], method="profile")
    return found.conf_int().reshape(len(new), -1, 2)


def _whole_band(study, res):
    if "band" not in study.memory:
        study.memory["band"] = _band(study, is_result(res), NEW, TIMES)
    return study.memory["band"]


def a_band_holds_what_lies_in_the_region(study, res):
    if study.is_robust:
        raise Exempt("each prediction of a robust fit has a region of its own")
    refits, band = _refits(study, res)[-1], _whole_band(study, res)
    for deviance, survival in refits:
        outside = (survival < band[..., 0] - SLACK) | (survival > band[..., 1] + SLACK)
        assert deviance > 1.01 * CUT_OFF or not outside.any(), f"{survival} is outside\n{band}"
    if study.has_cure:
        share = res.prob_cured(NEW, method="profile")["ci_upper"].to_numpy()
        late = _band(study, res, NEW, 30.0)[:, 0, 1]
        assert (late > share - SLACK).all(), f"survival reaches {late}, and the cure {share}"


def a_limit_is_its_own(study, res):
    band = _whole_band(study, res)
    alone = _band(study, res, NEW[1:], TIMES[-1])
    assert_allclose(alone[0, 0], band[1, -1], atol=SLACK, err_msg="alone")
    backward = _band(study, res, NEW[:1], [TIMES[1], 0.1, TIMES[0]])
    assert_allclose(backward[0, [2, 0]], band[0, :2], atol=SLACK, err_msg="in another order")


def a_quantile_has_the_limits_of_its_band(study, res):
    is_result(res)
    if is_step(study):
        raise Exempt("a step curve has no profile band")
    level = 0.4
    row = res.predict_quantile(NEW[:1], level, event=study.events[0], method="profile").iloc[0]
    if np.isnan(row["predicted"]):
        raise Exempt("the curve does not reach that level")
    last = res.predict(NEW[:1]).columns[-1]
    if isinstance(res.model.baseline, str):
        last *= 20  # A parametric baseline goes on.
    for limit, side in [(row["ci_lower"], 1), (row["ci_upper"], 0)]:
        if np.isinf(limit):
            edge = _band(study, res, NEW[:1], last, "cdf")[0, 0, side]
            assert edge < level + SLACK, f"no limit, but the band reaches {edge}"
        elif limit > 0:
            # The edge can jump, as it does where a coefficient can be infinite.
            before, after = _band(study, res, NEW[:1], [0.995 * limit, 1.005 * limit], "cdf")[0]
            assert not before[side] > level + SLACK, f"the band is at {before} before {limit}"
            assert not after[side] < level - SLACK, f"the band is at {after} after {limit}"


def a_time_ratio_has_1_among_its_limits_as_its_effect_has_0(study, res):
    is_result(res)
    try:
        row = res.time_ratios(method="profile").iloc[0]
    except (ValueError, IndexError) as error:
        raise Exempt("the effects do not only rescale time") from error
    if not np.isfinite(row["coef"]):
        raise Exempt("the effect is infinite, or the shape is 0")
    assert row["ci_lower"] < row["time_ratio"] < row["ci_upper"], f"outside its limits:\n{row}"
    low, high = res.conf_int(cols=row.name, method="profile").iloc[0]
    assert (row["ci_lower"] < 1 < row["ci_upper"]) == (low < 0 < high), f"{low, high} and\n{row}"


LAWS = [
    a_limit_is_where_its_refit_has_the_cut_off,
    a_band_holds_what_lies_in_the_region,
    a_limit_is_its_own,
    a_quantile_has_the_limits_of_its_band,
    a_time_ratio_has_1_among_its_limits_as_its_effect_has_0,
]
