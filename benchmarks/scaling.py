"""How time and memory grow with the steps and the trials."""

from functools import partial

from timing import cell, measure, table
from work import KALMAN, PKF, batch, matrices, readings, stream

import pkf


def scaling():
    row, model = table("PKF on", "as given", "10x the steps", "10x the trials"), matrices()
    for steps, trials, loss in [
        (256, 1024, 0),
        (100_000, 1, 0),
        (100_000, 1, 0.1),
        (256, 1024, 0.1),
    ]:
        sizes = [(steps, trials), (10 * steps, trials), (steps, 10 * trials)]
        costs = [measure(partial(batch, PKF, model, readings(model, *s, loss)), 1) for s in sizes]
        row(f"{trials:,} x {steps:,} steps, {loss:.0%} lost", *(cell(*cost) for cost in costs))

    row, model = (
        table("stream of 128 states, 64 sensors, 10% lost", "frames a second"),
        matrices(128, 64),
    )
    y = readings(model, 120, None, 0.1)
    for kind in (KALMAN, pkf.FramewiseFilter, PKF):
        row(kind.__name__, f"{len(y) / measure(partial(stream, kind, model, y), 1)[0]:.0f}")
