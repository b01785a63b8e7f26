"""Does the dose act alike on two tumours? The data are simulated, after the ED01 study."""

from matplotlib import pyplot as plt

import csreg

data = csreg.datasets.load_ed01_like().rename(columns={"c": "month", "d1": "lung", "d2": "bladder"})
formula = "cbind(month, lung, bladder) ~ dose"

# Natural deaths share the tumours' frailty. Test one effect for both tumours before relying on it.
common = csreg.CurrentStatusFrailty.from_formula(formula, data, died="died").fit()
res = csreg.CurrentStatusFrailty.from_formula(formula, data, died="died", effects="separate").fit()
print(
    "One effect against two: LR = {:.1f}, p = {:.1g}, df = {}".format(*res.compare_lr_test(common))
)
print(res.summary())

# One variance ties the tumours to each other and to death. Does each tie alone agree with it?
ties = {
    "all": res,
    "the tumours": csreg.CurrentStatusFrailty.from_formula(formula, data, effects="separate").fit(),
    **{
        f"{site} and death": csreg.OddsRateFrailty.from_formula(
            f"cbind(month, {site}, died) ~ dose", data
        ).fit()
        for site in ("lung", "bladder")
    },
}
print("\nThe variance's interval")
for name, fit in ties.items():
    print(
        "{:18} {:.2f} to {:.2f}".format(
            name, *fit.conf_int(cols="frailty_var", method="profile").iloc[0]
        )
    )

# The high dose's effect on the risk of a bladder tumour by 24 months, averaged over the frailty.
print("\nDifference in risk")
high, control = data.assign(dose=1), data.assign(dose=0)
print(res.predict_standardized(high, 24, "cdf", reference=control, event="bladder").round(3))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
res.plot_survival(which="cdf", event="bladder", ax=axes[0])
res.plot_fit(which="cdf", event="lung", ax=axes[1])
figure.savefig("two_tumours.png")
