"""Noticing that an output is far from the Kalman estimate. Its filter says if that is wrong."""

import numpy as np

from .._numerics.linalg import Array
from .plan import Plan, Timing

FAR = 18  # times the error of Kalman's prediction; the paper's experiment reaches about 4
ROUNDING = 1e-9  # of the estimate itself


def mean_square(X: Array) -> Array:
    """|x|^2 for each step of X (steps, groups, n, trials), as a mean over all trials."""
    return np.einsum("kgnt,kgnt->k", X, X) / (X.shape[1] * X.shape[3])


def watch(
    plan: Plan, xstar: Array, miss: Array, variance: Array, peak: Array, timing: Timing = "even"
) -> str | None:
    """The plan's complaint about the steps at which `miss`, the output less x*, is far.

    `variance` is that of Kalman's prediction at each step, and `peak` its largest value so far.
    """
    square = mean_square(miss)
    far = square > FAR**2 * variance
    far[far] = square[far] > ROUNDING**2 * mean_square(xstar[far])
    return plan.complaint(miss[far], variance[far], peak[far], timing) if far.any() else None
