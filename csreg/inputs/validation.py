"""The sample on which a test's accuracy was measured."""

from __future__ import annotations

import numbers
from dataclasses import dataclass


@dataclass(frozen=True, repr=False)
class Validation:
    """How often a test was right in subjects whose true status is known.

    Given as `sensitivity` or `specificity`, it makes that rate a parameter of the model.

    Parameters
    ----------
    correct : int
        For a sensitivity the cases that tested positive, and for a specificity the others that
        tested negative.
    total : int
        The number of such subjects who were tested.

    References
    ----------
    Rogan, W. J. and Gladen, B. (1978). Estimating prevalence from the results of a screening test.
    *American Journal of Epidemiology* 107, 71-76.

    Examples
    --------
    >>> csreg.Validation(154, 181)
    Validation(154, 181)
    """

    correct: int
    total: int

    def __post_init__(self) -> None:
        counts = self.correct, self.total
        is_whole = all(isinstance(own, numbers.Real) and own % 1 == 0 for own in counts)
        if not (is_whole and 0 < self.correct <= self.total):
            raise ValueError(
                "Validation takes two counts: the subjects in whom the test was right, from 1 up, "
                f"and then all who were tested, as in Validation(154, 181). It got {counts}."
            )

    def __repr__(self) -> str:
        return f"Validation({self.correct:.0f}, {self.total:.0f})"
