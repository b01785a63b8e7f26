"""Likelihood ratio tests."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from csreg._common import Array, warn
from csreg._progress import progress
from csreg.inference.estimate import estimate
from csreg.results.fitted import Fitted
from csreg.results.intervals_and_tests.comparable_fits import check_comparable, check_nested
from csreg.results.intervals_and_tests.intervals import (
    profile_scale,
    warn_if_robust,
    warn_if_unscaled,
)
from csreg.results.intervals_and_tests.ratio_statistic import checked_statistic, ratio_statistic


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
    """Test for a frailty variance of 0, after checking that the fit allows the test."""
    if not len(fitted.family.table.variance):
        raise ValueError(
            "This fit has no frailty to test. Fit a frailty model with its default frailty."
        )
    warn_if_robust(fitted, "The likelihood ratio", "the summary's Wald interval")
    return frailty_test(fitted)


def frailty_test(fitted: Fitted) -> FrailtyTest:
    """Compute the likelihood ratio test of a frailty variance of 0.

    That value is on the boundary, so the p-value is half that of χ²₁, or 1 for a statistic of 0.
    """
    gain = fitted.estimate.objective - fitted.with_null().null_objective
    statistic = max(2 * gain, 0.0) if fitted.family.variance(fitted.estimate.inner) else 0.0
    return FrailtyTest(statistic, float(special.chdtrc(1, statistic) / 2) if statistic else 1.0)


def _event_order(fit: Fitted, named: bool) -> list[int]:
    """Order a fit's events so that they can be matched with those of another fit.

    They are sorted by their counts of each kind of observation. If `named`, names break ties.
    """
    counts = list(zip(*fit.prepared.sample_summary.kinds.values()))
    events = fit.data.events
    if named:
        return sorted(range(len(events)), key=lambda j: (counts[j], events[j]))
    return sorted(range(len(events)), key=lambda j: counts[j])


def _kappas_for(small: Fitted, large: Fitted) -> Array:
    """Return the larger fit's penalty weight κ for each of the smaller fit's baseline curves.

    The two fits may list their events in different orders.
    """
    kappas = np.resize(large.estimate.smoothing, len(small.estimate.smoothing))
    if len(kappas) == len(small.data.events):
        named = set(small.data.events) == set(large.data.events)
        ours, theirs = _event_order(large, named), _event_order(small, named)
        kappas[theirs] = kappas[ours]
    return kappas


def compare_lr_test(fitted: Fitted, restricted: Any) -> tuple[float, float, float]:
    """Return the likelihood ratio statistic, p-value and degrees of freedom against a nested fit.

    A restricted fit with another roughness penalty is first refitted with this fit's.
    """
    small = getattr(restricted, "_fitted", restricted)
    check_comparable({"this fit": fitted, "restricted": small})
    check_nested(fitted, small)
    # A component that the smaller model lacks is switched off at a bound of the larger one.
    theirs = set(map(type, small.family.components))
    added = [own for own in fitted.family.components if type(own) not in theirs]
    added = [own for own in added if own.switched_off() is not None]
    for own in added:
        if len(own.positions) > 1:
            name = own.predictor_name
            raise ValueError(
                f"Without a {name}, the effects of {own.switch} mean nothing, so this ratio has no "
                f"χ² distribution. Test {own.switch}='~ 1' against no {name}, and then the "
                "covariates against '~ 1'."
            )
    fit = small.estimate
    kappas = _kappas_for(small, fitted)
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
    statistic = checked_statistic(fitted, fit.objective, fit.is_result)
    pvalue = float(special.chdtrc(df, statistic))
    if added:
        # The smaller model is on the boundary, so half of the null samples have one df less.
        if df > 1:
            pvalue = (pvalue + float(special.chdtrc(df - 1, statistic))) / 2
        elif fitted.estimate.held[added[0].positions].all():
            statistic, pvalue = 0.0, 1.0
        else:
            pvalue /= 2
    return statistic, pvalue, df


def table_ratio_statistic(fitted: Fitted, j: int) -> float:
    """Return the likelihood ratio statistic that the table of effects shows for parameter j.

    It is divided by the design effect that scales the interval, so that the two agree.
    """
    warn_if_unscaled(fitted, [j])
    return ratio_statistic(fitted, [j]) / profile_scale(fitted, j)


def lr_test_terms(fitted: Fitted) -> pd.DataFrame:
    """Tabulate the likelihood ratio test for dropping each term of the model."""
    warn_if_robust(fitted, "The likelihood ratio", "wald_test_terms")
    terms = {name: at for name, (_, _, at) in fitted.terms().items()}
    tested = progress(terms.values(), "likelihood ratios", unit="fit")
    statistics = np.array([ratio_statistic(fitted, at) for at in tested])
    df = np.array([len(at) for at in terms.values()], dtype=int)
    return pd.DataFrame(
        {"statistic": statistics, "df": df, "pvalue": special.chdtrc(df, statistics)},
        list(terms),
    )
