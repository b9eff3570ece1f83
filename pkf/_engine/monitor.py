"""Noticing that an output is far from the Kalman estimate. Its filter says if that is wrong."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._numerics.linalg import Array
from .plan import Plan, Timing

# A miss is far from this many times the RMS error of Kalman's prediction. The paper's experiment
# reaches about 4.
MAX_MISS_RATIO = 18
MISS_TOLERANCE = 1e-9  # of the estimate itself
WARN_OF_STRAYING = ContextVar("watching", default=True)


@contextmanager
def without_straying_warnings() -> Iterator[None]:
    """No batch warns of straying, in this thread alone."""
    token = WARN_OF_STRAYING.set(False)
    try:
        yield
    finally:
        WARN_OF_STRAYING.reset(token)


def mean_square(X: Array) -> Array:
    """|x|^2 for each step of X (steps, groups, n, trials), as a mean over all trials."""
    return np.einsum("kgnt,kgnt->k", X, X) / (X.shape[1] * X.shape[3])


def needs_check(k: int, distance: float, variance: float, peak: float) -> bool:
    """Whether a live step needs `check_straying`, which is slow: if its output is far, or to end an excuse.

    A large excuse must end at once. For a small one, every 16th step will do.
    """
    if distance > MAX_MISS_RATIO * variance**0.5:
        return True
    return peak > 4 * variance and (peak > MAX_MISS_RATIO**2 * variance or k % 16 == 0)


def check_straying(
    plan: Plan, k: Array, xstar: Array, miss: Array, variance: Array, peak: float, timing: Timing
) -> tuple[str | None, float]:
    """The plan's complaint about the steps at which `miss`, the output less x*, is far.

    `variance` is that of Kalman's prediction at each of the steps k. Where it is large x* may
    jump, which excuses a miss until the output has caught up. So `peak` is its largest value
    since then, and the new peak is returned too.
    """
    square = mean_square(miss)
    far = square > MAX_MISS_RATIO**2 * variance
    far[far] = square[far] > MISS_TOLERANCE**2 * mean_square(xstar[far])
    first = 0 if far.any() else len(k) - 1  # without a complaint, only the last peak is needed
    peak, peaks = variance[:first].max(initial=peak), []
    caught_up = plan.caught_up(k[first:], miss[first:])
    for value, caught in zip(variance[first:].tolist(), caught_up.tolist(), strict=True):
        peaks.append(value if value > peak else peak)
        peak = value if caught else peaks[-1]
    if not far.any():
        return None, peak
    return plan.straying_warning(miss[far], variance[far], np.array(peaks)[far], timing), peak
