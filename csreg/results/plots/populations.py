"""The rows that each curve of a figure averages over, and the words that say so."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array
from csreg.inputs.dataset import Dataset
from csreg.results.fitted import Fitted
from csreg.results.prediction.standardized import members_of, own_population
from csreg.sample import Covariates

_MOST_CURVES = 24
_MOST_NAMES = 4  # the covariates that a caption lists


@dataclass(frozen=True)
class Population:
    """The label of one curve, and the rows and weights of the mean that it is."""

    label: str
    rows: Covariates
    weights: Array


def _short(value: Any) -> Any:
    """Return a covariate's value for a legend, where a number needs few digits."""
    return float(f"{value:.6g}") if isinstance(value, float) else value


def given_rows(fitted: Fitted, exog: Any, by: Any, predictors: list[str]) -> list[Population]:
    """Make each row of `exog` a curve, labelled by its name or by the values that set it apart."""
    covariates, labels = fitted.data.covariates(exog, predictors)
    if by is not None or len(labels) > _MOST_CURVES:
        raise ValueError(f"Give by=, or an exog of at most {_MOST_CURVES} rows: each is a curve.")
    frame = fitted.data.shown(exog, covariates, predictors)
    used = [name for name in frame if frame[name].nunique(dropna=False) > 1] or list(frame)
    populations = []
    for k, label in enumerate(labels):
        if used and not isinstance(label, str):
            label = ", ".join(f"{name} = {_short(frame[name].iloc[k])}" for name in used)
            label = label if len(used) <= _MOST_NAMES else f"row {labels[k]}"
        populations.append(Population(str(label), covariates.select(slice(k, k + 1)), np.ones(1)))
    return populations


def by_group(
    fitted: Fitted, by: Any, adjust: bool, predictors: list[str]
) -> tuple[list[Population], str]:
    """Return a population for each group of `by`, and a caption that says what they are.

    An adjusted curve is the mean over the whole sample, with the grouping variable set to the
    group's value. Where that variable cannot be set, each group is averaged over its own rows.
    The curves read these `predictors`.
    """
    data = fitted.data
    groups = {label: rows for label, rows in data.grouping(by, predictors).items() if len(rows)}
    frame = _formula_variables(data, predictors) if adjust and len(groups) > 1 else None
    if frame is not None:
        variable = _grouping_variable(data, frame, groups, predictors)
        if variable is not None and (others := _other_variables(data, frame, variable)):
            populations = _adjusted(fitted, frame, variable, groups, predictors)
            return populations, f"Adjusted for {_in_words(others)}"
    populations = own_rows(fitted, groups, predictors)
    if _are_uniform(data, groups, predictors):
        return populations, "Fitted curves" if len(groups) > 1 else "Fitted curve"
    if len(groups) == 1:
        return populations, "Mean over the sample"
    return populations, "Not adjusted: each group's own mean"


def own_rows(fitted: Fitted, groups: dict[str, Array], predictors: list[str]) -> list[Population]:
    """Make each group of the sample's rows a population, in which a subject counts once.

    A subject with several rows has the covariates of its first row in that group.
    """
    data = fitted.data
    given = data.given
    if given.subjects is None and not _are_uniform(data, groups, predictors):
        own_population(fitted)  # This warns if the rows entered late.
    row_given = data.by_sample(np.arange(len(given)))
    populations = []
    for label, members in groups.items():
        rows = np.unique(row_given[members])
        if given.subjects is not None:
            is_member = np.isin(np.arange(len(given)), rows)
            rows = members_of(fitted, given, given.subjects, given.entry, is_member)
        populations.append(Population(label, given.select(rows), given.weights[rows]))
    return populations


def _are_uniform(data: Dataset, groups: dict[str, Array], predictors: list[str]) -> bool:
    """Whether the rows within each group all have one and the same curve."""
    sample = data.sample
    values = np.column_stack([sample.offset, sample.strata, *map(sample.exog_of, predictors)])
    return all((values[rows] == values[rows[:1]]).all() for rows in groups.values())


def _formula_variables(data: Dataset, predictors: list[str]) -> pd.DataFrame | None:
    """The columns that the formula reads, in the rows used, or None if the fit has lost them.

    They also count as lost if they no longer give the design matrix that was fitted.
    """
    if data.formula is None or data.scope is None or data.frame is None:
        return None
    frame = data.shown(None, data.given, predictors).reset_index(drop=True)
    for predictor in predictors:
        try:
            matrix = data.design_of(predictor).new_matrix(frame)
        except ValueError:  # The formula also read a variable from outside the frame.
            return None
        if not np.allclose(matrix, data.given.exog_of(predictor)):
            return None
    return frame


def _grouping_variable(
    data: Dataset, frame: pd.DataFrame, groups: dict[str, Array], predictors: list[str]
) -> Any:
    """The variable of the formula that has one value in each group and names the groups.

    There is none if the groups are strata, bins of a number, or come from another column.
    """
    label = next(iter(groups))
    strata = list(np.atleast_1d(data.sources.get("strata", [])))
    designs = data.designs_of(predictors).values()
    for factor in (factor for design in designs for factor in design.factors.values()):
        expression = factor.expression
        variables = [name for name in frame if name in expression.names]
        names = list(variables)
        if len(variables) == 1:
            names += [expression.name, expression.plain_name]
        for name in names:
            variable = name if name in variables else variables[0]
            if label.startswith(f"{name} = ") and variable not in strata:
                values = data.by_sample(pd.factorize(frame[variable])[0])
                if all(np.ptp(values[rows]) == 0 for rows in groups.values()):
                    return variable
    return None


def _other_variables(data: Dataset, frame: pd.DataFrame, variable: Any) -> list[str]:
    """The names of all else that a row's curve depends on."""
    names = [str(name) for name in frame if name != variable]
    for option in ("strata", "offset"):
        if option in data.sources and data.sources[option] is None:
            names.append(f"the {option}")
    return names


def _in_words(names: list[str]) -> str:
    """Join names as "a, b and c", or count them if there are many."""
    if len(names) > _MOST_NAMES:
        return f"{len(names)} other variables"
    if len(names) == 1:
        return names[0]
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _adjusted(
    fitted: Fitted,
    frame: pd.DataFrame,
    variable: Any,
    groups: dict[str, Array],
    predictors: list[str],
) -> list[Population]:
    """For each group, all the subjects with `variable` set to that group's value."""
    data = fitted.data
    positions, weights = own_population(fitted)
    subjects = data.given.select(positions)
    offset = None if data.sources.get("offset") == variable else subjects.offset
    strata = None if data.strata is None else np.array(data.strata, dtype=object)[subjects.strata]
    row_in_frame = data.by_sample(np.arange(len(frame)))
    populations = []
    for label, rows in groups.items():
        changed = frame.iloc[positions].reset_index(drop=True)
        member = np.full(len(changed), row_in_frame[rows[0]])
        changed[variable] = frame[variable].iloc[member].reset_index(drop=True)
        covariates, _ = data.covariates(changed, predictors, offset, strata)
        populations.append(Population(label, covariates, weights))
    return populations
