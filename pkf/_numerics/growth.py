"""Transient growth: powers of A that grow by orders of magnitude, only to cancel later.

A companion form of high order has it. The recursion X = A X A' + N N' then magnifies its rounding
by the square of that growth, while the same recursion in factors magnifies it only by the growth.
"""

import numpy as np
from scipy import linalg

from .linalg import EPS, Array, depends_on, diagonal, join, qr_factor, row_size, triangular

MAX_GROWTH = 3e4  # up to this, covariances keep about six digits
MAX_CANCELLATION = 2e11  # among the states; from about here, even factors are wrong by 1%
DOUBLINGS = 10  # products of up to 2^DOUBLINGS steps are looked at


def _square_growth(A: Array) -> Array:
    """For products X of 1, 2, 4, ... matrices of a stack: the square of their transient growth.

    That is the sum of |X_ij X_ji|, which no choice of units changes. Growth that X's eigenvalues
    explain does not count.
    """
    products, constant = [A], len(A) == 1
    for _ in range(DOUBLINGS):
        X = products[-1]
        products.append(X @ X if constant else X[1::2] @ X[:-1:2])
    X = np.concatenate(products)
    square = np.abs(X * X.mT).sum(axis=(1, 2))
    square[~(square < 1e200)] = 0
    large = square > MAX_GROWTH**2
    square[large] /= np.abs(np.linalg.eigvals(X[large])).max(axis=1, initial=1) ** 2
    return square


@np.errstate(all="ignore")
def magnifies_rounding(A: Array) -> bool:
    """Whether some product of consecutive matrices of a stack grows by over `MAX_GROWTH`.

    A stack of one stands for a constant A. Each block of states that act on one another is judged
    alone, as one block's eigenvalues explain nothing of another's growth.
    """
    reach = depends_on(A)
    blocks = {tuple(np.flatnonzero(row)) for row in reach & reach.T}
    parts = [A[:, block][..., block] for block in blocks if len(block) > 1]
    return any((_square_growth(part) > MAX_GROWTH**2).any() for part in parts)


def propagate_roots(A: Array, N: Array) -> Array:
    """Triangular factors of X_k = A_k X_{k-1} A_k' + N_k N_k', with X_0 = N_0 N_0'."""
    roots = [np.zeros_like(A[0])]
    for A_k, N_k in zip(A, N, strict=True):
        roots.append(qr_factor(join(A_k @ roots[-1], N_k)))
    return np.array(roots[1:])


def sound_steps(A: Array, most: float = MAX_CANCELLATION) -> float:
    """For how many steps factors bear the growth of A: one matrix, or one for each step.

    They lose the digits by which the terms of A x exceed a state's spread given the states before
    it. That is taken for a signal x with unit noise in every state, so no such spread is below 1.
    """
    noise = np.eye(A.shape[-1])
    if A.ndim == 2:
        if (np.abs(A) @ row_size(stationary_root(A, noise, DOUBLINGS)) <= most).all():
            return np.inf
        A = np.broadcast_to(A, (2**DOUBLINGS, *A.shape))
    roots = propagate_roots(A, np.broadcast_to(noise, A.shape))
    terms = (np.abs(A[1:]) @ row_size(roots[:-1]))[..., 0]
    lost = (terms > most * np.abs(diagonal(roots[1:]))).any(axis=1)
    return 1 + int(np.argmax(lost)) if lost.any() else np.inf


def schur_form(A: Array) -> tuple[Array, Array, Array]:
    """T, Z and Z^-1, with A = Z T Z^-1. T is triangular in blocks, so its powers cancel little."""
    balanced, (units, _) = linalg.matrix_balance(A, permute=False, separate=True)
    T, Z = linalg.schur(balanced)
    return T, units[:, None] * Z, Z.T / units


def stationary_root(A: Array, N: Array, doublings: int = 64) -> Array:
    """A square factor of X = A X A' + N N' for a stable A, by doubling the number of steps."""
    Z = Z_inverse = np.eye(len(A))
    if magnifies_rounding(A[None]):
        A, Z, Z_inverse = schur_form(A)
    root = qr_factor(join(Z_inverse @ N, 0 * A))
    for _ in range(doublings):
        later = A @ root
        if (row_size(later) <= EPS * row_size(root)).all():
            break
        A, root = A @ A, qr_factor(join(root, later))
    return triangular(Z @ root)
