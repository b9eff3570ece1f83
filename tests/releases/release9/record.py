"""What the ninth release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit b4714c5 on the path:

    mkdir old && git archive b4714c5 pkf | tar -x -C old
    export PYTHONPATH=old:tests/references:tests/releases
    python -P -c "from release9.record import write; write()"
"""

from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second
from release5 import record as fifth
from scipy import signal

import pkf

HERE, STEPS = Path(__file__).parent, first.STEPS
DEMOS, demo_keys, numbers = ["oscillator"], first.demo_keys, fifth.numbers
PKF, Optimal = pkf.PerceptualKalmanFilter, pkf.OptimalPerceptualFilter


def filters():
    """The steady state, also of a very slow signal; state weights; and a B in factors."""
    damped = pkf.Model([[0.98, 0.1], [-0.1, 0.98]], [1, 0], 0.1, 1, 1)
    slow = pkf.Model(damped.A * 0.9999 / np.hypot(0.98, 0.1), [1, 0], 0.1, 1, 1)
    A, B, C, _ = signal.tf2ss(*signal.butter(6, 0.05))
    companion = pkf.Model(A, C, B @ B.T, 1e-3, 0)
    return {
        "steady pkf": PKF(damped, "steady"),
        "steady optimal": Optimal(damped, "steady"),
        "steady optimal, slow": Optimal(slow, "steady"),
        "steady optimal, weighted": Optimal(damped, "steady", realism=0.8, state_weights=[1, 0]),
        "weighted pkf": PKF(damped, state_weights=[[2, 1], [1, 1]]),
        "weighted framewise": pkf.FramewiseFilter(damped, state_weights=[1, 0.1]),
        "a companion form, pkf": PKF(companion),
        "a companion form, weighted pkf": PKF(companion, state_weights=np.eye(6)[-1]),
        "a companion form, tracking": pkf.TrackingFilter(companion, 1e4, warmup=0),
    }


def objects():
    """A design and an endless stream of each filter, and a weighted comparison."""
    found = {}
    for name, f in filters().items():
        y = first.readings(f.model)
        found[f"design: {name}"] = f.design(STEPS, ~np.isnan(y))
        found[f"live: {name}"] = second.midway(f.stream(rng=2), y, [None] * STEPS)
    model = pkf.harmonic_oscillator()
    weighted = pkf.compare(model, STEPS, 8, rng=2, state_weights=[1, 0.5])
    return found | {"comparison: weighted, with the optimal filters": weighted}


def write():
    """Called from outside, so that the pickles name this module and not `__main__`."""
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
