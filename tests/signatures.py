"""The lists of docs/api.md: each public call's signature, and the first line of its docstring."""

import inspect

import csreg
from csreg.nonparametric.group_test_result import GroupTest
from csreg.nonparametric.turnbull_results import TurnbullPrediction, TurnbullResults
from csreg.results.contrasts.contrast_results import Contrast
from csreg.results.prediction.prediction_results import PredictionResults
from csreg.results.results import Results
from csreg.selection.baseline_search import Selection

PUBLIC = {name: value for name in csreg.__all__ if callable(value := getattr(csreg, name))}
MODELS = {name: value for name, value in PUBLIC.items() if hasattr(value, "select")}


def line(name, call):
    """Types are left to the docstrings."""
    signature = inspect.signature(call)
    arguments = [own for own in signature.parameters.values() if own.name != "self"]
    plain = inspect.Signature([own.replace(annotation=own.empty) for own in arguments])
    return f"- `{name}{plain}`: {inspect.getdoc(call).splitlines()[0]}"


def methods(kind, prefix=""):
    """Those that csreg defines, but for the ones that only say that they do not apply."""
    return [
        line(prefix + name, call)
        for name, call in inspect.getmembers(kind, inspect.isroutine)
        if not name.startswith("_")
        and getattr(call, "__module__", "").startswith("csreg")
        and not inspect.getdoc(call).startswith(("Not available", "Does nothing"))
    ]


def attributes(kind):
    found = inspect.getmembers(kind, inspect.isdatadescriptor)
    names = [f"`{name}`" for name, _ in found if name[0] != "_"]
    return f"- Besides `params`, `nobs` and `converged`, the attributes are {', '.join(names)}."


def functions(module):
    prefix = module.__name__.removeprefix("csreg.")
    return [line(f"{prefix}.{name}", getattr(module, name)) for name in module.__all__]


OTHERS = [PredictionResults, Contrast, Selection, TurnbullResults, TurnbullPrediction, GroupTest]
LISTS = {
    "models": lambda: [line(*pair) for pair in MODELS.items()],
    "model": lambda: methods(csreg.CurrentStatus),
    "results": lambda: [attributes(Results), *methods(Results)],
    "functions": lambda: [
        *(line(name, call) for name, call in PUBLIC.items() if name not in MODELS),
        *methods(csreg.Turnbull, "Turnbull."),
    ],
    "others": lambda: [row for kind in OTHERS for row in methods(kind, f"{kind.__name__}.")],
    "data": lambda: functions(csreg.datasets) + functions(csreg.simulate),
}
