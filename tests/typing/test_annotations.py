"""Every public parameter and return has a type that says more than `Any`."""

import inspect
from functools import cached_property

import pytest

import csreg
from csreg.models.base import Model
from csreg.models.option_types import FormulaOptions
from csreg.nonparametric import group_test_result, turnbull_results
from csreg.results.intervals_and_tests.likelihood_ratio_tests import FrailtyTest
from csreg.results.intervals_and_tests.wald import PairwiseResults
from csreg.results.prediction.prediction_results import PredictionResults
from csreg.results.reports.tables import Report
from csreg.results.results import Results
from csreg.selection.baseline_search import Selection

RESULT_CLASSES = [
    Results,
    PredictionResults,
    FrailtyTest,
    PairwiseResults,
    Report,
    Selection,
    group_test_result.GroupTest,
    turnbull_results.TurnbullResults,
]
PUBLIC = [getattr(csreg, name) for name in csreg.__all__] + RESULT_CLASSES


def public_functions(owner):
    """Yield csreg's own public functions, methods and property getters in a module or class."""
    if inspect.isfunction(owner):
        yield owner
        return
    if inspect.ismodule(owner):
        for name, member in inspect.getmembers(owner, inspect.isfunction):
            if not name.startswith("_") and member.__module__ == owner.__name__:
                yield member
        return
    for name in dir(owner):
        if name.startswith("_") and name != "__init__":
            continue
        member = inspect.getattr_static(owner, name)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        elif isinstance(member, classmethod | staticmethod):
            member = member.__func__
        if inspect.isfunction(member) and member.__module__.startswith("csreg"):
            yield member


def untyped(function):
    """List the parameters, and "return", that are a bare `Any` or have no annotation."""
    signature = inspect.signature(function)
    annotations = {name: each.annotation for name, each in signature.parameters.items()}
    annotations["return"] = signature.return_annotation
    vague = {"Any", "typing.Any", "Any | None", str(inspect.Signature.empty)}
    return [
        f"{function.__qualname__}: {name}"
        for name, annotation in annotations.items()
        if name not in ("self", "cls") and str(annotation) in vague
    ]


@pytest.mark.parametrize("owner", PUBLIC, ids=lambda owner: owner.__name__)
def test_no_public_parameter_or_return_is_a_bare_any(owner):
    functions = list(public_functions(owner))
    assert functions
    assert [name for function in functions for name in untyped(function)] == []


def test_from_formula_is_typed_with_every_option_of_every_model():
    options = {"eval_env"}
    for model in Model.__subclasses__():
        if model.__module__.startswith("csreg."):
            options |= set(inspect.signature(model).parameters) - {"endog", "exog"}
    assert options == set(FormulaOptions.__annotations__)
