"""What the sixth release added, gave and stored. `test_releases.py` checks it.

The two files beside this one were written by running it with commit 951123d on the path:

    mkdir old && git archive 951123d pkf | tar -x -C old
    export PYTHONPATH=old:tests/references:tests/releases
    python -P -c "from release6.record import write; write()"
"""

from pathlib import Path

import numpy as np
from release1 import record as first
from release2 import record as second
from release5 import record as fifth

import pkf
from pkf._filters.shared.base import Filter
from pkf._filters.shared.unutilized import GeneralDesign, GeneralPlan
from pkf._numerics.polar import polar

HERE, STEPS = Path(__file__).parent, first.STEPS
DEMOS, demo_keys, numbers = ["oscillator"], first.demo_keys, fifth.numbers


class SharePlan(GeneralPlan):
    def choose(self, k, Y, F):
        return self.source.share * polar(F.mT, Y)


class ShareFilter(Filter):
    """A researcher's own, as that release's docs/development.md shows it."""

    _planner, _design = SharePlan, GeneralDesign

    def __init__(self, model, share):
        self.share = share
        super().__init__(model)


def objects():
    """A filter of one's own in every form; and ours on a track, with gaps in its readings."""
    found, model = {}, pkf.harmonic_oscillator()
    f, y = ShareFilter(model, 0.6), first.readings(model)
    found["filter: own"], found["design: own"] = f, f.design(STEPS, ~np.isnan(y))
    found["live: own"] = second.midway(f.stream(rng=2), y, [None] * STEPS)
    found["comparison: own"] = pkf.compare(model, STEPS, 8, filters={"own": f}, rng=2)

    model = pkf.constant_velocity(2, 3, 4, 25, dt=1)
    y = model.simulate(100, rng=1)[1]
    y[::7] = y[40:50, 0] = np.nan
    for kind in pkf.KalmanFilter, pkf.PerceptualKalmanFilter, pkf.TrackingFilter:
        f = kind(model)
        found[f"design: a track, {kind.__name__}"] = f.design(len(y), ~np.isnan(y))
        found[f"stream: a track, {kind.__name__}"] = f.stream(STEPS, rng=2), y[:STEPS]
    return found


def write():
    """Called from outside, so that the pickles name this module and not `__main__`."""
    first.write(HERE, objects, numbers, DEMOS, demo_keys)
