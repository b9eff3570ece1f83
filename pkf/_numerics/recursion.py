"""Recursions over time, and the shortcuts that give the same results sooner.

Coefficients often stop changing, so they are kept as a table: a row for each stretch of equal
steps, and `starts`, the first step of each stretch.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import schur
from scipy.linalg.lapack import dtbtrs

from .linalg import EPS, Array, abreast, diagonal, row_size, symmetric

State = tuple[Any, ...]
Step = Callable[[Any, State], State]
Settled = Callable[[State, State], bool]

CHUNK = 256  # steps; enough for a typical Kalman filter to forget where it started


def rows_at(starts: Array, steps: Any) -> Array:
    """The row of a table that holds each of the steps."""
    return starts.searchsorted(steps, "right") - 1


def gather(stack: Array, rows: Any) -> Array:
    """stack[rows] for ascending rows. It is a view if they all hold the same, or are neighbours."""
    if isinstance(rows, np.ndarray) and rows.size > 1:
        first, last = rows.flat[0], rows.flat[-1]
        shape = *rows.shape, *stack.shape[1:]
        if first == last or not stack.strides[0]:
            return np.broadcast_to(stack[first], shape)
        if (np.diff(rows.ravel()) == 1).all():
            return stack[first : last + 1].reshape(shape)
    return stack[rows]


def pick(stack: Array, k: Array | int) -> Array:
    """The entries for ascending steps k, of a stack whose last entry holds from then on."""
    if isinstance(k, np.ndarray) and k.size > 1 and k.flat[0] >= len(stack) - 1:
        return np.broadcast_to(stack[-1], (*k.shape, *stack.shape[1:]))
    return stack.take(k, axis=0, mode="clip")


def changes(inputs: Array) -> Array:
    """True at the first step, and wherever the inputs differ from those of the step before."""
    return np.r_[True, (inputs[1:] != inputs[:-1]).any(axis=tuple(range(1, inputs.ndim)))]


def close(new: Array, old: Array, size: Array | None = None) -> bool:
    """Whether two matrices differ only by rounding, relative to `size` or to their rows."""
    size = row_size(new) if size is None else size
    return bool((np.abs(new - old) <= 4 * EPS * size).all())


def close_covariance(new: Array, old: Array) -> bool:
    """Whether two PSD matrices differ only by rounding, relative to their diagonal."""
    root = np.sqrt(np.abs(diagonal(new)))[..., None]
    return close(new, old, root * root.mT)


def _stacked(rows: tuple[Any, ...]) -> Array:
    keep_layout = isinstance(rows[-1], np.ndarray) and abreast(rows[-1])
    return np.stack(rows) if keep_layout else np.array(rows)


def sweep(
    step: Step, state: State, changed: Array, settled: Settled | None = None
) -> tuple[Array, list[Array]]:
    """Tabulate state = step(i, state), as `starts` and one stack for each part of the state.

    `changed[i]` says that step i has other inputs than step i - 1. Once the state has `settled`,
    the sweep skips to the next change.
    """
    stops = np.append(np.flatnonzero(changed), len(changed))
    starts, rows, i = [], [], 0
    while i < len(changed):
        old, state = state, step(i, state)
        starts.append(i)
        rows.append(state)
        i += 1
        # The test costs a good part of a step, so most steps go without it.
        if settled and len(rows) % 8 == 1 and settled(state, old):
            i = int(stops[np.searchsorted(stops, i)])
    return np.array(starts), [_stacked(part) for part in zip(*rows, strict=True)]


def sweep_in_chunks(
    step: Step, state: State, changed: Array, settled: Settled
) -> tuple[Array, list[Array]]:
    """`sweep`, for long runs of small matrices whose inputs change too often to settle.

    Chunks of time run side by side, each from where the chunk before it ended in the last pass.
    Once a pass ends them all where the last one did, every start was right. A recursion that
    does not forget its start never gets there, and is left to the plain sweep.
    """
    steps = len(changed)
    if steps >= 8 * CHUNK and changed.mean() > 4 / CHUNK and sum(x.size for x in state) <= 256:
        index = np.minimum(np.arange(0, steps, CHUNK) + np.arange(CHUNK)[:, None], steps - 1)
        ends = tuple(np.broadcast_to(x, (index.shape[1], *x.shape)) for x in state)
        for _ in range(4):
            starts = tuple(np.r_[x[None], end[:-1]] for x, end in zip(state, ends, strict=True))
            _, parts = sweep(lambda j, s: step(index[j], s), starts, np.ones(CHUNK, bool))
            before, ends = ends, tuple(part[-1] for part in parts)
            if settled(tuple(x[:-1] for x in ends), tuple(x[:-1] for x in before)):
                return np.arange(steps), [np.concatenate(x.swapaxes(0, 1))[:steps] for x in parts]
    return sweep(step, state, changed, settled)


def solve_banded(T: Array, rows: Array, added: Array) -> Array:
    """x_k = T[rows[k]] x_{k-1} + added_k, with x_0 = added_0, as one banded triangular solve."""
    steps, size, columns = added.shape
    bands = np.zeros((len(T), size, 2 * size))
    for j in range(size):
        bands[:, j, size - j : 2 * size - j] = -T[:, :, j]
    band = bands.take(np.r_[rows[1:], 0], axis=0).reshape(steps * size, -1).T
    x, _ = dtbtrs(band, added.reshape(-1, columns), uplo="L", diag="U")
    return x.reshape(added.shape)


def lasting(A: Array, margin: float) -> Array:
    """Orthonormal columns U, such that U' x is the part of x that powers of A do not shrink.

    It belongs to the eigenvalues whose size is at least 1 - margin.
    """
    try:
        _, U, count = schur(A.T, sort=lambda re, im: np.hypot(re, im) >= 1 - margin)
    except np.linalg.LinAlgError:  # repeated eigenvalues straddle the limit, and cannot be parted
        return np.eye(len(A))
    return U[:, :count]


def propagate(A: Array, added: Array) -> Array:
    """X_k = A_k X_{k-1} A_k' + added_k, with X_0 = added_0."""
    X = np.array(added)
    for k in range(1, len(X)):
        X[k] += A[k].dot(X[k - 1]).dot(A[k].T)
    return symmetric(X)


def accumulate(A: Array, added: Array) -> Array:
    """x_k = A_k x_{k-1} + added_k, with x_0 = added_0."""
    x = np.array(added)
    for k in range(1, len(x)):
        x[k] += A[k].dot(x[k - 1])
    return x
