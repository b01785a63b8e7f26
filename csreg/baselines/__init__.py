"""Baseline cumulative hazards."""

from __future__ import annotations

from typing import Any

from csreg.baselines.base import Baseline
from csreg.baselines.gompertz import Gompertz
from csreg.baselines.named_laws import LAWS, NamedLaw
from csreg.baselines.parametric import FIXED, Basis, FixedBaseline, FunctionBaseline
from csreg.baselines.shape_parameter import ShapeParameterBaseline
from csreg.baselines.spline import ISpline, SplineBaseline
from csreg.baselines.step import StepBaseline
from csreg.baselines.weibull import Weibull

__all__ = ["Baseline", "Basis", "ISpline", "resolve", "restore"]

NAMED: dict[str, Any] = {
    **dict.fromkeys(FIXED, FixedBaseline),
    "weibull": Weibull,
    "gompertz": Gompertz,
    **dict.fromkeys(LAWS, NamedLaw),
    "step": StepBaseline,
}


def resolve(
    choice: Any, times: Any, nobs: float, onset: float = 0.0, smooth: bool = False
) -> Baseline:
    """Fix the user's `baseline=` choice on the sorted, distinct, positive times of a sample.

    Default knots allow for failures that only begin after `onset`, and a `smooth` spline has more.
    """
    if choice is None:
        choice = ISpline()
    if isinstance(choice, ISpline):
        return SplineBaseline.place(choice, times, nobs, onset, smooth)
    if isinstance(choice, Basis):
        return FunctionBaseline(choice, float(times[-1]))
    if isinstance(choice, str) and choice in NAMED:
        kind = NAMED[choice]
        if issubclass(kind, ShapeParameterBaseline):
            times = kind.summarised(times)
        return kind(choice, times)
    remedy = f"Use csreg.ISpline(...), csreg.Basis([...]), or one of {', '.join(map(repr, NAMED))}."
    raise ValueError(f"baseline={choice!r} is not available. {remedy}")


def restore(choice: Any, landmarks: list[float]) -> Baseline:
    """Rebuild a saved baseline from its `choice` and the times that it was fixed on."""
    if isinstance(choice, str):
        return NAMED[choice](choice, landmarks)
    return resolve(choice, landmarks, 0)
