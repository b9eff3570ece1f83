"""Factors and bases of stacks of matrices, whatever their rank or units.

Every function works on the last two axes. A factor keeps its square shape when it loses rank:
the spare columns are exactly zero, and other code relies on that.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._replaceable import replaceable

Array = NDArray[Any]

EPS = float(np.finfo(float).eps)
# An entry of a factor is zero below this share of the terms that were summed to make it.
RANK_TOLERANCE = 1e-13


def gram(F: Array) -> Array:
    """F F'."""
    return F @ F.mT


def symmetric(X: Array) -> Array:
    """The symmetric part of X."""
    return X / 2 + X.mT / 2


def diagonal(X: Array) -> Array:
    """A writeable view of the diagonal."""
    return np.einsum("...ii->...i", X)


def trace(X: Array) -> Array:
    """The sum of the diagonal."""
    return np.einsum("...ii->...", X)


def square_norm(F: Array) -> Array:
    """tr(F F')."""
    return np.einsum("...ij,...ij->...", F, F)


def spectral_radius(A: Array) -> float:
    """The size of the largest eigenvalue of one matrix."""
    return float(np.abs(np.linalg.eigvals(A)).max(initial=0))


def depends_on(A: Array) -> Array:
    """For a stack of transitions: whether state i is state j, or j acts on it in any steps."""
    reach = A.any(axis=0) | np.eye(A.shape[-1], dtype=bool)
    for _ in range(len(reach).bit_length()):
        reach = reach @ reach.astype(float) > 0  # numpy multiplies booleans slowly
    return reach


def row_size(F: Array) -> Array:
    """The 1-norm of each row, as a column. Unlike the 2-norm it does not overflow early."""
    return np.einsum("...ij->...i", np.abs(F))[..., None]


def nonzero(size: Array | float) -> Array:
    """`size` with ones for zeros, to divide by."""
    return np.add(size, size == 0)


def join(*blocks: Array) -> Array:
    """The blocks side by side, with their leading axes broadcast."""
    lead = np.broadcast_shapes(*(b.shape[:-1] for b in blocks))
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


@replaceable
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


def qr_factor(F: Array) -> Array:
    """A lower-triangular factor of F F' for one matrix, by LAPACK's QR. It decides no rank.

    Its leading blocks are the factors for F's leading rows.
    """
    T = np.transpose(np.linalg.qr(F.T, mode="r"))
    return T * np.where(np.diagonal(T) < 0, -1, 1)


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


@replaceable
def triangular(
    rows: Array, size: Array | None = None, floor: Array | float = RANK_TOLERANCE
) -> Array:
    """The lower-triangular T with T T' = rows rows'.

    Column i is zero when row i adds at most `floor * size[i]` to the rows above it.
    """
    size = row_size(rows) if size is None else size
    rows = rows / nonzero(size)
    T = np.tril(rows @ orthonormal(rows, floor).mT)
    return T * (np.abs(T) > RANK_TOLERANCE) * size


def graded_triangular(rows: Array, sizes: Array, floors: Array) -> Array:
    """`triangular` for rows that mix vast and tiny entries, and lose the vast ones on the way.

    Rounding is told entry by entry, from the `sizes` of the terms that made each. A row whose
    remains are all at most `floors` adds nothing.
    """
    T, basis = np.zeros((*rows.shape[:-1], rows.shape[-2])), np.zeros_like(rows)
    rows = rows * (np.abs(rows) > RANK_TOLERANCE * sizes)
    for i in range(rows.shape[-2]):
        this = np.s_[..., i : i + 1, :]
        row, size, span = rows[this], sizes[this], np.abs(basis)
        for _ in range(3):  # later passes restore orthogonality, at the scale of what remains
            along = row @ basis.mT
            T[this] += along
            row = row - along @ basis
            row *= np.abs(row) > RANK_TOLERANCE * (size + size @ span.mT @ span)
            size = np.abs(row)
        T[this] *= np.abs(T[this]) > RANK_TOLERANCE * (sizes[this] @ span.mT)
        row *= (size > floors[this]).any(axis=-1, keepdims=True)
        norm = np.hypot.reduce(row, axis=-1, keepdims=True)
        T[..., i : i + 1, i : i + 1], basis[this] = norm, row / nonzero(norm)
    return T


def compress(Y: Array, size: Array, floor: float = RANK_TOLERANCE) -> tuple[Array, Array]:
    """Y = Z Theta, with Z square and lower triangular, and Theta's rows orthonormal or zero."""
    Theta = orthonormal(Y / nonzero(size), floor)
    return np.tril(Y @ Theta.mT), Theta


@replaceable
def whitener(T: Array) -> Array:
    """The inverse of a `triangular` factor on its non-zero columns, and zero elsewhere."""
    live, size = (diagonal(T) != 0)[..., None], nonzero(row_size(T))
    return np.linalg.inv(np.where(live, T / size, np.eye(T.shape[-1]))) * live / size.mT
