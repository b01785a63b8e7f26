"""Read the response of the illness-death model, and check that it shows every transition."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from csreg.inputs.columns import Column, refuse_rows
from csreg.inputs.dataset import Dataset
from csreg.inputs.response import ILL_AT_ZERO, Intervals, Layout, Response, Statuses


class IllnessAndDeath(Layout):
    """A status seen at death or sacrifice, or an interval of onset and then the last time."""

    usage = "cbind(time, status, died) or cbind(left, right, time, died)"

    def default_names(self, count: int) -> list[str]:
        """Return names for the columns of an unlabelled array."""
        if count == 4:
            return ["left", "right", "time", "died"]
        return Statuses().default_names(count)

    def time_count(self, as_status: bool, columns: int) -> int:
        """Return how many of the columns, from the first on, are times."""
        return 3 if columns == 4 else 1

    def read(self, columns: list[Column], as_status: bool) -> Response:
        """Read either form into an interval of onset, a last time and whether that is a death."""
        if as_status or len(columns) not in (3, 4):
            hint = " died is 1 for a death, and 0 for being alive."
            if len(columns) == 2:
                hint += " Without deaths, use csreg.CurrentStatus or csreg.IntervalCensored."
            raise self._wrong_count(len(columns), hint)
        if len(columns) == 3:
            time = columns[0]
            response = Statuses(informative=True).read(columns, False)
            response.exit = response.time
        else:
            time = columns[2]
            response = self._read_cohort(*columns)
        time.refuse(
            (time.numbers() == 0) & (response.died == 1),
            "puts a death at time 0",
            "Correct these rows, or count time from before the first death.",
        )
        return response

    @staticmethod
    def _read_cohort(left: Column, right: Column, time: Column, died: Column) -> Response:
        """Read the times last seen healthy, first seen ill, and of death or last news."""
        response = Intervals(at_zero=ILL_AT_ZERO).read([left, right], False)
        exit, deaths = time.numbers(), died.deaths()
        time.refuse(
            (exit < 0) | np.isinf(exit),
            "is negative or infinite",
            "Give the time of death, or for the living that of the last news.",
        )
        for column, ends, state in [
            (right, response.right, "ill"),
            (left, response.left, "healthy"),
        ]:
            refuse_rows(
                np.isfinite(ends[:, 0]) & (ends[:, 0] > exit),
                time.labels,
                f"{column.name!r} is after {time.name!r}, so the subject is seen {state} after "
                "its death or last news,",
                "Correct these rows. The right end is empty or inf for those never seen ill.",
            )
        # One who died or left before any visit has two empty ends, and still shows a death rate.
        missing = np.isnan(exit) | np.isnan(deaths)
        return replace(response, missing=missing, exit=exit, died=deaths)


def check_transitions(data: Dataset) -> None:
    """Refuse a sample in which one of the two hazards of death cannot be estimated."""
    died, seen_ill = data.sample.died == 1, data.sample.failed[:, 0]
    if seen_ill.all() and data.sample.time is None:
        raise ValueError(
            f"Every row has a right end in {data.response[1]!r}, so everyone is taken to have been "
            "seen ill. For those never seen ill, make it empty or inf, and not their last contact."
        )
    for members, state in [(seen_ill, "seen ill"), (~seen_ill, "never seen ill")]:
        if not (died & members).any():
            raise ValueError(
                f"There are no deaths among those {state}, so the hazard of death in that state "
                f"cannot be estimated. Check the coding of {data.response[-1]!r}, or leave death "
                "out with csreg.CurrentStatus or csreg.IntervalCensored."
            )
