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
from tests.saved import make_objects
from tests.saved.make import CASES, observed

FILES = sorted(Path(__file__).parents[1].glob("saved/format*/*.pickle"))


def assert_same_predictions(found, expected, *tolerances):
    """The first release's Wald bands held the coefficients at 0 fixed, so only they may differ."""
    found, expected = np.reshape([found, expected], (2, -1, 4))
    assert_allclose(found[:, 0], expected[:, 0], *tolerances)
    assert_allclose(found[expected[:, 1] > 0, 1], expected[expected[:, 1] > 0, 1], *tolerances)
    assert ((found[:, 2] < found[:, 0] + 1e-12) & (found[:, 0] < found[:, 3] + 1e-12)).all()


@pytest.mark.parametrize("file", FILES, ids=lambda file: f"{file.parent.name}/{file.stem}")
@pytest.mark.full_in("IllnessDeath")
def test_files_of_every_release_load(file):
    res = csreg.load(file)
    expected = json.loads(file.with_name("expected.json").read_text())[file.stem.split("_", 1)[1]]
    found = observed(res)
    assert_allclose(found[:-16], expected[:-16], 1e-7, 1e-10)
    assert_same_predictions(found[-16:], expected[-16:], 1e-7, 1e-10)
    assert "simulated" in str(res.summary()) and len(res.resid_martingale) == 120
    assert_allclose(res.model.fit().params, res.params, 1e-4, 1e-5)


