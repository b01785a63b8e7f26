"""Two tumours that share a frailty, then proportional hazards against proportional odds."""

import csreg

# Simulated mice: the month of death or sacrifice, and whether each of two tumours was found.
data = csreg.datasets.load_ed01_like()
formula = "cbind(c, d1, d2) ~ dose"
res = csreg.CurrentStatusFrailty.from_formula(formula, data).fit()
print(res.summary())

# The first note says that one dose effect does not fit both tumours, so each gets its own.
res = csreg.CurrentStatusFrailty.from_formula(formula, data, effects="separate").fit()
print("\nRefitted with effects='separate', as the first note advises")
print(res.summary_frame()[["ratio", "ratio_lower", "ratio_upper", "pvalue"]].round(3))
test = res.wald_test("d1_dose = 0", scalar=True)
print(f"\nWald test of no effect on d1: chi-square {test.statistic:.2f}, p = {test.pvalue:.2f}")

# Real mice (Hoel and Walburg, 1972): lung tumours found at death.
mice = csreg.datasets.load_mice()
fits = {
    name: csreg.CurrentStatus.from_formula("cbind(day, tumor) ~ environment", mice, r=r).fit()
    for name, r in {"PH": 0, "PO": 1}.items()
}
print("\nA second study, of 144 real mice (Hoel and Walburg, 1972). The lower AIC fits better:")
print("proportional hazards (PH) against proportional odds (PO)")
print(csreg.compare(fits)[["llf", "n_params", "aic", "delta_aic", "weight_aic"]].round(3))
