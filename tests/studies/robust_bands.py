"""Coverage of the default bands with clusters, and under a stratified design with weights."""

import numpy as np
import pandas as pd
from scipy import special

import csreg
from tests.studies.harness import fit, record, run

CELLS = [
    {"design": "clusters", "clusters": 50},
    {"design": "clusters", "clusters": 200},
    {"design": "stratified", "clusters": 60},
]
EFFECT = 0.5
TIMES = np.array([1.5, 3.0, 5.0])


def cumhaz(time, x):
    """The population's cumulative hazard."""
    return (time / 4) ** 2 * np.exp(EFFECT * x)


def members(rng, clusters, size, correlation):
    """Clusters that share x, whose event times have a normal copula and the margin `cumhaz`."""
    cluster = np.repeat(np.arange(clusters), size)
    x = cluster % 2
    normal = np.sqrt(correlation) * rng.normal(size=clusters)[cluster]
    normal += np.sqrt(1 - correlation) * rng.normal(size=len(cluster))
    time = np.sqrt(-special.log_ndtr(normal) / cumhaz(1, x))
    return pd.DataFrame({"cluster": cluster, "x": x, "time": time})


def clustered(rng, clusters):
    """Four members of each cluster, who are seen together at six yearly visits."""
    data = members(rng, clusters, 4, 0.7)
    first = rng.uniform(0.5, 1.5, clusters)[data["cluster"]]
    seen = np.clip(np.ceil(data["time"] - first), 0, 6)  # the visits before the event
    left = np.where(seen > 0, first + seen - 1, 0)
    return data.assign(left=left, right=np.where(seen < 6, first + seen, np.inf))


def stratified(rng, clusters):
    """A serosurvey in ten strata, which takes half the strata and the positives more often."""
    data = members(rng, clusters, 30, 0.2)
    data["stratum"] = data["cluster"] // (clusters // 10)
    data["age"] = rng.uniform(0.5, 6.5, len(data))
    data["positive"] = data["time"] <= data["age"]
    chance = np.where(data["stratum"] < 5, 0.8, 0.4) * np.where(data["positive"], 1, 0.5)
    return data.assign(weight=1 / chance)[rng.random(len(data)) < chance]


def replicate(cell, rng):
    if cell["design"] == "clusters":
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster"}}
        data = clustered(rng, cell["clusters"])
        res = fit(csreg.IntervalCensored, "cbind(left, right) ~ x", data, errors)
    else:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": "cluster", "strata": "stratum"}}
        data = stratified(rng, cell["clusters"])
        res = fit(csreg.CurrentStatus, "cbind(age, positive) ~ x", data, errors, weights="weight")
    truths = -np.expm1(-cumhaz(TIMES, 0))
    for arm, method in [("default", None), ("wald", "wald")]:
        rows = np.full((len(TIMES), 4), np.nan)
        if res is not None:
            rows = res.get_prediction({"x": [0]}, TIMES, "cdf", method=method).summary_frame()
        for time, truth, row in zip(TIMES, truths, np.asarray(rows)):
            yield record(arm, f"F({time:g})", truth, *row)


if __name__ == "__main__":
    run("robust_bands", samples=400)
