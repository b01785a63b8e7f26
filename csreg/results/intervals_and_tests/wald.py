"""Wald tests of linear hypotheses, with statsmodels' arguments and result classes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy
from scipy import linalg, special
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.stats.multitest import multipletests

from csreg._common import Array, warn
from csreg.inputs.columns import listing
from csreg.results.fitted import Fitted
from csreg.results.prediction.delta_method import depends_on


class PairwiseResults:
    """Comparisons of each pair of a factor's levels.

    Attributes
    ----------
    result_frame : DataFrame
        A row for each pair, with the difference, its test, its interval and adjusted p-values.
    contrasts : ndarray
        A row for each pair, which multiplies the parameters to give the difference.
    contrast_labels : list of str
        The name of each pair.
    """

    def __init__(self, result_frame: pd.DataFrame, contrasts: Array) -> None:
        self.result_frame = result_frame
        self.contrasts = contrasts
        self.contrast_labels: list[str] = list(result_frame.index)

    def __repr__(self) -> str:
        return repr(self.result_frame)


def _contrast(fitted: Fitted, r_matrix: Any, cov_p: Any) -> tuple[Array, Array, Array]:
    """The estimates R θ, their hypothesised values, and their covariance."""
    constraint = patsy.DesignInfo(fitted.names).linear_constraint(r_matrix)
    rows = constraint.coefs
    if not rows.any(axis=1).all():
        raise ValueError("A row of this hypothesis is all zeros, and tests nothing. Leave it out.")
    used = constraint.coefs.any(axis=0)
    covariance = fitted.cov_params(rows, None, None, cov_p, None)
    only_effects = np.isin(np.flatnonzero(used), fitted.family.table.regression).all()
    if cov_p is None and only_effects and (across := fitted.errors.across) is not None:
        # Two infinite effects can have a finite difference, as two doses beside empty controls do.
        gradients = rows / fitted.family.scaling.unit
        lost = depends_on(gradients, fitted.estimate.ridge)
        lost |= gradients[:, np.isnan(across.diagonal())].any(axis=1)
        covariance = gradients @ np.nan_to_num(across) @ gradients.T
        covariance[lost | lost[:, None]] = np.nan
    if (covariance.diagonal() == 0).any():
        remedy = "conf_int(method='profile')"
        if used[fitted.family.table.variance].any():
            remedy = f"test_frailty() or {remedy}"
        raise ValueError(
            "This hypothesis is about parameters at a bound, which have no Wald test. "
            f"Use {remedy}."
        )
    return rows[:, used] @ fitted.params[used], constraint.constants.ravel(), covariance


def t_test(
    fitted: Fitted, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
) -> ContrastResults:
    """Test each linear hypothesis on its own, by its estimate over its standard error."""
    effect, null, covariance = _contrast(fitted, r_matrix, cov_p)
    sd = np.sqrt(covariance.diagonal())
    common = {"effect": effect, "sd": sd, "df_denom": fitted.df_resid}
    if use_t:
        return ContrastResults(t=(effect - null) / sd, **common)
    return ContrastResults(statistic=(effect - null) / sd, distribution="norm", **common)


def wald_test(
    fitted: Fitted,
    r_matrix: Any,
    cov_p: Any = None,
    invcov: Any = None,
    use_f: bool | None = None,
    df_constraints: int | None = None,
    scalar: bool | None = True,
) -> ContrastResults:
    """Test the linear hypotheses R θ = q jointly, by the Wald statistic.

    Redundant hypotheses are allowed: the degrees of freedom are the rank of their covariance.
    """
    effect, null, covariance = _contrast(fitted, r_matrix, cov_p)
    gap = effect - null
    rank = len(effect)
    statistic = np.nan
    if invcov is not None:
        statistic = gap @ np.asarray(invcov) @ gap
    elif np.isfinite(covariance).all():  # on the correlations, so that units do not matter
        sd = np.sqrt(covariance.diagonal())
        values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
        kept = values > 1e-12 * values[-1]
        statistic = np.sum((gap / sd @ vectors[:, kept]) ** 2 / values[kept])
        rank = int(kept.sum())
    df = df_constraints or rank
    reported: Any = np.array([[statistic]]) if scalar is False else float(statistic)
    if use_f:
        return ContrastResults(F=reported / df, df_denom=fitted.df_resid, df_num=df)
    return ContrastResults(
        chi2=reported, df_denom=df, statistic=reported, distribution="chi2", distargs=(df,)
    )


def f_test(fitted: Fitted, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
    """Return the Wald test of the linear restrictions `r_matrix`, as an F statistic."""
    return wald_test(fitted, r_matrix, cov_p, invcov, use_f=True)


def _test_of_term(fitted: Fitted, name: str, matrix: Array) -> tuple[str, float, float, float]:
    """Return a term's name, with its Wald statistic, p-value and degrees of freedom.

    An infinite effect adds nothing to the statistic, since its error grows faster than it does.
    Nor does an undefined one. What remains are the term's contrasts that are finite.
    """
    fit = fitted.estimate
    undefined = np.eye(len(fit.held))[fit.held]
    lost = np.vstack([fit.ridge * fit.diverging / fitted.family.scaling.unit, undefined])
    lost = lost / np.abs(lost).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    finite = linalg.null_space(lost @ matrix.T).T @ matrix if len(lost) else matrix
    if len(finite) == len(matrix):
        test = wald_test(fitted, matrix)
        return name, test.statistic, float(test.pvalue), test.df_denom
    warn(
        f"An effect of {name!r} is infinite or undefined, so Wald's test has lost its power. "
        "Report the likelihood ratio's p-value from summary()."
    )
    finite[np.abs(finite) < 1e-10] = 0
    statistic = wald_test(fitted, finite).statistic if len(finite) else 0.0
    return name, statistic, float(special.chdtrc(len(matrix), statistic)), len(matrix)


def wald_test_terms(
    fitted: Fitted,
    skip_single: bool = False,
    extra_constraints: Any = None,
    combine_terms: list[str] | None = None,
    scalar: bool | None = True,
) -> WaldTestResults:
    """Tabulate a joint Wald test for each term, and for any combined terms or extra hypotheses."""
    identity = np.eye(len(fitted.params))
    terms = {name: identity[at] for name, (_, _, at) in fitted.terms().items()}
    tests = [(name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single]
    for text in combine_terms or []:
        matches = [rows for name, rows in terms.items() if text in name]
        if not matches:
            raise ValueError(
                f"No term has {text!r} in its name. The terms are {listing(terms, 12)}."
            )
        tests.append((text, np.vstack(matches)))
    rows = [_test_of_term(fitted, name, matrix) for name, matrix in tests]
    for name, constraint in extra_constraints or []:
        test = wald_test(fitted, constraint)
        rows.append((name, test.statistic, float(test.pvalue), test.df_denom))
    table = pd.DataFrame(rows, columns=["term", "statistic", "pvalue", "df_constraint"])
    table = table.set_index("term").rename_axis(None)
    return WaldTestResults(None, "chi2", None, table=table)


def t_test_pairwise(
    fitted: Fitted,
    term_name: str,
    method: str | list[str] = "hs",
    alpha: float = 0.05,
    factor_labels: Any = None,
) -> PairwiseResults:
    """Compare each pair of a factor's levels, with p-values adjusted for multiple tests."""
    terms = {
        name: (design.factors[code].levels, contrast, at)
        for name, (design, term, at) in fitted.terms().items()
        for code, contrast in term.parts[0].items()
        if contrast is not None and len(term.parts[0]) == 1
    }
    if term_name not in terms:
        raise ValueError(
            f"{term_name!r} is not a factor of the model. Its factors are [{listing(terms)}]."
        )
    levels, coding, at = terms[term_name]
    labels = levels if factor_labels is None else factor_labels
    if labels is None or len(labels) != len(coding):
        raise ValueError(f"factor_labels needs {len(coding)} names, one for each level.")
    first, second = np.triu_indices(len(coding), 1)
    contrasts = np.zeros((len(first), len(fitted.params)))
    contrasts[:, at] = coding[second] - coding[first]
    test = t_test(fitted, contrasts)
    frame = test.summary_frame([f"{labels[j]}-{labels[i]}" for i, j in zip(first, second)], alpha)
    for name in [method] if isinstance(method, str) else method:
        reject, adjusted = multipletests(np.atleast_1d(test.pvalue), alpha, name)[:2]
        frame[f"pvalue-{name}"], frame[f"reject-{name}"] = adjusted, reject
    return PairwiseResults(frame, contrasts)
