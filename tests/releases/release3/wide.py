"""The third release's tracking filter under wide priors, where later ones have a warm-up.

wide.pickle was written by running this with commit 2dc0687 on the path, as for `record.py`.
"""

import pickle
from pathlib import Path

import numpy as np
from release2 import record as second

import pkf

FILE = Path(__file__).with_suffix(".pickle")
MODELS = {
    "tracker": pkf.constant_velocity(2, 3, 4, 400, dt=1),
    "stationary": pkf.Model(0.99, 1, 1, 0.1, 50.25),
}


def objects(**options):
    found = {}
    for label, model in MODELS.items():
        y = model.simulate(second.STEPS, rng=1)[1]
        y[:6] = np.nan
        for temperature in 0, 1:
            f, name = (
                pkf.TrackingFilter(model, None, temperature, **options),
                f"{label}, {temperature}",
            )
            found[f"filter: {name}"] = f
            found[f"design: {name}"] = f.design(len(y), ~np.isnan(y))
            found[f"stream: {name}, new"] = f.stream(rng=2), y
            found[f"live: {name}"] = second.midway(f.stream(rng=2), y, [None] * len(y))
    return found


def numbers(name, thing):
    divergence = [thing.divergence] if name.startswith("design") else []
    return second.numbers(name, thing) + divergence


if __name__ == "__main__":
    stored = {name: pickle.dumps(thing) for name, thing in objects().items()}
    expected = {name: numbers(name, pickle.loads(data)) for name, data in stored.items()}
    FILE.write_bytes(pickle.dumps((stored, expected)))
