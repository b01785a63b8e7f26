"""From counts to a prevalence and a force of infection. The survey is simulated, here."""

import numpy as np
import pandas as pd
from matplotlib import pyplot as plt
from scipy import stats

import csreg

# Infection peaks at school age, and the test has a sensitivity of 0.95 and a specificity of 0.98.
rng, age = np.random.default_rng(1), np.arange(1, 61)
infected = 1 - np.exp(-0.01 * age - 1.2 * stats.gamma.cdf(age, 3, scale=3.5))
tested = rng.integers(40, 120, len(age))
positive = rng.binomial(tested, 0.95 * infected + 0.02 * (1 - infected))
data = pd.DataFrame({"age": age, "positive": positive, "tested": tested})
data.attrs["simulated"] = True

res = csreg.CurrentStatus.from_formula(
    "cbind(age, positive) ~ 1",
    data,
    trials="tested",
    sensitivity=0.95,
    specificity=0.98,
    smoothing="auto",
).fit()
print("True prevalence\n", res.predict_standardized(None, [5, 20, 50], "cdf").round(3))

figure, axes = plt.subplots(1, 3, figsize=(11, 3.6), layout="constrained")
res.plot_fit(which="cdf", ax=axes[0])
res.plot_survival(which="cdf", ax=axes[1])
res.plot_hazard(ax=axes[2])
axes[0].set_ylabel("prevalence")
axes[1].set_ylabel("prevalence")
axes[2].set_ylabel("force of infection, per year")
figure.savefig("serosurvey.png")
