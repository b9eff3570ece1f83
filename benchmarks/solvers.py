"""The optimal filter, for a horizon and in the steady state; and the rate search."""

import time
from functools import partial

import numpy as np
import textbook
from libraries import (
    filterpy_step,
)
from timing import ROUNDS, measure, table, take_turns, timed
from work import batch, matrices, readings

import pkf


def solver():
    row = table("states", "steps", "optimal design", "relative gap to its bound")
    for n, steps in [(2, 256), (2, 2560), (2, 25_600), (4, 100), (8, 100), (12, 100), (16, 100)]:
        start = time.perf_counter()
        d = pkf.OptimalPerceptualFilter(pkf.Model(*matrices(n, n // 2))).design(steps)
        seconds = time.perf_counter() - start
        row(str(n), f"{steps:,}", f"{seconds:.1f} s", f"{1 - d.lower_bound / d.cost:.0e}")

    row = table("rate_distortion of", "steps", "D", "waterfilling", "optimal")
    models = {"diag(6, 1)": pkf.Model(np.diag([6, 1]), np.eye(2), 1, 1, 1)}
    models["oscillator"] = pkf.harmonic_oscillator()
    cases = [("diag(6, 1)", 50, 1), ("diag(6, 1)", 50, 4)]
    for name, steps, D in cases + [("oscillator", *c) for c in [(256, 1), (256, 20), (2560, 20)]]:
        call = partial(pkf.rate_distortion, models[name], steps, D)
        times = [measure(partial(call, method=m), 0)[0] for m in ("waterfilling", "optimal")]
        row(name, f"{steps:,}", str(D), *(f"{t:.2f} s" for t in times))


def steady():
    """The optimal filter in the steady state. A live step is timed after 1,000 others."""
    optimal = partial(pkf.OptimalPerceptualFilter, weights="steady")
    readme = textbook.five(pkf.Model([[0.98, 0.1], [-0.1, 0.98]], [[1, 0]], 0.1, 1, 1))
    row = table(
        "the steady optimal filter on", "filterpy", "a live step", "`filter`, 100,000 steps"
    )
    for name, five, loss in [
        ("the README's model", readme, 0),
        ("the same, 10% lost", readme, 0.1),
        ("8 states, 2 sensors", matrices(8, 2), 0),
        ("the same, 10% lost", matrices(8, 2), 0.1),
    ]:
        model, y = pkf.Model(*five), readings(five, 100_000, None, loss)
        f = optimal(model)
        starts = partial(filterpy_step, model, {}), lambda f=f: f.stream(rng=0).step
        theirs, ours = take_turns(starts, y[:2000], [None] * 2000).reshape(2, ROUNDS, -1)[
            ..., 1000:
        ]
        seconds = timed(partial(batch, optimal, five, y))
        row(name, f"{theirs.mean():.0f} µs", f"{ours.mean():.0f} µs", f"{seconds:.2f} s")

    row = table("states", "time to solve for the steady state")
    for n in 2, 8, 16, 32:
        row(str(n), f"{timed(optimal(pkf.Model(*matrices(n, n // 2))).stream):.2f} s")
