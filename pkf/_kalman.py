"""The Kalman filter's gains, in square-root form."""

from typing import Any

import numpy as np

from ._checks import finite
from ._gains import Gains
from ._linalg import NEGLIGIBLE, Array, diagonal, row_size, triangular, whitener
from ._model import Model
from ._recursion import State, changes, close, sweep

# A noiseless sensor is redundant when its innovation is this small, relative to the terms of its
# prediction. That leaves room for the rounding inherited from earlier, larger covariances.
REDUNDANT = 1e-9


def kalman_gains(model: Model, k: Array, observed: Array, last: Gains | None) -> Gains:
    """Gains for the consecutive steps k and `observed` (steps, patterns, m), after row `last`.

    Each step writes the innovation and the prediction error in terms of white noise, and makes
    that array triangular. With Q = F F' and R = G G':

        [C A P_root   C F   G]        [S_root   0     ]
        [  A P_root     F   0]   ->   [L        P_root]

    A lost reading is a row of zeros. A redundant one adds nothing to the rows above it. Both
    leave a zero column, so neither needs a rule of its own later on.
    """
    n, m = model.n, model.m
    present = observed[..., None].astype(float)
    floor = np.full((m + n, 1), NEGLIGIBLE)
    noisy = diagonal(triangular(model._timelines["G"])).all(axis=0)
    floor[:m][~noisy] = REDUNDANT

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

    start = np.zeros((observed.shape[1], m + n, m + n))
    if last is not None:
        start[:, m:, m:] = last.P_root
    starts, (T,) = sweep(step, (start,), changes(observed) | model._changed(k), settled)
    finite(T, "the Kalman filter's error covariance")
    k, S_root = k[starts], T[..., :m, :m]
    A, C = model._at("A", k[:, None]), model._at("C", k[:, None])
    return Gains(k, A, C, S_root, whitener(S_root), L=T[..., m:, :m], P_root=T[..., m:, m:])
