"""The types of the options that several models share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from csreg._types import PerRow
from csreg.baselines import Basis, ISpline

BaselineName: TypeAlias = Literal[
    "weibull", "gompertz", "exponential", "linear", "quadratic", "log"
]
# Every baseline that has a hazard, which is all but "step".
SmoothBaseline: TypeAlias = ISpline | Basis | BaselineName
Frailty: TypeAlias = Literal["gamma", "lognormal"]
CovType: TypeAlias = Literal["nonrobust", "opg", "HC0", "cluster", "bootstrap", "profile"]
# A rule that chooses the penalty's weight, or the weight itself, or one for each event.
SmoothingChoice: TypeAlias = (
    Literal["auto", "cv", "guarded"] | float | Sequence[float] | NDArray[np.floating] | None
)
# A sensitivity or specificity: one number, one for each row, or either of those by event.
TestAccuracy: TypeAlias = PerRow | Mapping[str, PerRow]
# Values for all the parameters, in their order or by name.
Params: TypeAlias = ArrayLike | pd.Series | dict[str, float]
