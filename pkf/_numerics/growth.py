"""Transient growth: powers of A that grow by orders of magnitude, only to cancel later.

A companion form of high order has it. The recursion X = A X A' + N N' then magnifies its rounding
by the square of that growth, while the same recursion in factors magnifies it only by the growth.
"""

import numpy as np
from scipy import linalg

from .linalg import EPS, Array, diagonal, join, qr_factor, row_size, triangular

MAX_GROWTH = 3e4  # up to this, covariances keep about six digits
DOUBLINGS = 10  # products of up to 2^DOUBLINGS steps are looked at


def magnifies_rounding(A: Array) -> bool:
    """Whether some product of consecutive matrices of a stack grows by over `MAX_GROWTH`.

    A stack of one stands for a constant A. For a product X, the square of that growth is taken as
    the sum of |X_ij X_ji|, which no choice of units changes. Growth that X's eigenvalues explain
    does not count.
    """
    products, constant = [A], len(A) == 1
    with np.errstate(all="ignore"):
        for _ in range(DOUBLINGS):
            X = products[-1]
            products.append(X @ X if constant else X[1::2] @ X[:-1:2])
        X = np.concatenate(products)
        square = np.abs(X * X.mT).sum(axis=(1, 2))
        large = (square > MAX_GROWTH**2) & (square < 1e200)
        if not large.any():
            return False
        radius = np.abs(np.linalg.eigvals(X[large])).max(axis=1)
        return bool((square[large] > (MAX_GROWTH * radius) ** 2).any())


def propagate_roots(A: Array, N: Array) -> Array:
    """Triangular factors of X_k = A_k X_{k-1} A_k' + N_k N_k', with X_0 = N_0 N_0'."""
    roots = [np.zeros_like(A[0])]
    for A_k, N_k in zip(A, N, strict=True):
        roots.append(qr_factor(join(A_k @ roots[-1], N_k)))
    return np.array(roots[1:])


def cancellation(A: Array) -> float:
    """The most that the terms of A x exceed a state's spread given the states before it.

    That is for a signal x with unit noise in every state, and A has a matrix for each step.
    Factors keep 16 digits, less those of this number.
    """
    roots = propagate_roots(A, np.broadcast_to(np.eye(A.shape[-1]), A.shape))
    terms = (np.abs(A[1:]) @ row_size(roots[:-1]))[..., 0]
    return float(np.nanmax(terms / np.abs(diagonal(roots[1:])), initial=0))


def schur_form(A: Array) -> tuple[Array, Array, Array]:
    """T, Z and Z^-1, with A = Z T Z^-1. T is triangular in blocks, so its powers cancel little."""
    balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    T, Z = linalg.schur(balanced)
    return T, units[:, None] * Z, Z.T / units


def stationary_root(A: Array, N: Array) -> Array:
    """A square factor of X = A X A' + N N' for a stable A, by doubling the number of steps."""
    Z = back = np.eye(len(A))
    if magnifies_rounding(A[None]):
        A, Z, back = schur_form(A)
    root = qr_factor(join(back @ N, 0 * A))
    for _ in range(64):
        later = A @ root
        if (row_size(later) <= EPS * row_size(root)).all():
            break
        A, root = A @ A, qr_factor(join(root, later))
    return triangular(Z @ root)
