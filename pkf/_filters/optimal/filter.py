"""The optimal filter: from a model to the convex program, and from its solution to the gains."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._input import checks as check
from ..._model import Model, needs_factors, require_model
from ..._numerics.linalg import Array
from ..._numerics.polar import polar
from ..._report import Tick, progress, warn
from ..shared.base import Filter
from ..shared.cost import cost_to_go, step_weights
from ..shared.floor import floored
from ..shared.precision import SCHUR_FORM
from ..shared.realism import RealisticDesign
from ..shared.unutilized import GeneralDesign, GeneralPlan
from .program import Program
from .rules import Follower, Rule, as_the_pkf, hidden_steps

MAX_STATES = 16
MAX_WORK = 10_000_000  # steps * (n + 1)^4, which the solver's time and memory roughly follow
MAX_GAP = 1e-3  # between the cost and its lower bound, beyond which the user is warned
CLOSED = 1e-5  # a gap that is not worth trying another rule for
TIE = 1e-7  # a cost that exceeds the PKF's by this share is as good
ROUNDING = 1e-12  # of a sum, as a share of its terms


class OptimalPlan(GeneralPlan, settles=True):
    """O_k = (U_k^+)^(1/2) N_k for each step, applied to the information really at hand."""

    def __init__(self, f: OptimalPerceptualFilter, schedule: Array, O: Array) -> None:
        super().__init__(f, len(O))
        self.cost_weights, self.realism = f.weights, f.realism
        self.schedule, self.O, self.changes = schedule, O, np.arange(len(O))
        alpha = step_weights(f.weights, len(O))
        self.costs = floored(cost_to_go(f.model, alpha, 1, None), f.model, alpha)
        self.kalman_cost = self.lower_bound = 0.0  # the bound is for realism 1
        self.rule: Rule | None = None  # fills O, on the first run through the schedule

    def choose(self, k: int, Y: Array, F: Array) -> Array:
        """N = U^(1/2) O_k, turned by the polar factor of N' B F, where U = Y Y'.

        As Y = U^(1/2) polar(Y), going through polar(Y) also projects O_k onto the range of U.
        """
        turn = polar(Y)
        if self.rule:
            self.O[k] = self.rule(k, Y[0], turn[0])
        planned = turn.mT @ self.O[k]
        return (planned @ polar(*self.costs.at(k).between(Y @ planned, F))).mT


class OptimalDesign(GeneralDesign):
    """The optimal filter's design."""

    _plan: OptimalPlan
    Pi, Phi = RealisticDesign.Pi, RealisticDesign.Phi  # one matrix serves as both

    @property
    def lower_bound(self) -> float:
        """No causal filter of perfect perceptual quality has a lower `cost` on the schedule.

        It is the bound of the plan: it does not account for readings lost without notice.
        With `realism` below 1, it bounds the same blend of any such filter with Kalman's.
        """
        plan = self._plan
        return plan.kalman_cost + plan.realism**2 * (plan.lower_bound - plan.kalman_cost)

    def _summary(self) -> str:
        return f"{super()._summary()}, lower_bound={self.lower_bound:.6g}"


def most_steps(n: int) -> int:
    """The longest horizon that the solver manages within a few minutes."""
    return MAX_WORK // (n + 1) ** 4 if n <= MAX_STATES else 0


def _require_tractable(n: int, steps: int = 1) -> None:
    if steps > (most := most_steps(n)):
        given = f"steps is {steps}, but with {n} states" if most else f"model has {n} states, but"
        raise ValueError(
            f"{given} the optimal filter takes at most {most or MAX_STATES}: use "
            "PerceptualKalmanFilter, which has no such limit"
        )


def _rounding(program: Program) -> float:
    """How far rounding may move a cost. Step 0 rounds its factors, and then squares them."""
    return float(ROUNDING * program.ceiling[1:].sum() + ROUNDING**2 * program.ceiling[0])


