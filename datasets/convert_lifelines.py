"""Convert the two real data sets from the lifelines package, which must be installed."""

from pathlib import Path

import numpy as np
import pandas as pd
from lifelines import datasets

FOLDER = Path(__file__).resolve().parents[1] / "csreg" / "datasets"

mice = datasets.load_mice()
tumor = np.isfinite(mice["u"])  # lifelines writes a tumour as (0, day], and none as (day, inf)
pd.DataFrame(
    {
        "day": mice["u"].where(tumor, mice["l"]).astype(int),
        "tumor": tumor.astype(int),
        "environment": mice["grp"].map({"ce": "conventional", "ge": "germfree"}),
    }
).to_csv(FOLDER / "mice.csv", index=False)
datasets.load_diabetes()[["left", "right", "gender"]].to_csv(FOLDER / "diabetes.csv", index=False)
