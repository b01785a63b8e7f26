"""Simulate 46 children after the sublingual immunotherapy trial of Withana Gamage et al.

The effects and the mass at zero are those of its Table 3. The covariates' distributions and the
baseline are ours. Samples are drawn from one seeded stream until one has the trial's counts, and
estimates within a quarter of a standard error of that table.
"""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import csreg

FILE = Path(__file__).resolve().parents[1] / "csreg" / "datasets" / "simulated_slit_like.csv"
EFFECTS = np.array([-0.2488, -0.0060, 0.2245])
ERRORS = np.array([0.4019, 0.0816, 0.1189])
P0 = 0.3879


def draw(rng: np.random.Generator, n: int = 46) -> dict[str, np.ndarray]:
    gender, age = rng.integers(2, size=n), rng.uniform(1, 11, n).round(1)
    log_ige, week = rng.normal(2.3, 1.7, n).round(2), rng.integers(1, 18, n)
    level = rng.exponential(size=n) / np.exp(np.c_[gender, age - 6, log_ige] @ EFFECTS)
    time = np.maximum(level + np.log1p(-P0), 0) / 0.033
    left = np.where(time > week, week, 0)
    right = np.select([time == 0, time <= week], [0, week], np.inf)
    return {"left": left, "right": right, "gender": gender, "age": age, "log_ige": log_ige}


def make() -> pd.DataFrame:
    rng = np.random.default_rng(2019)
    while True:
        data = draw(rng)
        if (data["right"] == 0).sum() != 24 or np.isinf(data["right"]).sum() != 15:
            continue
        formula = "cbind(left, right) ~ gender + age + log_ige"
        with warnings.catch_warnings(action="ignore"):
            res = csreg.InstantaneousFailure.from_formula(formula, data, baseline="linear").fit()
        if (np.abs(res.params.iloc[:3] - EFFECTS) < ERRORS / 4).all():
            return pd.DataFrame(data)


if __name__ == "__main__":
    make().to_csv(FILE, index=False)
