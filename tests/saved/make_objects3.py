"""Write the pickles of objects3: python -m tests.saved.make_objects3. They are never changed.

They hold the kinds of object that are new in 0.3.0, as it wrote them with the lowest versions of
NumPy and pandas. All the data are simulated.
"""

from pathlib import Path

import csreg
from csreg import simulate
from tests.saved.make_objects import write
from tests.saved.make_objects2 import INTERVALS, STATUS, deaths, intervals, observed

FOLDER = Path(__file__).parent / "objects3"


def objects():
    rows, status, accuracy = intervals(), deaths(), csreg.Validation(95, 100)
    res = csreg.IntervalCensored.from_formula(
        "cbind(left, right) ~ x1 + x2 * g", rows, baseline="weibull"
    ).fit()
    mice = simulate.lethal_tumour(150, 1, interim=[400])
    return {
        "Contrast_subgroups": res.contrast("x2", by="g"),
        "Contrast_times": res.contrast("x2", which="cdf", times=[3.0, 5.0]),
        "Validation": accuracy,
        "GroupTest_exact": csreg.poly_k("cbind(c, d) ~ w", status, exact=True),
        "GroupTest_strata": csreg.poly_k("cbind(c, d) ~ w", status, strata="g"),
        "model_IllnessDeath": csreg.IllnessDeath.from_formula(
            "cbind(day, tumor, died) ~ dose", mice, baseline="exponential"
        ),
        "model_dose": csreg.CurrentStatus.from_formula("cbind(c, d) ~ x1", status, dose="w"),
        "model_law": csreg.IntervalCensored.from_formula(INTERVALS, rows, baseline="gamma"),
        "model_periods": csreg.IntervalCensored.from_formula(
            INTERVALS, rows, baseline="weibull", varying="x2", periods=[4.0]
        ),
        "model_validated": csreg.CurrentStatus.from_formula(
            STATUS, status, baseline="linear", specificity=accuracy
        ),
    }


if __name__ == "__main__":
    write(FOLDER, objects(), observed)
