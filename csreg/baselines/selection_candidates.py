"""The values of `baseline=` that a search compares, before any is fixed on a sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from csreg.baselines.spline import ISpline


def takes_knots(choice: Any) -> bool:
    """Whether `degree` and `knots` apply to a choice. None stands for the default spline."""
    return isinstance(choice, ISpline | None)


def varied_spline(choice: Any, **setting: Any) -> ISpline:
    """The chosen spline, or else the default one, with another `degree` or other `knots`."""
    spline = choice if isinstance(choice, ISpline) else ISpline()
    return replace(spline, **setting)


def short_label(choice: Any) -> str:
    """A choice in a few words, for a legend."""
    if not isinstance(choice, ISpline):
        return str(choice)
    knots = len(choice.knots) if isinstance(choice.knots, tuple) else choice.knots
    return f"ISpline({choice.degree}, {'default' if knots is None else knots} knots)"


def check_comparable(choices: list[Any], varies_spline: bool) -> None:
    """Refuse a search among baselines whose parameters are not counted alike."""
    steps = [isinstance(choice, str) and choice == "step" for choice in choices]
    if any(steps) and (varies_spline or not all(steps)):
        raise ValueError(
            "select cannot compare baseline='step' with another baseline. Search r alone."
        )
