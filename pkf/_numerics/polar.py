"""Polar factors and pseudo-inverses of stacks of matrices, whatever their rank or units."""

from functools import reduce

import numpy as np
from scipy.linalg import lapack

from .._replaceable import replaceable
from .linalg import Array, row_size

# The least singular value that counts, relative to the terms that made it.
SINGULAR_VALUE_TOLERANCE = 1e-12
GRADED = 1e-6  # a row or a singular value this small beside another loses digits in the usual SVD


def _jacobi_vectors(G: Array) -> tuple[Array, Array]:
    """U and V' of one matrix whose rows or columns differ vastly in size."""
    if G.shape[0] < G.shape[1]:
        V, Ut = _jacobi_vectors(G.T)
        return Ut.T, V.T
    _, U, V, _, _, info = lapack.dgejsv(G, joba=2, jobu=0, jobv=0, jobr=1, jobt=0, jobp=0)
    if info:
        raise np.linalg.LinAlgError("SVD did not converge")
    return U, V.T


def svd(*terms: Array) -> tuple[Array, Array, Array]:
    """The SVD of a product, with the singular values that are only rounding set to zero.

    Each value is compared with the rounding of the entries that it comes from, not with the
    largest value, so that states in small units count too.
    """
    G = reduce(np.matmul, terms)
    size = reduce(np.matmul, map(np.abs, terms))
    U, s, Vt = np.linalg.svd(G, full_matrices=False)
    doubtful = s[..., -1] < GRADED * s[..., 0]
    if doubtful.any():  # of low rank, or graded: the usual SVD would lose the small part of that
        sizes = np.concatenate([row_size(size), row_size(size.mT)], axis=-2)
        graded = ((sizes > 0) & (sizes < GRADED * sizes.max(-2, keepdims=True))).any((-2, -1))
        for i in map(tuple, np.argwhere(doubtful & graded)):
            U[i], Vt[i] = _jacobi_vectors(G[i])
    s = np.einsum("...ij,...ij->...j", U, G @ Vt.mT)
    rounding = np.einsum("...ij,...ij->...j", np.abs(U), size @ np.abs(Vt.mT))
    stray = np.einsum("...ij,...j->...i", Vt**2, row_size(G.mT)[..., 0] == 0)  # on zero columns
    return U, s * ((s > SINGULAR_VALUE_TOLERANCE * rounding) & (stray < 1e-14)), Vt


@replaceable
def polar(*terms: Array) -> Array:
    """U V' from the SVD of the product of the terms, over its non-zero singular values."""
    U, s, Vt = svd(*terms)
    return (U * (s > 0)[..., None, :]) @ Vt


def pinv(G: Array) -> Array:
    """The pseudo-inverse, with the rank that `polar` finds."""
    U, s, Vt = svd(G)
    return (Vt.mT / np.where(s > 0, s, np.inf)[..., None, :]) @ U.mT
