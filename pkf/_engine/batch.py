"""Running a filter over whole series.

A vector has the axes (loss patterns, components, trials that share the pattern). Steps, and then
the vectors of a state, come before those.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._input.checks import finite
from .._model import terms
from .._numerics.linalg import Array
from .._numerics.recursion import pick, rows_at, solve_banded
from .._report import warn
from .kalman import TINY, Kalman, KalmanTable
from .plan import Plan, Table, advance, take, unit_inputs, watched

BLOCK = 2**21  # about this many numbers of working memory, whatever the length of the series


class Block(NamedTuple):
    """A run over consecutive steps k. `states` has the state before them first."""

    k: Array
    table: Table[Any]
    y: Array
    drive: Array
    states: Array

    def kalman(self, k: Array) -> Kalman:
        """The Kalman gains at some of the steps."""
        return take(self.table.kalman, rows_at(self.table.starts, k))

    def steady(self) -> KalmanTable | None:
        """The next block's Kalman gains for the same readings, if P has stopped changing."""
        P_root, last = self.kalman(self.k[-2:]).P_root, self.k[-1:]
        return (last + 1, self.kalman(last)) if np.array_equal(P_root[:1], P_root[1:]) else None


def recur(plan: Plan, table: Table, k: Array, state: Array, *inputs: Array) -> Array:
    """`state` and the states after each of the steps k, for the inputs y, z and drive."""
    vectors, patterns, n, trials = state.shape
    if n > TINY:
        states = np.empty((len(k) + 1, *state.shape))
    else:  # abreast
        states = np.empty((len(k) + 1, vectors, n, patterns, trials)).swapaxes(2, 3)
    states[0] = state
    which = 0 if patterns == 1 else np.s_[:]  # plain matrices have a quicker product than stacks
    path, (y, z, drive) = states[:, :, which], (part[:, which] for part in inputs)
    edges = [*table.starts - k[0], len(k)]
    for row in range(len(table.starts)):
        g, own = take(table.kalman, (row, which)), take(table.own, (row, which))
        for i in range(edges[row], edges[row + 1]):
            path[i + 1] = advance(plan, g, own, list(path[i]), y[i], z[i], drive[i])
    return states


def recur_fused(plan: Plan, table: Table, k: Array, state: Array, *inputs: Array) -> Array:
    """`recur` with one matrix for each step: faster for small states that share their losses."""
    y, z, drive = (part[:, 0] for part in inputs)
    trials = state.shape[-1]
    units, rows = unit_inputs(plan, len(table.starts), 1), rows_at(table.starts, k)
    matrix = np.concatenate(advance(plan, table.kalman, table.own, *units), axis=-2)[:, 0]
    size, drive = matrix.shape[1], np.broadcast_to(drive, (*drive.shape[:2], trials))
    states = np.empty((len(k) + 1, size, trials))
    states[0] = state.reshape(size, trials)
    if size**2 * trials <= 256:  # the Python loop would cost more than the arithmetic
        stacked = np.concatenate([y, z, drive], axis=1)
        np.einsum("kij,kjt->kit", matrix[..., size:].take(rows, axis=0), stacked, out=states[1:])
        states = solve_banded(matrix[..., :size], np.r_[0, rows], states)
    else:
        stacked = np.empty((matrix.shape[2], trials))
        for i, row in enumerate(rows):
            np.concatenate([states[i], y[i], z[i], drive[i]], out=stacked)
            np.matmul(matrix[row], stacked, out=states[i + 1])
    return states.reshape(-1, *state.shape)


def blocks(plan: Plan, y: Array, rng: np.random.Generator) -> Iterator[Block]:
    """Filter y (trials, steps, m), with NaN for lost readings, block by block."""
    model, n, (trials, steps, m) = terms(plan.model), plan.model.n, y.shape
    lost = np.isnan(y)
    patterns = 1 if (lost == lost[0]).all() else trials

    def arrange(data: Array) -> Array:  # from (steps, components, trials)
        return data[:, None] if patterns == 1 else data.mT[..., None]

    width = plan.vectors * n + m
    length = max(1, BLOCK // (width * (patterns * width + trials)))
    solve = recur_fused if patterns == 1 and steps > 64 and width <= 32 else recur
    state, carry = np.zeros((plan.vectors, patterns, n, trials // patterns)), plan.start()
    block = None
    for start in range(0, steps, length):
        k, now = np.arange(start, min(start + length, steps)), np.s_[:, start : start + length]
        observed = np.ascontiguousarray(~lost[now][:patterns].swapaxes(0, 1))
        same = block and not model.varies and (observed != lost[:patterns, start - 1]).all()
        table = plan.table(k, observed, carry, block.steady() if same else None)
        readings = y[now].transpose(1, 2, 0).copy()
        readings -= pick(model.bias, k)[..., None]
        readings[np.isnan(readings)] = 0
        readings, drive = arrange(readings), pick(model.drive, k)[:, None, :, None]
        z = arrange(rng.standard_normal((len(k), plan.noise, trials)))
        states = solve(plan, table, k, state, readings, z, drive)
        yield (block := Block(k, table, readings, drive, states))
        state, carry = states[-1], plan.carry(*table.rows(-1)[1:])


def estimates(plan: Plan, y: Array, rng: np.random.Generator) -> Array:
    """The output (trials, steps, n) for y (trials, steps, m)."""
    xhat, complaint = np.empty((*y.shape[:2], plan.model.n)), None
    for block in blocks(plan, y, rng):
        k, states = block.k, block.states[1:].swapaxes(0, 1)
        output = finite(plan.output(list(states)), "the estimate").transpose(1, 3, 0, 2)
        xhat[:, k[0] : k[-1] + 1] = output.reshape(len(y), len(k), -1)
        if plan.watchful and not complaint:
            some = watched(k)
            g = block.kalman(k[some])
            complaint = plan.complaint(g.P_root, g.F, list(states[:, some]))
    if complaint:
        warn(complaint, RuntimeWarning)
    return xhat
