"""What kind of point a fit has ended at. It is found once, and stored with the fit.

If no control has a tumour, the solver stops far out along a ridge, where the likelihood no longer
rises. That height is the supremum, so likelihood ratios and profile limits are as valid as after
any other fit. Whatever does not change along the ridge has a finite estimate and an ordinary error.
"""

from __future__ import annotations

from typing import Final, Literal

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.linear_algebra import flat_directions, invert
from csreg.likelihoods.family import Family
from csreg.sample import Sample
from csreg.solvers.problem import LARGEST_VARIANCE

Status = Literal["interior", "bound", "ridge", "failed"]
INTERIOR: Final = "interior"
BOUND: Final = "bound"
RIDGE: Final = "ridge"
FAILED: Final = "failed"


def may_be_on_ridge(family: Family, inner: Array, diverging: Array, decrement: float) -> bool:
    """Whether the likelihood has stopped rising, and only effects have no finite estimate.

    A variance or a shape at infinity is a failure. So are the effects on a hazard that is 0.
    """
    table = family.table
    if not decrement < control.DIVERGING_DECREMENT or family.variance(inner) >= LARGEST_VARIANCE:
        return False
    meaningful = np.ones(table.size, dtype=bool)
    meaningful[table.beta] = meaningful[table.shapes] = meaningful[table.forms] = False
    for effects, heights in zip(table.effects, table.heights):
        meaningful[effects] |= inner[heights].any() or not len(heights)
    return bool(diverging.any() and meaningful[diverging].all())


def has_run_off(family: Family, sample: Sample, inner: Array, diverging: Array) -> bool:
    """Whether an effect without information is far out, and not merely unidentified."""
    reach = np.zeros(len(inner))
    for group in family.effect_groups:
        reach[group.positions] = np.ptp(group.predictor.standardised(sample), axis=1)
    return bool((np.abs(inner * reach)[diverging] > control.RUN_OFF).any())


def across_ridge(information: Array, held: Array, diverging: Array) -> tuple[Array, Array]:
    """Return a ridge's directions as rows, and the covariance across it.

    The information is singular along the ridge. Holding one effect for each of its directions
    gives a generalised inverse V, and the choice of that effect changes no estimable variance:
    it is g'Vg for a quantity with gradient g that is constant along the ridge.
    """
    free = np.flatnonzero(~held)
    order = free[np.argsort(diverging[free], kind="stable")]
    flat = flat_directions(information, order, diverging[order] / control.DIVERGING_VARIANCE)
    is_pivot = np.isin(np.arange(len(held)), list(flat))
    directions = np.reshape(list(flat.values()), (len(flat), len(held)))
    return directions, invert(information, ~held & ~is_pivot)
