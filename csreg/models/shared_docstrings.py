"""What the models' docstrings share, so that each option and each source is described once."""

from __future__ import annotations

import inspect
import re
import textwrap

_SHARED = """
exog : array_like, optional
    Covariates, without a constant: the baseline takes its place.
baseline : ISpline, Basis or str, optional
    Λ. The default is ``ISpline()``. The names are "weibull", "gompertz", "exponential" or "linear",
    "quadratic" and "log".
r : float, default 0
    0 gives proportional hazards, and 1 proportional odds of failure.
link : {None, "probit"}
    "probit" fits ``F(t) = Φ(log Λ(t) + x'β)`` in place of G_r, and excludes ``r > 0``.
frailty : {"gamma", "lognormal", None}
    A gamma b has mean 1 and the variance `frailty_var`. A lognormal one has that variance, and
    mean 0, on the log scale. None fits independence.
freq_weights : array_like, optional
    How many subjects each row stands for.
weights : array_like, optional
    Sampling weights, for the pseudo-likelihood. The default covariance is then "HC0", and whatever
    needs a true likelihood is refused.
offset : array_like, optional
    Added to the event's x'β.
strata : array_like, optional
    Each stratum has a baseline of its own.
entry : array_like, optional
    The time from which each subject was at risk (left truncation).
subject : array_like, optional
    With `entry`, which rows are the gaps between one subject's visits. It changes no estimate.
    Mean curves, tables of effects, sandwiches and the bootstrap then count subjects, not rows.
smoothing : "auto", "cv", "guarded" or float, default 0
    The weight κ of a penalty on a spline's roughness, or how to choose it. "auto" gives a smooth
    hazard, "cv" cross-validates, and "guarded" drops that choice if it moves an estimate.
smoothing_grid : array_like, optional
    The κ that cross-validation tries. The default is 50 points from 0.001 to 1.5.
sensitivity : float, array_like, Validation or dict, default 1
    The chance that the test is positive after the event. A `Validation` makes it a parameter, and
    a dict gives it by event.
specificity : float, array_like, Validation or dict, default 1
    The chance that the test is negative before it. The two must add up to more than 1.
died : array_like, optional
    1 for a natural death or a moribund animal, and 0 for a planned sacrifice. It takes the place of
    the response's third column.
death_formula : str, optional
    The covariates z of death, such as ``"~ dose + sex"`` or ``"~ 1"``. The default is the event's.
exog_death : array_like, optional
    The same as a matrix without a constant, for a model built from arrays.
cure_formula : str, optional
    Lets a share never fail, whose logit has these covariates, such as ``"~ 1"`` or ``"~ age"``.
    The baseline then defaults to "weibull", and cannot be a spline, "step" or "gompertz".
exog_cure : array_like, optional
    The same as a matrix without a constant, for a model built from arrays.
dose : array_like, optional
    Fits the multistage model, in which the hazard is a polynomial in the dose with no negative
    term. The baseline then defaults to "weibull", and the fit has a `benchmark_dose`.
stages : int, optional
    The degree of that polynomial. The default is 2, or 1 with only two doses.
varying : str or list of str, optional
    The terms of the formula that have a hazard ratio of their own in each period.
periods : int or array_like, optional
    The cuts between the periods, or their number. By default there are 3, with equal shares of
    the failures.
missing : {"drop", "raise"}, optional
    For rows with a missing value. The default is "drop" with a formula and "raise" with arrays.
"""
_SNIPPETS = {
    "G_r": (
        "Here ``G_r(h) = log(1 + r h) / r`` and ``G_0(h) = h``, and Λ is the baseline cumulative "
        "hazard. A positive effect means earlier failure."
    ),
    "bivariate": (
        "A penalised likelihood for bivariate current status data with a gamma frailty. *Indian "
        "Journal of Applied Research* 11(3), March 2021."
    ),
    "Xu": (
        "Xu, Y., Zhao, S., Hu, T. and Sun, J. Generalized odds rate frailty models for current "
        "status data with informative censoring. *Statistica Sinica*, doi:10.5705/ss.202021.0411."
    ),
    "Li": (
        "Li, H., Zhang, H. and Sun, J. Estimation of the additive hazards model with current "
        "status data in the presence of informative censoring."
    ),
    "Withana Gamage": (
        "Withana Gamage, P. W., Chaudari, M., McMahan, C. S., Kim, E. H. and Kosorok, M. R. "
        "(2019). An extended proportional hazards model for interval-censored data subject to "
        "instantaneous failures. doi:10.1007/s10985-019-09467-z."
    ),
}


def _entries(text: str) -> dict[str, str]:
    """Split a numpydoc list of parameters into its entries, keyed by the parameter's name."""
    return {entry.split(" : ")[0]: entry for entry in re.findall(r"\w+ : .*(?:\n    .*)*", text)}


def completed(model: type) -> str:
    """A class's docstring with its {snippets} filled in, and every argument in its Parameters."""
    text = inspect.cleandoc(model.__doc__ or "")
    for name, snippet in _SNIPPETS.items():
        text = text.replace(f"{{{name}}}", textwrap.fill(snippet, 96, break_on_hyphens=False))
    before, heading, rest = text.partition("Parameters\n----------\n")
    own, gap, after = rest.partition("\n\n")
    entries = _entries(_SHARED) | _entries(own)
    listed = [entries[name] for name in inspect.signature(model).parameters if name in entries]
    return before + heading + "\n".join(listed) + gap + after
