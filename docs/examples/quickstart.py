"""Two tumours that share a frailty, then proportional hazards against proportional odds."""

import csreg

# Simulated mice: the month of death or sacrifice, and whether each of two tumours was found.
data = csreg.datasets.load_ed01_like()
res = csreg.CurrentStatusFrailty.from_formula("cbind(c, d1, d2) ~ dose", data).fit()
print(res.summary())
print("\nWald test of dose = 0:", res.wald_test("dose = 0", scalar=True))

# Real mice (Hoel and Walburg, 1972): lung tumours found at death.
mice = csreg.datasets.load_mice()
fits = {
    name: csreg.CurrentStatus.from_formula("cbind(day, tumor) ~ environment", mice, r=r).fit()
    for name, r in {"PH": 0, "PO": 1}.items()
}
print("\nProportional hazards against proportional odds on the real mice")
print(csreg.compare(fits)[["llf", "n_params", "aic", "delta_aic", "weight_aic"]].round(3))
