"""The dose's effect on the bladder tumour as a rate. The data are simulated, after ED01."""

from matplotlib import pyplot as plt

import csreg

data = csreg.datasets.load_ed01_like().rename(columns={"d2": "bladder"})
data["years"] = data["c"] / 12  # β is then in tumours for each mouse-year

# `died` tells natural deaths, which may be related to the tumour, from planned sacrifices.
model = csreg.AdditiveHazardsFrailty.from_formula("cbind(years, bladder, died) ~ dose", data)
res = model.fit()
print(res.summary_frame()[["coef", "ci_lower", "ci_upper"]].round(3))
print("A note on lethality:", "IllnessDeath" in res.summary().extra_txt)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
res.plot_fit(which="cdf", ax=axes[0])
res.plot_residuals("probability", x="years", ax=axes[1])
figure.savefig("additive_hazards.png")
