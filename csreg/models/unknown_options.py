"""What to tell a user who gives a model, or its fit, an argument that it does not have."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Collection, Iterator
from functools import wraps
from typing import Any

from csreg.inputs.columns import listing

# statsmodels' further arguments of fit, with the values that ask for nothing that csreg lacks.
_HARMLESS: dict[str, tuple[Any, ...]] = {
    "full_output": (True,),
    "retall": (False,),
    "skip_hessian": (False,),
    "warn_convergence": (True,),
    "use_t": (None, False),
    "fargs": ((),),
}
_OF_FIT = ("start_params", "method", "maxiter", "cov_type", "cov_kwds", "disp", "callback")
_OPTIONS: dict[str, list[str]] = {}  # Those of each public model, by its name.
_TOLERANCES = ("tol", "atol", "rtol", "ftol", "gtol", "xtol", "pgtol", "tolerance", "eps")


def check_fit_arguments(model: type, arguments: dict[str, Any]) -> None:
    """Refuse any further argument of `fit`, unless it is statsmodels' and changes nothing."""
    for name, value in arguments.items():
        if name not in _HARMLESS:
            raise TypeError(f"fit has no argument {name!r}. {_advice_for_fit(model, name)}")
        if value not in _HARMLESS[name]:
            raise NotImplementedError(f"fit does not support {name}={value!r}. Leave it out.")


def naming_unknown_options(constructor: Callable[..., None]) -> Any:
    """Wrap a model's constructor so that an unknown option raises a TypeError with advice.

    It also records the options of csreg's own models, so that the advice can name the models that
    do have an option.
    """
    parameters = inspect.signature(constructor).parameters
    if any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
        return constructor
    known = [name for name in parameters if name not in ("self", "endog", "exog")]
    if constructor.__module__.startswith("csreg."):
        _OPTIONS[constructor.__qualname__.partition(".")[0]] = known

    @wraps(constructor)
    def checked(self: Any, *args: Any, **options: Any) -> None:
        """Call the constructor, but first refuse an unknown option and list the known ones."""
        for name in options:
            if name in parameters:
                continue
            sentences = [
                f"{type(self).__name__} has no option {name!r}.",
                _known_elsewhere(name, known) or _near_spelling(name, known),
                f"Its options are {listing(known, 20)}.",
            ]
            raise TypeError(" ".join(filter(None, sentences)))
        constructor(self, *args, **options)

    return checked


def _advice_for_fit(model: type, name: str) -> str:
    """Return advice for a user who gave `fit` an argument `name` that it does not have."""
    known = inspect.signature(model).parameters
    if name == "strata" and name in known:
        return (
            "For a baseline in each stratum, give it to the model's constructor. The strata of a "
            "sampling design go in cov_kwds, with cov_type='cluster'."
        )
    if name in known:
        return "It is an option of the model: give it to the constructor, or to from_formula."
    return (
        _known_elsewhere(name, known)
        or _near_spelling(name, _OF_FIT)
        or f"Its arguments are {listing(_OF_FIT, 20)}."
    )


def _known_elsewhere(name: str, known: Collection[str]) -> str:
    """Advice on a name that means something, but not in a model with the `known` options."""
    if name in _OF_FIT:
        return "It is an argument of fit."
    if name in _TOLERANCES:
        return "The tolerance of the solver is fixed: leave it out. fit takes maxiter."
    if name in ("nrep", "seed", "n_jobs"):
        return f"For a bootstrap, call fit(cov_type='bootstrap', cov_kwds={{{name!r}: ...}})."
    if name in ("knots", "degree", "bounds", "placement"):
        return f"Build the model with baseline=csreg.ISpline({name}=...)."
    if name == "subset":
        return "It is an argument of from_formula."
    if name in ("groups", "cluster", "cluster_col") and "groups" not in known:
        return (
            "For errors that allow for clusters, call fit(cov_type='cluster', "
            "cov_kwds={'groups': ...}). For a random effect, see IntervalCensoredFrailty."
        )
    if name == "trials" and "groups" in known:
        return "Give each subject a row: freq_weights counts whole groups here."
    if name == "trials":
        return (
            "Give each outcome, or each pattern of statuses, a row of its own, and the number of "
            "its subjects as freq_weights."
        )
    if name == "weights":
        return (
            "freq_weights is for counts only. For sampling weights, use IntervalCensored with "
            "cov_type='cluster', which gives the population's effects."
        )
    if owners := sorted(_models_with(name)):
        return f"Only these models have it: {', '.join(owners)}."
    return ""


def _models_with(option: str) -> Iterator[str]:
    """Return the names of the models that accept `option`."""
    return (name for name, options in _OPTIONS.items() if option in options)


def _near_spelling(name: str, known: Collection[str]) -> str:
    """Return a sentence that suggests the known name most like `name`, or an empty string."""
    if "weight" in name and "freq_weights" in known:
        # The two are spelt alike, and the wrong one gives wrong standard errors.
        if "weights" in known:
            return "Counts of subjects are freq_weights, and sampling weights are weights."
        return "freq_weights is for counts only."
    near = difflib.get_close_matches(name, list(known), 1)
    return f"Did you mean {near[0]!r}?" if near else ""
