"""Compare fits of the same data."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, warn
from csreg.inputs.columns import listing
from csreg.results.base import BaseResults


def check_comparable(fits: Mapping[Any, Any]) -> None:
    """Refuse fits whose likelihoods are not of the same data."""
    for name, fit in fits.items():
        if not isinstance(fit, BaseResults):
            raise TypeError(f"{name!r} is a {type(fit).__name__}, not the result of a csreg fit.")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        both = f"The likelihoods of {first_name!r} and {name!r} are not comparable"
        if fit._family.informative != first._family.informative:
            raise ValueError(
                f"{both}: one is joint, with the observation time, and the other is marginal. For "
                "independence on the joint scale, fit the frailty model with frailty=None."
            )
        if len(fit._data.events) != len(first._data.events):
            raise ValueError(
                f"{both}: they are joint over different numbers of events. For independent events, "
                "fit CurrentStatusFrailty with frailty=None."
            )
        if not fit.model._facts.same_responses(first.model._facts):
            raise ValueError(
                f"{both}: they are of different rows or responses ({first.nobs:g} and {fit.nobs:g} "
                "subjects). Fit both to the same rows, in the same unit of time, after dropping "
                "those that either one lacks."
            )


def _spans(larger: Array, smaller: Array) -> bool:
    """Whether every column of `smaller` is a combination of those of `larger`."""
    rest = smaller - larger @ np.linalg.lstsq(larger, smaller, rcond=None)[0]
    return bool((np.linalg.norm(rest, axis=0) <= 1e-6 * np.linalg.norm(smaller, axis=0)).all())


def check_nested(large: BaseResults, small: BaseResults) -> None:
    """Refuse a restricted fit that is plainly not a special case of the larger one."""
    ours, theirs = large._family, small._family
    grid = np.union1d(ours.baseline.grid(), theirs.baseline.grid())
    faults = {
        "it has no fewer parameters": len(small.params) >= len(large.params),
        "it has another r": ours.r != theirs.r or ours.additive != theirs.additive,
        "it has another frailty": theirs.frailty not in (None, ours.frailty),
        "its baseline is not a special case": not _spans(ours.terms(grid).T, theirs.terms(grid).T),
    }
    if large._data.rows is not None and small._data.rows is not None:
        a, b = large._data.sample, small._data.sample
        if large._data.labels.equals(small._data.labels) and np.array_equal(a.right, b.right):
            columns = np.c_[ours.standardised(a.exog).T, a.strata[:, None] == np.unique(a.strata)]
            wanted = np.c_[theirs.standardised(b.exog).T, b.offset - a.offset]
            faults["it has covariates that this fit lacks"] = not _spans(columns, wanted)
    for fault, found in faults.items():
        if found:
            raise ValueError(
                f"The restricted fit is not nested in this one: {fault}. Call compare_lr_test on "
                "the larger fit, or compare the two by AIC with csreg.compare."
            )


def with_differences(table: pd.DataFrame, usable: Array) -> pd.DataFrame:
    """Add each criterion's distance from the best usable fit, and the weights exp(-Δ/2)."""
    for name in ("aic", "bic"):
        values = table[name].where(usable)
        table[f"delta_{name}"] = values - values.min()
        weights = np.exp(-table[f"delta_{name}"] / 2)
        table[f"weight_{name}"] = weights / weights.sum()
    return table


def compare(fits: Mapping[Any, Any]) -> pd.DataFrame:
    """Set fits of the same data side by side.

    Parameters
    ----------
    fits : dict
        Results by name, such as ``{"PH": a, "PO": b}``.

    Returns
    -------
    DataFrame
        A row for each fit: `llf`, `n_params`, `aic`, `bic` and `converged`, then each criterion's
        difference from the best (`delta_aic`, `delta_bic`) and weight (`weight_aic`, `weight_bic`).

    Raises
    ------
    ValueError
        If the likelihoods are of different rows, or one is joint and another marginal.
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("compare takes a dict of results by name, such as {'PH': a, 'PO': b}.")
    inner = {name: getattr(fit, "_results", fit) for name, fit in fits.items()}
    check_comparable(inner)
    table = pd.DataFrame(
        [(fit.llf, fit.df_modelwc, fit.aic, fit.bic, fit.converged) for fit in inner.values()],
        list(inner),
        ["llf", "n_params", "aic", "bic", "converged"],
    )
    converged = table["converged"].to_numpy()
    if not converged.all():
        warn(
            f"{listing(table.index[~converged])} did not converge, and gets no weight.",
            ConvergenceWarning,
        )
    return with_differences(table, converged)