class OptimalPerceptualFilter(Filter[OptimalDesign]):
    """The causal filter of least error among all whose output has the signal's law.

    Its coefficients come from a convex program, solved on first use. The solver's time grows
    steeply with the state: models with more than 16 states, or with steps * (n + 1)^4 above
    ten million, are refused. A failed solve raises RuntimeError, and a relative gap above 1e-3
    between the cost and its lower bound gives a RuntimeWarning. On its schedule it never does
    worse than the PKF, to 1e-7.

    Its design also has `lower_bound`, and `Pi`, `Phi`, `noise_cov` and `unutilized_cov`, each
    (steps, n, n).

    Parameters
    ----------
    model : Model
    weights : "total", "terminal" or (steps,) array_like
        How much the error of each step counts: all alike, the last alone, or as given.
    schedule : (steps,) or (steps, m) array_like of bool, optional
        The readings to plan for; all by default. When others arrive, the output keeps the
        signal's law, but its error is no longer the least.
    realism : float
        From 0 (the Kalman estimate) to 1 (the signal's law).
    """

    _design, _arguments = OptimalDesign, ("weights", "schedule", "realism")

    def __init__(
        self,
        model: Model,
        weights: str | ArrayLike = "total",
        schedule: ArrayLike | None = None,
        realism: float = 1.0,
    ) -> None:
        _require_tractable(require_model(model).n)
        self.weights = check.weights(weights)
        self.schedule = None if schedule is None else check.pattern(schedule, "schedule", model.m)
        self.realism = check.fraction(realism, "realism")
        self._solved: list[OptimalPlan] = []  # for the latest horizon
        super().__init__(model)

    def _schedule(self, steps: int) -> Array:
        return super()._schedule(steps) if self.schedule is None else self.schedule

    def _plan(self, steps: int | None) -> OptimalPlan:
        if steps is None:
            raise ValueError(
                "the optimal filter must know its last step: pass steps to stream(), or use "
                "PerceptualKalmanFilter with a leash or a discount for an endless stream"
            )
        for plan in self._solved:
            if plan.steps == steps:
                return plan
        _require_tractable(self.model.n, steps)
        with progress("optimal design", unit="iterations") as tick:
            plan = self._solve(steps, tick)
        self._solved[:] = [plan]
        return plan

    def _plan_with(self, O: Array, kalman_cost: float, lower_bound: float) -> OptimalPlan:
        """Its source is a twin that keeps this solution when this filter goes on to another."""
        twin = super()._rebuild(super()._contents())
        plan = OptimalPlan(twin, self._schedule(len(O)), O)
        plan.kalman_cost, plan.lower_bound = kalman_cost, lower_bound
        twin._solved.append(plan)
        return plan

    def _solve(self, steps: int, tick: Tick) -> OptimalPlan:
        """Solve the program, and try the `rules` until a cost meets its lower bound."""
        n, schedule = self.model.n, self._schedule(steps)
        program = Program(self.model, step_weights(self.weights, steps), schedule)

        def tried(rule: Rule) -> tuple[float, OptimalPlan]:
            plan = self._plan_with(np.empty((steps, n, n)), program.kalman_cost, 0.0)
            plan.rule, plan.realism = rule, 1.0
            cost = GeneralDesign(plan, schedule).cost
            plan.rule, plan.realism = None, self.realism
            return cost, plan

        def wide(cost: float, bound: float, gap: float = MAX_GAP) -> bool:
            return cost - bound > gap * cost + _rounding(program)

        answer, bound = program.solve(tick)
        first, *others = Follower(program, answer).rules()
        cost, plan = tried(first)
        if wide(cost, bound) and program.vague:
            answer, tamed_bound = program.solve_tamed(tick)
            others = Follower(program, answer).rules() + others
            bound = max(bound, tamed_bound)
        for rule in others:
            if wide(cost, bound, CLOSED):
                cost, plan = min((cost, plan), tried(rule), key=lambda pair: pair[0])

        faint, _ = hidden_steps(program)
        margin = 0 if faint.any() else TIE  # a tie may hide errors at those steps
        if cost > (1 + margin) * program.pkf_cost + _rounding(program):
            cost, plan = tried(partial(as_the_pkf, program))
        if wide(cost, bound):
            cause = "P0 is vague" if program.vague else "variances differ vastly in size"
            advice = (
                f"The solver loses digits when {cause}: try fewer steps, a tighter prior, or "
                "states in like units"
            )
            warn(
                f"the optimal filter's solver left a gap of {1 - bound / cost:.2g} between the "
                f"cost {cost:.6g} and its lower bound {bound:.6g}. Realism is exact, but the error "
                f"may not be the least. {SCHUR_FORM if needs_factors(self.model) else advice}",
                RuntimeWarning,
            )
        plan.lower_bound = bound
        return plan

    def _contents(self) -> dict[str, Any]:
        contents = super()._contents()
        for plan in self._solved:
            bounds = {"kalman_cost": plan.kalman_cost, "lower_bound": plan.lower_bound}
            contents["solution"] = {"O": plan.O, **bounds}
        return contents

    @classmethod
    def _rebuild(cls, contents: dict[str, Any]) -> OptimalPerceptualFilter:
        solution = contents.pop("solution", None)
        self = super()._rebuild(contents)
        if solution:
            self._solved.append(self._plan_with(**solution))
        return self
