"""The Kalman filter's gains.

Each step factors the joint covariance of the innovation and the prediction error:

    [S      C V]            [S_root   0     ]
    [V C'   V  ] = T T',    [L        P_root] = T,    V = A P A' + Q

A lost reading is a row of zeros, and a redundant one adds nothing to the rows above it. Both leave
a zero column in T, so neither needs a rule of its own later on.
"""

from typing import Any

import numpy as np

from ._checks import finite
from ._gains import Gains
from ._linalg import NEGLIGIBLE, Array, cholesky, diagonal, gram, row_size, triangular, whitener
from ._model import Model
from ._recursion import State, changes, close, close_covariance, sweep_in_chunks

# A noiseless sensor is redundant when its innovation is this small, relative to the terms of its
# prediction. That leaves room for the rounding inherited from earlier, larger covariances.
REDUNDANT = 1e-9
SMALL = 8  # n + m, up to which the number of numpy calls matters more than their size


def kalman_gains(model: Model, k: Array, observed: Array, last: Gains | None) -> Gains:
    """Gains for the consecutive steps k and `observed` (steps, patterns, m), after row `last`."""
    n, m = model.n, model.m
    P_root = np.zeros((observed.shape[1], n, n)) if last is None else last.P_root
    changed = changes(observed) | (k == 1) | model._varies  # step 0 has P0 in the place of Q
    arguments = model, k, observed[..., None] * 1.0, changed, P_root
    quick = n + m <= SMALL and not model._varies
    starts, T = (quick and _by_covariances(*arguments)) or _by_square_roots(*arguments)
    finite(T, "the Kalman filter's error covariance")
    k, S_root = k[starts], T[..., :m, :m]
    A, C = model._at("A", k[:, None]), model._at("C", k[:, None])
    return Gains(k, A, C, S_root, whitener(S_root), L=T[..., m:, :m], P_root=T[..., m:, m:])


def _by_square_roots(
    model: Model, k: Array, present: Array, changed: Array, P_root: Array
) -> tuple[Array, Array]:
    """The table of T for any model. With Q = F F' and R = G G', T is the triangular form of

    [C A P_root   C F   G]
    [  A P_root     F   0]
    """
    n, m = model.n, model.m

    def step(i: Any, state: State) -> State:
        A, C, F, G = (model._at(name, k[i, None]) for name in "ACFG")
        P_root = state[0][..., m:, m:]
        rows = np.zeros((*P_root.shape[:-2], m + n, 2 * n + m))
        rows[..., m:, :n] = A @ P_root
        rows[..., m:, n : 2 * n] = F
        rows[..., :m, :] = C @ rows[..., m:, :]
        rows[..., :m, 2 * n :] = G
        rows[..., :m, :] *= present[i]
        # The size of each row before any cancellation, to tell a small variance from rounding.
        size = np.abs(A) @ row_size(P_root) + row_size(F)
        size = np.concatenate([np.abs(C) @ size + row_size(G), size], axis=-2)
        return (triangular(rows, size, floor),)

    def settled(new: State, old: State) -> bool:
        return close(new[0][..., m:, m:], old[0][..., m:, m:])

    floor = np.full((m + n, 1), NEGLIGIBLE)
    floor[:m][~diagonal(model._timelines["G"]).all(axis=0)] = REDUNDANT
    start = np.zeros((len(P_root), m + n, m + n))
    start[:, m:, m:] = P_root
    starts, (T,) = sweep_in_chunks(step, (start,), changed, settled)
    return starts, T


def _by_covariances(
    model: Model, k: Array, present: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    """The same table for a small constant model, in far fewer numpy calls.

    Subtracting covariances loses twice the digits that square roots do. Factoring them all at the
    end shows whether that mattered, and if so the answer is None.
    """
    n, m = model.n, model.m
    H = np.concatenate([model._at("C", 1), np.eye(n)])
    HA = H @ model._at("A", 1)
    carry = np.zeros((m + n,) * 4)  # takes P, the last block of a joint, to H A P A' H'
    carry[m:, m:] = np.einsum("ia,jb->abij", HA, HA)
    carry = (carry + carry.swapaxes(0, 1)).reshape((m + n) ** 2, -1) / 2  # and keeps it symmetric
    noise = gram(H @ model._at("F", np.array([k[0], 1])))
    noise[:, :m, :m] += gram(model._at("G", 1))

    def step(i: Any, state: State) -> State:
        joint = after = state[1]
        for j in range(m):  # condition on one reading after another
            row = after[..., j : j + 1, :]
            after = after - row.mT * (row * (present[i, :, j : j + 1] / row[..., j : j + 1]))
        return joint, after.reshape(-1, len(carry)).dot(carry).reshape(joint.shape) + noise[1]

    def settled(new: State, old: State) -> bool:
        return close_covariance(new[1], old[1])

    start = gram(HA @ P_root) + noise[0]
    starts, (joint, _) = sweep_in_chunks(step, (start, start), changed, settled)
    joint[..., :m, :] *= present[starts]
    joint[..., :m] *= present[starts].mT
    T = cholesky(joint, least=1e-140)  # smaller variances are near underflow
    return None if T is None else (starts, T)
