"""The optimal filter's semidefinite program, in whitened form, and Clarabel's solution of it."""

from threading import Event, Thread
from typing import Any

import numpy as np

from ..._numerics.growth import stationary_root
from ..._numerics.linalg import Array, gram, nonzero, trace
from ..._report import Tick

SOLVER_TOLERANCE = 1e-10


def _packing(n: int) -> Array:
    """Symmetric matrices E_j, such that Clarabel stores X as the numbers <E_j, X>."""
    i, j = np.tril_indices(n)
    E = np.zeros((len(i), n, n))
    E[np.arange(len(i)), i, j] = E[np.arange(len(i)), j, i] = np.where(i == j, 1, 0.5**0.5)
    return E


def _clarabel(c: Array, matrix: Any, b: Array, sizes: list[int], tick: Tick) -> Any:
    """Minimise c x, such that b - matrix x packs PSD matrices of these sizes.

    Clarabel runs in a thread of its own. What a signal raises, such as Ctrl-C or a timeout, would
    otherwise be lost inside it, or break it for good.
    """
    import clarabel
    from scipy import sparse

    api: Any = clarabel
    settings = api.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = SOLVER_TOLERANCE
    settings.max_threads = 1  # its pool of threads gains nothing here, and hangs after a fork
    settings.chordal_decomposition_enable = False
    cones = [api.PSDTriangleConeT(size) for size in sizes]
    found, stop = [], Event()

    def run() -> None:
        api.force_load_blas_lapack()
        solver = api.DefaultSolver(sparse.csc_array((len(c),) * 2), c, matrix, b, cones, settings)
        solver.set_termination_callback(lambda info: tick(1) or stop.is_set())
        found.append(solver.solve())

    thread = Thread(target=run)
    try:
        thread.start()
        while thread.is_alive():
            thread.join(0.1)  # signals are handled between these waits
    finally:
        stop.set()
    status = str(found[0].status) if found else "it crashed"
    if status not in ("Solved", "AlmostSolved"):
        raise RuntimeError(
            f"the optimal filter's solver failed ({status}): use PerceptualKalmanFilter"
        )
    return found[0]


def solve(
    A: Array, M: Array, reward: Array, tick: Tick, steady: bool = False
) -> tuple[Array, Array, Array]:
    """The N_k and U_k that solve the whitened program, and feasible multipliers Lam_k.

    maximise sum_k <reward_k, N_k>   with   U_k = A_k Sig_k A_k' + M_k
    such that [[U_k - Sig_{k+1}, N_k], [N_k', I]] >= 0   and   Sig_{k+1} >= 0

    Sig_0 is zero. Or if `steady`, there is one step, and Sig_0 is Sig_1.
    """
    from scipy import sparse

    steps, n = A.shape[:2]
    small, large = _packing(n), _packing(2 * n)
    p, q = len(small), len(large)

    # Step k has the unknowns (Sig_{k+1}, N_k) and the two cones above, as b - (matrix) unknowns.
    # The first p numbers of a packed large matrix are those of its top left block.
    own = np.zeros((q + p, p + n * n))
    own[:p, :p], own[q:, :p] = np.eye(p), -np.eye(p)
    own[:q, p:] = -2 * large[:, :n, n:].reshape(q, -1)
    lag = 0 if steady else 1  # from a step to the one that gets its Sig
    moved = A[lag:, None] @ small @ A[lag:, None].mT
    carried = np.einsum("iab,kjab->kij", small, moved, optimize=True)
    k, i, j = np.nonzero(carried)
    matrix = sparse.kron(sparse.eye_array(steps), sparse.coo_array(own), format="csc")
    where = (k + lag) * (q + p) + i, k * (p + n * n) + j
    matrix -= sparse.csc_array((carried[k, i, j], where), shape=matrix.shape)
    b = np.zeros((steps, q + p))
    b[:, :q] = trace(large[:, n:, n:])
    b[:, :p] = np.einsum("iab,kab->ki", small, M)
    scale = nonzero(np.abs(reward).max())
    c = np.c_[np.zeros((steps, p)), -(reward / scale).reshape(steps, -1)].ravel()

    solution = _clarabel(c, matrix, b.ravel(), [2 * n, n] * steps, tick)
    N = np.reshape(solution.x, (steps, -1))[:, p:].reshape(steps, n, n)
    slack, dual = np.reshape(solution.s, (steps, -1)), np.reshape(solution.z, (steps, -1))
    U = np.tensordot(slack[:, :p] + slack[:, q:], small, 1)
    feasible = _feasible_in_steady_state if steady else _feasible
    return N, U, scale * feasible(A, np.tensordot(dual[:, :p], small, 1))


def _feasible(A: Array, dual: Array) -> Array:
    """The solver's multipliers, raised to where Lam_k > A_{k+1}' Lam_{k+1} A_{k+1} exactly."""
    Lam, least = np.empty_like(dual), np.zeros_like(dual[0])
    for k in reversed(range(len(A))):
        lam, E = np.linalg.eigh(dual[k] - least)
        Lam[k] = least + (E * np.maximum(lam, 1e-14 * np.abs(dual[k]).max())) @ E.T
        least = A[k].T @ Lam[k] @ A[k]
    return Lam


def _feasible_in_steady_state(A: Array, dual: Array) -> Array:
    """The solver's one multiplier, raised to where Lam > A' Lam A exactly."""
    lam, E = np.linalg.eigh(dual[0] - A[0].T @ dual[0] @ A[0])
    floor = 1e-14 * np.abs(dual).max()
    return gram(stationary_root(A[0].T, E * np.sqrt(np.maximum(lam, floor))))[None]


def dual_bound(M: Array, reward: Array, Lam: Array) -> float:
    """An upper bound on the objective, from any feasible multipliers.

    It is sum_k tr(Lam_k M_k) + tr(reward_k' Lam_k^-1 reward_k) / 4.
    """
    return float(np.sum(Lam * M) + np.sum(reward * np.linalg.solve(Lam, reward)) / 4)
