"""Does the dose act alike on two tumours? The data are simulated, after the ED01 study."""

from matplotlib import pyplot as plt

import csreg

data = csreg.datasets.load_ed01_like().rename(columns={"c": "month", "d1": "lung", "d2": "bladder"})
formula = "cbind(month, lung, bladder) ~ dose"

# Paper 1 has one effect for both tumours. Test that before relying on it.
common = csreg.CurrentStatusFrailty.from_formula(formula, data).fit()
res = csreg.CurrentStatusFrailty.from_formula(formula, data, effects="separate").fit()
print(
    "One effect against two: LR = {:.1f}, p = {:.1g}, df = {}".format(*res.compare_lr_test(common))
)
print(res.summary())

# The high dose's effect on the risk of a bladder tumour by 24 months, averaged over the frailty.
print("\nDifference in risk")
high, control = data.assign(dose=1), data.assign(dose=0)
print(res.predict_standardized(high, 24, "cdf", reference=control, event="bladder").round(3))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
res.plot_survival(which="cdf", event="bladder", ax=axes[0])
res.plot_fit(which="cdf", event="lung", ax=axes[1])
figure.savefig("two_tumours.png")
