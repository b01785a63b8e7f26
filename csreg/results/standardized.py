"""Curves averaged over a population."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from csreg._common import Array, choose, warn
from csreg.inputs.columns import as_frame, listing
from csreg.inputs.scope import Scope
from csreg.results.bands import (
    PredictionResults,
    Predictor,
)
from csreg.results.prediction import Predictions, warn_if_unknown
from csreg.sample import Covariates


class Standardized(Predictions):
    def _average(
        self, predictor: Predictor, rows: Covariates, weights: Array, times: Array
    ) -> tuple[Array, Array]:
        """The weighted mean probability of failure, and its gradient."""
        mean, slope = np.zeros(times.shape[1]), np.zeros((times.shape[1], len(self.params)))
        share = weights / weights.sum()
        for part, cumhaz, gradients in predictor.pieces(rows, times, gradient=True):
            mean += share[part] @ -np.expm1(-cumhaz)
            # The floor keeps a dependence on an infinite coefficient visible where S is 0.
            slope += np.einsum(
                "it,itp->tp", share[part, None] * np.maximum(np.exp(-cumhaz), 1e-200), gradients
            )
        return np.minimum(mean, 1), slope

    def _mean_curve(
        self,
        predictor: Predictor,
        rows: Covariates,
        weights: Array,
        which: str,
        grid: tuple[Array, Array, Array],
    ) -> PredictionResults:
        times, inside, blank = grid
        mean, slope = self._average(predictor, rows, weights, inside)
        errors, unknown = predictor.errors(slope)
        warn_if_unknown(unknown)
        with np.errstate(all="ignore"):
            cumhaz, errors = -np.log1p(-mean), np.where(mean < 1, errors / (1 - mean), 0 * errors)
        return PredictionResults(
            cumhaz + blank, errors + blank, which, pd.Index(times, name="time")
        )

    def _population(
        self, data: Any, weights: Any, offset: Any, strata: Any
    ) -> tuple[Covariates, Array]:
        rows, labels = self._data.covariates(data, offset, strata)
        frame = (
            pd.DataFrame(index=labels)
            if data is None or self._data.formula is None
            else as_frame(data)
        )
        source = self._data.sources.get("freq_weights", "")
        if weights is None and source and source in frame.columns:
            weights = source
        elif weights is None and source is None and data is not None:
            weights = self._data.array_weights(labels)
            if weights is None:
                warn(
                    "The fit's freq_weights came as an array, and these are other rows, so each "
                    "counts once. Give weights= for them."
                )
        if weights is None:
            counts = self._data.sample.weights if data is None else np.ones(len(rows))
        else:
            column = (
                self._data.column("weights", weights)
                if data is None
                else Scope(frame, {}).option("weights", weights)
            )
            counts = column.numbers()
            column.refuse(
                (counts < 0) | np.isinf(counts), "is negative or infinite", "Use weights from 0 up."
            )
        missing = np.isnan(rows.offset + counts)
        if not counts[~missing].sum() > 0:
            raise ValueError(
                "The population has no complete row with a positive weight. Check the data."
            )
        if missing.any():
            warn(
                f"{missing.sum()} rows ({listing(labels[missing])}) lack a value, and are left "
                "out of the average."
            )
        return rows.select(~missing), counts[~missing]

    def predict_standardized(
        self,
        data: Any = None,
        times: Any = None,
        which: str = "survival",
        alpha: float = 0.05,
        *,
        reference: Any = None,
        weights: Any = None,
        event: str | list[str] | None = None,
        frailty: float | None = None,
        offset: Any = None,
        strata: Any = None,
    ) -> pd.DataFrame:
        """Average the predicted curve over a population, whose covariates are taken as fixed.

        Parameters
        ----------
        data : DataFrame, optional
            The population, such as ``data.assign(dose=1)``. The default is the training rows.
        times, event, frailty, offset, strata
            As for `predict`.
        which : {"survival", "cdf"}
            The probability to average.
        alpha : float
            One minus the confidence level.
        reference : DataFrame, optional
            A second population, such as ``data.assign(dose=0)``. The result is then the curve of
            `data` minus the curve of `reference`.
        weights : str or array_like, optional
            The default is the model's `freq_weights` column, if the population has it, or its
            array, if the population has the rows of the fit's frame.

        Returns
        -------
        DataFrame
            A row for each time, with the columns `predicted`, `se`, `ci_lower` and `ci_upper`.
        """
        choose("which", which, ("survival", "cdf"))
        predictor, grid = self._predictor(event, frailty), self._times(times)
        population = self._population(data, weights, offset, strata)
        if reference is None:
            return self._mean_curve(predictor, *population, which, grid).summary_frame(alpha)
        times, inside, blank = grid
        mean, slope = self._average(predictor, *population, inside)
        other = self._average(
            predictor, *self._population(reference, weights, offset, strata), inside
        )
        errors, unknown = predictor.errors(slope - other[1])
        warn_if_unknown(unknown | predictor.errors(slope)[1])
        gap = (mean - other[0]) * (1 if which == "cdf" else -1)
        index = pd.Index(times, name="time")
        frame = PredictionResults(
            gap + blank, errors + blank, "linear", index, signed=True
        ).summary_frame(alpha)
        return frame.clip(-1, 1)
