"""The jumps that maximise the likelihood at given risks e^{x'β}.

Few jumps are positive. Each round adds, between any two that are, the one with the steepest slope,
and takes Newton's step in the cumulative values C of those, which drops others (Wang, 2008). For
proportional hazards the likelihood is concave in C. For the other links it is so in log C, whose
Hessian is used: at the maximum the two agree.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression

from csreg._common import Array
from csreg.derivatives.jets import Jet
from csreg.derivatives.row_blocks import BLOCK_ROWS, chunks
from csreg.distribution.transformations import Link
from csreg.likelihoods.npmle.jump_information import JumpInformation
from csreg.likelihoods.npmle.jump_intervals import Cells, spanning
from csreg.observation.censoring import Censoring, Kind

_TOLERANCE = 1e-10  # of Newton's decrement, for every hundred rows


@dataclass(frozen=True)
class Rows:
    """Some rows of one kind, with the cells that bound each of their stretches."""

    rows: Array
    weights: Array
    censoring: Censoring
    stretches: dict[str, tuple[Array | None, Array]]


@dataclass(frozen=True)
class State:
    """Some `jumps` and their log-likelihood, with the rows' own terms and derivatives.

    For each set of rows, `jets` holds their log-likelihoods with derivatives in the cumulative
    `hazards` H.
    """

    jumps: Array
    value: float
    jets: list[Jet]
    hazards: list[dict[str, Array]]


@dataclass(frozen=True)
class Peak:
    """Where a search ended, with the step not taken. `information` is for the `support` alone."""

    state: State
    support: Array
    information: JumpInformation
    change: Array
    free: Array
    decrement: float
    iterations: int
    converged: bool

    @property
    def jumps(self) -> Array:
        """The jumps where the search ended, after the last Newton step if it converged."""
        jumps = self.state.jumps.copy()
        jumps[self.support] = np.maximum(jumps[self.support] + self.change * self.converged, 0)
        return jumps


class Jumps:
    """The likelihood of one stratum's rows as a function of the jumps of its step baseline.

    With late entry, the link must be that of proportional hazards.
    """

    def __init__(self, cells: Cells, weights: Array, link: Link) -> None:
        self.cells, self.link, self._weights = cells, link, weights
        start, stop, entry = cells.start, cells.stop, cells.entry
        fails = stop > start
        survives = start > (0 if entry is None else entry)
        self._needed = np.zeros(len(cells), dtype=bool)
        self._needed[start[stop == start + 1]] = True
        self._usable = (spanning(start, stop, len(cells)) > 0) & ~cells.infinite
        self.sets = []
        for kind, mask in [
            (Kind.RIGHT_CENSORED, survives & ~fails),
            (Kind.INTERVAL, survives & fails),
            (Kind.LEFT_CENSORED, ~survives & fails),
        ]:
            own = np.flatnonzero(mask)
            for rows in chunks(own[np.argsort(stop[own])], 4 * BLOCK_ROWS):
                spans: dict[str, tuple[Array | None, Array]] = {}
                if kind.has_left:
                    spans["left"] = (None if entry is None else entry[rows], start[rows])
                if kind.has_width:
                    from_zero = entry is None and not kind.has_left
                    spans["width"] = (None if from_zero else start[rows], stop[rows])
                self.sets.append(Rows(rows, weights[rows], Censoring(link, kind), spans))

    def covering(self, jumps: Array) -> Array:
        """Return the jumps, with small ones added until each failure's interval holds one.

        Without one, that failure would have probability 0.
        """
        cells = self.cells
        jumps = jumps * self._usable
        start, stop = cells.start[cells.stop > cells.start], cells.stop[cells.stop > cells.start]
        support = (jumps > 0) | self._needed
        for _ in jumps:  # Each turn adds a jump to the support.
            places = np.r_[0, np.cumsum(support)]
            uncovered = places[start] == places[stop]
            if not uncovered.any():
                break
            start, stop = start[uncovered], stop[uncovered]
            middles = np.full(places[-1] + 1, -1)
            middles[places[start]] = (start + stop - 1) // 2  # one in each gap
            support[middles[middles >= 0]] = True
        small = (jumps.sum() or 1) / max(support.sum(), 1) / 4
        return np.where(support & (jumps == 0), small, jumps)

    def guess(self, risk: Array) -> Array:
        """Nelson and Aalen's estimate on a few cells, with each failure spread evenly over them."""
        cells, weights, size = self.cells, self._weights, len(self.cells)
        few = np.zeros(size)
        few[:: 1 + int(size / (2 * np.cbrt(len(weights))))] = 1
        support = self.covering(few) > 0
        places = np.r_[0, np.cumsum(support)]
        fails = cells.stop > cells.start
        start, stop = cells.start[fails], cells.stop[fails]
        share = weights[fails] / (places[stop] - places[start])
        failures = np.cumsum(
            np.bincount(start, share, size + 1) - np.bincount(stop, share, size + 1)
        )
        exposed = weights * risk
        at_risk = sum(np.bincount(end, exposed / 2, size + 1) for end in (cells.start, cells.stop))
        if cells.entry is not None:
            at_risk = at_risk - np.bincount(cells.entry, exposed, size + 1)
        at_risk = np.cumsum(np.asarray(at_risk)[:0:-1])[::-1]
        return np.where(support, np.maximum(failures[:-1], 1e-9) / np.maximum(at_risk, 1e-9), 0)

    def state(self, jumps: Array, risks: list[Array]) -> State:
        """Evaluate the log-likelihood at these jumps, given the risks e^{x'β} of each set."""
        totals = np.r_[0, np.cumsum(jumps)]
        jets, hazards = [], []
        for own, risk in zip(self.sets, risks):
            spans = own.stretches.items()
            hazards.append(
                {
                    k: risk * (totals[b] if a is None else totals[b] - totals[a])
                    for k, (a, b) in spans
                }
            )
            jets.append(own.censoring.log_likelihood(hazards[-1], {}))
        value = sum(float(own.weights @ jet.value) for own, jet in zip(self.sets, jets))
        return State(jumps, value, jets, hazards)

    def gather(
        self, total: Array, own: Rows, slopes: dict[str, Array], places: Array | None = None
    ) -> None:
        """Add slopes in the rows' stretches to those in the cumulative values at some `places`."""
        for name, (start, stop) in own.stretches.items():
            np.add.at(total, stop if places is None else places[stop], slopes[name])
            if start is not None:
                np.subtract.at(total, start if places is None else places[start], slopes[name])

    def _information(
        self, state: State, risks: list[Array], places: Array, extra: Array
    ) -> JumpInformation:
        """Return minus the Hessian in the cumulative values, with `extra` on its diagonal.

        `places` maps each cell boundary to its cumulative value among the jumps in the support.
        """
        diagonal = extra.copy()
        links = [(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
        for own, risk, jet in zip(self.sets, risks, state.jets):
            if not jet.hess:
                continue
            scale = -own.weights * risk * risk
            spans = own.stretches
            left, both, width = (
                jet.second(*pair)
                for pair in [("left", "left"), ("left", "width"), ("width", "width")]
            )
            low = high = None
            if "width" in spans:
                low, high = spans["width"]
            elif "left" in spans:
                low = spans["left"][1]
            if high is not None:
                high = places[high]
                diagonal += np.bincount(high, scale * width, len(diagonal))
            if low is not None:
                low = places[low]
                diagonal += np.bincount(low, scale * (left - 2 * both + width), len(diagonal))
            if low is not None and high is not None:
                links.append((low, high, scale * (both - width)))
        return JumpInformation.of(diagonal, *map(np.concatenate, zip(*links)))

    def _candidates(self, jumps: Array, slopes: Array) -> Array:
        """Mark the positive jumps, and between any two the zero jump of steepest positive slope."""
        support = jumps > 0
        rising = np.flatnonzero((slopes > 0) & (jumps == 0) & self._usable)
        if len(rising):
            gaps = np.cumsum(support)[rising]
            starts = np.flatnonzero(np.diff(gaps, prepend=-1))
            steepest = np.maximum.reduceat(slopes[rising], starts)
            best = slopes[rising] == np.repeat(steepest, np.diff(starts, append=len(gaps)))
            support[rising[best][np.diff(gaps[best], prepend=-1) > 0]] = True
        return support

    @np.errstate(all="ignore")
    def maximise(self, risk: Array, jumps: Array | None = None, maxiter: int = 500) -> Peak:
        """Maximise the likelihood over jumps ≥ 0 at fixed risks, from `jumps` or from a guess.

        Each round adds promising jumps to the support and takes a Newton step. If that gains
        nothing, it takes a step of the iterative convex minorant algorithm.
        """
        risks = [risk[own.rows] for own in self.sets]
        state = self.state(self.guess(risk) if jumps is None else self.covering(jumps), risks)
        tolerance = _TOLERANCE * max(1.0, self._weights.sum() / 100)
        for iteration in range(maxiter + 1):
            gradient: Array = np.zeros(len(self.cells) + 1)
            for own, rate, jet in zip(self.sets, risks, state.jets):
                scale = own.weights * rate
                self.gather(gradient, own, {k: scale * first for k, first in jet.grad.items()})
            support = self._candidates(state.jumps, np.cumsum(gradient[:0:-1])[::-1])
            places = np.r_[0, np.cumsum(support)]
            now = state.jumps[support]
            gradient = np.bincount(places, gradient)
            totals = np.r_[0, np.cumsum(now)]
            if self.link.is_identity:
                extra = 0 * gradient
            else:  # This term makes it the Hessian in the logs of the cumulative values.
                extra = np.where(totals > 0, -gradient / totals, 0)
            information = self._information(state, risks, places, extra)
            change, free = information.step(now, gradient, self._needed[support])
            decrement = float(gradient[1:] @ np.cumsum(change))
            done = abs(decrement) < tolerance
            found = None
            if not done and iteration < maxiter and np.isfinite(state.value):
                found = self._line_search(state, risks, support, change, decrement)
                # The convex minorant's step, with the diagonal alone, cannot fail.
                if found is None:
                    weights = np.maximum(np.nan_to_num(information.matrix.diagonal()[1:]), 1e-6)
                    target = np.nan_to_num(totals[1:] + gradient[1:] / weights)
                    move = isotonic_regression(target, weights=weights).x.clip(0) - totals[1:]
                    found = self._line_search(
                        state, risks, support, np.diff(move, prepend=0), gradient[1:] @ move
                    )
            if found is None:
                break
            state = found
        return Peak(
            state=state,
            support=support,
            information=information,
            change=change,
            free=free,
            decrement=decrement,
            iterations=iteration,
            converged=abs(decrement) < 1e3 * tolerance,  # The rest is lost in rounding.
        )

    def _line_search(
        self, state: State, risks: list[Array], support: Array, change: Array, slope: float
    ) -> State | None:
        """Shorten the step `change` until it meets Armijo's condition, and return the new state.

        `slope` is the derivative along the step. The result is None if no length gains enough.
        """
        now = state.jumps[support]
        least = now * self._needed[support] / 8  # so that one small jump does not hold all back
        length = min(1.0, (1 + 3 * now.sum()) / np.abs(np.cumsum(change)).max(initial=1e-300))
        if not slope > 0:
            return None
        for _ in range(25):
            jumps = state.jumps.copy()
            jumps[support] = np.maximum(now + length * change, least)
            trial = self.state(jumps, risks)
            if trial.value > state.value + 1e-4 * length * slope - 1e-15 * abs(state.value):
                return trial
            if np.isfinite(trial.value):
                length *= 0.5
            elif length > 0.9:
                length *= 0.8
            else:
                length *= 0.3
        return None
