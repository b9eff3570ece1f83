"""Factors and bases of stacks of matrices, whatever their rank or units.

Every function works on the last two axes. A factor keeps its square shape when it loses rank:
the spare columns are exactly zero, and other code relies on that.

numpy.linalg does the routine work. numpy and scipy each ship a BLAS with its own threads, and
alternating between the two in a loop is many times slower than staying with one. Only a single
small matrix goes to scipy's LAPACK: it starts no threads, and spares most of numpy's overhead.
"""

from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
NEGLIGIBLE = 1e-13  # an entry of a factor, relative to the terms that were summed to make it
SMALL = 24  # rows, up to which a call's overhead counts for more than its arithmetic
PIVOT = 1e-4  # Cholesky is accurate while each variable adds this share of its variance
UNDERFLOW = 1e-140  # a standard deviation whose square is about to lose digits


@cache
def identity(n: int) -> Array:
    """A shared, read-only identity matrix."""
    eye = np.eye(n)
    eye.flags.writeable = False
    return eye


def abreast(X: Array) -> bool:
    """Whether X holds many tiny matrices, laid out so that their like entries are neighbours.

    Elementwise operations then take the whole stack at once, where LAPACK would take each matrix.
    """
    return X.ndim > 2 and X.strides[-3] == X.itemsize and X.shape[-3] > 32 and X.shape[-2] <= 8


def product(A: Array, B: Array) -> Array:
    """A B, in the quickest way for their shapes and layout."""
    if A.ndim == B.ndim == 2:
        return A.dot(B)
    return np.einsum("...ij,...jk->...ik", A, B) if abreast(B) and A.shape[-2] <= 8 else A @ B


def gram(F: Array) -> Array:
    """F F'."""
    return F @ F.mT


def plus_gram(cov: Array, F: Array) -> Array:
    """The lower half of cov + F F', for one matrix. The upper half may be anything."""
    return blas.dsyrk(1.0, F.T, 1.0, cov, 1, 1) if len(F) <= SMALL else cov + gram(F)


def symmetric(X: Array) -> Array:
    """The symmetric part of X."""
    return X / 2 + X.mT / 2


def diagonal(X: Array) -> Array:
    """A writeable view of the diagonal."""
    return np.einsum("...ii->...i", X)


def trace(X: Array) -> Array:
    """The sum of the diagonal."""
    return np.einsum("...ii->...", X)


def row_size(F: Array) -> Array:
    """The 1-norm of each row, as a column. Unlike the 2-norm it does not overflow early."""
    return np.einsum("...ij->...i", np.abs(F))[..., None]


def nonzero(size: Array | float) -> Array:
    """`size` with ones for zeros, to divide by."""
    return np.add(size, size == 0)


def join(*blocks: Array) -> Array:
    """The blocks side by side, with their leading axes broadcast."""
    lead = np.broadcast(*(b[..., :1] for b in blocks)).shape[:-1]
    out = np.empty((*lead, sum(b.shape[-1] for b in blocks)))
    start = 0
    for b in blocks:
        out[..., start : start + b.shape[-1]] = b
        start += b.shape[-1]
    return out


def correlation(cov: Array) -> tuple[Array, Array]:
    """`cov` scaled to a unit diagonal, and the standard deviations as a column."""
    std = np.sqrt(np.maximum(diagonal(cov), 0))[..., None]
    return cov / nonzero(std) / nonzero(std).mT * ((std > 0) & (std.mT > 0)), std


def factor(cov: Array) -> Array:
    """A square F with F F' = cov, its rank decided on the correlations."""
    corr, std = correlation(cov)
    lam, E = np.linalg.eigh(corr)
    lam = lam * (lam > 4 * cov.shape[-1] * EPS * lam[..., -1:])
    F = std * E * np.sqrt(np.abs(lam))[..., None, :]
    # Triangular with the largest variance first: small states then have columns of their own,
    # and are not lost to rounding in products with F.
    order = np.argsort(-std, axis=-2, kind="stable")
    F = triangular(np.take_along_axis(F, order, -2))
    back = np.argsort(order, axis=-2)
    return np.take_along_axis(np.take_along_axis(F, back, -2), back.mT, -1)


@lru_cache(maxsize=64)
def _shuffle(order: tuple[int, ...]) -> tuple[Array, Array]:
    """Flat indices that put the rows and columns of a matrix in this order, and back again."""
    there, back = np.array(order), np.argsort(order)
    return there[:, None] * len(order) + there, back[:, None] * len(order) + back


def quick_factor(cov: Array) -> Array | None:
    """What `factor` gives for one matrix of plainly full rank, and otherwise None."""
    variances = cov.diagonal().tolist()
    there, back = _shuffle(tuple(sorted(range(len(cov)), key=variances.__getitem__, reverse=True)))
    T = quick_cholesky(cov.take(there).T)
    return None if T is None else T.take(back)


def orthonormal(rows: Array, floor: Array | float) -> Array:
    """Gram-Schmidt on rows of size about 1. A row that adds at most `floor` becomes zero.

    LAPACK's QR would put an arbitrary direction in the place of such a row.
    """
    basis = np.zeros_like(rows)
    floor = np.broadcast_to(floor, (*rows.shape[:-1], 1))
    for i in range(rows.shape[-2]):
        row, earlier = rows[..., i : i + 1, :], basis[..., :i, :]
        for _ in range(2 if i else 0):  # the second pass restores orthogonality
            row = row - (row @ earlier.mT) @ earlier
        norm = np.sqrt(gram(row))
        basis[..., i : i + 1, :] = row / np.where(norm > floor[..., i : i + 1, :], norm, np.inf)
    return basis


