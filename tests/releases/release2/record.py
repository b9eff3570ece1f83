"""What the second release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit 8235cb8 on the path:

    mkdir old && git archive 8235cb8 pkf | tar -x -C old
    PYTHONPATH=old:tests/references:tests/releases python tests/releases/release2/record.py
"""

import tempfile
from pathlib import Path

import numpy as np
from commands import make_clip, run
from release1 import record as first

import pkf

HERE, STEPS, MIDWAY = Path(__file__).parent, first.STEPS, first.MIDWAY
GAPS = [0, 1, 0.5, 7, 1, 0, 2, 30, 1, 1, 0.1, 3]
DEMOS = ["restore"]


def models():
    spring = [[0, 1], [-2, -0.3]], [0, 1], [1, 0], 0.5, 2
    return {
        "tracker": pkf.constant_velocity(2, 3, 4, [4, 4, 9, 9], [1, 2, 0, 0], dt=2.5),
        "fixes": pkf.constant_velocity(1, 3, 4, [4, 9], times=np.cumsum(GAPS)),
        "spring": pkf.Model.from_continuous(*spring, dt=0.3),
    }


def frames():
    walk = np.random.default_rng(0).normal(size=(16, 6, 8, 3)).cumsum(axis=0)
    return (128 + 9 * walk).astype(np.uint8)


def midway(stream, y, gaps):
    """The stream after the first readings, and the rest with their intervals."""
    rows = list(zip(y, gaps, strict=True))
    for y_k, dt in rows[:MIDWAY]:
        stream.step(y_k, dt=dt)
    return stream, rows[MIDWAY:]


def objects():
    """One of everything that the package hands out, by name."""
    found = first.objects()
    found = {name: thing for name, thing in found.items() if "singular" not in name}
    for label, model in models().items():
        y = first.readings(model)
        f = pkf.PerceptualKalmanFilter(model, discount=0.99, leash=np.linspace(30, 5, model.n))
        found[f"model: {label}"], found[f"filter: {label}, leash"] = model, f
        found[f"design: {label}, leash"] = f.design(STEPS, ~np.isnan(y))
        found[f"live: {label}, leash"] = midway(f.stream(rng=2), y, [None] * STEPS)
        for each in f, pkf.KalmanFilter(model), pkf.FramewiseFilter(model):
            found[f"live: {label}, {type(each).__name__}"] = midway(each.stream(rng=2), y, GAPS)
    found["scene: bytes"] = pkf.learn_scene(frames(), cell=4)
    found["scene: floats"] = scene = pkf.learn_scene(frames() / 1, cell=4)
    for method in "pkf", "kalman", "framewise":
        stream, small = scene.stream(method, rng=2), scene.observe(frames()[:6], rng=1)
        stream.step(small[0])
        found[f"stream: scene, {method}"] = stream, [None, *small[1:]]
    return found


def numbers(name, thing):
    """What a user would go on to get from one of the `objects`."""
    match name.split(":")[0]:
        case "live":
            stream, rest = thing
            now = [stream.mean, stream.cov, stream.forecast(2)]
            return now + [stream.step(y_k, dt=dt) for y_k, dt in rest]
        case "scene":
            small = thing.observe(frames()[:4], rng=1)
            return [small, thing.restore(small, rng=2), thing.grid, thing.noise]
        case "design" if "leash" in name:
            return [*first.numbers(name, thing), thing.divergence]
    return first.numbers(name, thing)


def demo_keys(demo):
    with tempfile.TemporaryDirectory() as out:
        clip = make_clip(Path(out, "clip.mp4"))
        return first.keys(run(Path(out), demo, clip, "--no-video"))


if __name__ == "__main__":
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
