"""The interface of statsmodels' GenericLikelihoodModel, on the user's scale."""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from csreg._common import Array
from csreg.inference.profile_likelihood import at_parameters
from csreg.inputs.columns import listing
from csreg.inputs.dataset import Dataset
from csreg.likelihoods.base import Evaluation
from csreg.likelihoods.family import Family
from csreg.models.option_types import Params
from csreg.results.prepared_model import PreparedModel
from csreg.solvers.problem import Problem


class StatsmodelsInterface(GenericLikelihoodModel):
    """Every function here is of the unpenalised log-likelihood, with any jumps profiled out."""

    _prepared: PreparedModel

    @property
    def _data(self) -> Dataset:
        """The data that the model was built from."""
        return self._prepared.data

    @property
    def _family(self) -> Family:
        """The form of the model: its parameters, and the curves and likelihood that they give."""
        return self._prepared.family

    def _attach(self, prepared: PreparedModel) -> None:
        """Give statsmodels the data and the names that its wrappers and tables look for."""
        self._prepared = prepared
        data = prepared.data
        names = list(prepared.names)
        endog = pd.DataFrame(self._response(), data.index, copy=False)
        exog = None
        if data.rows is not None and data.design.names:
            exog = pd.DataFrame(data.given.exog, data.index, copy=False)
        GenericLikelihoodModel.__init__(self, endog, exog, missing="none", hasconst=False)
        if data.rows is None:
            self.endog = self.data.endog = None
        if data.frame is not None:
            self.data.frame = data.frame
        self.data.ynames = data.response_name
        self.data.xnames = self.data.param_names = names
        self.formula = data.formula
        self.nparams = len(names)
        self.k_constant = 0
        self.df_model = len(self._family.table.regression)

    def _response(self) -> Array:
        """Return the columns of the response, for statsmodels' `endog`.

        They are the ends of the intervals, or the time with the statuses and any deaths. A model
        that no longer holds its data gives no rows.
        """
        sample = self._data.rows
        if sample is None:
            return np.zeros((0, len(self._data.response)))
        if self._data.origin is not None:
            return np.c_[self._data.given.time, self._data.by_given(sample.failed[:, 0])]
        if sample.time is None and sample.exit is not None:
            return np.c_[sample.left, sample.right, sample.exit, sample.died]
        if sample.time is None:
            return np.c_[sample.left, sample.right]
        columns = [sample.time, *np.where(sample.known, sample.failed, np.nan).T, sample.died]
        return np.column_stack(columns[: len(self._data.response)])  # type: ignore[arg-type]

    def initialize(self) -> None:
        """Does nothing: the constructor has done it all."""

    @property
    def nobs(self) -> float:
        """The number of rows used, or the sum of their `freq_weights`."""
        return self._prepared.nobs

    @property
    def df_resid(self) -> float:
        """`nobs` less the number of parameters."""
        return self.nobs - self.nparams

    def _parameters(self, params: Any, name: str = "params") -> Array:
        """Return parameters, given in order or by name, as an array in the model's order.

        `name` is the argument to blame if their number is wrong.
        """
        names = self.data.param_names
        if isinstance(params, pd.Series | dict) and set(params.keys()) == set(names):
            params = [params[key] for key in names]
        values = np.array(params, dtype=float)
        if values.shape != (len(names),):
            raise ValueError(
                f"{name} needs {len(names)} values, for {listing(names, 8)}, not {values.size}."
            )
        return values

    def _point(self, params: Any) -> tuple[Array, Evaluation]:
        """Return the solver's point for the user's parameters, and the likelihood there.

        If the model has jumps of a step function, they are first maximised with the parameters held
        fixed, and the point holds them after the parameters.
        """
        likelihood = self._prepared.likelihood
        point = likelihood.point(self._family.scaling.inward(self._parameters(params)))
        if len(point) > likelihood.size:
            solution = at_parameters(Problem(likelihood, np.zeros(1)), point)
            if not solution.evaluation.is_finite:
                return point, solution.evaluation
            point = solution.point + solution.evaluation.complete(np.zeros(likelihood.size))
        return point, likelihood.evaluate(point)

    def _jacobian(self, params: Any) -> Array:
        """Return the derivatives of the solver's parameters with respect to the user's."""
        return self._family.scaling.jacobian(self._parameters(params))

    def loglike(self, params: Params) -> float:
        """The log-likelihood, without any penalty and with any Breslow jumps profiled out.

        Returns
        -------
        float
        """
        return self._point(params)[1].value

    def nloglike(self, params: Params) -> float:
        """Minus `loglike`.

        Returns
        -------
        float
        """
        return -self.loglike(params)

    def loglikeobs(self, params: Params) -> Array:
        """Each row's, group's or subject's part of `loglike`, its `freq_weights` included.

        The part of any `Validation` belongs to no row, and is left out.

        Returns
        -------
        ndarray
        """
        return self._data.totals(self._prepared.likelihood.row_values(self._point(params)[0]))

    @np.errstate(all="ignore")  # where the data are impossible, the derivatives are NaN
    def score(self, params: Params) -> Array:
        """The gradient of `loglike`.

        Returns
        -------
        ndarray
        """
        return self._point(params)[1].gradient @ self._jacobian(params)

    @np.errstate(all="ignore")
    def score_obs(self, params: Params) -> Array:
        """The gradients of `loglikeobs`, a row for each.

        Returns
        -------
        ndarray
        """
        scores = self._prepared.likelihood.scores(self._point(params)[0])
        return self._data.totals(scores) @ self._jacobian(params)

    @np.errstate(all="ignore")
    def hessian(self, params: Params) -> Array:
        """The matrix of second derivatives of `loglike`.

        Returns
        -------
        ndarray
        """
        at = self._point(params)[1]
        return self._family.scaling.outward_hessian(
            self._parameters(params), at.gradient, at.hessian
        )

    def information(self, params: Params) -> Array:
        """The observed information: minus `hessian`.

        Returns
        -------
        ndarray
        """
        return -self.hessian(params)

    def hessian_factor(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available."""
        raise NotImplementedError("The likelihood has more than one linear predictor. Use hessian.")

    def predict(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available."""
        raise NotImplementedError(
            "Predictions belong to a fit. Use model.fit().predict(exog, times)."
        )

    def expandparams(self, *args: object) -> NoReturn:
        """Not available."""
        raise NotImplementedError("csreg has no fixed parameters. Use an offset to fix an effect.")

    reduceparams = expandparams
