"""Likelihood ratio tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, warn
from csreg.inference.estimate import estimate
from csreg.inference.restricted_fit import without_effects
from csreg.results.fitted import Fitted
from csreg.results.intervals_and_tests.comparable_fits import check_comparable, check_nested
from csreg.results.intervals_and_tests.intervals import warn_if_robust


@dataclass(frozen=True)
class FrailtyTest:
    """The likelihood ratio test that the frailty's variance is 0.

    Attributes
    ----------
    statistic : float
        Twice the gain in log-likelihood over the fit without a frailty.
    pvalue : float
        From the mixture ½χ²₀ + ½χ²₁, because a variance of 0 lies on the boundary.
    """

    statistic: float
    pvalue: float


def test_frailty(fitted: Fitted) -> FrailtyTest:
    if not len(fitted.family.table.variance):
        raise ValueError(
            "This fit has no frailty to test. Fit a frailty model with its default frailty."
        )
    warn_if_robust(fitted, "The likelihood ratio", "the summary's Wald interval")
    return frailty_test(fitted)


def frailty_test(fitted: Fitted) -> FrailtyTest:
    gain = fitted.estimate.objective - fitted.with_null().null_objective
    statistic = max(2 * gain, 0.0) if fitted.family.variance(fitted.estimate.inner) else 0.0
    return FrailtyTest(statistic, float(special.chdtrc(1, statistic) / 2) if statistic else 1.0)


def _event_order(fit: Fitted, named: bool) -> list[int]:
    """By their counts of each kind of observation, and where those tie perhaps by name."""
    counts, events = list(zip(*fit.prepared.sample_summary.kinds.values())), fit.data.events
    return sorted(range(len(events)), key=lambda j: (counts[j], events[j] * named))


def _kappas_for(small: Fitted, large: Fitted) -> Array:
    """The larger fit's κ for each of the smaller one's curves. Events may come in any order."""
    kappas = np.resize(large.estimate.smoothing, len(small.estimate.smoothing))
    if len(kappas) == len(small.data.events):
        named = set(small.data.events) == set(large.data.events)
        ours, theirs = _event_order(large, named), _event_order(small, named)
        kappas[theirs] = kappas[ours]
    return kappas


def compare_lr_test(fitted: Fitted, restricted: Any) -> tuple[float, float, float]:
    small = getattr(restricted, "_fitted", restricted)
    check_comparable({"this fit": fitted, "restricted": small})
    check_nested(fitted, small)
    fit, kappas = small.estimate, _kappas_for(small, fitted)
    if len(small.family.baseline.differences()) and (kappas != fit.smoothing).any():
        if small.data.rows is None:
            warn("The restricted fit has another penalty, and lacks the data for a refit.")
        else:
            fit = estimate(replace(small.problem, smoothing=kappas, smooth=fitted.estimate.smooth))
    df: float = len(fitted.params) - len(small.params)
    sizes = [np.concatenate(res.family.table.coefs).size for res in (fitted, small)]
    if fitted.estimate.smoothing.any() and sizes[0] != sizes[1]:
        df = max(fitted.estimate.n_params - fit.n_params, 1.0)
    warn_if_robust(fitted, "The likelihood ratio", "wald_test")
    statistic = _deviance(fitted, fit.objective, not fit.failure)
    return statistic, float(special.chdtrc(df, statistic)), df


def _deviance(fitted: Fitted, restricted: float, converged: bool) -> float:
    statistic = 2 * (fitted.estimate.objective - restricted)
    if not (converged and fitted.converged and statistic > -1e-4):
        warn(
            "The likelihood ratio is doubtful: a fit did not converge, or the restricted model "
            "fits better. Refit from other start_params, or use a simpler model.",
            ConvergenceWarning,
        )
    return max(statistic, 0.0)


def ratio_statistic(fitted: Fitted, positions: Any) -> float:
    """The likelihood ratio statistic for these effects at 0, computed on first use and kept."""
    key = tuple(map(int, positions))
    if key not in fitted.ratios:
        solution = without_effects(fitted.problem, fitted.estimate, list(key))
        fitted.ratios[key] = _deviance(fitted, solution.value, solution.decrement < 1e-4)
    return fitted.ratios[key]


def lr_test_terms(fitted: Fitted) -> pd.DataFrame:
    warn_if_robust(fitted, "The likelihood ratio", "wald_test_terms")
    terms = {name: at for name, (_, _, at) in fitted.terms().items()}
    statistics = np.array([ratio_statistic(fitted, at) for at in terms.values()])
    df = np.array([len(at) for at in terms.values()], dtype=int)
    return pd.DataFrame(
        {"statistic": statistics, "df": df, "pvalue": special.chdtrc(df, statistics)},
        list(terms),
    )
