"""Running a filter over whole series.

Data has the axes (steps, loss patterns, components, trials that share the pattern).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._gains import Gains, advance, step_matrix
from ._linalg import Array
from ._recursion import rows_at, solve_banded

if TYPE_CHECKING:
    from ._filters import Filter

BLOCK = 2**21  # about this many numbers of working memory, whatever the length of the series


class Block(NamedTuple):
    """A run over consecutive steps k. `states` has the state before them first."""

    k: Array
    gains: Gains
    y: Array
    states: Array


def recur(g: Gains, k: Array, state: Array, y: Array, z: Array, drive: Array) -> Array:
    """`state` and the states after each of the steps k."""
    states = np.empty((len(k) + 1, *state.shape))
    states[0] = state
    for row, (start, stop) in enumerate(zip(g.k - k[0], [*g.k[1:] - k[0], len(k)], strict=True)):
        gains = g[row]
        for i in range(start, stop):
            states[i + 1] = advance(gains, states[i], y[i], z[i], drive[i])
    return states


def recur_fused(g: Gains, k: Array, state: Array, y: Array, z: Array, drive: Array) -> Array:
    """`recur` with one matrix for each step: faster for small states that share their losses."""
    _, size, trials = state.shape
    matrix, rows = step_matrix(g, size, z.shape[2])[:, 0], rows_at(g.k, k)
    drive = np.broadcast_to(drive, (*drive.shape[:3], trials))
    if size**2 * trials <= 256:  # the Python loop would cost more than the arithmetic
        inputs = np.concatenate([y, z, drive], axis=2)[:, 0]
        added = np.einsum("kij,kjt->kit", matrix[..., size:].take(rows, axis=0), inputs)
        return solve_banded(matrix[..., :size], np.r_[0, rows], np.r_[state, added])[:, None]
    states = np.empty((len(k) + 1, *state.shape))
    states[0] = state
    for i, row in enumerate(rows):
        inputs = np.concatenate([states[i], y[i], z[i], drive[i]], axis=1)
        np.matmul(matrix[row], inputs, out=states[i + 1])
    return states


def run(f: Filter, plan: Any, y: Array, rng: np.random.Generator) -> Iterator[Block]:
    """Filter y (trials, steps, m), with NaN for lost readings, block by block."""
    model, (trials, steps, m) = f.model, y.shape
    lost = np.isnan(y)
    patterns = 1 if (lost == lost[0]).all() else trials

    def arrange(data: Array) -> Array:  # from (steps, components, trials)
        return data[:, None] if patterns == 1 else data.mT[..., None]

    width = f._size + m
    length = max(1, BLOCK // (width * (patterns * width + trials)))
    solve = recur_fused if patterns == 1 and steps > 64 and width <= 32 else recur
    state, last = np.zeros((patterns, f._size, trials // patterns)), None
    for start in range(0, steps, length):
        k, now = np.arange(start, min(start + length, steps)), np.s_[:, start : start + length]
        g = f._gains(plan, k, ~lost[now][:patterns].swapaxes(0, 1), last)
        readings = y[now].transpose(1, 2, 0).copy()
        readings -= model._at("bias", k)[..., None]
        readings[np.isnan(readings)] = 0
        readings = arrange(readings)
        z = arrange(rng.standard_normal((len(k), f._noise, trials)))
        states = solve(g, k, state, readings, z, model._at("drive", k)[:, None, :, None])
        yield Block(k, g, readings, states)
        state, last = states[-1], g[-1]
