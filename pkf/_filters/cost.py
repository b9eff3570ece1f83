"""The weights alpha_k, and B_k: what an error made at step k costs from then on.

    B_k = alpha_k W + discount * A' B_{k+1} (A - F G_{k+1})
    G_k = (I + F' B_k F)^-1 F' B_k A

A leash gives W = diag(leash^-2) and the pull G. In the paper, W = I and G = 0.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._model import Model, terms
from .._numerics.checks import finite
from .._numerics.linalg import (
    EPS,
    SMALL,
    Array,
    gram,
    identity,
    join,
    nonzero,
    solve,
    symmetric,
    triangular,
)
from .._numerics.recursion import State, changes, close_covariance, pick, rows_at, sweep

REACH = 900  # a pull takes the scale of B to be within 2^-REACH and 2^REACH


class CostToGo(NamedTuple):
    """A table of B_k = 2^exponent * B. The scale is kept apart, as it may not fit a float."""

    starts: Array
    B: Array
    exponent: Array
    G: Array | None = None  # with a leash and a horizon

    def at(self, k: Array | int) -> Array:
        """B_k for the steps k, up to its scale."""
        return self.B[rows_at(self.starts, k)]

    def unscaled(self, k: Array) -> Array:
        """B_k itself for the steps k."""
        return np.ldexp(symmetric(self.at(k)), self.exponent[rows_at(self.starts, k), None, None])


def step_weights(weights: str | Array, steps: int) -> Array:
    """alpha_k for checked `weights`, the largest being 1."""
    if not isinstance(weights, str):
        return weights / weights.max()
    return np.ones(steps) if weights == "total" else np.r_[np.zeros(steps - 1), 1.0]


def _penalty(n: int, leash: Array | None) -> tuple[Array, int]:
    """W as a matrix and the exponent of its scale."""
    if leash is None:
        return np.eye(n), 0
    exponent = math.frexp(leash.min())[1]
    return np.diag(np.ldexp(leash, -exponent) ** -2), -2 * exponent


@lru_cache
def slack(exponent: int) -> float:
    """2^-exponent: what a pull costs, in the scale of the stored B."""
    return math.ldexp(1.0, -min(max(exponent, -REACH), REACH))


def pull(A: Array, F: Array, FB: Array, slack: float) -> Array:
    """G for one step, from F' B for the stored B, and its `slack`."""
    try:
        return solve(FB.dot(F) + slack * identity(len(F)), FB.dot(A))
    except np.linalg.LinAlgError:
        raise ValueError("leash is too short: beside the process noise, it is rounding") from None


def _by_increments(A: Array, steps: int) -> CostToGo | None:
    """B_k for equal weights and no leash, unless the powers of A grow.

    Each step back adds Z'Z, where Z is the next power of A. That loses rank as modes die out.
    A row z with |z|^2 < EPS is dropped: all that it would ever add is at most EPS * B.
    """
    roots: list[Array] = []
    Z: Any = identity(len(A))
    while len(Z) and len(roots) < steps:
        if not np.vdot(Z, Z) < 1e6:  # B would need a scale of its own at each step
            return None
        roots.append(Z)
        Z = Z.dot(A)
        if len(roots) % 16 == 0:
            Z = np.linalg.qr(Z, "r")  # has the same Z'Z, and shows the rank
            Z = Z[np.vecdot(Z, Z) > EPS]
    B, last = np.empty((len(roots), *A.shape)), 0.0
    for row, Z in zip(B[::-1], roots, strict=True):
        last = np.add(last, gram(Z.T), out=row)
    return CostToGo(np.r_[0, steps + 1 - len(B) : steps], B, np.zeros(len(B), int))


