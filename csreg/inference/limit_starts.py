"""The points of a fit's region from which every limit is sought, whatever is asked for.

A weakly determined region is long and bent, and can have several pieces. A search from the fit
alone then stops at the nearest local extreme. So a fit has further starts: its other maxima, and
the two ends of the profile along each direction that a component calls irregular. An infinite
effect adds the finite end of its own.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from csreg import control
from csreg._common import Array
from csreg.inference.estimate import Estimate
from csreg.inference.profile_likelihood import Profile, intercept_profile
from csreg.solvers.newton import newton
from csreg.solvers.problem import Problem


class LimitStarts:
    """The starts within the region where the deviance is at most z²."""

    def __init__(self, problem: Problem, fit: Estimate, z: float) -> None:
        self.problem, self.fit, self.z = problem, fit, z
        self.maxima = list(fit.rivals[fit.rival_objectives > fit.objective - z * z / 2])
        self._profiles: dict[tuple[int, bytes], Profile] = {}

    def profile(self, j: int, predictor: str = "", row: Array | None = None) -> Profile:
        """Return the profile of parameter j, or of a predictor at `row`. Its limits are kept."""
        key = (int(j), b"" if row is None else row.tobytes())
        if key not in self._profiles:
            if row is None:
                self._profiles[key] = Profile(self.problem, self.fit, j)
            else:
                self._profiles[key] = intercept_profile(self.problem, self.fit, j, predictor, row)
        return self._profiles[key]

    @cached_property
    def _ends(self) -> list[tuple[Array, bool]]:
        """The ends of the profiles, and whether each is far beyond Wald's limit."""
        family, sample, ends = self.problem.likelihood.family, self.problem.likelihood.sample, []
        for direction in family.irregular_directions(sample):
            profile = self.profile(*direction)
            usual = control.BENT_RATIO * self.z * profile.error + control.BENT_SLACK
            for sign in (-1, 1):
                end = profile.end(sign, self.z, self.maxima)
                if distance := abs(profile.carried(end, 1)[profile.j] - profile.centre):
                    ends.append((end, not distance < usual < control.BENT_REACH))
                if profile.j in family.degenerate(sample, end, self.fit.inner):
                    # A search cannot leave a degenerate point, so it also starts on the way there.
                    middle = np.sqrt(abs(profile.centre * end[profile.j])) * np.sign(end[profile.j])
                    ends.append((profile.solve(middle, end).point, True))
        for j in np.flatnonzero(self.fit.diverging & self.fit.on_ridge).tolist():
            inward = -np.sign(self.fit.inner[j])
            ends.append((self.profile(j).end(inward, self.z, self.maxima), False))
        return ends

    @property
    def points(self) -> list[Array]:
        """All the starts."""
        return [*self.maxima, *(end for end, _ in self._ends)]

    @property
    def is_bent(self) -> bool:
        """Whether the region is far from an ellipsoid, on which a prediction has one extreme."""
        return bool(self.maxima) or any(is_far for _, is_far in self._ends)

    def higher_maximum(self, point: Array | None) -> Array | None:
        """Return the maximum above the fit to which `point` or a profile so far leads, if any."""
        problem, likelihood = replace(self.problem, found_infinite=False), self.problem.likelihood
        for start in (point, *(profile.higher for profile in self._profiles.values())):
            if start is not None and self.fit.is_result:
                top = newton(problem, problem.prepare(start))
                degenerate = likelihood.family.degenerate(
                    likelihood.sample, top.point, self.fit.inner
                )
                if top.value > self.fit.objective + control.HIGHER_MAXIMUM and not degenerate:
                    return top.point[: problem.size]
        return None
