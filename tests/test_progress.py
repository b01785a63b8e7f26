"""Long work shows one progress bar on a terminal, and nothing anywhere else."""

import io
import sys

import pytest
from joblib import Parallel, delayed

import csreg
from csreg import _progress
from csreg._progress import progress
from tests.benchmark.growth import interval_model, simulated


class Terminal(io.StringIO):
    def isatty(self):
        return True


def shown(monkeypatch, work, stream=Terminal, delay=0.0):
    """What the work writes to the stream, if anything longer than `delay` counts as long."""
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream())
        patch.setattr(_progress, "DELAY", delay)
        work()
        return sys.stderr.getvalue()


def count():
    assert list(progress(range(3), "counting")) == [0, 1, 2]


def test_only_long_work_on_a_terminal_shows_a_bar(monkeypatch):
    assert "counting" in shown(monkeypatch, count)
    assert not shown(monkeypatch, count, delay=3600)
    assert not shown(monkeypatch, count, stream=io.StringIO)


@pytest.mark.parametrize(
    "rounds, seen, hidden", [(2, "outer", "counting"), (1, "counting", "outer")]
)
def test_bars_do_not_nest(monkeypatch, rounds, seen, hidden):
    text = shown(monkeypatch, lambda: [count() for _ in progress(range(rounds), "outer")])
    assert seen in text and hidden not in text


def test_a_loop_that_was_left_gives_up_the_bar(monkeypatch):
    def work():
        for _ in progress(range(3), "left"):
            break
        with pytest.raises(ZeroDivisionError):
            for k in progress(range(3), "failed"):
                _ = 1 / (k - 1)
        count()

    assert "counting" in shown(monkeypatch, work)


def test_a_worker_shows_no_bar():
    def watched_on_a_terminal():
        before = sys.stderr
        sys.stderr = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
        try:
            return _progress._watched()
        finally:
            sys.stderr = before

    assert watched_on_a_terminal()
    assert Parallel(n_jobs=2)([delayed(watched_on_a_terminal)()]) == [False]


def test_fits_and_limits_show_their_progress(monkeypatch):
    data = simulated(200)
    res = interval_model(data).fit()
    formula = "cbind(left, right) ~ 1"
    penalised = csreg.IntervalCensored.from_formula(formula, data, smoothing="cv")
    turnbull = csreg.Turnbull.from_formula(formula, data).fit()
    for label, work in [
        ("fit", res.model.fit),
        ("cross-validation", penalised.fit),
        ("profile intervals", lambda: res.summary(method="profile")),
        ("likelihood ratios", res.lr_test_terms),
        ("limits", turnbull.get_prediction([0.5, 1.0]).conf_int),
    ]:
        assert f"{label}: " in shown(monkeypatch, work)
