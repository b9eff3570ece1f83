"""B_k for a series of known length, from its last step backwards.

    B_k = alpha_k W + discount * A' B_{k+1} (A - F G_{k+1})
    G_k = (I + F' B_k F)^-1 F' B_k A

W is `state_weights`. Or a leash gives W, and with it the pull G. In the paper, W = I and G = 0.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ..._model.model import Model, needs_factors, terms
from ..._numerics.linalg import Array, factor, join, qr_factor
from ..._numerics.recursion import pick
from ..._replaceable import replaceable
from .step_cost import CostToGo, Objective, Scaled, StepCost, scale_of, table_of


def _in_matrices(objective: Objective, later: Scaled, A: Array, F: Array, alpha: float) -> Scaled:
    """B_k from B_{k+1}, with the A and F of step k + 1."""
    (B, exponent), ((W, weight_exponent), discount, pulled) = later, objective
    if not pulled:
        future = A.T.dot(B).dot(A)
    else:  # as a sum of squares, which stays PSD however short the leash
        G = StepCost(B, scale_of(exponent)).with_pull(A, F).G
        loop = A - F.dot(G)
        future = loop.T.dot(B).dot(loop) + G.T.dot(scale_of(exponent) * G)
    # The sum takes the scale of its larger part. Powers of 2 rescale exactly.
    future *= discount
    parts = (weight_exponent, alpha), (exponent, sum(future.diagonal().tolist()))
    top = max([e + math.frexp(size)[1] for e, size in parts if size], default=0)
    if top != exponent:
        future = np.ldexp(future, exponent - top)
    return Scaled(future + math.ldexp(alpha, weight_exponent - top) * W, top)


def _in_factors(objective: Objective, later: Scaled, A: Array, F: Array, alpha: float) -> Scaled:
    """The same step for a factor S, where B = 2^exponent S S'. W is a factor too."""
    (S, exponent), ((W_root, weight_exponent), discount, pulled) = later, objective
    future, n = A.T @ S, len(A)
    if pulled:  # the last block of this triangular factor is that of A' B (A - F G)
        price = scale_of(exponent) ** 0.5 * np.eye(2 * n, n)
        future = qr_factor(join(np.r_[F.T @ S, future], price))[n:, n:]
    parts = (discount**0.5 * future, exponent // 2), (alpha**0.5 * W_root, weight_exponent // 2)
    top = max([e + math.frexp(np.abs(X).max())[1] for X, e in parts if X.any()], default=0)
    return Scaled(qr_factor(join(*(np.ldexp(X, e - top) for X, e in parts))), 2 * top)


def in_form(model: Model, X: Scaled | None) -> Scaled:
    """W or B, as a factor if the model needs that. None stands for zero."""
    if X is None:
        return Scaled(np.zeros((model.n, model.n)), 0)
    if not needs_factors(model):
        return X
    odd = X.exponent % 2
    return Scaled(factor(X.matrix) * 2 ** (odd / 2), X.exponent - odd)


def step_back(model: Model, objective: Objective) -> Callable[..., Scaled]:
    """The recursion's step(later, A, F, alpha), in the form that the model needs."""
    step = _in_factors if needs_factors(model) else _in_matrices
    return partial(step, objective._replace(W=in_form(model, objective.W)))


@replaceable
def horizon_cost_to_go(
    model: Model, alpha: Array, objective: Objective, beyond: Scaled | None
) -> CostToGo:
    """B_k for the steps' weights `alpha`. `beyond` is the B after the last step; None for zero."""
    A, F, step = terms(model).A, terms(model).F, step_back(model, objective)
    rows = [in_form(model, beyond)]
    for k in reversed(range(len(alpha))):
        rows.append(step(rows[-1], pick(A, k + 1), pick(F, k + 1), alpha[k]))
    return table_of(np.arange(len(alpha)), rows[:0:-1], needs_factors(model))
