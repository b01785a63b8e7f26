"""Confidence intervals: Wald's, from the profile likelihood, and from the bootstrap."""

from __future__ import annotations

from typing import Any

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, choose, warn
from csreg._progress import progress
from csreg.inference.bootstrap import Replicates, resample
from csreg.inference.limit_starts import LimitStarts
from csreg.inference.profile_likelihood import Profile
from csreg.inputs.columns import listing
from csreg.parameters.table import Role
from csreg.results.fitted import Fitted, critical_value


def conf_int(fitted: Fitted, alpha: float = 0.05, cols: Any = None, method: str = "wald") -> Array:
    """Return a row of lower and upper confidence limits for each chosen parameter."""
    z = critical_value(alpha)
    at = interval_positions(fitted, cols, method)
    if method == "wald":
        with np.errstate(invalid="ignore"):
            return fitted.params[at, None] + fitted.bse[at, None] * np.array([-z, z])
    if method == "profile":
        warn_if_unscaled(fitted, at)
        return profile_intervals(fitted, at, alpha)
    replicates_of(fitted)
    return percentiles(fitted.draws[:, at], alpha).T


def percentiles(values: Array, alpha: float) -> Array:
    """The percentile limits over the first axis, which holds the replicates.

    A replicate is NaN where it lacks a stratum that the value rests on, and is then left out. If
    most are, the rest are no fair sample, and the limits are NaN.
    """
    known = (~np.isnan(values)).sum(axis=0)
    ordered = np.sort(values, axis=0)  # NaN comes last.
    limits = []
    for level in (alpha / 2, 1 - alpha / 2):
        rank = level * np.maximum(known - 1, 0)
        below, above = (
            np.take_along_axis(ordered, rounded(rank).astype(int)[None], axis=0)[0]
            for rounded in (np.floor, np.ceil)
        )
        with np.errstate(invalid="ignore"):
            between = below + (rank - np.floor(rank)) * (above - below)
        limits.append(np.where(np.isinf(above), above, between))
    if ((known > 0) & (known < len(values))).any():
        warn(
            "Some bootstrap replicates lack a stratum that these limits rest on, and are left out. "
            "The limits are too narrow for a stratum of few subjects or clusters, and are NaN "
            "where most replicates are lost. Merge the small strata."
        )
    return np.where(2 * known >= len(values), limits, np.nan)


def deviation(values: Array, ddof: int = 1) -> Array:
    """The standard deviation over the first axis, of the replicates that `percentiles` uses."""
    known = ~np.isnan(values)
    count = known.sum(axis=0)
    with np.errstate(all="ignore"):
        mean = values.sum(axis=0, where=known) / count
        variance = ((values - mean) ** 2).sum(axis=0, where=known) / (count - ddof)
        return np.where(2 * count >= len(values), np.sqrt(variance), np.nan)


def replicates_of(fitted: Fitted) -> Replicates:
    """Return the fit's bootstrap replicates, and refuse a fit with fewer than two."""
    replicates = fitted.errors.replicates
    if not replicates or len(replicates.draws) < 2:
        raise ValueError("Percentile intervals need replicates. Fit with cov_type='bootstrap'.")
    return replicates


def warn_if_robust(fitted: Fitted, what: str, instead: str) -> None:
    """Warn that the likelihood method `what` ignores a robust covariance, and advise `instead`.

    A fit that has no true likelihood is refused.
    """
    fitted.prepared.need_likelihood(what, instead)
    if fitted.errors.is_robust:
        ignored = "the clusters" if fitted.errors.clusters else "the robust covariance"
        warn(f"{what} trusts the model, and ignores {ignored}. Use {instead} to allow for that.")


def interval_positions(fitted: Fitted, cols: Any, method: str) -> list[int]:
    """Return the positions of the parameters `cols`, or of all that `method` can serve.

    The baseline's coefficients have no profile intervals.
    """
    choose("method", method, ("wald", "profile", "percentile"))
    coefs = fitted.family.table.having(Role.COEFFICIENT).tolist() if method == "profile" else []
    every = [j for j in range(len(fitted.params)) if j not in coefs]
    at = every if cols is None else fitted.positions(cols)
    if set(at) & set(coefs):
        raise ValueError(
            "Profiles are for every parameter but the baseline's coefficients. For the "
            "baseline use baseline_cumhaz(times)."
        )
    return at


def profile_of(fitted: Fitted, j: int, alpha: float = 0.05) -> tuple[Profile, float]:
    """Parameter j's profile, and the factor from its inner scale to the user's."""
    family, inner = fitted.family, fitted.estimate.inner
    starts = fitted.limit_starts(alpha)
    if (own := family.table.parameters[j]).role is Role.INTERCEPT:
        return starts.profile(j, own.predictor, 0 * family.predictor(own.predictor).centre), 1.0
    if j not in family.table.masses:
        return starts.profile(j), 1 / family.scaling.unit[j]
    with np.errstate(over="ignore"):
        factor = float(np.exp(-family.scaling.exponent(inner)[j]))
    return Profile(fitted.problem, fitted.estimate, j, -family.centre / family.spread), factor


