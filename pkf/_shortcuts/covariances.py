"""The Kalman gains from covariances, in the place of square roots.

It applies to live steps, to batches of a large model, and to many or long lossy series of a tiny
one. Subtracting covariances loses twice the digits, so where that shows, square roots take over.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg.blas import dsyrk

from .._engine.kalman import KalmanGains, joint_factor, kalman_gains
from .._model import Terms
from .._numerics.linalg import Array, gram, whitener
from .._numerics.recursion import pick
from .cholesky import MIN_VARIANCE, cholesky, identity, small, small_cholesky
from .interleaved import MAX_TINY_SIZE, laid_out
from .square_roots import MAX_ROOT_SIZE, KalmanSteps
from .sweeps import close, close_covariance, in_chunks, sweep
from .tables import sweep_array

# From so many steps, one series of up to 6 states and sensors is quicker in chunks.
MIN_CHUNKED_STEPS = 2048


class Sensor:
    """H and the noise covariance that give the readings stacked on the state: H x + noise.

    A lost reading gets a variance of 1 and no covariance, which leaves the rest as it is.
    """

    def __init__(self, C: Array, R_root: Array, observed: Array) -> None:
        (m, n), self.observed, self.arrive = C.shape, observed, int(np.count_nonzero(observed))
        self.noise = np.zeros((m + n, m + n))
        if self.arrive == m:
            self.noise[:m, :m] = R_root.dot(R_root.T)
        else:
            present = observed[:, None]
            C, R_root = C * present, R_root * present
            self.noise[:m, :m] = gram(R_root) + np.diag(~observed)
        self.R_root = R_root
        self.H, self.small = np.concatenate((C, identity(n))), small(self.noise)


class CovarianceStep:
    """One step of Kalman's covariance, for given terms and lost readings.

    It finds T, the Cholesky factor of the joint covariance of the innovation and the prediction's
    error. T's blocks are S_root, L and the next P_root.
    """

    def __init__(self, now: Terms, sensor: Sensor) -> None:
        self.now, self.sensor, self.m, self.small = now, sensor, len(now.C), sensor.small
        self.HA, self.noise = sensor.H.dot(now.A), self._plus(sensor.noise, sensor.H.dot(now.F))

    def _plus(self, cov: Array, F: Array) -> Array:
        """The lower half of cov + F F'. The upper half may be anything."""
        return dsyrk(1.0, F.T, 1.0, cov, 1, 1) if self.small else cov + gram(F)

    def factor(self, P_root: Array) -> tuple[Array | None, float]:
        """T, or None if digits would be lost; and the mean squared error of the prediction.

        T has 1 on its diagonal for a lost reading.
        """
        joint = self._plus(self.noise, self.HA.dot(P_root))
        variances = joint.diagonal().tolist()
        T = small_cholesky(joint, variances) if self.small else cholesky(joint, MIN_VARIANCE)
        if T is None and len(joint) <= MAX_ROOT_SIZE:
            found = self.in_roots.run(P_root)
            T = found[0] + self.lost if self.in_roots.trusted(P_root, found) else None
        return T, sum(variances[self.m :])

    @cached_property
    def in_roots(self) -> KalmanSteps:
        """The same step in square roots: for a precise or noiseless sensor, or a vague state."""
        return KalmanSteps(self.now, self.sensor.observed[None])

    @cached_property
    def lost(self) -> Array:
        """Shaped like T, with 1 on the diagonal for a lost reading."""
        return np.diag(np.r_[~self.sensor.observed, np.zeros(len(self.now.A))])

    def gains(self, P_root: Array) -> KalmanGains:
        """From `factor`, or if that declines, from square roots."""
        now, m, (T, _) = self.now, self.m, self.factor(P_root)
        if T is None:
            return kalman_gains(now, self.sensor.observed, P_root)
        S_root = T[:m, :m]
        W = whitener(S_root)
        if self.sensor.arrive < m:
            S_root, W = S_root * self.sensor.observed, W * self.sensor.observed
        return KalmanGains(now.A, now.C, now.F, S_root, W, T[m:, :m], T[m:, m:], self.sensor.R_root)


def large_covariances(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    """`joint_factors` for one group of series, with a `CovarianceStep` for each step."""
    m, n = model.C.shape[-2:]
    if observed.shape[1] > 1:
        return None
    current: list[CovarianceStep] = []

    def step(i: int, before: Array) -> Array:
        if changed[i]:
            now = model.at(k[i])
            current[:] = [CovarianceStep(now, Sensor(now.C, now.R_root, observed[i, 0]))]
        T, _ = current[0].factor(before[-n:, -n:])
        if T is None:
            return joint_factor(current[0].now, observed[i, 0], before[-n:, -n:])
        T[:m] *= observed[i].T
        return T

    start = P_root.reshape(n, n)
    taken, T = sweep(step, start, changed, lambda new, old: close(new[m:, m:], old[-n:, -n:]))
    return taken, np.array(T)[:, None]


def tiny_covariances(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    """`joint_factors` for a tiny, constant model, by a recursion on the joint covariances.

    They are all factored at the end, which also shows whether digits were lost.
    """
    m, n = model.C.shape[-2:]
    alone = observed.shape[1] == 1
    if (
        n + m > MAX_TINY_SIZE
        or model.varies
        or (alone and (len(k) < MIN_CHUNKED_STEPS or n + m > 6))
    ):
        return None
    H, present = np.concatenate([model.C[0], np.eye(n)]), observed[..., None] * 1.0
    HA = H @ model.A[-1]
    carry = np.zeros((m + n,) * 4)  # takes P, the last block of a joint, to H A P A' H'
    carry[m:, m:] = np.einsum("ia,jb->abij", HA, HA)
    carry = (carry + carry.swapaxes(0, 1)).reshape((m + n) ** 2, -1) / 2  # and keeps it symmetric
    noise = gram(H @ pick(model.F, np.array([k[0], 1])))
    noise[:, :m, :m] += gram(model.R_root[0])

    def step(i: Any, joint: Array) -> Array:
        """From the joint covariance of step i to that of the next."""
        for j in range(m):  # condition on one reading after another
            row = joint[..., j : j + 1, :]
            joint = joint - row.mT * (row * (present[i, :, j : j + 1] / row[..., j : j + 1]))
        carried = carry.T.dot(
            joint.reshape(-1, len(carry)).T
        ).T  # this keeps the layout interleaved
        return carried.reshape(joint.shape) + noise[1]

    first = np.broadcast_to(gram(HA @ P_root) + noise[0], (observed.shape[1], m + n, m + n))
    found = (in_chunks if alone else sweep_array)(step, laid_out(first), changed, close_covariance)
    if found is None:
        return None
    taken, joint = found
    joint[1:], joint[0] = joint[:-1].copy("K"), first
    present = present[taken]
    joint[..., :m, :] *= present
    joint[..., :m] *= present.mT
    T = cholesky(joint, MIN_VARIANCE)
    return None if T is None else (taken, T)
