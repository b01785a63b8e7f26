"""Repeated fits give one answer on any joblib backend, and are quiet in a log."""

import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import joblib
import pytest
from numpy.testing import assert_allclose

from csreg.inference.parallel import repeat
from tests import designs


def work(n_jobs):
    model = designs.mice()
    keywords = {"nrep": 6, "seed": 1, "n_jobs": n_jobs}
    errors = model.fit(cov_type="bootstrap", cov_kwds=keywords).bse[:3]
    return [*errors, *model.select(r=[0, 1], n_jobs=n_jobs).table["aic"]]


@pytest.mark.full
def test_one_seed_gives_one_answer_whatever_the_jobs(capfd):
    assert_allclose(work(2), work(1), 1e-9)
    assert capfd.readouterr() == ("", "")


@pytest.mark.full
def test_a_dask_cluster():
    distributed = pytest.importorskip("dask.distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with (
        distributed.LocalCluster(n_workers=2, **options) as cluster,
        distributed.Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = work(None)
        done = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert sum(done.values()) > 0
    assert_allclose(found, work(1), 1e-9)


def test_a_terminal_shows_a_bar(monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    repeat(time.sleep, [1.1, 0.2], 1, "bootstrap")
    assert "bootstrap" in terminal.getvalue()


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
@pytest.mark.full
def test_ctrl_c_stops_the_workers():
    code = """
import signal, time
from csreg.inference.parallel import repeat
signal.signal(signal.SIGINT, signal.default_int_handler)
def task(k):
    print("started", flush=True)
    time.sleep(600)
try:
    repeat(task, range(9), 2, "test")
except KeyboardInterrupt:
    print("stopped")
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=120)  # ends only once no worker holds the pipes
    assert output.endswith("stopped\n") and process.returncode == 0


@pytest.mark.full
def test_a_backend_that_returns_all_results_at_once():
    code = """
import joblib
from tests import designs
model = designs.mice(frailty=None)
with joblib.parallel_config(backend="multiprocessing", n_jobs=2):
    print(model.select(r=[0, 1]).table.equals(model.select(r=[0, 1], n_jobs=1).table))
"""
    # In a process of its own, since forking one that has threads is unsafe.
    root = Path(__file__).parents[2]
    assert subprocess.check_output([sys.executable, "-c", code], cwd=root, text=True) == "True\n"
