"""From the solver's answer to the solution that the optimal filter keeps.

The answer is only nearly feasible, and there are several ways to turn it into gains. Each is tried
by computing its exact error, which is then compared with the lower bound and with the PKF's.
"""

from functools import partial
from typing import Any

import numpy as np

from ..._model.model import Model, needs_factors
from ..._numerics.linalg import Array, spectral_radius
from ..._report import Tick, warn
from ..shared.cost import step_weights
from ..shared.design import weighted_trace
from ..shared.precision import SCHUR_FORM
from .plan import HorizonSolution, SteadySolution, trial
from .program import Program
from .rules import Rule, as_the_pkf, hidden_steps, rules
from .steady import SteadyProgram
from .tuning import DAMPED_RADIUS, tuned

# A gap is the share of a cost by which it exceeds its lower bound.
MAX_GAP, MAX_STEADY_GAP = 1e-3, 3e-3  # beyond these, the user is warned
SMALL_GAP = 1e-5  # within this, no further rule is tried
TIE_TOLERANCE = 1e-7  # a cost that exceeds the PKF's by this share is as good
COST_TOLERANCE = 1e-12  # the rounding of a cost, as a share of the cost of ignoring the readings
STEADY_TOLERANCE = 1e-8  # the solver's error in the steady state, as a share of the same
MAX_TRIAL_STEPS = 5000  # a signal that takes longer to settle is not tried
MAX_STABLE_RADIUS = 1 - 1e-8  # beyond it the solver has no digits left, and only A damped will do


def _warn_of_gap(model: Model, cost: float, bound: float, advice: str) -> None:
    warn(
        f"the optimal filter's solver left a gap of {1 - bound / cost:.2g} between the cost "
        f"{cost:.6g} and its lower bound {bound:.6g}. Realism is exact, but the error may not be "
        f"the least. {SCHUR_FORM if needs_factors(model) else advice}",
        RuntimeWarning,
    )


def best_for_horizon(f: Any, schedule: Array, tick: Tick) -> HorizonSolution:
    """Solve the program of the filter f, and try the `rules` until a cost meets its lower bound."""
    steps, n = len(schedule), f.model.n
    program = Program(f.model, step_weights(f.weights, steps), f.state_weights, schedule)
    # Step 0 rounds its factors and then squares them, so a vague prior costs few digits.
    first_step, later_steps = program.open_loop_cost[0], program.open_loop_cost[1:].sum()
    rounding = COST_TOLERANCE * later_steps + COST_TOLERANCE**2 * first_step

    def tried(rule: Rule) -> tuple[float, HorizonSolution]:
        solution = HorizonSolution(np.empty((steps, n, n)), program.kalman_cost, 0)
        return trial(f, solution, schedule, rule).cost, solution

    def wide(cost: float, bound: float, gap: float = MAX_GAP) -> bool:
        return cost - bound > gap * cost + rounding

    answer, bound = program.solve(tick)
    first, *others = rules(program, answer)
    cost, solution = tried(first)
    if wide(cost, bound) and program.vague:
        answer, rescaled_bound = program.solve_rescaled(tick)
        others = rules(program, answer) + others
        bound = max(bound, rescaled_bound)
    for rule in others:
        if wide(cost, bound, SMALL_GAP):
            cost, solution = min((cost, solution), tried(rule), key=lambda pair: pair[0])

    # Where the cost hardly sees some errors, a tie may hide large ones, so the PKF wins it.
    hidden, _ = hidden_steps(program)
    margin = 0 if hidden.any() else TIE_TOLERANCE
    if cost > (1 + margin) * program.pkf_cost + rounding:
        cost, solution = tried(partial(as_the_pkf, program))
    if wide(cost, bound):
        cause = "P0 is vague" if program.vague else "variances differ vastly in size"
        advice = "try fewer steps, a tighter prior, or states in like units"
        _warn_of_gap(f.model, cost, bound, f"The solver loses digits when {cause}: {advice}")
    return solution._replace(lower_bound=bound)


def _for_every_reading(f: Any, tick: Tick, warn_of_gap: bool) -> SteadySolution:
    """The steady solution if no reading is lost. If the PKF does better, it has the PKF's gain."""
    radius, every = spectral_radius(f.model.A), np.ones((1, f.model.m), bool)
    if radius > MAX_STABLE_RADIUS:
        return tuned(f, every, None, tick)
    program = SteadyProgram(f.model, f.state_weights)
    solution, cost = program.solve(tick)
    # The program's Sig is a fixed point of the filter's recursion, but on rare models an unstable
    # one. Only running that recursion shows where the error really settles.
    if program.settling_steps <= MAX_TRIAL_STEPS:
        design = trial(f, solution, every.repeat(program.settling_steps, axis=0))
        cost = float(weighted_trace(program.W, design.error_cov[-1]))
    if program.pkf_cost < cost:
        cost, solution = program.pkf_cost, solution._replace(as_pkf=True)
    bound = solution.lower_bound
    if radius > DAMPED_RADIUS and abs(cost - bound) > MAX_STEADY_GAP * cost:
        return tuned(f, every, solution, tick)  # on so slow a signal, the solver has lost digits
    solver_error = STEADY_TOLERANCE * program.open_loop_cost
    if warn_of_gap and cost - bound > MAX_STEADY_GAP * cost + solver_error:
        _warn_of_gap(f.model, cost, bound, "For a series of known length, try weights='total'")
    return solution


def best_for_steady_state(f: Any, tick: Tick) -> SteadySolution:
    """The filter f's solution for the steady state, tuned for its `schedule` if that has losses."""
    lossless = f.schedule is None or f.schedule.all()
    solution = _for_every_reading(f, tick, warn_of_gap=lossless)
    return solution if lossless else tuned(f, f.schedule, solution, tick)
