"""-log S(t | b) = G_r(b Λ₁(t) e^{x'β}), and death has cumulative hazard b Λ₂(t) e^{x'γ}.

With H₁ and H₂ those hazards at b = 1, a row's likelihood is

    (ΔΛ₂ e^{x'γ})^d (1 + θ H₂)^(-1/θ - d) · P(status | h),    h = H₁ / (1 + θ H₂).
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from csreg._common import Array
from csreg.derivatives.blocks import Block
from csreg.derivatives.jets import Jet, chain, proportional
from csreg.distribution.frailty import gamma_laplace as gamma
from csreg.likelihoods.breslow import by_status
from csreg.likelihoods.family import Family
from csreg.observation.death import death_hazard
from csreg.sample import Sample


def _kernel(r: float, failed: bool, offset: Array, died: Array, u: dict[str, Array]) -> Jet:
    event = proportional(np.exp(u["eta"] + offset), "eta", u["base"], "base")
    death, linear = death_hazard(u, died)
    if "theta" not in u:
        return linear + -death + chain(gamma.log_status(event.value, None, r, failed), {"h": event})
    theta = float(u["theta"][0])
    if not (failed or r):  # the two hazards then add
        total = event + death
        return linear + chain(gamma.log_laplace(total.value, theta, died), {"h": total})
    h = gamma.after_surviving("event", event.value, "death", death.value, theta)
    jet = chain(gamma.log_status(h.value, theta, r, failed, died), {"h": h})
    jet += gamma.renamed(gamma.log_laplace(death.value, theta, died), "death")
    return linear + chain(jet, {"event": event, "death": death})


class OddsRateFamily(Family):
    implied = {"death": True}
    em = "gamma-poisson"

    def blocks(self, sample: Sample) -> Iterator[Block]:
        assert sample.time is not None and sample.died is not None
        r = self.link.r
        for rows, failed, indices in by_status(self, sample):
            indices["eta"] = replace(indices["eta_obs"], columns=self.table.beta)
            indices["base"] = replace(self.cumulative(0, sample.time[rows]), fails=failed)
            offset = sample.offset[rows] - self.offset_mean
            kernel = partial(_kernel, r, failed, offset, sample.died[rows])
            yield Block(rows, sample.weights[rows], indices, kernel)
