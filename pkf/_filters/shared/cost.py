"""From a filter's weights, of the steps and of the states, to its table of B_k."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._input import checks as check
from ..._input.convert import by_label
from ..._model.model import Model, needs_factors, terms
from ..._model.rounding import remove_rounding
from ..._numerics.linalg import EPS, Array, correlation, gram, spectral_radius
from .endless import endless_cost_to_go
from .floor import floored, floored_weight
from .horizon import horizon_cost_to_go
from .step_cost import CostToGo, Objective, Scaled

MAX_FLOOR_SHARE = 1e-6  # the most that a floor under W may add to what the noise costs


def is_steady(weights: str | Array) -> bool:
    """Whether checked `weights` are "steady"."""
    return isinstance(weights, str) and weights == "steady"


def require_last_step(weights: str | Array, steps: int | None) -> None:
    """Refuse terminal weights in a stream with no horizon."""
    if steps is None and weights == "terminal":
        raise ValueError("weights='terminal' needs a last step: pass steps to stream()")


def step_weights(weights: str | Array, steps: int) -> Array:
    """alpha_k for checked `weights`, the largest being 1."""
    if not isinstance(weights, str):
        return weights / weights.max()
    return np.r_[np.zeros(steps - 1), 1.0] if weights == "terminal" else np.ones(steps)


def checked_state_weights(value: ArrayLike | None, n: int) -> Array | None:
    """None, or the matrix W (n, n) of the error e' W e. It is given like a covariance."""
    if value is None:
        return None
    W = check.matrix(by_label(value, square=True), "state_weights", n)
    if not W.any():
        raise ValueError("state_weights are all zero: at least one state must count")
    W = check.covariance(remove_rounding(W), "state_weights")

    # An eigenvalue that is negative, or float32's rounding, would weigh errors that do not count.
    corr, std = correlation(W)
    lam, E = np.linalg.eigh(corr)
    real = lam > n * np.finfo(np.float32).eps * (np.asarray(value).dtype == np.float32)
    spoilt = (np.abs(lam[~real]) > 4 * n * EPS * lam[-1]).any()
    return check.frozen(gram(std * E * np.sqrt(lam * real)) if spoilt else W)


def weight_of_states(state_weights: Array | None, n: int) -> Scaled:
    """W, for checked `state_weights`."""
    if state_weights is None:
        return Scaled(np.eye(n), 0)
    exponent = math.frexp(state_weights.max())[1] - 1
    return Scaled(np.ldexp(state_weights, -exponent), exponent)


class CostTables(NamedTuple):
    """The true B_k, and B_k with its floor."""

    true: CostToGo
    floored: CostToGo


def cost_tables(
    model: Model, weights: str | Array, steps: int | None, objective: Objective
) -> CostTables:
    """The tables. With no horizon, or "steady" `weights`, they are those of an endless series."""
    W, discount, pulled = objective
    endless = steps is None or is_steady(weights)
    if steps and not endless and (held := 4 * steps * model.n**2) > check.MAX_NUMBERS:
        decays = model.A.ndim == 2 and (pulled or discount * spectral_radius(model.A) ** 2 < 1)
        if not (decays and str(weights) == "total"):  # B never settles, so each step has its own
            check.size(held, steps=steps)
    alpha = np.ones(1) if endless else step_weights(weights, steps or 1)

    def table(W: Scaled) -> CostToGo:
        if endless:
            return endless_cost_to_go(model, objective._replace(W=W))
        return horizon_cost_to_go(model, alpha, objective._replace(W=W), None)

    costs = table(W)
    if pulled and not W.matrix.diagonal().all():  # a state with no leash is to stay free
        return CostTables(costs, costs)
    if not needs_factors(model):
        return CostTables(costs, floored(costs, model, alpha))
    # In factors, B's small eigenvalues are real and the gain depends on them, so W gets the floor.
    # But where e' W e itself cancels, as in a band-pass filter, that would do more than break ties.
    raised = floored_weight(W)
    if (raised.matrix != W.matrix)[W.matrix != 0].any():  # `for_every_state` mends the zeros
        with_floor, F = table(raised), terms(model).F[-1]
        before, after = (B.at(0).price(F) for B in (costs, with_floor))
        if after <= (1 + MAX_FLOOR_SHARE) * before:
            return CostTables(costs, with_floor)
    return CostTables(costs, costs)
