"""The tracking filter: the whole move F u is free, and pays for its size.

With the leash's B and G, Q = F F' and K I = L e:

    H = I + F' B F = T^-1 T^-T             E diag(s) V' = T F' B L
    u = G (x* - x^) + T' (E diag(sigma) V' e + sqrt(temperature) (I - E E') z)
    sigma = s / 2 + sqrt(temperature + s^2 / 4)

At temperature 0 that is u = G (x* - x^) + H^-1 F' B L e.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine.kalman import Kalman
from .._engine.plan import Carry, Dot, Plan, Vectors
from .._input import checks as check
from .._model import Model, require_model
from .._model.model import clock
from .._numerics.linalg import (
    Array,
    diagonal,
    gram,
    identity,
    join,
    trace,
    triangular,
    whitener,
)
from .._numerics.polar import svd
from .._numerics.recursion import propagate
from .base import Filter
from .cost import CostToGo, cost_to_go
from .design import Design, result
from .endless import continuous_cost_to_go, endless_cost_to_go
from .leash import checked_leash, pull, weight_of_lengths, weight_of_sensor


class Aim(NamedTuple):
    """What does not depend on the readings that arrive."""

    B: Array  # B / slack is the B of the equations
    slack: Array
    pull: Array  # H^-1 F' B
    G: Array


def _aim(A: Array, F: Array, B: Array, slack: Array) -> Aim:
    towards = pull(F, F.mT @ B, slack)
    return Aim(B, slack, towards, towards @ A)


class Gains(NamedTuple):
    """u = G (x* - x^) + of_e e + of_z z."""

    G: Array
    of_e: Array
    of_z: Array  # it has no columns at temperature 0


class TrackingPlan(Plan[Aim, Gains]):
    """The state is x* and x^."""

    vectors = 2

    def __init__(self, f: "TrackingFilter", steps: int | None) -> None:
        super().__init__(f, steps)
        self.leash, self.temperature = f._weight(), f.temperature
        self.noise = f.model.n if f.temperature else 0
        if steps is None:
            self.costs = endless_cost_to_go(f.model, 1, self.leash)
        else:
            self.costs = cost_to_go(f.model, np.ones(steps), 1, self.leash)
        self.changes = self.costs.starts

    @cached_property
    def continuous_costs(self) -> CostToGo:
        """For steps with their own dt, which the B of one interval can make unstable."""
        return continuous_cost_to_go(clock(self.model), self.leash)

    def prepare(self, k: Any, A: Array, F: Array, own_dt: bool = False) -> Aim:
        aim = _aim(A, F, *(self.continuous_costs if own_dt else self.costs).at(k))
        if self.uneven and not own_dt:
            # A stream is stable if no step raises d' B d for the continuous B. Among steps with
            # their own dt, one of the model's length keeps its usual B only on that condition.
            B, slack = self.continuous_costs.at(k)
            loop = A - F @ aim.G
            if np.linalg.eigvalsh(B - loop.T @ B @ loop)[0] < 0:
                return _aim(A, F, B, slack)
        return aim

    def gains(self, k: Any, known: Aim, g: Kalman, carry: Carry) -> Gains:
        if not self.temperature:
            return Gains(known.G, known.pull @ g.L, g.L[..., :0])
        B, eye = known.B / known.slack, identity(self.model.n)
        T = whitener(np.linalg.cholesky(eye + g.F.mT @ B @ g.F))
        E, s, Vt = svd(T, g.F.mT, B, g.L)
        E = E * (s > 0)[..., None, :]
        sigma = s / 2 + np.hypot(self.temperature**0.5, s / 2)
        unseen = self.temperature**0.5 * (eye - gram(E))
        return Gains(known.G, T.mT @ (E * sigma[..., None, :]) @ Vt, T.mT @ unseen)

    def move(
        self, g: Kalman, own: Gains, state: Vectors, e: Array, z: Array, drive: Array, dot: Dot
    ) -> Vectors:
        xstar, xhat = state
        u = own.G @ (xstar - xhat) + own.of_e @ e + own.of_z @ z
        return (g.A @ xhat + drive + g.F @ u,)

    def output(self, state: Vectors) -> Array:
        return state[1]


class TrackingDesign(Design):
    """The tracking filter's design."""

    @cached_property
    def _D(self) -> Array:
        """cov(x*_k - x^_k) for each step."""
        g, (G, of_e, of_z) = self._kalman, self._own
        added = gram(g.L - g.F @ of_e) + gram(g.F @ of_z)
        return propagate(self._each(g.A - g.F @ G), self._each(added))

    def _excess(self) -> Array:
        return trace(self._D)

    @result
    def _pull_effort(self) -> Array:
        G = self._each(self._own.G)[1:]
        return np.r_[0.0, trace(G @ self._D[:-1] @ G.mT)]

    @cached_property
    @check.quiet
    def divergence(self) -> Array:
        """(steps,) ndarray: how unlike the signal's each move is, in nats.

        It is (E|u|^2 - r - log det cov(u | the past)) / 2, over the r directions in which the
        signal moves. Its sum bounds the Kullback-Leibler divergence of the output path's law from
        the signal's. It is inf where that covariance is singular, as is usual at temperature 0.
        """
        idle = ~self._kalman.F.any(axis=-2)[..., None]  # these count as white, which costs nothing
        fresh = join(self._own.of_e, self._own.of_z) * ~idle
        root = triangular(join(fresh, idle * identity(idle.shape[-2])))
        own = trace(gram(root)) - root.shape[-1] - 2 * np.log(diagonal(root)).sum(axis=-1)
        return check.frozen(np.maximum(self._pull_effort + self._each(own), 0) / 2)


class TrackingFilter(Filter[TrackingDesign]):
    """Follows the Kalman estimate closely and without jumps. It needs no tuning.

    The output moves by x^_k = A x^_{k-1} + drive + F u_k, where Q = F F', and minimises::

        sum_k  E (x*_k - x^_k)' W (x*_k - x^_k) + E|u_k|^2 - temperature log det cov(u_k | past)

    Its design also has `divergence` (steps,).

    Parameters
    ----------
    model : Model
    leash : float or (n,) array_like, optional
        A length in the state's units, or one for each state, with inf for those not to be pulled:
        W = diag(leash^-2). A shorter one follows more closely, and accelerates harder. By default
        it is three times the sensor's noise, on what the sensor reads: W = C' R^-1 C / 9.
    temperature : float
        From 0 to 1. At 0 it invents no motion and takes no random numbers: for showing where
        something is. At 1 it moves like the model, in an outage too.
    """

    _design, _arguments = TrackingDesign, ("leash", "temperature")

    def __init__(
        self, model: Model, leash: ArrayLike | None = None, temperature: float = 0.0
    ) -> None:
        self.leash = checked_leash(leash, require_model(model).n)
        self.temperature = check.fraction(temperature, "temperature")
        super().__init__(model)
        self._weight()  # refuses a model that has no default leash

    def _weight(self) -> Any:
        if self.leash is None:
            return weight_of_sensor(self.model)
        return weight_of_lengths(self.leash, self.model.n)

    def _plan(self, steps: int | None) -> TrackingPlan:
        return TrackingPlan(self, steps)
