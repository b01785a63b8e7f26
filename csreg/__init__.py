"""Regression for current status and interval-censored data."""

from csreg import datasets, simulate
from csreg.baselines import Basis, ISpline
from csreg.inputs.validation import Validation
from csreg.models.additive_hazards_frailty import AdditiveHazardsFrailty
from csreg.models.current_status import CurrentStatus, IntervalCensored
from csreg.models.current_status_frailty import CurrentStatusFrailty
from csreg.models.illness_death import IllnessDeath
from csreg.models.instantaneous_failure import InstantaneousFailure
from csreg.models.interval_censored_frailty import IntervalCensoredFrailty
from csreg.models.odds_rate_frailty import OddsRateFrailty
from csreg.nonparametric.logrank_test import logrank
from csreg.nonparametric.poly_k_test import poly_k
from csreg.nonparametric.turnbull import Turnbull
from csreg.results.results import load
from csreg.results.saving import moved as _moved
from csreg.selection.information_criteria import compare

_moved.register()

__version__ = "0.3.0"

__all__ = [
    "AdditiveHazardsFrailty",
    "Basis",
    "CurrentStatus",
    "CurrentStatusFrailty",
    "ISpline",
    "IllnessDeath",
    "InstantaneousFailure",
    "IntervalCensored",
    "IntervalCensoredFrailty",
    "OddsRateFrailty",
    "Turnbull",
    "Validation",
    "compare",
    "datasets",
    "load",
    "logrank",
    "poly_k",
    "simulate",
]
