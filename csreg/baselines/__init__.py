"""Baseline cumulative hazards: sums of increasing functions with non-negative coefficients."""

from __future__ import annotations

from typing import Any

from csreg.baselines.base import Baseline
from csreg.baselines.parametric import NAMED, Basis, FunctionBaseline, NamedBaseline
from csreg.baselines.spline import ISpline, SplineBaseline

__all__ = ["Baseline", "Basis", "ISpline", "resolve"]


def resolve(choice: Any, times: Any, nobs: float, onset: float = 0.0) -> Baseline:
    """Fix the user's `baseline=` choice on the sorted, distinct, positive times of a sample.

    Default knots allow for failures that only begin after `onset`.
    """
    if choice is None:
        choice = ISpline()
    if isinstance(choice, ISpline):
        return SplineBaseline.place(choice, times, nobs, onset)
    if isinstance(choice, Basis):
        return FunctionBaseline(choice, float(times[-1]))
    if isinstance(choice, str) and choice in NAMED:
        return NamedBaseline(choice, float(times[-1]))
    raise ValueError(
        f"baseline={choice!r} is not available. Use csreg.ISpline(...), csreg.Basis([...]), "
        "'linear', 'quadratic' or 'log'."
    )
