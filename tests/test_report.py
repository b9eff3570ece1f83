"""Work that takes long shows its progress, and can be interrupted."""

import io
import signal
import subprocess
import sys
import threading

import clarabel
import pytest
import reference as ref

import pkf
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


@pytest.mark.parametrize("name", WORK)
@pytest.mark.parametrize(
    ("screen", "patience", "shown"),
    [(Terminal, 0, True), (Notebook, 0, True), (io.StringIO, 0, False), (Terminal, 1e9, False)],
)
def test_progress(name, screen, patience, shown, monkeypatch):
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", patience)
    monkeypatch.setattr(sys, "stderr", screen())
    WORK[name]()
    assert (name in sys.stderr.getvalue()) == shown


def test_progress_shows_during_one_long_call(monkeypatch):
    class Watched(Terminal):
        def write(self, text):
            shown.set()

    shown = threading.Event()
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", 0.01)
    monkeypatch.setattr(sys, "stderr", Watched())
    with progress("waiting"):
        assert shown.wait(60)


@pytest.mark.parametrize("when", [None, 0, 2])
def test_ctrl_c_stops_the_solver_within_an_iteration_and_it_stays_usable(when, monkeypatch):
    real, seen = clarabel.DefaultSolver, []

    class Interrupted:
        def __init__(self, *arguments):
            if when is None:
                signal.raise_signal(signal.SIGINT)
            self.solver = real(*arguments)
            self.solve = self.solver.solve

        def set_termination_callback(self, stop):
            def callback(info):
                seen.append(info.iterations)
                if info.iterations == when:
                    signal.raise_signal(signal.SIGINT)
                return stop(info)

            self.solver.set_termination_callback(callback)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    f = pkf.OptimalPerceptualFilter(pkf.harmonic_oscillator())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(clarabel, "DefaultSolver", Interrupted)
        f.design(256)
    assert signal.signal(signal.SIGINT, usual) is signal.default_int_handler
    assert max(seen, default=None) == when
    assert f.design(256).cost == pytest.approx(144.3436, abs=1e-4)


class Broken(Terminal):
    def write(self, text):
        raise BrokenPipeError


def closed():
    with Terminal() as screen:
        return screen


@pytest.mark.parametrize("name", WORK)
@pytest.mark.parametrize("screen", [lambda: None, closed, Broken])
def test_progress_never_breaks_the_work(name, screen, monkeypatch):
    expected = repr(WORK[name]())
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", 0)
    monkeypatch.setattr(sys, "stderr", screen())
    assert repr(WORK[name]()) == expected


@pytest.mark.parametrize("by_signal", [True, False])
def test_a_callers_timeout_gets_through_the_solver(by_signal, monkeypatch):
    def time_out(*_):
        raise TimeoutError

    def tick(work):
        return signal.raise_signal(signal.SIGTERM) if by_signal else time_out()

    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr("pkf._report.PROGRESS_DELAY", 0)
    monkeypatch.setattr("tqdm.tqdm.update", lambda bar, work: work and tick(work))
    usual = signal.signal(signal.SIGTERM, time_out)
    with pytest.raises(TimeoutError):
        WORK["optimal design"]()
    assert signal.signal(signal.SIGTERM, usual) is time_out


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
