"""Simulate 671 mice after the ED01 study, as Li, Zhang and Sun describe it.

The group sizes, the 33 months and the number of sacrifices are the study's. The sacrifice schedule
and the distributions are ours. Samples are drawn from one seeded stream until the four tumour
counts are each within 2 of the study's.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FILE = Path(__file__).resolve().parents[1] / "csreg" / "datasets" / "simulated_ed01_like.csv"
SACRIFICES = [9, 12, 14, 15, 16, 17, 18, 24, 33]
SHARES = [0.04, 0.04, 0.04, 0.04, 0.04, 0.04, 0.16, 0.35, 0.25]
TUMOURS = [[69, 13], [52, 111]]  # lung and bladder, in the controls and on the high dose


def draw(rng: np.random.Generator) -> pd.DataFrame:
    dose = np.repeat([0, 1], [387, 284])
    frailty = rng.gamma(2, 0.5, len(dose))  # mean 1 and variance 0.5, shared by tumours and death
    death = 31 * (rng.exponential(size=len(dose)) / (frailty * np.exp(0.48 * dose))) ** (1 / 5)
    death = death.round(1)
    planned = rng.choice(SACRIFICES, len(dose), p=SHARES)
    c = np.minimum(death, planned)
    lung = frailty * 0.27 * (c / 24) ** 2.5 * np.exp(0.1 * dose)
    bladder = frailty * 0.043 * (c / 24) ** 2 * np.exp(2.9 * dose)
    d1, d2 = rng.exponential(size=(2, len(dose))) < [lung, bladder]
    return pd.DataFrame(
        {"c": c, "d1": d1 * 1, "d2": d2 * 1, "dose": dose, "died": (death < planned) * 1}
    )


def make() -> pd.DataFrame:
    rng = np.random.default_rng(1994)
    while True:
        data = draw(rng)
        if (np.abs(data.groupby("dose")[["d1", "d2"]].sum().to_numpy() - TUMOURS) <= 2).all():
            return data


if __name__ == "__main__":
    make().to_csv(FILE, index=False)
