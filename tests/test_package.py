"""Imports flow one way, and importing csreg changes nothing."""

import ast
import graphlib
import re
import subprocess
import sys
from pathlib import Path

import pytest

import csreg
from csreg.baselines.base import Baseline
from csreg.distribution.component import Component, Specification
from csreg.distribution.transformations import Transformation
from tests.designs import DESIGNS

ROOT = Path(csreg.__file__).parent
# Each layer may import itself and those before it.
LAYERS = (
    "_common _types _progress _plotting _least_squares control sample derivatives parameters "
    "baselines distribution observation likelihoods solvers inference inputs results "
    "nonparametric selection models"
).split()
NUMERICAL = LAYERS[LAYERS.index("_plotting") : LAYERS.index("inputs")]


def imports(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("layer", [*LAYERS, "simulate", "datasets"])
def test_imports_flow_one_way(layer):
    files = [*ROOT.glob(f"{layer}.py"), *ROOT.glob(f"{layer}/**/*.py")]
    found = [path for file in files for path in imports(file)]
    allowed = LAYERS[: LAYERS.index(layer) + 1] if layer in LAYERS else ["_common", "_types"]
    if layer == "inputs":
        allowed = ["_common", "_types", "control", "sample", "inputs"]
    assert files and {path[1] for path in found if path[0] == "csreg"} <= set(allowed)
    if layer in NUMERICAL:
        assert not {path[0] for path in found} & {"pandas", "statsmodels", "patsy"}


EQUATIONS = ("baselines", "distribution", "observation", "likelihoods")
KINDS = (Specification, Component, Baseline, Transformation)
# What other code may read of a model besides numbers and methods, and why that is not its kind.
READABLE = {
    "extrapolates": "says on which times a curve is defined",
    "rises_everywhere": "says whether some failure could be impossible",
    "choice": "is the user's argument, to show and to save",
    "drawstyle": "goes to matplotlib as it is",
    "band_step": "goes to matplotlib as it is",
    "overflow_advice": "is printed",
    "em": "names the published algorithm",
    "section": "names the table of the summary",
    "title": "is printed",
    "subject": "is compared between two fits, and printed",
    "name": "is printed",
    "predictor_name": "says under which name a constructor reads a formula",
    "switch": "is printed",
}


def outside_code():
    for file in ROOT.rglob("*.py"):
        if file.relative_to(ROOT).parts[0] not in EQUATIONS:
            for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
                yield f"{file.relative_to(ROOT)}:{getattr(node, 'lineno', 0)}", node


def subclasses(kind):
    return {kind}.union(*map(subclasses, kind.__subclasses__()))


def flags():
    """Every attribute of a family, component, baseline or link that is a truth value or a word."""
    found = {"option", "options", "implied", "variants"}
    for design in DESIGNS.values():
        family = design.build(design.draw(60, 1))._family
        for thing in (
            family,
            family.baseline,
            family.link,
            family.distribution,
            *family.components,
        ):
            for name in dir(thing):
                if name[0] != "_" and isinstance(getattr(thing, name, 0), bool | str | None):
                    found.add(name)
    return found


def test_no_code_outside_the_equations_reads_a_flag_of_theirs():
    """A new flag that other code branches on fails here. Give the component a method instead."""
    names, owners = (
        flags() - set(READABLE),
        "family baseline distribution component link",
    )
    assert {"is_step", "frailty", "can_fall"} <= names
    reads = [
        f"{place} {ast.unparse(node)}"
        for place, node in outside_code()
        if isinstance(node, ast.Attribute)
        and node.attr in names
        and any(owner in ast.unparse(node.value) for owner in owners.split())
        and not ast.unparse(node).endswith("distribution.frailty")  # This is the component.
        and not (place.startswith("models") and node.attr == "options")  # They gave the options.
    ]
    assert not reads


def asks_what_a_model_has(node):
    """Whether a node names the cure, or reads a model's transitions or states."""
    if isinstance(node, ast.Attribute):
        return node.attr in ("transitions", "states")
    return isinstance(node, ast.Constant) and node.value in ("cure", "cure_Intercept")


def test_no_code_outside_the_equations_asks_what_a_model_has():
    assert not [place for place, node in outside_code() if asks_what_a_model_has(node)]
    for code in ('"cure" in designs', "family.transitions", "family.states", 'lacks("cure")'):
        assert any(map(asks_what_a_model_has, ast.walk(ast.parse(code))))


def test_no_code_outside_the_equations_asks_for_their_class():
    kinds = {own.__name__ for kind in KINDS for own in subclasses(kind)}
    asks = [
        place
        for place, node in outside_code()
        if isinstance(node, ast.Call)
        and ast.unparse(node.func) in ("isinstance", "issubclass")
        and kinds & set(re.findall(r"\w+", ast.unparse(node.args[1])))
    ]
    assert not asks


def test_no_modules_import_each_other():
    names = {
        ".".join(f.relative_to(ROOT.parent).with_suffix("").parts): f for f in ROOT.rglob("*.py")
    }
    graph = {
        name: {".".join(path[:k]) for path in imports(file) for k in (-1, None)} & set(names)
        for name, file in names.items()
    }
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(names)


def test_importing_csreg_changes_nothing():
    code = """
import os, sys, warnings
import numpy, pandas, patsy, scipy.interpolate, scipy.stats, statsmodels.base.model
def state():
    options = (numpy.geterr(), numpy.get_printoptions(), numpy.random.get_state()[1].tolist())
    return list(warnings.filters), dict(os.environ), options, pandas.get_option("display.precision")
before = state()
import csreg
assert state() == before
print(sorted({"matplotlib", "dask", "distributed"} & set(sys.modules)))
"""
    assert (
        subprocess.check_output([sys.executable, "-c", code], cwd=ROOT.parent, text=True) == "[]\n"
    )
