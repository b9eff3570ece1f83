"""The polar factor of a product G whose rank is plain to see.

It applies if no singular value is anywhere near the rounding of the terms, apart from those of
columns of zeros. That spares the comparison of each with its own rounding, and in stacks the SVD.
"""

import math
from functools import reduce

import numpy as np
from scipy.linalg import lapack
from scipy.linalg.blas import dnrm2

from .._numerics.linalg import Array, diagonal, nonzero, square_norm
from .cholesky import MAX_SMALL_SIZE, small

# A singular value that counts beyond doubt, relative to a bound on the terms.
CLEAR_SINGULAR_VALUE = 1e-9


def quick_polar(*terms: Array) -> Array | None:
    matrices = [X.reshape(X.shape[-2:]) for X in terms if math.prod(X.shape[:-2]) == 1]
    if len(matrices) == len(terms) and small(matrices[0]) and small(matrices[-1].T):
        O = small_polar(reduce(np.dot, matrices), math.prod(dnrm2(X.ravel()) for X in matrices))
        return None if O is None else np.array(O, ndmin=max(X.ndim for X in terms))
    *left, G = terms
    if len(left) == 2 and G.shape[-2] <= MAX_SMALL_SIZE:  # trials with their own losses share these
        left = [left[0] @ left[1]]
    for term in reversed(left):
        G = term @ G
    bound = reduce(np.multiply, [np.sqrt(square_norm(X))[..., None, None] for X in terms])
    if not np.isfinite(bound).all():
        return None
    G = G / nonzero(bound)  # so that no square overflows or underflows
    if G.shape[-1] == 1:  # one sensor: the direction of a column
        length = np.sqrt(square_norm(G))[..., None, None]
        return None if (G * (length <= CLEAR_SINGULAR_VALUE)).any() else G / nonzero(length)
    if G.shape[-2] >= G.shape[-1]:
        return _tall_polar(G)
    O = _tall_polar(G.mT)
    return None if O is None else O.mT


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


def _tall_polar(G: Array) -> Array | None:
    """G (G'G)^(-1/2), where G's terms have norm 1.

    G'G squares the condition number. While that is moderate, one Newton-Schulz step gives the
    digits back.
    """
    square = G.mT @ G
    lengths = diagonal(square)
    if not lengths.all():  # a column of zeros, for a lost reading, is to stay one
        lengths += ~G.any(axis=-2) * nonzero(lengths.max(axis=-1, keepdims=True))
    lam, V = np.linalg.eigh(square)
    if not (lam[..., 0] > 1e-6 * lam[..., -1] + CLEAR_SINGULAR_VALUE**2).all():
        return None
    O = G @ ((V / np.sqrt(lam)[..., None, :]) @ V.mT)
    return O @ (1.5 * np.eye(G.shape[-1]) - 0.5 * (O.mT @ O))