def cost_to_go(
    model: Model, alpha: Array, discount: float = 1.0, leash: Array | None = None
) -> CostToGo:
    """B_k from the last step backwards, and with a leash G_k."""
    steps, (W, unit), root = len(alpha), _penalty(model.n, leash), math.sqrt(discount)
    As, Fs = terms(model).A, terms(model).F
    discounted = root * As
    plain = leash is None and len(As) == 2 and (alpha == 1).all()
    if plain and model.n > SMALL and (costs := _by_increments(discounted[1], steps)):
        return costs

    def step(i: int, later: State) -> State:
        B, exponent, k = later[0], later[1], steps - 1 - i
        A, weight = pick(discounted, k + 1), alpha[k]
        if leash is None or not i:
            future = A.T.dot(B).dot(A)
        else:  # as a sum of squares, which stays PSD however short the leash
            G = root * later[2]
            A = A - pick(Fs, k + 1).dot(G)
            future = A.T.dot(B).dot(A) + G.T.dot(slack(exponent) * G)
        new = math.frexp(weight)[1] + unit if weight else -(2**30)  # powers of 2 rescale exactly
        if size := sum(future.diagonal().tolist()):
            new = max(new, exponent + math.frexp(size)[1])
            if new != exponent:
                future = np.ldexp(future, exponent - new)
        B = future + math.ldexp(weight, unit - new) * W
        if leash is None:
            return B, new
        A, F = pick(As, k), pick(Fs, k)
        return B, new, pull(A, F, F.T.dot(B), slack(new))

    def settled(new: State, old: State) -> bool:
        return new[1] == old[1] and close_covariance(new[0], old[0])

    changed = changes(alpha[::-1]) | (len(As) > 2 or (leash is not None and len(Fs) > 2))
    starts, tables = sweep(step, (0 * W, 0), changed, settled)
    B, *rest = (table[::-1] for table in tables)
    return CostToGo(steps - np.append(starts[1:], steps)[::-1], finite(B, "A' B A"), *rest)


def _require_discount(model: Model, discount: float) -> None:
    radius = np.abs(np.linalg.eigvals(model.A)).max()
    if discount * radius**2 >= 1 - 1e-12:
        raise ValueError(
            f"a stream with no horizon needs discount * rho(A)^2 < 1, but discount={discount:g} "
            f"and rho(A)={radius:.6g}: pass steps to stream(), or give the filter a leash, or a "
            f"discount below {min(1, radius**-2):.6g}"
        )


def _no_hold(cause: str) -> ValueError:
    return ValueError(
        f"no pull on the leash can hold a stream with no horizon: {cause}, pass steps to stream(), "
        "or give the filter a discount"
    )


def _require_noise(A: Array, F: Array) -> None:
    """Refuse a state that does not decay, and that no noise reaches."""
    reached, rank = triangular(F), 0
    while rank < (rank := int(reached.any(axis=0).sum())) < len(A):
        reached = triangular(join(F, A @ reached / nonzero(np.abs(A).max())))
    rest = np.linalg.qr(reached[:, reached.any(axis=0)], mode="complete")[0][:, rank:]
    if (np.abs(np.linalg.eigvals(rest.T @ A @ rest)) >= 1 - 1e-12).any():
        raise _no_hold("a state that does not decay gets no noise. Give it some in Q")


def endless_cost_to_go(model: Model, discount: float, leash: Array | None = None) -> CostToGo:
    """The fixed point of B's recursion. With a leash, it solves an algebraic Riccati equation.

    Each round doubles the horizon. Unlike a Schur solver, that gives the limit of long horizons
    whatever the states' units, and whether or not every state is pulled.
    """
    (B, exponent), eye = _penalty(model.n, leash), identity(model.n)
    A, N = math.sqrt(discount) * model.A, 0 * eye
    if leash is None:
        _require_discount(model, discount)
    else:
        matter = np.isfinite(leash)  # the pulled states, and those that act on them
        for _ in matter:
            matter = matter | A[matter].any(axis=0)
        F, A = terms(model).F[-1] * matter[:, None], A * np.outer(matter, matter)
        _require_noise(A, F)
        N = gram(F) / slack(exponent)
    for _ in range(1000):
        A_pulled, N_pulled = np.hsplit(np.linalg.solve(eye + N @ B, join(A, N)), 2)
        longer = B + A.T @ B @ A_pulled
        if close_covariance(longer, B) or not np.isfinite(longer).all():
            break
        A, B, N = A @ A_pulled, symmetric(longer), symmetric(N + A @ N_pulled @ A.T)
    if leash is not None and not (np.isfinite(longer).all() and close_covariance(longer, B)):
        raise _no_hold("it is too long for float64. Shorten it")
    extra = math.frexp(finite(longer, "A' B A").trace())[1]
    return CostToGo(np.zeros(1, int), np.ldexp(B, -extra)[None], np.array([exponent + extra]))
