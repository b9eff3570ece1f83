"""The Wasserstein-2 distance between N(shift, F F') and N(0, G G'), from the factors.

Its square is |shift|^2 plus the least |F O - G|^2 over orthogonal O, in the Frobenius norm. That is

    |F|^2 + |G|^2 - 2 (the sum of the singular values of F' G)

For a large signal that difference loses its digits. The factors are then aligned and subtracted
first, which leaves an error of about 1e-16 of the signal's size.
"""

import numpy as np
from scipy import linalg

from .._report import Tick
from .linalg import EPS, Array, gram, nonzero, qr_factor

# A difference this small beside its terms has only six or seven digits left.
DIFFERENCE_TOLERANCE = 1e-9


def _nuclear_norm(X: Array, precise: bool) -> float:
    """The sum of the singular values. An eigenproblem is twice as fast, but loses small ones."""
    if precise:
        return np.linalg.svdvals(X).sum()
    lam = np.linalg.eigvalsh(gram(X.T))
    return np.sqrt(lam[lam > EPS * lam[-1]]).sum()


def _aligned(F: Array, G: Array) -> float:
    """The least |F O - G|^2, with the factors turned to F's own axes and subtracted first.

    The distance then errs by only eps |F|, but takes several times as long.
    """
    U, s, _ = np.linalg.svd(F)
    L = qr_factor(U.T @ G)
    L = np.pad(L, [(0, 0), (0, len(L) - L.shape[1])])
    # This product is graded. The driver that numpy uses would lose its small part.
    E, _, Wt = linalg.svd(s[:, None] * L, lapack_driver="gesvd")
    return np.sum((s[:, None] * (E @ Wt) - L) ** 2)


def wasserstein(
    shift: Array, F: Array, G: Array, sizes: Array, negligible: Array, precise: bool, tick: Tick
) -> Array:
    """The distance over the first d variables, for each d in `sizes`.

    The sizes ascend, and the first d rows of each factor must be zero beyond column d. For each
    size, an error as small as the `negligible` distance is not worth more work. Samples need not
    be `precise`, as their noise is far above the rounding.
    """
    scale = nonzero(np.max([np.abs(part).max() for part in (shift, F, G)]))
    shift, F, G = shift / scale, F / scale, G / scale
    allowed = (negligible / scale) ** 2
    total = np.cumsum(np.vecdot(F, F) + np.vecdot(G, G))[sizes - 1]
    rounding = EPS * total  # of the formula

    # O = I gives an upper bound. For a realistic filter that is often the answer already.
    square = total.copy()
    if F.shape == G.shape:
        square = np.cumsum(np.sum((F - G) ** 2, axis=1))[sizes - 1]

    cross, done = np.zeros((F.shape[1], G.shape[1])), 0
    for i in np.flatnonzero(square > np.minimum(rounding, allowed)):
        d = sizes[i]
        cross[:d, :d] += F[done:d, :d].T @ G[done:d, :d]
        done = d
        found = total[i] - 2 * _nuclear_norm(cross[:d, :d], precise)
        if found < DIFFERENCE_TOLERANCE * total[i] and rounding[i] > allowed[i]:
            found = _aligned(F[:d, :d], G[:d, :d])
        square[i] = np.clip(found, 0, square[i])
        tick(d**3.0)
    return scale * np.sqrt(np.cumsum(shift**2)[sizes - 1] + square)
