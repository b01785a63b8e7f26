"""The Turnbull estimate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import TIED, check_count, choose, warn
from csreg._plotting import PROBABILITY, axes, finish, interval_label, literal, style
from csreg.inputs.columns import Column, in_pandas
from csreg.inputs.reader import read
from csreg.inputs.response import Intervals
from csreg.inputs.scope import by_position
from csreg.inputs.sources import ArraySource
from csreg.solvers.turnbull import Steps, step_cdf, turnbull


class Turnbull:
    """The nonparametric estimate of survival from interval-censored data.

    Parameters
    ----------
    left, right : array_like
        The event happened in (left, right], coded as for `IntervalCensored`. If some row is
        (0, 0), there is a mass at zero and the codes are those of `InstantaneousFailure`.
    freq_weights : array_like, optional
        How many subjects each row stands for.
    missing : {"raise", "drop"}
        What to do with rows in which both ends, or the weight, are empty.
    """

    def __init__(
        self, left: Any, right: Any, freq_weights: Any = None, *, missing: str = "raise"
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
        mass = bool((ends[1].numbers() == 0).any())
        self._data = read(
            ArraySource(frame, None), Intervals(mass), missing, freq_weights=freq_weights
        )
        if not self._data.sample.known.any():
            raise ValueError("Every row is open at both ends, so nothing can be estimated.")

    def fit(self, maxiter: int = 2000) -> TurnbullResults:
        """Maximise the likelihood until the KKT conditions hold.

        Parameters
        ----------
        maxiter : int
            The most iterations. Current status data need none.

        Returns
        -------
        TurnbullResults
        """
        sample = self._data.sample
        steps = turnbull(
            sample.left[:, 0],
            sample.right[:, 0],
            sample.weights,
            check_count("maxiter", maxiter, 0),
        )
        if not steps.converged:
            warn("The Turnbull estimate did not converge. Raise maxiter.", ConvergenceWarning)
        last = float(np.max(sample.distinct_times(), initial=0))
        return TurnbullResults(steps, sample.nobs, last, self._data.response, self._data.simulated)


class TurnbullResults:
    """The estimate that `Turnbull.fit` gives.

    Attributes
    ----------
    intervals : DataFrame
        The `left`, `right` and `mass` of each interval that has any. Equal ends are a point.
    llf : float
        The log-likelihood, in which an exact time counts with its mass.
    nobs : float
        The number of subjects.
    converged : bool
        Whether the KKT conditions hold.
    """

    def __init__(
        self, steps: Steps, nobs: float, last: float, names: list[str], simulated: bool
    ) -> None:
        self.intervals = pd.DataFrame(
            {"left": steps.left, "right": steps.right, "mass": steps.mass}
        )
        self.llf, self.nobs, self.converged = steps.llf, nobs, steps.converged
        self._last, self._names, self._simulated = last, names, simulated

    def predict(self, times: Any = None, which: str = "survival") -> pd.Series:
        """The estimated curve.

        The data do not say where within an interval its mass lies. It is put at the right end, so
        inside an interval this is the highest survival that the estimate allows.

        Parameters
        ----------
        times : float or array_like, optional
            The default is 0 and the times at which the curve steps.
        which : {"survival", "cdf"}
            P(T > t), or P(T ≤ t).

        Returns
        -------
        Series
            Indexed by time.
        """
        choose("which", which, ("survival", "cdf"))
        right, mass = self.intervals["right"].to_numpy(), self.intervals["mass"].to_numpy()
        given = np.union1d(0, right[np.isfinite(right)]) if times is None else np.atleast_1d(times)
        column = Column.of("times", given, pd.RangeIndex(len(given)))
        times = column.numbers()
        column.refuse(~(times >= 0), "is negative or missing", "Give times from 0 up.")
        cdf = step_cdf(right, mass, times * (1 + TIED))
        return pd.Series(
            cdf if which == "cdf" else 1 - cdf, pd.Index(times, name="time"), name=which
        )

    def plot(self, which: str = "survival", *, label: str | None = None, ax: Any = None) -> Any:
        """Draw the curve, with a box over each interval in which it is not determined.

        Parameters
        ----------
        which : {"survival", "cdf"}
            P(T > t), or P(T ≤ t).
        label : str, optional
            Its name in the legend.
        ax : matplotlib Axes, optional
            Where to draw. Each further curve gets another style.
        """
        curve, ax = self.predict(np.union1d(self.predict().index, self._last), which), axes(ax)
        look = style(len(ax.lines))
        ax.step(
            curve.index.to_numpy(),
            curve.to_numpy(),
            where="post",
            label=label and literal(label),
            **look,
        )
        boxes = self.intervals.assign(after=self.intervals["mass"].cumsum())
        boxes = boxes[(boxes["left"] < boxes["right"]) & np.isfinite(boxes["right"])]
        bottom = boxes["after"] - boxes["mass"] if which == "cdf" else 1 - boxes["after"]
        ax.bar(
            boxes["left"],
            boxes["mass"],
            boxes["right"] - boxes["left"],
            bottom,
            align="edge",
            color=look["color"],
            alpha=0.2,
        )
        ax.set_ylim(-0.02, 1.02)
        return finish(ax, interval_label(self._names), PROBABILITY[which], self._simulated)
