"""What models and results inherit from statsmodels is right, or refuses with a reason."""

import inspect

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModel, GenericLikelihoodModelResults
from statsmodels.iolib.summary2 import summary_col

import csreg
from tests import oracles
from tests.designs import SMALL


def public(kind):
    return {name for name in dir(kind) if not name.startswith("_")}


def walk(target, inherited, right, refused, tested_elsewhere):
    """`right` maps a name to its arguments, or None for an attribute, and to its value."""
    for name in sorted(inherited - tested_elsewhere):
        if name in refused:
            with pytest.raises(NotImplementedError, match=r"\w+ \w+"):
                getattr(target, name)()
            continue
        assert name in right, f"statsmodels' {name} has not been checked"
        arguments, expected = right[name]
        found = getattr(target, name) if arguments is None else getattr(target, name)(*arguments)
        if isinstance(expected, str | list | bool | None):
            assert found == expected, name
        else:
            assert_allclose(found, expected, 1e-4, 1e-4, err_msg=name)


@pytest.fixture
def plain(design, data):
    """Without a penalty, so that the information is that of `loglike`."""
    model = design.build(data, baseline="linear", **{"smoothing": 0} if design.options else {})
    return model.fit(cov_type="nonrobust")


def test_walk_the_model(design, data, plain):
    model, at = plain.model, (plain.params.to_numpy() + 0.01,)
    rows, hessian = (
        oracles.jacobian(model.loglikeobs, *at, 1e-6),
        oracles.jacobian(model.score, *at, 1e-6),
    )
    right = {
        "endog_names": (None, f"cbind({', '.join(design.response)})"),
        "exog_names": (None, plain.params.index.tolist()),
        "initialize": ((), None),
        "loglike": ((plain.params,), plain.llf),
        "nloglike": ((plain.params,), -plain.llf),
        "score": (at, rows.sum(axis=0)),
        "score_obs": (at, rows),
        "hessian": (at, hessian),
        "information": (at, -hessian),
    }
    assert isinstance(model, GenericLikelihoodModel)
    refused = {"predict", "hessian_factor", "expandparams", "reduceparams"}
    walk(
        model, public(GenericLikelihoodModel), right, refused, {"fit", "from_formula", "loglikeobs"}
    )
    n = len(data)
    assert (model.nobs, model.df_resid, model.exog.shape) == (n, n - len(*at), (n, 2))


def test_walk_the_results(data, plain):
    res, size, free = plain, len(plain.params), ~plain.at_bound.to_numpy()
    hessian, scores = res.model.hessian(res.params), res.model.score_obs(res.params)

    def inverse(matrix):
        return np.linalg.pinv(matrix * np.outer(free, free))

    covariance, meat = inverse(-hessian), scores.T @ scores
    sandwich, errors = covariance @ meat @ covariance, np.sqrt(covariance.diagonal().round(20))
    z = res.params / np.where(free, errors, np.nan)
    right = {
        "aic": (None, -2 * res.llf + 2 * size),
        "bic": (None, -2 * res.llf + np.log(len(data)) * size),
        "bse": (None, errors),
        "bsejac": (None, np.sqrt(inverse(meat).diagonal().round(20))),
        "bsejhj": (None, np.sqrt(sandwich.diagonal().round(20))),
        "conf_int": (
            (0.1,),
            res.params.to_numpy()[:, None] + np.outer(errors, [-1.644854, 1.644854]),
        ),
        "cov_params": ((), covariance),
        "covjac": (None, inverse(meat)),
        "covjhj": (None, sandwich),
        "df_modelwc": (None, size),
        "hessv": (None, hessian),
        "llf": (None, res.model.loglikeobs(res.params).sum()),
        "normalized_cov_params": (None, covariance),
        "pvalues": (None, np.where(free, 2 * stats.norm.sf(np.abs(z)), 1)),
        "score_obsv": (None, scores),
        "tvalues": (None, z),
        "use_t": (None, False),
    }
    elsewhere = "bootstrap f_test load predict remove_data save summary t_test t_test_pairwise"
    elsewhere += " get_prediction wald_test wald_test_terms"
    walk(
        res,
        public(GenericLikelihoodModelResults),
        right,
        {"get_nlfun", "initialize"},
        set(elsewhere.split()),
    )
    assert (res.nobs, res.df_resid, res.df_model) == (
        len(data),
        len(data) - size,
        res.params.index.str.contains("x").sum(),
    )
    assert res.params.index.equals(res.cov_params().index) and res.bse.index.equals(
        res.params.index
    )


