"""What the eighth release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit 8dbe1c1 on the path:

    mkdir old && git archive 8dbe1c1 pkf | tar -x -C old
    export PYTHONPATH=old:tests/references:tests/releases
    python -P -c "from release8.record import write; write()"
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


def colour_scene():
    """On the left, blue stands still while the other colours move."""
    frames = second.frames()
    frames[:, :, :4, 2] = 90
    scene = pkf.learn_scene(frames, cell=4)
    stream, small = scene.stream(rng=2), scene.observe(second.frames()[:6], rng=1)
    stream.step(small[0])
    return {"scene: colour": scene, "stream: scene, colour": (stream, [None, *small[1:]])}


def objects():
    """A colour scene; a Q found by subtraction; a mild companion form; and endless streams."""
    found = colour_scene()
    A, P0 = np.array([[0.9, 0.3], [0, 1]]), np.array([[7.0, 3], [3, 1]]) + np.diag([4, 0])
    found["model: subtracted"] = pkf.Model(A, [1, 0], P0 - A @ P0 @ A.T, 0.5, P0)

    A, B, C, _ = signal.tf2ss(*signal.butter(3, 0.2))
    model = pkf.Model(A, C, B @ B.T, 0.1, 1)
    y = first.readings(model)
    for name, f in {
        "framewise": pkf.FramewiseFilter(model),
        "pkf": pkf.PerceptualKalmanFilter(model),
        "pkf, leashed": pkf.PerceptualKalmanFilter(model, leash=5),
        "tracking": pkf.TrackingFilter(model),
    }.items():
        found[f"design: a companion form, {name}"] = f.design(STEPS, ~np.isnan(y))
        found[f"live: a companion form, {name}"] = second.midway(f.stream(rng=2), y, [None] * STEPS)
    found["comparison: with the optimal filters"] = pkf.compare(model, STEPS, 8, rng=2)
    return found


def write():
    """Called from outside, so that the pickles name this module and not `__main__`."""
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
