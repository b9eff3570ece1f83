"""The leash: the weight W of a miss x* - x^, and the pull that it calls for.

x* is Kalman's estimate and x^ the output. As in linear quadratic control, a step adds the pull
F G (x* - x^) to the output, where Q = F F'. G comes from B, which prices a miss d at d' B d over
all later steps.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..._engine.plan import Vectors
from ..._input import checks as check
from ..._input.convert import by_label
from ..._numerics.linalg import Array
from .step_cost import MAX_EXPONENT, Scaled

SMALL_MISS_COST = 30  # a miss d is small if d' B d is at most this for each state; about 1 is usual


def checked_leash(value: ArrayLike | None, n: int) -> float | Array | None:
    """The argument `leash`."""
    if value is None:
        return None
    leash = check.floats(by_label(value), "leash")
    if leash.shape not in ((), (n,)):
        raise ValueError(
            f"leash must be one length, or one for each of the {n} states, but has shape "
            f"{leash.shape}; inf leaves a state unpulled"
        )
    if not (leash > 0).all():
        raise ValueError(f"leash must be a positive length or inf, not {leash[~(leash > 0)][0]:g}")
    return check.frozen(leash.copy()) if leash.ndim else float(leash)


def weight_of_lengths(leash: float | Array, n: int) -> Scaled:
    """W = diag(leash^-2). A length beyond 1e-135 or 1e135 acts as that, and so does all inf."""
    lengths = np.broadcast_to(leash, n)
    if np.isinf(lengths).all():
        return Scaled(np.eye(n), -2 * MAX_EXPONENT)
    exponent = math.frexp(lengths.min())[1]
    return Scaled(np.diag(np.ldexp(lengths, -exponent) ** -2), -2 * exponent)


def pull_effort(G: Array, D: Array) -> Array:
    """E|G_k (x* - x^)|^2 for each step, where the miss of the step before has covariance D."""
    return np.r_[0.0, np.maximum(np.sum(G[1:] @ D[:-1] * G[1:], axis=(1, 2)), 0)]


def next_output(
    A: Array, F: Array, G: Array | None, state: Vectors, fresh: Array, drive: Array
) -> Array:
    """x^ after a step whose whitened move is the pull G (x* - x^), and a `fresh` part."""
    xstar, xhat = state
    u = fresh if G is None else G @ (xstar - xhat) + fresh
    return A @ xhat + drive + F @ u
