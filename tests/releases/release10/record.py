"""What the tenth release gave and stored. `test_releases.py` checks it.

It has the earlier releases' objects too, so its seeded results cover them all. The two files beside
this one were written by running it with commit 3c8c16f on the path:

    mkdir old && git archive 3c8c16f pkf | tar -x -C old
    export PYTHONPATH=old:tests/references:tests/releases
    python -P -c "from release10.record import write; write()"
"""

from importlib import import_module
from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second
from release5 import record as fifth

import pkf

HERE, STEPS = Path(__file__).parent, first.STEPS
DEMOS, demo_keys, numbers = ["oscillator"], first.demo_keys, fifth.numbers
EARLIER = [import_module(f"release{number}.record") for number in range(1, 10)]


def tuned():
    """The steady optimal filter, tuned for losses; and on a level, which does not decay."""
    found, damped = {}, pkf.Model([[0.98, 0.1], [-0.1, 0.98]], [1, 0], 0.1, 1, 1)
    for name, f in {
        "optimal, tuned": pkf.OptimalPerceptualFilter(damped, "steady", [1, 0, 0, 0]),
        "optimal, on a level": pkf.OptimalPerceptualFilter(pkf.Model(1, 1, 1, 1, 1), "steady"),
    }.items():
        y = first.readings(f.model)
        found[f"design: {name}"] = f.design(STEPS, ~np.isnan(y))
        found[f"live: {name}"] = second.midway(f.stream(rng=2), y, [None] * STEPS)
    return found


def objects():
    """Each earlier object has the number of the release that first recorded it."""
    found = {}
    for number, release in enumerate(EARLIER, 1):
        found |= {f"{name} ({number})": thing for name, thing in release.objects().items()}
    repeated = {f"{name} (2)" for name in first.objects()}
    return {name: thing for name, thing in found.items() if name not in repeated} | tuned()


def write():
    """Called from outside, so that the pickles name this module and not `__main__`."""
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
