"""A model as the results know it: its data, its equations and its penalty."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from csreg._common import choose
from csreg.distribution.predictors import EffectGroup
from csreg.inference.sample_summary import SampleSummary
from csreg.inference.smoothing import Smoothing
from csreg.inputs.dataset import Dataset
from csreg.inputs.design import Design
from csreg.inputs.sample_checks import coded_open_ends, empty_cells, one_sided_strata
from csreg.inputs.surveys import impossible_shares
from csreg.likelihoods.base import Likelihood
from csreg.likelihoods.build import likelihood_of
from csreg.likelihoods.family import Family


@dataclass(frozen=True)
class NamedEffects:
    """A `group` of effects with its design, the `prefix` of their names, and what they act on."""

    group: EffectGroup
    design: Design
    prefix: str
    outcome: str


@dataclass(frozen=True, eq=False)
class PreparedModel:
    """Everything about a model that is known before it is fitted.

    `title` names the model's class, `methods` are its solvers, and `baseline_asked` is the user's
    `baseline` argument. `remembered` keeps `sample_summary`, `group_notes` and `empty_cells` once
    the rows that they describe have been removed.
    """

    title: str
    methods: tuple[str, ...]
    data: Dataset
    family: Family
    smoothing: Smoothing
    baseline_asked: Any
    remembered: tuple[SampleSummary, list[str], list[str]] | None = None

    @cached_property
    def sample_summary(self) -> SampleSummary:
        """The summary of the data, which stays available after the rows are removed."""
        if self.remembered:
            return self.remembered[0]
        return SampleSummary.of(self.family, self.data.sample)

    @cached_property
    def group_notes(self) -> list[str]:
        """Notes on open ends that are coded, on one-sided strata and on impossible shares."""
        if self.remembered:
            return self.remembered[1]
        needs_open_ends = any(own.needs_open_ends() for own in self.family.components)
        closed = coded_open_ends(self.data, needs_open_ends)
        # A rate that is estimated can be as high as 1, and so rules out no share.
        at_best = self.family.tested(self.data.sample, np.ones(self.family.table.size))
        return closed + one_sided_strata(self.data) + impossible_shares(self.data, at_best)

    @cached_property
    def empty_cells(self) -> list[str]:
        """What each group of a term lacks, if its rows all lie on one side."""
        if self.remembered:
            return self.remembered[2]
        return empty_cells(self.data, self.family.outcomes(self.data.sample))

    @cached_property
    def likelihood(self) -> Likelihood:
        """The object that evaluates the model's log-likelihood on its data."""
        return likelihood_of(self.family, self.data.sample)

    @cached_property
    def condensed(self) -> Likelihood:
        """The same function as `likelihood`, but faster, because equal rows are merged."""
        sample = self.data.sample.collapsed()
        return self.likelihood if sample is self.data.sample else likelihood_of(self.family, sample)

    @property
    def nobs(self) -> float:
        """The number of subjects, as an int if it is a whole number."""
        total = self.sample_summary.nobs if self.data.rows is None else self.data.rows.nobs
        return int(total) if total.is_integer() else total

    @cached_property
    def _prefixes(self) -> list[str]:
        """What leads the parameters' names for each event or stratum, such as ``liver_``."""
        data = self.data
        return self.family.prefixes(data.strata or data.events, data.strata is not None)

    @cached_property
    def names(self) -> list[str]:
        """The names of the parameters, in the order in which they are reported."""
        return self.family.table.names(self._prefixes, lambda name: self.data.design_of(name).names)

    @cached_property
    def effects(self) -> list[NamedEffects]:
        """Each predictor's effects on each of its outcomes, in the order of `params`."""
        found = []
        for group in self.family.effect_groups:
            design = self.data.design_of(group.predictor.name)
            prefix = self.names[group.positions[0]].removesuffix(design.names[0])
            found.append(NamedEffects(group, design, prefix, group.outcome or self._outcome(group)))
        return found

    def _outcome(self, group: EffectGroup) -> str:
        """Name the events that a group of effects acts on, as "a, b and c" or as "failure"."""
        if len(self.data.events) == 1:
            return "failure"
        *first, last = (self.data.events[j] for j in group.events or range(len(self.data.events)))
        return f"{', '.join(first)} and {last}" if first else last

    def without_rows(self) -> PreparedModel:
        """Return a copy without the rows of data, keeping their summary and the notes on groups."""
        remembered = (self.sample_summary, self.group_notes, self.empty_cells)
        return replace(self, data=self.data.without_rows(), remembered=remembered)

    @property
    def steadier_baseline(self) -> str:
        """The advice for a baseline that is too flexible. It names only what the model takes."""
        if not len(self.family.baseline.differences()):
            return "a baseline with fewer parameters"
        if self.smoothing.smooth or self.family.lacks("smooth_hazard"):
            return "fewer knots"
        return "fewer knots or smoothing='auto'"

    def need_likelihood(self, what: str, instead: str) -> None:
        """Refuse `what` if the fit has sampling weights, and suggest `instead`."""
        if self.sample_summary.sampled:
            raise ValueError(
                f"{what} needs a true likelihood, which a fit with weights lacks. Use {instead}."
            )

    def check_method(self, method: str) -> str:
        """Return the solver's name, or raise an error if it cannot fit this model."""
        choose("method", method, self.methods)
        lacks = ""
        if method != "newton" and self.smoothing.smooth:
            lacks = "smoothing='auto'"
        elif method == "em":
            lacks = self.family.lacks("em")
            fixed = self.smoothing.fixed
            if not lacks and (fixed is None or fixed.any()):
                lacks = "smoothing"
        elif method == "bfgs":
            lacks = self.family.lacks("bfgs")
        if lacks:
            raise ValueError(f"method={method!r} does not cover {lacks}. Use method='newton'.")
        return method
