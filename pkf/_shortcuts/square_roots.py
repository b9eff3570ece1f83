"""One square-root recursion, for Kalman's covariance and for the leash's B:

    T_k T_k' = G_k X X' G_k' + N_k N_k'        T_k is lower triangular; the next X is T_k[m:, m:]

    for        X            G_k          N_k                    m
    Kalman     P_root       [C A; A]     [C F, R_root; F, 0]    the sensors
    B          B's root     [F'; A']     diag(I, W's root)      n

It applies to one series, or to many with the same losses, of any model that is not large. Only X
is sequential. So G and N are made for a stretch of steps at once, a step is one product and one
call of LAPACK, and the tests of rank come afterwards. Nothing is subtracted, or has to settle.
"""

from collections.abc import Callable
from functools import partial
from itertools import cycle

import numpy as np
from scipy.linalg.lapack import dgeqrf

from .._engine.kalman import joint_factor, row_sizes
from .._model import Terms
from .._numerics.linalg import NEGLIGIBLE, Array, diagonal, join, row_size
from .sweeps import LONGEST, SHORTEST, close, skipping

LARGE = 40  # rows of T, beyond which covariances are quicker
CLEAR = 1e-6  # a pivot that is this share of its row keeps ten digits


def recursion(work: Array, X: Array, clean: Callable[[Array], None] | None = None) -> Array:
    """T_k, up to the signs of its columns. `work` holds [0, G_k, N_k], and is overwritten.

    That QR is Gram-Schmidt, so a row of zeros leaves a column of zeros. A lower triangular N_k may
    stand in the place of the 0, which costs less. `clean` gets each step's work, transposed, and
    may amend it before the next step reads it.
    """
    size, n = work.shape[1], len(X)
    T, GX = work[..., :size], work[..., size : size + n]
    for G_k, GX_k, work_k, next_X in zip(GX.copy(), GX, work.mT, T[:, -n:, -n:], strict=True):
        np.matmul(G_k, X, GX_k)
        dgeqrf(work_k, size, True)  # in place, on the transpose
        if clean:
            clean(work_k)
        X = next_X
    return T


class KalmanSteps:
    """Some steps, for `observed` (steps, m). Their terms may be one for all."""

    def __init__(self, now: Terms, observed: Array) -> None:
        (steps, m), n = observed.shape, now.A.shape[-1]
        self.m, self.work = m, np.zeros((steps, m + n, 3 * n + 2 * m))
        GN, moved = self.work[..., m + n :], join(now.A, now.F)
        GN[:, :m] = join(now.C @ moved, now.R_root) * observed[..., None]
        GN[:, m:, : 2 * n] = moved
        # A row's size before any cancellation is bound @ (the sizes of X's rows) + noise.
        self.bound = np.concatenate([np.abs(now.C) @ np.abs(now.A), np.abs(now.A)], axis=-2)
        self.noise, fresh = row_sizes(now, np.zeros((n, n)))
        self.fresh = np.where(fresh, fresh, np.inf)
        self.counts = join(observed, np.ones(n))[..., None] > 0
        self.noiseless = (observed & (diagonal(now.R_root) == 0)).any()

    def _cleaned(self, work: Array, P_root: Array) -> Array:
        """The recursion where P loses rank. Rounding must not bring that back, nor pile up."""
        m, n = self.m, len(P_root)
        bounds, noises = self.bound.reshape(-1, m + n, n), self.noise.reshape(-1, m + n)
        floors = zip(cycle(NEGLIGIBLE * bounds), cycle(NEGLIGIBLE * noises))
        size, ones = np.abs(P_root).sum(axis=1), np.ones(n)

        def clean(work_k: Array) -> None:
            nonlocal size
            bound, noise = next(floors)
            entries = np.abs(work_k)
            work_k[entries <= bound.dot(size) + noise] = 0
            size = ones.dot(entries[m : m + n, m:])

        return recursion(work, P_root, clean)

    def sound(self, P_root: Array, again: bool = False) -> Array:
        """T for each step, until one needs the care of `joint_factor`."""
        m, work = self.m, self.work.copy() if again else self.work
        singular = self.noiseless or not P_root.diagonal().all()
        T = self._cleaned(work, P_root) if singular else recursion(work, P_root)
        T = T * np.copysign(1, T.diagonal(0, 1, 2))[:, None]
        size = self.bound @ row_size(np.concatenate([P_root[None], T[:-1, m:, m:]])) + self.noise
        pivot = T.diagonal(0, 1, 2)[..., None]
        small = (pivot <= CLEAR * size) & self.counts
        if not (singular or small.any()):
            return T

        vague = (self.fresh < CLEAR * size).any(axis=1, keepdims=True)
        unsound = vague & (small | singular)  # a small noise may have lost its digits
        unsound[:, :m] |= small[:, :m]  # a sensor may be redundant
        if not singular:
            unsound |= small & (pivot <= NEGLIGIBLE * size)  # P loses rank here
        return T[: np.argmax(unsound.any(axis=1))] if unsound.any() else T


def kalman_roots(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    m, n = model.C.shape[-2:]
    if m + n > LARGE or observed.shape[1] > 1:
        return None
    trusted, plain = SHORTEST, 1

    def stretch(steps: range, last: Array) -> Array:
        """A step that is not sound is taken plainly. So are ever more, while none is."""
        nonlocal trusted, plain
        steps = steps[:trusted]
        i = steps[0]
        now = model.at(k[i : steps.stop] if model.varies or not k[i] else k[i, None])
        T = KalmanSteps(now, observed[i : steps.stop, 0]).sound(last[m:, m:])
        if len(T) == len(steps):
            trusted, plain = min(8 * trusted, LONGEST), 1
            return T
        trusted, plain = 4, 1 if len(T) else min(2 * plain, 16)
        found = [last, *T]
        for j in range(i + len(T), len(k))[:plain]:
            found.append(joint_factor(model.at(k[j]), observed[j, 0], found[-1][m:, m:]))
        return np.array(found[1:])

    start = np.zeros((m + n, m + n))
    start[m:, m:] = P_root if k[0] else np.eye(n)  # step 0 ignores it, and need not clean
    taken, T = skipping(stretch, start, changed, partial(close, least=CLEAR))
    return taken, np.concatenate(T)[:, None]
