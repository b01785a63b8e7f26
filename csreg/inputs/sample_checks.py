"""Whether a sample can tell a regression anything."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from csreg._common import Array
from csreg.inputs.columns import listing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design, Term
from csreg.inputs.validation import Validation
from csreg.sample import DOSE, Sample

_COLLINEAR = 1e-10  # the share of a column's variance that the earlier ones must leave unexplained
CONSEQUENCE = ", so its estimate may be infinite or rest on little."


def check_outcomes(data: Dataset, rates: list[Any]) -> None:
    """Refuse a sample without failures, without survivors, or without deaths.

    If a test's `rates` are estimated, a survey with only one result still limits its prevalence.
    """
    sample = data.sample
    is_validated = any(isinstance(rate, Validation) for rate in rates)
    for j, event in enumerate(() if is_validated else data.events):
        name = repr(event) if sample.time is not None else listing(data.response)
        if not sample.failed[:, j].any():
            raise ValueError(
                f"There are no failures in {name}, so nothing can be estimated. Check that the "
                "event is coded as 1, or has a finite right end."
            )
        if not sample.survived[:, j].any():
            raise ValueError(
                f"No row of {name} is known to survive past a positive time, so nothing can be "
                "estimated. Check the coding: some rows need status 0, or a left end above 0."
            )
    if sample.died is not None and not sample.died.any():
        without_deaths = "take it out of cbind(...) and use csreg.CurrentStatus."
        raise ValueError(
            f"There are no deaths: {data.died_name!r} is 0 in every row, so the observation "
            "times are not informative. Check its coding, or "
            + ("leave died= out." if len(data.events) > 1 else without_deaths)
        )


def refuse_beside(
    option: str, data: Dataset, given: dict[str, bool], allowed: tuple[str, ...] = ()
) -> None:
    """Refuse an option beside those `given`, an imperfect test, or a predictor not `allowed`."""
    given = given | {"sensitivity or specificity": data.sample.sensitivity is not None}
    for name in data.other_designs:
        given[name if name == DOSE else f"{name}_formula or exog_{name}"] = name not in allowed
    for other in filter(given.get, given):
        raise ValueError(f"{option} cannot go with {other}. Leave one of the two out.")


def without_absorbed(data: Dataset) -> Dataset:
    """Leave out each term that the strata absorb, if it is also in an interaction.

    `arm * site` with a baseline for each site asks for the effect of the arm in each.
    """
    design, sample = data.design, data.sample
    if data.strata is None:
        return data
    typical = np.zeros((len(data.strata), len(design.names)))
    typical[sample.strata] = sample.exog
    is_absorbed = (sample.exog == typical[sample.strata]).all(axis=0)
    codes = [{code for part in term.parts for code in part} for term in design.terms]
    terms = [
        term
        for term, own in zip(design.terms, codes)
        if not (is_absorbed[term.columns].all() and any(own < other for other in codes))
    ]
    if len(terms) == len(design.terms):
        return data
    kept = [j for term in terms for j in term.columns]
    terms = [replace(term, columns=list(map(kept.index, term.columns))) for term in terms]
    design = replace(design, names=[design.names[j] for j in kept], terms=terms)
    return replace(data, design=design, rows=replace(sample, exog=sample.exog[:, kept]))


def check_ranks(data: Dataset) -> None:
    """Check the rank of every predictor. Only the event's has a baseline in each stratum."""
    sample = data.sample
    names = data.design.unrepeated()
    once = [names.index(name) for name in dict.fromkeys(names)]
    own = sample if len(once) == len(names) else replace(sample, exog=sample.exog[:, once])
    check_rank(own, [names[j] for j in once])
    for name, design in data.other_designs.items():
        own = replace(sample, exog=sample.exog_of(name), strata=np.zeros_like(sample.strata))
        check_rank(own, design.names, f" in the formula for {name}")


def check_rank(sample: Sample, names: list[str], where: str = "") -> None:
    """Refuse covariates that the baselines, or the other covariates, already account for."""
    if not names:
        return
    counts = np.bincount(sample.strata)
    if len(sample) - len(counts) < len(names) < len(sample):
        raise ValueError(
            f"There are {len(counts)} strata for {len(sample)} rows{where}. Each stratum has its "
            f"own baseline, so too few rows share one to show the effect of {listing(names)}. "
            "Merge the strata, or leave strata= out."
        )
    if len(names) >= len(sample):
        raise ValueError(
            f"There are {len(names)} covariate columns ({listing(names)}) but only {len(sample)} "
            f"rows{where}, so they are collinear. Use fewer covariates."
        )
    exog = sample.exog
    size = np.maximum(exog.max(axis=0), -exog.min(axis=0))
    means = np.array([np.bincount(sample.strata, column) for column in exog.T]) / counts.clip(1)
    centred = exog - means.T[sample.strata]
    centred /= np.where(size > 0, size, 1)
    gram = centred.T @ centred
    spread = np.sqrt(np.diag(gram))
    constant = spread <= 1e-12 * np.sqrt(len(exog))
    if constant.any():
        if len(counts) > 1:
            where += " within the strata"
        raise ValueError(
            f"The covariate {listing(np.array(names)[constant])} is constant{where}. The baseline "
            "holds the intercept: remove it."
        )
    correlation = gram / np.outer(spread, spread)
    root = np.zeros_like(correlation)
    for j in range(len(names)):  # Cholesky, stopped at the first column that adds nothing
        if j:
            root[j, :j] = solve_triangular(root[:j, :j], correlation[j, :j], lower=True)
        rest = 1 - root[j] @ root[j]
        if rest < _COLLINEAR:
            loadings = solve_triangular(root[:j, :j], root[j, :j], lower=True, trans="T")
            partners = [name for name, c in zip(names, loadings) if abs(c) > 1e-4]
            remedy = "Remove one of them, or centre a covariate before taking its powers."
            if re.match(r"(cr|cc|te)\((?!.*constraints)|bs\(.*include_intercept", names[j]):
                remedy = (
                    "The spline holds a constant, as the baseline does: write cr(x, df=4, "
                    "constraints='center'), or bs() without include_intercept."
                )
            raise ValueError(
                f"The covariate {names[j]!r} is collinear with {listing(partners, 10)}{where}. "
                f"{remedy}"
            )
        root[j, j] = np.sqrt(rest)


