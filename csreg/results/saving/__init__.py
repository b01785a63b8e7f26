"""The saved state of a model and of a fit.

A file is a pickle of one call, `csreg.results.saving.restore(state)`, so that name must stay. The
keys listed here are the format: to change them, raise FORMAT and add a step to `old_formats`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np
import pandas as pd

from csreg import baselines
from csreg.baselines import Basis, ISpline
from csreg.inference.bootstrap import Replicates
from csreg.inference.covariance import Covariance
from csreg.inference.estimate import Estimate
from csreg.inference.sample_summary import SampleSummary
from csreg.inference.smoothing import Choice, Smoothing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design, Factor, Term
from csreg.inputs.expressions import Expression
from csreg.inputs.scope import Scope
from csreg.likelihoods.family import Family
from csreg.results.fitted import Fitted
from csreg.results.prepared_model import PreparedModel
from csreg.results.saving.encoding import decode, encode
from csreg.results.saving.old_formats import add_ridge, add_status, mark_follow_up, upgrade
from csreg.sample import Clusters, Sample

FORMAT = 4

_KEYS = {
    Dataset: (
        "formula response events as_status strata sources counts simulated index groups origin"
    ),
    Sample: (
        "exog offset strata weights left right time died entry groups sampling sensitivity "
        "specificity other_exog exit subjects"
    ),
    Term: "name columns parts",
    ISpline: "degree knots placement bounds",
    Smoothing: "fixed grid guarded smooth",
    SampleSummary: (
        "nobs kinds deaths digest timed death_times onset first_entry first_time groups sampled "
        "misread accuracy_digest subjects"
    ),
    Estimate: (
        "point smoothing llf objective null_objective covariance held infinite diverging flat "
        "binding n_params method iterations decrement failure smooth status ridge across rivals "
        "rival_objectives"
    ),
    Clusters: "rows strata",
    Replicates: "draws failures unbounded steps",
}
# What a fit keeps once it is computed: the key in a saved file, and the field of `Fitted`.
_RECORDS = {name: name for name in ("intervals", "ratios", "doubts", "selected", "masses")}
_RECORDS["kept_openings"] = "kept_boundary_moves"
_RECORDS["profile_scales"] = "profile_scales"
_RECORDS["checks"] = "checks"
_RECORDS["keeps_errors"] = "keeps_errors"


class Model(Protocol):
    """What a model's class does for a state."""

    _family_class: ClassVar[type[Family]]

    @classmethod
    def _set_up(
        cls, data: Dataset, family: Family, smoothing: Smoothing, asked: Any
    ) -> PreparedModel:
        """Combine the data, the model's form and its smoothing into a model ready to fit."""
        ...

    @classmethod
    def _of(cls, prepared: PreparedModel) -> Self:
        """Return an instance of this model class around a model that is already set up."""
        ...

    def _results(self, fitted: Fitted) -> Any:
        """Wrap a finished fit in the results object that users see."""
        ...


def _fields(value: Any) -> dict[str, Any] | None:
    """The fields of an object that the format saves, as a dict, or None for None."""
    return (
        None if value is None else {key: getattr(value, key) for key in _KEYS[type(value)].split()}
    )


def _choice_state(choice: Any) -> Any:
    """A choice of baseline as it is saved: a spline's fields, a Basis's functions, or a name."""
    if isinstance(choice, Basis):
        return list(choice.functions)
    return _fields(choice) if isinstance(choice, ISpline) else choice


def _choice(state: Any) -> Any:
    """The choice of baseline that was saved: a Basis, an ISpline, or a baseline's name."""
    if isinstance(state, list):
        return Basis(state)
    return ISpline(**state) if isinstance(state, dict) else state


def _design_state(design: Design) -> dict[str, Any]:
    """A design as plain values, with what its transforms (such as center) learnt."""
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
    """Rebuild a design from its saved state, so that it codes new rows as it did the old."""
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


def state_of(
    kind: type[Model], prepared: PreparedModel, fitted: Fitted | None = None
) -> dict[str, Any]:
    """The plain state of a model, and of its fit if one is given."""
    data, family = prepared.data, prepared.family
    state = {
        "format": FORMAT,
        "class": kind,
        "data": _fields(data),
        "sample": _fields(data.rows),
        "placement": _placement(data.scope),
        "design": _design_state(data.design),
        "other_designs": {name: _design_state(own) for name, own in data.other_designs.items()},
        "family": family.state(),
        "baseline": _choice_state(family.baseline.choice),
        "landmarks": family.baseline.landmarks,
        "baseline_asked": _choice_state(prepared.baseline_asked),
        "smoothing": _fields(prepared.smoothing),
        "facts": _fields(prepared.sample_summary),
        "group_notes": prepared.group_notes,
        "empty_cells": prepared.empty_cells,
    }
    if fitted is not None:
        errors, choice = fitted.errors, fitted.choice
        state["results"] = {
            "estimate": _fields(fitted.estimate),
            "covariance": [errors.kind, errors.matrix, errors.clusters, errors.strata],
            "across": errors.across,
            "clusters": _fields(fitted.clusters),
            "replicates": _fields(errors.replicates),
            "cv_scores": choice.scores,
            "rivals": [_fields(choice.checked), _fields(choice.dropped)],
            **{key: getattr(fitted, field) for key, field in _RECORDS.items()},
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
    upgrade(state)
    sample = state["sample"] and Sample(**state["sample"])
    others = {name: _design(own) for name, own in state.get("other_designs", {}).items()}
    data = Dataset(
        design=_design(state["design"]), rows=sample, other_designs=others, **state["data"]
    )
    if state["placement"]:
        length, positions, arrays = state["placement"]
        data = replace(data, scope=Scope(pd.DataFrame(index=range(length)), arrays, positions))
    return _rebuilt(state, data)


def _rebuilt(state: dict[str, Any], data: Dataset) -> Any:
    """Build the model of a decoded state on `data`, or its results if the state holds a fit."""
    kind: type[Model] = state["class"]
    baseline = baselines.restore(_choice(state["baseline"]), state["landmarks"])
    family = kind._family_class(baseline, **state["family"])
    prepared = kind._set_up(
        data, family, Smoothing(**state["smoothing"]), _choice(state["baseline_asked"])
    )
    remembered = (SampleSummary(**state["facts"]), state["group_notes"], state["empty_cells"])
    prepared = replace(prepared, remembered=remembered)
    model, saved = kind._of(prepared), state.get("results")
    if saved is None:
        return model
    mark_follow_up(state, prepared)
    add_status(state, family)
    cov_type, matrix, clusters, strata = saved["covariance"]
    replicates = saved["replicates"] and Replicates(**saved["replicates"])
    errors = Covariance(cov_type, matrix, clusters, replicates, strata, saved.get("across"))
    choice = Choice(saved["cv_scores"], *(rival and Estimate(**rival) for rival in saved["rivals"]))
    records = {field: saved[key] for key, field in _RECORDS.items() if key in saved}
    records["clusters"] = saved["clusters"] and Clusters(**saved["clusters"])
    fitted = Fitted(prepared, Estimate(**saved["estimate"]), errors, choice, **records)
    add_ridge(state, fitted)
    return model._results(fitted)


def copied(kind: type[Model], prepared: PreparedModel, fitted: Fitted | None = None) -> Any:
    """A copy of a model or of its fit. Unlike a pickle, it keeps the frame, which nothing edits."""
    return _rebuilt(decode(state_of(kind, prepared, fitted)), prepared.data)
