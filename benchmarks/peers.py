"""Many series, long series and large states, and a further call of one filter."""

from functools import partial

import numpy as np
from libraries import (
    with_filterpy,
    with_simdkalman,
    with_statsmodels,
)
from timing import cell, race, table
from work import KALMAN, LEASHED, PKF, batch, matrices, readings, stream

import pkf


def peers():
    small, large = matrices(), matrices(128, 64)
    both = [with_statsmodels, with_filterpy]
    works = [
        ("1,024 series of 256 steps", batch, small, (256, 1024), [with_simdkalman]),
        ("one series of 100,000 steps", batch, small, (100_000,), [with_statsmodels]),
        ("the same, 10% lost", batch, small, (100_000, None, 0.1), both),
        ("a stream of 10,000 steps", stream, small, (10_000,), [with_filterpy]),
        ("the same, 10% lost", stream, small, (10_000, None, 0.1), [with_filterpy]),
        ("128 states, 64 sensors, 256 steps", batch, large, (256,), both),
        ("1,024 series, each 10% lost", batch, small, (256, 1024, 0.1), [with_simdkalman]),
    ]
    columns = "PKF", "speed-up", "with a leash", "our Kalman", "speed-up"
    row = table("work", "peer", "its cost", *columns)
    for name, ours, model, size, others in works:
        y = readings(model, *size)
        for peer in others:
            np.testing.assert_allclose(ours(KALMAN, model, y), peer(model, y), atol=1e-7)
        calls = [partial(ours, kind, model, y) for kind in (PKF, LEASHED, KALMAN)]
        plain, leashed, kalman, *costs = race(calls + [partial(peer, model, y) for peer in others])
        for peer, theirs in zip(others, costs, strict=True):
            cells = [
                cell(*plain),
                f"{theirs[0] / plain[0]:.2f}x",
                f"{leashed[0] / plain[0] - 1:+.0%}",
            ]
            cells += [cell(*kalman), f"{theirs[0] / kalman[0]:.2f}x"]
            row(name, peer.__name__.removeprefix("with_"), cell(*theirs), *cells)


def again():
    """A further call of one filter, with the same length and losses."""
    model = pkf.harmonic_oscillator()
    five = model.A, model.C, model.Q, model.R, model.P0
    kinds = KALMAN, pkf.FramewiseFilter, PKF, pkf.OptimalPerceptualFilter, pkf.TrackingFilter
    y = readings(five, 256)
    calls = [partial(kind(model).filter, y, rng=0) for kind in kinds]
    (theirs, _), *ours = race([partial(with_filterpy, five, y), *calls], 1)
    row = table("a further call, oscillator, 256 steps", "its time", "filterpy", "speed-up")
    for kind, (seconds, _) in zip(kinds, ours, strict=True):
        cells = f"{seconds * 1e3:.2f} ms", f"{theirs * 1e3:.1f} ms", f"{theirs / seconds:.1f}x"
        row(kind.__name__, *cells)
