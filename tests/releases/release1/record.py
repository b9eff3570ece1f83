"""What the first release gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit 54a8d49 on the path:

    mkdir old && git archive 54a8d49 pkf | tar -x -C old
    PYTHONPATH=old python tests/releases/release1/record.py
"""

import json
import pickle
import tempfile
from pathlib import Path

import numpy as np

import pkf
from pkf.demo.cli import main

HERE, STEPS, MIDWAY = Path(__file__).parent, 12, 5
DESIGN = ["mse", "cost", "observed", "K", "S", "M", "P"]
DESIGN += ["Pi", "Phi", "noise_cov", "unutilized_cov", "lower_bound"]
CODE = ["rates", "distortions", "directions", "variances", "errors", "allocation"]
DEMOS = {
    "oscillator": ["--steps", "4", "--trials", "4"],
    "video": ["--frames", ":16", "--components", "8", "--sensor", "4"],
    "rate": [],
}


def models():
    rng = np.random.default_rng(0)
    A, F = rng.normal(size=(STEPS, 3, 3)) / 2, rng.normal(size=(STEPS, 3, 2))
    means = {"mean0": [1, 2, 3], "drive": rng.normal(size=(STEPS, 3)), "bias": [1, -1]}
    return {
        "oscillator": pkf.harmonic_oscillator(),
        "singular": pkf.Model(A, rng.normal(size=(2, 3)), F @ F.mT, np.diag([1, 0]), 2, **means),
    }


def filters(model):
    Q = np.broadcast_to(model.Q, (STEPS, model.n, model.n))
    return {
        "kalman": pkf.KalmanFilter(model),
        "framewise": pkf.FramewiseFilter(model),
        "pkf": pkf.PerceptualKalmanFilter(model),
        "pkf, with options": pkf.PerceptualKalmanFilter(model, np.arange(STEPS), 0.9, 0.5),
        "linear": pkf.LinearPerceptualFilter(model, 0.02 * Q, 0.01 * Q),
        "optimal": pkf.OptimalPerceptualFilter(model),
    }


def readings(model):
    y = model.simulate(STEPS, rng=1)[1]
    y[3:5] = y[8, 0] = np.nan
    return y


def frames():
    return np.random.default_rng(0).normal(size=(16, 4, 6)).cumsum(axis=0)


def objects():
    """One of everything that the package hands out, by name."""
    found = {}
    for label, model in models().items():
        found[f"model: {label}"], y = model, readings(model)
        for name, f in filters(model).items():
            stream = f.stream(STEPS, rng=2)
            for y_k in y[:MIDWAY]:
                stream.step(y_k)
            found[f"filter: {label}, {name}"] = f
            found[f"design: {label}, {name}"] = f.design(STEPS, ~np.isnan(y))
            found[f"stream: {label}, {name}"] = stream, y[MIDWAY:]
    model = pkf.harmonic_oscillator()
    endless, y = pkf.PerceptualKalmanFilter(model, discount=0.9), readings(model)
    found["stream: new"] = endless.stream(rng=2), y
    found["stream: endless"] = (stream := endless.stream(rng=2)), y
    for y_k in model.simulate(20, rng=3)[1]:
        stream.step(y_k)
    found["filter: unsolved"] = pkf.OptimalPerceptualFilter(model, "terminal", ~np.isnan(y), 0.7)
    f = pkf.OptimalPerceptualFilter(model)
    found["stream: of a filter that was solved again"] = f.stream(STEPS, rng=2), y
    found["design: of a filter that was solved again"] = f.design(STEPS)
    f.design(3)
    found["code: rate"] = code = pkf.rate_distortion(model, STEPS, rate=1)
    found["transmission: rate"] = code.transmit(model.simulate(STEPS, rng=1)[0], rng=2)
    found["texture: noise"] = pkf.learn_texture(frames(), components=3, sensor=3)
    return found


def numbers(name, thing):
    """What a user would go on to get from one of the `objects`."""
    match name.split(":")[0]:
        case "model":
            return [*thing.simulate(STEPS, 2, rng=1), thing.A, thing.Q, thing.P0, thing.drive]
        case "filter":
            whole = thing.model.simulate(STEPS, 2, rng=1)[1]
            return [thing.filter(y, rng=2) for y in (readings(thing.model), whole)]
        case "design":
            return [getattr(thing, key) for key in DESIGN if hasattr(thing, key)]
        case "stream":
            return [thing[0].step(y_k) for y_k in thing[1]]
        case "code":
            sent = thing.transmit(thing.model.simulate(STEPS, rng=1)[0], rng=2)
            return [*sent, *(getattr(thing, key) for key in CODE)]
        case "transmission":
            return [thing.estimate, thing.y, thing.sent]
        case "texture":
            y = thing.observe(frames(), rng=1)
            return [y, thing.render(thing.states), thing.explained, thing.grid, thing.model.R]


def keys(results, prefix=""):
    """Every key of a results.json, with its path."""
    items = results.items() if isinstance(results, dict) else ()
    return [path for k, v in items for path in (prefix + k, *keys(v, f"{prefix}{k}/"))]


def demo_keys(demo):
    with tempfile.TemporaryDirectory() as out:
        main([demo, *DEMOS[demo], "--no-video", "--out", out])
        return keys(json.loads(Path(out, "results.json").read_text()))


def write(folder, objects, numbers, demos, demo_keys):
    stored = {name: pickle.dumps(thing) for name, thing in objects().items()}
    expected = {name: numbers(name, pickle.loads(data)) for name, data in stored.items()}
    names = pickle.dumps({name: getattr(pkf, name) for name in pkf.__all__})
    (folder / "objects.pickle").write_bytes(pickle.dumps((stored, expected, names)))
    found = {demo: demo_keys(demo) for demo in demos}
    (folder / "keys.json").write_text(json.dumps(found, indent=1) + "\n")


if __name__ == "__main__":
    write(HERE, objects, numbers, DEMOS, demo_keys)
