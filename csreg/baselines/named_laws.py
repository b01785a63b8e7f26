"""The accelerated failure time laws that go by a name. Each is Λ = a t^k under a link.

With μ = -log(a) / k and σ = 1 / k, the log time at x = 0 is μ + σ w, and the link gives w its law.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from csreg.baselines.weibull import Weibull


class UsualParameter(NamedTuple):
    """One by which a law is known. It is `of_mu` μ + `of_log_k` log k, or else its log is."""

    name: str
    of_mu: float
    of_log_k: float
    is_logged: bool = True


@dataclass(frozen=True)
class Law:
    """One law.

    Attributes
    ----------
    link : dict
        The options that give its link.
    usual, form
        Its usual parameters, and the words that define them.
    takes : tuple of str
        What it goes with, among a cure, strata, the frailty of groups and a mass at zero.
    """

    title: str
    link: Mapping[str, Any]
    usual: tuple[UsualParameter, ...]
    form: str
    takes: tuple[str, ...] = ()


_MU_AND_SIGMA = UsualParameter("mu", 1, 0, is_logged=False), UsualParameter("sigma", 0, -1)

LAWS = {
    "lognormal": Law(
        "lognormal",
        {"link": "probit"},
        _MU_AND_SIGMA,
        "log T has mean mu and SD sigma",
        ("cure_formula", "strata", "groups"),
    ),
    "loglogistic": Law(
        "log-logistic",
        {"r": 1.0},
        (UsualParameter("shape", 0, 1), UsualParameter("scale", 1, 0)),
        "the odds are (t / scale)^shape",
        ("cure_formula", "strata", "groups", "mass"),
    ),
    "gamma": Law(
        "gamma",
        {"link": "gamma"},
        (UsualParameter("shape", 0, 2), UsualParameter("scale", 1, -2)),
        "shape is baseline_shape squared",
        ("cure_formula",),
    ),
    "gengamma": Law(
        "generalised gamma",
        {"link": "gengamma"},
        _MU_AND_SIGMA,
        "log T = mu + sigma w",
    ),
}


class NamedLaw(Weibull):
    """The Λ of the law that its `choice` names."""

    @property
    def implies(self) -> Mapping[str, Any]:
        """The options that give the law's link."""
        return LAWS[self.choice].link

    def describe(self) -> str:
        """Return the law's name for the summary."""
        return LAWS[self.choice].title
