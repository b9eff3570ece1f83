"""The Kalman filter's gains.

Each step factors the joint covariance of the innovation and the prediction error:

    [S      C V]            [S_root   0     ]
    [V C'   V  ] = T T',    [L        P_root] = T,    V = A P A' + Q

A lost reading is a row of zeros, and a redundant one adds nothing to the rows above it. Both leave
a zero column in T, so neither needs a rule of its own later on.
"""

from typing import NamedTuple

import numpy as np

from .._input.checks import finite
from .._model.model import Terms
from .._numerics import linalg
from .._numerics.linalg import RANK_TOLERANCE, Array, diagonal, row_size, square_norm, whitener

# A noiseless sensor is redundant when its innovation is this small, relative to the terms of its
# prediction. That leaves room for the rounding inherited from earlier, larger covariances.
REDUNDANCY_TOLERANCE = 1e-9
# A noise this small beside the prediction's spread is at risk of being rounded away.
MIN_NOISE_RATIO = 1e-8


class KalmanGains(NamedTuple):
    """The Kalman filter's gains at one step, or a table with the leading axes (rows, groups)."""

    A: Array
    C: Array
    F: Array  # Q = F F'
    S_root: Array  # S = S_root S_root'
    W: Array  # e = W I is the whitened innovation; zero for lost and redundant readings
    L: Array  # K I = L e, so M = L L'
    P_root: Array  # P = P_root P_root'
    R_root: Array  # R = R_root R_root', with zero rows for lost readings

    def variance(self) -> Array:
        """tr V, the mean squared error of the prediction."""
        return square_norm(self.L) + square_norm(self.P_root)


def _blocks(A: Array, C: Array, F: Array, R_root: Array, P_root: Array) -> Array:
    """A factor of the joint covariance:

    [C A P_root   C F   R_root]
    [  A P_root     F   0     ]
    """
    m, n = C.shape[-2:]
    rows = np.zeros((*P_root.shape[:-2], m + n, 2 * n + m))
    rows[..., m:, :n] = A @ P_root
    rows[..., m:, n : 2 * n] = F
    rows[..., :m, :] = C @ rows[..., m:, :]
    rows[..., :m, 2 * n :] = R_root
    return rows


def row_sizes(now: Terms, P_root: Array) -> tuple[Array, Array]:
    """Two columns: the size of each row of `_blocks`, and of the noise this step adds to it.

    A row's size is the sum of its terms' magnitudes, before any of them cancel.
    """
    C, process, noise = np.abs(now.C), row_size(now.F), row_size(now.R_root)
    state = np.abs(now.A) @ row_size(P_root) + process
    size = np.concatenate([C @ state + noise, state], axis=-2)
    fresh = noise
    if not noise.all():  # for a noiseless sensor, take the least process noise that it reads
        read = C * process.mT
        least = np.where(read, read, np.inf).min(axis=-1, keepdims=True)
        fresh = np.where(noise, noise, np.minimum(C @ process, C.shape[-1] * least))
    return size, np.concatenate([fresh, process], axis=-2)


def joint_factor(now: Terms, observed: Array, P_root: Array) -> Array:
    """T, the lower-triangular factor of the joint covariance."""
    A, C, F, R_root = now.A, now.C, now.F, now.R_root
    m, n = C.shape[-2:]
    P_root = np.broadcast_to(P_root, (*observed.shape[:-1], n, n))
    rows = _blocks(A, C, F, R_root, P_root)
    rows[..., :m, :] *= observed[..., None]
    size, fresh = row_sizes(now, P_root)  # to tell a small variance from rounding
    floor = np.full((*R_root.shape[:-2], m + n, 1), RANK_TOLERANCE)
    floor[..., :m, :][diagonal(R_root) == 0] = REDUNDANCY_TOLERANCE
    T = linalg.triangular(rows, size, floor)

    # Under a vague prior, what is left of a row may be real although the row itself dwarfs it.
    if not (diagonal(T)[..., None] < MIN_NOISE_RATIO * size).any():
        return T
    if not ((fresh < MIN_NOISE_RATIO * size) & (fresh > 0)).any():
        return T
    sizes = _blocks(*map(np.abs, (A, C, F, R_root, P_root)))
    floors = np.concatenate([size.repeat(n, axis=-1), sizes[..., n:]], axis=-1)
    return linalg.graded_triangular(rows, sizes, floors * floor * (floor == REDUNDANCY_TOLERANCE))


def gains_from_factor(now: Terms, observed: Array, T: Array) -> KalmanGains:
    """The gains, from the blocks of the joint covariance's factor T."""
    m = now.C.shape[-2]
    S_root = finite(T, "the Kalman filter's error covariance")[..., :m, :m]
    L, P_root, R_root = T[..., m:, :m], T[..., m:, m:], now.R_root * observed[..., None]
    return KalmanGains(now.A, now.C, now.F, S_root, whitener(S_root), L, P_root, R_root)


def kalman_gains(now: Terms, observed: Array, P_root: Array) -> KalmanGains:
    """The gains after an error of covariance P_root P_root', if the `observed` (..., m) arrive."""
    return gains_from_factor(now, observed, joint_factor(now, observed, P_root))
