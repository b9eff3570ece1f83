"""What the fourth release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit 8f320a5 on the path:

    mkdir old && git archive 8f320a5 pkf | tar -x -C old
    PYTHONPATH=old:tests/references:tests/releases python tests/releases/release4/record.py
"""

from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second
from release3 import record as third

import pkf

HERE, STEPS, GAPS = Path(__file__).parent, second.STEPS, second.GAPS
DEMOS, demo_keys = ["oscillator"], first.demo_keys


def tracks():
    """Tracks that have yet to start when they are stored. Their sensors report together."""
    found, model = {}, pkf.constant_velocity(2, 3, 4, 1e6, dt=1)
    y = model.simulate(STEPS, rng=1)[1]
    y[:4] = y[6] = np.nan
    f = pkf.TrackingFilter(model)
    found["design: a late start"] = f.design(STEPS, ~np.isnan(y))
    found["stream: new"] = f.stream(rng=2), y
    found["live: a late start"] = second.midway(f.stream(rng=2), y, [None] * STEPS)

    # Under so short a leash, only the count of reports starts the track.
    stream, y = pkf.TrackingFilter(model, 0.01, 0.4).stream(rng=2), model.simulate(48, rng=1)[1]
    second.midway(stream, y, [None] * len(y))
    found["stream: counting"] = stream, y[second.MIDWAY :]

    gaps = GAPS * 4  # some reports share a time
    y = pkf.constant_velocity(2, 3, 4, 1e6, times=np.cumsum(gaps)).simulate(len(gaps), rng=1)[1]
    stream = pkf.TrackingFilter(model, 0.01).stream(rng=2)
    found["live: counting, own dt"] = second.midway(stream, y, gaps)
    late = [None] * 4 + list(y[4:])
    found["live: a late start, own dt"] = second.midway(f.stream(rng=2), late, gaps)
    return found


def objects():
    """Two comparisons, `paper.run`'s result with its further parts, and the tracks."""
    model = pkf.harmonic_oscillator()
    y = first.readings(model)
    own = {"best": pkf.KalmanFilter(model), "mine": pkf.TrackingFilter(model, 20, 0.4)}
    return tracks() | {
        "comparison: with the optimal filters": pkf.compare(model, STEPS, 8, rng=2),
        "comparison: own": pkf.compare(model, STEPS, 8, filters=own, observed=~np.isnan(y), rng=2),
        "paper: oscillator": pkf.paper.run(model, y, rng=2),
    }


def numbers(name, thing):
    """What a user would go on to get from one of the `objects`."""
    if name.startswith("paper"):
        return [getattr(thing, part) for part in [*third.EIGHT, "Ups", "J", "Psi", "Phi", "B"]]
    if not name.startswith("comparison"):
        return third.numbers(name, thing)
    found = [thing.trials, thing.seed, thing.observed, len(thing.left_out), thing.sampling_floor]
    found += [thing.path_distance_steps, thing.path_distance_sampled_steps]
    for label in thing.filters:
        found += [thing.designs[label].mse, thing.measured[label], thing.standard_error[label]]
        found += [thing.path_distance[label], thing.path_distance_sampled[label]]
    return found


if __name__ == "__main__":
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
