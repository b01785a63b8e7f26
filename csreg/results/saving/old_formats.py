"""Read the models and fits that were saved in an earlier format."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from csreg import control
from csreg.derivatives.jets import Jet
from csreg.inference import status
from csreg.inference.covariance import covariance
from csreg.inference.linear_algebra import quadratic_forms
from csreg.inference.sample_summary import accuracy_digest
from csreg.inputs.sample_checks import CONSEQUENCE
from csreg.likelihoods.family import Family
from csreg.results.fitted import Fitted, critical_value
from csreg.results.prepared_model import PreparedModel
from csreg.sample import Clusters, Covariates, Sample


def upgrade(state: dict[str, Any]) -> None:
    """Give a decoded state the keys of the present format."""
    if state["format"] == 1:
        _from_format_1(state)
    if state["format"] < 3 and state["sample"]:
        state["facts"]["accuracy_digest"] = accuracy_digest(Sample(**state["sample"]))
    if state["format"] < 4:  # The notes on a term's empty groups stood among the others.
        notes = state["group_notes"]
        cells = [note for note in notes if CONSEQUENCE in note and " of the term " in note]
        state["empty_cells"] = [note.partition(CONSEQUENCE)[0] for note in cells]
        state["group_notes"] = [note for note in notes if note not in cells]


def add_status(state: dict[str, Any], family: Family) -> None:
    """Give each estimate from before format 4 the status that its own release found for it.

    The notes of two checks are now the components'.
    """
    if state["format"] >= 4:
        return
    saved = state["results"]
    saved["keeps_errors"] = True
    checks = saved.get("checks", {})
    if notes := [checks.pop(key) for key in ("few seen alive", "short follow-up") if key in checks]:
        checks["components"] = "".join(notes)  # No model had both.
    for fit in filter(None, [saved["estimate"], *saved["rivals"]]):
        inner, diverging = fit["point"][: family.table.size], fit["diverging"]
        fit["status"] = status.BOUND if fit["held"].any() or fit["binding"] else status.INTERIOR
        if fit["failure"]:
            ran_off = state["empty_cells"] or (np.abs(inner[diverging]) > control.RUN_OFF).any()
            on_ridge = ran_off and status.may_be_on_ridge(
                family, inner, diverging, fit["decrement"]
            )
            fit["status"] = status.RIDGE if on_ridge else status.FAILED
        fit["ridge"], fit["across"] = np.zeros((0, len(inner))), fit["covariance"]
        fit["rivals"], fit["rival_objectives"] = np.zeros((0, len(fit["point"]))), np.zeros(0)


def add_ridge(state: dict[str, Any], fitted: Fitted) -> None:
    """Find the directions of the ridge of a fit from before format 4, if it has its data."""
    fit, errors = fitted.estimate, fitted.errors
    if state["format"] >= 4 or not fit.on_ridge or fitted.data.rows is None:
        return
    problem = fitted.problem
    information = -problem.evaluate(problem.prepare(fit.point)).hessian
    ridge, across = status.across_ridge(information, fit.held, fit.diverging)
    fitted.estimate = replace(fit, ridge=ridge, across=across)
    if not errors.replicates:
        found = covariance(problem, fitted.estimate, errors.kind, fitted.clusters)
        fitted.errors = replace(errors, across=found.across)


def _from_format_1(state: dict[str, Any]) -> None:
    """Rewrite a state of format 1, in place, with the keys that later formats have.

    In format 1 a family's options stood among its fields, and a model that takes no frailty saved a
    frailty of None.
    """
    family, saved = state["family"], state.get("results")
    kept = ("centre", "spread", "offset_mean", "n_curves")
    options = {key: family.pop(key) for key in list(family) if key not in kept}
    if "frailty" not in inspect.signature(state["class"]).parameters and not options["frailty"]:
        del options["frailty"]
    family["options"], state["placement"] = options, None
    state["landmarks"] = [state.pop("largest_time")]
    if state["sample"] and state["sample"]["entry"] is not None:
        state["facts"]["first_entry"] = float(state["sample"]["entry"].min())
    if saved:
        saved |= {"rivals": [], "ratios": {}, "masses": {}, "kept_openings": None}
        groups = saved.pop("groups")
        saved["clusters"] = None
        if groups is not None:
            clusters = Clusters.of(groups)
            saved["clusters"] = {"rows": clusters.rows, "strata": clusters.strata}
        saved["covariance"] = [*saved["covariance"], 0]
        if saved["replicates"]:
            saved["replicates"]["draws"] = saved["replicates"].pop("thetas")


def mark_follow_up(state: dict[str, Any], prepared: PreparedModel) -> None:
    """Add the end of each stratum's follow-up to the steps of a fit of format 2, which lack it.

    This needs the data. The saved jumps stay exactly as they are.
    """
    if state["format"] != 2 or state["baseline"] != "step" or prepared.data.rows is None:
        return
    estimate = state["results"]["estimate"]
    point = estimate["point"]
    if np.isnan(point).any():  # The marks are jumps of NaN, so it has them already.
        return
    unmarked = prepared.likelihood.for_curves(point)
    marks = prepared.likelihood.completed(point)[len(unmarked) :]
    estimate["point"] = np.concatenate([point, marks])


def apply_saved_mass_limits(
    fitted: Fitted, rows: Covariates, alpha: float, frame: pd.DataFrame
) -> None:
    """Correct a table of Wald limits for P(T = 0) where a file of format 1 has an α of 0.

    Such a file holds the profile limit of that α at the mean covariates. Near it the deviance is
    z² α / limit + (δ / se)², for a shift δ in x'β. The upper limit comes from the largest α e^δ
    that keeps the deviance at z².
    """
    family = fitted.family
    inner = fitted.estimate.inner
    at = family.table
    z = critical_value(alpha)
    x = family.predictor().standardised(rows).T
    for curve, j in enumerate(at.masses):
        if (j, alpha, True) not in fitted.intervals:
            continue
        limit = fitted.intervals[j, alpha, True][1]
        reach = z * z * quadratic_forms(x, fitted.errors.matrix[np.ix_(at.beta, at.beta)])
        shift = np.sqrt(1 + reach) - 1
        eta = x @ inner[at.beta] + rows.offset - family.offset_mean
        with np.errstate(over="ignore"):
            hazard = 2 * limit / (shift + 2) * np.exp(eta + shift)
        upper = -np.expm1(-family.link.at(Jet(hazard), {}).value)
        frame.loc[rows.strata == curve, "se"] = 0.0
        frame["ci_upper"] = np.where(rows.strata == curve, upper, frame["ci_upper"])
