"""Many tiny matrices, laid out so that their like entries are neighbours in memory.

It applies to over 32 series with their own losses, and to long ones with many losses, of up to 8
states. One elementwise operation then takes the whole stack, where BLAS would take each matrix.
"""

from typing import Any

import numpy as np

from .._engine.plan import Plan, advance
from .._engine.table import GainTable
from .._numerics.linalg import Array
from .._replaceable import replaceable

MIN_INTERLEAVED_COUNT, MAX_TINY_SIZE = 32, 8

laid_out = replaceable(np.array)  # a stack of matrices as an array, in the layout that suits it


def is_interleaved(X: Array) -> bool:
    """Whether a stack has its matrices' like entries next to each other in memory."""
    many = X.ndim > 2 and X.shape[-3] > MIN_INTERLEAVED_COUNT and X.shape[-2] <= MAX_TINY_SIZE
    return many and X.strides[-3] == X.itemsize


def interleave(X: Any) -> Array | None:
    if isinstance(X, np.ndarray):
        return np.moveaxis(np.moveaxis(X, -3, -1).copy(), -1, -3)
    return np.stack(X) if is_interleaved(X[-1]) else None


def product(A: Array, B: Array) -> Array:
    """A B, in the quicker way for B's layout."""
    if is_interleaved(B) and A.shape[-2] <= MAX_TINY_SIZE:
        return np.einsum("...ij,...jk->...ik", A, B)
    return A @ B


class Interleaved(np.ndarray):
    """Vectors for which `matrix @ vectors` is `product`, so that a step need not know of it."""

    def __rmatmul__(self, A: Any) -> Any:
        return np.einsum("...ij,...jk->...ik", A, np.asarray(self)).view(Interleaved)


def run_interleaved(
    plan: Plan, table: GainTable, state: Array, y: Array, z: Array, drive: Array
) -> Array | None:
    vectors, groups, n, trials = state.shape
    if not plan.settles or groups <= MIN_INTERLEAVED_COUNT or max(n, y.shape[-2]) > MAX_TINY_SIZE:
        return None
    states = np.empty((len(y) + 1, vectors, n, groups, trials)).swapaxes(2, 3)
    states[0] = state
    path, y, z = (X.view(Interleaved) for X in (states, laid_out(y), z))
    for i in range(len(y)):
        moved = advance(plan, *table.at(i), list(path[i]), y[i], z[i], drive[i])
        for j, vector in enumerate(moved):
            states[i + 1, j] = vector
    return states


def cholesky_interleaved(cov: Array) -> Array | None:
    if not is_interleaved(cov):
        return None
    T = np.zeros_like(cov)
    for j in range(cov.shape[-1]):
        column = cov[..., j:, j] - np.einsum("...ik,...k->...i", T[..., j:, :j], T[..., j, :j])
        T[..., j:, j] = column / np.sqrt(column[..., :1])
    return T
