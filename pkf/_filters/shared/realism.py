"""What the filters with the signal's law share: the blend by `realism`, and their design."""

from abc import ABC, abstractmethod

import numpy as np

from ..._engine.plan import Known, OwnGains, Plan, Vectors
from ..._model.model import terms
from ..._numerics.linalg import Array, gram, symmetric
from ..._numerics.polar import pinv
from .design import Design, lazy_array
from .straying import lasting_part


class RealisticPlan(Plan[Known, OwnGains]):
    """A filter whose state begins with x* and x^, where x^_k = A x^_{k-1} + J_k."""

    realism = 1.0

    def lasting_part(self) -> Array | None:
        return lasting_part(terms(self.model).A, self.steps)

    def output(self, state: Vectors) -> Array:
        r, xstar, xhat = self.realism, state[0], state[1]
        return xhat if r == 1 else xstar if r == 0 else xstar + r * (xhat - xstar)


class RealisticDesign(Design, ABC):
    """The design of a filter with J_k = Phi_k A_k Ups_k + Pi_k K_k I_k + w_k."""

    _plan: RealisticPlan

    @abstractmethod
    def _increment(self) -> tuple[Array, Array, Array]:
        """Tables of Y, O and N: J = F (O w + N z), where Y w is at hand and w is white."""

    @abstractmethod
    def _next_unutilized_cov(self) -> Array:
        """Sig_{k+1} for each step k."""

    @property
    @abstractmethod
    def _D(self) -> Array:
        """cov(x^_k - x*_k) for each step, with realism 1."""

    def _excess_cov(self) -> Array:
        realism = self._plan.realism
        return realism**2 * self._D if realism else np.zeros((self._plan.model.n,) * 2)

    @lazy_array
    def Pi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the Kalman filter's update."""
        Y, O, _ = self._increment()
        return self._per_step(self._kalman.F @ O @ pinv(Y))

    @lazy_array
    def Phi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the unutilized information."""
        return self.Pi

    @lazy_array
    def divergence(self) -> Array:
        """(steps,) ndarray: zero, as the output has the signal's law before any blend."""
        return np.zeros(self.steps)

    @lazy_array
    def noise_cov(self) -> Array:
        """(steps, n, n) ndarray: the covariance of the added noise w_k."""
        return self._per_step(symmetric(gram(self._kalman.F @ self._increment()[2])))

    @lazy_array
    def unutilized_cov(self) -> Array:
        """(steps, n, n) ndarray: Sig_k, the covariance of x*_{k-1} given J_0 to J_{k-1}."""
        after = self._next_unutilized_cov()
        return np.r_[np.zeros_like(after[:1]), after[:-1]]
