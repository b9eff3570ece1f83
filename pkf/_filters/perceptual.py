"""The Perceptual Kalman Filter: the paper's closed form, in factors.

With Q = F F', M = L L', and O the polar factor of F' B L, a step adds

    J = F (O e + (I - O O') z)

I - O O' is a projection, so J has covariance Q whatever rounding did to the choice of O.
A leash adds the pull F G (x* - x^), from the step before.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine.kalman import KalmanGains
from .._engine.plan import Carry, Timing, Vectors
from .._input import checks as check
from .._model.model import Model, require_model, terms
from .._numerics.linalg import Array, factor, gram, join, nonzero, spectral_radius
from .._numerics.polar import pinv, polar
from .shared.base import Filter
from .shared.cost import (
    checked_state_weights,
    cost_tables,
    is_steady,
    require_last_step,
    weight_of_states,
)
from .shared.design import lazy_array
from .shared.endless import require_constant
from .shared.floor import for_every_state
from .shared.leash import checked_leash, next_output, pull_effort, weight_of_lengths
from .shared.realism import RealisticDesign, RealisticPlan
from .shared.step_cost import Objective, StepCost
from .shared.straying import check_leash


@check.quiet
def pkf_gain(Q: ArrayLike, M: ArrayLike, B: ArrayLike) -> Array:
    """The gain Pi of the Perceptual Kalman Filter for one step.

    Pi maximises tr(B Pi M) subject to Pi M Pi' <= Q. With M_B = B M B, the paper gives it as::

        Pi = Q M_B^(1/2) ((M_B^(1/2) Q M_B^(1/2))^(1/2))^+ (M_B^+)^(1/2) B M M^+

    It is computed as F O L^+, where Q = F F', M = L L' and O is the polar factor of F' B L.
    That is the same matrix, without the squared condition numbers.

    Parameters
    ----------
    Q : (n, n) array_like
        The covariance of the process noise.
    M : (n, n) array_like
        The covariance of the Kalman filter's update, K S K'.
    B : (n, n) array_like
        The weight of the error; its scale does not matter. All three are symmetric and PSD,
        and a scalar means that multiple of the identity.

    Returns
    -------
    (n, n) ndarray
    """
    given = {"Q": Q, "M": M, "B": B}
    n = max(check.matrix_size(value, name) for name, value in given.items())
    Q, M, B = (check.one_covariance(value, name, n) for name, value in given.items())
    F, L = factor(Q), factor(M)
    return check.finite(F @ polar(F.T, B / nonzero(B.max()), L) @ pinv(L), "the gain")


class Gains(NamedTuple):
    """The PKF's own gains."""

    O: Array
    G: Array | None  # None without a leash


