"""The polar factor of a product G whose rank is plain to see.

It applies if no singular value is anywhere near the rounding of the terms, apart from those of
columns of zeros. That spares the comparison of each with its own rounding. G is one small matrix,
or a stack of columns, as for one sensor. The polar factor of a column is its direction.
"""

import math
from functools import reduce

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dnrm2

from .._numerics.linalg import Array, nonzero, square_norm
from .cholesky import small

# A singular value that counts beyond doubt, relative to a bound on the terms.
CLEAR_SINGULAR_VALUE = 1e-9


def quick_polar(*terms: Array) -> Array | None:
    matrices = [X.reshape(X.shape[-2:]) for X in terms if math.prod(X.shape[:-2]) == 1]
    if len(matrices) == len(terms) and small(matrices[0]) and small(matrices[-1].T):
        O = small_polar(reduce(np.dot, matrices), math.prod(dnrm2(X.ravel()) for X in matrices))
        return None if O is None else np.array(O, ndmin=max(X.ndim for X in terms))
    if terms[-1].shape[-1] > 1:
        return None
    bound = reduce(np.multiply, [np.sqrt(square_norm(X))[..., None, None] for X in terms])
    if not np.isfinite(bound).all():
        return None
    G = reduce(np.matmul, terms) / nonzero(bound)  # so that no square overflows or underflows
    length = np.sqrt(square_norm(G))[..., None, None]
    return None if (G * (length <= CLEAR_SINGULAR_VALUE)).any() else G / nonzero(length)


def small_polar(G: Array, bound: float) -> Array | None:
    """For one small matrix. `bound` is at least the product of the norms of its terms."""
    if not bound:  # no reading, no noise, or underflow
        return None if np.count_nonzero(G) else G
    U, s, Vt, failed = lapack.dgesvd(G, 1, 0)
    if s[-1] > CLEAR_SINGULAR_VALUE * bound and not failed:
        return U.dot(Vt)
    rank = min(np.count_nonzero(G.any(0)), np.count_nonzero(G.any(1)))
    plain = not failed and (s[:rank] > CLEAR_SINGULAR_VALUE * bound).all()
    return U[:, :rank].dot(Vt[:rank]) if plain else None
