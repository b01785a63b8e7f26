"""Search over baselines and r by an information criterion."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from csreg._plotting import MARKERS, axes, finish, ink, literal, style
from csreg.baselines import selection_candidates
from csreg.inference.estimate import estimate
from csreg.inference.parallel import repeat
from csreg.inference.smoothing import Smoothing
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.family import Family
from csreg.results.prepared_model import PreparedModel
from csreg.results.results import Results
from csreg.sample import Sample
from csreg.selection.information_criteria import with_differences

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_GRID = ("degree", "knots", "r", "stages", "baseline")
_SCORES = ["llf", "n_params", "aic", "bic", "converged", "reason", "usable"]


@dataclass(frozen=True, repr=False)
class Selection:
    """What `select` found.

    Attributes
    ----------
    table : DataFrame
        A row for each candidate, the best first: its settings, `llf`, `n_params`, `aic`, `bic`,
        `converged`, the `reason` why it failed if it did, and the columns of `csreg.compare`.
    best : results
        The fit of the winner.
    criterion : str
        "aic" or "bic".
    """

    table: pd.DataFrame
    best: Results
    criterion: str

    def __repr__(self) -> str:
        shown = self.table.loc[:, :"converged"].head(10)
        return f"Selection by {self.criterion.upper()} of {len(self.table)} candidates\n{shown}"

    def plot(self, x: str | None = None, *, ax: Axes | None = None) -> Figure:
        """Draw the criterion against one setting, with a line for each choice of the others.

        Parameters
        ----------
        x : str, optional
            The setting. The default is the one with the most values.
        ax : matplotlib Axes, optional
            Where to draw.

        Returns
        -------
        Figure
        """
        table = self.table[self.table[f"delta_{self.criterion}"].notna()]
        labels = table[[name for name in _GRID if name in table]].astype(object).map(_label)
        x = str(labels.nunique().idxmax()) if x is None else x
        if x not in labels:
            raise ValueError(f"x must be one of the settings searched: {', '.join(labels)}.")
        across = (
            table[x]
            if pd.api.types.is_numeric_dtype(table[x]) and table[x].notna().all()
            else labels[x]
        )
        others = labels.drop(columns=x)
        names = pd.Series(
            [", ".join(f"{k} {v}" for k, v in row.items() if v) for _, row in others.iterrows()],
            table.index,
        )
        ax, numeric = axes(ax), across.dtype.kind in "iuf"
        for k, (name, rows) in enumerate(names.groupby(names, sort=False)):
            order = across[rows.index].sort_values().index
            look: dict[str, Any]
            if k < 8:
                marker = MARKERS[k % len(MARKERS)]
                look = style(ax, k) | {"marker": marker, "markersize": 4, "label": literal(name)}
            else:  # The table is sorted, so these are the worse lines. They go to the background.
                look = {"color": ink(ax, 0.2), "zorder": 0, "marker": "."}
            if not numeric:
                look["linestyle"] = ""
            ax.plot(across[order].tolist(), table.loc[order, self.criterion].tolist(), **look)
        ax.plot(
            [across.iloc[0]],
            [table[self.criterion].iloc[0]],
            "*",
            color=ink(ax),
            markersize=14,
            label="selected",
        )
        return finish(ax, x, self.criterion.upper(), self.best._fitted.data.simulated)


def _label(value: Any) -> str:
    """Return a setting as short text. NaN stands for one that a candidate does not have."""
    if isinstance(value, float):
        return "" if np.isnan(value) else f"{value:g}"
    return selection_candidates.short_label(value)


def candidates(grid: dict[str, Any]) -> list[dict[str, Any]]:
    """Every combination, with `degree` and `knots` left out for a baseline that is no spline."""
    for name in grid:
        if name not in _GRID:
            raise TypeError(f"select cannot search {name!r}. It searches {', '.join(_GRID)}.")
    lists = {
        k: [v] if isinstance(v, str) or not np.iterable(v) else list(v) for k, v in grid.items()
    }
    if not lists or not all(lists.values()):
        raise ValueError("select needs values to search, such as knots=range(3, 9) or r=[0, 1].")
    found: dict[str, dict[str, Any]] = {}
    for places in itertools.product(*(range(len(values)) for values in lists.values())):
        chosen = dict(zip(lists, places))
        if "baseline" in chosen and not selection_candidates.takes_knots(
            lists["baseline"][chosen["baseline"]]
        ):
            chosen = {k: place for k, place in chosen.items() if k not in ("degree", "knots")}
        found[repr(chosen)] = {k: lists[k][place] for k, place in chosen.items()}
    return list(found.values())


def _failed(reason: str) -> list[Any]:
    """Return the row of the table for a candidate that could not be built."""
    return [np.nan] * 4 + [False, reason, False]


def _score(
    sample: Sample, smoothing: Smoothing, method: str, maxiter: int | None, family: Family | str
) -> list[Any]:
    """Fit one candidate and return its row of the table. A string is why it was refused."""
    if isinstance(family, str):
        return _failed(family)
    solve = partial(estimate, method=method, maxiter=maxiter)
    fit = smoothing.fit(likelihood_of(family, sample), solve)[1]
    criteria = [fit.criterion(name, sample.nobs) for name in ("aic", "bic")]
    return [fit.llf, fit.n_params, *criteria, not fit.failure, fit.failure, fit.is_result]


def search(
    prepared: PreparedModel,
    vary: Callable[..., PreparedModel],
    fit: Callable[[PreparedModel], Results],
    settings: list[dict[str, Any]],
    criterion: str,
    n_jobs: int | None,
    fit_kwds: dict[str, Any],
) -> Selection:
    """Fit every candidate, rank them by the criterion, and refit the best in full.

    `vary` gives the model with one candidate's settings, and `fit` gives a model's results.
    """
    method = fit_kwds.get("method", "newton")
    families: list[Family | str] = []
    for setting in settings:
        try:
            candidate = vary(**setting)
            candidate.check_method(method)
            families.append(candidate.family)
        except ValueError as error:
            families.append(str(error))
    score = partial(
        _score,
        prepared.data.sample.collapsed(),
        prepared.smoothing,
        method,
        fit_kwds.get("maxiter"),
    )
    scores = pd.DataFrame(repeat(score, families, n_jobs, "select"), columns=_SCORES)
    usable = scores.pop("usable").to_numpy()
    table = with_differences(pd.concat([pd.DataFrame(settings), scores], axis=1), usable)
    if not usable.any():
        raise ValueError(
            f"No candidate could be fitted. The first failed for this reason: {table['reason'][0]}"
        )
    # Rounding must not choose among equal fits: the earlier candidate wins.
    table = table.iloc[np.argsort(table[f"delta_{criterion}"].round(7).to_numpy(), kind="stable")]
    winner = table.index[0]
    best = fit(vary(**settings[winner]))
    chosen = ", ".join(f"{name} = {_label(value)}" for name, value in settings[winner].items())
    best._fitted.selected = (
        f"Selected by {criterion.upper()} from {len(table)} candidates: {chosen}."
    )
    return Selection(table.reset_index(drop=True), best, criterion)
