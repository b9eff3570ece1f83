"""The Kalman filter: the engine's own estimate, with nothing added."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._engine.batch import run
from .._engine.plan import KalmanPlan
from .._input import checks as check
from .._numerics.linalg import Array, diagonal, gram, nonzero, symmetric
from .shared.base import Filter
from .shared.design import Design, lazy_array


class KalmanDesign(Design):
    """The Kalman filter's design."""

    def _excess_cov(self) -> Array:
        return np.zeros((self._plan.model.n,) * 2)

    @lazy_array
    def K(self) -> Array:
        """(steps, n, m) ndarray: the gain, with zero columns for lost and redundant readings."""
        return self._per_step(self._kalman.L @ self._kalman.W)

    @lazy_array
    def S(self) -> Array:
        """(steps, m, m) ndarray: the innovation's covariance, zero for lost readings."""
        return self._per_step(symmetric(gram(self._kalman.S_root)))

    @lazy_array
    def M(self) -> Array:
        """(steps, n, n) ndarray: K S K', the covariance of the update."""
        return self._per_step(symmetric(gram(self._kalman.L)))

    @lazy_array
    def P(self) -> Array:
        """(steps, n, n) ndarray: the error's covariance, after the update."""
        return self._per_step(symmetric(gram(self._kalman.P_root)))


class KalmanFilter(Filter[KalmanDesign]):
    """The filter of least mean squared error. Its output is smoother than the signal.

    Its design also has `K` (steps, n, m), `S` (steps, m, m), `M` and `P` (steps, n, n).

    Parameters
    ----------
    model : Model
    """

    _planner, _design = KalmanPlan, KalmanDesign

    @check.quiet
    def log_likelihood(self, y: ArrayLike) -> Any:
        """The log density of the readings under the model, in nats.

        Lost readings are left out, and so are noiseless ones that the others determine.

        Parameters
        ----------
        y : (steps, m) or (trials, steps, m) array_like, or (steps,) if m = 1

        Returns
        -------
        float or (trials,) ndarray
        """
        readings, many, _ = self._readings(y)
        total = np.zeros(len(readings))
        plan = self._plan(readings.shape[1])
        for _, table, y_k, drive, states in run(plan, readings, np.random.default_rng(0)):
            g = table.at(np.s_[:])[0]
            e = g.W @ (y_k - g.C @ (g.A @ states[:-1, 0] + drive))
            spread = nonzero(np.sqrt(2 * np.pi) * diagonal(g.S_root))[..., None]
            total -= (e**2 / 2 + np.log(spread)).sum(axis=(0, 2)).ravel()
        check.finite(total, "the log-likelihood")
        return total if many else float(total[0])
