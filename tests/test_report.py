"""Work that takes long shows its progress, and can be interrupted."""

import io
import queue
import signal
import subprocess
import sys
import threading

import clarabel
import numpy as np
import pytest
import reference as ref

import pkf
from pkf._filters.optimal import solver
from pkf._report import progress

MODEL = ref.stable_model()
WORK = {
    "filters": lambda: pkf.compare(MODEL, 3, 2, rng=0),
    "optimal design": lambda: pkf.OptimalPerceptualFilter(MODEL).design(9),
    "rate search": lambda: pkf.rate_distortion(MODEL, 9, rate=1),
    "path distance": lambda: pkf.path_distance(MODEL, pkf.KalmanFilter(MODEL).design(9)),
}


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def no_delay(monkeypatch):
    """A bar is due at once, and is drawn even if the work ends before its thread runs."""
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", 0)
    monkeypatch.setattr(threading.Timer, "cancel", lambda timer: None)


@pytest.mark.parametrize("name", WORK)
@pytest.mark.parametrize("screen", [Terminal, Notebook, io.StringIO])
def test_progress(name, screen, no_delay, monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen())
    WORK[name]()
    assert (name in sys.stderr.getvalue()) == (screen is not io.StringIO)


@pytest.mark.parametrize("name", WORK)
def test_quick_work_shows_no_progress(name, monkeypatch):
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", 600)
    monkeypatch.setattr(sys, "stderr", Terminal())
    WORK[name]()
    assert not sys.stderr.getvalue()


def test_progress_shows_during_one_long_call_and_counts_the_work(monkeypatch):
    class Watched(Terminal):
        def write(self, text):
            shown.put(text)

    shown = queue.Queue()
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", 0.01)
    monkeypatch.setattr(sys, "stderr", Watched())
    with progress("waiting", total=8) as tick:
        assert "waiting:   0%" in shown.get(timeout=60)
        tick(2)
        tick(4)
        assert any("75%" in shown.get(timeout=60) for _ in range(100))
    assert not any(isinstance(thread, threading.Timer) for thread in threading.enumerate())


def test_a_bar_starts_from_the_work_that_is_done(monkeypatch):
    done = threading.Event()
    done.set()
    monkeypatch.setattr(sys, "stderr", Terminal())
    pkf._report._draw_bar("late", 8, "", [2, 4], done)
    assert "late:  75%" in sys.stderr.getvalue()


def test_the_solver_reports_its_iterations():
    ticks, one = [], np.ones((1, 1, 1))
    solver.solve(one / 2, one, one, ticks.append)
    assert len(ticks) > 2
    assert set(ticks) == {1}


def time_out(*_):
    raise TimeoutError


@pytest.mark.parametrize("when", [None, 0, 2])
@pytest.mark.parametrize(
    ("number", "handler", "raised"),
    [
        (signal.SIGINT, signal.default_int_handler, KeyboardInterrupt),
        (signal.SIGTERM, time_out, TimeoutError),
    ],
)
def test_a_signal_stops_the_solver_within_an_iteration_and_it_stays_usable(
    when, number, handler, raised, monkeypatch
):
    """It comes as the solver is set up, or in an iteration. That lasts until the caller has it."""
    real, seen, caught, ended = clarabel.DefaultSolver, [], threading.Event(), threading.Event()

    def interrupt(iteration):
        if iteration == when:
            signal.raise_signal(number)
            caught.wait(60)

    class Interrupted:
        def __init__(self, *arguments):
            interrupt(None)
            self.solver = real(*arguments)

        def solve(self):
            self.solver.solve()
            del self.solver
            ended.set()

        def set_termination_callback(self, stop):
            def callback(info):
                seen.append(info.iterations)
                interrupt(info.iterations)
                return stop(info)

            self.solver.set_termination_callback(callback)

    usual = signal.signal(number, handler)
    f = pkf.OptimalPerceptualFilter(pkf.harmonic_oscillator())
    with monkeypatch.context() as patch, pytest.raises(raised):
        patch.setattr(clarabel, "DefaultSolver", Interrupted)
        f.design(256)
    caught.set()
    assert signal.signal(number, usual) is handler
    assert ended.wait(60)
    assert max(seen) == (when or 0)
    assert f.design(256).cost == pytest.approx(144.3436, abs=1e-4)


def test_a_solver_that_crashes_is_reported(monkeypatch):
    crashes = []
    monkeypatch.setattr(clarabel, "DefaultSolver", time_out)
    monkeypatch.setattr(threading, "excepthook", crashes.append)
    with pytest.raises(RuntimeError, match=r"solver failed \(it crashed\)"):
        WORK["optimal design"]()
    assert [crash.exc_type for crash in crashes] == [TimeoutError]


class Broken(Terminal):
    def write(self, text):
        raise BrokenPipeError


def closed():
    with io.StringIO() as screen:
        return screen


@pytest.mark.parametrize("name", WORK)
@pytest.mark.parametrize("screen", [lambda: None, closed, Broken])
def test_progress_never_breaks_the_work(name, screen, no_delay, monkeypatch):
    expected = repr(WORK[name]())
    monkeypatch.setattr(sys, "stderr", screen())
    assert repr(WORK[name]()) == expected


@pytest.mark.parametrize("on_a_terminal", [False, True])
def test_a_bar_that_never_shows_leaves_the_start_method_free(on_a_terminal):
    code = f"""if True:
        import multiprocessing, sys, pkf
        sys.stderr.isatty, pkf._report.PROGRESS_DELAY = lambda: {on_a_terminal}, 600
        pkf.compare(pkf.harmonic_oscillator(), 3, 2)
        multiprocessing.set_start_method("spawn")
    """
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
