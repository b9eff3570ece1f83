"""The paper's general filter, with the user's own coefficients."""

import numpy as np
from numpy.typing import ArrayLike

from .._input import checks as check
from .._input.convert import by_label
from .._model.model import Model, require_model
from .._numerics.linalg import Array, join, nonzero, row_size
from .._numerics.polar import pinv
from .._numerics.recursion import pick
from .shared.base import Filter
from .shared.design import lazy_array
from .shared.unutilized import GeneralDesign, GeneralPlan


class LinearPlan(GeneralPlan, settles=True):
    """The user's Pi and Phi, whitened."""

    def __init__(self, f: "LinearPerceptualFilter", steps: int | None) -> None:
        super().__init__(f, steps)
        self.Pi, self.Phi = f.Pi, f.Phi
        # Huge coefficients, such as an optimal design's, carry more rounding into every later step.
        # So a singular value then counts as 1 from further away.
        largest = np.maximum(*(np.abs(X).max(axis=(-2, -1)) for X in (f.Pi, f.Phi)))
        largest = np.maximum.accumulate(np.atleast_1d(largest))
        self.unit_tolerance = np.clip(
            1e-11 * largest, self.unit_tolerance, check.CORRELATION_TOLERANCE
        )
        self.changes = np.arange(len(largest))

    def choose(self, k: int, Y: Array, F: Array) -> Array:
        """O with F O (u, e) = Phi A Ups + Pi K I, if that leaves cov(w) positive semidefinite."""
        Pi, Phi = (X[k] if X.ndim == 3 else X for X in (self.Pi, self.Phi))
        n = len(Pi)
        wanted = join(Phi @ Y[..., :n], Pi @ Y[..., n:])
        size = row_size(F)
        O = pinv(F / nonzero(size)) @ (wanted / nonzero(size))
        coefficients = np.abs(Phi) + np.abs(Pi)
        rounding = check.CORRELATION_TOLERANCE * size + 1e-12 * coefficients @ row_size(Y)
        most = 1 + check.CORRELATION_TOLERANCE + 10 * pick(self.unit_tolerance, k)
        if not (row_size(F @ O - wanted) <= rounding).all():
            cause = "they move the output in a direction where Q has no variance"
        elif (excess := np.linalg.matrix_norm(O, ord=2).max()) > most:
            cause = f"they use {excess**2:.6g} times the variance that Q allows"
        else:
            return O
        raise ValueError(
            f"Pi and Phi break the constraint at step {k}: {cause}, "
            "so the noise covariance is not positive semidefinite"
        )


class LinearDesign(GeneralDesign):
    """The design of a filter with the user's own coefficients."""

    _plan: LinearPlan

    @lazy_array
    def Pi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the Kalman filter's update."""
        return np.broadcast_to(self._plan.Pi, (self.steps, *self._plan.Pi.shape[-2:]))

    @lazy_array
    def Phi(self) -> Array:
        """(steps, n, n) ndarray: the coefficient of the unutilized information."""
        return np.broadcast_to(self._plan.Phi, self.Pi.shape)


class LinearPerceptualFilter(Filter[LinearDesign]):
    """The paper's general filter, J_k = Phi_k A_k Ups_k + Pi_k K_k I_k + w_k.

    The noise w_k fills up what the other terms leave of Q_k. Coefficients that leave less than
    nothing are refused when they are used, as that depends on which readings arrive.

    Its design also has `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each (steps, n, n).

    Parameters
    ----------
    model : Model
    Pi : (n, n) or (steps, n, n) array_like
        The coefficient of the Kalman update. A scalar means that multiple of the identity.
    Phi : (n, n) or (steps, n, n) array_like, optional
        The coefficient of the unutilized information; zero by default.
    """

    _planner, _design, _arguments = LinearPlan, LinearDesign, ("Pi", "Phi")

    def __init__(self, model: Model, Pi: ArrayLike, Phi: ArrayLike | None = None) -> None:
        shape = (require_model(model).n,) * 2
        Pi, Phi = by_label(Pi, square=True), by_label(Phi, square=True)
        self.Pi = check.frozen(check.shaped(Pi, "Pi", shape))
        self.Phi = check.frozen(check.shaped(0 if Phi is None else Phi, "Phi", shape))
        super().__init__(model)