def holds_unscaled_limits(fitted: Fitted, j: int) -> bool:
    """Whether a robust fit was saved with limits for parameter j that no design effect scaled."""
    is_kept = any(position == j and not at_mean for position, _, at_mean in fitted.intervals)
    return fitted.is_robust and is_kept and j not in fitted.profile_scales


def warn_if_unscaled(fitted: Fitted, positions: list[int]) -> None:
    """Warn if the profile limits of any of these parameters ignore the robust covariance."""
    if names := [fitted.names[j] for j in positions if holds_unscaled_limits(fitted, j)]:
        warn(
            f"This fit was saved with a profile of {listing(names)} that trusts the model, and "
            "ignores the robust covariance. Fit the model again to allow for that."
        )


def profile_scale(fitted: Fitted, j: int) -> float:
    """Return the design effect that scales parameter j's likelihood ratio, and keep it.

    It is 1 for a model-based fit, and where a saved fit holds limits that were not scaled.
    """
    if not fitted.is_robust or holds_unscaled_limits(fitted, j):
        return 1.0
    if j not in fitted.profile_scales:
        fit, effects = fitted.estimate, fitted.design_effects
        if fit.diverging[j]:
            scale = effects.mean
        else:
            robust = fitted.outward(effects.robust)
            model_based = fitted.outward(effects.fit.covariance)
            scale = effects.of_variances(robust[j, j], model_based[j, j])
        fitted.profile_scales[int(j)] = scale
    return fitted.profile_scales[j]


def profile_critical_value(fitted: Fitted, j: int, alpha: float) -> float:
    """Return the root of the deviance at which parameter j's profile interval ends."""
    return critical_value(alpha) * float(np.sqrt(profile_scale(fitted, j)))


def profile_limits(fitted: Fitted, j: int, alpha: float) -> tuple[float, float]:
    """Return parameter j's profile likelihood interval on the user's scale, and cache it."""
    # The flag is True only in saved format 1, for a mass at zero at the mean covariates.
    key = (int(j), float(alpha), False)
    if fitted.estimate.held[j] and j in fitted.family.table.regression:
        return -np.inf, np.inf  # It is an effect on a cured share of 0.
    if key not in fitted.intervals:
        profile, factor = profile_of(fitted, j, alpha)
        starts, z = fitted.limit_starts(alpha), profile_critical_value(fitted, j, alpha)
        profile.is_bent = starts.is_bent
        low, high = (profile.limit(sign, z, starts.points) for sign in (-1, 1))
        fitted.intervals[key] = (float(low) * factor if low else 0.0, float(high) * factor)
        name = fitted.names[j]
        warn_of_higher_maximum(fitted, starts)
        if profile.approximate:
            warn(
                f"A profile limit of {name!r} is approximate: the fits near it did not converge.",
                ConvergenceWarning,
            )
    return fitted.intervals[key]


def warn_of_higher_maximum(fitted: Fitted, starts: LimitStarts, point: Array | None = None) -> None:
    """Warn, and keep the doubt, if the search for a limit has come upon a higher maximum."""
    if (higher := starts.higher_maximum(point)) is None:
        return
    values = ", ".join(f"{value:.7g}" for value in fitted.family.scaling.outward(higher))
    text = (
        "A profile reaches a higher likelihood than the fit, which is therefore a local maximum. "
        f"Refit from that point, by fit(start_params=[{values}])."
    )
    if not fitted.doubts:
        fitted.doubts.append(text)
    warn(text, ConvergenceWarning)


def profile_intervals(fitted: Fitted, positions: Array | list[int], alpha: float) -> Array:
    """Return a row of profile limits for each of these parameters."""
    each = progress(positions, "profile intervals", unit="interval")
    return np.reshape([profile_limits(fitted, j, alpha) for j in each], (-1, 2))


def bootstrap(
    fitted: Fitted,
    nrep: int = 100,
    method: str | None = None,
    rng: Any = None,
) -> tuple[Array, Array, Array]:
    """Refit to `nrep` resamples, and return the estimates' means, deviations and draws."""
    method = fitted.prepared.check_method(method or fitted.estimate.method)
    problem = fitted.problem
    replicates = resample(
        problem, method, nrep, rng, None, fitted.clusters, fitted.estimate.restart(problem)
    )
    if replicates.failed:
        warn(replicates.describe_failures(), ConvergenceWarning)
    if not len(replicates.draws):
        raise ValueError("No bootstrap replicate converged. Use a simpler model.")
    draws = np.array([fitted.family.scaling.outward(inner) for inner in replicates.draws])
    with np.errstate(all="ignore"):
        known = ~np.isnan(draws)
        return draws.sum(axis=0, where=known) / known.sum(axis=0), deviation(draws, 0), draws
