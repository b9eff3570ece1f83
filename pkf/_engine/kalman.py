"""The Kalman filter's gains.

Each step factors the joint covariance of the innovation and the prediction error:

    [S      C V]            [S_root   0     ]
    [V C'   V  ] = T T',    [L        P_root] = T,    V = A P A' + Q

A lost reading is a row of zeros, and a redundant one adds nothing to the rows above it. Both leave
a zero column in T, so neither needs a rule of its own later on.
"""

from typing import Any, NamedTuple

import numpy as np

from .._input.checks import finite
from .._model import Terms
from .._numerics.linalg import (
    NEGLIGIBLE,
    SMALL,
    UNDERFLOW,
    Array,
    cholesky,
    diagonal,
    graded_triangular,
    gram,
    identity,
    plus_gram,
    quick_cholesky,
    row_size,
    triangular,
    whitener,
)
from .._numerics.recursion import State, changes, close, close_covariance, pick, sweep_in_chunks

# A noiseless sensor is redundant when its innovation is this small, relative to the terms of its
# prediction. That leaves room for the rounding inherited from earlier, larger covariances.
REDUNDANT = 1e-9
VAGUE = 1e-8  # a noise this small beside the prediction's spread is at risk of being rounded away
TINY = 8  # n + m, up to which a table is made from covariances


class Kalman(NamedTuple):
    """The Kalman filter's gains at one step, or a table with the leading axes (rows, patterns)."""

    A: Array
    C: Array
    F: Array  # Q = F F'
    S_root: Array  # S = S_root S_root'
    W: Array  # e = W I is the whitened innovation; zero for lost and redundant readings
    L: Array  # K I = L e, so M = L L'
    P_root: Array  # P = P_root P_root'


KalmanTable = tuple[Array, Kalman]  # the first step of each row, and the rows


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


def _by_square_roots(
    A: Array, C: Array, F: Array, R_root: Array, P_root: Array, present: Array
) -> Array:
    """T for any model, as the triangular form of `_blocks`."""
    m, n = C.shape[-2:]
    rows = _blocks(A, C, F, R_root, P_root)
    rows[..., :m, :] *= present
    # The size of each row before any cancellation, to tell a small variance from rounding.
    process, noise = row_size(F), row_size(R_root)
    size = np.abs(A) @ row_size(P_root) + process
    size = np.concatenate([np.abs(C) @ size + noise, size], axis=-2)
    floor = np.full((*R_root.shape[:-2], m + n, 1), NEGLIGIBLE)
    floor[..., :m, :][diagonal(R_root) == 0] = REDUNDANT
    T = triangular(rows, size, floor)

    # Under a vague prior, what is left of a row may be real although the row itself dwarfs it.
    if not (diagonal(T)[..., None] < VAGUE * size).any():
        return T
    fresh = np.concatenate([np.where(noise, noise, np.abs(C) @ process), process], axis=-2)
    if not ((fresh < VAGUE * size) & (fresh > 0)).any():
        return T
    sizes = _blocks(*map(np.abs, (A, C, F, R_root, P_root)))
    floors = np.concatenate([size.repeat(n, axis=-1), sizes[..., n:]], axis=-1)
    return graded_triangular(rows, sizes, floors * floor * (floor == REDUNDANT))


def _split(A: Array, C: Array, F: Array, T: Array) -> Kalman:
    m = C.shape[-2]
    S_root = finite(T, "the Kalman filter's error covariance")[..., :m, :m]
    return Kalman(A, C, F, S_root, whitener(S_root), T[..., m:, :m], T[..., m:, m:])


class Sensor(NamedTuple):
    """What stacks the readings that arrive on top of the state: H x + noise."""

    H: Array
    noise: Array  # its covariance
    present: Array | None  # a column of ones and zeros; None if all arrive
    blind: bool  # whether none does


def sensor(C: Array, R_root: Array, lost: Array) -> Sensor:
    """A lost reading gets a variance of 1 and no covariance, which leaves the rest as it is."""
    (m, n), present = C.shape, 1.0 - lost[:, None] if np.count_nonzero(lost) else None
    noise = np.zeros((m + n, m + n))
    if present is None:
        noise[:m, :m] = R_root.dot(R_root.T)
    else:
        C, noise[:m, :m] = C * present, gram(R_root * present) + np.diag(lost)
    return Sensor(np.concatenate((C, identity(n))), noise, present, bool(lost.all()))


