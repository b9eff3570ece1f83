"""The weights alpha_k, and B_k: what an error made at step k costs from then on.

    B_k = alpha_k W + discount * A' B_{k+1} (A - F G_{k+1})
    G_k = (I + F' B_k F)^-1 F' B_k A

W is `state_weights`. Or a leash gives W, and with it the pull G. In the paper, W = I and G = 0.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._input.checks import finite
from ..._model import Model, needs_factors, terms
from ..._numerics.linalg import Array, factor, gram, join, qr_factor
from ..._numerics.recursion import pick, rows_at
from ..._replaceable import replaceable
from .leash import Scaled, StepCost, scale_of, with_pull


class CostToGo(NamedTuple):
    """A table of B_k, each stored as a matrix B and a number, with B_k = B / scale.

    A row holds from the step in `starts` until the next row's.
    """

    starts: Array
    B: Array
    scale: Array
    root: Array | None = None  # a factor of B, if the model `needs_factors`

    def at(self, k: Array | int) -> StepCost:
        """The rows for the steps k."""
        row = rows_at(self.starts, k)
        return StepCost(self.B[row], self.scale[row], None if self.root is None else self.root[row])


def table_of(starts: Array, rows: Sequence[Scaled]) -> CostToGo:
    """The table whose rows begin at the steps `starts`."""
    B, scales = np.array([row.matrix for row in rows]), [scale_of(row.exponent) for row in rows]
    return CostToGo(starts, finite(B, "A' B A"), np.array(scales))


def step_weights(weights: str | Array, steps: int) -> Array:
    """alpha_k for checked `weights`, the largest being 1."""
    if not isinstance(weights, str):
        return weights / weights.max()
    return np.r_[np.zeros(steps - 1), 1.0] if weights == "terminal" else np.ones(steps)


def weight_of_states(state_weights: Array | None, n: int) -> Scaled:
    """W, for checked `state_weights`."""
    if state_weights is None:
        return Scaled(np.eye(n), 0)
    exponent = math.frexp(state_weights.max())[1] - 1
    return Scaled(np.ldexp(state_weights, -exponent), exponent)


def step_back(
    later: Scaled, A: Array, F: Array, alpha: float, discount: float, weight: Scaled, pulled: bool
) -> Scaled:
    """B_k from B_{k+1}, with the A and F of step k + 1."""
    (B, exponent), (W, unit) = later, weight
    if not pulled:
        future = A.T.dot(B).dot(A)
    else:  # as a sum of squares, which stays PSD however short the leash
        G = with_pull(A, F, StepCost(B, scale_of(exponent))).G
        loop = A - F.dot(G)
        future = loop.T.dot(B).dot(loop) + G.T.dot(scale_of(exponent) * G)
    # The sum takes the scale of its larger part. Powers of 2 rescale exactly.
    future *= discount
    parts = (unit, alpha), (exponent, sum(future.diagonal().tolist()))
    top = max([e + math.frexp(size)[1] for e, size in parts if size], default=0)
    if top != exponent:
        future = np.ldexp(future, exponent - top)
    return Scaled(future + math.ldexp(alpha, unit - top) * W, top)


def _in_factors(
    model: Model, alpha: Array, discount: float, weight: Scaled, pulled: bool
) -> CostToGo:
    """`cost_to_go` by a recursion on a factor S, where B = 2^(2 exponent) S S'."""
    W, unit = weight
    W_root, n = factor(W) * 2 ** (unit % 2 / 2), model.n
    S, exponent, rows = np.zeros((n, n)), 0, []
    roots = np.empty((len(alpha), n, n))
    for k in reversed(range(len(alpha))):
        now = terms(model).at(k + 1)
        future = now.A.T @ S
        if pulled:  # the last block of this triangular factor is that of A' B (A - F G)
            price = scale_of(2 * exponent) ** 0.5 * np.eye(2 * n, n)
            future = qr_factor(join(np.r_[now.F.T @ S, future], price))[n:, n:]
        parts = (discount**0.5 * future, exponent), (alpha[k] ** 0.5 * W_root, unit // 2)
        exponent = max([e + math.frexp(np.abs(X).max())[1] for X, e in parts if X.any()], default=0)
        S = qr_factor(join(*(np.ldexp(X, e - exponent) for X, e in parts)))
        roots[k] = S
        rows.append(Scaled(gram(S), 2 * exponent))
    return table_of(np.arange(len(alpha)), rows[::-1])._replace(root=roots)


def cost_to_go(
    model: Model, alpha: Array, discount: float, weight: Scaled, pulled: bool
) -> CostToGo:
    """B_k from the last step backwards, for the `weight` W. Unless `pulled`, G is zero."""
    method = _in_factors if needs_factors(model) else in_matrices
    return method(model, alpha, discount, weight, pulled)


@replaceable
def in_matrices(
    model: Model, alpha: Array, discount: float, weight: Scaled, pulled: bool
) -> CostToGo:
    """`cost_to_go` by the recursion on B itself."""
    A, F, rows = terms(model).A, terms(model).F, []
    B = Scaled(np.zeros_like(A[0]), 0)
    for k in reversed(range(len(alpha))):
        B = step_back(B, pick(A, k + 1), pick(F, k + 1), alpha[k], discount, weight, pulled)
        rows.append(B)
    return table_of(np.arange(len(alpha)), rows[::-1])
