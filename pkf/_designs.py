"""What a filter's coefficients imply: its gains in the paper's letters, and its exact error."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any

import numpy as np

from ._checks import finite, frozen, quiet
from ._gains import Gains
from ._linalg import Array, gram, join, pinv, symmetric, trace
from ._recursion import propagate, rows_at

if TYPE_CHECKING:
    from ._filters import Filter


def _result(compute: Callable[[Any], Array]) -> cached_property[Array]:
    """Computed on first use, so that the gains are there even where the error overflows."""

    @wraps(compute)
    @quiet
    def checked(self: Design) -> Array:
        return frozen(finite(compute(self), f"the design's {compute.__name__}"))

    return cached_property(checked)


class Design:
    """All about a filter that does not depend on the readings' values. From `design`.

    Attributes
    ----------
    steps : int
    observed : (steps, m) ndarray of bool
        The readings that arrive.
    mse : (steps,) ndarray
        The exact E|x_k - x^_k|^2.
    cost : float
        The mean of `mse` under the filter's weights.
    """

    def __init__(self, filter: Filter, gains: Gains, observed: Array, alpha: Array) -> None:
        self.steps, self.observed = len(observed), observed
        self._filter, self._g, self._alpha = filter, gains, alpha
        self._rows = rows_at(gains.k, np.arange(self.steps))

    def _each(self, table: Array) -> Array:
        """One entry a step, from a matrix of the table."""
        return table[self._rows, 0]

    def _excess(self) -> Array | float:
        """tr D_k = E|x^_k - x*_k|^2, with realism 1."""
        return 0.0

    @_result
    def mse(self) -> Array:
        """(steps,) ndarray: the exact E|x_k - x^_k|^2."""
        kalman, realism = self._each(trace(gram(self._g.P_root))), self._filter._realism
        return kalman + (realism**2 * self._excess() if realism else 0)

    @property
    def cost(self) -> float:
        """The mean of `mse` under the filter's weights."""
        return float(self.mse @ (self._alpha / self._alpha.sum()))

    def _summary(self) -> str:
        try:
            return f"cost={self.cost:.6g}"
        except OverflowError:
            return "cost overflows"

    def __repr__(self) -> str:
        lost = np.count_nonzero(~self.observed)
        name = type(self._filter).__name__
        return f"<design of {name}: steps={self.steps}, lost={lost}, {self._summary()}>"


class KalmanDesign(Design):
    """The Kalman filter's design."""

    @_result
    def K(self) -> Array:
        """(steps, n, m) ndarray: the gain, with zero columns for lost and redundant readings."""
        return self._each(self._g.L @ self._g.W)

    @_result
    def S(self) -> Array:
        """(steps, m, m) ndarray: the innovation's covariance, zero for lost readings."""
        return self._each(symmetric(gram(self._g.S_root)))

    @_result
    def M(self) -> Array:
        """(steps, n, n) ndarray: K S K', the covariance of the update."""
        return self._each(symmetric(gram(self._g.L)))

    @_result
    def P(self) -> Array:
        """(steps, n, n) ndarray: the error's covariance, after the update."""
        return self._each(symmetric(gram(self._g.P_root)))


class FramewiseDesign(Design):
    """The framewise filter's design."""

    def _excess(self) -> Array:
        g = self._g
        return self._each(trace(gram(g.F @ g.mix - join(g.Y, np.zeros_like(g.Z)))))


class PerceptualDesign(Design):
    """The design of a filter with J_k = Phi_k A_k Ups_k + Pi_k K_k I_k + w_k."""

    @property
    def _Y(self) -> Array:
        """A factor of the information that the filter draws on."""
        return self._g.L if self._g.Y is None else self._g.Y

    @property
    def _O(self) -> Array:
        return self._g.mix[..., : self._Y.shape[-1]]

    @_result
    def Pi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the Kalman filter's update."""
        return self._each(self._g.F @ self._O @ pinv(self._Y))

    @_result
    def Phi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the unutilized information."""
        return np.zeros_like(self.Pi) if self._g.Y is None else self.Pi

    @_result
    def noise_cov(self) -> Array:
        """(steps, n, n) ndarray: the covariance of the added noise w_k."""
        return self._each(symmetric(gram(self._g.F @ self._g.mix[..., self._Y.shape[-1] :])))

    @_result
    def unutilized_cov(self) -> Array:
        """(steps, n, n) ndarray: Sig_k, the covariance of x*_{k-1} given the output before k."""
        g = self._g
        if g.Z is None:
            after = propagate(self._each(g.A), self._each(gram(g.L - g.L @ self._O.mT @ self._O)))
        else:
            after = self._each(symmetric(gram(g.Z)))
        return np.r_[np.zeros_like(after[:1]), after[:-1]]

    def _excess(self) -> Array:
        # D_k = A D_{k-1} A' + Q + M - Psi - Psi', with the squares completed: that way a small D
        # is not the difference of large terms.
        g, n = self._g, self._g.A.shape[-1]
        added = gram(g.F @ g.mix - join(self._Y, np.zeros((n, n))))
        if g.Y is not None:
            added -= gram(g.Y[..., :n])  # A Sig A' is in D_{k-1} already
        return np.maximum(trace(propagate(self._each(g.A), self._each(added))), 0)


class LinearDesign(PerceptualDesign):
    """The design of a filter with the user's own coefficients."""

    _filter: Any

    @_result
    def Pi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the Kalman filter's update."""
        return np.broadcast_to(self._filter.Pi, self._each(self._g.A).shape)

    @_result
    def Phi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the unutilized information."""
        return np.broadcast_to(self._filter.Phi, self.Pi.shape)


class OptimalDesign(PerceptualDesign):
    """The optimal filter's design."""

    _filter: Any

    @property
    def lower_bound(self) -> float:
        """No causal filter of perfect perceptual quality has a lower `cost` on the schedule.

        It is the bound of the plan: it does not account for readings lost without notice.
        With `realism` below 1, it bounds the same blend of any such filter with Kalman's.
        """
        plan = self._filter._plan(self.steps)
        return plan.kalman_cost + self._filter.realism**2 * (plan.lower_bound - plan.kalman_cost)

    def _summary(self) -> str:
        return f"{super()._summary()}, lower_bound={self.lower_bound:.6g}"
