"""The optimal filter and its design, as users see them."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input import checks as check
from ..._model.model import Model, require_model
from ..._numerics.linalg import Array
from ..._report import progress
from ..shared.base import Filter, cache_of
from ..shared.cost import checked_state_weights, is_steady, require_last_step
from ..shared.realism import RealisticDesign
from ..shared.unutilized import GeneralDesign
from .limits import MAX_STATES, has_steady_state, require_steady_state, require_tractable
from .plan import HorizonSolution, OptimalPlan, Solution, SteadySolution
from .search import best_for_horizon, best_for_steady_state
from .steady import repeated


class OptimalDesign(GeneralDesign):
    """The optimal filter's design."""

    _plan: OptimalPlan
    Pi, Phi = RealisticDesign.Pi, RealisticDesign.Phi  # one matrix serves as both

    @property
    def lower_bound(self) -> float:
        """No causal filter of perfect perceptual quality has a lower `cost` on the schedule.

        It is the bound of the plan: it does not account for readings lost without notice.
        With `realism` below 1, it bounds the same blend of any such filter with Kalman's.
        With weights="steady", it bounds the mean error in the long run, and `cost` may be lower.
        It can then be far below what any filter reaches, if readings are lost or A is not stable.
        """
        kalman_cost, bound = self._plan.solution.kalman_cost, self._plan.solution.lower_bound
        return kalman_cost + self._plan.realism**2 * (bound - kalman_cost)

    def _summary(self) -> str:
        return f"{super()._summary()}, lower_bound={self.lower_bound:.6g}"


class OptimalPerceptualFilter(Filter[OptimalDesign]):
    """The causal filter of least error among all whose output has the signal's law.

    Its coefficients come from a convex program, solved on first use. That takes at most 16 states,
    and steps * (n + 1)^4 up to ten million. On its schedule it never does worse than the PKF.

    With weights="steady", and in a stream with no horizon, one small program serves every length.
    That takes up to 32 states, constant matrices, and a spectral radius of A up to 1.001. Its error
    is the least in the long run if A is stable and no reading is lost. Otherwise the filter is
    tuned by trial, which takes from seconds to a minute.

    Its design also has `lower_bound`, and `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each
    (steps, n, n).

    Parameters
    ----------
    model : Model
    weights : "total", "terminal", "steady" or (steps,) array_like
        How much the error of each step counts: all alike, the last alone, all alike in a series
        that never ends, or as given.
    schedule : (steps,) or (steps, m) array_like of bool, optional
        The readings to plan for; all by default. When others arrive, the output keeps the
        signal's law, but its error is no longer the least. It sets the horizon, except with
        weights="steady". There it is a typical stretch of arrivals, of any length, that is taken to
        repeat, and the filter holds information in reserve for losses like those.
    realism : float
        From 0 (the Kalman estimate) to 1 (the signal's law).
    state_weights : float, (n,) or (n, n) array_like, optional
        The matrix W of the error e' W e that the filter minimises, given like a covariance. It may
        be singular. By default the error is a plain sum over the states.
    """

    _design, _arguments = OptimalDesign, ("weights", "schedule", "realism", "state_weights")

    def __init__(
        self,
        model: Model,
        weights: str | ArrayLike = "total",
        schedule: ArrayLike | None = None,
        realism: float = 1.0,
        *,
        state_weights: ArrayLike | None = None,
    ) -> None:
        require_model(model)
        self.weights = check.weights(weights)
        self.schedule = None if schedule is None else check.pattern(schedule, "schedule", model.m)
        self.realism = check.fraction(realism, "realism")
        self.state_weights = checked_state_weights(state_weights, model.n)
        if is_steady(self.weights):
            require_steady_state(model)
        elif model.n > MAX_STATES:  # only an endless stream can take more
            may_be_endless = str(self.weights) == "total" and self.schedule is None
            if not (may_be_endless and has_steady_state(model)):
                require_tractable(model.n)
        super().__init__(model)

    def _lengths(self) -> dict[str, int | None]:
        return {} if is_steady(self.weights) else super()._lengths()

    def _schedule(self, steps: int) -> Array:
        if self.schedule is None:
            return super()._schedule(steps)
        return repeated(self.schedule, np.arange(steps))

    def _plan(self, steps: int | None) -> OptimalPlan:
        require_last_step(self.weights, steps)
        plan: Any = cache_of(self).get("solved")  # for the latest horizon
        if not plan or plan.steps != steps:
            reusable = plan and is_steady(self.weights)  # its solution serves every length
            solution = plan.solution if reusable else self._solve(steps)
            plan = cache_of(self)["solved"] = self._plan_with(steps, solution)
        return plan

    def _solve(self, steps: int | None) -> Solution:
        with progress("optimal design", unit="iterations") as tick:
            if steps is None or is_steady(self.weights):
                require_steady_state(self.model)
                return best_for_steady_state(self, tick)
            require_tractable(self.model.n, steps)
            return best_for_horizon(self, self._schedule(steps), tick)

    def _plan_with(self, steps: int | None, solution: Solution) -> OptimalPlan:
        """The plan refers to a copy of the filter, which keeps this solution.

        So a design can still be pickled after the filter has solved another horizon.
        """
        twin = super()._rebuild(super()._contents())
        plan = cache_of(twin)["solved"] = OptimalPlan(twin, steps, solution)
        return plan

    def _contents(self) -> dict[str, Any]:
        contents = super()._contents()
        if plan := cache_of(self).get("solved"):
            contents["solution"] = plan.solution._asdict()
        return contents

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> OptimalPerceptualFilter:
        stored = contents.pop("solution", None)
        self = super()._rebuild(contents)
        if stored:
            steady = "T" in stored
            solution = SteadySolution(**stored) if steady else HorizonSolution(**stored)
            steps = None if steady else len(solution.O)
            cache_of(self)["solved"] = self._plan_with(steps, solution)
        return self
