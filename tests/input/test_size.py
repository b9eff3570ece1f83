"""What would hold too many numbers is refused at once, by name."""

import subprocess
import sys

import pytest

import pkf

CALLS = {
    "model.simulate(10**9)": "steps",
    "model.simulate(10, 10**9)": "trials",
    "kalman.design(10**9)": "steps",
    "f.stream(10**9)": "steps",
    "f.stream(10**8)": "steps",  # its B never settles
    "kalman.stream().forecast(10**9)": "steps",
    "pkf.compare(model, 256, 10**8)": "trials",
    "pkf.rate_distortion(model, 10**9, rate=1)": "steps",
    "pkf.constant_velocity(10**5, 1, 1, 1, dt=1)": "dims",
    "pkf.constant_velocity(100, 1, 1, 1, times=range(10**5))": "times",
    "pkf.path_distance(model, kalman.design(6000), -1)": "at",
    "main(['oscillator', '--trials', '100000000'])": "trials",
}
SCRIPT = """
import resource, sys, pkf
from pkf.demo.cli import main
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
model = pkf.harmonic_oscillator()
kalman, f = pkf.KalmanFilter(model), pkf.PerceptualKalmanFilter(model)
for call in sys.argv[1:]:
    try:
        eval(call)
    except (ValueError, SystemExit) as error:
        print("refused:", error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="it has no cap on memory")
def test_past_the_limit(tmp_path):
    command = [sys.executable, "-c", SCRIPT, *CALLS]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
    said = [line for line in done.stdout.splitlines() if line.startswith("refused")]
    assert len(said) == len(CALLS), done.stderr
    for line, name in zip(said, CALLS.values(), strict=True):
        assert f" {name} is " in line
        assert "the limit is 1,000,000,000" in line


def test_a_long_stream_whose_b_settles_is_within_it(monkeypatch):
    monkeypatch.setattr("pkf._input.checks.MAX_NUMBERS", 3000)
    stable = pkf.PerceptualKalmanFilter(pkf.Model(0.5, 1, 1, 1, 1))
    assert stable.stream(1000, rng=0).step(1) == pytest.approx(stable.stream(rng=0).step(1))
