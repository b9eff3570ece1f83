"""The optimal filter: its limits, the search for its best rule, and its design."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input import checks as check
from ..._model import Model, needs_factors, require_model
from ..._numerics.linalg import Array, spectral_radius
from ..._report import Tick, progress, warn
from ..shared.base import Filter, cache_of
from ..shared.cost import step_weights
from ..shared.design import weighted_mse
from ..shared.endless import MARGINAL, USE_A_HORIZON, in_steady_state, is_steady, require_constant
from ..shared.precision import SCHUR_FORM
from ..shared.realism import RealisticDesign
from ..shared.unutilized import GeneralDesign
from .plan import OptimalPlan, Solution
from .program import Program
from .rules import Rule, as_the_pkf, hidden_steps, rules
from .steady import SteadyProgram

MAX_STATES, MAX_STEADY_STATES = 16, 32
MAX_WORK = 10_000_000  # steps * (n + 1)^4, which the solver's time and memory roughly follow
MAX_GAP = 1e-3  # between the cost and its lower bound, beyond which the user is warned
MAX_STEADY_GAP = 3e-3  # the same for the error in the long run
STEADY_TOLERANCE = 1e-8  # of that error, as a share of the error of ignoring the readings
MAX_TRIAL_STEPS = 5000
SMALL_GAP = 1e-5  # a gap that is not worth trying another rule for
TIE_TOLERANCE = 1e-7  # a cost that exceeds the PKF's by this share is as good
COST_TOLERANCE = 1e-12  # of a sum, as a share of its terms


class OptimalDesign(GeneralDesign):
    """The optimal filter's design."""

    _plan: OptimalPlan
    Pi, Phi = RealisticDesign.Pi, RealisticDesign.Phi  # one matrix serves as both

    @property
    def lower_bound(self) -> float:
        """No causal filter of perfect perceptual quality has a lower `cost` on the schedule.

        It is the bound of the plan: it does not account for readings lost without notice.
        With `realism` below 1, it bounds the same blend of any such filter with Kalman's.
        With weights="steady", it bounds the error in the long run, and `cost` may be lower.
        """
        _, kalman_cost, bound, _ = self._plan.solution
        return kalman_cost + self._plan.realism**2 * (bound - kalman_cost)

    def _summary(self) -> str:
        return f"{super()._summary()}, lower_bound={self.lower_bound:.6g}"


def most_steps(n: int) -> int:
    """The longest horizon that the solver manages within a few minutes."""
    return MAX_WORK // (n + 1) ** 4 if n <= MAX_STATES else 0


def _require_tractable(n: int, steps: int = 1) -> None:
    if steps > (most := most_steps(n)):
        given = f"steps is {steps}, but with {n} states" if most else f"model has {n} states, but"
        raise ValueError(
            f"{given} the optimal filter takes at most {most or MAX_STATES}: use weights='steady', "
            f"which takes any length and {MAX_STEADY_STATES} states if the model is constant and "
            "stable; or PerceptualKalmanFilter, which has no such limit"
        )


def _require_steady_state(model: Model, schedule: Array | None) -> None:
    """Refuse what the program for the steady state cannot take."""
    require_constant(model)
    if schedule is not None:
        raise ValueError(
            "schedule cannot go with weights='steady', which plans for every reading: leave it "
            "out, as the filter adapts to losses, or use weights='total'"
        )
    if model.n > MAX_STEADY_STATES:
        raise ValueError(
            f"model has {model.n} states, but in the steady state the optimal filter takes at most "
            f"{MAX_STEADY_STATES}: use PerceptualKalmanFilter, which has no such limit"
        )
    if (radius := spectral_radius(model.A)) ** 2 >= MARGINAL:
        raise ValueError(
            "weights='steady', like an endless stream, needs a stable A, but its spectral radius "
            f"is {radius:.6g}, so the error would grow for ever: {USE_A_HORIZON}, or use "
            "PerceptualKalmanFilter with a leash"
        )


def _rounding(program: Program) -> float:
    """How far rounding may move a cost. Step 0 rounds its factors, and then squares them."""
    return float(
        COST_TOLERANCE * program.open_loop_cost[1:].sum()
        + COST_TOLERANCE**2 * program.open_loop_cost[0]
    )


