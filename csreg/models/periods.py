"""Read `varying` and `periods`, and repeat the varying columns for each period."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from csreg._common import Array, check_count
from csreg.inputs.columns import listing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design, Term
from csreg.inputs.sample_checks import refuse_beside
from csreg.sample import Sample
from csreg.solvers.turnbull import turnbull

_USUAL_PERIODS = 3
_MOST_PERIODS = 20


def _cuts(sample: Sample, periods: Any) -> Array:
    """Return the cuts: those listed, or where Turnbull's estimate has equal shares of failures."""
    first, last = 0.0 if sample.entry is None else sample.entry.min(), sample.distinct_times()[-1]
    if np.ndim(periods) == 0:
        count = check_count("periods", periods, 2, _MOST_PERIODS)
        steps = turnbull(sample.left[:, 0], sample.right[:, 0], sample.weights, sample.entry)
        ends = steps.right[np.isfinite(steps.right)]
        cdf = steps.cdf(ends)
        cuts = ends[cdf.searchsorted(cdf[-1] * np.arange(1, count) / count - 1e-9)]
        if (np.diff(np.r_[cuts, last]) <= 0).any():
            raise ValueError(
                f"The failures are seen at too few times for {count} periods. Give fewer periods, "
                "or list the cuts, as in periods=[12, 24]."
            )
        return cuts
    cuts = np.asarray(periods, dtype=float)
    if cuts.ndim != 1 or not 0 < len(cuts) < _MOST_PERIODS or not (np.diff(cuts) > 0).all():
        raise ValueError(
            f"periods must be a count, or 1 to 19 cuts in rising order, not {periods!r}."
        )
    if not first < cuts[0] <= cuts[-1] < last:
        raise ValueError(
            f"No row bears on one of the periods, since the data run from {first:g} to {last:g}. "
            "Give periods= cuts between those times."
        )
    return cuts


def _terms(design: Design, varying: Any) -> list[Term]:
    """Return the terms that `varying` names, as in the formula or by their one variable."""
    known = {term.name.replace(" ", ""): term for term in design.terms}
    for term in design.terms:
        if len(codes := {code for part in term.parts for code in part}) == 1:
            known.setdefault(
                design.factors[codes.pop()].expression.plain_name.replace(" ", ""), term
            )
    names = [str(name).replace(" ", "") for name in np.atleast_1d(varying)]
    if not names or not set(names) <= set(known):
        raise ValueError(
            f"varying must name terms of the formula, which are "
            f"[{listing([term.name for term in design.terms], 12)}], not {varying!r}."
        )
    return [known[name] for name in names]


def _check_followed(sample: Sample, columns: list[int], cuts: Array) -> None:
    """Refuse a period in which the rows that are still followed cannot show a varying effect."""
    last = np.where(sample.failed, sample.right, sample.left)[:, 0]
    entry = 0.0 if sample.entry is None else sample.entry
    exog = sample.exog[:, columns]
    exog = np.c_[
        np.ones(len(exog)), (exog - exog.mean(axis=0)) / np.maximum(np.ptp(exog, axis=0), 1e-300)
    ]
    rank = np.linalg.matrix_rank(exog.T @ exog)
    for start, end in zip(np.r_[0, cuts], np.r_[cuts, np.inf]):
        own = exog[(last > start) & (entry < end)]
        if np.linalg.matrix_rank(own.T @ own) < rank:
            raise ValueError(
                f"No row of one of the varying term's groups bears on the period from {start:g} to "
                f"{end:g}, so it has no ratio there. Give periods= other cuts, or merge that group."
            )


def with_periods(
    data: Dataset, varying: Any, periods: Any, options: dict[str, Any]
) -> tuple[Dataset, dict[str, Any]]:
    """Return the data with each varying column repeated, and `options` with the periods' own."""
    if varying is None:
        if periods is not None:
            raise ValueError("periods is for a model with varying=. Name a term, or leave it out.")
        return data, options
    refuse_beside("varying", data, {name: bool(options.get(name)) for name in ("r", "link")})
    design, sample = data.design, data.sample
    cuts = _cuts(sample, _USUAL_PERIODS if periods is None else periods)
    varies = {j for term in _terms(design, varying) for j in term.columns}
    _check_followed(sample, sorted(varies), cuts)
    every = range(len(cuts) + 1)
    columns = [(j, p) for j in range(len(design.names)) for p in (every if j in varies else [-1])]

    def named(name: str, period: int) -> str:
        """Return the name of a column or a term in one period."""
        return name if period < 0 else f"{name}:period_{period + 1}"

    terms = [
        Term(named(term.name, p), [columns.index((j, p)) for j in term.columns], term.parts)
        for term in design.terms
        for p in (every if term.columns[0] in varies else [-1])
    ]
    design = replace(design, names=[named(design.names[j], p) for j, p in columns], terms=terms)
    sample = replace(sample, exog=sample.exog[:, [j for j, _ in columns]])
    own = {"cuts": tuple(cuts.tolist()), "column_periods": tuple(p for _, p in columns)}
    return replace(data, design=design, rows=sample), options | own
