"""The Turnbull estimate."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import EvalEnvironment

from csreg._common import Array, check_count, warn
from csreg._types import Frame, Missing, PerRow
from csreg.inputs.columns import Column, in_pandas
from csreg.inputs.dataset import Dataset
from csreg.inputs.group_formulas import Grouped
from csreg.inputs.other_software import restored
from csreg.inputs.reader import read
from csreg.inputs.response import Intervals
from csreg.inputs.scope import by_position, callers_variables
from csreg.inputs.sources import ArraySource
from csreg.nonparametric.turnbull_limits import Empirical
from csreg.nonparametric.turnbull_results import TurnbullResults
from csreg.results.saving.old_objects import fill_new_fields
from csreg.solvers.turnbull import turnbull

__all__ = ["Turnbull", "TurnbullResults"]  # Earlier pickles name both in this module.


class Turnbull:
    """The nonparametric estimate of survival from interval-censored data.

    It maximises the product of S(left) - S(right), each divided by S(entry), over all curves S.

    Parameters
    ----------
    left, right : array_like
        The event happened in (left, right], coded as for `IntervalCensored`. If some row is
        (0, 0), there is a mass at zero and the codes are those of `InstantaneousFailure`.
    freq_weights : array_like, optional
        How many subjects each row stands for.
    missing : {"raise", "drop"}
        What to do with rows in which both ends, or an option, are empty.
    entry : array_like, optional
        The time from which each subject was at risk (left truncation).

    References
    ----------
    Turnbull, B. W. (1976). The empirical distribution function with arbitrarily grouped, censored
    and truncated data. *Journal of the Royal Statistical Society B* 38, 290-295.

    Examples
    --------
    >>> data = csreg.datasets.load_diabetes()
    >>> res = csreg.Turnbull.from_formula("cbind(left, right) ~ gender", data).fit()
    >>> res.predict([10, 20]).round(2).to_numpy().tolist()
    [[0.85, 0.2], [0.91, 0.24]]
    """

    _groups: tuple[Array, pd.Index] | None = None

    def __init__(
        self,
        left: ArrayLike,
        right: ArrayLike,
        freq_weights: PerRow | None = None,
        *,
        missing: Missing = "raise",
        entry: PerRow | None = None,
    ) -> None:
        left, right = in_pandas(left), in_pandas(right)
        labels = left.index if isinstance(left, pd.Series) else pd.RangeIndex(np.size(left))
        ends = [
            Column.of(
                str(getattr(values, "name", None) or name),
                by_position(name, values, labels),
                labels,
            )
            for name, values in (("left", left), ("right", right))
        ]
        frame = pd.concat(
            [end.values.reset_index(drop=True).rename(end.name) for end in ends], axis=1
        )
        frame.index, frame.attrs = labels, dict(getattr(left, "attrs", {}))
        self._keep(
            read(
                ArraySource(frame, None),
                Intervals(None),
                missing,
                freq_weights=freq_weights,
                entry=entry,
            )
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        fill_new_fields(state["_data"], state["_data"].sample)
        vars(self).update(state)

    def _keep(self, data: Dataset) -> None:
        """Check that some row says something, and store the data without the user's frame."""
        if not data.sample.known.any():
            raise ValueError("Every row is open at both ends, so nothing can be estimated.")
        self._data = replace(data, scope=None, frame=None)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Frame,
        subset: ArrayLike | None = None,
        *,
        freq_weights: PerRow | None = None,
        entry: PerRow | None = None,
        trials: PerRow | None = None,
        missing: Missing = "drop",
        eval_env: int | EvalEnvironment | Mapping[str, Any] | None = None,
    ) -> Self:
        """Estimate a curve for each combination of the right side's values.

        Parameters
        ----------
        formula : str
            Such as ``"cbind(left, right) ~ arm"`` or ``"current_status(time, status) ~ 1"``.
        data, subset, eval_env
            As for the regression models.
        freq_weights, entry, missing
            As for the class. The first two may be column names.
        trials : str or array_like, optional
            How many subjects were tested in each row. The response is then
            ``current_status(time, count)``, with the count of positives among them.

        Returns
        -------
        Turnbull
        """
        if trials is not None and not str(formula).lstrip(" (").startswith("current_status"):
            raise ValueError(
                "With trials=, write the response as current_status(time, count). For counts of "
                "intervals, pass freq_weights= instead."
            )
        per_row = {"freq_weights": freq_weights, "entry": entry, "trials": trials}
        variables = callers_variables(eval_env)
        grouped = Grouped.read(
            formula, data, subset, variables, Intervals(None), missing, **per_row
        )
        grouped.check_count(1)
        model = cls.__new__(cls)
        model._keep(grouped.data)
        model._groups = (grouped.codes, grouped.labels)
        return model

    def fit(self, maxiter: int = 2000, *, given: float | None = None) -> TurnbullResults:
        """Maximise the likelihood until the KKT conditions hold.

        Parameters
        ----------
        maxiter : int
            The most iterations. Current status data need none.
        given : float, optional
            Estimate survival given survival to this time.

        Returns
        -------
        TurnbullResults
        """
        sample = self._data.sample
        maxiter = check_count("maxiter", maxiter, 0)
        if given is not None and not (isinstance(given, numbers.Real) and 0 <= given < np.inf):
            raise ValueError(f"given must be a time from 0 up, not {given!r}.")
        given = restored(given)
        codes, labels = self._groups or (np.zeros(len(sample), dtype=int), None)
        curves = []
        for k in range(codes.max() + 1):
            own = sample.take(codes == k) if codes.any() else sample
            entry = own.entry
            if entry is None and given is not None:
                entry = np.zeros(len(own))
            rows = (own.left[:, 0], own.right[:, 0], own.weights, entry)
            curves.append(Empirical(*rows, turnbull(*rows, maxiter), given))
        res = TurnbullResults(curves, labels, self._data)
        for note, category in res._doubts():
            warn(note, category)
        return res