def _cholesky_abreast(cov: Array) -> Array:
    T = np.zeros_like(cov)
    for j in range(cov.shape[-1]):
        column = cov[..., j:, j] - np.einsum("...ik,...k->...i", T[..., j:, :j], T[..., j, :j])
        T[..., j:, j] = column / np.sqrt(column[..., :1])
    return T


def cholesky(cov: Array, least: float = 1e-6) -> Array | None:
    """The Cholesky factor, if it is accurate, and None otherwise. `cov` is overwritten.

    It is accurate unless a variable nearly repeats earlier ones, or adds at most `least`.
    The default suits variables of size about 1. Those with no variance get zero rows and columns.
    """
    variance = diagonal(cov)
    empty = variance == 0
    variance += empty
    try:
        T = _cholesky_abreast(cov) if abreast(cov) else np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        return None
    pivots = diagonal(T)
    if not (pivots * pivots > PIVOT * variance + least**2).all():
        return None
    pivots -= empty
    return T


def quick_cholesky(cov: Array) -> Array | None:
    """`cholesky` from the lower half of one matrix in any units, which is overwritten.

    It may refuse zero variances.
    """
    if len(cov) > SMALL:
        return cholesky(cov, UNDERFLOW)
    variances = cov.diagonal().tolist()
    T, failed = lapack.dpotrf(cov, 1, 1, 1)
    for i, variance in enumerate(variances):
        pivot = T.item(i, i)
        if not pivot * pivot > PIVOT * variance + 1e-280:  # UNDERFLOW squared
            return None
    return None if failed else T


def triangular(rows: Array, size: Array | None = None, floor: Array | float = NEGLIGIBLE) -> Array:
    """The lower-triangular T with T T' = rows rows'.

    Column i is zero when row i adds at most `floor * size[i]` to the rows above it.
    """
    size = row_size(rows) if size is None else size
    rows = rows / nonzero(size)
    T = cholesky(gram(rows))  # several times faster, where it serves
    if T is None:
        T = np.tril(rows @ orthonormal(rows, floor).mT)
        T *= np.abs(T) > NEGLIGIBLE
    return T * size


def graded_triangular(rows: Array, sizes: Array, floors: Array) -> Array:
    """`triangular` for rows that mix vast and tiny entries, and lose the vast ones on the way.

    Rounding is told entry by entry, from the `sizes` of the terms that made each. A row whose
    remains are all at most `floors` adds nothing.
    """
    T, basis = np.zeros((*rows.shape[:-1], rows.shape[-2])), np.zeros_like(rows)
    rows = rows * (np.abs(rows) > NEGLIGIBLE * sizes)
    for i in range(rows.shape[-2]):
        this = np.s_[..., i : i + 1, :]
        row, size, span = rows[this], sizes[this], np.abs(basis)
        for _ in range(3):  # later passes restore orthogonality, at the scale of what remains
            along = row @ basis.mT
            T[this] += along
            row = row - along @ basis
            row *= np.abs(row) > NEGLIGIBLE * (size + size @ span.mT @ span)
            size = np.abs(row)
        T[this] *= np.abs(T[this]) > NEGLIGIBLE * (sizes[this] @ span.mT)
        row *= (size > floors[this]).any(axis=-1, keepdims=True)
        norm = np.hypot.reduce(row, axis=-1, keepdims=True)
        T[..., i : i + 1, i : i + 1], basis[this] = norm, row / nonzero(norm)
    return T


def compress(Y: Array, size: Array, floor: float = NEGLIGIBLE) -> tuple[Array, Array]:
    """Y = Z Theta, with Z square and lower triangular, and Theta's rows orthonormal or zero."""
    rows = Y / nonzero(size)
    # Gram-Schmidt loops over the rows. For many, try Cholesky first, and check what it gives.
    T = cholesky(gram(rows)) if Y.shape[-2] > 8 else None
    if T is not None:
        Theta = whitener(T) @ rows
        overlap = gram(Theta)
        if np.abs(overlap - np.round(overlap)).max() < NEGLIGIBLE:
            return T * size, Theta
    Theta = orthonormal(rows, floor)
    return np.tril(Y @ Theta.mT), Theta


def whitener(T: Array) -> Array:
    """The inverse of a `triangular` factor on its non-zero columns, and zero elsewhere."""
    if T.ndim == 2 and len(T) <= SMALL:
        inverse, singular = lapack.dtrtri(T, 1)
        if not singular:
            return inverse
    live = (diagonal(T) != 0)[..., None]
    if T.shape[-1] == 1:
        return live / nonzero(T)
    size = nonzero(row_size(T))
    return np.linalg.inv(np.where(live, T / size, np.eye(T.shape[-1]))) * live / size.mT


def solve(cov: Array, B: Array) -> Array:
    """cov^-1 B, for one positive definite `cov`."""
    if cov.ndim == 2 and len(cov) <= SMALL:
        _, X, failed = lapack.dposv(cov, B)
        if not failed:
            return X
    return np.linalg.solve(cov, B)
