"""The results class, and the wrapper that labels its arrays."""

from __future__ import annotations

import pickle
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.wrapper import ResultsWrapper

from csreg.results import saving
from csreg.results.plots import Plots
from csreg.results.simulation import Simulation
from csreg.results.wald import WaldTests


class Results(Plots, Simulation, WaldTests):
    """The fit of any csreg model.

    `fit` returns it in a wrapper, as statsmodels does, which labels the arrays by parameter.

    Attributes
    ----------
    params : Series
        The effects β, then γ as ``obs_<name>``, `frailty_var`, `cumhaz_at_zero` and
        ``baseline_<j>``. An event's or a stratum's name leads. The baseline refers to x = 0.
    converged : bool
        Whether the KKT conditions hold at finite effects.
    mle_retvals : dict
        `converged`, `iterations`, the Newton `decrement`, a `message`, and `bootstrap_failed`.
    nobs : float
        The number of subjects.
    cov_type : str
        The kind of covariance.
    model : model
        The model that was fitted.
    """

    def remove_data(self) -> None:
        """Drop all that is per row. The summary, `obs_cumhaz` and predictions for new rows stay."""
        if self._data.rows is not None:
            self.summary()  # computes and keeps the profiles that it shows
            self.model, self._groups = self.model._without_rows(), None

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the fit, in a format that later releases can read.

        Parameters
        ----------
        fname : path or file
            A path is replaced only once the new file is complete.
        remove_data : bool
            Call `remove_data` first, as statsmodels does.
        """
        saving.check_importable(self.model)
        if remove_data:
            self.remove_data()
        saving.write(pickle.dumps(self, protocol=5), fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Load a saved fit. The same as `csreg.load`."""
        return load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return saving.restore, (saving.state_of(self.model, self),)


def load(fname: Any) -> Any:
    """Load a fit that `save` wrote. Loading runs code, so the file must come from a trusted source.

    Parameters
    ----------
    fname : path or file
        The saved fit.

    Returns
    -------
    results
    """
    loaded = saving.read(fname)
    if not isinstance(loaded, LabelledResults):
        raise ValueError(f"This file holds a {type(loaded).__name__}, not a csreg fit.")
    return loaded


class LabelledResults(ResultsWrapper):
    """Labels the arrays of `Results` with the names of the parameters."""

    _wrap_attrs = dict.fromkeys(
        ["params", "bse", "tvalues", "pvalues", "at_bound", "bsejac", "bsejhj"], "columns"
    )
    _wrap_attrs |= dict.fromkeys(
        ["normalized_cov_params", "cov_params_default", "covjac", "covjhj"], "cov"
    )

    @wraps(Results.cov_params)
    def cov_params(
        self, r_matrix: Any = None, column: Any = None, *args: Any, **kwargs: Any
    ) -> Any:
        inner = self._results
        matrix = inner.cov_params(r_matrix, column, *args, **kwargs)
        if r_matrix is not None or np.ndim(matrix) < 2:
            return matrix
        names = (
            inner._names if column is None else [inner._names[j] for j in inner._positions(column)]
        )
        return pd.DataFrame(matrix, names, names)

    @wraps(Results.conf_int)
    def conf_int(self, alpha: float = 0.05, cols: Any = None, method: str = "wald") -> pd.DataFrame:
        inner = self._results
        names = [inner._names[j] for j in inner._interval_positions(cols, method)]
        return pd.DataFrame(inner.conf_int(alpha, cols, method), names)

    @wraps(Results.save)
    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Load a saved fit. The same as `csreg.load`."""
        return load(fname)

    def __reduce__(self) -> tuple[Any, ...]:
        return self._results.__reduce__()

    def __copy__(self) -> Any:
        return saving.copied(self.model, self._results)

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return saving.copied(self.model, self._results)

    def __repr__(self) -> str:
        return f"<{type(self.model).__name__} results for {self.model.endog_names}: see summary()>"
