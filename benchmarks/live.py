"""Live steps, and a scene's frames."""

from functools import partial

import numpy as np
from libraries import (
    filterpy_step,
)
from timing import measure, table, take_turns
from work import LEASHED, PKF, matrices, pkf_step, readings

import pkf


def live():
    rng, steps = np.random.default_rng(0), 10_000
    uneven, whole = rng.uniform(0.5, 2, steps).tolist(), (1.0 * rng.integers(1, 9, steps)).tolist()

    def damped(dims):  # springs, read by their positions
        F, C = np.kron([[0, 1], [-1, -0.3]], np.eye(dims)), np.eye(dims, 2 * dims)
        return partial(pkf.Model.from_continuous, F, np.repeat([0, 1], dims), C, 1, 1)

    A, C, Q, R, P0 = matrices(4, 2)
    precise = A, C, Q, 1e-8 * R, P0
    works = [
        ("10% lost", partial(pkf.Model, *matrices()), None),
        ("10% lost, 4 states, 2 sensors", partial(pkf.Model, *matrices(4, 2)), None),
        ("the same, precise sensors", partial(pkf.Model, *precise), None),
        ("a new `dt` at each step", damped(1), uneven),
        ("the same, 4 states, 2 sensors", damped(2), uneven),
        ("`dt` of 1 to 8 whole seconds", damped(1), whole),
    ]
    columns = "PKF", "speed-up", "its 99th percentile"
    others = "with a leash", "tracking", "speed-up", "at temperature 1", "speed-up"
    kinds = PKF, LEASHED, pkf.TrackingFilter, partial(pkf.TrackingFilter, temperature=1)
    row = table("a stream with", "filterpy", *columns, *others)
    for name, make, dts in works:
        terms = {dt: ((model := make(dt=dt)).A, model.Q) for dt in set(dts or ())}
        model = make(dt=1) if dts else make()
        y = readings([model.A, model.C, model.Q, model.R, model.P0], steps, None, 0 if dts else 0.1)
        dts = dts or [None] * steps
        starts = [partial(filterpy_step, model, terms)]
        starts += [partial(pkf_step, kind, model) for kind in kinds]
        peer, *ours = take_turns(starts, y, dts)
        theirs, plain, leashed, *tracking = map(np.mean, (peer, *ours))
        cells = [f"{theirs:.0f} µs", f"{plain:.0f} µs", f"{theirs / plain:.2f}x"]
        cells += [f"{np.percentile(ours[0], 99):.0f} µs", f"{leashed:.0f} µs"]
        for time in tracking:
            cells += [f"{time:.0f} µs", f"{theirs / time:.2f}x"]
        row(name, *cells)

    row = table("a scene's stream, 854 x 480 colour", "frames a second", "peak memory")
    frames = rng.integers(0, 256, (16, 480, 854, 3), np.uint8)
    scene = pkf.learn_scene(frames)
    small = list(scene.observe(frames, rng=0)) * 4
    for method in "kalman", "framewise", "pkf":
        restore = partial(lambda s: [s.step(p).shape for p in small], scene.stream(method, rng=0))
        seconds, megabytes = measure(restore)
        row(method, f"{len(small) / seconds:.0f}", f"{megabytes:.0f} MB")
