"""What the third release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit 2dc0687 on the path:

    mkdir old && git archive 2dc0687 pkf | tar -x -C old
    PYTHONPATH=old:tests/references:tests/releases python tests/releases/release3/record.py
"""

from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second

import pkf

HERE, STEPS, GAPS = Path(__file__).parent, second.STEPS, second.GAPS
DEMOS, demo_keys = ["oscillator"], first.demo_keys
EIGHT = "xstar", "xhat", "P", "D", "M", "Pi", "Sig", "noise_cov"


def objects():
    """The tracking filter in every form, on priors that one believes; and `paper.run`'s result."""
    found, mixed = {}, [dt if k % 3 else None for k, dt in enumerate(GAPS)]
    for label, model in second.models().items():
        y = first.readings(model)
        for leash, temperature in (None, 0), (None, 0.4), (20, 0.4):
            f = pkf.TrackingFilter(model, leash, temperature)
            name = f"{label}, leash {leash}, temperature {temperature}"
            found[f"filter: {name}"], found[f"design: {name}"] = f, f.design(STEPS, ~np.isnan(y))
            found[f"live: {name}"] = second.midway(f.stream(rng=2), y, [None] * STEPS)
            found[f"live: {name}, own dt"] = second.midway(f.stream(rng=2), y, mixed)
            found[f"stream: {name}, new"] = f.stream(rng=2), y
    model = pkf.harmonic_oscillator()
    found["paper: oscillator"] = pkf.paper.run(model, first.readings(model), rng=2)
    return found


def numbers(name, thing):
    """What a user would go on to get from one of the `objects`."""
    if name.startswith("paper"):
        return [getattr(thing, part) for part in [*EIGHT, "xhat", "noise_cov"]]
    return second.numbers(name, thing)


if __name__ == "__main__":
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