class OptimalPerceptualFilter(Filter[OptimalDesign]):
    """The causal filter of least error among all whose output has the signal's law.

    Its coefficients come from a convex program, solved on first use. The solver's time grows
    steeply with the state: models with more than 16 states, or with steps * (n + 1)^4 above
    ten million, are refused. A failed solve raises RuntimeError, and a relative gap above 1e-3
    between the cost and its lower bound gives a RuntimeWarning. On its schedule it never does
    worse than the PKF, to 1e-7.

    With weights="steady", and in a stream with no horizon, one small program serves every length.
    That takes up to 32 states, and needs constant matrices, a stable A and no `schedule`.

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
        signal's law, but its error is no longer the least.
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
        self.state_weights = check.state_weights(state_weights, model.n)
        if is_steady(self.weights):
            _require_steady_state(model, self.schedule)
        elif model.n > MAX_STATES and not self._can_be_endless(model):
            _require_tractable(model.n)
        super().__init__(model)

    def _can_be_endless(self, model: Model) -> bool:
        try:
            _require_steady_state(model, self.schedule)
        except ValueError:
            return False
        return str(self.weights) == "total"

    def _schedule(self, steps: int) -> Array:
        return super()._schedule(steps) if self.schedule is None else self.schedule

    def _plan(self, steps: int | None) -> OptimalPlan:
        if plan := cache_of(self).get("solved"):  # for the latest horizon
            if plan.steps == steps:
                return plan
            if is_steady(self.weights):  # its solution serves every length
                return self._plan_with(steps, plan.solution)
        with progress("optimal design", unit="iterations") as tick:
            if in_steady_state(self.weights, steps) or steps is None:
                _require_steady_state(self.model, self.schedule)
                plan = self._solve_steady(steps, tick)
            else:
                _require_tractable(self.model.n, steps)
                plan = self._solve(steps, tick)
        cache_of(self)["solved"] = plan
        return plan

    def _plan_with(self, steps: int | None, solution: Solution) -> OptimalPlan:
        """The plan refers to a copy of the filter, which keeps this solution.

        So a design can still be pickled after the filter has solved another horizon.
        """
        twin = super()._rebuild(super()._contents())
        plan = cache_of(twin)["solved"] = OptimalPlan(twin, steps, solution)
        return plan

    def _solve(self, steps: int, tick: Tick) -> OptimalPlan:
        """Solve the program, and try the `rules` until a cost meets its lower bound."""
        n, schedule = self.model.n, self._schedule(steps)
        program = Program(
            self.model, step_weights(self.weights, steps), self.state_weights, schedule
        )

        def tried(rule: Rule) -> tuple[float, OptimalPlan]:
            plan = self._plan_with(steps, Solution(np.empty((steps, n, n)), program.kalman_cost, 0))
            plan.rule, plan.realism = rule, 1.0
            cost = GeneralDesign(plan, schedule).cost
            plan.rule, plan.realism = None, self.realism
            return cost, plan

        def wide(cost: float, bound: float, gap: float = MAX_GAP) -> bool:
            return cost - bound > gap * cost + _rounding(program)

        answer, bound = program.solve(tick)
        first, *others = rules(program, answer)
        cost, plan = tried(first)
        if wide(cost, bound) and program.vague:
            answer, rescaled_bound = program.solve_rescaled(tick)
            others = rules(program, answer) + others
            bound = max(bound, rescaled_bound)
        for rule in others:
            if wide(cost, bound, SMALL_GAP):
                cost, plan = min((cost, plan), tried(rule), key=lambda pair: pair[0])

        faint, _ = hidden_steps(program)
        margin = 0 if faint.any() else TIE_TOLERANCE  # a tie may hide errors at those steps
        if cost > (1 + margin) * program.pkf_cost + _rounding(program):
            cost, plan = tried(partial(as_the_pkf, program))
        if wide(cost, bound):
            cause = "P0 is vague" if program.vague else "variances differ vastly in size"
            advice = "try fewer steps, a tighter prior, or states in like units"
            self._warn_of_gap(cost, bound, f"The solver loses digits when {cause}: {advice}")
        plan.solution = plan.solution._replace(lower_bound=bound)
        return plan

    def _solve_steady(self, steps: int | None, tick: Tick) -> OptimalPlan:
        """Solve the program for the steady state. Keep its share, unless the PKF does better."""
        program = SteadyProgram(self.model, self.state_weights)
        solution, cost = program.solve(tick)
        if program.settling_steps <= MAX_TRIAL_STEPS:  # the filter may settle elsewhere, so try it
            trial = self._plan_with(program.settling_steps, solution)
            trial.realism = 1.0
            design = GeneralDesign(trial, np.ones((program.settling_steps, self.model.m), bool))
            cost = weighted_mse(design, self.state_weights)[-1]
        bound = solution.lower_bound
        if program.pkf_cost < cost:
            cost, solution = program.pkf_cost, solution._replace(O=None)
        if cost - bound > MAX_STEADY_GAP * cost + STEADY_TOLERANCE * program.open_loop_cost:
            self._warn_of_gap(cost, bound, "For a series of known length, try weights='total'")
        return self._plan_with(steps, solution)

    def _warn_of_gap(self, cost: float, bound: float, advice: str) -> None:
        warn(
            f"the optimal filter's solver left a gap of {1 - bound / cost:.2g} between the cost "
            f"{cost:.6g} and its lower bound {bound:.6g}. Realism is exact, but the error may not "
            f"be the least. {SCHUR_FORM if needs_factors(self.model) else advice}",
            RuntimeWarning,
        )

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
            solution = Solution(**stored)
            steps = len(solution.O) if solution.T is None else None
            cache_of(self)["solved"] = self._plan_with(steps, solution)
        return self