class Update:
    """One step's way from P to its gains, for given terms and given lost readings.

    It forms the joint covariance and factors that, which takes few calls. Subtracting covariances
    loses twice the digits that square roots do, so where that shows, it takes square roots.
    """

    def __init__(self, now: Terms, sensor: Sensor) -> None:
        self.now, self.present, self.blind = now, sensor.present, sensor.blind
        self.HA, self.noise = sensor.H.dot(now.A), plus_gram(sensor.noise, sensor.H.dot(now.F))

    def quick(self, P_root: Array) -> Array | None:
        """T after an error of covariance P_root P_root', unless digits would be lost."""
        return quick_cholesky(plus_gram(self.noise, self.HA.dot(P_root)))

    def gains(self, P_root: Array) -> Kalman:
        """The gains after an error of covariance P_root P_root'."""
        now, m, present, T = self.now, len(self.now.C), self.present, self.quick(P_root)
        if T is None:
            present = np.ones(1) if present is None else present
            T = _by_square_roots(now.A, now.C, now.F, now.R_root, P_root, present)
            return _split(now.A, now.C, now.F, T)
        S_root = T[:m, :m]
        W = whitener(S_root)
        if present is not None:
            S_root, W = S_root * present, W * present
        return Kalman(now.A, now.C, now.F, S_root, W, T[m:, :m], T[m:, m:])


def kalman_table(model: Terms, k: Array, observed: Array, P_root: Array) -> KalmanTable:
    """The gains for consecutive steps k.

    `observed` is (steps, patterns, m), and `P_root` is that of the step before.
    """
    m, n = model.C.shape[-2:]
    P_root = np.broadcast_to(P_root, (observed.shape[1], n, n))
    changed = changes(observed) | (k == 1) | model.varies  # step 0 has P0 in the place of Q
    arguments = model, k, observed[..., None] * 1.0, changed, P_root
    quick = n + m <= TINY and not model.varies
    starts, T = (quick and _covariance_table(*arguments)) or _square_root_table(*arguments)
    A, C, F = (pick(stack, k[starts, None]) for stack in (model.A, model.C, model.F))
    return k[starts], _split(A, C, F, T)


def _square_root_table(
    model: Terms, k: Array, present: Array, changed: Array, P_root: Array
) -> tuple[Array, Array]:
    """The table of T for any model. A single large one tries `Update.quick` first."""
    m, n = model.C.shape[-2:]
    large, update = n > SMALL and len(P_root) == 1, None

    def step(i: Any, state: State) -> State:
        nonlocal update
        P_root = state[0][..., m:, m:]
        if large and changed[i]:
            now = model.at(k[i])
            update = Update(now, sensor(now.C, now.R_root, present[i].ravel() == 0))
        if update and (T := update.quick(P_root[0])) is not None:
            T[:m] *= present[i, 0]
            return (T[None],)
        A, C, F, R_root = (pick(stack, k[i, None]) for stack in model[:4])
        return (_by_square_roots(A, C, F, R_root, P_root, present[i]),)

    def settled(new: State, old: State) -> bool:
        return close(new[0][..., m:, m:], old[0][..., m:, m:])

    start = np.zeros((len(P_root), m + n, m + n))
    start[:, m:, m:] = P_root
    starts, (T,) = sweep_in_chunks(step, (start,), changed, settled)
    return starts, T


def _covariance_table(
    model: Terms, k: Array, present: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    """The same table for a small constant model, in far fewer numpy calls.

    Factoring the covariances, all at the end, shows whether digits were lost. If so the answer
    is None.
    """
    m, n = model.C.shape[-2:]
    H = np.concatenate([model.C[0], np.eye(n)])
    HA = H @ model.A[-1]
    carry = np.zeros((m + n,) * 4)  # takes P, the last block of a joint, to H A P A' H'
    carry[m:, m:] = np.einsum("ia,jb->abij", HA, HA)
    carry = (carry + carry.swapaxes(0, 1)).reshape((m + n) ** 2, -1) / 2  # and keeps it symmetric
    noise = gram(H @ pick(model.F, np.array([k[0], 1])))
    noise[:, :m, :m] += gram(model.R_root[0])

    def step(i: Any, state: State) -> State:
        joint = after = state[1]
        for j in range(m):  # condition on one reading after another
            row = after[..., j : j + 1, :]
            after = after - row.mT * (row * (present[i, :, j : j + 1] / row[..., j : j + 1]))
        carried = carry.T.dot(after.reshape(-1, len(carry)).T).T  # comes out abreast
        return joint, carried.reshape(joint.shape) + noise[1]

    def settled(new: State, old: State) -> bool:
        return close_covariance(new[1], old[1])

    start = gram(HA @ P_root) + noise[0]
    start = np.moveaxis(np.moveaxis(start, 0, -1).copy(), -1, 0)  # abreast
    starts, (joint, _) = sweep_in_chunks(step, (start, start), changed, settled)
    present = present[starts]
    joint[..., :m, :] *= present
    joint[..., :m] *= present.mT
    T = cholesky(joint, UNDERFLOW)
    return None if T is None else (starts, T)
