"""Whether an output that is far from the Kalman estimate has strayed, and what to tell the user.

`miss` is the output less x* at some steps: (steps, groups, n, trials).
"""

import math

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ..._engine.monitor import MAX_MISS_RATIO, mean_square, strayed
from ..._numerics.linalg import Array, factor, nonzero
from .leash import SMALL_MISS_COST
from .step_cost import Scaled, StepCost, scale_of

# A miss must fade within the run. For that test, the run's length is clipped to this range.
FADE_STEPS = 100, 1000
FADED_SHARE = 0.01  # a miss has faded once this share of it is left


def lasting_part(A: Array, steps: int | None) -> Array:
    """The projection of a miss on the modes that A does not make fade in time, along the others.

    A varying A counts as its whole product, whose size is kept apart as a logarithm.
    """
    identity, log_size = np.eye(A.shape[-1])[None], 0.0
    factors = np.r_[identity, A[1:]]
    while len(factors) > 1:  # in pairs
        size = nonzero(np.abs(factors).max(axis=(1, 2), keepdims=True))
        factors, log_size = np.r_[factors / size, identity], log_size + np.log(size).sum()
        factors = factors[1::2] @ factors[:-1:2]
    product = factors[0]
    wait = np.clip(steps or math.inf, *FADE_STEPS)
    # The least size of an eigenvalue whose mode does not fade.
    least = np.exp(math.log(FADED_SHARE) * (len(A) - 1) / wait - log_size)
    try:
        T, Z, r = schur(product, sort=lambda re, im: np.hypot(re, im) >= least)
    except np.linalg.LinAlgError:  # repeated eigenvalues straddle the limit, and cannot be parted
        return np.eye(len(product))
    if r in (0, len(T)):
        return np.eye(len(T)) * bool(r)
    shear = solve_sylvester(T[:r, :r], -T[r:, r:], T[:r, r:])  # it parts the two kinds of mode
    return Z[:, :r] @ (Z[:, :r].T + shear @ Z[:, r:].T)


def caught_up(miss: Array, cost: StepCost, W: Scaled) -> Array:
    """Whether the miss is small now, by the leash's weight W, and over later steps, by B."""
    D, now = miss.swapaxes(0, 1), StepCost(W.matrix, scale_of(W.exponent))
    return (cost.price(D) + now.price(D)).sum(axis=0) <= SMALL_MISS_COST * miss[0].size


def warning_with_leash(miss: Array, peak: Array, W: Scaled, cause: str | None = None) -> str | None:
    """A warning if the miss is large beside both the leash W and the `peak`.

    That is the largest variance of Kalman's prediction since the output last caught up. x* may have
    jumped by so much, and a leash lags behind a jump.
    """
    leashes = mean_square(factor(W.matrix).T @ miss) / scale_of(W.exponent)
    far = (leashes > MAX_MISS_RATIO**2) & (mean_square(miss) > MAX_MISS_RATIO**2 * peak)
    if not far.any():
        return None
    cause = cause or (
        "the readings are far from where the model expects them. Check that mean0 and P0 "
        "describe the first state and that Q has the right units, and mark outliers as NaN"
    )
    amount = f"over {MAX_MISS_RATIO} times its leash (the miss it allows)"
    return f"{strayed(miss[far])}, {amount}: {cause}"
