"""Two real and two simulated data sets. The file NOTICE, beside them, credits their sources."""

from __future__ import annotations

from importlib import resources

import pandas as pd

__all__ = ["load_diabetes", "load_ed01_like", "load_mice", "load_slit_like"]


def _load(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open(encoding="utf-8") as file:
        frame = pd.read_csv(file)
    if name.startswith("simulated_"):
        frame.attrs["simulated"] = True
    return frame


def load_mice() -> pd.DataFrame:
    """Lung tumours at death in 144 RFM mice (Hoel and Walburg, 1972), by way of lifelines.

    Returns
    -------
    DataFrame
        `day` of death, `tumor` (1 if one was found) and `environment` (conventional or germfree).
    """
    return _load("mice")


def load_diabetes() -> pd.DataFrame:
    """Years from type 1 diabetes to nephropathy in 731 patients, by way of lifelines.

    The study is that of Borch-Johnsen, Andersen and Deckert (1985).

    Returns
    -------
    DataFrame
        `left` and `right`, which are equal for an exact time, and `gender`.
    """
    return _load("diabetes")


def load_ed01_like() -> pd.DataFrame:
    """671 simulated mice, after the ED01 study of lung and bladder tumours. It is not that study.

    Returns
    -------
    DataFrame
        The month `c` of death or sacrifice, a lung (`d1`) or bladder (`d2`) tumour, `dose` (1 for
        the high dose) and `died` (1 for a natural death).
    """
    return _load("simulated_ed01_like")


def load_slit_like() -> pd.DataFrame:
    """46 simulated children, after a trial of sublingual immunotherapy. It is not that trial.

    Returns
    -------
    DataFrame
        The weeks `left` and `right` between which the protection against peanut was lost, with
        (0, 0) for a failed first challenge; `gender` (0 or 1), `age` in years and `log_ige`.
    """
    return _load("simulated_slit_like")
