"""Children who react at once or lose protection later. The data are simulated."""

from matplotlib import pyplot as plt

import csreg

data = csreg.datasets.load_slit_like()
model = csreg.InstantaneousFailure.from_formula("cbind(left, right) ~ gender + age + log_ige", data)

found = model.select("bic", baseline=["log", "linear", "quadratic", csreg.ISpline(2, 1)])
print(found.table[["baseline", "llf", "n_params", "bic", "weight_bic"]].round(2))
res = found.best

children = {"gender": [0, 0], "age": [6, 6], "log_ige": [1, 4]}
print("\nP(T = 0) at a low and a high IgE\n", res.prob_instantaneous(children).round(3))

figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
res.plot_survival(children, ax=axes[0])
res.plot_effects(ax=axes[1])
figure.savefig("instantaneous_failure.png")
