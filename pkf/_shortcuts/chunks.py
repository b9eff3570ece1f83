"""Chunks of time run side by side, until their seams agree.

It applies to long series of a small model whose losses come too often for the gains to settle. The
loop over time is then 256 steps long, a few times over, however long the series.

Each chunk starts from where the one before it ended in the last pass. Once a pass ends them all
where the last one did, every start was right. A recursion that does not forget its start never
gets there.
"""

import numpy as np

from .._numerics.linalg import Array
from .._replaceable import replaces
from .settling import Settled, Step
from .tables import sweep_array

CHUNK = 256  # steps; enough for a typical Kalman filter to forget where it started
PASSES = 4


@replaces(sweep_array)
def in_chunks(step: Step, X: Array, changed: Array, settled: Settled) -> tuple[Array, Array] | None:
    steps = len(changed)
    if steps < 8 * CHUNK or changed.mean() <= 4 / CHUNK or X.size > 256:
        return None
    index = np.minimum(np.arange(0, steps, CHUNK) + np.arange(CHUNK)[:, None], steps - 1)
    ends = np.broadcast_to(X, (index.shape[1], *X.shape))
    for _ in range(PASSES):
        states = [np.concatenate([X[None], ends[:-1]])]
        for i in index:
            states.append(step(i, states[-1]))
        before, ends = ends, states[-1]
        if settled(ends[:-1], before[:-1]):
            return np.arange(steps), np.stack(states[1:], axis=1).reshape(-1, *X.shape)[:steps]
    return None
