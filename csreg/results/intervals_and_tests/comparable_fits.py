"""Check that two fits have comparable likelihoods, and that one is nested in the other."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, warn
from csreg.inference.nested_models import Subjects
from csreg.inference.sample_summary import response_keys
from csreg.results.fitted import Fitted


def _same_jumps(*fits: Fitted) -> bool:
    """Whether neither of two fits has a step baseline, or both do, over the same strata."""
    count, other = (fit.family.baseline.uncounted_curves(fit.family.n_curves) for fit in fits)
    a, b = (fit.data.rows for fit in fits)
    if count != other or count < 2 or a is None or b is None:
        return count == other
    # Each stratum is summed up by a hash of its responses, which ignores labels and row order.
    sums = [np.sort(np.bincount(s.strata, s.weights * response_keys(s) / 2.0**64)) for s in (a, b)]
    return np.allclose(sums[0], sums[1], 1e-10)


def check_comparable(fits: Mapping[Any, Any]) -> None:
    """Refuse fits whose likelihoods are not of the same data."""
    for name, fit in fits.items():
        if not isinstance(fit, Fitted):
            raise TypeError(f"{name!r} is a {type(fit).__name__}, not the result of a csreg fit.")
        fit.prepared.need_likelihood("A comparison of likelihoods", "wald_test or wald_test_terms")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        both = f"The likelihoods of {first_name!r} and {name!r} are not comparable"
        if fit.family.subject != first.family.subject:
            reason = fit.family.incomparable() or first.family.incomparable()
            reason = reason or (
                "one is joint, with the observation time, and the other is marginal. For "
                "independence on the joint scale, fit the frailty model with frailty=None."
            )
            raise ValueError(f"{both}: {reason}")
        if fit.family.validation_samples() != first.family.validation_samples():
            raise ValueError(
                f"{both}: they include different validation samples. Give each fit the same "
                "Validation as sensitivity, and the same as specificity."
            )
        if not _same_jumps(fit, first):
            raise ValueError(
                f"{both}: baseline='step' leaves its jumps out of the count of parameters. Compare "
                "step fits that have the same strata only with each other."
            )
        if len(fit.data.events) != len(first.data.events):
            raise ValueError(
                f"{both}: they are joint over different numbers of events. For independent events, "
                "fit CurrentStatusFrailty with frailty=None."
            )
        if not fit.prepared.sample_summary.same_responses(first.prepared.sample_summary):
            raise ValueError(
                f"{both}: they are of different rows or responses ({first.nobs:g} and {fit.nobs:g} "
                "subjects). Fit both to the same rows, in the same unit of time, after dropping "
                "those that either one lacks."
            )


def _pairings(large: pd.Index, small: pd.Index) -> Iterator[Array]:
    """Yield the ways to match two fits' rows: by position, and by label where the labels agree."""
    if len(large) == len(small):
        yield np.arange(len(large))
        if small.is_unique and large.nlevels == small.nlevels and large.isin(small).all():
            yield small.get_indexer(large)


def check_nested(large: Fitted, small: Fitted) -> None:
    """Refuse a restricted fit that is no special case of the larger one, and warn if in doubt."""
    ours, theirs = large.family, small.family
    # Each way in which nesting can fail maps to True if it is ruled out, to False if it occurs,
    # and to None if that is unknown.
    holds: dict[str, bool | None] = {
        "it has no fewer parameters": len(small.params) < len(large.params),
        **ours.contains(theirs),
        "it has another test": large.prepared.sample_summary.same_accuracy(
            small.prepared.sample_summary
        ),
    }
    if len(theirs.table.variance):
        groups = [fit.prepared.sample_summary.groups or [0] * 4 for fit in (large, small)]
        holds["it has other groups"] = np.allclose(groups[0], groups[1], 1e-11)
    strata = "it has other strata"
    covariates = "it has covariates or an offset that this fit lacks"
    if large.data.rows is not None and small.data.rows is not None:
        pairings = _pairings(large.data.sample_labels, small.data.sample_labels)
        subjects = Subjects(large.data.sample, small.data.sample, pairings)
        holds[strata] = subjects.strata_within()
        holds[covariates] = subjects.covariates_within(ours, theirs)
    else:
        offsets = "offset" in large.data.sources | small.data.sources
        # Without the rows, nesting is certain only if the restricted fit has nothing to match.
        if theirs.n_curves > ours.n_curves:
            holds[strata] = False
        else:
            holds[strata] = True if small.data.strata is None else None
        holds[covariates] = None if theirs.effect_groups or offsets else True
    for fault, absent in holds.items():
        if absent is not None and not absent:
            raise ValueError(
                f"The restricted fit is not nested in this one: {fault}. Call compare_lr_test on "
                "the larger fit, or compare the two by AIC with csreg.compare."
            )
    if None in holds.values():
        warn(
            "Whether the restricted fit is nested in this one cannot be checked, because a fit "
            "lacks its data or the rows cannot be matched. The test is valid only if it is."
        )
