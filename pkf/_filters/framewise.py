"""The framewise filter: at each step, the optimal transport of x*_k to the law of x_k.

It is the PKF's formula with cov(x_k) for Q, cov(x*_k) for M, and the state weights W for B.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine.kalman import KalmanGains
from .._engine.plan import Carry, Plan, Vectors
from .._input import checks as check
from .._model.model import Model, require_model
from .._numerics import linalg
from .._numerics.linalg import (
    RANK_TOLERANCE,
    Array,
    gram,
    join,
    nonzero,
    row_size,
    square_norm,
)
from .._numerics.polar import polar
from .shared.base import Filter
from .shared.cost import checked_state_weights, weight_of_states
from .shared.design import Design
from .shared.floor import floored_weight, for_every_state
from .shared.precision import FRAMEWISE_RATIO
from .shared.step_cost import StepCost


class Gains(NamedTuple):
    """Less their means, x*_k = Z u and x^_k = X (O u + (I - O O') z), where u is white."""

    Z: Array
    X: Array  # cov(x_k) = X X'
    keep: Array  # the next u is keep (u, e)
    O: Array


class FramewisePlan(Plan[None, Gains], settles=True):
    """The state is x*, x^, u and the signal's mean. The carry is P_root, Z and X."""

    vectors, factors = 4, 3

    def __init__(self, f: "FramewiseFilter", steps: int | None) -> None:
        super().__init__(f, steps)
        self.cost_matrix = f.state_weights
        if f.state_weights is not None:
            W = floored_weight(weight_of_states(f.state_weights, f.model.n))
            self.cost = StepCost(W.matrix, 1.0)

    def gains(self, k: Any, known: None, g: KalmanGains, carry: Carry) -> Gains:
        _, Z, X = carry
        Y = join(g.A @ Z, g.L)
        Y *= np.abs(Y) > RANK_TOLERANCE * row_size(g.P_root)  # drop what is only rounding
        Z, keep = linalg.compress(Y, row_size(Y))
        X = check.finite(linalg.triangular(join(g.A @ X, g.F)), "the signal's covariance")
        scale = nonzero(np.abs(X).max())
        if self.cost_matrix is None:
            return Gains(Z, X, keep, polar(X.mT / scale, Z / scale))
        cost = for_every_state(self.cost, X / scale, self.cost_matrix)
        return Gains(Z, X, keep, polar(*cost.between(X / scale, Z / scale)))

    def carry(self, g: KalmanGains, own: Gains) -> Carry:
        return g.P_root, own.Z, own.X

    def move(
        self, g: KalmanGains, own: Gains, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        _, _, u, mean = state
        n = self.model.n
        u = own.keep[..., :n] @ u + own.keep[..., n:] @ e
        mean = g.A @ mean + drive
        return mean + own.X @ (z + own.O @ (u - own.O.mT @ z)), u, mean


class FramewiseDesign(Design):
    """The framewise filter's design."""

    def _excess_cov(self) -> Array:
        """cov(x^_k - x*_k) for each step. It subtracts terms of the size of the signal."""
        Z, X, _, O = self._own
        self._require_within(FRAMEWISE_RATIO, self._per_step(square_norm(X)))
        return self._per_step(gram(X @ O - Z) + gram(X - X @ gram(O)))


class FramewiseFilter(Filter[FramewiseDesign]):
    """The paper's "tic": each estimate alone has the law of x_k, but the motion is wrong.

    Parameters
    ----------
    model : Model
    state_weights : float, (n,) or (n, n) array_like, optional
        The matrix W of the error e' W e that the filter minimises, given like a covariance. It may
        be singular. By default the error is a plain sum over the states.
    """

    _planner, _design = FramewisePlan, FramewiseDesign
    _arguments = ("state_weights",)

    def __init__(self, model: Model, *, state_weights: ArrayLike | None = None) -> None:
        self.state_weights = checked_state_weights(state_weights, require_model(model).n)
        super().__init__(model)
