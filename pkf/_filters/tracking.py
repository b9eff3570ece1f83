"""The tracking filter: a step may move x^ by any F u, at a cost of |u|^2.

With the leash's B and G, Q = F F' and K I = L e:

    H = I + F' B F = T^-1 T^-T             E diag(s) V' = T F' B L
    u = G (x* - x^) + T' (E diag(sigma) V' e + sqrt(temperature) (I - E E') z)
    sigma = s / 2 + sqrt(temperature + s^2 / 4)

At temperature 0 that is u = G (x* - x^) + H^-1 F' B L e.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._engine.kalman import KalmanGains
from .._engine.plan import Carry, Plan, Timing, Vectors
from .._input import checks as check
from .._model.model import Model, continuous_time, require_model
from .._numerics import linalg
from .._numerics.linalg import Array, diagonal, gram, join, row_size, square_norm
from .._numerics.polar import svd
from .default_leash import default_weight, require_honest_variances
from .shared import leash as leashes
from .shared.base import Filter, cache_of
from .shared.design import Design
from .shared.endless import continuous_cost_to_go
from .shared.leash import next_output
from .shared.ongoing import ongoing_cost_to_go
from .shared.step_cost import Scaled, StepCost
from .shared.straying import check_leash
from .warmup import new_warmup


class Gains(NamedTuple):
    """u = G (x* - x^) + of_e e + of_z z."""

    G: Array
    of_e: Array
    of_z: Array  # it has no columns at temperature 0
    reset: Array | None = None  # where the warm-up sets x^ to x* instead; None for nowhere


def _leash_weight(f: TrackingFilter) -> Scaled:
    """The W of the filter's leash."""
    if f.leash is not None:
        return leashes.weight_of_lengths(f.leash, f.model.n)
    if "leash" not in cache_of(f):
        cache_of(f)["leash"] = default_weight(f.model, f.temperature)
    return cache_of(f)["leash"]


class TrackingPlan(Plan[StepCost, Gains], settles=True):
    """The state is x* and x^."""

    def __init__(self, f: TrackingFilter, steps: int | None) -> None:
        super().__init__(f, steps)
        self.leash, self.temperature = _leash_weight(f), f.temperature
        self.initial_warmup = new_warmup(f.warmup, f.model.m)
        self.noise = f.model.n if f.temperature else 0
        self.costs = ongoing_cost_to_go(f.model, steps, self.leash)
        self.changes = self.costs.starts

    @cached_property
    def continuous(self) -> StepCost:
        """B for steps with their own dt, which the usual B can make unstable."""
        return continuous_cost_to_go(continuous_time(self.model), self.leash).at(0)

    def prepare(self, k: Any, A: Array, F: Array, timing: Timing) -> StepCost:
        if timing == "own":
            return self.continuous.with_pull(A, F)
        usual = self.costs.at(k).with_pull(A, F)
        if timing == "mixed":
            # A stream is stable if no step raises d' B d for the continuous B. Among steps with
            # their own dt, one of the model's length keeps its usual B only on that condition.
            price, identity, loop = self.continuous.product, np.eye(len(A)), A - F @ usual.G
            if np.linalg.eigvalsh(price(identity, identity) - price(loop, loop))[0] < 0:
                return self.continuous.with_pull(A, F)
        return usual

    def gains(self, k: Any, known: StepCost, g: KalmanGains, carry: Carry) -> Gains:
        if not self.temperature:
            return Gains(known.G, known.pull @ g.L, g.L[..., :0])
        T, TFB, turn = known.whitened(g.F)  # z is turned as T is, so a seed draws alike for any T
        E, s, Vt = svd(*TFB, g.L)
        E = E * (s > 0)[..., None, :]
        sigma = s / 2 + np.hypot(self.temperature**0.5, s / 2)
        unseen = self.temperature**0.5 * (np.eye(self.model.n) - gram(E)) @ turn
        return Gains(known.G, T.mT @ (E * sigma[..., None, :]) @ Vt, T.mT @ unseen)

    def move(
        self, g: KalmanGains, own: Gains, state: Vectors, e: Array, z: Array, drive: Array
    ) -> Vectors:
        """x^ after a step. `_shortcuts/live_steps.py` has a copy of this and of `gains`."""
        xhat = next_output(g.A, g.F, own.G, state, own.of_e @ e + own.of_z @ z, drive)
        if own.reset is not None:
            xhat = np.where(own.reset, g.A @ state[0] + drive + g.L @ e, xhat)
        return (xhat,)

    check_straying = check_leash  # it reads `leash`, `costs` and `weakness`

    def weakness(self, timing: Timing) -> None:
        """Unlike the PKF's, this pull never fails to shrink a miss."""


