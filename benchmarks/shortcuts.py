"""What each shortcut buys."""

from contextlib import nullcontext
from functools import partial

import numpy as np
import textbook
from timing import race, table
from work import KALMAN, LEASHED, PKF, batch, matrices, pkf_step, readings, stream

import pkf
from pkf._replaceable import SHORTCUTS, without


def shortcuts():
    """Each shortcut, on a whole call that it serves: from the matrices to the estimates."""
    small, four = matrices(), matrices(4, 2)

    def work(how, model, *size, kind=PKF):
        return partial(how, kind, model, readings(model, *size))

    long = work(batch, small, 100_000)
    many, live = work(batch, small, 256, 1024, 0.1), work(stream, small, 2000, None, 0.1)
    y = readings(four, 1000)
    dts = np.random.default_rng(0).uniform(0.5, 2, len(y)).tolist()

    def uneven():
        step = pkf_step(pkf.TrackingFilter, pkf.constant_velocity(2, 3, 4, 9, dt=1))
        return [step(y_k, dt=dt) for y_k, dt in zip(y, dts, strict=True)]

    further = partial(PKF(pkf.Model(*small)).filter, readings(small, 256), rng=0)
    thirty = work(batch, matrices(30, 10), 5000, kind=LEASHED)
    books = {name: (model, y) for name, model, y in textbook.works(5000)}

    def book(make, kind):
        return partial(batch, kind, *books[make.__doc__])

    works = [  # a shortcut's function, or a whole file
        ("all_at_once", "5,000 steps", work(batch, small, 5000)),
        ("kalman_roots", "Kalman on the 3D track, 5,000 steps", book(textbook.track, KALMAN)),
        (
            "cost_in_floats",
            "the regression with a leash, 5,000 steps",
            book(textbook.regression, LEASHED),
        ),
        ("settling_cost", "30 states with a leash, 5,000 steps", thirty),
        ("run_by_matrix", "100 series of 10,000 steps", work(batch, small, 10_000, 100)),
        ("solve_banded", "100,000 steps", long),
        ("quick_polar", "1,024 series, each 10% lost", many),
        ("cholesky.py", "a tracking stream with a new `dt` at each step", uneven),
        ("gain_cache.py", "a further call of one filter, 256 steps", further),
        ("SteadyStateStepper", "a stream of 10,000 steps", work(stream, small, 10_000)),
        ("PredictUpdateStepper", "a stream, 10% lost", live),
        ("CachingStepper", "a stream, 10% lost", live),
    ]
    # These build on one another, so each is timed with those that build on it off.
    above = {
        "PredictUpdateStepper": ["SteadyStateStepper"],
        "CachingStepper": ["SteadyStateStepper", "PredictUpdateStepper"],
    }
    offered = [f for shortcuts in SHORTCUTS.values() for f in shortcuts]

    def switched_off(names, call):
        with without(*names) if names else nullcontext():
            call()

    row = table("shortcut", "work", "gain")
    for name, what, call in works:
        off = above.get(name, [])
        own = [f.__name__ for f in offered if f"{f.__module__}.py".endswith(f".{name}")] or [name]
        quick, slow = race([partial(switched_off, names, call) for names in (off, off + own)], 1)
        row(f"`{name}`", what, f"{slow[0] / quick[0]:.1f}x")
