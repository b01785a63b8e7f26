"""Where a fit meets statsmodels' conventions, stargazer, notebooks and spreadsheets."""

import ast
import csv
import io
from pathlib import Path

import numpy as np
import pytest
from stargazer.stargazer import Stargazer
from statsmodels.base.model import GenericLikelihoodModelResults

import csreg
from tests import designs
from tests.designs import DESIGNS


def test_stargazer_shows_a_fit(res):
    assert isinstance(res, GenericLikelihoodModelResults)
    table = Stargazer([res])
    for page in (table.render_html(), table.render_latex()):
        assert f"{res.params['x1']:.3f}" in page and f"({res.bse['x1']:.3f})" in page


def test_no_warning_filter_is_touched():
    """The filters belong to the whole process, so two threads could leave them switched off."""
    for file in Path(csreg.__file__).parent.rglob("*.py"):
        tree = ast.parse(file.read_text(encoding="utf-8"))
        called = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        assert not called & {"catch_warnings", "simplefilter", "filterwarnings"}, file


def effects_table(name):
    data = designs.statuses(100, 1).rename(columns={"x1": name})
    return (
        csreg.CurrentStatus(data[["c", "d"]], data[[name]], baseline="linear")
        .fit()
        .summary()
        .tables[2]
    )


def test_one_tables_latex_keeps_text_as_text():
    table = effects_table("a_b^2 \\x {%}")
    escaped = r"a\_b\textasciicircum{}2 \textbackslash{}x \{\%\}"
    for page in (table.as_latex_tabular(), table.as_latex_tabular(False), table._repr_latex_()):
        assert escaped in page


@pytest.mark.parametrize("name", ["=1+1", 'a;=2;"b"', "x\n@y"])
def test_one_tables_csv_with_options_keeps_text_in_its_cell(name):
    rows = list(csv.reader(io.StringIO(effects_table(name).as_csv(colsep=";")), delimiter=";"))
    assert rows[-1][0].removeprefix("'") == name and len(rows[-1]) == 8
    assert not [cell for row in rows for cell in row if cell.strip().startswith(("=", "@"))]


def test_statsmodels_positional_arguments_are_named():
    data = designs.statuses(100, 1)
    res = DESIGNS["CurrentStatus"].fit(data)
    for predict in (res.predict, res.get_prediction):
        with pytest.raises(TypeError, match="transform=False"):
            predict(data, False)
    with pytest.raises(TypeError, match="yname='y'"):
        res.summary("y")


def test_cov_kwds_describe_the_covariance():
    model = DESIGNS["CurrentStatus"].build(designs.statuses(100, 1), baseline="linear")
    res = model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(100) // 4})
    assert res.cov_kwds == {"description": "cluster, 25 groups", "use_t": False, "n_groups": 25}


def test_a_figure_that_a_notebook_has_shown_is_not_left_to_show_again(monkeypatch):
    import matplotlib
    from matplotlib import pyplot

    figure = DESIGNS["CurrentStatus"].fit(designs.statuses(100, 1)).plot_effects()
    assert figure._repr_mimebundle_() is None and pyplot.fignum_exists(figure.number)
    monkeypatch.setattr(matplotlib, "get_backend", lambda: "inline")
    assert figure._repr_mimebundle_() is None and not pyplot.fignum_exists(figure.number)


@pytest.mark.filterwarnings("ignore:A group of the strata")
def test_a_step_fit_takes_strata_that_say_nothing():
    data = designs.statuses(120, 1).assign(s=np.arange(120) // 30)
    data.loc[data["s"] == 1, "d"], data.loc[data["s"] == 2, "d"] = 0, 1
    whole, rest = (
        DESIGNS["CurrentStatus"].fit(rows, strata="s", baseline="step")
        for rows in (data, data[data["s"].isin([0, 3])])
    )
    np.testing.assert_allclose(whole.params, rest.params, rtol=1e-6)


def test_a_step_fit_refuses_more_than_3000_strata():
    data = designs.statuses(6002, 1).assign(s=np.arange(6002) // 2)
    with pytest.raises(ValueError, match="3,001 strata.*limit"):
        DESIGNS["CurrentStatus"].build(data, strata="s", baseline="step")
