"""The coefficients of a filter, and the one recursion that every filter runs with them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._linalg import Array
from ._recursion import rows_at


@dataclass(frozen=True)
class Gains:
    """A table of coefficients. Each matrix has the leading axes (rows, loss patterns).

    A perceptual filter works on white noise alone: its memory u, the whitened innovation e and
    fresh noise z. `mix` has orthonormal rows, so J = F mix (u, e, z) has covariance F F',
    whatever the rounding did to the choice of `mix`.
    """

    k: Array  # the first step of each row
    A: Array
    C: Array
    S_root: Array  # S = S_root S_root', with zero columns for lost and redundant readings
    W: Array  # e = W I
    L: Array  # K I = L e, so M = L L'
    P_root: Array  # P = P_root P_root'
    # The rest is None for the Kalman filter.
    F: Any = None  # a factor of Q; for the framewise filter, of cov(x_k)
    mix: Any = None
    # The rest is None for the PKF too, which has no memory.
    Y: Any = None  # Y (u, e) is the information at hand, so U = Y Y'
    keep: Any = None  # the next u is keep (u, e, z)
    Z: Any = None  # Z u is what is remembered: Ups_{k+1}; for the framewise filter, x*_k

    def __getitem__(self, index: Any) -> Gains:
        return Gains(**{name: part[index] for name, part in vars(self).items() if part is not None})

    def at(self, k: Any) -> Gains:
        """The rows for a step or an array of steps."""
        return replace(self[rows_at(self.k, k)], k=k)


def innovate(g: Gains, xstar: Array, y: Array, drive: Array) -> tuple[Array, Array]:
    """The Kalman prediction, and the whitened innovation of the unbiased reading y."""
    prediction = g.A @ xstar + drive
    return prediction, g.W @ (y - g.C @ prediction)


def advance(g: Gains, state: Array, y: Array, z: Array, drive: Array) -> Array:
    """One step of any filter. Vectors are columns, and several may stand side by side.

    The state stacks as many of these as the filter needs: the Kalman estimate x*, the
    perceptual estimate x^, the memory u, and the signal's mean. Only the framewise filter has
    the last: it builds each estimate on the mean, where the others build on their past output.
    """
    n = g.A.shape[-1]
    xstar, xhat, u, mean = (state[..., i * n : (i + 1) * n, :] for i in range(4))
    prediction, e = innovate(g, xstar, y, drive)
    parts = [prediction + g.L @ e]
    if xhat.size:
        white = np.concatenate([u, e, z], axis=-2)
        base = g.A @ (mean if mean.size else xhat) + drive
        parts.append(base + g.F @ (g.mix @ white))
        if u.size:
            parts.append(g.keep @ white)
        if mean.size:
            parts.append(base)
    return np.concatenate(parts, axis=-2)


def step_matrix(g: Gains, size: int, noise: int) -> Array:
    """`advance` as one matrix, which acts on the stack (state, y, z, drive)."""
    m, n = g.C.shape[-2:]
    width = size + m + noise + n
    eye = np.broadcast_to(np.eye(width), (*g.L.shape[:-2], width, width))
    return advance(g, *np.split(eye, np.cumsum([size, m, noise]), axis=-2))
