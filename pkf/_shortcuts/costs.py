"""B from the last step backwards, skipping where it has settled.

`cost_in_floats` holds B as it is, in the units of W. With a leash it runs the recursion of
`square_roots`; without one, B is linear. `settling_cost` takes what that declines: a large model,
a leash so short that digits cancel, or a B that leaves the range of floats.
"""

import numpy as np

from .._filters.shared.cost import CostToGo, step_back, table_of
from .._filters.shared.leash import Scaled, slack
from .._model import Model, terms
from .._numerics.linalg import Array, diagonal, factor, gram, trace
from .._numerics.recursion import pick, propagate
from .._numerics.wasserstein import causal
from .square_roots import CLEAR, LARGE, recursion
from .sweeps import changes, close_covariance, skipping, sweep

RANGE = 1e200  # the most that the trace of B may differ from that of W


def _changed(model: Model, alpha: Array, leash: Scaled | None) -> Array:
    A, F = terms(model).A, terms(model).F
    return changes(alpha[::-1]) | (len(A) > 2 or (leash is not None and len(F) > 2))


def _starts(taken: Array, steps: int) -> Array:
    """The first step k of each row, from the steps that were taken backwards."""
    return steps - np.append(taken[1:], steps)[::-1]


def _pulled(later: Array, back: Array, F: Array, W_root: Array, price: float) -> Array:
    """B for each step of a stretch, from stacks of A', F and W's root. A move has this `price`."""
    r, n = F.shape[-1], len(later)
    work = np.zeros((len(F), r + n, r + 2 * n))
    work[:, :r, :r], work[:, :r, -n:] = price**0.5 * np.eye(r), F.mT
    work[:, r:, r:-n], work[:, r:, -n:] = W_root, back
    T = recursion(work, factor(later))
    B = gram(T[:, r:, r:])
    left = np.concatenate([diagonal(T)[:, :r] ** 2, diagonal(B)], axis=1)  # of each row
    if (left < CLEAR**2 * np.vecdot(T, T)).any():
        raise FloatingPointError
    return B


def cost_in_floats(
    model: Model, alpha: Array, discount: float, leash: Scaled | None
) -> CostToGo | None:
    steps, n, A, F = len(alpha), model.n, terms(model).A, terms(model).F
    W, unit = leash or (np.eye(n), 0)
    if 2 * n > LARGE or abs(unit) > 200:
        return None
    if leash:
        W_root = causal(factor(W))
        F = F[..., F[1:].any(axis=(0, 1))]  # a spare column pulls nothing

    def stretch(part: range, later: Array) -> Array:
        after = np.arange(steps - part.stop, steps - part.start) + 1
        weight = alpha[after - 1][::-1, None, None]
        back = discount**0.5 * pick(A, after)[::-1].mT
        if leash:
            B = _pulled(later, back, pick(F, after)[::-1], weight**0.5 * W_root, slack(unit))
        else:
            added = weight * W
            added[0] += back[0] @ later @ back[0].T
            B = propagate(back, added)
        size = trace(B) / W.trace()
        begun = later.any() | (np.cumsum(weight) > 0)  # until then, B is truly zero
        if not ((size > 1 / RANGE) & (size < RANGE))[begun].all():
            raise FloatingPointError
        return B

    try:
        changed = _changed(model, alpha, leash)
        taken, rows = skipping(stretch, np.zeros((n, n)), changed, close_covariance)
    except FloatingPointError:
        return None
    B = np.concatenate(rows)[::-1]
    exponent = np.frexp(trace(B))[1]
    B = np.ldexp(B, -exponent[:, None, None])
    return CostToGo(_starts(taken, steps), B, np.ldexp(1.0, -exponent - unit))


def settling_cost(model: Model, alpha: Array, discount: float, leash: Scaled | None) -> CostToGo:
    steps, A, F = len(alpha), terms(model).A, terms(model).F

    def step(i: int, later: Scaled) -> Scaled:
        k = steps - 1 - i
        return step_back(later, pick(A, k + 1), pick(F, k + 1), alpha[k], discount, leash)

    def settled(new: Scaled, old: Scaled) -> bool:
        return new.exponent == old.exponent and close_covariance(new.matrix, old.matrix)

    taken, rows = sweep(
        step, Scaled(np.zeros_like(A[0]), 0), _changed(model, alpha, leash), settled
    )
    return table_of(_starts(taken, steps), rows[::-1])
