"""Noticing that a filter's output has strayed from Kalman's estimate x*.

The miss is the output less x*. If nothing pulls the output back, `check_lasting_miss` looks at the
part of the miss that never fades. Otherwise the plan's own `check_straying` decides.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from .._model.model import Terms
from .._numerics.linalg import Array

# A miss counts as far if it exceeds this many times the RMS error of Kalman's prediction. The
# paper's experiment reaches about 4.
MAX_MISS_RATIO = 18
MISS_TOLERANCE = 1e-9  # a miss below this share of x* is rounding
WARN_OF_STRAYING = ContextVar("WARN_OF_STRAYING", default=True)


@contextmanager
def without_straying_warnings() -> Iterator[None]:
    """Within this context, and in this thread alone, `filter` does not warn of straying."""
    token = WARN_OF_STRAYING.set(False)
    try:
        yield
    finally:
        WARN_OF_STRAYING.reset(token)


def mean_square(X: Array) -> Array:
    """|x|^2 for each step of X (steps, groups, n, trials), as a mean over all trials."""
    return np.einsum("kgnt,kgnt->k", X, X) / (X.shape[1] * X.shape[3])


def strayed(miss: Array) -> str:
    """The first words of a warning."""
    return f"the output has strayed {mean_square(miss).max() ** 0.5:.3g} from the Kalman estimate"


def check_lasting_miss(
    lasting: Array, now: Terms, xstar: Array, miss: Array, V: Array
) -> str | None:
    """A warning if the miss and its `lasting` part are far, in all states or in some sensor's.

    `xstar` and `miss` are (steps, groups, n, trials), `now` has the steps' terms, and V (steps, n)
    each state's variance in Kalman's prediction. A sensor's miss is held against its noise and the
    errors of the states that it reads, as if those were independent.
    """
    C, noise = now.C[..., None, :, :], np.vecdot(now.R_root, now.R_root)
    read = np.vecdot(now.C**2, V[:, None]) + noise
    size = MISS_TOLERANCE**2 * (mean_square(xstar) + mean_square(miss))

    def far(X: Array) -> Array:
        seen = np.square(C @ X).mean(axis=(1, 3)) - np.vecdot(now.C, now.C) * size[:, None]
        in_states = mean_square(X) - size > MAX_MISS_RATIO**2 * V.sum(axis=1)
        return in_states | (seen > MAX_MISS_RATIO**2 * read).any(axis=1)

    if not (steps := far(miss)).any() or not (steps := steps & far(lasting @ miss)).any():
        return None
    return (
        f"{strayed(miss[steps])}, over {MAX_MISS_RATIO} times that filter's own error. It may move "
        "only as the signal does, which cannot bring it back. Use TrackingFilter(model, "
        "temperature=1), whose leash pulls it back. Also check that mean0 and P0 describe the "
        "first state"
    )


def needs_check(k: int, distance: float, variance: float, peak: float) -> bool:
    """Whether a live step needs `check_straying`, which is too slow to run at every step.

    It does if `distance`, the length of the miss, is large. Also, the output may lag without a
    warning while a `peak` in the variance of Kalman's prediction excuses it. Check whether it has
    caught up: at every step after a long outage, else at every 16th.
    """
    if distance > MAX_MISS_RATIO * variance**0.5:
        return True
    return peak > 4 * variance and (peak > MAX_MISS_RATIO**2 * variance or k % 16 == 0)
