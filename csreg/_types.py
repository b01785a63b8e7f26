"""The types of the public arguments, so that an editor completes them and mypy checks them."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike


class ForeignFrame(Protocol):
    """A table of another library, such as polars or pyarrow."""

    def to_pandas(self) -> pd.DataFrame: ...


Frame: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | ForeignFrame
# One value for each row: the name of a column of the frame, or the values themselves.
PerRow: TypeAlias = str | ArrayLike
# The rows of covariates to predict for: a frame after a formula, and otherwise an array.
NewRows: TypeAlias = Frame | ArrayLike
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None
Keywords: TypeAlias = Mapping[str, Any]

Missing: TypeAlias = Literal["drop", "raise", "none"]
Solver: TypeAlias = Literal["newton", "em", "bfgs"]
Criterion: TypeAlias = Literal["aic", "bic"]
Curve: TypeAlias = Literal["survival", "cdf", "cumhaz", "hazard"]
Probability: TypeAlias = Literal["survival", "cdf"]
# The restricted mean survival time.
MeanTime: TypeAlias = Literal["rmst"]
# The further predictions of `IllnessDeath`: chances, and the expected times in its states.
State: TypeAlias = Literal[
    "incidence", "prevalence", "alive", "healthy", "time_alive", "time_healthy", "time_ill"
]
BandMethod: TypeAlias = Literal["wald", "profile", "percentile"]