class TrackingDesign(Design):
    """The tracking filter's design."""

    @cached_property
    def _D(self) -> Array:
        """cov(x*_k - x^_k) for each step."""
        g, own = self._kalman, self._own
        carried = self._unless_reset(g.A - g.F @ own.G)
        added = self._unless_reset(join(g.L - g.F @ own.of_e, g.F @ own.of_z))
        return self._propagate(carried, added)

    def _unless_reset(self, table: Array) -> Array:
        """The table, with zeros at the steps where the warm-up resets x^ to x*.

        A reset clears the miss, and makes no move of the filter's own.
        """
        return table if self._own.reset is None else np.where(self._own.reset, 0, table)

    def _excess_cov(self) -> Array:
        return self._D

    @cached_property
    @check.quiet
    def divergence(self) -> Array:
        """(steps,) ndarray: how unlike the signal's each move is, in nats.

        It is (E|u|^2 - r - log det cov(u | the past)) / 2, over the r directions in which the
        signal moves. Its sum bounds the Kullback-Leibler divergence of the output path's law from
        the signal's. It is inf where that covariance is singular, as is usual at temperature 0,
        and where the warm-up sets the output to Kalman's estimate.
        """
        idle = row_size(self._kalman.F.mT) == 0  # F's zero columns; they add no divergence
        fresh = join(self._own.of_e, self._own.of_z) * ~idle
        root = linalg.triangular(join(fresh, idle * np.eye(idle.shape[-2])))
        root = self._unless_reset(root)
        own = square_norm(root) - root.shape[-1] - 2 * np.log(diagonal(root)).sum(axis=-1)
        pull = check.finite(
            leashes.pull_effort(self._per_step(self._own.G), self._D), "the divergence"
        )
        return check.frozen(np.maximum(pull + self._per_step(own), 0) / 2)


class TrackingFilter(Filter[TrackingDesign]):
    """Follows the Kalman estimate without jumps. That smoothness costs accuracy.

    The output moves by x^_k = A x^_{k-1} + drive + F u_k, where Q = F F', and minimises::

        sum_k  E (x*_k - x^_k)' W (x*_k - x^_k) + E|u_k|^2 - temperature log det cov(u_k | past)

    It takes the series to go on after its last step. Its design also has `divergence` (steps,).

    Parameters
    ----------
    model : Model
    leash : float or (n,) array_like, optional
        A length in the state's units, or one for each state, with inf for those not to be pulled:
        W = diag(leash^-2). A shorter one follows more closely, and accelerates harder. By default
        it is three standard deviations, on what each sensor reads: of the sensor's noise at
        temperature 0, and of the error of Kalman's prediction at 1. A sensor of a rate, such as a
        speed beside a position, gets none.
    temperature : float
        From 0 to 1. At 0 it invents no motion and takes no random numbers: for showing where
        something is. At 1 it moves like the model, in an outage too.
    warmup : int
        Until the readings have pinned the state down, as under a vague prior, each of a sensor's
        first `warmup` reports sets the output to Kalman's estimate. With 0 it never jumps. A large
        one waits through many coarse fixes for a good one.
    """

    _planner, _design = TrackingPlan, TrackingDesign
    _arguments = ("leash", "temperature", "warmup")

    def __init__(
        self,
        model: Model,
        leash: ArrayLike | None = None,
        temperature: float = 0.0,
        *,
        warmup: int = 30,
    ) -> None:
        self.leash = leashes.checked_leash(leash, require_model(model).n)
        self.temperature = check.fraction(temperature, "temperature")
        self.warmup = check.count(warmup, "warmup", least=0)
        super().__init__(model)
        _leash_weight(self)  # it refuses a model that has no default leash

    def _check_variances(self, arrived: Array) -> None:
        super()._check_variances(arrived)
        if self.leash is None:
            require_honest_variances(self.model, arrived)
