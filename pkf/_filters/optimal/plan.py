"""The optimal filter's steps: from a solution of its program to the gains."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.linalg import Array
from ..._numerics.polar import polar
from ..shared.cost import cost_tables, weight_of_states
from ..shared.floor import for_every_state
from ..shared.step_cost import Objective
from ..shared.unutilized import GeneralDesign, GeneralPlan
from .rules import Rule


class HorizonSolution(NamedTuple):
    """What the filter keeps of its program for a known horizon. Its pickle holds this."""

    O: Array  # (steps, n, n): the share of the information at hand to reveal
    kalman_cost: float
    lower_bound: float  # for realism 1


class SteadySolution(NamedTuple):
    """What the filter keeps of its program for the steady state."""

    O: Array  # (n, n), for the coordinates T x
    kalman_cost: float
    lower_bound: float
    T: Array
    damping: float  # the program and B are for this multiple of A
    white: Array  # white U white' = I, for the information U that the program plans for
    fraction: float = 1.0  # the most that a step draws on, as a share of the information at hand
    cap: float = np.inf  # and as a multiple of the planned information; both in standard deviations
    as_pkf: bool = False  # whether the PKF's step does better than the share O

    def shrink(self, Y: Array) -> Array:
        """The matrix that holds a reserve back: of the information Y, a step draws on Y shrink."""
        identity = np.eye(Y.shape[-1])
        if self.cap == np.inf:
            return self.fraction * identity
        _, s, Vt = np.linalg.svd(self.white @ Y, full_matrices=False)
        excess = self.fraction - self.cap / np.maximum(s, self.cap / self.fraction)
        return self.fraction * identity - (Vt.mT * excess[..., None, :]) @ Vt


Solution = HorizonSolution | SteadySolution


class OptimalPlan(GeneralPlan, settles=True):
    """The filter of one `Solution`.

    The program plans for information of covariance U_k, of which step k reveals N_k. The filter
    applies the share O_k = (U_k^+)^(1/2) N_k to the information that is really at hand, so it stays
    realistic whichever readings arrive.
    """

    # The solver leaves a full share a little below 1. The rest must not count as information.
    unit_tolerance = np.array([1e-5])

    def __init__(self, f: Any, steps: int | None, solution: Solution) -> None:
        super().__init__(f, steps)
        self.cost_weights, self.cost_matrix, self.realism = f.weights, f.state_weights, f.realism
        self.solution = solution
        self.rule: Rule | None = None  # fills the solution's O, on a first run through the steps
        objective = Objective(weight_of_states(f.state_weights, f.model.n))
        if isinstance(solution, SteadySolution):
            damped = objective._replace(discount=solution.damping**2)
            self.costs = cost_tables(f.model, "steady", steps, damped).floored
        else:
            self.costs = cost_tables(f.model, f.weights, steps, objective).floored
            self.changes = np.arange(len(solution.O))

    def choose(self, k: int, Y: Array, F: Array) -> Array:
        """N = U^(1/2) O_k, turned by the polar factor of N' B F, where U = Y Y'.

        As Y = U^(1/2) polar(Y), going through polar(Y) also projects O_k onto the range of U.
        """
        solution, cost = self.solution, for_every_state(self.costs.at(k), F, self.cost_matrix)
        if isinstance(solution, HorizonSolution):
            polar_Y = polar(Y)
            if self.rule:
                solution.O[k] = self.rule(k, Y[0], polar_Y[0])
            planned = polar_Y.mT @ solution.O[k]
        elif k == 0 or solution.as_pkf:  # the share would hoard the first, large update
            return polar(*cost.between(F, Y))
        else:
            shrink = solution.shrink(Y)
            planned = shrink @ polar(solution.T, Y @ shrink).mT @ solution.O
        return (planned @ polar(*cost.between(Y @ planned, F))).mT


def trial(f: Any, solution: Solution, observed: Array, rule: Rule | None = None) -> GeneralDesign:
    """The design of a solution, before any blend by `realism`. A `rule` fills the solution's O."""
    plan = OptimalPlan(f, len(observed), solution)
    plan.rule, plan.realism = rule, 1.0
    return GeneralDesign(plan, observed)
