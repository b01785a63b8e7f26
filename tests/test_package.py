"""Imports flow one way, and importing csreg changes nothing."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import csreg

ROOT = Path(csreg.__file__).parent
# Each layer may import itself and those before it.
LAYERS = (
    "_common _plotting control sample derivatives parameters baselines distribution observation "
    "likelihoods solvers inference inputs results models"
).split()
NUMERICAL = LAYERS[2:-3]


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
    allowed = LAYERS[: LAYERS.index(layer) + 1] if layer in LAYERS else ["_common"]
    if layer == "inputs":
        allowed = ["_common", "control", "sample", "inputs"]
    assert files and {path[1] for path in found if path[0] == "csreg"} <= set(allowed)
    if layer in NUMERICAL:
        assert not {path[0] for path in found} & {"pandas", "statsmodels", "patsy"}


def test_only_the_likelihoods_know_what_kind_a_model_is():
    """Others ask a family for positions, parts and properties. Models only name their own."""
    kinds = {"IntervalFamily", "StatusFamily", "OddsRateFamily", "AdditiveFamily"}
    flags = {"additive", "informative", "mass", "option", "options", "implied", "variants"}
    for file in ROOT.rglob("*.py"):
        layer = file.relative_to(ROOT).parts[0]
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and layer != "likelihoods":
                reads = "family" in ast.unparse(node.value) and node.attr in flags
                assert not reads or (layer, node.attr) == ("models", "options"), (file, node.lineno)
        assert layer in ("likelihoods", "models") or not kinds & {p[-1] for p in imports(file)}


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
