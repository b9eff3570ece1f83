"""The optimal filter, for a horizon and in the steady state; and the rate search."""

import time
from functools import partial

import numpy as np
import textbook
from libraries import (
    filterpy_step,
)
from timing import ROUNDS, measure, table, take_turns, timed
from work import matrices, readings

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
    typical = np.random.default_rng(1).random(500) > 0.1
    columns = "time to solve", "filterpy", "a live step", "`filter`, 10,000 steps"
    row = table("the steady optimal filter on", *columns)
    for name, five in ("the README's model", readme), ("8 states, 2 sensors", matrices(8, 2)):
        for work, loss, schedule in [
            (name, 0, None),
            ("the same, 10% lost", 0.1, None),
            ("the same, tuned for that", 0.1, typical),
        ]:
            model, y = pkf.Model(*five), readings(five, 10_000, None, loss)
            f = optimal(model, schedule=schedule)
            solving = timed(f.stream)
            starts = partial(filterpy_step, model, {}), lambda f=f: f.stream(rng=0).step
            times = take_turns(starts, y[:2000], [None] * 2000).reshape(2, ROUNDS, -1)
            live = [f"{each[:, 1000:].mean():.0f} µs" for each in times]
            row(work, f"{solving:.2f} s", *live, f"{timed(partial(f.filter, y, 0)):.2f} s")

    row = table("states", "time to solve for the steady state")
    for n in 2, 8, 16, 32:
        row(str(n), f"{timed(optimal(pkf.Model(*matrices(n, n // 2))).stream):.2f} s")
