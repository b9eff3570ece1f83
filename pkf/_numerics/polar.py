"""Polar factors and pseudo-inverses of stacks of matrices, whatever their rank or units."""

from functools import reduce

import numpy as np
from scipy.linalg import blas, lapack

from .linalg import SMALL, Array, diagonal, identity, nonzero, row_size

RESOLVED = 1e-12  # the least singular value that counts, relative to the terms that made it
CLEAR = 1e-9  # one that counts beyond doubt, relative to a bound on those terms
NEAR = 0.05  # a miss of orthonormality that is quicker to mend than to decompose afresh
NEIGHBOURS = 16  # on either side, that one decomposition may serve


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
    if G.shape[-1] == 1:  # one sensor: the SVD of a column is its direction and its length
        s = np.hypot.reduce(G, axis=-2, initial=0)
        U, rounding = G / nonzero(s)[..., None], row_size(size.mT)[..., 0]
        return U, s * (s > RESOLVED * rounding), np.ones_like(s)[..., None]
    U, s, Vt = np.linalg.svd(G, full_matrices=False)
    doubtful = s[..., -1] < 1e-9 * s[..., 0]
    if doubtful.any():  # of low rank, or graded: the usual SVD would lose the small part of that
        sizes = np.concatenate([row_size(size), row_size(size.mT)], axis=-2)
        graded = ((sizes > 0) & (sizes < 1e-9 * sizes.max(-2, keepdims=True))).any((-2, -1))
        for i in map(tuple, np.argwhere(doubtful & graded)):
            U[i], Vt[i] = _jacobi_vectors(G[i])
    s = np.einsum("...ij,...ij->...j", U, G @ Vt.mT)
    rounding = np.einsum("...ij,...ij->...j", np.abs(U), size @ np.abs(Vt.mT))
    stray = np.einsum("...ij,...j->...i", Vt**2, row_size(G.mT)[..., 0] == 0)  # on zero columns
    return U, s * ((s > RESOLVED * rounding) & (stray < 1e-14)), Vt


def polar(*terms: Array) -> Array:
    """U V' from the SVD of the product of the terms, over its non-zero singular values."""
    U, s, Vt = svd(*terms)
    return (U * (s > 0)[..., None, :]) @ Vt


def pinv(G: Array) -> Array:
    """The pseudo-inverse, with the rank that `polar` finds."""
    U, s, Vt = svd(G)
    return (Vt.mT / np.where(s > 0, s, np.inf)[..., None, :]) @ U.mT


def magnitude(X: Array) -> Array | float:
    """The Frobenius norm: a float for one matrix, and with two axes of size 1 for a stack."""
    if X.ndim == 2 and X.size:
        return blas.dnrm2(X.ravel())
    if X.ndim > 2 and len(X) > 1 and not X.strides[0]:  # one entry, repeated
        return np.broadcast_to(magnitude(X[:1]), (*X.shape[:-2], 1, 1))
    return np.sqrt(np.einsum("...ij,...ij->...", X, X))[..., None, None]


def quick_polar(G: Array, bound: Array | float) -> Array | None:
    """What `polar` gives, if G's rank is plain to see, and None otherwise.

    `bound` is at least the product of the magnitudes of G's terms.
    """
    rows, columns = G.shape[-2:]
    if G.ndim == 2 and rows <= SMALL and columns <= SMALL:
        if not bound:  # no reading, no noise, or underflow
            return None if np.count_nonzero(G) else G
        U, s, Vt, failed = lapack.dgesvd(G, 1, 0)
        if s[-1] > CLEAR * bound and not failed:
            return U.dot(Vt)
        rank = min(np.count_nonzero(G.any(0)), np.count_nonzero(G.any(1)))
        plain = not failed and (s[:rank] > CLEAR * bound).all()
        return U[:, :rank].dot(Vt[:rank]) if plain else None
    if G.ndim == 3 and len(G) == 1:
        O = quick_polar(G[0], np.ravel(bound)[0])
        return None if O is None else O[None]
    if rows < columns:
        O = quick_polar(G.mT, bound)
        return None if O is None else O.mT
    if columns == 1:
        length = magnitude(G)
        plain = np.all((length > CLEAR * bound) | ~G.any(axis=-2, keepdims=True))
        return G / nonzero(length) if plain else None
    if not np.isfinite(bound).all():
        return None
    G = G / nonzero(bound)
    if columns <= SMALL:
        return found[0] if (found := _by_eigenvectors(G)) else None
    stack = G.reshape(-1, rows, columns)
    return stack.reshape(G.shape) if _replace_by_polar(stack) else None


def _by_eigenvectors(G: Array) -> tuple[Array, Array, Array] | None:
    """G (G'G)^(-1/2), with G's singular values s and right singular vectors V.

    G'G squares the condition number. While that is moderate, one Newton-Schulz step gives the
    digits back.
    """
    square = G.mT @ G
    lengths = diagonal(square)
    if not lengths.all():  # a column of zeros, for a lost reading, is to stay one
        lengths += ~G.any(axis=-2) * nonzero(lengths.max(axis=-1, keepdims=True))
    lam, V = np.linalg.eigh(square)
    if not (lam[..., 0] > 1e-6 * lam[..., -1] + CLEAR**2).all():
        return None
    s = np.sqrt(lam)
    O = G @ ((V / s[..., None, :]) @ V.mT)
    return O @ (1.5 * identity(G.shape[-1]) - 0.5 * (O.mT @ O)), s, V


def _replace_by_polar(stack: Array) -> bool:
    """Overwrite large matrices with their polar factors, or give up and return False.

    Consecutive steps often differ little, so the middle one lends s and V to its neighbours.
    X = G V / s is then nearly orthonormal, and G's polar factor is X Y V', with Y near I.
    """
    middle = len(stack) // 2
    if not (found := _by_eigenvectors(stack[middle])):
        return False
    stack[middle], s, V = found
    whiten, share = V / s, s[:, None] / (s[:, None] + s)
    for side in stack[:middle][::-1], stack[middle + 1 :]:
        for i, G in enumerate(side):
            X = G.dot(whiten)
            if i == NEIGHBOURS or (Y := _straighten(X.T.dot(X), share)) is None:
                if not _replace_by_polar(side[i:]):
                    return False
                break
            np.matmul(X, Y.dot(V.T), out=G)
    return True


def _straighten(square: Array, share: Array) -> Array | None:
    """The Y with Y' square Y = I and Y_ij / s_i symmetric, if `square` is near I.

    This is Newton's method, with the derivative taken at I: `share` is s_i / (s_i + s_j).
    Each round shrinks the miss by about the size of the first.
    """
    Y = eye = identity(len(square))
    miss = eye - square
    rate = size = np.linalg.norm(miss)
    for _ in range(12 if rate < NEAR else 0):
        Y = Y + share * miss
        if rate * size < 1e-13:
            return Y
        miss = eye - Y.T.dot(square).dot(Y)
        size = np.linalg.norm(miss)
    return None
