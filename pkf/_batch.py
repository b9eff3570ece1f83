"""Running a filter over whole series.

Data has the axes (steps, loss patterns, components, trials that share the pattern).
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ._gains import Gains, advance
from ._linalg import Array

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


def run(f: Filter, plan: Any, y: Array, rng: np.random.Generator) -> Iterator[Block]:
    """Filter y (trials, steps, m), with NaN for lost readings, block by block."""
    model, (trials, steps, m) = f.model, y.shape
    lost = np.isnan(y)
    patterns = 1 if (lost == lost[0]).all() else trials

    def arrange(data: Array) -> Array:  # from (steps, components, trials)
        return data[:, None] if patterns == 1 else data.mT[..., None]

    width = f._size + m
    length = max(1, BLOCK // (width * (patterns * width + trials)))
    state, last = np.zeros((patterns, f._size, trials // patterns)), None
    for start in range(0, steps, length):
        k, now = np.arange(start, min(start + length, steps)), np.s_[:, start : start + length]
        g = f._gains(plan, k, ~lost[now][:patterns].swapaxes(0, 1), last)
        readings = np.where(lost[now], 0, y[now] - model._at("bias", k))
        readings = arrange(readings.transpose(1, 2, 0).copy())
        z = arrange(rng.standard_normal((len(k), f._noise, trials)))
        states = recur(g, k, state, readings, z, model._at("drive", k)[:, None, :, None])
        yield Block(k, g, readings, states)
        state, last = states[-1], g[-1]
