"""The convex program behind the optimal filter, and the use of its plan at run time."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ._checks import finite
from ._kalman import kalman_gains
from ._linalg import Array, gram, nonzero, polar, trace, whitener
from ._model import Model
from ._perceptual import framewise_gains, general_gains
from ._recursion import rows_at
from ._weights import CostToGo, cost_to_go

MAX_STATES = 16
MAX_WORK = 10_000_000  # steps * (n + 1)^4, which the solver's time and memory roughly follow
MAX_GAP = 1e-3
TOLERANCE = 1e-10
NOISE = 1e-7  # whitened variances below this are the solver's error, not information to use


class Plan(NamedTuple):
    """The solution of the program for one schedule."""

    O: Array  # (steps, n, n): O_k = (U_k^+)^(1/2) N_k
    costs: CostToGo
    gains: Any = None  # the table for the schedule itself
    kalman_cost: float = 0.0
    lower_bound: float = 0.0  # on the cost with realism 1

    def follow(self, k: int, Y: Array, F: Array) -> Array:
        """Apply O_k to the information really at hand, whose covariance is U = Y Y'.

        N = U^(1/2) O_k is turned by the polar factor of N' B F. As Y = U^(1/2) polar(Y), going
        through polar(Y) also projects O_k onto the range of U.
        """
        planned = polar(Y).mT @ self.O[k]
        return (planned @ polar((Y @ planned).mT, self.costs.at(k), F)).mT


def require_tractable(n: int, steps: int = 1) -> None:
    """Refuse a program that would take the solver more than a few minutes."""
    advice = "use PerceptualKalmanFilter, which has no such limit"
    if n > MAX_STATES:
        raise ValueError(
            f"model has {n} states, but the optimal filter takes at most {MAX_STATES}: {advice}"
        )
    if steps > (most := MAX_WORK // (n + 1) ** 4):
        raise ValueError(
            f"steps is {steps}, but with {n} states the optimal filter takes at most {most}: "
            + advice
        )


def _packing(n: int) -> Array:
    """Symmetric matrices E_j, such that Clarabel stores X as the numbers <E_j, X>."""
    i, j = np.tril_indices(n)
    E = np.zeros((len(i), n, n))
    E[np.arange(len(i)), i, j] = E[np.arange(len(i)), j, i] = np.where(i == j, 1, 0.5**0.5)
    return E


def _solve(A: Array, reward: Array) -> tuple[Array, Array, float]:
    """The N_k and U_k of the whitened program, and an upper bound on its objective.

    maximise sum_k <reward_k, N_k>   with   U_k = A_k Sig_k A_k' + I - A_k A_k'
    such that [[U_k - Sig_{k+1}, N_k], [N_k', I]] >= 0   and   Sig_{k+1} >= 0
    """
    import clarabel
    from scipy import sparse

    steps, n = A.shape[:2]
    small, large = _packing(n), _packing(2 * n)
    p, q = len(small), len(large)
    M = np.eye(n) - gram(A)

    # Step k has the unknowns (Sig_{k+1}, N_k) and the two cones above, as b - (matrix) unknowns.
    # The first p numbers of a packed large matrix are those of its top left block.
    own = np.zeros((q + p, p + n * n))
    own[:p, :p], own[q:, :p] = np.eye(p), -np.eye(p)
    own[:q, p:] = -2 * large[:, :n, n:].reshape(q, -1)
    carried = np.einsum("iab,kjab->kij", small, A[1:, None] @ small @ A[1:, None].mT, optimize=True)
    k, i, j = np.nonzero(carried)
    matrix = sparse.kron(sparse.eye(steps), sparse.coo_matrix(own), format="csc")
    where = (k + 1) * (q + p) + i, k * (p + n * n) + j
    matrix -= sparse.csc_matrix((carried[k, i, j], where), shape=matrix.shape)
    b = np.zeros((steps, q + p))
    b[:, :q] = trace(large[:, n:, n:])
    b[:, :p] = np.einsum("iab,kab->ki", small, M)
    c = np.c_[np.zeros((steps, p)), -reward.reshape(steps, -1)].ravel()

    api: Any = clarabel
    settings = api.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = TOLERANCE
    settings.chordal_decomposition_enable = False
    cones = [api.PSDTriangleConeT(2 * n), api.PSDTriangleConeT(n)] * steps
    zero = sparse.csc_matrix((len(c), len(c)))
    solution = api.DefaultSolver(zero, c, matrix, b.ravel(), cones, settings).solve()
    if str(solution.status) not in ("Solved", "AlmostSolved"):
        raise RuntimeError(
            f"the optimal filter's solver failed ({solution.status}): use PerceptualKalmanFilter"
        )
    N = np.reshape(solution.x, (steps, -1))[:, p:].reshape(steps, n, n)
    slack, dual = np.reshape(solution.s, (steps, -1)), np.reshape(solution.z, (steps, -1))
    U = np.tensordot(slack[:, :p] + slack[:, q:], small, 1)
    return N, U, _dual_bound(A, M, reward, np.tensordot(dual[:, :p], small, 1))


def _dual_bound(A: Array, M: Array, reward: Array, dual: Array) -> float:
    """The dual objective, after making the solver's multipliers exactly feasible.

    Any Lam_k > 0 with Lam_k >= A_{k+1}' Lam_{k+1} A_{k+1} bounds the objective by
    sum_k tr(Lam_k M_k) + tr(reward_k' Lam_k^-1 reward_k) / 4.
    """
    Lam, least = np.empty_like(dual), np.zeros_like(dual[0])
    for k in reversed(range(len(A))):
        lam, E = np.linalg.eigh(dual[k] - least)
        Lam[k] = least + (E * np.maximum(lam, 1e-14 * np.abs(dual[k]).max())) @ E.T
        least = A[k].T @ Lam[k] @ A[k]
    return float(np.sum(Lam * M) + np.sum(reward * np.linalg.solve(Lam, reward)) / 4)


def make_plan(model: Model, alpha: Array, schedule: Array) -> Plan:
    """Solve for the weights `alpha` and the readings in `schedule` (steps, m)."""
    n, k = model.n, np.arange(len(alpha))
    require_tractable(n, len(k))
    kalman = kalman_gains(model, k, schedule[:, None], None)
    costs = cost_to_go(model, alpha)
    B = np.ldexp(costs.at(k), costs.exponent[rows_at(costs.starts, k), None, None]) / alpha.sum()
    F = model._at("F", k)

    # Whiten by R_k, with R_k R_k' = cov(x*_k). The framewise filter follows just that factor,
    # and its memory evolves by the whitened A.
    whitened = framewise_gains(model, kalman, k, None).at(k)
    R, A = whitened.Z[:, 0], whitened.keep[:, 0, :, :n]
    reward = finite(R.mT @ B @ F, "the optimal filter's cost")
    scale = nonzero(np.abs(reward).max())
    N, U, most = _solve(A, reward / scale)

    # The solver's point is only nearly feasible. So keep the share of U_k that it uses, clip that
    # to 1, and apply it to what the earlier steps really left.
    plan, whiten = Plan(np.empty((len(k), n, n)), costs), whitener(R)
    lam, E = np.linalg.eigh(U)
    left, s, right = np.linalg.svd(
        E / np.sqrt(np.where(lam > NOISE, lam, np.inf))[:, None] @ E.mT @ N
    )
    share = (left * np.where(s > 1 - 1e-6, 1, s)[:, None]) @ right

    def choose(step: int, Y: Array, F: Array) -> Array:
        left, s, right = np.linalg.svd(whiten[step] @ Y[0], full_matrices=False)
        plan.O[step] = polar(Y[0]) @ (right.T * (s**2 > NOISE)) @ left.T @ share[step]
        return plan.follow(step, Y, F)

    g = general_gains(model, kalman, k, None, choose)
    achieved = np.sum((B @ F) * (g.Y @ g.mix[..., : n + model.m].mT)[:, 0])
    ceiling = 2 * np.sum(F * (B @ F))  # the cost of an output that ignores the readings
    kalman_cost = float(np.average(trace(gram(g.P_root[:, 0])), weights=alpha))
    cost, bound = ceiling - 2 * achieved, max(ceiling - 2 * most * scale, kalman_cost)
    if cost - bound > MAX_GAP * cost + 1e-12 * ceiling:
        warnings.warn(
            f"the optimal filter's solver left a gap of {1 - bound / cost:.2g} between the cost "
            f"{cost:.6g} and its lower bound {bound:.6g}: realism is exact, but the error may not "
            "be the least; compare with PerceptualKalmanFilter",
            RuntimeWarning,
            stacklevel=2,
        )
    return plan._replace(gains=g, kalman_cost=kalman_cost, lower_bound=float(bound))