def unpickled(name):
    return pickle.loads((make_objects.FOLDER / f"simulated_{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", make_objects.USES)
def test_objects_pickled_by_the_first_release_load_and_work(name):
    expected = json.loads((make_objects.FOLDER / "expected.json").read_text())[name]
    loaded = unpickled(name)
    # Those that are fitted anew agree only as far as the solver's tolerance.
    refitted = name in ("Turnbull", "ISpline", "Basis", "model")
    tolerances = (1e-4, 1e-6) if refitted else (1e-7, 1e-10)
    for value in (loaded, pickle.loads(pickle.dumps(loaded))):
        found = make_objects.observed(name, value)
        assert found.keys() == expected.keys()
        for key, values in expected.items():
            if key == "labels" and name.startswith("Turnbull"):
                assert found[key] == ["time", values[1]]  # and no longer "time (left, right)"
            elif isinstance(values[0], str):
                assert found[key] == values, key
            elif key == "bands":
                assert_same_predictions(found[key], values, *tolerances)
            else:
                assert_allclose(found[key], values, *tolerances, err_msg=key)
    assert repr(loaded)


@pytest.mark.parametrize("name", [name for name in make_objects.USES if name.startswith("fit_")])
def test_fits_of_the_first_release_summarise_and_plot_without_their_data(name):
    res = unpickled(name)
    summary = res.summary()
    for page in (summary.as_text(), summary.as_html(), summary.as_csv(), summary.as_latex()):
        assert f"{res.llf:.3f}" in page and "simulated" in page
    curves = res.plot_survival(make_objects.NEW, make_objects.TIMES).axes[0].lines
    event = {"event": "d1"} if "d1_baseline_0" in res.params else {}
    expected = res.predict(make_objects.NEW, make_objects.TIMES, **event)
    assert_allclose([line.get_ydata() for line in curves[:2]], expected)
    assert res.plot_effects().axes[0].lines and res.plot_baseline().axes[0].lines
    with pytest.raises(ValueError, match="remove_data"):
        res.predict()


def test_the_present_format_has_a_file_for_each_model():
    assert sum(file.parent.name == f"format{saving.FORMAT}" for file in FILES) == len(CASES)


@pytest.mark.full
def test_another_process_gives_the_same_summary_and_predictions(tmp_path):
    new, expected = {"x1": [0.4, 0.5], "x2": [1, 1]}, ""
    for k, design in enumerate(DESIGNS.values()):
        res = design.fit(design.draw(200, 1), "bs(x1, df=3) + C(x2)")
        found = res.get_prediction(new, 0.5, method="wald")
        expected += f"{res.summary()}\n{found.summary_frame().round(9)}\n"
        res.save(tmp_path / str(k), remove_data=k % 2)
    code = f"""
import csreg
for k in range({len(DESIGNS)}):
    res = csreg.load(str(k))
    found = res.get_prediction({new}, 0.5, method='wald')
    print(res.summary(), found.summary_frame().round(9), sep="\\n")
"""
    environment = os.environ | {"PYTHONPATH": str(Path(csreg.__file__).parents[1])}
    assert (
        subprocess.check_output(
            [sys.executable, "-c", code], cwd=tmp_path, env=environment, text=True
        )
        == expected
    )


def test_a_loaded_fit_remembers_its_selection_and_its_clusters():
    data = designs.intervals(60, 1)
    model = DESIGNS["IntervalCensored"].build(
        data.loc[data.index.repeat(3)], baseline=designs.SMALL
    )
    clusters = {"cov_type": "cluster", "cov_kwds": {"groups": np.arange(180) // 3}}
    res = model.select(r=[0, 1], fit_kwds=clusters).best
    loaded = pickle.loads(pickle.dumps(res))
    assert "Selected by AIC from 2 candidates" in str(loaded.summary())
    pd.testing.assert_frame_equal(loaded.test_proportional(), res.test_proportional())


def test_a_file_names_one_function_and_no_class(res):
    operations = [operation.name for operation, _, _ in pickletools.genops(pickle.dumps(res))]
    assert operations.count("STACK_GLOBAL") == 1


@pytest.mark.full_in("IllnessDeath")
def test_remove_data_drops_every_row(design):
    data = design.draw(3000, 1).round(1).replace({"c": {0: 0.1}})
    res = design.fit(data)
    small = copy.deepcopy(res)
    small.remove_data()
    assert len(pickle.dumps(small)) < 12_000 < len(pickle.dumps(res)) and small.model.endog is None
    assert str(small.summary()) == str(res.summary()) and res.model.exog is not None
    pd.testing.assert_frame_equal(small.predict(data[:2], 0.5), res.predict(data[:2], 0.5))
    if design.model is csreg.IllnessDeath:  # Its hazards of death are among its baselines.
        before, after = (fit.baseline_cumhaz([0.5, 1], method="wald") for fit in (res, small))
        pd.testing.assert_frame_equal(after, before)
    elif "died" in data:
        assert small.obs_cumhaz.equals(res.obs_cumhaz)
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


def test_streams_pipes_and_missing_folders(tmp_path):
    fits, stream = [designs.mice(r=r, frailty=None).fit() for r in (0, 1)], io.BytesIO()
    for res in fits:
        res.save(stream)
    stream.seek(0)
    assert [csreg.load(stream).llf for _ in fits] == [res.llf for res in fits]
    with pytest.raises(FileNotFoundError, match="nowhere.fit"):
        res.save(tmp_path / "nowhere" / "fit")
    if hasattr(os, "mkfifo"):
        os.mkfifo(pipe := tmp_path / "pipe")
        with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
            res.save(pipe, remove_data=True)
            assert pipe.is_fifo() and csreg.load(reader).llf == res.llf


@pytest.mark.parametrize("text", ["cow,rear\n1,0\n", "day,tumor\n", "Vx\n."])
def test_a_table_is_not_read_as_a_fit(text, tmp_path):
    (tmp_path / "data.csv").write_text(text)
    with pytest.raises(ValueError, match="not a whole file written by save|not a csreg fit"):
        csreg.load(tmp_path / "data.csv")


def test_a_step_fit_of_format_2_gains_the_end_of_each_stratums_follow_up():
    rows = pd.DataFrame({"time": [1, 2, 3, 4, 1, 3, 6, 9], "status": [0, 1, 1, 0, 0, 1, 0, 1]})
    rows["g"] = ["short"] * 4 + ["long"] * 4
    model = csreg.CurrentStatus.from_formula(
        "cbind(time, status) ~ 1", rows, baseline="step", strata="g"
    )
    res = model.fit()
    state = saving.decode(saving.state_of(type(model), model._prepared, res._fitted))
    steps = state["results"]["estimate"]["point"].reshape(-1, 3)
    state["results"]["estimate"]["point"] = steps[~np.isnan(steps[:, 2])].ravel()
    loaded = saving.restore(saving.encode(state | {"format": 2}))
    with pytest.warns(UserWarning, match="'short' ends at time 4"):
        cdf = np.asarray(loaded.predict(rows.iloc[[0, 4]], times=[3, 7], which="cdf"))
    assert_allclose(cdf, [[2 / 3, np.nan], [1 / 2, 1 / 2]], atol=1e-6)
