"""The types of the options that several models share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, TypedDict

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from patsy import EvalEnvironment

from csreg._types import Missing, PerRow
from csreg.baselines import Basis, ISpline
from csreg.inputs.validation import Validation

BaselineName: TypeAlias = Literal[
    "weibull", "gompertz", "exponential", "linear", "quadratic", "log"
]
LawName: TypeAlias = Literal["lognormal", "loglogistic", "gamma", "gengamma"]
# Every baseline that has a hazard, which is all but "step".
SmoothBaseline: TypeAlias = ISpline | Basis | BaselineName
Frailty: TypeAlias = Literal["gamma", "lognormal"]
CovType: TypeAlias = Literal["nonrobust", "opg", "HC0", "cluster", "bootstrap", "profile"]
# A rule that chooses the penalty's weight, or the weight itself, or one for each event.
SmoothingChoice: TypeAlias = (
    Literal["auto", "cv", "guarded"] | float | Sequence[float] | NDArray[np.floating] | None
)
# A sensitivity or specificity: a number, one for each row, its counts, or those by event.
TestAccuracy: TypeAlias = PerRow | Validation | Mapping[str, PerRow | Validation]
# Values for all the parameters, in their order or by name.
Params: TypeAlias = ArrayLike | pd.Series | dict[str, float]


class FormulaOptions(TypedDict, total=False):
    """The keywords of `from_formula`, over all the models. Each refuses those that it lacks."""

    baseline: SmoothBaseline | LawName | Literal["step"] | None
    r: float
    link: Literal["probit"] | None
    smoothing: SmoothingChoice
    smoothing_grid: ArrayLike | None
    frailty: Frailty | Literal["normal", "uniform"] | None
    effects: Literal["common", "separate"]
    partial: bool
    time_scale: float | None
    groups: PerRow | None
    strata: PerRow | None
    entry: PerRow | None
    subject: PerRow | None
    offset: PerRow | None
    died: PerRow | None
    death_formula: str | None
    exog_death: ArrayLike | None
    cure_formula: str | None
    exog_cure: ArrayLike | None
    varying: str | Sequence[str] | None
    periods: int | ArrayLike | None
    dose: PerRow | None
    stages: int | None
    freq_weights: PerRow | None
    weights: PerRow | None
    trials: PerRow | None
    sensitivity: TestAccuracy
    specificity: TestAccuracy
    missing: Missing | None
    eval_env: int | EvalEnvironment | Mapping[str, object] | None
