"""Cholesky's factor in the place of Gram-Schmidt and eigenvectors, and what follows from it.

It applies to well-conditioned matrices: one call then does what takes dozens. A single small
matrix goes to LAPACK directly, which spares most of numpy's overhead.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import blas, lapack

from .._filters.shared.step_cost import MAX_PULL_WEIGHT
from .._numerics.linalg import Array, diagonal, gram, nonzero, row_size

MAX_SMALL_SIZE = 24  # rows, up to which a call's overhead counts for more than its arithmetic
MIN_PIVOT_SHARE = 1e-4  # Cholesky is accurate while each variable adds this share of its variance
MIN_VARIANCE = 1e-280  # a variance that is about to lose digits


def small(X: Array) -> bool:
    """Whether X is one matrix, and small."""
    return X.ndim == 2 and len(X) <= MAX_SMALL_SIZE


def cholesky(cov: Array, least: float = 1e-12) -> Array | None:
    """The factor, if it is accurate. `cov` is overwritten.

    It is accurate unless a variable nearly repeats earlier ones, or adds a variance of at most
    `least`. The default suits variables of size about 1. Those with no variance get zeros.
    """
    variance = diagonal(cov)
    empty = variance == 0
    variance += empty
    try:
        T = np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        return None
    pivots = diagonal(T)
    if not (pivots * pivots > MIN_PIVOT_SHARE * variance + least).all():
        return None
    pivots -= empty
    return T


def small_cholesky(cov: Array, variances: list[float]) -> Array | None:
    """The Cholesky factor of a `small` matrix in any units, from its lower half.

    It is None if it would not be accurate, or if one of the `variances` is zero.
    """
    T, failed = lapack.dpotrf(cov, 1, 1, 1)
    for i, variance in enumerate(variances):
        pivot = T.item(i, i)
        if not pivot * pivot > MIN_PIVOT_SHARE * variance + MIN_VARIANCE:
            return None
    return None if failed else T


def triangular(rows: Array, size: Array | None = None, floor: Any = None) -> Array | None:
    size = row_size(rows) if size is None else size
    T = cholesky(gram(rows / nonzero(size)))
    return None if T is None else T * size


@lru_cache(maxsize=64)
def _shuffle(order: tuple[int, ...]) -> tuple[Array, Array]:
    """Flat indices that put the rows and columns of a matrix in this order, and back again."""
    there, back = np.array(order), np.argsort(order)
    return there[:, None] * len(order) + there, back[:, None] * len(order) + back


def factor(cov: Array) -> Array | None:
    if cov.ndim > 2:
        return None
    variances = cov.diagonal().tolist()
    there, back = _shuffle(tuple(sorted(range(len(cov)), key=variances.__getitem__, reverse=True)))
    cov = cov.take(there).T
    variances.sort(reverse=True)
    T = small_cholesky(cov, variances) if small(cov) else cholesky(cov, MIN_VARIANCE)
    return None if T is None else T.take(back)


def small_whitener(T: Array) -> Array | None:
    if not small(T):
        return None
    inverse, singular = lapack.dtrtri(T, 1)
    return None if singular else inverse


def small_pull(F: Array, B: Array, scale: Any) -> Array | None:
    if not small(F):
        return None
    FB = F.T.dot(B)
    H = blas.dgemm(1.0, FB, F, scale, np.eye(len(F)))
    T, pull, failed = lapack.dposv(H, FB)
    if failed or (
        blas.dasum(H) > MAX_PULL_WEIGHT * scale
        and min(T.diagonal() ** 2 / H.diagonal()) < MIN_PIVOT_SHARE
    ):
        return None
    return pull
