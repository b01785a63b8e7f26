"""Lung tumours in the real mice of Hoel and Walburg (1972), with and without informative death."""

from matplotlib import pyplot as plt

import csreg

mice = csreg.datasets.load_mice()
formula = "cbind(day, tumor) ~ environment"
spline = csreg.ISpline(degree=2, placement="uniform", bounds=(45, 1008))  # as in Xu et al.

# Choose r and the knots by AIC, with the frailty and without it.
grid = {"r": [0, 0.5, 1, 1.5, 2], "knots": range(3, 9)}
dependent, independent = (
    csreg.OddsRateFrailty.from_formula(formula, mice, baseline=spline, frailty=frailty).select(
        **grid
    )
    for frailty in ("gamma", None)
)
print(dependent.best.summary())

fits = {"informative death": dependent.best, "independent death": independent.best}
table = csreg.compare(fits)[["llf", "aic", "weight_aic"]]
table["effect"] = [fit.params["environment[T.germfree]"] for fit in fits.values()]
print("\n", table.round(3))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
dependent.plot("r", ax=axes[0])
dependent.best.plot_profile("frailty_var", ax=axes[1])
figure.savefig("informative_death.png")
