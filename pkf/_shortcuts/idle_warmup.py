"""A live step that plainly changes nothing in a track's warm-up.

It applies while the sensors that have not finished their reports are silent. A dead one stays so
for good, and the whole rule would take many times as long as the step itself.
"""

import math

import numpy as np

from .._engine.plan import Stage
from .._filters.shared.leash import SMALL_MISS
from .._filters.warmup import Warmup
from .._numerics.linalg import Array

DOUBT = 1e-5  # tr(B P) is unsure by this share of its diagonal terms, for each state


def idle_step(
    warmup: Warmup, k: int, stage: Stage, reading: Array, P_root: Array
) -> tuple[bool, Warmup] | None:
    for value, reports in zip(reading.tolist(), warmup.reports.flat, strict=True):
        if reports < warmup.limit and not math.isnan(value):
            return None
    if np.count_nonzero(warmup.heard):
        return None
    if vars(stage).get("too_unsure") is not P_root:  # a settled stream repeats both
        n, B, P = len(P_root), stage.known.B, P_root.dot(P_root.T)
        least = np.vdot(B, P) - n * DOUBT * B.diagonal().dot(P.diagonal())
        if not least > SMALL_MISS * n * stage.known.slack:
            return None
        vars(stage)["too_unsure"] = P_root
    return False, warmup
