"""The multistage polynomial against a free hazard for each dose."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from csreg._common import Array
from csreg.distribution.multistage import Multistage
from csreg.inference.estimate import Estimate
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.family import Family
from csreg.sample import DOSE
from csreg.solvers.maximise import maximise
from csreg.solvers.problem import Problem

MOST_DOSES = 10  # With more, the doses are no groups.


@dataclass(frozen=True)
class FreeFit:
    """The free model of the `doses`, its maximum, and the likelihood ratio against it."""

    doses: Array
    family: Family
    inner: Array
    statistic: float
    df: int


def free_fit(problem: Problem, fit: Estimate) -> FreeFit | None:
    """Refit with a free multiple of the hazard at each dose, unless there are too many doses.

    The degrees of freedom are the doses less the shares above 0, summed over the events.
    """
    family, sample = problem.likelihood.family, problem.likelihood.sample
    own = family.component(Multistage)
    doses = np.unique(sample.exog_of(DOSE))
    if len(doses) > MOST_DOSES or not fit.is_result:
        return None
    shares = own.shares(fit.inner)
    multiples = shares @ (doses[:-1] / own.top) ** np.arange(shares.shape[1])[:, None]
    before, _, after = np.split(fit.point, [own.positions[0], own.positions[-1] + 1])
    free = family.with_options(free_doses=tuple(doses[:-1]))
    larger = Problem(likelihood_of(free, sample), problem.smoothing)
    best = maximise(larger, near=np.r_[before, multiples.ravel(), after]).solution
    df = np.maximum(len(doses) - np.count_nonzero(shares, axis=1), 0).sum()
    statistic = max(2 * (best.value - fit.objective), 0.0)
    return FreeFit(doses, free, best.point[: larger.size], statistic, int(df))
