"""The Kalman gains of a live step from covariances, in the place of square roots.

Subtracting covariances loses twice the digits, so where that shows, square roots take over.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk

from .._engine.kalman import KalmanGains, kalman_gains
from .._model.model import Terms
from .._numerics.linalg import Array, gram, whitener
from .cholesky import MIN_VARIANCE, cholesky, small, small_cholesky
from .square_roots import MAX_ROOT_SIZE, KalmanSteps


class Sensor:
    """H and the noise covariance that give the readings stacked on the state: H x + noise.

    A lost reading gets a variance of 1 and no covariance, which leaves the rest as it is. `lost`
    is the bytes of a boolean array, True for those.
    """

    def __init__(self, now: Terms, lost: bytes) -> None:
        (m, n), observed = now.C.shape, ~np.frombuffer(lost, bool)
        self.observed, self.arrive = observed, int(np.count_nonzero(observed))
        self.H = np.concatenate((now.C * observed[:, None], np.eye(n)))
        self.R_root, self.noise = now.R_root * observed[:, None], np.zeros((m + n, m + n))
        self.noise[:m, :m] = gram(self.R_root) + np.diag(~observed)


class CovarianceStep:
    """One step of Kalman's covariance, for given terms and lost readings.

    It finds T, the Cholesky factor of the joint covariance of the innovation and the prediction's
    error. T's blocks are S_root, L and the next P_root.
    """

    def __init__(self, now: Terms, sensor: Sensor) -> None:
        self.now, self.sensor, self.m, self.small = now, sensor, len(now.C), small(sensor.H)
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