class PKFPlan(RealisticPlan[StepCost, Gains], settles=True):
    """The state is x* and x^."""

    def __init__(self, f: "PerceptualKalmanFilter", steps: int | None) -> None:
        super().__init__(f, steps)
        self.cost_weights, self.realism = f.weights, f.realism
        self.cost_matrix, self.discount, self.leash = f.state_weights, f.discount, None
        if f.leash is not None and np.isfinite(f.leash).any():
            self.leash = weight_of_lengths(f.leash, f.model.n)
        require_last_step(f.weights, steps)
        W = self.leash or weight_of_states(f.state_weights, f.model.n)
        objective = Objective(W, f.discount, pulled=bool(self.leash))
        self.costs, self.floored_costs = cost_tables(f.model, f.weights, steps, objective)
        self.changes = np.union1d(self.costs.starts, self.floored_costs.starts)

    def prepare(self, k: Any, A: Array, F: Array, timing: Timing) -> StepCost:
        cost = self.floored_costs.at(k)
        if self.leash is None:
            return for_every_state(cost, F, self.cost_matrix)
        true = self.costs.at(k).with_pull(A, F)  # a floor would change the pull
        return cost._replace(pull=true.pull, G=true.G)

    def gains(self, k: Any, known: StepCost, g: KalmanGains, carry: Carry) -> Gains:
        return Gains(polar(*known.between(g.F, g.L)), known.G)

    def move(
        self, g: KalmanGains, own: Gains, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        """x^ after a step. `_shortcuts/live_steps.py` has a copy of this and of `gains`."""
        O, G = own
        return (next_output(g.A, g.F, G, state, z + O @ (e - O.mT @ z), drive),)

    def lasting_part(self) -> Array | None:
        return None if self.leash else super().lasting_part()

    check_straying = check_leash  # it reads `leash`, `costs` and `weakness`

    def weakness(self, timing: Timing) -> str | None:
        """Why the leash's pull may fail to shrink a miss, in words for a warning; or None."""
        if timing != "even":
            return (
                "the leash is made for the model's dt, and steps with another can make it "
                "unstable. Use TrackingFilter, which is stable for any"
            )
        if self.discount == 1:
            return None
        now = terms(self.model).at(1)
        loop = now.A - now.F @ self.prepare(1, now.A, now.F, timing).G
        if spectral_radius(loop) > 1:
            return (
                f"with discount={self.discount:g} the pull is too weak to hold it. Raise the "
                "discount, or use TrackingFilter"
            )
        return None


class PerceptualDesign(RealisticDesign):
    """The PKF's design."""

    def _increment(self) -> tuple[Array, Array, Array]:
        O = self._own.O
        return self._kalman.L, O, np.eye(O.shape[-2]) - gram(O)

    def _next_unutilized_cov(self) -> Array:
        L, O, _ = self._increment()
        return self._propagate(self._kalman.A, L - L @ O.mT @ O)

    @cached_property
    def _D(self) -> Array:
        (L, O, N), g, G = self._increment(), self._kalman, self._own.G
        transition = g.A if G is None else g.A - g.F @ G
        return self._propagate(transition, join(g.F @ O - L, g.F @ N))

    @lazy_array
    def divergence(self) -> Array:
        """(steps,) ndarray: the realism that the leash gives up at each step, in nats.

        Its sum bounds the Kullback-Leibler divergence of the output path's law from the signal's,
        before any blend by `realism`. It is zero without a leash.
        """
        if self._own.G is None:
            return np.zeros(self.steps)
        return pull_effort(self._per_step(self._own.G), self._D) / 2

    @lazy_array
    def Phi(self) -> Array:
        """(steps, n, n) ndarray: zero, as the PKF does not return to unutilized information."""
        return np.zeros_like(self.Pi)


class PerceptualKalmanFilter(Filter[PerceptualDesign]):
    """The paper's closed-form filter (Phi = 0). Its output has exactly the signal's law.

    Its design also has `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each (steps, n, n),
    and `divergence` (steps,).

    Parameters
    ----------
    model : Model
    weights : "total", "terminal", "steady" or (steps,) array_like
        How much the error of each step counts: all alike, the last alone, all alike in a series
        that never ends, or as given. "steady" gives what a stream with no horizon does.
    discount : float
        From 0 to 1: how much less each further step ahead counts. 0 is the greedy filter.
        A stream with no horizon needs a leash, or discount * rho(A)^2 < 1.
    realism : float
        From 0 (the Kalman estimate) to 1 (the signal's law).
    leash : float or (n,) array_like, optional
        A length in the state's units, or one for each state, with inf for those not to be pulled.
        It gives up a little realism to keep the output near the Kalman estimate: an error of this
        size costs as much as a pull of one standard deviation of the process noise. Without it,
        the output of a tracker or a trend drifts away. For tracks, prefer `TrackingFilter`.
    state_weights : float, (n,) or (n, n) array_like, optional
        The matrix W of the error e' W e that the filter minimises, given like a covariance. It may
        be singular. By default the error is a plain sum over the states. It cannot go with a leash.
    """

    _planner, _design = PKFPlan, PerceptualDesign
    _arguments = ("weights", "discount", "realism", "leash", "state_weights")

    def __init__(
        self,
        model: Model,
        weights: str | ArrayLike = "total",
        discount: float = 1.0,
        realism: float = 1.0,
        leash: ArrayLike | None = None,
        *,
        state_weights: ArrayLike | None = None,
    ) -> None:
        self.weights = check.weights(weights)
        self.discount = check.fraction(discount, "discount")
        self.realism = check.fraction(realism, "realism")
        self.leash = checked_leash(leash, require_model(model).n)
        self.state_weights = checked_state_weights(state_weights, model.n)
        if leash is not None and state_weights is not None:
            raise ValueError(
                "state_weights cannot go with a leash, which weighs the states itself: give the "
                "leash a length for each state, with inf for those that do not count"
            )
        if is_steady(self.weights):
            require_constant(model)
        super().__init__(model)
