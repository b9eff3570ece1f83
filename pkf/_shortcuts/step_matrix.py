"""A whole step as one matrix, which takes the state and the inputs to the next state.

It applies to batches of over 64 steps that share their losses, and have a small state. A step is
then one product, where it took a dozen.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._engine.kalman import KalmanGains
from .._engine.plan import Plan, Vectors, advance
from .._engine.table import GainTable, take
from .._numerics.linalg import Array
from .._replaceable import replaceable

ENTRIES_AT_ONCE = 2**14  # numbers in the matrices made at once; more would wait for fresh memory
MAX_GAIN_TERMS = 1e3  # a fused step errs by about eps times its square, in standard deviations


def may_fuse(g: KalmanGains) -> bool:
    """Whether steps with these gains keep their digits as one matrix.

    The plain step rounds the innovation, and the next reading mends that. One matrix A - K C A
    rounds each state apart, and the next reading magnifies that rounding by |W| |C| |L|. As W C L
    is at most 1, this is large only where its terms cancel.
    """
    return bool((np.abs(g.W) @ (np.abs(g.C) @ np.abs(g.L))).max() <= MAX_GAIN_TERMS)


def unit_inputs(plan: Plan, *lead: int) -> tuple[Vectors, Array, Array, Array]:
    """The state, y, z and drive as rows of the identity. With these, a step returns its matrix."""
    sizes = [*[plan.model.n] * plan.vectors, plan.model.m, plan.noise, plan.model.n]
    eye = np.broadcast_to(np.eye(sum(sizes)), (*lead, sum(sizes), sum(sizes)))
    *state, y, z, drive = np.split(eye, np.cumsum(sizes[:-1]), axis=-2)
    return state, y, z, drive


@replaceable
def iterate(matrix: Array, rows: Array, state: Array, inputs: list[Array]) -> Array:
    """`state`, and then x = matrix[row] (x, inputs) for each of the rows."""
    size, stacked = len(state), np.empty((len(rows) + 1, matrix.shape[2], state.shape[1]))
    stacked[0, :size] = state
    np.concatenate(inputs, axis=1, out=stacked[:-1, size:])
    for row, before, after in zip(rows.tolist(), stacked, stacked[1:, :size], strict=False):
        matrix[row].dot(before, after)
    return stacked[:, :size]


def run_by_matrix(
    plan: Plan, table: GainTable, state: Array, y: Array, z: Array, drive: Array
) -> Array | None:
    """`run_steps` with one matrix for each row of the table, which serves any inputs."""
    vectors, groups, n, trials = state.shape
    if not plan.settles or groups > 1 or (plan.steps or 0) <= 64 or vectors * n + plan.model.m > 48:
        return None
    if not may_fuse(table.kalman):
        return None
    inputs = [y[:, 0], z[:, 0], np.broadcast_to(drive[:, 0], (len(y), n, trials))]
    count = 16 + ENTRIES_AT_ONCE // (vectors * n) ** 2  # rows of the table at a time
    states = [state.reshape(1, -1, trials)]
    for first in range(0, len(table.kalman.L), count):
        g, own = take((table.kalman, table.own), np.s_[first : first + count])
        matrix = np.concatenate(advance(plan, g, own, *unit_inputs(plan, len(g.L), 1)), axis=-2)
        i = slice(*table.rows.searchsorted([first, first + count]))
        part = iterate(matrix[:, 0], table.rows[i] - first, states[-1][-1], [X[i] for X in inputs])
        states.append(part[1:])
    return np.concatenate(states).reshape(-1, *state.shape)


def solve_banded(matrix: Array, rows: Array, state: Array, inputs: list[Array]) -> Array | None:
    """All the steps of a few series as one solve, where a loop would cost more than they do."""
    size, trials = state.shape
    if size**2 * trials > 256:
        return None
    added = np.empty((len(rows) + 1, size, trials))
    added[0], stacked = state, np.concatenate(inputs, axis=1)
    np.einsum("kij,kjt->kit", matrix[..., size:].take(rows, axis=0), stacked, out=added[1:])
    bands = np.zeros((len(matrix), size, 2 * size))
    for j in range(size):
        bands[:, j, size - j : 2 * size - j] = -matrix[:, :, j]
    band = bands.take(np.r_[rows, 0], axis=0).reshape(-1, 2 * size).T
    x, _ = dtbtrs(band, added.reshape(-1, trials), uplo="L", diag="U")
    # Time goes innermost in memory, as numpy is slow on a short last axis.
    return x.T.reshape(trials, -1, size).mT.copy().transpose(2, 1, 0)
