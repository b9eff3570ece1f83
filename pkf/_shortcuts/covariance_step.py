"""One step's Kalman gains from the joint covariance, in the place of square roots.

It applies to live steps, and to batches of a large model. It takes a few calls where square roots
take dozens. Subtracting covariances loses twice the digits, so where that shows, it declines.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dsyrk

from .._engine.kalman import Kalman, joint_factor, kalman_gains
from .._model import Terms
from .._numerics.linalg import Array, gram, whitener
from .._replaceable import replaceable, replaces
from .cholesky import SMALL, UNDERFLOW, cholesky, identity, small, small_cholesky
from .settling import close, sweep
from .tables import joint_factors


class Sensor(NamedTuple):
    """What stacks the readings that arrive on top of the state: H x + noise."""

    H: Array
    noise: Array  # its covariance
    observed: Array
    arrive: int  # how many
    small: bool


def sensor(C: Array, R_root: Array, observed: Array) -> Sensor:
    """A lost reading gets a variance of 1 and no covariance, which leaves the rest as it is."""
    (m, n), arrive = C.shape, int(np.count_nonzero(observed))
    noise = np.zeros((m + n, m + n))
    if arrive == m:
        noise[:m, :m] = R_root.dot(R_root.T)
    else:
        present = observed[:, None]
        C, noise[:m, :m] = C * present, gram(R_root * present) + np.diag(~observed)
    return Sensor(np.concatenate((C, identity(n))), noise, observed, arrive, small(noise))


class Update:
    """A step's way from P to T, for given terms and lost readings."""

    def __init__(self, now: Terms, sensor: Sensor) -> None:
        self.now, self.sensor, self.m, self.small = now, sensor, len(now.C), sensor.small
        self.HA, self.noise = sensor.H.dot(now.A), self._plus(sensor.noise, sensor.H.dot(now.F))

    def _plus(self, cov: Array, F: Array) -> Array:
        """The lower half of cov + F F'. The upper half may be anything."""
        return dsyrk(1.0, F.T, 1.0, cov, 1, 1) if self.small else cov + gram(F)

    def factor(self, P_root: Array) -> tuple[Array | None, float]:
        """T, unless digits would be lost, with 1 on the diagonal for a lost reading; and tr V."""
        joint = self._plus(self.noise, self.HA.dot(P_root))
        variances = joint.diagonal().tolist()
        T = small_cholesky(joint, variances) if self.small else cholesky(joint, UNDERFLOW)
        return T, sum(variances[self.m :])


@replaceable
def gains_of(update: Update, P_root: Array) -> Kalman:
    return kalman_gains(update.now, update.sensor.observed, P_root)


@replaces(gains_of)
def live_gains(update: Update, P_root: Array) -> Kalman | None:
    now, m, (T, _) = update.now, update.m, update.factor(P_root)
    if T is None:
        return None
    S_root = T[:m, :m]
    W = whitener(S_root)
    if update.sensor.arrive < m:
        S_root, W = S_root * update.sensor.observed, W * update.sensor.observed
    return Kalman(now.A, now.C, now.F, S_root, W, T[m:, :m], T[m:, m:])


@replaces(joint_factors)
def of_a_large_model(
    model: Terms, k: Array, observed: Array, changed: Array, P_root: Array
) -> tuple[Array, Array] | None:
    m, n = model.C.shape[-2:]
    if m + n <= SMALL or observed.shape[1] > 1:
        return None
    updates: list[Update] = []

    def step(i: int, before: Array) -> Array:
        if changed[i]:
            now = model.at(k[i])
            updates[:] = [Update(now, sensor(now.C, now.R_root, observed[i, 0]))]
        T, _ = updates[0].factor(before[-n:, -n:])
        if T is None:
            return joint_factor(updates[0].now, observed[i, 0], before[-n:, -n:])
        T[:m] *= observed[i].T
        return T

    start = P_root.reshape(n, n)
    taken, T = sweep(step, start, changed, lambda new, old: close(new[m:, m:], old[-n:, -n:]))
    return taken, np.array(T)[:, None]
