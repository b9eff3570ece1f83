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
from .._model.model import Terms
from .._numerics.linalg import RANK_TOLERANCE, Array, diagonal, join, row_size
from .sweeps import MAX_STRETCH, MIN_STRETCH, close, skip_settled

MAX_ROOT_SIZE = 40  # rows of T, beyond which covariances are quicker
TEN_DIGITS = 1e-6  # a number that is this share of its row keeps ten digits
SIX_DIGITS = 1e-10
RETRY_STEPS = 4  # see `kalman_roots`


def recursion(work: Array, X: Array, clean: Callable[[Array], None] | None = None) -> Array:
    """T_k, up to the signs of its columns. `work` holds [0, G_k, N_k], and is overwritten.

    With that square of zeros in front, QR is Gram-Schmidt, so a row of zeros leaves a column of
    zeros. A lower triangular N_k may stand in the place of the square, which costs less.
    `clean` may amend each T_k in place, before the next step reads it.
    """
    size, n = work.shape[1], len(X)
    T, GX = work[..., :size], work[..., size : size + n]
    G, next_X = GX.copy(), T[:, -n:, -n:]
    for G_k, GX_k, work_k, X_k in zip(G, GX, work.mT, next_X, strict=True):
        np.matmul(G_k, X, GX_k)  # into GX_k
        # The flags are lwork and overwrite_a; keywords are slower. This writes T_k in place,
        # but only because the transpose is in Fortran order.
        dgeqrf(work_k, size, True)
        if clean:
            clean(work_k.T[:, :size])
        X = X_k
    return T


class KalmanSteps:
    """Some steps of Kalman's recursion, where the readings in `observed` (steps, m) arrive.

    `now` has their terms, or one set for all. `run` takes the steps, and `trusted` then says how
    many came out right.
    """

    def __init__(self, now: Terms, observed: Array) -> None:
        (steps, m), n = observed.shape, now.A.shape[-1]
        self.m, self.work = m, np.zeros((steps, m + n, 3 * n + 2 * m))
        GN, moved = self.work[..., m + n :], join(now.A, now.F)
        GN[:, :m] = join(now.C @ moved, now.R_root) * observed[..., None]
        GN[:, m:, : 2 * n] = moved
        # A row's size before any cancellation is carried @ (the sizes of X's rows) + added.
        self.carried = np.concatenate([np.abs(now.C) @ np.abs(now.A), np.abs(now.A)], axis=-2)
        self.added, fresh = row_sizes(now, np.zeros((n, n)))
        self.fresh = np.where(fresh, fresh, np.inf)
        self.present = join(observed, np.ones(n))[..., None] > 0  # all rows but the lost readings'
        self.noiseless = (observed & (diagonal(now.R_root) == 0)).any()

    def _singular(self, P_root: Array) -> bool:
        """Whether P has lost rank, or will."""
        return self.noiseless or not P_root.diagonal().all()

    def _cleaner(self, P_root: Array) -> Callable[[Array], None]:
        """What zeroes the rounding in each T_k in turn, so that lost rank does not come back."""
        m, n = self.m, len(P_root)
        carried = cycle(RANK_TOLERANCE * self.carried.reshape(-1, m + n, n))
        added = cycle(RANK_TOLERANCE * self.added.reshape(-1, m + n, 1))
        size, ones = row_size(P_root), np.ones((n, 1))

        def clean(T_k: Array) -> None:
            nonlocal size
            entries = np.abs(T_k)
            T_k[entries <= next(carried).dot(size) + next(added)] = 0
            size = entries[m:, m:].dot(ones)

        return clean

    def run(self, P_root: Array) -> Array:
        """T for each step, after an error with this factor."""
        clean = self._cleaner(P_root) if self._singular(P_root) else None
        T = recursion(self.work.copy(), P_root, clean)
        return T * np.copysign(1, diagonal(T))[:, None]

    def trusted(self, P_root: Array, T: Array) -> int:
        """How many steps of a `run` come before one that needs the care of `joint_factor`."""
        m, singular = self.m, self._singular(P_root)
        before = np.concatenate([P_root[None], T[:-1, m:, m:]])
        size = (self.carried @ row_size(before) + self.added) * self.present
        pivot = diagonal(T)[..., None]

        # The reasons for doubt, for each step and row.
        small_pivot = (pivot <= TEN_DIGITS * size) & self.present
        small_noise = self.fresh < TEN_DIGITS * size
        if not (small_pivot.any() or small_noise.any()):
            return len(T)
        # Sensors that repeat each other, or nearly: only the plain step decides whether one counts.
        redundant_sensor = small_pivot[:, :m]
        # A regression on vast regressors: mild cancellations multiply, although no pivot is small.
        drowned_sensor = (self.fresh < SIX_DIGITS * size)[:, :m]
        # A vague prior or a very precise sensor: a small noise is lost beside a large spread.
        blurred_noise = small_noise.any(axis=1, keepdims=True) & (small_pivot | singular)
        # A singular A and Q: P loses its rank here, and this run has not cleaned the rounding.
        loses_rank = small_pivot & (pivot <= RANK_TOLERANCE * size) & (not singular)

        reasons = redundant_sensor, drowned_sensor, blurred_noise, loses_rank
        doubtful = np.concatenate(reasons, axis=1).any(axis=(1, 2))
        return int(doubtful.argmax()) if doubtful.any() else len(T)


def kalman_roots(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    """`joint_factors` by the recursion, in ever longer stretches while they can be trusted.

    A step that cannot be trusted goes to the plain code, and the recursion starts again with
    `RETRY_STEPS` steps. If that fails at once, so many go to the plain code.
    """
    m, n = model.C.shape[-2:]
    if m + n > MAX_ROOT_SIZE or observed.shape[1] > 1:
        return None
    steps_to_try = MIN_STRETCH

    def stretch(steps: range, last: Array) -> Array:
        nonlocal steps_to_try
        steps = steps[:steps_to_try]
        first, stop = steps.start, steps.stop
        same_terms = k[first] > 0 and not model.varies
        now = model.at(k[first, None] if same_terms else k[first:stop])
        attempt = KalmanSteps(now, observed[first:stop, 0])
        T = attempt.run(last[m:, m:])
        trusted = attempt.trusted(last[m:, m:], T)
        if trusted == len(steps):
            steps_to_try = min(8 * steps_to_try, MAX_STRETCH)
            return T

        steps_to_try = RETRY_STEPS
        found = [last, *T[:trusted]]
        for i in range(first + trusted, len(k))[: 1 if trusted else RETRY_STEPS]:
            found.append(joint_factor(model.at(k[i]), observed[i, 0], found[-1][m:, m:]))
        return np.array(found[1:])

    start = np.zeros((m + n, m + n))
    start[m:, m:] = P_root if k[0] else np.eye(n)  # step 0 ignores it, and need not clean
    taken, T = skip_settled(stretch, start, changed, partial(close, least=TEN_DIGITS))
    return taken, np.concatenate(T)[:, None]
