"""The dose that adds a given risk, and its one-sided limits."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from csreg._common import Array, choose, warn
from csreg.distribution.multistage import Multistage
from csreg.inference.prediction_limits import Region
from csreg.inputs.columns import as_frame, listing
from csreg.likelihoods.extra_risk import ExtraRisk
from csreg.results.fitted import Fitted
from csreg.results.prediction.limits import band_critical_values, region_of
from csreg.results.prediction.quantiles import outermost
from csreg.results.prediction.request import read_times, row_curves
from csreg.results.prediction.standardized import read_population
from csreg.results.reports.dose_tables import misfit_note
from csreg.sample import DOSE, Covariates

# A dose below the first multiple of the top dose is 0. One above the second is infinite, since it
# comes from a share that only rounding keeps from 0.
_LEAST, _GREATEST = 1e-12, 1e5
_DOSE_TOLERANCE = 1e-8  # in the log of the dose
_LATE = 1.1  # A time past this multiple of the last one is warned of.


def extra_risk(fitted: Fitted, time: Any, kind: str, event: Any, data: Any) -> ExtraRisk:
    """Read the arguments that say which risk is meant, and in whom."""
    if DOSE not in fitted.data.other_designs:
        raise ValueError(Multistage.absent)
    column = fitted.family.component(Multistage).column
    is_added = choose("kind", kind, ("extra", "added")) == "added"
    fitted.problem  # noqa: B018 (This raises an error if the data were removed.)
    times, inside, blank = read_times(fitted, time)
    if time is None or len(times) != 1 or not times[0] > 0 or blank.any():
        raise ValueError(f"time must be one positive time in the baseline's range, not {time!r}.")
    if times[0] > _LATE * (last := fitted.family.baseline.upper):
        warn(f"The time {times[0]:g} is past the last one in the data, {last:g}. Check its unit.")
    if data is not None and (fitted.data.formula is not None or isinstance(data, pd.DataFrame)):
        data = as_frame(data).assign(**{column: 0.0})  # The population's own doses play no part.
    rows, counts = read_population(fitted, data, None, None, None, "survival")
    undosed = {DOSE: np.zeros((len(rows), 1))}
    rows = Covariates(rows.exog, rows.offset, rows.strata, other_exog=undosed)
    members, kinds = row_curves(fitted, rows, inside, event).distinct()
    shares = np.bincount(kinds, counts) / counts.sum()
    return ExtraRisk(fitted.family, np.ones((1, 1)), members, shares, is_added)


@dataclass(frozen=True)
class _Crossing:
    """The dose at which a `curve` reaches the `target`, as a share of the top dose."""

    fitted: Fitted
    curve: ExtraRisk
    target: float

    def dose(self, inner: Array) -> float:
        """Return that dose at these parameters."""

        def excess(log_dose: float) -> float:
            """The log of the curve over its target, which is nearly straight in the log dose."""
            value = self.curve.at(np.exp([[log_dose]])).values(inner).item()
            return np.log(np.clip(value / self.target, _LEAST**2, _LEAST**-2))

        # The curve is seldom flatter than a straight line, so the first bracket is mostly enough.
        first = excess(0.0)
        for end in np.clip([-2 * first, -np.copysign(np.inf, first)], *np.log([_LEAST, _GREATEST])):
            if excess(end) * first <= 0:
                return float(np.exp(optimize.brentq(excess, 0, end, xtol=_DOSE_TOLERANCE)))
        return 0.0 if first > 0 else np.inf

    def _at_edge(self, region: Region, sign: float, alpha: float, dose: float) -> float:
        """Return the crossing of the parameters that reach the band's edge at this dose."""
        cell = self.curve.at(np.array([[dose]]))
        (z,) = band_critical_values(self.fitted, cell, alpha)
        extreme = region.limit(cell, sign, z)
        if extreme.value in (0, np.inf):
            return np.inf if extreme.value == 0 else 0.0
        return self.dose(extreme.inner)

    def limit(self, region: Region, sign: float, estimate: float, alpha: float) -> float:
        """Return the least dose in the region for a `sign` of 1, and the greatest for -1."""
        at_edge = partial(self._at_edge, region, sign, alpha)
        if estimate == (0 if sign > 0 else np.inf):
            return estimate
        start = estimate if 0 < estimate < np.inf else at_edge(1.0)
        if not 0 < start < np.inf:
            return start
        return outermost(at_edge, sign, start, self.fitted.is_robust)


def benchmark_doses(fitted: Fitted, curve: ExtraRisk, risk: Any, alpha: float) -> pd.DataFrame:
    """Tabulate the benchmark dose for each risk, with limits that are each one-sided at `alpha`."""
    risks = np.array(risk, dtype=float, ndmin=1)
    if risks.ndim != 1 or not len(risks) or not ((risks > 0) & (risks < 1)).all():
        raise ValueError(f"risk must be between 0 and 1, such as 0.1 for 10%, not {risk!r}.")
    if not 0 < alpha < 0.5:
        raise ValueError(f"alpha is one-sided, and must be between 0 and 0.5, not {alpha!r}.")
    own, fit = fitted.family.component(Multistage), fitted.estimate
    crossings = [_Crossing(fitted, curve, -np.log1p(-level)) for level in risks]
    table = np.full((len(risks), 3), np.nan)
    table[:, 0] = [crossing.dose(fit.inner) for crossing in crossings]
    # The hazard then runs to infinity, and the solver stops once that gains no more.
    is_saturated = own.saturated(fitted.data.sample)[curve.members.events].any()
    table[:, 0] *= not is_saturated
    if fit.is_result or is_saturated:
        with region_of(fitted, 2 * alpha) as region:
            for row, crossing in zip(table, crossings):
                row[1:] = [crossing.limit(region, sign, row[0], 2 * alpha) for sign in (1, -1)]
    else:
        warn(
            "The fit has found no maximum, so the benchmark dose has no limits, and cannot be "
            "relied on. See the summary's notes.",
            ConvergenceWarning,
        )
    if is_saturated:
        warn("Every dosed subject had the event, so the data give only an upper limit, bmdu.")
    if (high := table[:, 0] > 1).any():
        warn(
            f"The benchmark dose for a risk of {listing(risks[high])} is above the top dose, "
            f"{own.top:g}. No dose in the data adds that much risk, so report only bmdl, or if "
            "that is infinite too, that no dose can."
        )
    if misfit := misfit_note(fitted):
        warn(misfit)
    return pd.DataFrame(table * own.top, pd.Index(risks, name="risk"), ["bmd", "bmdl", "bmdu"])


def group_risks(fitted: Fitted, curve: ExtraRisk) -> tuple[Array, Array]:
    """Return the doses, and the risk that each adds if every dose has a free hazard."""
    if (free := fitted.free_doses) is None:
        return np.zeros(0), np.zeros(0)
    own = replace(curve, family=free.family, members=replace(curve.members, family=free.family))
    survival = np.exp([-own.at_dose(dose).values(free.inner).item() for dose in free.doses])
    undosed = survival[0]
    if free.doses[0] > 0:  # Only the polynomial says anything of a dose of 0.
        undosed = np.exp(-curve.at_dose(0.0).values(fitted.estimate.inner).item())
    with np.errstate(all="ignore"):
        return free.doses, (undosed - survival) / (1 if curve.is_added else undosed)
