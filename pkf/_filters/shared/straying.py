"""Whether an output that is far from the Kalman estimate has strayed, and what to tell the user.

`miss` is the output less x* at some steps: (steps, groups, n, trials).
"""

import math
from typing import Any

import numpy as np
from scipy.linalg import schur, solve_sylvester

from ..._engine.monitor import MAX_MISS_RATIO, MISS_TOLERANCE, mean_square, strayed
from ..._engine.plan import Timing
from ..._numerics.linalg import Array, factor, nonzero
from .leash import SMALL_MISS_COST
from .step_cost import StepCost, scale_of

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


def check_leash(
    plan: Any, k: Array, xstar: Array, miss: Array, variance: Array, peak: float, timing: Timing
) -> tuple[str | None, float]:
    """A warning if a miss at the steps k is large beside both the plan's leash and the peak.

    `variance` (steps,) is the mean squared error of Kalman's prediction. The `peak` is its largest
    since the output last caught up, and is returned too. After an outage or a vague prior, x* may
    jump by so much, and a leash lags behind a jump.
    """
    square, W = mean_square(miss), plan.leash
    far = square > MAX_MISS_RATIO**2 * variance
    far[far] = square[far] > MISS_TOLERANCE**2 * mean_square(xstar[far])
    first = 0 if far.any() else len(k) - 1  # with no large miss, only the last peak is needed
    peak = variance[:first].max(initial=peak)

    # The output has caught up if its miss is small now, by W, and over later steps, by B.
    D, now = miss[first:].swapaxes(0, 1), StepCost(W.matrix, scale_of(W.exponent))
    price = (plan.costs.at(k[first:]).price(D) + now.price(D)).sum(axis=0)
    caught_up, peaks = price <= SMALL_MISS_COST * miss[0].size, []
    for value, caught in zip(variance[first:].tolist(), caught_up.tolist(), strict=True):
        peaks.append(value if value > peak else peak)
        peak = value if caught else peaks[-1]
    if far.any():
        leashes = mean_square(factor(W.matrix).T @ miss) / now.scale
        far &= (leashes > MAX_MISS_RATIO**2) & (square > MAX_MISS_RATIO**2 * np.array(peaks))
    if not far.any():
        return None, peak
    cause = plan.weakness(timing) or (
        "the readings are far from where the model expects them. Check that mean0 and P0 "
        "describe the first state and that Q has the right units, and mark outliers as NaN"
    )
    amount = f"over {MAX_MISS_RATIO} times its leash (the miss it allows)"
    return f"{strayed(miss[far])}, {amount}: {cause}", peak
