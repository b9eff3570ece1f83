"""The optimal filter's program in the steady state: a single step, which feeds itself.

M is the covariance of Kalman's settled update, Sig that of the unutilized information, and N says
how much a step reveals. With Q = F F', B = W + A' B A and U = A Sig A' + M:

    maximise tr(B N F')   such that   [[U - Sig, N], [N', I]] >= 0   and   Sig >= 0

The least error in the long run is 2 tr(B Q) - 2 tr(B N F').

If readings are lost, M is the mean over time. The constraints are convex, so they hold for the
means, and the least error of this program is a lower bound.
"""

import numpy as np

from ..._engine.batch import tabulate
from ..._engine.kalman import KalmanGains, kalman_gains
from ..._engine.plan import KalmanPlan
from ..._model.model import Model, Terms, terms
from ..._numerics.growth import stationary_root
from ..._numerics.linalg import (
    Array,
    compress,
    factor,
    gram,
    join,
    nonzero,
    qr_factor,
    row_size,
    spectral_radius,
    trace,
    triangular,
    whitener,
)
from ..._numerics.polar import polar
from ..._report import Tick
from ..kalman import KalmanFilter
from ..shared.cost import cost_tables, weight_of_states
from ..shared.design import weighted_trace
from ..shared.floor import for_every_state
from ..shared.step_cost import Objective
from . import solver
from .plan import SteadySolution
from .program import SolverResult, cost_bound
from .rules import Shares

NEWTON_STEPS = 60  # about ten are usual; a noiseless sensor may gain only one bit in each
# The most that a step may change P, as a share of the prediction's covariance.
NEWTON_TOLERANCE = 1e-13
# Under a schedule, Kalman's filter gets at least so many steps to settle, and then as many for the
# mean. It has settled if no variance rises by over this share in the latter.
KALMAN_STEPS, SETTLED_TOLERANCE = 2000, 1e-9


def repeated(schedule: Array, k: Array) -> Array:
    """The rows for the steps k, of a schedule that repeats."""
    return schedule[k % len(schedule)]


def whole_periods(schedule: Array, steps: int) -> int:
    """The number of steps, rounded up to a multiple of the schedule's length."""
    return steps + -steps % len(schedule)


def settled_kalman(now: Terms) -> KalmanGains:
    """Kalman's settled gains for a stable A, by Newton's method on the Riccati equation.

    Each round finds the error of a fixed gain, and then the best gain for that error. The first
    gain is zero. Unlike scipy's solver, this takes any units, and noiseless sensors that repeat.
    """
    m, n = now.C.shape
    K, arrive = np.zeros((n, m)), np.ones(m, bool)
    for _ in range(NEWTON_STEPS):
        rest = np.eye(n) - K @ now.C
        P_root = stationary_root(rest @ now.A, join(rest @ now.F, K @ now.R_root))
        g = kalman_gains(now, arrive, P_root)
        if not g.P_root.any():  # noiseless sensors tell all, and their gain need not be stable
            return kalman_gains(now, arrive, g.P_root)
        K, size = g.L @ g.W, row_size(join(g.L, g.P_root))
        if (np.abs(gram(g.P_root) - gram(P_root)) <= NEWTON_TOLERANCE * gram(size)).all():
            break
    return g


def mean_kalman(model: Model, schedule: Array, least: Array) -> tuple[Array, Array, bool]:
    """Wide factors of the means of M and P under a repeated schedule, and whether P has settled.

    P starts from the factor `least`, below its limit, and only rises from period to period. So its
    mean is never above that of the long run.
    """
    steps = whole_periods(schedule, KALMAN_STEPS)
    k, plan = np.arange(2 * steps), KalmanPlan(KalmanFilter(model), None)
    g, _ = tabulate(plan, k + 1, repeated(schedule, k)[:, None], [least]).at(k[steps - 1 :])
    L, P_root = (np.hstack(list(X[1:, 0])) / np.sqrt(steps) for X in (g.L, g.P_root))
    before, after = np.vecdot(g.P_root, g.P_root)[[0, -1], 0]
    settled = after - before <= SETTLED_TOLERANCE * (after + np.vecdot(L, L))
    return L, P_root, bool(settled.all())


class SteadyProgram:
    """The program for a constant model, the state weights W, and a `schedule` that repeats.

    It takes `damping` times A for A, and that must be stable. With a schedule, M is the true
    model's even so.
    """

    def __init__(
        self, model: Model, W: Array | None, schedule: Array | None = None, damping: float = 1.0
    ) -> None:
        g, settled = settled_kalman(terms(model).at(1)._replace(A=damping * model.A)), True
        if schedule is not None:
            L, P_root, settled = mean_kalman(model, schedule, g.P_root)
            g = g._replace(L=L, P_root=P_root)
        self.g, self.damping = g, damping
        self.bound_holds = settled and damping == 1  # for the true model; Kalman's cost always does
        objective = Objective(weight_of_states(W, model.n), damping**2)
        costs, floored_costs = cost_tables(model, "steady", None, objective)
        self.cost = cost = costs.at(0)
        self.open_loop_cost = 2 * trace(cost.product(g.F, g.F))  # if the readings are ignored
        self.W = np.eye(model.n) if W is None else W
        self.kalman_cost = float(weighted_trace(self.W, gram(g.P_root)))
        self.pkf_cost = self.open_loop_cost - 2 * np.linalg.svdvals(cost.product(g.F, g.L)).sum()

        # The steps that the start takes to fade by about 1e-10, in variance.
        prior = np.max(model.P0.diagonal() / nonzero(np.vecdot(g.L, g.L) + np.vecdot(g.F, g.F)))
        fading = 12 + np.log(np.clip(prior, 1, 1e300)) / 2
        self.settling_steps = int(fading / (1 - spectral_radius(g.A))) + 4 * model.n

        # The share is taken where B = T' T is white. In the states' own units, the information at
        # hand would often settle far from the program's U.
        floored_cost = for_every_state(floored_costs.at(0), g.F, W)._replace(scale=1.0)
        self.T = qr_factor(floored_cost.factor()).T

    def solve(self, tick: Tick) -> tuple[SteadySolution, float]:
        """The solution, and its error in the long run as the solver has it."""
        g, n = self.g, len(self.T)
        # Whiten by cov(x*) = R R'. On a slow model that leaves M tiny, so its mean is scaled to 1.
        Y = join(g.A @ stationary_root(g.A, g.L), g.L)
        R, keep = compress(Y, row_size(Y))
        A, M, unseen = keep[:, :n], gram(keep[:, n:]), np.diagonal(R) == 0
        scale = nonzero(trace(M) / max(1, np.count_nonzero(~unseen)))
        R, M = R * np.sqrt(scale), M / scale + np.diag(unseen)

        reward = self.cost.product(R, g.F)[None]
        N, U, Lam = solver.solve(A[None], M[None], reward, tick, steady=True)
        bound = cost_bound(float(self.open_loop_cost), self.kalman_cost, M[None], reward, Lam)
        solver_cost = self.open_loop_cost - 2 * np.sum(reward * N)

        Y = R @ factor(U[0])
        shares, polar_Y = Shares(SolverResult(R[None], N, U, Lam)), polar(self.T, Y)
        O = shares.spending(shares.same_share(0, Y, polar_Y), bound, 0, Y, polar_Y)
        bound, white = bound if self.bound_holds else self.kalman_cost, whitener(triangular(Y))
        return SteadySolution(O, self.kalman_cost, bound, self.T, self.damping, white), solver_cost
