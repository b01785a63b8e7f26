"""The saved state of a model and of a fit.

A file is a pickle of one call, `csreg.results.saving.restore(state)`, so that name must stay. The
keys listed here are the format: to change them, raise FORMAT and migrate older states in `restore`.
"""

from __future__ import annotations

import errno
import inspect
import os
import pickle
import shutil
import uuid
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from csreg import baselines
from csreg.baselines import Basis, ISpline
from csreg.inference.bootstrap import Replicates
from csreg.inference.covariance import Covariance
from csreg.inference.estimate import Estimate
from csreg.inference.facts import Facts
from csreg.inference.smoothing import Choice, Smoothing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design, Factor, Term
from csreg.inputs.expressions import Expression
from csreg.inputs.scope import Scope
from csreg.results.plain import decode, encode, reference
from csreg.sample import Sample

FORMAT = 2

_KEYS = {
    Dataset: "formula response events as_status strata sources counts simulated index",
    Sample: "exog offset strata weights left right time died entry",
    Term: "name columns parts",
    ISpline: "degree knots placement bounds",
    Smoothing: "fixed grid guarded smooth",
    Facts: "nobs kinds deaths digest timed death_times onset",
    Estimate: (
        "point smoothing llf objective null_objective covariance held infinite diverging flat "
        "binding n_params method iterations decrement failure smooth"
    ),
    Replicates: "thetas failures unbounded",
}
_FAMILY = "centre spread offset_mean n_curves r frailty separate mass time_scale time_unit"


def _fields(value: Any) -> dict[str, Any] | None:
    return (
        None if value is None else {key: getattr(value, key) for key in _KEYS[type(value)].split()}
    )


def _choice_state(choice: Any) -> Any:
    """A spline as a dict, a Basis as a list, and a named baseline as its name."""
    if isinstance(choice, Basis):
        return list(choice.functions)
    return _fields(choice) if isinstance(choice, ISpline) else choice


def _choice(state: Any) -> Any:
    if isinstance(state, list):
        return Basis(state)
    return ISpline(**state) if isinstance(state, dict) else state


def _design_state(design: Design) -> dict[str, Any]:
    factors = {
        name: {
            "code": factor.expression.code,
            "transforms": [(type(t), dict(vars(t))) for t in factor.expression.transforms],
            "levels": factor.levels,
            "row_wise": factor.row_wise,
            "categories": factor.categories,
        }
        for name, factor in design.factors.items()
    }
    terms = [_fields(term) for term in design.terms]
    return {
        "names": design.names,
        "terms": terms,
        "factors": factors,
        "variables": design.variables,
    }


def _design(state: dict[str, Any]) -> Design:
    factors = {}
    for name, factor in state["factors"].items():
        transforms = [kind() for kind, _ in factor["transforms"]]
        for transform, (_, learnt) in zip(transforms, factor["transforms"]):
            vars(transform).update(learnt)
        factors[name] = Factor(
            Expression(factor["code"], transforms),
            factor["levels"],
            factor["row_wise"],
            factor.get("categories"),
        )
    return Design(
        state["names"], [Term(**term) for term in state["terms"]], factors, state["variables"]
    )


def _placement(scope: Scope | None) -> list[Any] | None:
    """Where the rows used stood in the frame, so that an array as long as it can be matched."""
    if scope is None or np.array_equal(scope.positions, np.arange(len(scope.frame))):
        return None
    return [len(scope.frame), scope.positions, dict(scope.variables)]


def state_of(model: Any, res: Any = None) -> dict[str, Any]:
    """The plain state of a model, and of its fit if one is given."""
    data, family = model._data, model._family
    state = {
        "format": FORMAT,
        "class": type(model),
        "data": _fields(data),
        "sample": _fields(data.rows),
        "placement": _placement(data.scope),
        "design": _design_state(data.design),
        "family": {key: getattr(family, key) for key in _FAMILY.split() if hasattr(family, key)},
        "baseline": _choice_state(family.baseline.choice),
        "largest_time": family.baseline.upper,
        "baseline_asked": _choice_state(model._baseline_asked),
        "smoothing": _fields(model._smoothing),
        "facts": _fields(model._facts),
        "group_notes": model._group_notes,
    }
    if res is not None:
        errors = res._covariance
        state["results"] = {
            "estimate": _fields(res._fit),
            "covariance": [errors.kind, errors.matrix, errors.clusters],
            "replicates": _fields(errors.replicates),
            "cv_scores": res._choice.scores,
            "rivals": [_fields(res._choice.checked), _fields(res._choice.dropped)],
            "ratios": res._ratios,
            "groups": res._groups,
            "intervals": res._intervals,
            "doubts": res._doubts,
            "selected": res._selected,
        }
    return encode(state)


