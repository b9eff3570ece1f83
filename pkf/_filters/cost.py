"""The weights alpha_k, and B_k: what an error made at step k costs from then on.

    B_k = alpha_k W + discount * A' B_{k+1} (A - F G_{k+1})
    G_k = (I + F' B_k F)^-1 F' B_k A

A leash gives W and the pull G. In the paper, W = I and G = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from .._input.checks import finite
from .._model import Model, terms
from .._numerics.linalg import Array
from .._numerics.recursion import changes, close_covariance, pick, rows_at, sweep
from .leash import Scaled, pull, slack


class CostToGo(NamedTuple):
    """A table of B_k = B / slack. A row holds from its start until the next."""

    starts: Array
    B: Array
    slack: Array  # (rows, 1, 1)

    def at(self, k: Array | int) -> tuple[Array, Array]:
        """B and its slack for the steps k."""
        row = rows_at(self.starts, k)
        return self.B[row], self.slack[row]


def table_of(starts: Array, B: Array, exponents: Array) -> CostToGo:
    """From the rows of B and the exponents of their scales."""
    return CostToGo(starts, finite(B, "A' B A"), slack(exponents)[:, None, None])


def step_weights(weights: str | Array, steps: int) -> Array:
    """alpha_k for checked `weights`, the largest being 1."""
    if not isinstance(weights, str):
        return weights / weights.max()
    return np.ones(steps) if weights == "total" else np.r_[np.zeros(steps - 1), 1.0]


def _sum(*parts: Scaled) -> Scaled:
    """In the scale of the largest part. Powers of 2 rescale exactly."""
    sizes = [(sum(X.diagonal().tolist()), exponent) for X, exponent in parts]
    top = max((math.frexp(size)[1] + exponent for size, exponent in sizes if size), default=0)
    first, second = (np.ldexp(X, exponent - top) for X, exponent in parts)
    return Scaled(first + second, top)


def step_back(
    later: Scaled, A: Array, F: Array, alpha: float, discount: float, leash: Scaled | None
) -> Scaled:
    """B_k from B_{k+1}, with the A and F of step k + 1."""
    (B, exponent), W = later, leash or Scaled(np.eye(len(A)), 0)
    if leash is None:
        future = A.T @ B @ A
    else:  # as a sum of squares, which stays PSD however short the leash
        G = pull(F, F.T @ B, slack(exponent)) @ A
        loop = A - F @ G
        future = loop.T @ B @ loop + G.T @ (slack(exponent) * G)
    return _sum(Scaled(alpha * W.matrix, W.exponent), Scaled(discount * future, exponent))


def cost_to_go(
    model: Model, alpha: Array, discount: float = 1.0, leash: Scaled | None = None
) -> CostToGo:
    """B_k from the last step backwards."""
    steps, As, Fs = len(alpha), terms(model).A, terms(model).F

    def step(i, later):
        k = steps - 1 - i
        return step_back(later, pick(As, k + 1), pick(Fs, k + 1), alpha[k], discount, leash)

    def settled(new, old) -> bool:
        return new[1] == old[1] and close_covariance(new[0], old[0])

    changed = changes(alpha[::-1]) | (len(As) > 2 or (leash is not None and len(Fs) > 2))
    starts, (B, exponents) = sweep(step, Scaled(0 * As[0], 0), changed, settled)
    return table_of(steps - np.append(starts[1:], steps)[::-1], B[::-1], exponents[::-1])