def _outcomes(data: Dataset) -> dict[str, Array]:
    """Return what a group may lack, in words, with a mask of the rows that have it."""
    sample, outcomes = data.sample, {}
    for j, event in enumerate(data.events):
        of = f" of {event!r}" if len(data.events) > 1 else ""
        outcomes[f"no failures{of}"] = sample.failed[:, j]
        outcomes[f"no row known to survive past a positive time{of}"] = sample.survived[:, j]
    return outcomes


def coded_open_ends(data: Dataset, are_needed: bool) -> list[str]:
    """Return a note if no interval is open, though the model needs some or a code means it."""
    sample = data.sample
    if sample.time is not None or not sample.failed.all():
        return []
    last = sample.right.max()
    is_code = re.fullmatch("99+", f"{last:.15g}") and last > 2 * sample.left.max()
    if not (are_needed or is_code):
        return []
    return [
        f"No row has an open right end, so every subject is taken to have had the event. If "
        f"{last:g} in {data.response[1]!r} stands for 'never' or for the end of follow-up, the "
        "estimates are wrong: make it empty or inf."
    ]


def empty_cells(data: Dataset, others: list[tuple[str, dict[str, Array]]]) -> list[str]:
    """Describe the terms' groups in which nobody failed, or nobody is known to have survived.

    `others` pairs each further predictor with the outcomes that its own groups may lack.
    """
    checked = [("event", _outcomes(data)), *others]
    found = [
        f"The {group} has {lack}"
        for predictor, own_outcomes in checked
        for lack, seen in own_outcomes.items()
        for group in groups_within(data, predictor, seen == 0)
    ]
    return list(dict.fromkeys(found))  # A term can be in two formulas.


def groups_within(data: Dataset, predictor: str, rows: Array) -> list[str]:
    """Name each group of a predictor's terms that lies wholly within a mask of the rows."""
    design, exog = data.design_of(predictor), data.sample.exog_of(predictor)
    return [
        f"group {_group_name(design, term, exog[codes == code][0])} of the term {term.name!r}"
        for term, codes in (_groupings(design, exog) if rows.any() else ())
        for code in np.flatnonzero(np.bincount(codes, ~rows) == 0)
    ]


def one_sided_strata(data: Dataset) -> list[str]:
    """Return a note if nobody failed in a stratum, or nobody is known to have survived."""
    if data.strata is None:
        return []
    column = data.source_name("strata")
    name = f"the strata {column!r}" if column else "the strata"
    return [
        f"A group of {name} has {lack}{CONSEQUENCE} Its curve has only a one-sided profile band."
        for lack, seen in _outcomes(data).items()
        if not np.bincount(data.sample.strata, seen).all()
    ]


def _groupings(design: Design, exog: Array) -> Iterator[tuple[Term, Array]]:
    """Yield each term that is made of factors or takes two values, with its rows' group numbers."""
    for term in design.terms:
        columns = exog[:, term.columns]
        if len(term.columns) == 1:
            high = columns[:, 0] == columns.max()
            if (high | (columns[:, 0] == columns.min())).all():
                yield term, high.astype(int)
        elif all(contrast is not None for part in term.parts for contrast in part.values()):
            # Irrational weights give each distinct row of contrasts a number of its own.
            key = sum(column * np.sqrt(j + np.pi) for j, column in enumerate(columns.T))
            yield term, np.unique(key, return_inverse=True)[1]


def _group_name(design: Design, term: Term, row: Array) -> str:
    """Name a row's group in a term: by a factor's level, or else by its values in the design."""
    values = row[term.columns]
    (code, contrast), *others = term.parts[0].items()
    if contrast is not None and not others and len(term.parts) == 1:
        for level, coding in zip(design.factors[code].levels or (), contrast):
            if np.allclose(coding, values):
                return repr(str(level))
    settings = [(design.names[j], value) for j, value in zip(term.columns, values)]
    shown = [(name, value) for name, value in settings if value] or settings
    return ", ".join(f"{name} = {value:g}" for name, value in shown)
