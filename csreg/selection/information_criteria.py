"""Compare fits of the same data by AIC and BIC."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, warn
from csreg.inputs.columns import listing
from csreg.results.intervals_and_tests.comparable_fits import check_comparable
from csreg.results.results import Results


def with_differences(table: pd.DataFrame, usable: Array) -> pd.DataFrame:
    """Add each criterion's difference Δ from the best usable fit, and Akaike weights exp(-Δ/2)."""
    for name in ("aic", "bic"):
        values = table[name].where(usable)
        table[f"delta_{name}"] = values - values.min()
        weights = np.exp(-table[f"delta_{name}"] / 2)
        table[f"weight_{name}"] = weights / weights.sum()
    return table


def compare(fits: Mapping[Any, Results]) -> pd.DataFrame:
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
    fitted = {name: getattr(fit, "_fitted", fit) for name, fit in fits.items()}
    check_comparable(fitted)
    table = pd.DataFrame(
        [(fit.llf, fit.df_modelwc, fit.aic, fit.bic, fit.converged) for fit in fits.values()],
        list(fits),
        ["llf", "n_params", "aic", "bic", "converged"],
    )
    # At an infinite effect the likelihood is the supremum, so such a fit is ranked too.
    usable = np.array([fit._fitted.estimate.is_result for fit in fits.values()])
    if not usable.all():
        warn(
            f"{listing(table.index[~usable])} did not converge, and gets no weight.",
            ConvergenceWarning,
        )
    return with_differences(table, usable)
