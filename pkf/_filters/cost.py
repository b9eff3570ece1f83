"""The weights alpha_k, and B_k: what an error made at step k costs from then on."""

import math
from typing import NamedTuple

import numpy as np

from .._model import Model, terms
from .._numerics.checks import finite
from .._numerics.linalg import Array, symmetric
from .._numerics.recursion import State, changes, close_covariance, rows_at, sweep


class CostToGo(NamedTuple):
    """A table of B_k = 2^exponent * B. The scale is kept apart, as it may not fit a float."""

    starts: Array
    B: Array
    exponent: Array

    def at(self, k: Array | int) -> Array:
        """B_k for the steps k, up to its scale."""
        return self.B[rows_at(self.starts, k)]

    def unscaled(self, k: Array) -> Array:
        """B_k itself for the steps k."""
        return np.ldexp(self.at(k), self.exponent[rows_at(self.starts, k), None, None])


def step_weights(weights: str | Array, steps: int) -> Array:
    """alpha_k for checked `weights`, the largest being 1."""
    if not isinstance(weights, str):
        return weights / weights.max()
    return np.ones(steps) if weights == "total" else np.r_[np.zeros(steps - 1), 1.0]


def cost_to_go(model: Model, alpha: Array, discount: float = 1.0) -> CostToGo:
    """B_k = alpha_k I + discount * A_{k+1}' B_{k+1} A_{k+1}, from the last step backwards."""
    steps, eye = len(alpha), np.eye(model.n)
    discounted = math.sqrt(discount) * terms(model).A

    def step(i: int, state: State) -> State:
        A, weight = discounted[min(steps - i, len(discounted) - 1)], alpha[steps - 1 - i]
        future, exponent = A.T.dot(state[0]).dot(A), state[1]
        new = math.frexp(weight)[1] if weight else -(2**30)  # rescaling by powers of 2 is exact
        if size := sum(future.diagonal().tolist()):
            new = max(new, exponent + math.frexp(size)[1])
            return np.ldexp(future, exponent - new) + math.ldexp(weight, -new) * eye, new
        return math.ldexp(weight, -new) * eye, new

    def settled(new: State, old: State) -> bool:
        return new[1] == old[1] and close_covariance(new[0], old[0])

    changed = changes(alpha[::-1]) | (model.A.ndim == 3)
    starts, (B, exponent) = sweep(step, (0 * eye, 0), changed, settled)
    stops = np.append(starts[1:], steps)
    return CostToGo(steps - stops[::-1], finite(symmetric(B[::-1]), "A' B A"), exponent[::-1])


def endless_cost_to_go(model: Model, discount: float) -> CostToGo:
    """The solution of B = I + discount * A' B A."""
    radius = np.abs(np.linalg.eigvals(model.A)).max()
    if discount * radius**2 >= 1 - 1e-12:
        raise ValueError(
            f"a stream with no horizon needs discount * rho(A)^2 < 1, but discount={discount:g} "
            f"and rho(A)={radius:.6g}: pass steps to stream(), or give the filter a discount "
            f"below {min(1, radius**-2):.6g}"
        )
    # Summing the series by doubling does not depend on the states' units; a linear solve does.
    A, B = math.sqrt(discount) * model.A, np.eye(model.n)
    while not close_covariance(longer := finite(B + A.T @ B @ A, "A' B A"), B):
        A, B = A @ A, longer
    return CostToGo(np.zeros(1, int), symmetric(B / B.trace())[None], np.zeros(1, int))
