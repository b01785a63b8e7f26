"""Frames as the Markdown tables that the manual shows."""

import numpy as np


def table(frame, number="{:.3f}"):
    def cell(value):
        if isinstance(value, float):
            return "" if np.isnan(value) else number.format(value)
        return str(value)

    rows = [list(frame.columns), *frame.itertuples(index=False)]
    header, *lines = ("| " + " | ".join(map(cell, row)) + " |" for row in rows)
    return "\n".join([header, "|---" * frame.shape[1] + "|", *lines])
