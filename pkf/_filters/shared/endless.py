"""B for a series with no end: the limit of its recursion, an algebraic Riccati equation.

B prices a miss d = x* - x^ at d' B d, over all later steps. It is found by doubling. A stretch of
time is summed up by its transition A, its cost B, and the Gramian N of what a leash's pull can
reach. Two equal stretches give one of twice the length. Unlike a Schur solver, this finds the limit
whatever the states' units, and whether or not every state is pulled.
"""

import math

import numpy as np

from ..._model.continuous import ContinuousTime
from ..._model.model import Model, terms
from ..._numerics import linalg
from ..._numerics.growth import magnifies_rounding, schur_form
from ..._numerics.linalg import EPS, Array, gram, join, nonzero, symmetric
from .step_cost import CostToGo, Objective, Scaled, scale_of, table_of

DOUBLING_TOLERANCE = 1e-12  # the change in one doubling; that in the next is about its square
MARGINAL = 1 - 1e-12  # a root this large does not decay
USE_A_HORIZON = "use weights='total' and pass steps to stream()"


def _doubled(A: Array, B: Array, N: Array) -> tuple[Array, Array, Array]:
    """A, B and N for a stretch of time twice as long."""
    A_pulled, N_pulled = np.hsplit(np.linalg.solve(np.eye(len(A)) + N @ B, join(A, N)), 2)
    return A @ A_pulled, symmetric(B + A.T @ B @ A_pulled), symmetric(N + A @ N_pulled @ A.T)


def reached_by_noise(A: Array, F: Array) -> Array:
    """Independent columns that span the states which get noise, if only through others."""
    reached = F[:, :0]
    for _ in range(len(A)):
        wider = linalg.triangular(join(F, A @ reached / nonzero(np.abs(A).max())))
        wider = wider[:, wider.any(axis=0)]
        if wider.shape == reached.shape:
            break
        reached = wider
    return reached


def _not_stabilizable(A: Array, F: Array) -> bool:
    """Whether some state does not decay, and gets no noise even through others."""
    reached = reached_by_noise(A, F)
    rest = np.linalg.qr(reached, mode="complete")[0][:, reached.shape[1] :]
    return linalg.spectral_radius(rest.T @ A @ rest) >= MARGINAL


def _one_row(B: Scaled, Z_inverse: Array | None) -> CostToGo:
    """The table for one B. If that is for the states Z^-1 x, it gets a factor of the B of x."""
    factors = Z_inverse is not None
    X = B.matrix if Z_inverse is None else Z_inverse.T @ linalg.factor(B.matrix)
    extra = math.frexp((gram(X) if factors else X).trace())[1]
    row = Scaled(X * 2 ** (-extra / 2) if factors else np.ldexp(X, -extra), B.exponent + extra)
    return table_of(np.zeros(1, int), [row], factors)


def _solve_riccati(A: Array, W: Scaled, N: Array, stable: bool = False) -> CostToGo:
    """The limit of B, from one step's transition A, weight W and Gramian N = F F'.

    The cost of a state that does not decay, and that the pull cannot reach, grows for ever. The
    pull needs only F' B, so then it is enough for that to settle.
    """
    B = W.matrix
    matter = (B.diagonal() > 0) @ linalg.depends_on(A[None])  # the pulled states, and their causes
    A, N = A * np.outer(matter, matter), N * np.outer(matter, matter)
    F = linalg.factor(N)
    unbounded = not stable and _not_stabilizable(A, F)
    Z_inverse = None
    if magnifies_rounding(A[None]):  # squaring such an A would lose all its digits
        A, Z, Z_inverse = schur_form(A)
        B, F, N = Z.T @ B @ Z, Z_inverse @ F, gram(Z_inverse @ F)
    for doublings in range(1000):
        old, (A, B, N) = B, _doubled(A, B, N)
        if not np.isfinite(B).all():
            break
        if unbounded:
            doubt = np.abs(F.T @ (B - old)) + EPS * np.abs(F.T) @ np.abs(B)
            settled = doubt <= 1e3 * DOUBLING_TOLERANCE * np.abs(F.T @ B).max(axis=0)
        else:
            size = np.sqrt(np.abs(np.diagonal(B)))
            settled = np.abs(B - old) <= DOUBLING_TOLERANCE * np.outer(size, size)
        if settled.all() and 2**doublings >= len(A):
            return _one_row(Scaled(B, W.exponent), Z_inverse)
    cause = "it is too long for float64. Shorten it"
    if unbounded:
        cause = "a state that gets no noise grows faster than the pull mends. Give it some in Q"
    raise ValueError(
        f"no pull on the leash can hold an endless stream: {cause}, or pass steps to stream()"
    )


def require_constant(model: Model) -> None:
    """Refuse a model that has no steady state, as its matrices vary. Its means may."""
    if varying := [name for name in ("A", "C", "Q", "R") if getattr(model, name).ndim == 3]:
        raise ValueError(
            f"weights='steady' needs a constant model, but this one varies in time, in "
            f"{', '.join(varying)}: use weights='total'. Or make the model with typical matrices, "
            "and give each step of a stream its own"
        )


def pulled_cost_to_go(A: Array, F: Array, leash: Scaled) -> CostToGo:
    """B under a leash, if every step has the transition A and the noise F F'."""
    return _solve_riccati(A, leash, gram(F) / scale_of(leash.exponent))


def endless_cost_to_go(model: Model, objective: Objective) -> CostToGo:
    """B for steps of the model's own length."""
    weight, discount, pulled = objective
    A = math.sqrt(discount) * model.A
    if pulled:
        return pulled_cost_to_go(A, terms(model).F[-1], weight)
    if (radius := linalg.spectral_radius(model.A)) ** 2 * discount >= MARGINAL:
        raise ValueError(
            f"an endless stream, like weights='steady', needs discount * rho(A)^2 < 1, but "
            f"discount={discount:g} and A's spectral radius is {radius:.6g}: {USE_A_HORIZON}, or "
            "give the filter a leash (a pull towards Kalman's estimate), or a discount below "
            f"{min(1, radius**-2):.6g}"
        )
    return _solve_riccati(A, weight, 0 * A, stable=True)


def continuous_cost_to_go(dynamics: ContinuousTime, leash: Scaled) -> CostToGo:
    """B for steps of any length, from the continuous Riccati equation with the cost W / dt.

    No such step raises d' B d for a miss d, so any sequence of them is stable.
    A short stretch of time comes from the flow of the Hamiltonian of that control problem.
    """
    if not dynamics.dt:
        raise ValueError("dt needs a model whose own dt is not 0: make it with your usual interval")
    F, n = dynamics.F, len(dynamics.F)
    reach, cost = dynamics.Qc / scale_of(leash.exponent), leash.matrix / dynamics.dt
    hamiltonian = ContinuousTime(
        np.block([[F, -reach], [-cost, -F.T]]), np.zeros((2 * n, 2 * n)), 0
    )
    stretch = 1 / (2 * hamiltonian.rate) if hamiltonian.rate else dynamics.dt
    flow = hamiltonian.discretize(stretch)[0]
    A = np.linalg.inv(flow[n:, n:]).T
    B, N = symmetric(-A.T @ flow[n:, :n]), symmetric(-flow[:n, n:] @ A.T)
    return _solve_riccati(A, Scaled(B, leash.exponent), N)
