"""The public docstrings stand alone, and the manual's table of options is true."""

import doctest
import inspect
import re

import numpy as np
import pytest

import csreg
from csreg.nonparametric.turnbull_results import TurnbullResults
from csreg.results.prediction.prediction_results import PredictionResults
from csreg.results.results import Results
from tests import manual
from tests.signatures import MODELS, PUBLIC


@pytest.mark.parametrize("name", [name for name in PUBLIC if name not in ("compare", "load")])
def test_each_has_its_arguments_a_source_and_an_example_that_runs(name):
    text = inspect.getdoc(PUBLIC[name])
    headings = " ".join(re.findall(r"^\w[\w, ]*(?= : |$)", text, re.MULTILINE)).replace(",", "")
    assert set(inspect.signature(PUBLIC[name]).parameters) <= set(headings.split())
    assert ("References" in text or name == "Basis") and ("G_r(" not in text or "G_r(h) =" in text)
    example = doctest.DocTestParser().get_doctest(text, {"csreg": csreg, "np": np}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize(
    "kind", [csreg.CurrentStatus, csreg.Turnbull, Results, PredictionResults, TurnbullResults]
)
def test_each_method_says_what_it_returns(kind):
    for name, method in inspect.getmembers(kind, inspect.isroutine):
        if not name.startswith("_") and method.__module__.startswith("csreg"):
            assert re.search("Returns\n|Not available|Does nothing", inspect.getdoc(method)), name


def test_the_table_of_options_is_that_of_the_code():
    text = (manual.ROOT / "docs" / "choosing.md").read_text(encoding="utf-8")
    header, _, *rows = re.search(r"\| option \|.*\n(\|.*\n)+", text)[0].splitlines()
    classes = dict(re.findall(r"\| \*\*(\w+)\*\* `(\w+)`", text))
    assert set(classes.values()) == set(MODELS)
    for k, short in enumerate(header.strip("| ").split(" | ")[2:], 3):
        cells = [row.split("|") for row in rows]
        marked = {
            name for row in cells if row[k].strip() for name in re.findall(r"`(\w+)`", row[1])
        }
        assert marked == set(inspect.signature(MODELS[classes[short]]).parameters) - {
            "endog",
            "exog",
        }


def test_no_method_is_named_by_a_number():
    files = [*manual.PAGES, *manual.ROOT.glob("csreg/**/*.py"), *manual.EXAMPLES.glob("*.py")]
    assert not [
        file for file in files if re.search(r"(?i)papers? \d", file.read_text(encoding="utf-8"))
    ]
