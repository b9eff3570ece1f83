"""What the seventh release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit b4392e1 on the path:

    mkdir old && git archive b4392e1 pkf | tar -x -C old
    export PYTHONPATH=old:tests/references:tests/releases
    python -P -c "from release7.record import write; write()"
"""

from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second
from release5 import record as fifth

import pkf
from pkf._engine.plan import Plan
from pkf._filters.shared.base import Filter

HERE, STEPS = Path(__file__).parent, first.STEPS
DEMOS, demo_keys, numbers = ["oscillator"], first.demo_keys, fifth.numbers


class LagPlan(Plan):
    def gains(self, k, known, g, carry):
        return 0.4 * np.eye(self.model.n)

    def move(self, g, gain, state, e, z, drive):
        xstar, xhat = state
        xstar = g.A @ xstar + drive + g.L @ e
        return [xhat + gain @ (xstar - xhat)]


class LagFilter(Filter):
    """A researcher's own, as that release's docs/development.md shows it."""

    _planner = LagPlan


def objects():
    """That filter in every form; a B that needs its floor; and the default leash on a log."""
    found, model = {}, pkf.Model([[0.9, 0.1], [0, 0.5]], np.eye(2), 1, 1, 1, [3, 0])
    f, y = LagFilter(model), first.readings(model)
    found["filter: own"], found["design: own"] = f, f.design(STEPS, ~np.isnan(y))
    found["live: own"] = second.midway(f.stream(rng=2), y, [None] * STEPS)
    found["comparison: own"] = pkf.compare(model, STEPS, 8, filters={"own": f}, rng=2)

    f = pkf.PerceptualKalmanFilter(model, "terminal")
    found["stream: terminal weights"] = f.stream(40, rng=2), model.simulate(40, rng=1)[1]

    R = np.where(np.arange(STEPS) % 3, 4, 99999)
    found["filter: a log"] = pkf.TrackingFilter(pkf.constant_velocity(1, 3, R, 25, dt=1))
    model = pkf.Model.from_continuous(np.eye(2, k=1), [0, 3], np.eye(2), [4, 0.01], [4, 9], dt=1)
    found["filter: a speed sensor"] = pkf.TrackingFilter(model)
    return found


def write():
    """Called from outside, so that the pickles name this module and not `__main__`."""
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
