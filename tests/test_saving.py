import copy
import io
import json
import os
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import csreg
from csreg.results import saving
from tests import designs
from tests.designs import DESIGNS
from tests.saved.make import observed

FILES = sorted(Path(__file__).parent.glob("saved/format*/*.pickle"))


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
def test_files_of_every_release_load(file):
    res = csreg.load(file)
    expected = json.loads(file.with_name("expected.json").read_text())[type(res.model).__name__]
    assert_allclose(observed(res), expected, 1e-7, 1e-10)
    assert "simulated" in str(res.summary()) and len(res.resid_martingale) == 120
    assert_allclose(res.model.fit().params, res.params, 1e-4, 1e-5)


def test_the_present_format_has_a_file_for_each_model():
    assert sum(file.parent.name == f"format{saving.FORMAT}" for file in FILES) == len(DESIGNS)


def test_another_process_gives_the_same_summary_and_predictions(tmp_path):
    new, expected = {"x1": [0.4, 0.5], "x2": [1, 1]}, ""
    for k, design in enumerate(DESIGNS.values()):
        res = design.fit(design.draw(200, 1), "bs(x1, df=3) + C(x2)")
        expected += f"{res.summary()}\n{res.get_prediction(new, 0.5).summary_frame().round(9)}\n"
        res.save(tmp_path / str(k), remove_data=k % 2)
    code = f"""
import csreg
for k in range({len(DESIGNS)}):
    res = csreg.load(str(k))
    print(res.summary(), res.get_prediction({new}, 0.5).summary_frame().round(9), sep="\\n")
"""
    environment = os.environ | {"PYTHONPATH": str(Path(csreg.__file__).parents[1])}
    assert (
        subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )
        == expected
    )


def test_a_file_names_one_function_and_no_class(res):
    operations = [operation.name for operation, _, _ in pickletools.genops(pickle.dumps(res))]
    assert operations.count("STACK_GLOBAL") == 1


def test_remove_data_drops_every_row(design):
    data = design.draw(3000, 1).round(1).replace({"c": {0: 0.1}})
    res = design.fit(data)
    small = copy.deepcopy(res)
    small.remove_data()
    assert len(pickle.dumps(small)) < 12_000 < len(pickle.dumps(res)) and small.model.endog is None
    assert str(small.summary()) == str(res.summary()) and res.model.exog is not None
    pd.testing.assert_frame_equal(small.predict(data[:2], 0.5), res.predict(data[:2], 0.5))
    assert "died" not in data or small.obs_cumhaz.equals(res.obs_cumhaz)
    with pytest.raises(ValueError, match="remove_data"):
        small.predict()


def test_a_function_that_cannot_be_imported_is_refused_by_name(tmp_path):
    def squash(x):
        return np.tanh(x)

    res = csreg.CurrentStatus.from_formula(
        "cbind(c, d) ~ squash(x1)", designs.statuses(60, 1)
    ).fit()
    with pytest.raises(ValueError, match="'squash' cannot be imported"):
        res.save(tmp_path / "fit")
    assert not list(tmp_path.iterdir())


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError("No space left on device")

    (tmp_path / "fit").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        designs.mice().fit().save(tmp_path / "fit")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_newer_and_broken_files_are_refused(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(saving, "FORMAT", saving.FORMAT + 1)
        content = pickle.dumps(designs.mice().fit())
    with pytest.raises(ValueError, match="newer format.*Upgrade"):
        csreg.load(io.BytesIO(content))
    with pytest.raises(ValueError, match="not a whole file"):
        csreg.load(io.BytesIO(content[:500]))