def test_wald_tests_by_hand(res):
    beta, covariance = res.params[:2], res.cov_params().iloc[:2, :2]
    statistic = beta @ np.linalg.solve(covariance, beta)
    test = res.wald_test("x1 = 0, x2 = 0", scalar=True)
    assert (test.statistic, test.pvalue) == pytest.approx((statistic, stats.chi2.sf(statistic, 2)))
    assert res.f_test("x1 = 0, x2 = 0").pvalue == pytest.approx(
        stats.f.sf(statistic / 2, 2, res.df_resid)
    )
    difference = res.t_test("x1 - x2 = 1")
    assert difference.tvalue == pytest.approx(
        (beta @ [1, -1] - 1) / np.sqrt([1, -1] @ covariance @ [1, -1])
    )
    assert "c0" in str(difference) and "chi2" in str(test)


def test_terms_and_pairs_use_the_right_columns(design, data):
    res = design.fit(data.assign(g=np.resize(list("abc"), len(data))), "x1 + g")
    table = res.wald_test_terms().table
    assert table.loc["g", "statistic"] == pytest.approx(
        res.wald_test("g[T.b] = 0, g[T.c] = 0").statistic
    )
    assert table.loc["x1", "pvalue"] == pytest.approx(res.pvalues["x1"])
    assert table["df_constraint"].tolist()[:2] == [2, 1] and "P>chi2" in str(res.wald_test_terms())
    pairs = res.t_test_pairwise("g").result_frame
    assert pairs.loc["c-b", "coef"] == pytest.approx(res.params["g[T.c]"] - res.params["g[T.b]"])
    assert pairs.loc["b-a", "std err"] == pytest.approx(res.bse["g[T.b]"])
    limits = res.t_test_pairwise("g", alpha=0.2).result_frame.loc["b-a"].iloc[4:6].astype(float)
    expected = stats.norm.interval(0.8, res.params["g[T.b]"], res.bse["g[T.b]"])
    assert_allclose(limits, expected)


def test_the_bootstrap_method(plain):
    mean, spread, draws = plain.bootstrap(nrep=5, rng=1)
    assert draws.shape == (5, len(plain.params)) and (spread[:2] > 0).all()
    assert (np.abs(mean - plain.params) < 3 * plain.bse)[:2].all()


def test_summary_col(design, data, res):
    table = summary_col(
        [res, design.fit(data, "x2")],
        model_names=["both", "one"],
        info_dict={"N": lambda r: r.nobs},
    )
    assert table.tables[0].loc["x1", "both"] == f"{res.params['x1']:.4f}"
    assert f"({res.bse['x2']:.4f})" in table.as_text()


def test_arguments_of_fit(res, capsys):
    seen = []
    res.model.fit(maxiter=100, disp=True, full_output=True, callback=seen.append)
    assert_allclose(seen[-1], res.params, atol=1e-4)
    assert "KKT" in capsys.readouterr().out
    with pytest.raises(ValueError, match="method='nm'"):
        res.model.fit(method="nm")
    with pytest.raises(NotImplementedError, match="retall"):
        res.model.fit(retall=True)
    with pytest.raises(TypeError, match="gtol"):
        res.model.fit(gtol=1)


def test_public_names_have_docstrings(res):
    for owner in (csreg, csreg.datasets, csreg.simulate):
        assert all(inspect.getdoc(getattr(owner, name)) for name in owner.__all__)
    for kind in (type(res.model), type(res._results)):
        members = [inspect.getattr_static(kind, name) for name in public(kind)]
        assert all(inspect.getdoc(member) for member in members)


def test_names_of_the_parameters():
    data = csreg.datasets.load_ed01_like()
    options = {"baseline": "linear", "effects": "separate"}
    res = csreg.CurrentStatusFrailty.from_formula("cbind(c, d1, d2) ~ dose", data, **options).fit()
    assert res.params.index.tolist() == [
        "d1_dose",
        "d2_dose",
        "frailty_var",
        "d1_baseline_0",
        "d2_baseline_0",
    ]
    res = csreg.OddsRateFrailty(
        data[["c", "d1", "died"]].to_numpy(), data["dose"].to_numpy(), baseline=SMALL
    ).fit()
    assert isinstance(res.params, pd.Series) and res.params.index[:4].tolist() == [
        "x1",
        "obs_x1",
        "frailty_var",
        "baseline_0",
    ]
