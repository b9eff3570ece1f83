"""Skipping the warm-up's rule at a live step where it plainly changes nothing.

A track's warm-up counts each sensor's first reports, until tr(B P) shows that the state is known. A
step changes nothing if the sensors still being counted are silent, and tr(B P) is clearly too
large. With a dead sensor that lasts for good, and the whole rule would take many times as long as
the step itself.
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
    if vars(prepared).get("failed_test_with") is not P_root:  # once settled, test only once
        n, B, P = len(P_root), prepared.known.B, P_root.dot(P_root.T)
        least = np.vdot(B, P) - n * TRACE_TOLERANCE * B.diagonal().dot(P.diagonal())
        if not least > SMALL_MISS_COST * n * prepared.known.scale:
            return None
        vars(prepared)["failed_test_with"] = P_root
    return False, warmup
