"""Read which rows are the gaps between the visits of one subject."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from csreg.inputs.columns import Column
from csreg.sample import Sample


def check_subject_options(options: dict[str, Column]) -> None:
    """Refuse `subject` without `entry`, or beside `trials`."""
    if "subject" not in options:
        return
    if "entry" not in options:
        raise ValueError(
            "subject needs entry, the time at which each row's gap starts. Give entry=, or leave "
            "subject out. For rows that are only correlated, call fit(cov_type='cluster', "
            "cov_kwds={'groups': ...})."
        )
    if "trials" in options:
        raise ValueError(
            "subject cannot go with trials, since a row of counts holds several subjects. Leave "
            "one out."
        )


def with_subjects(sample: Sample, column: Column, weighting: str) -> tuple[Sample, pd.Index]:
    """Return the sample with each row's subject numbered, and the labels of the subjects.

    A subject's rows must share a weight, must not overlap, and must end with its failure.
    `weighting` names the option that gave the weights.
    """
    levels = column.levels()
    codes = column.codes(levels)
    sample = replace(sample, subjects=codes)
    assert sample.entry is not None

    # Compare each row with the one before it in its subject's follow-up.
    failed = sample.failed[:, 0]
    end = np.where(failed, sample.right[:, 0], sample.left[:, 0])
    order = np.lexsort((end, sample.entry, codes))
    previous = np.empty_like(order)
    previous[order] = np.roll(order, 1)
    follows = np.ones(len(codes), dtype=bool)
    follows[order[np.diff(codes[order], prepend=-1) > 0]] = False

    column.refuse(
        follows & (sample.entry < end[previous]),
        "(subject) has rows that overlap: one starts before the subject's previous row ends,",
        "Each row's entry must be at or after the end of the row before. Correct these rows, and "
        "check that no two subjects share a label.",
    )
    column.refuse(
        follows & failed[previous],
        "(subject) is followed up after its failure",
        "Keep a subject's rows only up to the first in which the event is seen.",
    )
    column.refuse(
        follows & (sample.weights != sample.weights[previous]),
        f"(subject) has rows whose {weighting} differ from the subject's previous row",
        "A weight belongs to the whole subject. Give all its rows the same, or leave subject out "
        "and call fit(cov_type='cluster', cov_kwds={'groups': ...}).",
    )
    return sample, pd.Index(levels, name=column.name, tupleize_cols=False)
