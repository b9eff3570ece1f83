"""The optimal filter's convex program: whitening it for the solver, and bounding its cost.

docs/theory.md states it. Step k has information of covariance U_k at hand, and N_k says how much of
that it reveals. With Q_k = F F', the cost is

    sum_k  open_loop_cost_k - 2 tr(B_k N_k F')

where open_loop_cost_k = 2 tr(B_k Q_k) is what the step costs an output that ignores the readings.

The solver stops far from the optimum unless its numbers are of like size. So it sees x*_k as R_k
times a white vector, and maximises the sum of <reward_k, N_k>, with reward_k = R_k' B_k F.
"""

from typing import NamedTuple

import numpy as np

from ..._engine.table import take
from ..._input.checks import finite
from ..._model.model import Model
from ..._numerics import linalg
from ..._numerics.linalg import EPS, Array, gram, join, nonzero, row_size, trace
from ..._report import Tick
from ..perceptual import PerceptualDesign, PerceptualKalmanFilter, PKFPlan
from ..shared.design import gains_of, kalman_cost
from . import solver

# A reward of step 0 above this many times the PKF's cost drowns those of the others.
MAX_FIRST_REWARD = 10.0


class SolverResult(NamedTuple):
    """What the solver found. Each matrix is (steps, n, n), and the last three are whitened by R."""

    R: Array
    N: Array
    U: Array
    Lam: Array  # the Lagrange multipliers: information of covariance X is worth tr(Lam_k X) to keep
    first: int = 0  # the first step that it holds for; the PKF takes any before it


class Program:
    """The program for step weights `alpha`, state weights W and the readings in `schedule`.

    The PKF's design supplies Kalman's gains `g` and the B_k, and its cost is the one to beat.
    """

    def __init__(self, model: Model, alpha: Array, W: Array | None, schedule: Array) -> None:
        k = np.arange(len(alpha))
        plan = PKFPlan(PerceptualKalmanFilter(model, alpha, state_weights=W), len(k))
        design = PerceptualDesign(plan, schedule)
        g, own = gains_of(design).at(k)
        self.alpha, self.g, self.pkf_O = alpha, take(g, np.s_[:, 0]), own.O[:, 0]
        total = plan.costs.at(k)
        self.cost = total._replace(scale=alpha.sum() * total.scale)  # of the mean error
        # What each step would cost an output that ignores the readings.
        self.open_loop_cost = 2 * trace(self.cost.product(self.g.F, self.g.F))
        finite(self.open_loop_cost, "the optimal filter's cost")
        self.kalman_cost = kalman_cost(design)
        self.pkf_cost, self.W = design.cost, W

    def _whiten(self, first: Array | None = None) -> tuple[Array, Array]:
        """R_k with R_k R_k' = cov(x*_k), and A_k in those coordinates; `first` replaces R_0."""
        R, A = np.zeros((2, *self.g.F.shape))
        for k in range(len(R)):
            Y = join(self.g.A[k] @ R[k - 1], self.g.L[k])  # A_0 is zero
            R[k], keep = linalg.compress(finite(Y, "the signal's covariance"), row_size(Y))
            A[k] = keep[:, : len(Y)]
            if k == 0 and first is not None:
                R[0] = first
        return R, A

    def _reward(self, R: Array) -> Array:
        return finite(self.cost.product(R, self.g.F), "the optimal filter's cost")

    def solve(self, tick: Tick) -> tuple[SolverResult, float]:
        """The solver's answer, and a lower bound on the cost."""
        R, A = self._whiten()
        M, reward = _update(A), self._reward(R)
        N, U, Lam = solver.solve(A, M, reward, tick)
        bound = cost_bound(self.open_loop_cost.sum(), self.kalman_cost, M, reward, Lam)
        return SolverResult(R, N, U, Lam), bound

    # The rest is for a vague prior alone.

    @property
    def vague(self) -> bool:
        """Whether the prior is so vague that step 0 hides the later steps from the solver."""
        return bool(
            len(self.alpha) > 1 and self.open_loop_cost[0] > MAX_FIRST_REWARD * self.pkf_cost > 0
        )

    def solve_rescaled(self, tick: Tick) -> tuple[SolverResult, float]:
        """Like `solve`, but the solver sees step 0 scaled down, and the PKF takes it."""
        R, _ = self._whiten()
        directions, full, _ = np.linalg.svd(self._reward(R)[0])
        capped = np.minimum(full, MAX_FIRST_REWARD * self.pkf_cost)  # the reward of each direction
        rescaled = capped < full
        R, A = self._whiten(
            R[0] @ directions * np.sqrt(np.where(rescaled, capped / nonzero(full), 1))
        )
        M, reward = _update(A), self._reward(R)
        reward[0] = np.diag(capped)

        N, U, Lam = solver.solve(A, M, reward, tick)
        Lam = _unscaled_multipliers(Lam, A[1], np.where(rescaled, capped / 2, 0))
        open_loop_cost = self._first_cost() + 2 * capped.sum() + self.open_loop_cost[1:].sum()
        bound = cost_bound(open_loop_cost, self.kalman_cost, M, reward, Lam)
        return SolverResult(R, N, U, Lam, first=1), bound

    def _first_cost(self) -> float:
        """What step 0 costs the PKF, as a sum of squares. The usual difference would cancel."""
        F, O = self.g.F[0], self.pkf_O[0]
        error = join(self.g.P_root[0], F @ O - self.g.L[0], F - F @ gram(O))
        return float(take(self.cost, 0).price(error))


def cost_bound(open_loop: float, kalman: float, M: Array, reward: Array, Lam: Array) -> float:
    """The least that the cost can be, less the rounding of two terms that nearly cancel.

    `open_loop` is the cost of ignoring the readings, and `kalman` is the Kalman filter's.
    """
    bound = (1 - 16 * EPS) * open_loop - 2 * solver.dual_bound(M, reward, Lam)
    return max(float(bound), kalman)


def _update(A: Array) -> Array:
    """M_k in the coordinates where x* is white."""
    return np.eye(A.shape[-1]) - gram(A)


def _unscaled_multipliers(Lam: Array, A: Array, exact: Array) -> Array:
    """Lagrange multipliers for the true program, from those for its rescaled step 0.

    A rescaled direction gets the PKF's own multiplier, which is `exact` at any scale. The later
    steps' multipliers shrink, if they must, to stay feasible.
    """
    free = exact == 0
    first = Lam[0] * np.outer(free, free) + np.diag(exact)
    excess = np.linalg.eigvals(np.linalg.solve(first, A.T @ Lam[1] @ A)).real.max()
    return np.r_[first[None], Lam[1:] / max(1, excess)]
