"""The weights alpha_k, and B_k: what an error made at step k costs from then on.

    B_k = alpha_k W + discount * A' B_{k+1} (A - F G_{k+1})
    G_k = (I + F' B_k F)^-1 F' B_k A

A leash gives W and the pull G. In the paper, W = I and G = 0.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.checks import finite
from ..._model import Model, terms
from ..._numerics.linalg import Array
from ..._numerics.recursion import pick, rows_at
from ..._replaceable import replaceable
from .leash import Scaled, aim, slack


class CostToGo(NamedTuple):
    """A table of B_k = B / slack. A row holds from its start until the next."""

    starts: Array
    B: Array
    slack: Array

    def at(self, k: Array | int) -> tuple[Array, Array]:
        """B and its slack for the steps k."""
        row = rows_at(self.starts, k)
        return self.B[row], self.slack[row]


def table_of(starts: Array, rows: Sequence[Scaled]) -> CostToGo:
    """From the B of each row."""
    B, slacks = np.array([row.matrix for row in rows]), [slack(row.exponent) for row in rows]
    return CostToGo(starts, finite(B, "A' B A"), np.array(slacks))


def step_weights(weights: str | Array, steps: int) -> Array:
    """alpha_k for checked `weights`, the largest being 1."""
    if not isinstance(weights, str):
        return weights / weights.max()
    return np.ones(steps) if weights == "total" else np.r_[np.zeros(steps - 1), 1.0]


def step_back(
    later: Scaled, A: Array, F: Array, alpha: float, discount: float, leash: Scaled | None
) -> Scaled:
    """B_k from B_{k+1}, with the A and F of step k + 1."""
    (B, exponent), (W, unit) = later, leash or (np.eye(len(A)), 0)
    if leash is None:
        future = A.T.dot(B).dot(A)
    else:  # as a sum of squares, which stays PSD however short the leash
        G = aim(A, F, B, slack(exponent)).G
        loop = A - F.dot(G)
        future = loop.T.dot(B).dot(loop) + G.T.dot(slack(exponent) * G)
    # The sum takes the scale of its larger part. Powers of 2 rescale exactly.
    future *= discount
    parts = (unit, alpha), (exponent, sum(future.diagonal().tolist()))
    top = max([scale + math.frexp(size)[1] for scale, size in parts if size], default=0)
    if top != exponent:
        future = np.ldexp(future, exponent - top)
    return Scaled(future + math.ldexp(alpha, unit - top) * W, top)


@replaceable
def cost_to_go(model: Model, alpha: Array, discount: float, leash: Scaled | None) -> CostToGo:
    """B_k from the last step backwards."""
    A, F, rows = terms(model).A, terms(model).F, []
    B = Scaled(np.zeros_like(A[0]), 0)
    for k in reversed(range(len(alpha))):
        B = step_back(B, pick(A, k + 1), pick(F, k + 1), alpha[k], discount, leash)
        rows.append(B)
    return table_of(np.arange(len(alpha)), rows[::-1])
