"""The test in the summary of `IllnessDeath`, for a lethal tumour and a dose that is only toxic."""

import csreg
from tests.studies.harness import run

CELLS = [{"n": 200}]


def replicate(cell, rng):
    """The summary's likelihood ratio is that of the refit, which needs none of its limits."""
    data = csreg.simulate.lethal_tumour(cell["n"], rng)
    res, null = (
        csreg.IllnessDeath.from_formula(
            f"cbind(day, tumor, died) ~ {terms}", data, death_formula="~ dose"
        ).fit()
        for terms in ("dose", "1")
    )
    failed = res.mle_retvals["status"] == "failed"
    wald = res.pvalues["dose"]
    for arm, pvalue in [
        ("summary", wald if failed else res.compare_lr_test(null)[1]),
        ("Wald", wald),
    ]:
        yield {"arm": arm, "parameter": "dose", "failed": failed, "rejection": float(pvalue < 0.05)}


if __name__ == "__main__":
    run("toxic_dose", 300)
