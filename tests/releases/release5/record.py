"""What the fifth release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit c22b234 on the path:

    mkdir old && git archive c22b234 pkf | tar -x -C old
    PYTHONPATH=old:tests/references:tests/releases python tests/releases/release5/record.py
"""

from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second
from release4 import record as fourth

import pkf

HERE, STEPS = Path(__file__).parent, first.STEPS
DEMOS, demo_keys = ["oscillator"], first.demo_keys


def objects():
    """Tracks that are stored in mid warm-up, while one sensor is silent; and designs."""
    found, model, gaps = {}, pkf.constant_velocity(2, 3, 4, 1e4, dt=1), second.GAPS * 2
    y = model.simulate(len(gaps), rng=1)[1]
    y[:14, 1] = np.nan
    for temperature in 0, 0.4:
        f = pkf.TrackingFilter(model, None, temperature, warmup=8)
        name = f"a silent sensor, temperature {temperature}"
        found[f"live: {name}"] = second.midway(f.stream(rng=2), y, [None] * len(y))
        found[f"live: {name}, own dt"] = second.midway(f.stream(rng=2), y, gaps)
        found[f"design: {name}"] = f.design(len(y), ~np.isnan(y))
    model = pkf.harmonic_oscillator()
    for name, f in first.filters(model).items():
        found[f"design: {name}"] = f.design(STEPS, ~np.isnan(first.readings(model)))
    return found


def numbers(name, thing):
    """What a user would go on to get from one of the `objects`."""
    found = fourth.numbers(name, thing)
    return [*found, thing.error_cov] if name.startswith("design") else found


if __name__ == "__main__":
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
