"""Check a dose, and the options that go with it."""

from __future__ import annotations

from typing import Any

import numpy as np

from csreg._common import check_count
from csreg.inputs.columns import refuse_rows
from csreg.inputs.dataset import Dataset
from csreg.inputs.sample_checks import refuse_beside
from csreg.sample import DOSE, EVENT

MOST_STAGES = 10


def check_stages(data: Dataset, stages: Any) -> int:
    """Return the number of stages, which the doses must be able to tell apart."""
    if DOSE not in data.other_designs:
        raise ValueError(
            "stages is for a model with dose=. Name the dose's column, or leave it out."
        )
    above = len(np.unique(data.sample.exog_of(DOSE))) - 1
    stages = min(2, above) if stages is None else check_count("stages", stages, 1, MOST_STAGES)
    if not above:
        raise ValueError("All rows have one dose, so it has no effect to show. Leave dose= out.")
    if stages > above:
        raise ValueError(
            f"stages={stages} needs as many doses above the lowest, and there are {above}. Use "
            f"stages={above} or fewer."
        )
    return stages


def dose_options(data: Dataset, dose: Any, stages: Any, smoothing: Any) -> dict[str, Any]:
    """Return the options of the multistage component, or none for a model without a dose."""
    if dose is None:
        return {} if stages is None else {"stages": check_stages(data, stages)}
    sample, design = data.sample, data.other_designs[DOSE]
    column = dose if isinstance(dose, str) else DOSE
    given = {option: option in data.sources for option in ("strata", "entry", "weights")}
    given["smoothing"] = smoothing is not None and bool(np.any(smoothing != 0))
    refuse_beside("dose", data, given, allowed=(DOSE, "death"))
    if any(factor.levels for factor in design.factors.values()):
        raise ValueError(
            f"{column!r} (dose) is a factor, or holds text. Make it numbers, as by "
            f"data[{column!r}].astype(float)."
        )
    if column in data.columns_used([EVENT]) - {data.sources.get("offset")}:
        raise ValueError(
            f"{column!r} is the dose, and so cannot be in the formula too. Take it out of the "
            "formula, whose right side may be just 1."
        )
    doses = sample.exog_of(DOSE)[:, 0]
    refuse_rows(
        doses < 0, data.sample_labels, f"{column!r} (dose) is negative", "Use doses from 0 up."
    )
    return {
        "stages": check_stages(data, stages),
        "top_dose": float(doses.max()),
        "dose_column": column,
    }
