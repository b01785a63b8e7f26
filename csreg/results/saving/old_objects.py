"""Read the predictions and Turnbull estimates that the first release pickled."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from csreg._plotting import interval_label


def upgrade_prediction(state: dict[str, Any]) -> None:
    """Add the present fields, in place, to a prediction that the first release pickled.

    That release kept only values and errors, and its bands were Wald's on the log scale.
    """
    if "_values" not in state:
        return
    values = state.pop("_values")
    errors = state.pop("_errors")
    state["_delta"] = [values, errors, errors, errors, errors, np.isnan(errors)]
    state |= {"_source": None, "_limits": {}, "method": "wald", "_covariates": None}


def upgrade_turnbull(state: dict[str, Any]) -> None:
    """Add the present fields, in place, to a Turnbull estimate that the first release pickled.

    That release kept the masses of one curve and its last time, but none of the rows.
    """
    if "_curves" in state:
        return
    left, right, mass = state["intervals"].to_numpy().T
    with np.errstate(divide="ignore"):
        jumps = -np.log1p(-mass / np.cumsum(mass[::-1])[::-1])
    steps = {"left": left, "right": right, "jumps": jumps}
    steps |= {key: state[key] for key in ("llf", "converged")}
    ends = np.array([state["_last"]])
    curve = {"left": ends, "right": ends, "weights": 0 * ends, "entry": None, "steps": steps}
    state |= {
        "_curves": [curve],
        "_labels": None,
        "_dropped": 0,
        "_axis": interval_label(state["_names"]),
    }


def fill_new_fields(*instances: Any) -> None:
    """Give unpickled dataclasses the defaults of the fields that they were saved without."""
    for instance in instances:
        for own in dataclasses.fields(instance):
            if own.name not in vars(instance) and own.default_factory is not dataclasses.MISSING:
                vars(instance)[own.name] = own.default_factory()
