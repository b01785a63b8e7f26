"""How far the limits in a figure lie from those of `get_prediction`, on the probability scale."""

from unittest import mock

import numpy as np
from matplotlib.figure import Figure

from csreg.results.plots import curves
from tests.designs import DESIGNS, SPLINE_MODELS
from tests.studies.harness import run

CELLS = [{"model": model, "n": n} for model in SPLINE_MODELS for n in (60, 300)]


def drawn_bands(res, rows=None, **event):
    """The times and the two rows of limits of each band in the figure of cumulative incidence."""
    with mock.patch.object(curves, "shade", side_effect=curves.shade) as shade:
        res.plot_survival(rows, which="cdf", ax=Figure().subplots(), **event)
    return [call.args[3:5] for call in shade.call_args_list]


def largest_gap(res, row, band, stride, **event):
    """The greatest distance of a drawn limit from the exact one, at every `stride`th time."""
    times, limits = (own[..., 2::stride] for own in band)
    return np.abs(limits.T - res.get_prediction(row, times, "cdf", **event).conf_int()).max()


def replicate(cell, rng):
    design, row = DESIGNS[cell["model"]], {"x2": [1]}
    res = design.build(design.draw(cell["n"], rng), "x2").fit()
    event = {"event": "d1"} if "d1" in design.response else {}
    gap = largest_gap(res, row, drawn_bands(res, row, **event)[0], stride=3, **event)
    yield {
        "arm": "default",
        "parameter": "band",
        "failed": bool(np.isnan(gap)),
        "too_far": float(not gap < 0.005),
        "median_gap": gap,
        "largest_gap": gap,
    }


if __name__ == "__main__":
    run("drawn_bands", samples=30)
