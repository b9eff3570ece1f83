"""A live step that plainly changes nothing in a track's warm-up.

It applies while the sensors that have not finished their reports are silent. A dead one stays so
for good, and the whole rule would take many times as long as the step itself.
"""

import math

import numpy as np

from .._engine.plan import PreparedStep
from .._filters.shared.leash import SMALL_MISS_COST
from .._filters.warmup import TrackWarmup
from .._numerics.linalg import Array

TRACE_TOLERANCE = 1e-5  # tr(B P) is unsure by this share of its diagonal terms, for each state


def idle_step(
    warmup: TrackWarmup, k: int, prepared: PreparedStep, reading: Array, P_root: Array
) -> tuple[bool, TrackWarmup] | None:
    for value, reports in zip(reading.tolist(), warmup.reports.flat, strict=True):
        if reports < warmup.limit and not math.isnan(value):
            return None
    if np.count_nonzero(warmup.heard):
        return None
    if vars(prepared).get("failed_test_with") is not P_root:  # a settled stream repeats both
        n, B, P = len(P_root), prepared.known.B, P_root.dot(P_root.T)
        least = np.vdot(B, P) - n * TRACE_TOLERANCE * B.diagonal().dot(P.diagonal())
        if not least > SMALL_MISS_COST * n * prepared.known.scale:
            return None
        vars(prepared)["failed_test_with"] = P_root
    return False, warmup
