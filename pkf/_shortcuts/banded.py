"""All the steps of a few series as one banded triangular solve.

It applies where a step is one small matrix, and a Python loop would cost more than the arithmetic.
"""

import numpy as np
from scipy.linalg.lapack import dtbtrs

from .._numerics.linalg import Array
from .._replaceable import replaces
from .step_matrix import iterate


@replaces(iterate)
def solve_banded(matrix: Array, rows: Array, state: Array, inputs: list[Array]) -> Array | None:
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