def restore(state: dict[str, Any]) -> Any:
    """The model, or the results, that a state describes."""
    if state["format"] > FORMAT:
        raise ValueError(
            f"This file has the newer format {state['format']}, and this csreg reads formats up to "
            f"{FORMAT}. Upgrade csreg to open it."
        )
    state = decode(state)
    if state["format"] == 1 and "results" in state:
        state["results"] |= {"rivals": [], "ratios": {}}
    sample = state["sample"] and Sample(**state["sample"])
    data = Dataset(design=_design(state["design"]), rows=sample, **state["data"])
    if state.get("placement"):
        length, positions, arrays = state["placement"]
        data = replace(data, scope=Scope(pd.DataFrame(index=range(length)), arrays, positions))
    baseline = baselines.resolve(_choice(state["baseline"]), [state["largest_time"]], 0)
    model = state["class"].__new__(state["class"])
    model._attach(
        data,
        model._family_class(baseline, **state["family"]),
        Smoothing(**state["smoothing"]),
        _choice(state["baseline_asked"]),
    )
    vars(model).update(_facts=Facts(**state["facts"]), _group_notes=state["group_notes"])
    saved = state.get("results")
    if saved is None:
        return model
    replicates = saved["replicates"] and Replicates(**saved["replicates"])
    kind, matrix, clusters = saved["covariance"]
    errors = Covariance(kind, matrix, clusters, replicates)
    choice = Choice(saved["cv_scores"], *(rival and Estimate(**rival) for rival in saved["rivals"]))
    res = model._results(Estimate(**saved["estimate"]), errors, choice, saved["groups"])
    for key in ("intervals", "ratios", "doubts", "selected"):
        setattr(res._results, f"_{key}", saved[key])
    return res


def copied(model: Any, res: Any = None) -> Any:
    """A copy of a model or of its fit. Unlike a pickle, it keeps the frame, which nothing edits."""
    other = restore(state_of(model, res))
    twin = other if res is None else other.model
    twin._attach(model._data, twin._family, twin._smoothing, twin._baseline_asked)
    return other


def check_importable(model: Any) -> None:
    """Refuse a function that another process could not find."""
    needed = {
        f"The formula's {name!r}": value for name, value in model._data.design.variables.items()
    }
    for choice in (model._family.baseline.choice, model._baseline_asked):
        for function in getattr(choice, "functions", ()):
            needed[f"The Basis function {getattr(function, '__name__', function)!r}"] = function
    for name, value in needed.items():
        named = inspect.isroutine(value) or inspect.isclass(value) or inspect.ismodule(value)
        found = reference(value) or (not named and reference(type(value)))
        if (named or callable(value)) and not found:
            raise ValueError(
                f"{name} cannot be imported, so a saved fit could not predict. Define it at the "
                "top level of a module and import it, or put its values in a column."
            )


def write(content: bytes, target: Any) -> None:
    """Write to an open file, or replace a path in one step so that a failure leaves it whole."""
    if hasattr(target, "write"):
        target.write(content)
        return
    path = Path(os.fsdecode(target))
    if path.exists() and not path.is_file():  # a pipe or a device, which must stay what it is
        path.write_bytes(content)
        return
    if not path.resolve().parent.is_dir():
        raise FileNotFoundError(errno.ENOENT, "Its folder does not exist. Make it first", str(path))
    path = path.resolve()
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        if error.filename is not None:
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)


def read(source: Any) -> Any:
    """The next object of an open file, or the first of a path."""
    if not hasattr(source, "read"):
        with Path(os.fsdecode(source)).open("rb") as file:
            return read(file)
    try:
        return pickle.load(source) if hasattr(source, "readline") else pickle.loads(source.read())
    except (pickle.UnpicklingError, EOFError, IndexError, KeyError) as error:
        raise ValueError(f"This is not a whole file written by save: {error}") from error
